"""ROC, gain, Molchan, calibration and reliability diagrams, and the information gain through time."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, MaxNLocator

from quakelazy.catalog.checks import in_memory
from quakelazy.catalog.schema import Catalog
from quakelazy.catalog.selection import select_events
from quakelazy.errors import InputError, check_choice
from quakelazy.evaluation.sequences.gain import sequence_gain
from quakelazy.evaluation.shared.submission import Submission
from quakelazy.forecast.convention import as_forecast
from quakelazy.plot.style import GREY, LineStyle, Results, axes, legend, line_styles, named, plain, scored


def roc(curves: Results, *, ax: Axes | None = None) -> Axes:
    """Hit rate against false alarm rate, with each curve's area. The diagonal is no skill.

    Parameters
    ----------
    curves : xarray.Dataset or dict
        A result of `ql.roc`, or several by name.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> score, targets = (xr.DataArray([row], dims=("lat", "lon")) for row in ([4, 3, 2, 1], [0, 1, 0, 0]))
    >>> ql.plot.roc({"mine": ql.roc(score, targets)}).get_legend().get_texts()[0].get_text()
    'mine (0.667)'
    """
    found = named(curves, "ql.roc", ["hit_rate", "area"])
    ax = _curves(found, "false_alarm_rate", "hit_rate", "area", ax, rising=True)
    ax.set(xlabel="false alarm rate", ylabel="hit rate")
    return ax


def molchan(curves: Results, *, ax: Axes | None = None) -> Axes:
    """Miss rate against the share under alarm, with each area skill score. The diagonal is no skill.

    Parameters
    ----------
    curves : xarray.Dataset or dict
        A result of `ql.molchan`, or several by name.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> score, targets = (xr.DataArray([row], dims=("lat", "lon")) for row in ([4, 3, 2, 1], [1, 0, 0, 0]))
    >>> ql.plot.molchan({"mine": ql.molchan(score, targets)}).get_legend().get_texts()[0].get_text()
    'mine (0.875)'
    """
    found = named(curves, "ql.molchan", ["miss_rate"])
    ax = _curves(found, "alarm_fraction", "miss_rate", "area_skill", ax, rising=False)
    ax.set(xlabel="share under alarm", ylabel="share of earthquakes missed")
    return ax


def _curves(curves: dict[str, xr.Dataset], x: str, y: str, score: str, ax: Axes | None, *, rising: bool) -> Axes:
    ax = axes(ax, (4.8, 4.6))
    ax.plot([0, 1], [0, 1] if rising else [1, 0], color=GREY, linewidth=0.8)
    lines = {}
    for (name, curve), style in zip(curves.items(), line_styles(), strict=False):
        heights = curve[y].values
        # A curve has a point for every cell; only its corners show.
        corner = np.concatenate([[True], heights[2:] != heights[:-2], [True]])
        (line,) = ax.plot(curve[x].values[corner], heights[corner], color=style.colour, linestyle=style.dashes)
        lines[scored(name, curve[score])] = line
    ax.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.01), aspect=1)
    legend(ax, lines, loc="lower right" if rising else "upper right")
    return ax


def roc_gain(gains: Results, *, ax: Axes | None = None) -> Axes:
    """The gain in skill against the false alarm rate. Above 0, the first curve is the better.

    Parameters
    ----------
    gains : xarray.Dataset or dict
        A result of `ql.roc_gain`, or several by name.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    References
    ----------
    Chen et al. (2006).

    Examples
    --------
    >>> score, targets = (xr.DataArray([row], dims=("lat", "lon")) for row in ([4, 3, 2, 1], [1, 0, 0, 0]))
    >>> ql.plot.roc_gain(ql.roc_gain(ql.roc(score, targets), ql.roc(score > 2, targets))).get_ylabel()
    'gain in skill'
    """
    found = named(gains, "ql.roc_gain", ["skill_gain"])
    ax = axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    lines = {}
    for (name, gain), style in zip(found.items(), line_styles(), strict=False):
        (line,) = ax.plot(gain.false_alarm_rate, gain.skill_gain, color=style.colour, linestyle=style.dashes)
        lines[plain(name)] = line
    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(FixedLocator([-0.5, 0.5]))
    ax.yaxis.set_minor_formatter("{x:g}")
    ax.set(xlabel="false alarm rate", ylabel="gain in skill", xlim=(0, None))
    legend(ax, lines)
    return ax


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


def reliability(results: Results, *, ax: Axes | None = None) -> Axes:
    """Observed against forecast frequency, with the 16% to 84% range of the forecast's own catalogs.

    A dotted line joins each point to its bar. A group without earthquakes is a triangle on the axis. The inset shows
    the share of bins in each group.

    Parameters
    ----------
    results : xarray.Dataset or dict
        A result of `ql.reliability`, or several by name.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    References
    ----------
    Holliday, Gaggioli and Knox (2012), Testing earthquake forecasts using reliability diagrams, section 3.

    Examples
    --------
    >>> forecast = xr.DataArray(np.linspace(0.1, 2, 100).reshape(10, 10, 1), dims=("lat", "lon", "mag"))
    >>> ql.plot.reliability(ql.reliability(forecast, forecast.round(), simulations=100, seed=0)).get_xscale()
    'log'
    """
    found = named(results, "ql.reliability", ["predicted", "frequency"])
    values = np.concatenate([one[name].values for one in found.values() for name in ("predicted", "observed", "upper")])
    positive = values[values > 0] if (values > 0).any() else np.ones(1)
    low = positive.min() / 3
    high = positive.max() * 3
    ax = axes(ax, (5.2, 5.0))
    ax.plot([low, high], [low, high], color=GREY, linewidth=0.8)
    marks = {}
    for (name, result), style in zip(found.items(), line_styles(), strict=False):
        marks[scored(name, result.exceedance, "exceedance ")] = _points_and_bars(ax, result, style, low)
    _shares_of_bins(ax.inset_axes((0.7, 0.1, 0.27, 0.2)), list(found.values()))
    ax.set(xscale="log", yscale="log", xlim=(low, high), ylim=(low, high), aspect=1)
    ax.set(xlabel="forecast frequency per bin", ylabel="observed frequency per bin")
    legend(ax, marks, loc="upper left")
    return ax


def _points_and_bars(ax: Axes, result: xr.Dataset, style: LineStyle, bottom: float) -> Line2D:
    predicted = result.predicted.values
    observed = result.observed.values
    lower = np.maximum(result.lower.values, bottom)
    upper = np.maximum(result.upper.values, bottom)
    shown = np.maximum(observed, bottom)
    ax.vlines(predicted, lower, upper, color=style.colour, linewidth=1.3)
    ax.scatter(np.tile(predicted, 2), np.append(lower, upper), 30, style.colour, marker="_", linewidths=1.3)
    ax.vlines(predicted, shown, np.clip(shown, lower, upper), color=style.colour, linewidth=1, linestyles=":")
    seen = observed > 0
    (points,) = ax.plot(
        predicted[seen], observed[seen], style.marker, color=style.colour, markeredgecolor="white", markeredgewidth=0.5
    )
    empty = observed == 0
    ax.plot(predicted[empty], shown[empty], "v", color=style.colour, fillstyle="none", clip_on=False, in_layout=False)
    return points


def _shares_of_bins(inset: Axes, results: list[xr.Dataset]) -> None:
    width = 0.8 / len(results)
    for n, (result, style) in enumerate(zip(results, line_styles(), strict=False)):
        centres = np.arange(1, result.sizes["group"] + 1) - 0.4 + width * (n + 0.5)
        inset.bar(centres, result.frequency, width, color=style.colour, log=bool(result.frequency.any()))
    inset.set_title("share of bins", fontsize="x-small", pad=2)
    inset.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    inset.tick_params(labelsize="xx-small", which="both")


def cumulated_gain(
    forecasts: Mapping[str, xr.DataArray], events: Catalog, *, reference: str | None = None, ax: Axes | None = None
) -> Axes:
    """Each forecast's information gain over a reference, added up through time, to show where a lead came from.

    The gain jumps at each earthquake, and between them falls for the forecast that expects more.

    Parameters
    ----------
    forecasts : dict of str to xarray.DataArray
        Two or more forecasts by name, on the same bins and for the same period or windows.
    events : polars.DataFrame
        The catalog.
    reference : str, optional
        The forecast that the others are compared with; by default the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> grid, events = ql.Grid.named("relm"), ql.simulate_catalog(100, mc=5, seed=0)
    >>> flat = xr.DataArray(grid.area, grid.coords, ("lat", "lon"))
    >>> low = ql.forecast_from_map(flat, total=40, start="1970", end="2020")
    >>> ql.plot.cumulated_gain({"low": low, "doubled": 2 * low}, events).get_title()
    'Information gain over low'
    """
    if not isinstance(forecasts, Mapping) or isinstance(forecasts, xr.Dataset) or len(forecasts) < 2:
        raise InputError("this plot takes two or more forecasts; give a dict from names to forecasts")
    reference = next(iter(forecasts)) if reference is None else check_choice("reference", reference, forecasts)
    events, _ = select_events(in_memory(events))
    models = {name: Submission(name, as_forecast(name, one), events).without_overlap for name, one in forecasts.items()}
    rival = models.pop(reference)
    gains = {name: sequence_gain(model, rival, significance=0.05).compute() for name, model in models.items()}
    return draw_cumulated(gains, reference=reference, ax=ax)


def draw_cumulated(gains: Mapping[str, xr.Dataset], *, reference: str, ax: Axes | None) -> Axes:
    ax = axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    lines = {}
    for (name, result), style in zip(gains.items(), line_styles(), strict=False):
        gain = result.cumulated_gain.values
        finite = np.isfinite(gain)
        (line,) = ax.plot(result.moment.values[finite], gain[finite], color=style.colour, linestyle=style.dashes)
        lines[plain(name if finite.all() else f"{name} (until a zero rate)")] = line
    ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set(ylabel="cumulated information gain (nats)", title=plain(f"Information gain over {reference}", 50))
    legend(ax, lines)
    return ax
