"""Figures of the consistency and comparison tests."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from quakelazy.errors import InputError
from quakelazy.evaluation.number import count_distribution
from quakelazy.plot.style import BLUE, GREY, VERMILION, Results, axes, named, plain

Row = tuple[float, float, float, bool]  # the ends of the bar, the mark, and whether the mark is a bad one


def n_test(results: Results, *, significance: float = 0.05, ax: Axes | None = None) -> Axes:
    """For each model, the numbers of events that it allows, and the observed number: a cross if it is rejected."""
    rows = {}
    for name, result in named(results, "ql.n_test", ["delta1"]).items():
        law, shape = count_distribution(float(result.expected), float(result.variance))
        rejected = min(float(result.delta1), float(result.delta2)) < significance / 2
        low, high = law.interval(1 - significance, *shape)
        rows[name] = (low, high, float(result.observed), rejected)
    return _bars(rows, "number of earthquakes", "N-test", ax)


def consistency(results: Results, *, significance: float = 0.05, ax: Axes | None = None) -> Axes:
    """For each model, the simulated statistics that pass, and the observed one: a cross if it is rejected."""
    found, rows = named(results, "a simulated test such as ql.l_test", ["simulated", "quantile_score"]), {}
    for name, result in found.items():
        simulated = result.simulated.values[np.isfinite(result.simulated.values)]
        low, high = np.quantile(simulated, [significance, 1]) if len(simulated) else (np.nan, np.nan)
        rows[name] = (low, high, float(result.statistic), float(result.quantile_score) < significance)
    test = next(iter(found.values())).attrs.get("test", "")
    return _bars(
        rows, {"Brier": "Brier score", "R": "log-likelihood ratio"}.get(test, "log-likelihood"), f"{test}-test", ax
    )


def comparison(results: Results, *, reference: str | None = None, ax: Axes | None = None) -> Axes:
    """Each model's information gain over the forecast named `reference`, with its interval. A cross: clearly worse."""
    found = named(results, "ql.t_test", ["information_gain", "lower"])
    rows = {
        name: (float(one.lower), float(one.upper), float(one.information_gain), bool(one.upper < 0))
        for name, one in found.items()
    }
    ax = _bars(
        rows, "information gain per earthquake", plain(f"T-test against {reference}" if reference else "T-test"), ax
    )
    ax.axvline(0, color=GREY, linewidth=0.8)
    return ax


def _bars(rows: Mapping[str, Row], label: str, title: str, ax: Axes | None) -> Axes:
    ax = axes(ax, (5.5, 1.3 + 0.45 * len(rows)))
    for place, (low, high, mark, bad) in enumerate(rows.values()):
        ax.plot([low, high], [place, place], color="#b8c7d3", linewidth=7, solid_capstyle="butt")
        if np.isfinite(mark):
            ax.plot(mark, place, "X" if bad else "o", color=VERMILION if bad else BLUE, markersize=9)
        else:
            _off_scale(ax, mark, place)
    ax.locator_params(axis="x", nbins=5)
    ax.set_yticks(range(len(rows)), [plain(name, 24) for name in rows])
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel=label, title=title)
    return ax


def _off_scale(ax: Axes, value: float, height: float) -> None:
    text, side = {-np.inf: ("◀ −∞", "left"), np.inf: ("+∞ ▶", "right")}.get(value, ("undefined", "left"))
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    ax.text(
        0.99 if side == "right" else 0.01,
        height,
        text,
        transform=ax.get_yaxis_transform(),
        ha=side,
        va="center",
        color=VERMILION,
        bbox=box,
    )


def distribution(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The simulated values of one test's statistic, or of reliability's chi², and the observed one."""
    result, *others = named(result, "a simulated test or ql.reliability", ["simulated"]).values()
    if others:
        raise InputError("this plot takes one result for one window; select it with .isel(time=...)")
    is_chi2, simulated = "chi2" in result, result.simulated.values
    observed, score = (result.chi2, result.exceedance) if is_chi2 else (result.statistic, result.quantile_score)
    ax, finite = axes(ax), simulated[np.isfinite(simulated)]
    if is_chi2 and len(finite) and np.isfinite(observed):  # its tail is long
        finite = finite[finite <= max(np.quantile(finite, 0.995), float(observed))]
    ax.hist(finite, 40, weights=np.full(len(finite), 1 / len(simulated)), color="#b8c7d3", edgecolor="white")
    if np.isfinite(observed):
        ax.axvline(float(observed), color=VERMILION, linewidth=2)
    else:
        _off_scale(ax, float(observed), float(np.mean(ax.get_ylim())))
    name = "χ²" if is_chi2 else f"{result.attrs.get('test', '')}-test statistic"
    ax.set(xlabel=name, ylabel="share of simulated catalogs")
    ax.set_title(f"observed {float(observed):.4g}, {'exceedance' if is_chi2 else 'quantile'} {float(score):.3f}")
    return ax
