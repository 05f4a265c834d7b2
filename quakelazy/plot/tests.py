"""Figures of the consistency and comparison tests, and of the past counts that the N-test's law is fitted to."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from quakelazy.errors import InputError
from quakelazy.evaluation.consistency import number
from quakelazy.evaluation.consistency.number import count_distribution
from quakelazy.evaluation.consistency.quantile import smaller_tail
from quakelazy.plot.style import BLUE, GREY, PALE, VERMILION, Results, axes, named, plain

_MOST_STEPS = 2000


class _Bar(NamedTuple):
    low: float
    high: float
    mark: float
    is_bad: bool


def n_test(results: Results, *, significance: float = 0.05, ax: Axes | None = None) -> Axes:
    """For each model, the numbers of events that it allows, and the observed number: a cross if it is rejected.

    Parameters
    ----------
    results : xarray.Dataset or dict
        A result of `ql.n_test`, or several by name.
    significance : float
        A bar leaves out half of this probability at each end.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> forecast = xr.DataArray([[[20.0]]], dims=("lat", "lon", "mag"))
    >>> ql.plot.n_test({"mine": ql.n_test(forecast, forecast + 3)}).get_title()
    'N-test'
    """
    bars = {}
    for name, result in named(results, "ql.n_test", ["delta1"]).items():
        law, shape = count_distribution(float(result.expected), float(result.variance))
        rejected = smaller_tail(result) < significance / 2
        low, high = law.interval(1 - significance, *shape)
        bars[name] = _Bar(low, high, float(result.observed), rejected)
    return _draw_bars(bars, "number of earthquakes", "N-test", ax)


def consistency(results: Results, *, significance: float = 0.05, ax: Axes | None = None) -> Axes:
    """For each model, the simulated statistics that pass, and the observed one: a cross if it is rejected.

    Parameters
    ----------
    results : xarray.Dataset or dict
        A result of a simulated test such as `ql.l_test`, or several of one test by name.
    significance : float
        A bar leaves out this share of the simulated values at its low end.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> forecast = xr.DataArray([[[9.0], [1.0]]], dims=("lat", "lon", "mag"))
    >>> ql.plot.consistency({"mine": ql.s_test(forecast, forecast, seed=0)}).get_title()
    'S-test'
    """
    found = named(results, "a simulated test such as ql.l_test", ["simulated", "quantile_score"])
    bars = {
        name: _simulated_bar(one, [significance, 1], float(one.quantile_score) < significance)
        for name, one in found.items()
    }
    attrs = next(iter(found.values())).attrs
    return _draw_bars(bars, attrs.get("statistic", "log-likelihood"), f"{attrs.get('test', '')}-test", ax)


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
    bars = {
        name: _simulated_bar(result, ends, any(result[delta] < tail for delta in rejecting))
        for name, result in found.items()
    }
    return _draw_bars(bars, attrs["statistic"], f"{attrs['test']}-test", ax)


def _simulated_bar(result: xr.Dataset, quantiles: Sequence[float], rejected: bool) -> _Bar:
    simulated = result.simulated.values[np.isfinite(result.simulated.values)]
    low, high = np.quantile(simulated, quantiles) if len(simulated) else (np.nan, np.nan)
    return _Bar(low, high, float(result.statistic), rejected)


def comparison(results: Results, *, reference: str | None = None, ax: Axes | None = None) -> Axes:
    """Each model's information gain over a reference, with its interval. A cross marks one that is clearly worse.

    Parameters
    ----------
    results : xarray.Dataset or dict
        A result of `ql.t_test`, or several by name.
    reference : str, optional
        The name of the forecast that they were compared with, for the title.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> forecast = xr.DataArray([[[9.0], [1.0]]], dims=("lat", "lon", "mag"))
    >>> ql.plot.comparison(ql.t_test(forecast, forecast * 0 + 5, forecast), reference="flat").get_title()
    'T-test against flat'
    """
    found = named(results, "ql.t_test", ["information_gain", "lower"])
    bars = {
        name: _Bar(float(one.lower), float(one.upper), float(one.information_gain), bool(one.upper < 0))
        for name, one in found.items()
    }
    test = f"{next(iter(found.values())).attrs.get('test', 'T')}-test"
    title = plain(f"{test} against {reference}" if reference else test)
    ax = _draw_bars(bars, "information gain per earthquake", title, ax)
    ax.axvline(0, color=GREY, linewidth=0.8)
    return ax


def _draw_bars(bars: Mapping[str, _Bar], label: str, title: str, ax: Axes | None) -> Axes:
    ax = axes(ax, (5.5, 1.3 + 0.45 * len(bars)))
    for row, bar in enumerate(bars.values()):
        ax.plot([bar.low, bar.high], [row, row], color=PALE, linewidth=7, solid_capstyle="butt")
        if np.isfinite(bar.mark):
            ax.plot(bar.mark, row, "X" if bar.is_bad else "o", color=VERMILION if bar.is_bad else BLUE, markersize=9)
        else:
            _off_scale(ax, bar.mark, row)
    ax.locator_params(axis="x", nbins=5)
    ax.set_yticks(range(len(bars)), [plain(name, 24) for name in bars])
    ax.set(ylim=(len(bars) - 0.5, -0.5), xlabel=label, title=title)
    return ax


def _off_scale(ax: Axes, value: float, height: float) -> None:
    text, side = {-np.inf: ("◀ −∞", "left"), np.inf: ("+∞ ▶", "right")}.get(value, ("undefined", "left"))
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    across = 0.99 if side == "right" else 0.01
    ax.text(across, height, text, transform=ax.get_yaxis_transform(), ha=side, va="center", color=VERMILION, bbox=box)


def distribution(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The simulated values of one test's statistic, or of reliability's chi², and the observed one.

    Parameters
    ----------
    result : xarray.Dataset
        A result of a simulated test, of a catalog test or of `ql.reliability`, for one window.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> forecast = xr.DataArray([[[9.0], [1.0]]], dims=("lat", "lon", "mag"))
    >>> ql.plot.distribution(ql.l_test(forecast, forecast, seed=0)).get_xlabel()
    'L-test statistic'
    """
    result, *others = named(result, "a simulated test or ql.reliability", ["simulated"]).values()
    if others:
        raise InputError("this plot takes one result for one window; select it with .isel(time=...)")
    simulated = result.simulated.values
    shown = simulated[np.isfinite(simulated)]
    if "chi2" in result:
        observed = float(result.chi2)
        name = "χ²"
        score = f"exceedance {float(result.exceedance):.3f}"
        if len(shown) and np.isfinite(observed):  # its tail is long
            shown = shown[shown <= max(np.quantile(shown, 0.995), observed)]
    else:
        observed = float(result.statistic)
        name = f"{result.attrs.get('test', '')}-test statistic"
        quantile = result.delta2 if "delta2" in result else result.quantile_score
        score = f"quantile {float(quantile):.3f}"
    ax = axes(ax)
    defined = max(int(np.sum(~np.isnan(simulated))), 1)
    ax.hist(shown, 40, weights=np.full(len(shown), 1 / defined), color=PALE, edgecolor="white")
    if np.isfinite(observed):
        ax.axvline(observed, color=VERMILION, linewidth=2)
    else:
        _off_scale(ax, observed, float(np.mean(ax.get_ylim())))
    ax.set(xlabel=name, ylabel="share of simulated catalogs", title=f"observed {observed:.4g}, {score}")
    return ax


def fit_counts(counts: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """The distribution of past counts, with the Poisson and negative binomial laws that `ql.fit_counts` fits to them.

    Parameters
    ----------
    counts : array_like
        Numbers of events in two or more periods of equal length.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    References
    ----------
    Schorlemmer et al. (2010), First results of the Regional Earthquake Likelihood Models experiment, Figure 4.

    Examples
    --------
    >>> ql.plot.fit_counts([3, 30, 8, 12, 45, 9, 14]).get_legend().get_texts()[1].get_text()
    'Poisson, mean 17.3 (AIC 102.6)'
    """
    fit = number.fit_counts(counts).compute()
    observed = np.sort(np.asarray(counts))
    mean = float(fit["mean"])
    last = int(1.15 * observed[-1]) + 2
    ax = axes(ax)
    shares = np.arange(len(observed) + 1) / len(observed)
    ax.step([0, *observed, last], [*shares, 1], where="post", color="black", label=f"observed, {len(observed)} periods")
    steps = np.unique(np.linspace(0, last, min(last + 1, _MOST_STEPS)).round())
    laws = [
        (mean, BLUE, "-", f"Poisson, mean {mean:.1f} (AIC {float(fit.poisson_aic):.1f})"),
        (float(fit.variance), VERMILION, "--", f"negative binomial (AIC {float(fit.negative_binomial_aic):.1f})"),
    ]
    for variance, colour, dashes, label in laws:
        law, shape = number.count_distribution(mean, variance)
        ax.step(steps, law.cdf(steps, *shape), where="post", color=colour, linestyle=dashes, label=label)
    ax.set(xlabel="earthquakes in a period", ylabel="share of periods with at most as many", xlim=(0, last))
    ax.legend(fontsize="small", loc="lower right")
    return ax
