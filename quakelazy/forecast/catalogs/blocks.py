"""Holding the events of many simulated catalogs in about four bytes each, and making sparse blocks of them.

An event is a flat position in (catalog, row, column, magnitude) within its tile of cells. Positions are kept sorted,
as the gaps between them, which are small numbers wherever there are many.
"""

import itertools
import math
from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.task_spec import DataNode, Task
from dask.typing import Key

from quakelazy.cube.block import Block, Shape, merge_equal, settle
from quakelazy.cube.frame import COUNT_DTYPE, TILE, block_boxes, sparse_array
from quakelazy.graph import Chunks, even_chunks
from quakelazy.results import Array

_EVENTS_IN_A_BLOCK = 2_000_000  # if they are all in one tile
_TILES_SHARING = 4  # where there are many tiles, the fullest seldom holds more than one part in so many


class _Positions(NamedTuple):
    first: int
    gaps: Array

    @classmethod
    def of(cls, rising: Array) -> "_Positions":
        gaps = np.diff(rising, prepend=rising[0])
        return cls(int(rising[0]), gaps.astype(np.min_scalar_type(gaps.max())))

    def unpacked(self) -> Array:
        return self.first + np.cumsum(self.gaps, dtype=np.int64)


_ByTile = dict[int, list[_Positions]]


def cell_chunks(shape: tuple[int, int]) -> Chunks:
    """Square tiles of cells, or as many cells of a single row."""
    rows, columns = shape
    return even_chunks(rows, TILE), even_chunks(columns, TILE**2 if rows == 1 else TILE)


class BinnedCatalogs:
    """Takes events in any order. How many catalogs there are need not be known until the end."""

    def __init__(self, shape: tuple[int, int], magnitude_bins: int) -> None:
        self._chunks = (*cell_chunks(shape), (magnitude_bins,))
        self._tile_shapes = [box.shape for box in block_boxes(self._chunks)]
        self._by_tile: _ByTile = {}
        self.sizes = np.zeros(0, np.int64)  # of each catalog, up to the last one with an event

    def add(self, catalog: Array, row: Array, column: Array, mag: Array) -> None:
        if not len(catalog):
            return
        sizes = np.bincount(catalog, minlength=len(self.sizes))
        sizes[: len(self.sizes)] += self.sizes
        self.sizes = sizes
        heights, widths, (magnitude_bins,) = self._chunks
        band, row = np.divmod(row, heights[0])
        strip, column = np.divmod(column, widths[0])
        position = ((catalog * np.take(heights, band) + row) * np.take(widths, strip) + column) * magnitude_bins + mag
        # A narrow integer lets the stable sort go by radix.
        tile = (band * len(widths) + strip).astype(np.min_scalar_type(len(self._tile_shapes)))
        by_tile = np.split(position[np.argsort(tile, kind="stable")], np.cumsum(np.bincount(tile))[:-1])
        for number, own in enumerate(by_tile):
            if len(own):
                self._by_tile.setdefault(number, []).append(_Positions.of(np.sort(own)))

    def array(self, catalogs: int) -> da.Array:
        """Counts by (catalog, row, column, magnitude). The events move into the array, so this can be called once."""
        starts = self._chunk_starts(catalogs)
        parts = self._cut_at(starts)
        chunks = (tuple(np.diff(starts).tolist()), *self._chunks)
        token = tokenize(chunks, [(tile, *one) for part in parts for tile, own in part.items() for one in own])
        held = [DataNode((f"simulated-events-{token}", number), part) for number, part in enumerate(parts)]

        def task(key: Key, block: int) -> Task:
            number, tile = divmod(block, len(self._tile_shapes))
            return Task(key, _block, held[number].ref(), tile, (chunks[0][number], *self._tile_shapes[tile]))

        return sparse_array(f"catalogs-{token}", chunks, task, shared=held)

    def _chunk_starts(self, catalogs: int) -> Array:
        """The first catalog of each chunk, and the number of catalogs."""
        events = _EVENTS_IN_A_BLOCK * min(len(self._by_tile) or 1, _TILES_SHARING)
        cuts = np.searchsorted(np.cumsum(self.sizes), np.arange(events, self.sizes.sum(), events))
        return np.unique([0, *cuts, catalogs])

    def _cut_at(self, starts: Array) -> list[_ByTile]:
        """The positions of each chunk of catalogs, counted from its first."""
        parts: list[_ByTile] = [{} for _ in starts[1:]]
        for tile, pending in sorted(self._by_tile.items()):
            edges = starts * math.prod(self._tile_shapes[tile])
            while pending:  # letting go of each, so that the events are never held twice
                positions = pending.pop().unpacked()
                for number, (first, stop) in enumerate(itertools.pairwise(np.searchsorted(positions, edges))):
                    if stop > first:
                        parts[number].setdefault(tile, []).append(_Positions.of(positions[first:stop] - edges[number]))
        return parts


def _block(part: _ByTile, tile: int, shape: Shape) -> Block:
    pieces = [piece.unpacked() for piece in sorted(part.get(tile, []), key=lambda piece: piece.first)]
    positions = np.concatenate([np.empty(0, np.int64), *pieces])
    positions.sort(kind="stable")  # which merges runs that are sorted already
    merged = merge_equal(positions, np.ones(len(positions), COUNT_DTYPE))
    return settle(merged.positions, merged.values, shape)
