"""Moving a forecast onto other cells."""

from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from scipy import sparse

from quakelazy.cube.positions import ranges
from quakelazy.errors import InputError
from quakelazy.forecast.catalogs.blocks import cell_chunks
from quakelazy.forecast.convention import as_forecast, as_map
from quakelazy.graph import ArrayData, Chunks, Graph, block_slices, chunks_of, is_lazy
from quakelazy.grid.bins import ladder
from quakelazy.grid.cells import Grid
from quakelazy.grid.geometry import AnyGrid, any_grid_of, cell_areas, coords_of, counted_cells, shape_of
from quakelazy.grid.labels import in_order
from quakelazy.grid.quadtree import with_labels_read
from quakelazy.grid.strip import as_strip, unstripped
from quakelazy.grid.tiles import Quadtree, nested_pairs
from quakelazy.internals.recipes import Recipe
from quakelazy.notes import warn
from quakelazy.results import Array

OUTSIDE_NEW_CELLS = "{part} outside the new cells, and {loss}"  # one kind, for a forecast in memory and a lazy one
_WHOLE = 1 - 1e-6  # of a cell's area, or of the total
_SLIVER = 2e-9  # degrees; an overlap this thin comes from the rounding of edges that are meant to be the same


class Lattice(NamedTuple):
    """A box of equal cells, by their edges in degrees."""

    lat: Array
    lon: Array

    @property
    def bounds(self) -> tuple[tuple[float, float], tuple[float, float]]:
        return (self.lat[0], self.lat[-1]), (self.lon[0], self.lon[-1])


Piece = Lattice | Quadtree  # the cells of one block


class _Received(NamedTuple):
    """What some old cells give to a block of new ones, by (new cell, magnitude bin)."""

    cells: Array
    rates: Array
    area: Array  # that was unmasked


def regrid(forecast: xr.DataArray, onto: AnyGrid | xr.DataArray) -> xr.DataArray:
    """Share each cell's expected counts out among other cells, by area, which keeps the total.

    What lies outside the new cells cannot be kept, and is never scaled into them. A new cell that the forecast covers
    only in part gets that part's counts. A warning tells of either.

    Parameters
    ----------
    forecast : xarray.DataArray
        A forecast on a grid or a quadtree, for one window or a series; or a map of counts. Of a catalog-based
        forecast, the mean is taken.
    onto : Grid, Quadtree or xarray.DataArray
        The new cells, or a forecast or a map that has them.

    Returns
    -------
    xarray.DataArray
        The forecast on the new cells, with its own magnitude bins and periods. It is NaN outside their region and
        where no unmasked cell reaches. For a forecast in memory, `attrs["outside"]` is the expected number that lay
        outside; a lazy one stays lazy.

    Examples
    --------
    >>> tiles = xr.DataArray([8.0], ql.Quadtree(["1"]).coords, "cell")
    >>> ql.regrid(tiles, ql.Quadtree(["10", "11", "12", "13"])).values.round(2).tolist()
    [0.32, 0.32, 3.68, 3.68]
    """
    has_magnitudes = "mag" in getattr(forecast, "dims", ())
    source = as_forecast("the forecast", forecast) if has_magnitudes else as_map("the map", forecast)
    old = any_grid_of(source)
    new = _new_cells(onto)
    data = source.data if has_magnitudes else source.data[..., None]
    windows = list(data) if "time" in source.dims else [data]
    moved = [_moved(window, old, new) for window in windows]
    rates = np.stack([one.rates for one in moved]) if "time" in source.dims else moved[0].rates
    kept = {name: coord.variable for name, coord in source.coords.items() if not {"lat", "lon"} & set(coord.dims)}
    attrs = {name: value for name, value in source.attrs.items() if name != "outside"}
    values = rates if has_magnitudes else rates[..., 0]
    result = xr.DataArray(values, {**kept, **coords_of(new)}, source.dims, source.name, attrs)
    if is_lazy(source):
        _note_unequal_regions(old, new)
    else:
        partly_covered = max(int(one.partly_covered) for one in moved)
        total = float(np.nansum(data, where=counted_cells(old)[:, :, None]))
        result.attrs["outside"] = _note_losses(total, float(np.nansum(rates)), partly_covered)
    return unstripped(result)


def _new_cells(onto: object) -> AnyGrid:
    if isinstance(onto, Grid | Quadtree):
        return onto
    cells = as_strip(onto)
    if not isinstance(cells, xr.DataArray) or not {"lat", "lon"} <= set(cells.dims):
        raise InputError(
            f"onto is a {type(onto).__name__} that has no cells; give a ql.Grid, a ql.Quadtree or another forecast"
        )
    return any_grid_of(in_order(with_labels_read(cells)))


class _Moved(NamedTuple):
    rates: ArrayData
    partly_covered: ArrayData  # a number of cells


def _moved(rates: ArrayData, old: AnyGrid, new: AnyGrid) -> _Moved:
    """One window, a pair of an old and a new block at a time."""
    if isinstance(rates, da.Array):
        rates = rates.rechunk({2: -1})
    graph = Graph("regrid", old, new, after=[rates])
    old_chunks = chunks_of(rates)[:2] if graph.lazy else cell_chunks(shape_of(old))
    old_boxes = block_slices(old_chunks)
    if graph.lazy:
        recipes = list(graph.recipes(rates).values())
    else:
        recipes = [Recipe("block", {}, {"block": rates[box]}) for box in old_boxes]
    old_pieces = pieces(old, old_chunks)
    old_bounds = np.array([piece.bounds for piece in old_pieces])
    old_region = counted_cells(old)
    new_region = counted_cells(new)
    new_chunks = cell_chunks(shape_of(new))
    bins = rates.shape[2]
    blocks = []
    for piece, box in zip(pieces(new, new_chunks), block_slices(new_chunks), strict=True):
        parts = [
            graph.add(_received, recipes[n], old_region[old_boxes[n]], old_pieces[n], piece)
            for n in np.flatnonzero(may_overlap(piece, old_bounds))
        ]
        blocks.append(graph.add(_added, parts, piece, new_region[box], bins))
    partly_covered = graph.array(blocks, ((1,) * len(blocks),), np.int64, "partly_covered")
    return _Moved(graph.array(blocks, (*new_chunks, (bins,)), np.float64, "rates"), partly_covered.sum())


def _received(recipe: Recipe, region: Array, old: Piece, new: Piece) -> _Received:
    rates = np.asarray(recipe(), np.float64).reshape(region.size, -1)
    unmasked = ~np.isnan(rates) & region.reshape(-1, 1)
    shared = shared_areas(new, old)
    reached = np.flatnonzero(np.diff(shared.indptr))
    shared = shared[reached]
    density = np.where(unmasked, rates, 0) / areas(old)[:, None]
    return _Received(reached, shared @ density, shared @ unmasked.astype(np.float64))


def _added(parts: list[_Received], new: Piece, region: Array, bins: int) -> dict[str, Array]:
    rates = np.zeros((region.size, bins))
    area = np.zeros((region.size, bins))
    for part in parts:
        rates[part.cells] += part.rates
        area[part.cells] += part.area
    area[~region.ravel()] = 0
    rates[area == 0] = np.nan
    partly = ((area > 0) & (area < _WHOLE * areas(new)[:, None])).any(axis=1)
    return {"rates": rates.reshape(*region.shape, bins), "partly_covered": np.array([partly.sum()])}


def _note_losses(total: float, kept: float, partly_covered: int) -> float:
    """Warn, and return the expected number that is outside the new cells."""
    outside = 0.0 if np.isclose(kept, total, rtol=1e-9, atol=0) else total - kept
    if outside:
        part = f"{outside:.4g} of the forecast's {total:.4g} expected earthquakes are"
        warn(OUTSIDE_NEW_CELLS, part=part, loss="left out")
    _note_partly_covered(partly_covered)
    return outside


def _note_partly_covered(cells: int) -> None:
    if cells:
        warn(
            "the forecast covers only part of {cells:,} of the new cells, so earthquakes in the rest of them will "
            "count against it; mask those cells, or choose cells within its region",
            cells=cells,
        )


def _moved_area(old: AnyGrid, new: AnyGrid) -> _Moved:
    return _moved(np.broadcast_to(cell_areas(old), shape_of(old))[:, :, None], old, new)


def lie_within(cells: AnyGrid, region: AnyGrid) -> Array:
    """By row and column, whether each cell is wholly in the other grid's region."""
    return _moved_area(region, cells).rates[:, :, 0] >= _WHOLE * cell_areas(cells)


def _note_unequal_regions(old: AnyGrid, new: AnyGrid) -> None:
    """The rates of a lazy forecast are not known, but the area of its region can be moved in their place."""
    moved = _moved_area(old, new)
    if (share := np.nansum(moved.rates) / np.sum(cell_areas(old) * counted_cells(old))) < _WHOLE:
        warn(OUTSIDE_NEW_CELLS, part=f"{1 - share:.3%} of the forecast's area is", loss="its earthquakes are left out")
    _note_partly_covered(int(moved.partly_covered))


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
    step = ranges(firsts, counts)
    return span, step, np.maximum(lows[span], edges[step]), np.minimum(highs[span], edges[step + 1])
