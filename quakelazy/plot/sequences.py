"""Figures of aftershock models: a sequence's count against its forecast, its map, and the residuals of ETAS."""

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy.stats import kstwobign

from quakelazy.catalog.checks import event_arrays
from quakelazy.catalog.schema import Catalog, Events
from quakelazy.catalog.selection import earthquake_columns
from quakelazy.errors import InputError
from quakelazy.grid.bins import with_edge_tolerance
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import grid_of
from quakelazy.grid.sphere import KM_PER_DEGREE, displace, wrap_longitude
from quakelazy.grid.time import DAY, as_time
from quakelazy.models.aftershocks.mainshock import Mainshock
from quakelazy.notes import held_notes
from quakelazy.plot.maps import draw_epicentres, draw_frame, forecast_map
from quakelazy.plot.style import BLUE, GREY, PALE, Results, axes, legend, line_styles, named, plain

_AGES = {1 / 1440: "1 min", 1 / 144: "10 min", 1 / 24: "1 hour", 1: "1 day", 7: "1 week", 30: "1 mo.", 365: "1 year"}
_FINE_STEP = 0.02  # degrees
_MARGIN = 1.3  # radii of the zone
_LARGEST_MARKED = 3
_LABEL_SHARE = 0.03  # of the time axis, which an upright label takes


def aftershocks(forecast: xr.Dataset, events: Catalog, *, mag: float | None = None, ax: Axes | None = None) -> Axes:
    """The count of aftershocks so far, running on into the forecast's median and 95% range.

    Parameters
    ----------
    forecast : xarray.Dataset
        A result of `aftershock_forecast`.
    events : polars.DataFrame or polars.LazyFrame
        The catalog. If it goes on after the forecast's start, what came is drawn too.
    mag : float, optional
        One of the forecast's magnitudes; by default the least from which the catalog is complete.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    (forecast,) = named({"": forecast}, "ql.aftershock_forecast", ["median", "probability_larger"]).values()
    mainshock = Mainshock.of_forecast(forecast)
    row = forecast.sel(mag=_counted_magnitude(forecast, mainshock, mag))
    with held_notes():  # the forecast has told of the rows that are no earthquakes
        catalog = event_arrays(earthquake_columns(events))
    found = mainshock.aftershocks(catalog)
    ages = (found.time[with_edge_tolerance(found.mag) >= float(row["mag"])] - mainshock.time) / DAY
    now = max((as_time("start", forecast.attrs["start"]) - mainshock.time) / DAY, min(_AGES))
    so_far = int(np.searchsorted(ages, now))
    ends = now + np.append(0.0, row["days"])
    earliest = min(now / 10, max(ages.min(initial=now), min(_AGES)))

    ax = axes(ax, (6.4, 4.0))
    # Between the periods' ends, counts grow with the logarithm of time, as by Omori's law.
    coming = np.union1d(np.geomspace(now, ends[-1], 200), ends)
    lower, median, upper = (
        so_far + np.interp(np.log(coming), np.log(ends), np.append(0, row[name]))
        for name in ("lower", "median", "upper")
    )
    (seen,) = ax.step([earliest, *ages[:so_far], now], [*range(so_far + 1), so_far], "k", where="post")
    (middle,) = ax.plot(coming, median, color=BLUE, marker="o", markevery=np.isin(coming, ends[1:]), markersize=4)
    band = ax.fill_between(coming, lower, upper, color=PALE, alpha=0.6, linewidth=0)
    entries = {f"So far: {so_far:,}": seen, "Forecast: median": middle, "Forecast: 95% range": band}
    if len(later := ages[so_far : np.searchsorted(ages, ends[-1])]):
        counts = so_far + np.arange(len(later) + 1)
        (entries["What came"],) = ax.step([now, *later], counts, "k--", where="post", linewidth=1)
    ax.axvline(now, color=GREY, linewidth=0.8, linestyle=":")
    legend(ax, entries, loc="upper left")
    ax.set(xscale="log", xlim=(earliest, 1.2 * ends[-1]), xlabel="Time since the mainshock")
    ax.set_yscale("symlog", linthresh=1, linscale=0.3)
    highest = max(upper[-1], so_far + len(later), 5)
    ax.set(ylim=(0, 2 * highest), ylabel=f"Aftershocks of M {float(row['mag']):g} or more")
    ax.xaxis.set_major_locator(ticker.FixedLocator(list(_AGES)))
    ax.xaxis.set_major_formatter(ticker.FixedFormatter([name.replace(" ", "\n") for name in _AGES.values()]))
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    return ax


def _counted_magnitude(forecast: xr.Dataset, mainshock: Mainshock, mag: float | None) -> float:
    listed = forecast["mag"].values
    if mag is None:
        complete = listed[(listed >= forecast.attrs["mc"] - 0.25) & (listed < mainshock.mag)]
        return float(complete[0] if len(complete) else listed[0])
    if mag not in listed:
        raise InputError(f"mag={mag!r} is not in the forecast; give one of {', '.join(f'{one:g}' for one in listed)}")
    return mag


def zone_map(mainshock: Mainshock, so_far: Events, rates: xr.DataArray | None, label: str, *, ax: Axes) -> None:
    """The zone and its events, over a map of `rates` if the model gives one."""
    half_height = _MARGIN * mainshock.zone.radius / KM_PER_DEGREE
    half_width = min(half_height / np.cos(np.radians(mainshock.lat)), 90.0)
    south, north = np.clip([mainshock.lat - half_height, mainshock.lat + half_height], -90, 90).round(1)
    sides = wrap_longitude(mainshock.lon + np.array([-half_width, half_width])).round(1)
    box = Grid((south, north), tuple(sides), _FINE_STEP)
    west, east = box.bounds[1]
    if rates is None:
        draw_frame(ax, box, None, None)
        ax.set_facecolor("white")
    else:
        forecast_map(_on_box(rates, box), label=label, scale="log", ax=ax)
    draw_epicentres(ax, so_far, (west, east, south, north))
    ring_lat, ring_lon = displace(mainshock.lat, mainshock.lon, mainshock.zone.radius, np.linspace(0, 2 * np.pi, 181))
    ax.plot(wrap_longitude(ring_lon, west), ring_lat, "k--", linewidth=1)
    ax.plot(wrap_longitude(mainshock.lon, west), mainshock.lat, "k*", markersize=16, markeredgecolor="white", zorder=4)


def _on_box(cells: xr.DataArray, box: Grid) -> xr.DataArray:
    """A map's values at the centres of another grid's cells; NaN beyond its region."""
    row, col = grid_of(cells).locate(*(axis.ravel() for axis in np.meshgrid(box.lat, box.lon, indexing="ij")))
    values = np.where(row >= 0, cells.values[row, col], np.nan)
    return xr.DataArray(values.reshape(box.shape), box.coords, ("lat", "lon"))


def etas_residuals(results: Results, *, ax: Axes | None = None) -> Axes:
    """The events observed less those expected, against transformed time: the number expected so far.

    In transformed time the events of a right model are a Poisson process of rate 1, so that the curve wanders about 0.
    It rises where the model expects too few. The band is Kolmogorov and Smirnov's for 95%, about the line to the first
    model's last point: a curve that leaves it shows a change with time, whatever the total.

    Parameters
    ----------
    results : xarray.Dataset or dict
        A result of `etas_likelihood`, or several by name. The first one's largest events are marked.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    scores = named(results, "ql.etas_likelihood", ["transformed_time", "expected"])
    first = next(iter(scores.values()))
    if not first.sizes["event"]:
        raise InputError("the result holds no events, so it has no residuals; score a period that has some")
    ax = axes(ax, (7.0, 4.0))
    ax.axhline(0, color=GREY, linewidth=0.8)
    trend = np.array([0, first.sizes["event"] - float(first.expected)])
    half_width = kstwobign.ppf(0.95) * np.sqrt(first.sizes["event"])
    band = ax.fill_between([0, float(first.expected)], trend - half_width, trend + half_width, color=PALE, alpha=0.5)

    lines = {}
    for (name, score), style in zip(scores.items(), line_styles(), strict=False):
        # The count jumps by one at each event, and the expected number catches up in between.
        time = np.concatenate([[0], np.repeat(score.transformed_time.values, 2), [float(score.expected)]])
        count = np.repeat(np.arange(score.sizes["event"] + 1), 2)
        counts = f"{score.sizes['event']:,} observed, {float(score.expected):,.0f} expected"
        label = f"{plain(name)} ({counts})" if name else counts
        (lines[label],) = ax.plot(time, count - time, color=style.colour, linestyle=style.dashes, linewidth=1.2)

    _mark_largest(ax, first)
    legend(ax, {**lines, "95% band for a steady rate": band}, loc="best")
    ax.set(xlabel="Transformed time (events expected so far)", ylabel="Observed less expected events")
    return ax


def _mark_largest(ax: Axes, score: xr.Dataset) -> None:
    """A line at each of the largest events. A label that would touch the one before it moves to the right."""
    largest = np.argsort(score.event_mag.values)[-_LARGEST_MARKED:]
    label_width = _LABEL_SHARE * float(score.expected)
    label_place = -np.inf
    for event in np.sort(largest):
        place = float(score.transformed_time[event])
        ax.axvline(place, color=GREY, linewidth=0.6, linestyle=":")
        label_place = max(place, label_place + label_width)
        words = f"M {float(score.event_mag[event]):.1f}, {str(score.event_time.values[event])[:10]}"
        label = ax.text(label_place, 0.99, words, rotation=90, ha="right", va="top", fontsize="x-small")
        label.set(transform=ax.get_xaxis_transform(), bbox={"facecolor": "white", "linewidth": 0, "pad": 0.5})
