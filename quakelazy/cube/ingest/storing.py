"""From sorted runs to a store, without two tasks ever writing one Zarr chunk.

A block's place in the store depends on the sizes of all before it, which only merging tells. So one round of tasks
merges blocks into temporary files, and a second copies whole chunks from there.
"""

import bisect
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import zarr

from quakelazy.cube.frame import Axes
from quakelazy.cube.ingest.scratch import Scratch, SortedRun, Stretch
from quakelazy.cube.ingest.sorting import ENTRY, KeyOrder, Merge, as_entries, merged_blocks
from quakelazy.cube.ingest.workers import Workers
from quakelazy.cube.positions import Shape
from quakelazy.cube.store.format import CHUNK_ENTRIES, entries_checksum
from quakelazy.cube.store.staging import Stage
from quakelazy.cube.store.writing import BlockTable, create_entries, finish_store, stored_entries

_CHUNKS_AT_ONCE = 32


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
        found.append(_MergedBlock(planned.number, Stretch(file, first, stop), entries_checksum(stored)))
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
