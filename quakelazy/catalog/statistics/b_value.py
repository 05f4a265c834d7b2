"""The b-value of a catalog, as a whole and through time."""

import heapq

import numpy as np
import xarray as xr

from quakelazy.catalog.checks import check_catalog
from quakelazy.catalog.learning.completeness_table import (
    EXAMPLE,
    Completeness,
    CompletenessTable,
    check_plain_mc,
    is_table,
)
from quakelazy.catalog.learning.rounding import Rounding, note_float_noise
from quakelazy.catalog.learning.summary import incomplete_years
from quakelazy.catalog.learning.tally import MagnitudeTally
from quakelazy.catalog.schema import Catalog, numbers, schema_fault, utc
from quakelazy.catalog.selection import earthquake_columns, timed_magnitudes
from quakelazy.catalog.statistics.magnitudes import (
    FIELDS,
    MagnitudeFit,
    Slope,
    b_of_mean,
    binned,
    excess_over,
    fit_dataset,
    fit_magnitudes,
    fit_slope,
    magnitudes,
    rounding_from,
)
from quakelazy.catalog.statistics.weichert import Periods
from quakelazy.errors import InputError, check_choice, check_count, check_number
from quakelazy.grid.bins import DECIMALS, with_edge_tolerance
from quakelazy.notes import warn
from quakelazy.results import Array, Field, plain_attrs

METHODS = ("classic", "positive", "more-positive")
_RATE = Field("yearly number of events from mc", units="year-1")
_STEPS_IN_WINDOW = 10
FEWEST_RISES = 10
_TOLERANCE = 1e-9


def b_value(
    events: Catalog,
    *,
    mc: Completeness,
    method: str = "classic",
    difference: float = 0.2,
    step: float = 0.1,
    resolution: float | None = None,
) -> xr.Dataset:
    """The maximum-likelihood b-value of the events with M >= `mc`, with its standard error.

    Magnitudes are counted in bins of `step` from `mc`, and b = log10(1 + step / mean excess) / step. With ``step=0``,
    b = log10(e) / mean(M - threshold), where the threshold is the true one that `mc` stands for.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        A catalog with a `mag` column. A table, and the methods other than "classic", need `time` too.
    mc : float, dict or xarray.Dataset
        The least magnitude used, as the catalog reports it. Or a completeness table, such as
        ``{"1900": 6.0, "1960": 4.0}`` or the result of `completeness_history`: each value holds from its time to the
        next, and the last up to the catalog's last event. "classic" then fits b and the rate by Weichert's method.
    method : {"classic", "positive", "more-positive"}
        "classic" fits the magnitudes, and warns of years that are not complete from `mc`. "positive" fits the rises
        from each event to the next, and "more-positive" those to the next that is large enough. Both hold up where
        small events go unrecorded for a while, as after a mainshock.
    difference : float
        The least rise that those two use. It is raised to a multiple of the bins' width.
    step : float
        The width of the bins, or 0 for none. It is widened to a multiple of the catalog's rounding.
    resolution : float, optional
        The step to which magnitudes are rounded, or 0 for none. By default it is found from the catalog.

    Returns
    -------
    xarray.Dataset
        `b`; its standard `error`; `a`, log10 of the number of events from true magnitude 0 that the law implies;
        the number of `events` used, or of rises; and `mc`. With a table, `mc` is its least value, `rate` is the yearly
        number of events from there, and `a` is for all the table's years.

    References
    ----------
    Aki (1965) for the estimate without bins; Shi and Bolt (1982) for the error; Weichert (1980) for a table;
    van der Elst (2021) for "positive"; Lippiello and Petrillo (2024) for "more-positive".

    Examples
    --------
    >>> events = ql.simulate_catalog(20_000, b=1.2, seed=0)
    >>> fit = ql.b_value(events, mc=3.5)
    >>> bool(abs(fit.b - 1.2) < 2 * fit.error)
    True
    >>> recorded = events.filter((pl.col("mag") >= 4) | (pl.col("time").dt.year() >= 2000))
    >>> round(float(ql.b_value(recorded, mc={"1970": 4.0, "2000": 3.0}).b), 1)
    1.2
    """
    check_choice("method", method, METHODS)
    difference = check_number("difference", difference, above=0)
    step = check_number("step", step, least=0)
    if method == "classic" and not is_table(mc):
        return _classic(events, check_plain_mc("mc", mc), step, resolution)

    series = _CompleteEvents(events, mc, step, resolution)
    periods = None if series.table is None else Periods.of(series.time, series.mag, series.table, step, resolution)
    if periods is not None and method == "classic":
        slope, used = Slope(*periods.fit_b()), len(series.mag)
    elif found := series.fit(slice(None), method, difference):
        slope, used = found
    else:
        raise InputError(
            f"b needs {FEWEST_RISES} rises of {difference:g} or more, not all alike, and the {len(series.mag):,} "
            "events from mc lack them; lower mc or difference, or use more events"
        )
    parameters = series.parameters(method, difference)
    if periods is None:
        a = np.log10(len(series.mag)) + slope.b * float(series.rounding.true_edges(series.mc))
        return fit_dataset(MagnitudeFit(*slope, a, used, series.mc), **parameters)
    periods.note_shortfall(slope.b)
    rate = periods.yearly_rate(slope.b)
    a = np.log10(rate * periods.years.sum()) + slope.b * periods.threshold.min()
    return fit_dataset(MagnitudeFit(*slope, a, used, series.mc), **parameters).assign(rate=((), rate, _RATE.attrs))


def b_value_history(
    events: Catalog,
    *,
    mc: Completeness,
    window: int = 500,
    method: str = "positive",
    difference: float = 0.2,
    step: float = 0.1,
    resolution: float | None = None,
) -> xr.Dataset:
    """The b-value through time, in a window of events that moves on by a tenth of its length.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        A catalog with `time` and `mag`.
    mc : float, dict or xarray.Dataset
        The least magnitude used, or a completeness table, as for `b_value`. With a table, "classic" fits each
        event's excess over the completeness at its time.
    window : int
        The number of events from `mc` behind each value.
    method : {"positive", "more-positive", "classic"}
        As for `b_value`. "classic" dips after each large earthquake, since small ones then go unrecorded.
    difference : float
        The least rise between two magnitudes that the first two methods use.
    step : float
        The width of the bins, or 0 for none. It is widened to a multiple of the catalog's rounding.
    resolution : float, optional
        The step to which magnitudes are rounded, or 0 for none. By default it is found from the catalog.

    Returns
    -------
    xarray.Dataset
        `b` and its standard `error`, by the `time` of each window's last event; `time_start` is that of its first.
        They are NaN where a window has under ten rises, or its magnitudes are all alike.

    References
    ----------
    van der Elst (2021).

    Examples
    --------
    >>> history = ql.b_value_history(ql.simulate_catalog(20_000, b=1.2, seed=0), mc=3.0, window=2000)
    >>> history.sizes["time"], round(float(history.b.median()), 1)
    (91, 1.2)
    """
    check_choice("method", method, METHODS)
    window = check_count("window", window, least=_STEPS_IN_WINDOW)
    difference = check_number("difference", difference, above=0)
    step = check_number("step", step, least=0)
    series = _CompleteEvents(events, mc, step, resolution)
    count = len(series.mag)
    if count < window:
        raise InputError(f"window={window} is more than the {count:,} events from mc; lower window or mc")
    stops = np.append(np.arange(window, count, window // _STEPS_IN_WINDOW), count)
    fits = [series.fit(slice(stop - window, stop), method, difference) for stop in stops]
    b, error = np.transpose([fit[0] if fit else (np.nan, np.nan) for fit in fits])
    return xr.Dataset(
        {"b": ("time", b, FIELDS["b"].attrs), "error": ("time", error, FIELDS["error"].attrs)},
        {"time": series.time[stops - 1], "time_start": ("time", series.time[stops - window])},
        plain_attrs({"mc": series.mc, "window": window, **series.parameters(method, difference)}),
    )


def _classic(events: Catalog, mc: float, step: float, resolution: float | None) -> xr.Dataset:
    catalog = check_catalog(events, ["mag"])
    needs = ["mag"] if schema_fault(catalog.collect_schema(), ["time"]) else ["time", "mag"]
    frame = earthquake_columns(catalog, needs)
    mag = magnitudes(frame)
    rounding = rounding_from(mag, mc, resolution)
    fit = fit_magnitudes(mag, mc, step, rounding)
    if fit is None:
        raise InputError(f"b needs two or more different magnitudes from mc={mc:g}; lower mc or use more events")
    if "time" in needs:
        _note_incomplete_years(utc(frame["time"]).to_numpy(), numbers(frame, "mag"), mc)
    return fit_dataset(fit, step=rounding.bin_width(step), resolution=rounding.resolution)


def _note_incomplete_years(time: Array, mag: Array, mc: float) -> None:
    known = ~np.isnat(time) & np.isfinite(mag)
    if known.any() and (years := incomplete_years(MagnitudeTally.of(time[known], mag[known]), mc)):
        warn(
            "mc={mc:g} is clearly below the catalog's magnitude of completeness in {years}, so b comes out too low; "
            "give mc as a table, such as {example} or ql.completeness_history(events), or use method='positive'",
            mc=mc,
            years=years,
            example=EXAMPLE,
        )


class _CompleteEvents:
    """The complete events, in time order. Those at one time keep the order of their rows."""

    def __init__(self, events: Catalog, mc: Completeness, step: float, resolution: float | None) -> None:
        time, mag = timed_magnitudes(events)
        note_float_noise(mag)
        self.table = table = CompletenessTable.through(mc, time) if is_table(mc) else None
        self.mc = check_plain_mc("mc", mc) if table is None else table.least
        rows = np.flatnonzero(with_edge_tolerance(mag) >= self.mc if table is None else table.holds(time, mag))
        rows = rows[np.argsort(time[rows], kind="stable")]
        self.time, self.mag = time[rows], mag[rows]
        self.rounding = Rounding.of(self.mag, resolution)
        self.width = self.rounding.bin_width(step) or self.rounding.steps[0]  # as wide as the rounding loses nothing

    def fit(self, part: slice, method: str, difference: float) -> tuple[Slope, int] | None:
        """With the number of values behind it; None unless they differ."""
        mag, width = self.mag[part], self.width
        if method != "classic":
            return fit_differences(binned(mag, self.mc, width) if width else mag, method, difference, width)
        mc = self.mc if self.table is None else self.table.at(self.time[part])
        excess = excess_over(mag, mc, width, self.rounding)
        return (fit_slope(excess, np.ones(len(mag)), width), len(mag)) if np.ptp(excess) else None

    def parameters(self, method: str, difference: float) -> dict[str, object]:
        return {
            "method": method,
            "difference": None if method == "classic" else difference,
            "step": self.width,
            "resolution": self.rounding.resolution,
            "mc_table": self.table and self.table.as_dict(),
        }


def fit_differences(mag: Array, method: str, difference: float, step: float) -> tuple[Slope, int] | None:
    """b-positive or b-more-positive, and the number of differences; None if they are few or all alike.

    The magnitudes are in time order, and in bins of `step` unless that is 0.
    """
    least = np.ceil(difference / step - 1e-6) * step if step else difference
    if method == "positive":
        earlier = np.flatnonzero(np.diff(mag) >= least - _TOLERANCE)
        later = earlier + 1
    else:
        earlier, later = _next_larger_pairs(mag, least - _TOLERANCE)
    excess = np.round(mag[later] - mag[earlier] - least, DECIMALS - 2)
    if np.count_nonzero(np.bincount(later)) < FEWEST_RISES or not np.ptp(excess):
        return None
    b = b_of_mean(excess.mean(), step)
    # Differences that end at one event err together, so each such group counts as one draw.
    by_later = np.bincount(later, excess - excess.mean())
    error_of_mean = np.sqrt((by_later**2).sum() / (len(excess) * (len(excess) - 1)))
    return Slope(b, float(np.log(10) * b**2 * error_of_mean)), len(excess)


def _next_larger_pairs(mag: Array, least: float) -> tuple[Array, Array]:
    """Each event, and the first later one that is larger by `least` or more."""
    later = np.full(len(mag), -1)
    waiting: list[tuple[float, int]] = []  # the smallest on top
    for event, size in enumerate(mag.tolist()):
        while waiting and size - waiting[0][0] >= least:
            later[heapq.heappop(waiting)[1]] = event
        heapq.heappush(waiting, (size, event))
    earlier = np.flatnonzero(later >= 0)
    return earlier, later[earlier]
