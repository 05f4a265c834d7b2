"""Sorting a stream of binned events into blocks, in bounded memory."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quakelazy.cube.block import SparseBlock, merge_equal
from quakelazy.cube.frame import COUNT_DTYPE, TILE, Axes, block_boxes, tile_chunks
from quakelazy.graph import Chunks
from quakelazy.results import Array

BLOCK_ENTRIES = 2_000_000
_TIME_MARKS = 512  # the places at which the time axis may be cut
_ENTRY_BYTES = 16


class _Run(NamedTuple):
    """One batch, sorted."""

    entries: Array | Path  # rows of (key, count), or the file that holds them
    offsets: Array  # by (tile, time mark): the first entry from there on

    def stretch(self, tile: int, first_mark: int, last_mark: int) -> Array:
        """The entries of one tile between two time marks."""
        first = int(self.offsets[tile, first_mark])
        stop = int(self.offsets[tile, last_mark])
        if not isinstance(self.entries, Path):
            return self.entries[first:stop]
        if first == stop:  # most tiles are empty, and need no file opened
            return np.empty((0, 2), np.int64)
        return np.fromfile(self.entries, np.int64, 2 * (stop - first), offset=_ENTRY_BYTES * first).reshape(-1, 2)


class Sorter:
    """An external merge sort. Each batch becomes a run, ordered by tile and then by place in the tile.

    Time leads within a tile, so any block is one stretch of each run. That lets the time axis be cut
    last, where the busiest tile needs it. With a folder the runs wait on disk.
    """

    def __init__(self, axes: Axes, folder: Path | None = None) -> None:
        steps = len(axes.time_edges) - 1
        self._mags = len(axes.mag_edges)
        self._folder = folder
        self._rows, self._cols = tile_chunks(axes.grid.shape)
        self._marks = np.unique(np.linspace(0, steps, _TIME_MARKS + 1).astype(np.int64))
        # Both by tile.
        self._bins_per_step = np.outer(self._rows, self._cols).ravel() * self._mags
        self._first_key = (np.cumsum(self._bins_per_step) - self._bins_per_step) * steps
        self._runs: list[_Run] = []

    def add(self, step: Array, row: Array, col: Array, mag: Array) -> None:
        tile = row // TILE * len(self._cols) + col // TILE
        cell = row % TILE * np.take(self._cols, col // TILE) + col % TILE
        keys = self._first_key[tile] + step * self._bins_per_step[tile] + cell * self._mags + mag
        entries = np.stack(np.unique(keys, return_counts=True), axis=1)
        keys_at_marks = self._first_key[:, None] + self._bins_per_step[:, None] * self._marks
        offsets = np.searchsorted(np.ascontiguousarray(entries[:, 0]), keys_at_marks).astype(np.int32)
        if self._folder is None:
            self._runs.append(_Run(entries, offsets))
        else:
            file = self._folder / f"{len(self._runs)}.run"
            file.write_bytes(entries.data)
            self._runs.append(_Run(file, offsets))

    def _cuts(self) -> list[int]:
        """Which time marks end a block: as few as keep every block under BLOCK_ENTRIES, where steps allow."""
        reached = np.zeros((len(self._first_key), len(self._marks)), np.int64)
        for run in self._runs:
            reached += run.offsets
        cuts = [0]
        for mark in range(2, len(self._marks)):
            is_too_large = (reached[:, mark] - reached[:, cuts[-1]]).max() > BLOCK_ENTRIES
            if is_too_large and (reached[:, mark] != reached[:, mark - 1]).any():
                cuts.append(mark - 1)
        return [*cuts, len(self._marks) - 1]

    @property
    def chunks(self) -> Chunks:
        steps = np.diff(self._marks[self._cuts()])
        return tuple(steps.tolist()), self._rows, self._cols, (self._mags,)

    def blocks(self) -> Iterator[SparseBlock]:
        """The blocks in C order."""
        cuts = self._cuts()
        for number, box in enumerate(block_boxes(self.chunks)):
            period, tile = divmod(number, len(self._first_key))
            stretches = [run.stretch(tile, cuts[period], cuts[period + 1]) for run in self._runs]
            keys, counts = np.concatenate([np.empty((0, 2), np.int64), *stretches]).T
            del stretches
            first_key = self._first_key[tile] + box.origin[0] * math.prod(box.shape[1:])
            keys = keys - first_key
            merged = merge_equal(keys, counts.astype(COUNT_DTYPE))
            del keys, counts
            yield SparseBlock(merged.positions, merged.values, box.shape)
