"""The events that a model learns from: those of a period that are complete, all or only the mainshocks."""

from typing import NamedTuple

import numpy as np
import polars as pl

from quakelazy.catalog.checks import event_arrays, in_memory
from quakelazy.catalog.declustering.methods import DECLUSTERING_METHODS, Declustering
from quakelazy.catalog.learning.completeness_table import Completeness, CompletenessTable, check_plain_mc, is_table
from quakelazy.catalog.learning.extent import check_extent
from quakelazy.catalog.learning.rounding import check_resolution, note_float_noise
from quakelazy.catalog.learning.summary import CatalogSummary
from quakelazy.catalog.learning.tally import EDGES, bin_of
from quakelazy.catalog.schema import Catalog, Events
from quakelazy.catalog.selection import select_events
from quakelazy.errors import InputError, check_choice
from quakelazy.grid.bins import with_edge_tolerance
from quakelazy.grid.cells import Grid
from quakelazy.grid.time import YEAR, TimeLike, as_period
from quakelazy.results import Array, time_text

DECLUSTERINGS = (*DECLUSTERING_METHODS, "none")
FEWEST_EVENTS = 10
_MARGIN_DEGREES = 2.0
_SILENT_WAITS = 20  # a catalog that is silent for this many of its usual waits has not begun, or has ended


def end_of_record(times: Array, start: np.datetime64) -> np.datetime64:
    """`start`, unless the catalog plainly stops earlier: years without data are not years without earthquakes."""
    return min(start, times.max() + _longest_silence(times)) if len(times) else start


def _longest_silence(times: Array) -> np.timedelta64:
    return _SILENT_WAITS * (np.ptp(times) // len(times) + np.timedelta64(1, "us"))


class LearningCatalog(NamedTuple):
    """A catalog before a forecast's start, and the part of it to learn from."""

    before_start: pl.DataFrame
    grid: Grid
    t0: np.datetime64
    start: np.datetime64
    mc: float  # the least, if there is a table
    table: CompletenessTable | None
    years: float  # of the learning period that the catalog covers
    summary: CatalogSummary

    @classmethod
    def of(
        cls,
        catalog: Catalog,
        grid: Grid,
        *,
        t0: TimeLike | None,
        start: np.datetime64,
        mc: Completeness | None,
        resolution: float | None,
        max_depth: float | None,
        only_near: bool = False,
    ) -> "LearningCatalog":
        """Without `mc`, it is the fullest bin. `only_near` leaves out what is over two degrees from the grid."""
        frame, _ = select_events(in_memory(catalog), max_depth)
        events = event_arrays(frame)
        note_float_noise(events.mag)
        check_extent(events, grid)
        is_past = events.complete & (events.time < start)
        if only_near:
            is_past &= _is_near(events, grid)
        times = events.time[is_past]
        since = np.append(times, start).min() if t0 is None else as_period(t0, start, ("t0", "start"))[0]
        table = None
        if is_table(mc):
            table = CompletenessTable.of(mc, end_of_record(times, start), None if t0 is None else since)
            since, mc = table.edges[0], table.least
        is_learnt = is_past & (events.time >= since)
        if mc is None:
            mc = EDGES[np.bincount(bin_of(events.mag[is_learnt]), minlength=1).argmax()]
        mc = check_plain_mc("mc", mc)
        in_region = is_learnt & is_in_region(events, grid)
        _check_enough(in_region & is_complete(events, mc, table), "events", mc, start)

        summary = CatalogSummary.of(events, in_region, None if resolution is None else check_resolution(resolution))
        covered_from = times.min() if since < times.min() - _longest_silence(times) else since
        years = float((end_of_record(times, start) - covered_from) / YEAR)
        return cls(frame.filter(is_past), grid, since, start, mc, table, years, summary)

    def check_coverage(self, mc: float) -> None:
        """Warn if the catalog does not cover the learning period, or is not complete from mc.

        Of a table, the latest period is checked here. The earlier, sparse ones are judged by their rates in the fit.
        """
        t0 = self.t0
        if self.table is not None:
            latest = np.flatnonzero(np.isfinite(self.table.mc))[-1]
            t0, mc = self.table.edges[latest], self.table.mc[latest]
        self.summary.check_learning(t0, self.start, mc, "the rate is that of the years that it covers")

    @property
    def true_mc(self) -> float:
        """The true magnitude that mc stands for, given the catalog's rounding."""
        return float(self.summary.rounding(self.t0, self.start, self.mc).true_edges(self.mc))

    def events(self, declustering: str) -> Events:
        """The events from t0 and mc that a declustering keeps, also outside the region.

        Declustering sees all earlier events, since small ones and those beyond the border link clusters too.
        """
        frame = self.before_start
        if check_choice("declustering", declustering, DECLUSTERINGS) != "none":
            frame = Declustering(declustering).mainshocks(frame)
        events = event_arrays(frame)
        events = events.take((events.time >= self.t0) & is_complete(events, self.mc, self.table))
        _check_enough(is_in_region(events, self.grid), "mainshocks", self.mc, self.start)
        # A fixed order, so that the order of the rows changes no sum.
        return events.take(np.lexsort((events.mag, events.lon, events.lat)))


def is_complete(events: Events, mc: float, table: CompletenessTable | None) -> Array:
    return with_edge_tolerance(events.mag) >= mc if table is None else table.holds(events.time, events.mag)


def _is_near(events: Events, grid: Grid) -> Array:
    (south, north), (west, east) = grid.bounds
    highest_latitude = max(abs(south), abs(north))
    lon_margin = _MARGIN_DEGREES / max(np.cos(np.radians(highest_latitude)), 0.01)
    near_in_lat = np.abs(events.lat - (south + north) / 2) <= (north - south) / 2 + _MARGIN_DEGREES
    near_in_lon = (events.lon - west + lon_margin) % 360 <= east - west + 2 * lon_margin
    return near_in_lat & near_in_lon


def is_in_region(events: Events, grid: Grid) -> Array:
    return grid.locate(events.lat, events.lon)[0] >= 0


def _check_enough(counted: Array, kind: str, mc: float, start: np.datetime64) -> None:
    count = np.count_nonzero(counted)
    if count < FEWEST_EVENTS:
        size = f" of M >= {mc:g}" if mc > EDGES[0] else ""  # no event shows the fullest bin
        raise InputError(
            f"the region has {count} {kind}{size} before {time_text(start)}, and the model needs "
            f"{FEWEST_EVENTS}; lower mc, check start and t0, and check that latitude and longitude are not swapped"
        )
