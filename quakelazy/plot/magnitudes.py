"""Figures of a catalog's magnitudes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from quakelazy.catalog import magnitudes as sizes
from quakelazy.catalog.completeness_history import completeness_history
from quakelazy.catalog.coverage import Coverage
from quakelazy.catalog.description import history_step
from quakelazy.catalog.incompleteness import PERIOD_EVENTS
from quakelazy.catalog.rounding import Rounding
from quakelazy.catalog.schema import Catalog, check_catalog, in_memory, numbers, utc
from quakelazy.errors import check_number, warn
from quakelazy.plot.style import BLUE, GREY, VERMILION, axes, plain

_MOST_DOTS = 50_000


def frequency_magnitude(
    events: Catalog,
    *,
    mc: float | None = None,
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
    mc : float, optional
        Fit the events with M >= mc; by default from the fullest bin.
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
        fit = sizes.b_value(events, mc=mc, step=step, resolution=resolution)
    mag = sizes.magnitudes(events)
    step = Rounding.of(mag, resolution).bin_width(check_number("step", step, above=0))
    edges, counts = sizes.frequency_magnitude(mag, step)
    filled = counts > 0

    ax = axes(ax)
    ax.semilogy(edges, np.cumsum(counts[::-1])[::-1], "s", color=BLUE, markersize=4, label="at or above")
    ax.semilogy(edges[filled], counts[filled], "^", color=GREY, markersize=4, fillstyle="none", label="in the bin")
    mc, a, b = float(fit.mc), float(fit.a), float(fit.b)
    misfit = sizes.law_misfit(mag, fit, resolution)
    if not np.isnan(b):
        span = np.array([mc, edges[-1]])
        law = 10 ** (a - b * sizes.rounding_from(mag, mc, resolution).true_edges(span))
        label = f"b = {b:.2f} ± {float(fit.error):.1g} from M {mc:g}"
        ax.semilogy(span, law, "--" if misfit else "-", color=VERMILION, label=label)
    if misfit:
        ax.set_title(plain(f"Poor fit: {misfit}", 80), color=VERMILION, fontsize="small")
        warn(f"the fit from M {mc:g} misses the data: {misfit}; {sizes.MISFIT_CAUSES}")
    ax.set(xlabel="magnitude", ylabel="number of earthquakes", ylim=(0.5, None))
    ax.legend(fontsize="small")
    return ax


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
    needs = ["time", "mag"]
    frame = in_memory(check_catalog(events, needs).select(needs), needs)
    history = completeness_history(frame, freq=freq, min_events=min_events)
    time, mag = utc(frame["time"]).to_numpy(), numbers(frame, "mag")
    sample = np.arange(0, len(mag), len(mag) // _MOST_DOTS + 1)
    shown = np.union1d(sample, np.argsort(-mag)[:1000])

    ax = axes(ax, (7.0, 4.2))
    ax.plot(time[shown], mag[shown], ".", color=GREY, markersize=2, alpha=0.4, rasterized=True)
    times = np.column_stack([history.time.values, history.time_end.values]).ravel()
    times = times.clip(np.nanmin(time), np.nanmax(time))
    ax.plot(times, history.mc.values.repeat(2), color=VERMILION, linewidth=2, label="magnitude of completeness")
    coverage = Coverage.of(time)
    for number, (since, until) in enumerate(coverage.gaps() if coverage else []):
        ax.axvspan(
            date2num(since), date2num(until), color=BLUE, alpha=0.2, linewidth=0, label=None if number else "no events"
        )
    dates = AutoDateLocator()
    ax.xaxis.set(major_locator=dates, major_formatter=ConciseDateFormatter(dates))
    ax.set(xlabel="time (UTC)", ylabel="magnitude")
    ax.legend(fontsize="small", loc="upper left")
    return ax


def overview(events: Catalog, resolution: float | None, *, ax: Axes) -> None:
    """Both figures side by side, in the place of `ax`."""
    place = ax.get_subplotspec()
    coverage = Coverage.of_catalog(events)
    frequency_magnitude(events, resolution=resolution, ax=ax)
    if place is not None and coverage is not None:
        halves = place.subgridspec(1, 2)
        ax.set_subplotspec(halves[0])
        completeness(events, freq=history_step(coverage), ax=ax.figure.add_subplot(halves[1]))
