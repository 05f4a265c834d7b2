"""What either kind of grid is asked, with a quadtree answering as a strip."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import grid_of
from quakelazy.grid.strip import is_strip, strip_coords
from quakelazy.grid.tiles import Quadtree
from quakelazy.results import Array

AnyGrid = Grid | Quadtree


def check_any_grid(grid: object) -> AnyGrid:
    if not isinstance(grid, Grid | Quadtree):
        raise InputError(
            f"grid is a {type(grid).__name__}; give a ql.Grid, such as ql.Grid.named('relm'), or a ql.Quadtree"
        )
    return grid


def any_grid_of(array: xr.DataArray) -> AnyGrid:
    return Quadtree(array["key"].values) if is_strip(array) else grid_of(array)


def shape_of(grid: AnyGrid) -> tuple[int, int]:
    return (1, len(grid)) if isinstance(grid, Quadtree) else grid.shape


def coords_of(grid: AnyGrid) -> Mapping[str, xr.Variable]:
    return strip_coords(grid) if isinstance(grid, Quadtree) else grid.coords


def counted_cells(grid: AnyGrid) -> Array:
    """By row and column, true for the cells of the region."""
    return np.ones(shape_of(grid), bool) if isinstance(grid, Quadtree) else grid.region


def cell_areas(grid: AnyGrid) -> Array:
    """In km², in a shape that broadcasts to rows and columns."""
    return grid.area[None, :] if isinstance(grid, Quadtree) else grid.area[:, :1]


def rows_and_columns(grid: AnyGrid, lat: Array, lon: Array) -> tuple[Array, Array]:
    """Both are -1 for a point outside the region."""
    if isinstance(grid, Grid):
        return grid.locate(lat, lon)
    tile = grid.locate(lat, lon)
    return np.minimum(tile, 0), tile
