"""The passes over a catalog: finding when it ran, and binning it into sorted runs."""

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Iterator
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
from quakelazy.catalog.read.pieces import FramePiece, Piece, batches, scan_pieces, slice_pieces
from quakelazy.catalog.schema import REQUIRED, Catalog, utc
from quakelazy.cube.binning import Tally, bin_events
from quakelazy.cube.frame import Axes
from quakelazy.cube.ingest.repeats import without_repeats
from quakelazy.cube.ingest.scratch import Scratch, SortedRun
from quakelazy.cube.ingest.sorting import KeyOrder
from quakelazy.cube.ingest.workers import Workers
from quakelazy.notes import Note, held_notes, warn

_BATCHES_AT_ONCE = 8  # of a catalog that this process reads
_Value = TypeVar("_Value")
_NumberedPiece = tuple[int, Piece]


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
        self._rows = events.select(selection.columns(events))
        self._pieces = _cut(self._rows, workers) if isinstance(self._rows, pl.LazyFrame) else None

    def coverage(self) -> Coverage | None:
        """When the catalog has events, at any depth."""
        return merged_coverage(self._each_piece("find-period", _find_coverage), disjoint=True)

    def count(self, axes: Axes) -> Findings:
        count = functools.partial(_count, axes=axes, selection=self._selection)
        findings = Findings(Extent(axes.grid))
        for piece in self._each_piece("bin-and-sort", count):
            findings.absorb(piece)
        for note in [*added_up(map(str, findings.reader_notes)), *(findings.sample_notes or [])]:
            warn(str(note))
        if self._pieces is None and self._workers.remote and len(findings.runs) > _BATCHES_AT_ONCE:
            warn(
                f"this process read and sorted the catalog, {parts.BATCH_ROWS:,} rows at a time, and the workers only "
                "wrote the store; they read it too if it is Parquet or ComCat CSV from ql.scan_catalog, with no steps "
                "but filter, select and with_columns that treat each row on its own"
            )
        return findings

    def _each_piece(self, name: str, function: Callable[[Scratch, _NumberedPiece], _Value]) -> Iterator[_Value]:
        if self._pieces is not None:
            yield from self._workers.map(name, function, list(enumerate(self._pieces)))
            return
        threads = Workers(self._workers.scratch, remote=False)
        pieces = enumerate(map(FramePiece, batches(self._rows, list(self._rows.collect_schema()))))
        while some := list(itertools.islice(pieces, _BATCHES_AT_ONCE)):
            yield from threads.map(name, function, some)


def _cut(rows: pl.LazyFrame, workers: Workers) -> list[Piece] | None:
    if (scan := scan_pieces(rows)) is not None:
        return [*(without_repeats(scan.pieces, workers) if scan.may_repeat else scan.pieces)]
    slices = slice_pieces(rows)
    return None if slices is None else [*slices]


def _find_coverage(scratch: Scratch, numbered: _NumberedPiece) -> Coverage | None:
    _, piece = numbered
    with held_notes():  # the pass that counts the events makes the same remarks
        times = (utc(earthquakes(batch)["time"]).to_numpy() for batch in piece.batches())
        return merged_coverage(map(Coverage.of, times), disjoint=True)


def _count(scratch: Scratch, numbered: _NumberedPiece, *, axes: Axes, selection: Selection) -> Findings:
    number, piece = numbered
    order = KeyOrder(axes)
    findings = Findings(Extent(axes.grid))
    with held_notes() as findings.reader_notes:
        for batch in piece.batches():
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
