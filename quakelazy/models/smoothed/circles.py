"""Counts by magnitude in each cell of a cube, and in a circle around each cell.

Tiles are read once, into the counts of their occupied cells and bins. Those are few enough to be held together,
so a circle may reach across any number of tiles.
"""

from typing import NamedTuple

import numpy as np

from quakelazy.cube.block import merge_equal
from quakelazy.cube.entries import LearningPeriod, Tile
from quakelazy.graph import Box, Graph, Later
from quakelazy.grid.cells import Grid
from quakelazy.grid.sphere import RADIUS_KM
from quakelazy.internals.jit import kernel
from quakelazy.results import Array

_SLACK = 1e-9  # in cells: a centre that lies on a circle is inside it, whatever the rounding


class CellCounts(NamedTuple):
    """The non-zero counts by cell and magnitude bin, in the order of the grid's rows."""

    row: Array
    column: Array
    mag_bin: Array
    events: Array
    bins: int

    def in_rows(self, rows: slice) -> slice:
        """Where the counts of some of the grid's rows stand."""
        first, stop = np.searchsorted(self.row, np.array([rows.start, rows.stop], self.row.dtype))
        return slice(first, stop)

    def in_box(self, box: Box) -> Array:
        """The counts of a box's cells, by (row, column, bin)."""
        rows, columns = box
        band = self.in_rows(rows)
        inside = band.start + np.flatnonzero((self.column[band] >= columns.start) & (self.column[band] < columns.stop))
        counts = np.zeros((rows.stop - rows.start, columns.stop - columns.start, self.bins))
        place = (self.row[inside] - rows.start, self.column[inside] - columns.start, self.mag_bin[inside])
        counts[place] = self.events[inside]
        return counts

    def in_region(self) -> Array:
        """The counts of all cells together, by bin."""
        return np.bincount(self.mag_bin, self.events, self.bins)


def cell_counts(window: LearningPeriod, bins_joined: int) -> tuple[Graph, Later[CellCounts]]:
    """A graph, and in it the window's counts over all its steps, with every `bins_joined` bins made one."""
    source, tiles = window.tiles()
    columns = window.cube.sizes["lon"]
    bins = len(window.mag_edges[::bins_joined])
    graph = Graph("cell-counts", bins_joined, after=[source])
    parts = [graph.add(_count_tile, tile, columns, bins_joined, bins) for tile in tiles.values()]
    return graph, graph.add(_gathered, parts, columns, bins)


def _count_tile(tile: Tile, columns: int, bins_joined: int, bins: int) -> tuple[Array, Array]:
    """The occupied places, numbered by cell and then bin, and their counts."""
    places = np.empty(0, np.int64)
    counts = np.empty(0)
    for entries in tile.each(by_mag=True, columns=columns):
        new_places = entries.cell.astype(np.int64) * bins + entries.mag // bins_joined
        places, counts, *_ = merge_equal(np.append(places, new_places), np.append(counts, entries.count))
    return places, counts


def _gathered(parts: list[tuple[Array, Array]], columns: int, bins: int) -> CellCounts:
    places, counts = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(places, kind="stable")
    cell, mag_bin = np.divmod(places[order], bins)
    row, column = np.divmod(cell, columns)
    return CellCounts(row.astype(np.int32), column.astype(np.int32), mag_bin.astype(np.int16), counts[order], bins)


def counts_in_circles(counts: CellCounts, grid: Grid, box: Box, radius: float) -> Array:
    """By (row, column, bin) of a box, the counts of all cells whose centres are within `radius` km of that cell's."""
    rows, columns = box
    row_reach = int(np.degrees(radius / RADIUS_KM) / grid.step[0] + _SLACK)
    near_rows = slice(max(rows.start - row_reach, 0), min(rows.stop + row_reach, grid.shape[0]))
    near = counts.in_rows(near_rows)
    sums = np.zeros((rows.stop - rows.start, columns.stop - columns.start + 1, counts.bins))
    _add_circles(
        counts.row[near] - near_rows.start,
        counts.column[near] - columns.start,
        counts.mag_bin[near],
        counts.events[near],
        _column_reach(grid.lat[near_rows], grid.lat[rows], radius) / grid.step[1],
        near_rows.start - rows.start,
        row_reach,
        360 / grid.step[1],
        sums,
    )
    return sums[:, :-1]


def _column_reach(from_lat: Array, to_lat: Array, radius: float) -> Array:
    """For each pair of latitudes, how many degrees of longitude apart two points within `radius` km can be."""
    from_phi = np.radians(from_lat)[:, None]
    to_phi = np.radians(to_lat)
    left_for_longitude = np.sin(radius / RADIUS_KM / 2) ** 2 - np.sin((to_phi - from_phi) / 2) ** 2
    haversine = np.clip(left_for_longitude / (np.cos(from_phi) * np.cos(to_phi)), 0, 1)
    return np.degrees(2 * np.arcsin(np.sqrt(haversine)))


@kernel()
def _add_circles(
    row: Array,
    column: Array,
    mag_bin: Array,
    events: Array,
    column_reach: Array,
    row_shift: int,
    row_reach: int,
    full_turn: float,
    sums: Array,
) -> None:
    """Add each count to the cells within its reach. `row + row_shift` and `column` count from the box's corner.

    In each row those cells are one run. Only its two ends are marked, and a running sum fills it in.
    """
    height = sums.shape[0]
    width = sums.shape[1] - 1
    for n in range(len(row)):
        own_row = row[n] + row_shift
        for y in range(max(own_row - row_reach, 0), min(own_row + row_reach + 1, height)):
            reach = column_reach[row[n], y] + _SLACK
            if 2 * reach >= full_turn:  # around a pole
                sums[y, 0, mag_bin[n]] += events[n]
                continue
            for centre in (column[n] - full_turn, float(column[n]), column[n] + full_turn):
                first = max(int(np.ceil(centre - reach)), 0)
                stop = min(int(np.floor(centre + reach)) + 1, width)
                if first < stop:
                    sums[y, first, mag_bin[n]] += events[n]
                    sums[y, stop, mag_bin[n]] -= events[n]
    for y in range(height):
        for x in range(1, width):
            for k in range(sums.shape[2]):
                sums[y, x, k] += sums[y, x - 1, k]
