"""Figures of a catalog's magnitudes."""

from collections.abc import Callable

import numpy as np
import polars as pl
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from quakelazy.catalog.learning.completeness_table import Completeness, CompletenessTable, is_table
from quakelazy.catalog.learning.coverage import Coverage
from quakelazy.catalog.learning.incompleteness import PERIOD_EVENTS
from quakelazy.catalog.learning.rounding import Rounding
from quakelazy.catalog.schema import Catalog
from quakelazy.catalog.selection import timed_magnitudes
from quakelazy.catalog.statistics import b_value as slopes
from quakelazy.catalog.statistics import magnitudes as sizes
from quakelazy.catalog.statistics.completeness_history import completeness_history
from quakelazy.catalog.statistics.description import history_step
from quakelazy.errors import InputError, check_number
from quakelazy.grid.bins import with_edge_tolerance
from quakelazy.notes import warn
from quakelazy.plot.style import BLUE, GREY, VERMILION, axes, plain
from quakelazy.results import Array

_MOST_DOTS = 50_000
_LEAST_WINDOW = 500
_WINDOWS_IN_OVERVIEW = 30  # end to end
_FIRST_DATE = np.datetime64("0500")
_CALENDAR_YEAR = np.timedelta64(31_556_952, "s")  # 365.2425 days


def frequency_magnitude(
    events: Catalog,
    *,
    mc: Completeness | None = None,
    step: float = 0.1,
    ax: Axes | None = None,
    resolution: float | None = None,
) -> Axes:
    """Counts by magnitude, and the Gutenberg-Richter law fitted to them.

    A law that visibly misses the counts is dashed, and both the figure and a warning say so.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        A catalog with a `mag` column.
    mc : float, dict or xarray.Dataset, optional
        Fit the events with M >= mc; by default from the fullest bin. With a completeness table, as for `b_value`,
        the figure shows yearly rates, each magnitude over the years in which it was complete.
    step : float
        The width of the bins, which are drawn at their lower edges.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    resolution : float, optional
        The step to which magnitudes are rounded, or 0 for none. By default it is found from the catalog.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    if mc is None:
        fit = sizes.completeness(events, step=step, resolution=resolution)
    else:
        fit = slopes.b_value(events, mc=mc, step=step, resolution=resolution)
    if is_table(mc):
        return _yearly_rates(events, mc, fit, axes(ax))
    mag = sizes.magnitudes(events)
    step = Rounding.of(mag, resolution).bin_width(check_number("step", step, above=0))
    edges, counts = sizes.frequency_magnitude(mag, step)

    ax = axes(ax)
    _draw_bins(ax, edges, counts)
    mc, a, b = float(fit.mc), float(fit.a), float(fit.b)
    misfit = sizes.law_misfit(mag, fit, resolution)
    if not np.isnan(b):
        span = np.array([mc, edges[-1]])
        law = 10 ** (a - b * sizes.rounding_from(mag, mc, resolution).true_edges(span))
        ax.semilogy(span, law, "--" if misfit else "-", color=VERMILION, label=_law_label(fit))
    if misfit:
        ax.set_title(plain(f"Poor fit: {misfit}", 80), color=VERMILION, fontsize="small")
        warn("the fit from M {mc:g} misses the data: {misfit}; " + sizes.MISFIT_CAUSES, mc=mc, misfit=misfit)
    ax.set(xlabel="magnitude", ylabel="number of earthquakes", ylim=(0.5, None))
    ax.legend(fontsize="small")
    return ax


def _yearly_rates(events: Catalog, mc: object, fit: xr.Dataset, ax: Axes) -> Axes:
    time, mag = timed_magnitudes(events)
    table = CompletenessTable.through(mc, time)
    is_complete = table.holds(time, mag)
    mag = mag[is_complete]
    years = (with_edge_tolerance(mag)[:, None] >= table.mc) @ table.years
    step = fit.attrs["step"] or 0.1
    rates = np.bincount(np.rint(sizes.binned(mag, table.least, step) / step).astype(int), 1 / years)
    edges = table.least + step * np.arange(len(rates))
    _draw_bins(ax, edges, rates)
    law = float(fit.rate) * 10 ** (-float(fit.b) * (edges - table.least))
    ax.semilogy(edges, law, color=VERMILION, label=_law_label(fit))
    ax.set(xlabel="magnitude", ylabel="earthquakes a year")
    ax.legend(fontsize="small")
    return ax


def _draw_bins(ax: Axes, edges: Array, counts: Array) -> None:
    filled = counts > 0
    ax.semilogy(edges, np.cumsum(counts[::-1])[::-1], "s", color=BLUE, markersize=4, label="at or above")
    ax.semilogy(edges[filled], counts[filled], "^", color=GREY, markersize=4, fillstyle="none", label="in the bin")


def _law_label(fit: xr.Dataset) -> str:
    return f"b = {float(fit.b):.2f} ± {float(fit.error):.1g} from M {float(fit.mc):g}"


def b_value_history(history: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The b-value through time, with a band of two standard errors. Each value stands at the end of its window.

    Parameters
    ----------
    history : xarray.Dataset
        A result of `b_value_history`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    if not isinstance(history, xr.Dataset) or not {"b", "error", "time_start"} <= set(history.variables):
        raise InputError("this plot takes a result of b_value_history; give that")
    ax = axes(ax, (7.0, 4.2))
    _draw_history(ax, history, history.time.values.min())
    return ax


def _draw_history(ax: Axes, history: xr.Dataset, first: np.datetime64) -> None:
    times = _time_axis(ax, first)(history.time.values)
    b, margin = history.b.values, 2 * history.error.values
    label = "{method} method, {window:,} events from M {mc:g}".format(**history.attrs)
    ax.plot(times, b, color=BLUE, linewidth=1, marker="o" if len(b) == 1 else None, label=label)
    ax.fill_between(times, b - margin, b + margin, color=BLUE, alpha=0.2, linewidth=0, label="two standard errors")
    ax.set(ylabel="b-value", ymargin=0.3)
    ax.legend(fontsize="small", loc="upper left", ncols=2)


def completeness(events: Catalog, *, freq: str = "YS", min_events: int = PERIOD_EVENTS, ax: Axes | None = None) -> Axes:
    """The magnitude of completeness through time, over the catalog's events. Gaps in the catalog are shaded.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        A catalog with `time` and `mag`. Of more than 50,000 events, an even sample and the largest are drawn.
    freq : str
        The shortest period, as for `completeness_history`.
    min_events : int
        Periods are joined until they hold this many events.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    time, mag = timed_magnitudes(events)
    history = completeness_history(pl.DataFrame({"time": time, "mag": mag}), freq=freq, min_events=min_events)
    sample = np.arange(0, len(mag), len(mag) // _MOST_DOTS + 1)
    shown = np.union1d(sample, np.argsort(-mag)[:1000])

    ax = axes(ax, (7.0, 4.2))
    coverage = Coverage.of(time)
    place = _time_axis(ax, np.nanmin(time))
    ax.plot(place(time[shown]), mag[shown], ".", color=GREY, markersize=2, alpha=0.4, rasterized=True)
    times = np.column_stack([history.time.values, history.time_end.values]).ravel()
    times = times.clip(np.nanmin(time), np.nanmax(time))
    mc = history.mc.values.repeat(2)
    ax.plot(place(times), mc, color=VERMILION, linewidth=2, label="magnitude of completeness")
    for number, gap in enumerate(coverage.gaps() if coverage else []):
        since, until = place(np.array(gap))
        ax.axvspan(since, until, color=BLUE, alpha=0.2, linewidth=0, label=None if number else "no events")
    ax.set(ylabel="magnitude", ymargin=0.1)  # the margin keeps the legend off the largest events
    ax.legend(fontsize="small", loc="upper left")
    return ax


def _time_axis(ax: Axes, first: np.datetime64) -> Callable[[Array], Array]:
    """Label the x-axis, and give what places times on it. Matplotlib's dates and their margins end at the year 1."""
    if first < _FIRST_DATE:
        ax.set(xlabel="year")
        return lambda times: 1970 + (times - np.datetime64("1970")) / _CALENDAR_YEAR
    dates = AutoDateLocator()
    ax.xaxis.set(major_locator=dates, major_formatter=ConciseDateFormatter(dates))
    ax.set(xlabel="time (UTC)")
    return lambda times: times


def overview(events: Catalog, resolution: float | None, *, ax: Axes) -> None:
    """The magnitudes, beside the completeness and b through time, in the place of `ax`."""
    place = ax.get_subplotspec()
    coverage = Coverage.of_catalog(events)
    frequency_magnitude(events, resolution=resolution, ax=ax)
    if place is None or coverage is None:
        return
    fit = sizes.completeness(events.drop_nulls("time"), resolution=resolution)
    window = max(int(fit.events) // _WINDOWS_IN_OVERVIEW, _LEAST_WINDOW)
    has_history = fit.events >= 2 * window
    panels = place.subgridspec(2 if has_history else 1, 2)
    ax.set_subplotspec(panels[:, 0])
    above = completeness(events, freq=history_step(coverage), ax=ax.figure.add_subplot(panels[0, 1]))
    if has_history:
        history = slopes.b_value_history(events, mc=float(fit.mc), window=window, resolution=resolution)
        below = ax.figure.add_subplot(panels[1, 1], sharex=above)
        _draw_history(below, history, coverage.first)
        above.set(xlabel="")
