"""The passes over a catalog: finding when it ran, and binning it into sorted runs."""

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import polars as pl

from quakelazy.catalog.checks import event_arrays
from quakelazy.catalog.depth import check_depth_limit, split_by_depth
from quakelazy.catalog.event_types import earthquakes
from quakelazy.catalog.learning.coverage import Coverage, merged_coverage
from quakelazy.catalog.learning.extent import Extent, note_coarse_epicentres
from quakelazy.catalog.learning.rounding import note_float_noise
from quakelazy.catalog.learning.summary import CatalogSummary
from quakelazy.catalog.read import parts
from quakelazy.catalog.read.notes import added_up
from quakelazy.catalog.read.pieces import batches, scan_pieces
from quakelazy.catalog.read.scan import scan_behind
from quakelazy.catalog.schema import REQUIRED, Catalog, utc
from quakelazy.cube.binning import Tally, bin_events
from quakelazy.cube.frame import Axes
from quakelazy.cube.ingest.repeats import without_repeats
from quakelazy.cube.ingest.scratch import Scratch, SortedRun
from quakelazy.cube.ingest.sorting import KeyOrder
from quakelazy.cube.ingest.workers import Workers
from quakelazy.notes import Note, give, held_notes, warn

_BATCHES_AT_ONCE = 8  # of a catalog that this process reads
_Value = TypeVar("_Value")
_NumberedPiece = tuple[int, Iterable[pl.DataFrame]]


class Selection(NamedTuple):
    """Which rows are dropped before binning, beside those that are no earthquakes."""

    max_depth: float | None = None

    def checked(self, events: Catalog) -> "Selection":
        return self if self.max_depth is None else self._replace(max_depth=check_depth_limit(events, self.max_depth))

    def columns(self, events: Catalog) -> list[str]:
        """Those that must be read."""
        is_wanted = {"depth": self.max_depth is not None, "type": True}
        return [*REQUIRED, *(name for name in events.collect_schema() if is_wanted.get(name))]

    def apply(self, rows: pl.DataFrame, tally: Tally) -> pl.DataFrame:
        events = earthquakes(rows)
        tally["not_earthquakes"] += rows.height - events.height
        if self.max_depth is not None:
            events, depths = split_by_depth(events, self.max_depth)
            tally.update(depths)
        return events


@dataclass
class Findings:
    """What binning learns of a catalog, or of a piece of it."""

    extent: Extent
    summary: CatalogSummary = field(default_factory=CatalogSummary)
    tally: Tally = field(default_factory=Counter)
    runs: list[SortedRun] = field(default_factory=list)
    reader_notes: list[Note] = field(default_factory=list)
    sample_notes: list[Note] | None = None  # on the first batch that has events

    def absorb(self, later: "Findings") -> None:
        self.extent.absorb(later.extent)
        self.summary = self.summary.merged(later.summary, disjoint=True)
        self.tally.update(later.tally)
        self.runs += later.runs
        self.reader_notes += later.reader_notes
        if self.sample_notes is None:
            self.sample_notes = later.sample_notes


class Passes:
    """A catalog, cut into pieces for the workers if it can be. Any other is read here, and binned by local threads."""

    def __init__(self, events: Catalog, selection: Selection, workers: Workers) -> None:
        self._selection = selection
        self._workers = workers
        self._events = events
        self._columns = selection.columns(events)
        scan = scan_behind(events)
        self._pieces = None if scan is None else scan_pieces(scan, self._columns)
        if scan and scan.may_repeat and self._pieces is not None:
            self._pieces = without_repeats(self._pieces, workers)

    def coverage(self) -> Coverage | None:
        """When the catalog has events, at any depth."""
        return merged_coverage(self._each_piece("find-period", _find_coverage), disjoint=True)

    def count(self, axes: Axes) -> Findings:
        count = functools.partial(_count, axes=axes, selection=self._selection)
        findings = Findings(Extent(axes.grid))
        for piece in self._each_piece("bin-and-sort", count):
            findings.absorb(piece)
        give([*added_up(findings.reader_notes), *(findings.sample_notes or [])])
        if self._pieces is None and self._workers.remote and len(findings.runs) > _BATCHES_AT_ONCE:
            warn(
                "this process read and sorted the catalog, {rows:,} rows at a time, and the workers only wrote the "
                "store; they read it too if it is Parquet or ComCat CSV from ql.scan_catalog, with no query on it",
                rows=parts.BATCH_ROWS,
            )
        return findings

    def _each_piece(self, name: str, function: Callable[[Scratch, _NumberedPiece], _Value]) -> Iterator[_Value]:
        if self._pieces is not None:
            yield from self._workers.map(name, function, list(enumerate(self._pieces)))
            return
        threads = Workers(self._workers.scratch, remote=False)
        pieces = enumerate([batch] for batch in batches(self._events, self._columns))
        while some := list(itertools.islice(pieces, _BATCHES_AT_ONCE)):
            yield from threads.map(name, function, some)


def _find_coverage(scratch: Scratch, numbered: _NumberedPiece) -> Coverage | None:
    _, piece = numbered
    with held_notes():  # the pass that counts the events makes the same remarks
        times = (utc(earthquakes(batch)["time"]).to_numpy() for batch in piece)
        return merged_coverage(map(Coverage.of, times), disjoint=True)


def _count(scratch: Scratch, numbered: _NumberedPiece, *, axes: Axes, selection: Selection) -> Findings:
    number, piece = numbered
    order = KeyOrder(axes)
    findings = Findings(Extent(axes.grid))
    with held_notes() as findings.reader_notes:
        for batch in piece:
            events = event_arrays(selection.apply(batch, findings.tally))
            if findings.sample_notes is None and len(events.time):
                with held_notes() as findings.sample_notes:
                    note_float_noise(events.mag)
                    note_coarse_epicentres(events, axes.grid)
            findings.extent.add(events)
            binned = bin_events(events, axes, findings.tally)
            summary = CatalogSummary.of(events, binned.in_region_and_period)
            findings.summary = findings.summary.merged(summary, disjoint=True)
            findings.runs.append(order.write_run(scratch, f"run-{number}-{len(findings.runs)}", binned))
    return findings
