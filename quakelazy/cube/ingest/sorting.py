"""An external merge sort of binned events into a store's blocks, in which no two tasks write one Zarr chunk.

Each batch becomes a run, ordered by tile and then by place in the tile. Time leads within a tile, so any block is one
stretch of each run. That lets the time axis be cut last, where the busiest tile needs it.

A block's place in the store depends on the sizes of all before it, which only merging tells. So one round of tasks
merges blocks into temporary files, and a second copies whole chunks from there.
"""

import bisect
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
import zarr

from quakelazy.catalog.read.pieces import filled_spans
from quakelazy.cube.binning import Binned
from quakelazy.cube.block import SparseBlock
from quakelazy.cube.frame import BLOCK_ENTRIES, COUNT_DTYPE, TILE, Axes, Box, block_boxes, tile_chunks
from quakelazy.cube.ingest.scratch import Scratch, SortedRun, Stretch, stretches_of, total_sizes
from quakelazy.cube.ingest.workers import Workers
from quakelazy.cube.positions import Shape
from quakelazy.cube.store.format import CHUNK_ENTRIES
from quakelazy.cube.store.staging import Stage
from quakelazy.cube.store.writing import BlockTable, create_entries, finish_store, stored_entries
from quakelazy.errors import InputError
from quakelazy.graph import Chunks
from quakelazy.results import Array

ENTRY = np.dtype([("key", "<i8"), ("count", "<i4")])
_TIME_MARKS = 512  # the places at which the time axis may be cut
_MERGED_AT_ONCE = 1 << 20  # entries
_CHUNKS_AT_ONCE = 32


class PlannedBlock(NamedTuple):
    number: int  # in C order
    box: Box
    first_key: int


class Merge(NamedTuple):
    """Blocks that follow each other in the runs, and where their entries lie."""

    blocks: list[PlannedBlock]
    stretches: list[Stretch]


class MergePlan(NamedTuple):
    chunks: Chunks
    merges: list[Merge]


class KeyOrder:
    """Numbers a cube's bins tile by tile. A slot of a run is one tile between two time marks."""

    def __init__(self, axes: Axes) -> None:
        steps = len(axes.time_edges) - 1
        self._mags = len(axes.mag_edges)
        self._rows, self._cols = tile_chunks(axes.grid.shape)
        self._marks = np.unique(np.linspace(0, steps, _TIME_MARKS + 1).astype(np.int64))
        # Both by tile.
        self._bins_per_step = np.outer(self._rows, self._cols).ravel() * self._mags
        self._first_key = (np.cumsum(self._bins_per_step) - self._bins_per_step) * steps

    def write_run(self, scratch: Scratch, file: str, events: Binned) -> SortedRun:
        tile_row, row = np.divmod(events.row, TILE)
        tile_col, col = np.divmod(events.col, TILE)
        tile = tile_row * len(self._cols) + tile_col
        cell = row * np.take(self._cols, tile_col) + col
        keys = self._first_key[tile] + events.step * self._bins_per_step[tile] + cell * self._mags + events.mag
        keys, counts = _distinct(keys)
        keys_at_marks = self._first_key[:, None] + self._bins_per_step[:, None] * self._marks
        slot_sizes = np.diff(np.searchsorted(keys, keys_at_marks), axis=1)
        return SortedRun.written(scratch, file, as_entries(keys, counts), slot_sizes)

    def plan(self, runs: Sequence[SortedRun]) -> MergePlan:
        """Cut the time axis, and share the blocks out among tasks."""
        tiles = len(self._first_key)
        slots_per_tile = len(self._marks) - 1
        sizes = total_sizes(runs, tiles * slots_per_tile).reshape(tiles, slots_per_tile)
        cuts = _cuts(sizes)
        steps = np.diff(self._marks[[*cuts, slots_per_tile]])
        chunks = (tuple(steps.tolist()), self._rows, self._cols, (self._mags,))
        boxes = block_boxes(chunks)
        blocks = []
        first_slots = []
        for tile, (period, cut) in itertools.product(range(tiles), enumerate(cuts)):
            number = period * tiles + tile
            first_key = int(self._first_key[tile] + self._marks[cut] * self._bins_per_step[tile])
            blocks.append(PlannedBlock(number, boxes[number], first_key))
            first_slots.append(tile * slots_per_tile + cut)
        spans = filled_spans(np.add.reduceat(sizes, cuts, axis=1).ravel().tolist(), _MERGED_AT_ONCE)
        stretches = stretches_of(runs, [first_slots[span.start] for span in spans])
        merges = [Merge(blocks[span.start : span.stop], found) for span, found in zip(spans, stretches, strict=True)]
        return MergePlan(chunks, merges)


def _cuts(sizes: Array) -> list[int]:
    """Which time marks begin a block: as few as keep every block under BLOCK_ENTRIES, where steps allow."""
    cuts = [0]
    if sizes.sum(axis=1).max() <= BLOCK_ENTRIES:
        return cuts
    held = sizes[:, 0]
    for mark in range(1, sizes.shape[1]):
        added = sizes[:, mark]
        held = held + added
        if held.max() > BLOCK_ENTRIES and added.any():
            cuts.append(mark)
            held = added
    return cuts


def _distinct(keys: Array) -> tuple[Array, Array]:
    """Like `np.unique` with counts, whose sort takes three times as long where NumPy has no vector code for it."""
    keys = pl.Series(np.ascontiguousarray(keys)).sort(multithreaded=False).to_numpy()
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    return keys[starts], np.diff(starts, append=len(keys))


def as_entries(keys: Array, counts: Array) -> Array:
    entries = np.empty(len(keys), ENTRY)
    entries["key"] = keys
    entries["count"] = counts
    return entries


def merged_blocks(scratch: Scratch, merge: Merge) -> list[SparseBlock]:
    """The blocks of one task, in the order of `merge.blocks`."""
    keys, counts = _added_up(scratch.read(merge.stretches, ENTRY))
    blocks = []
    for _, box, first_key in merge.blocks:
        first, stop = np.searchsorted(keys, [first_key, first_key + math.prod(box.shape)])
        blocks.append(SparseBlock(keys[first:stop] - first_key, counts[first:stop], box.shape))
    return blocks


def _added_up(entries: Array) -> tuple[Array, Array]:
    """Each key once, rising, and its count. Keys alone sort much faster, and most counts are 1."""
    keys, counts = _distinct(entries["key"])
    several = entries[entries["count"] > 1]
    np.add.at(counts, np.searchsorted(keys, several["key"]), several["count"].astype(np.int64) - 1)
    if counts.max(initial=0) > np.iinfo(COUNT_DTYPE).max:
        raise InputError(f"one bin has {counts.max():,} events, and a cube holds at most 2**31 - 1; use smaller bins")
    return keys, counts.astype(COUNT_DTYPE)


class _MergedBlock(NamedTuple):
    number: int
    stretch: Stretch
    checksum: int


class _Copy(NamedTuple):
    first: int  # the place in the store
    stretches: list[Stretch]


def store_runs(
    runs: Sequence[SortedRun], axes: Axes, attrs: Mapping[str, object], stage: Stage, workers: Workers
) -> None:
    plan = KeyOrder(axes).plan(runs)
    merge = functools.partial(_merge, cube_shape=axes.shape)
    merged = sorted(itertools.chain.from_iterable(workers.map("merge", merge, plan.merges)))
    workers.remove([run.file for run in runs])

    stretches = [block.stretch for block in merged]
    offsets = list(itertools.accumulate((stretch.stop - stretch.first for stretch in stretches), initial=0))
    group = zarr.create_group(stage.store, zarr_format=3)
    bins, counts = create_entries(group, offsets[-1], attrs)
    copy = functools.partial(_copy, stage=stage, bins=bins, counts=counts)
    workers.map("write", copy, _copies(stretches, offsets))
    stage.synced_folders.update(f"{array.path}/c" for array in (bins, counts))
    workers.remove(sorted({stretch.file for stretch in stretches}))
    finish_store(group, stage, axes, BlockTable(plan.chunks, offsets, [block.checksum for block in merged]))


def _merge(scratch: Scratch, merge: Merge, *, cube_shape: Shape) -> list[_MergedBlock]:
    file = f"blocks-{merge.blocks[0].number}"
    found = []
    entries = []
    first = 0
    for planned, block in zip(merge.blocks, merged_blocks(scratch, merge), strict=True):
        stored = stored_entries(block, planned.box, cube_shape)
        stop = first + len(stored.bins)
        found.append(_MergedBlock(planned.number, Stretch(file, first, stop), stored.checksum))
        entries.append(as_entries(stored.bins, stored.counts))
        first = stop
    scratch.write(file, np.concatenate(entries))
    return found


def _copies(blocks: Sequence[Stretch], offsets: Sequence[int]) -> list[_Copy]:
    """Share the store's entries out in whole chunks. `offsets` has the place of each block, and the end."""
    copies = []
    size = _CHUNKS_AT_ONCE * CHUNK_ENTRIES
    for first in range(0, offsets[-1], size):
        stop = min(first + size, offsets[-1])
        stretches = []
        for block in range(bisect.bisect_right(offsets, first) - 1, bisect.bisect_left(offsets, stop)):
            whole = blocks[block]
            before = max(first - offsets[block], 0)
            beyond = max(offsets[block + 1] - stop, 0)
            if whole.stop > whole.first:
                stretches.append(Stretch(whole.file, whole.first + before, whole.stop - beyond))
        copies.append(_Copy(first, stretches))
    return copies


def _copy(scratch: Scratch, copy: _Copy, *, stage: Stage, bins: zarr.Array, counts: zarr.Array) -> None:
    entries = scratch.read(copy.stretches, ENTRY)
    place = slice(copy.first, copy.first + len(entries))
    bins[place] = np.ascontiguousarray(entries["key"])
    counts[place] = np.ascontiguousarray(entries["count"])
    if not scratch.is_open():  # the caller was interrupted and has tidied up, but Zarr has made the folders again
        stage.discard()
        return
    chunks = range(place.start // CHUNK_ENTRIES, (place.stop - 1) // CHUNK_ENTRIES + 1)
    stage.sync(f"{array.path}/c/{chunk}" for array in (bins, counts) for chunk in chunks)
