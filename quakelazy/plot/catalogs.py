"""Figures of a catalog: its magnitudes, and its large events under the risk curve."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from quakelazy.catalog.magnitudes import b_value, completeness, magnitudes
from quakelazy.catalog.magnitudes import frequency_magnitude as histogram
from quakelazy.catalog.schema import Catalog, event_arrays
from quakelazy.grid.labels import check_dims
from quakelazy.plot.style import BLUE, GREY, VERMILION, axes


def frequency_magnitude(events: Catalog, *, mc: float | None = None, step: float = 0.1, ax: Axes | None = None) -> Axes:
    """Counts by magnitude, and the Gutenberg-Richter law fitted from `mc`; by default, maximum curvature's."""
    fit = completeness(events, step=step) if mc is None else b_value(events, mc=mc, step=step)
    (centres, counts), ax = histogram(magnitudes(events), step), axes(ax)
    ax.semilogy(centres, np.cumsum(counts[::-1])[::-1], "s", color=BLUE, markersize=4, label="at or above")
    ax.semilogy(
        centres[counts > 0], counts[counts > 0], "^", color=GREY, markersize=4, fillstyle="none", label="in the bin"
    )
    span = np.array([float(fit.mc), centres[-1]])
    label = f"b = {float(fit.b):.2f} ± {float(fit.error):.2f} from M {float(fit.mc):g}"
    ax.semilogy(span, 10 ** (float(fit.a) - float(fit.b) * (span - step / 2)), color=VERMILION, label=label)
    ax.set(xlabel="magnitude", ylabel="number of earthquakes", ylim=(0.5, None))
    ax.legend(fontsize="small")
    return ax


def risk(curve: xr.DataArray, events: Catalog, *, m_large: float = 6.0, ax: Axes | None = None) -> Axes:
    """The risk curve above the magnitudes of the region's `events`, with a line at each large one."""
    curve = check_dims("the risk curve", curve, ["time"], "give ql.risk_classifier's result").compute()
    times, values, found, ax = curve.time.values, curve.values, event_arrays(events), axes(ax, (8.0, 4.6))
    found = found.take((found.time >= times[0]) & (found.time <= times[-1]) & (found.mag >= m_large - 2))
    halves = ax.get_subplotspec().subgridspec(2, 1, height_ratios=[3, 2])  # type: ignore[union-attr]
    ax.set_subplotspec(halves[0])
    below = ax.figure.add_subplot(halves[1], sharex=ax)
    for side, colour, label in [(np.maximum, VERMILION, "high risk"), (np.minimum, BLUE, "low risk")]:
        ax.fill_between(times, side(values, 0), color=colour, alpha=0.7, linewidth=0, step="post", label=label)
    below.plot(found.time, found.mag, ".", color=GREY, markersize=3)
    for panel in (ax, below):
        panel.vlines(
            found.time[found.mag >= m_large], 0, 1, transform=panel.get_xaxis_transform(), color="black", linewidth=0.6
        )
    ax.set(ylabel="risk classifier", xlim=(times[0], times[-1]))
    ax.tick_params(labelbottom=False)
    ax.legend(fontsize="small", loc="upper left")
    below.set(ylabel="magnitude")
    return ax
