"""Figures of the tests of catalog-based forecasts."""

import numpy as np
from matplotlib.axes import Axes

from quakelazy.plot.style import GREY, Results, axes, legend, line_styles, named, scored
from quakelazy.plot.tests import Bar, draw_bars


def catalog_test(results: Results, *, significance: float = 0.05, ax: Axes | None = None) -> Axes:
    """For each model or window, the simulated statistics that pass, and the observed one: a cross if it is rejected.

    Parameters
    ----------
    results : xarray.Dataset or dict
        A result of a catalog test such as `ql.catalog_n_test`, or several of one test by name.
    significance : float
        A bar leaves out this share of the catalogs, at the end or the ends where the test rejects.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> counts = xr.DataArray([[[[3]]], [[[1]]]], dims=("catalog", "lat", "lon", "mag"))
    >>> ql.plot.catalog_test(ql.catalog_n_test(counts, counts[0])).get_title()
    'catalog-N-test'
    """
    found = named(results, "a catalog test such as ql.catalog_n_test", ["simulated", "delta1", "delta2"])
    attrs = next(iter(found.values())).attrs
    rejecting = attrs["rejects"].split()
    tail = significance / len(rejecting)
    ends = [tail if "delta2" in rejecting else 0, 1 - tail if "delta1" in rejecting else 1]
    bars = {}
    for name, result in found.items():
        simulated = result.simulated.values[np.isfinite(result.simulated.values)]
        low, high = np.quantile(simulated, ends) if len(simulated) else (np.nan, np.nan)
        rejected = any(result[delta] < tail for delta in rejecting)
        bars[name] = Bar(low, high, float(result.statistic), rejected)
    return draw_bars(bars, attrs["statistic"], f"{attrs['test']}-test", ax)


def calibration(results: Results, *, ax: Axes | None = None) -> Axes:
    """The sorted quantiles of a series of windows against those of the uniform law.

    Parameters
    ----------
    results : xarray.Dataset or dict
        A result of `ql.calibration_test`, or several by name.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ql.plot.calibration(ql.calibration_test([0.2, 0.9, 0.4])).get_title()
    'Calibration'
    """
    found = named(results, "ql.calibration_test", ["quantiles", "p_value"])
    ax = axes(ax, (4.6, 4.4))
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    lines = {}
    for (name, result), style in zip(found.items(), line_styles(), strict=False):
        quantiles = np.sort(result.quantiles.dropna("window").values)
        uniform = np.arange(1, len(quantiles) + 1) / (len(quantiles) + 1)
        (line,) = ax.plot(uniform, quantiles, style.marker, color=style.colour, markersize=5, clip_on=False)
        lines[scored(name, result.p_value, "p = ")] = line
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="uniform quantile", ylabel="quantile of the window", title="Calibration")
    legend(ax, lines)
    return ax
