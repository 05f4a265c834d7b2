"""Where the cells of two grids overlap, and by how much area. All cells are rectangles in longitude and latitude."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from quakelazy.graph import Chunks, block_slices
from quakelazy.grid.bins import ladder
from quakelazy.grid.cells import Grid
from quakelazy.grid.geometry import AnyGrid
from quakelazy.grid.tiles import Quadtree, nested_pairs
from quakelazy.results import Array

_SLIVER = 2e-9  # degrees; an overlap this thin comes from the rounding of edges that are meant to be the same


class Lattice(NamedTuple):
    """A box of equal cells, by their edges in degrees."""

    lat: Array
    lon: Array

    @property
    def bounds(self) -> tuple[tuple[float, float], tuple[float, float]]:
        return (self.lat[0], self.lat[-1]), (self.lon[0], self.lon[-1])


Piece = Lattice | Quadtree  # the cells of one block


def pieces(grid: AnyGrid, chunks: Chunks) -> list[Piece]:
    """One for each block, in C order."""
    boxes = block_slices(chunks)
    if not isinstance(grid, Grid):
        return [Quadtree(grid.keys[columns]) for _, columns in boxes]
    (south, _), (west, _) = grid.bounds
    lat = ladder(south, grid.step[0], grid.shape[0] + 1)
    lon = ladder(west, grid.step[1], grid.shape[1] + 1)
    return [Lattice(lat[rows.start : rows.stop + 1], lon[cols.start : cols.stop + 1]) for rows, cols in boxes]


def may_overlap(piece: Piece, bounds: Array) -> Array:
    """Whether the piece's box meets each of some others, given by (box, axis, end)."""
    (south, north), (west, east) = piece.bounds
    (souths, norths), (wests, easts) = bounds.transpose(1, 2, 0)
    in_longitude = [np.minimum(east + turn, easts) > np.maximum(west + turn, wests) for turn in (-360, 0, 360)]
    return (np.minimum(north, norths) > np.maximum(south, souths)) & np.any(in_longitude, axis=0)


def areas(piece: Piece) -> Array:
    """Of each cell, in degrees of longitude times the sine of latitude."""
    if isinstance(piece, Lattice):
        return np.outer(np.diff(_height(piece.lat)), np.diff(piece.lon)).ravel()
    west, east, south, north = piece.edges
    return (east - west) * (_height(north) - _height(south))


def shared_areas(one: Piece, other: Piece) -> sparse.csr_array:
    """By (cell of one, cell of the other), in the unit of `areas`."""
    if isinstance(one, Lattice) and isinstance(other, Lattice):
        heights = _shared_heights(one.lat[:-1], one.lat[1:], other.lat)
        return sparse.csr_array(sparse.kron(heights, _shared_widths(one.lon[:-1], one.lon[1:], other.lon), "csr"))
    if isinstance(one, Lattice):
        return shared_areas(other, one).T.tocsr()
    if isinstance(other, Quadtree):
        own, theirs = nested_pairs(one, other)
        smaller = np.minimum(areas(one)[own], areas(other)[theirs])
        return sparse.csr_array((smaller, (own, theirs)), shape=(len(one), len(other)))
    west, east, south, north = one.edges
    heights = _shared_heights(south, north, other.lat).tocoo()
    # Every row of cells that a tile reaches has the same columns.
    by_row = _shared_widths(west, east, other.lon)[heights.row].tocoo()
    columns = len(other.lon) - 1
    cell = heights.col[by_row.row].astype(np.int64) * columns + by_row.col
    shape = (len(one), (len(other.lat) - 1) * columns)
    return sparse.csr_array((heights.data[by_row.row] * by_row.data, (heights.row[by_row.row], cell)), shape=shape)


def _height(lat: Array) -> Array:
    return np.sin(np.radians(lat))


def _shared_heights(south: Array, north: Array, edges: Array) -> sparse.csr_array:
    span, step, low, high = _shared_spans(south, north, edges)
    return sparse.csr_array((_height(high) - _height(low), (span, step)), shape=(len(south), len(edges) - 1))


def _shared_widths(west: Array, east: Array, edges: Array) -> sparse.csr_array:
    turns = [_shared_spans(west + turn, east + turn, edges) for turn in (-360, 0, 360)]
    span, step, low, high = map(np.concatenate, zip(*turns, strict=True))
    return sparse.csr_array((high - low, (span, step)), shape=(len(west), len(edges) - 1))


def _shared_spans(lows: Array, highs: Array, edges: Array) -> tuple[Array, Array, Array, Array]:
    """Each pair of a span and a step between edges that overlap, and the ends of their overlap."""
    firsts = np.maximum(np.searchsorted(edges, lows + _SLIVER, side="right") - 1, 0)
    stops = np.minimum(np.searchsorted(edges, highs - _SLIVER), len(edges) - 1)
    counts = np.maximum(stops - firsts, 0)
    span = np.repeat(np.arange(len(lows)), counts)
    step = np.arange(len(span)) - (np.cumsum(counts) - counts)[span] + firsts[span]
    return span, step, np.maximum(lows[span], edges[step]), np.minimum(highs[span], edges[step + 1])
