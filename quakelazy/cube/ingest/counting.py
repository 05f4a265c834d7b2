"""The passes over a catalog: finding when it ran and which rows repeat an event, and binning it into sorted runs."""

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from quakelazy.catalog.checks import event_arrays
from quakelazy.catalog.learning.coverage import Coverage, merged_coverage
from quakelazy.catalog.learning.extent import Extent, note_coarse_epicentres
from quakelazy.catalog.learning.rounding import note_float_noise
from quakelazy.catalog.learning.summary import CatalogSummary
from quakelazy.catalog.read import parts
from quakelazy.catalog.read.pieces import ScanPiece, batches, filled_spans, scan_pieces
from quakelazy.catalog.read.raw import added_up
from quakelazy.catalog.read.repeats import find_repeats, note_repeats
from quakelazy.catalog.read.scan import scan_behind
from quakelazy.catalog.schema import Catalog, utc
from quakelazy.catalog.selection import Selection, earthquakes
from quakelazy.cube.binning import Tally, bin_events
from quakelazy.cube.frame import Axes
from quakelazy.cube.ingest.scratch import Scratch, SortedRun, Stretch, stretches_of, total_sizes
from quakelazy.cube.ingest.sorting import KeyOrder
from quakelazy.cube.ingest.workers import Workers
from quakelazy.notes import Note, give, held_notes, warn
from quakelazy.results import Array

_BATCHES_AT_ONCE = 8  # of a catalog that this process reads
_Value = TypeVar("_Value")
_NumberedPiece = tuple[int, Iterable[pl.DataFrame]]
_KEYS = [("id", "<u8"), ("time", "<M8[us]"), ("lat", "<f4"), ("lon", "<f4"), ("mag", "<f4")]
_ID = np.dtype([*_KEYS, ("file", "<i4"), ("part", "<i4"), ("row", "<u4")])
_SLOT_BITS = 14
_IDS_AT_ONCE = 1 << 20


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


class _SortedIds(NamedTuple):
    runs: list[SortedRun]
    extremes: set[int]  # the least and the greatest hash of each run


class _Found(NamedTuple):
    rows: dict[int, Array]  # by part
    shared: int


def without_repeats(pieces: Sequence[ScanPiece], workers: Workers) -> list[ScanPiece]:
    """The same pieces, told which rows to leave out."""
    sorted_ids = workers.map("sort-ids", _sort_ids, list(enumerate(pieces)))
    runs = [run for piece in sorted_ids for run in piece.runs]
    one_id = len({extreme for piece in sorted_ids for extreme in piece.extremes}) == 1
    spans = filled_spans(total_sizes(runs, 2**_SLOT_BITS).tolist(), _IDS_AT_ONCE)
    groups = stretches_of(runs, [span.start for span in spans])
    found = workers.map("find-repeats", functools.partial(_find, one_id=one_id), groups)
    workers.remove([run.file for run in runs])

    by_part = defaultdict(list)
    for group in found:
        for part, rows in group.rows.items():
            by_part[part].append(rows)
    repeats = {part: np.concatenate(rows) for part, rows in by_part.items()}
    note_repeats(sum(map(len, repeats.values())), sum(group.shared for group in found))
    return [piece.without(repeats) for piece in pieces]


def _sort_ids(scratch: Scratch, numbered: tuple[int, ScanPiece]) -> _SortedIds:
    number, piece = numbered
    found = _SortedIds([], set())
    with held_notes():  # the pass that counts the events makes the same remarks
        for batch in piece.id_batches():
            order = np.argsort(batch["id"].to_numpy())
            records = np.empty(batch.height, _ID)
            for name in batch.columns:
                records[name] = batch[name].to_numpy()[order]
            slots = (records["id"] >> (64 - _SLOT_BITS)).astype(np.int64)
            file = f"ids-{number}-{len(found.runs)}"
            found.runs.append(SortedRun.written(scratch, file, records, np.bincount(slots, minlength=2**_SLOT_BITS)))
            found.extremes.update(records["id"][[0, -1]].tolist())
    return found


def _find(scratch: Scratch, stretches: list[Stretch], *, one_id: bool) -> _Found:
    records = scratch.read(stretches, _ID)
    hashes = np.sort(records["id"])
    twice = hashes[1:][hashes[1:] == hashes[:-1]]
    if not len(twice):
        return _Found({}, shared=0)
    rows = pl.DataFrame({name: np.ascontiguousarray(records[name]) for name in records.dtype.names or ()})
    rows = rows.filter(pl.col("id").is_in(pl.Series(twice).implode())).sort("part", "row")
    repeats = find_repeats(rows.with_columns(part="file"), one_id=one_id)
    dropped = rows.filter(repeats.is_repeat).partition_by("part")
    return _Found({part["part"][0]: part["row"].to_numpy() for part in dropped}, repeats.shared)
