"""Sorting a stream of binned events into blocks, in bounded memory."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from quakelazy.cube.block import SparseBlock, merge_equal
from quakelazy.cube.frame import COUNT_DTYPE, TILE, Axes, block_boxes, tile_chunks
from quakelazy.graph import Chunks
from quakelazy.results import Array

BLOCK_ENTRIES = 2_000_000
_TIME_MARKS = 512


class Sorter:
    """An external merge sort. Each batch becomes a run, ordered by tile and then by place in the tile.

    Time leads within a tile, so any block is one stretch of each run. That lets the time axis be cut
    last, where the busiest tile needs it. With a folder the runs wait on disk.
    """

    def __init__(self, axes: Axes, folder: Path | None = None) -> None:
        self._shape, self._folder = axes.shape, folder
        self._rows, self._cols = tile_chunks(axes.grid.shape)
        self._marks = np.unique(np.linspace(0, self._shape[0], _TIME_MARKS + 1).astype(np.int64))
        self._per_step = np.outer(self._rows, self._cols).ravel() * self._shape[3]
        self._tile_starts = (np.cumsum(self._per_step) - self._per_step) * self._shape[0]
        self._runs: list[Array | Path] = []
        self._offsets: list[Array] = []

    def add(self, step: Array, row: Array, col: Array, mag: Array) -> None:
        tile = row // TILE * len(self._cols) + col // TILE
        cell = row % TILE * np.take(self._cols, col // TILE) + col % TILE
        keys = self._tile_starts[tile] + step * self._per_step[tile] + cell * self._shape[3] + mag
        run = np.stack(np.unique(keys, return_counts=True), axis=1)
        bounds = self._tile_starts[:, None] + self._per_step[:, None] * self._marks
        self._offsets.append(np.searchsorted(np.ascontiguousarray(run[:, 0]), bounds).astype(np.int32))
        if self._folder is None:
            self._runs.append(run)
        else:
            self._runs.append(path := self._folder / f"{len(self._runs)}.run")
            path.write_bytes(run.data)

    def _cuts(self) -> list[int]:
        """Which time marks end a block: as few as keep every block under BLOCK_ENTRIES, where steps allow."""
        reached = np.zeros((len(self._per_step), len(self._marks)), np.int64)
        for offsets in self._offsets:
            reached += offsets
        cuts = [0]
        for mark in range(2, len(self._marks)):
            if (reached[:, mark] - reached[:, cuts[-1]]).max() > BLOCK_ENTRIES and (
                reached[:, mark] != reached[:, mark - 1]
            ).any():
                cuts.append(mark - 1)
        return [*cuts, len(self._marks) - 1]

    @property
    def chunks(self) -> Chunks:
        return tuple(np.diff(self._marks[self._cuts()]).tolist()), self._rows, self._cols, (self._shape[3],)

    def blocks(self) -> Iterator[SparseBlock]:
        """The blocks in C order."""
        cuts, tiles = self._cuts(), len(self._per_step)
        for number, (origin, shape) in enumerate(block_boxes(self.chunks)):
            period, tile = divmod(number, tiles)
            spans = (
                (run, offsets[tile, cuts[period]], offsets[tile, cuts[period + 1]])
                for run, offsets in zip(self._runs, self._offsets, strict=True)
            )
            pieces = [_stretch(run, int(low), int(high)) for run, low, high in spans if high > low]
            keys, counts = np.concatenate([np.empty((0, 2), np.int64), *pieces]).T
            del pieces
            keys = keys - (self._tile_starts[tile] + origin[0] * math.prod(shape[1:]))
            yield SparseBlock(*merge_equal(keys, counts.astype(COUNT_DTYPE))[:2], shape)


def _stretch(run: Array | Path, low: int, high: int) -> Array:
    if isinstance(run, Path):
        return np.fromfile(run, np.int64, 2 * (high - low), offset=16 * low).reshape(-1, 2)
    return run[low:high]
