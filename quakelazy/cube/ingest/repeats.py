"""Finding the rows that repeat an event in files of any size. Ids are sorted by hash, so copies meet in one task."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from quakelazy.catalog.read.pieces import ScanPiece, filled_spans
from quakelazy.catalog.read.repeats import find_repeats, note_repeats
from quakelazy.cube.ingest.scratch import Scratch, SortedRun, Stretch, stretches_of, total_sizes
from quakelazy.cube.ingest.workers import Workers
from quakelazy.notes import held_notes
from quakelazy.results import Array

_KEYS = [("id", "<u8"), ("time", "<M8[us]"), ("lat", "<f4"), ("lon", "<f4"), ("mag", "<f4")]
_ID = np.dtype([*_KEYS, ("file", "<i4"), ("part", "<i4"), ("row", "<u4")])
_SLOT_BITS = 14
_IDS_AT_ONCE = 1 << 20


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
