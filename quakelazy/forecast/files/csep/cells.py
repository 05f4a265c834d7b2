"""From the cell that each row of a CSEP file names to a grid, or to the tiles of a quadtree."""

import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.grid.bins import LABEL_TOLERANCE
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import continuous_longitudes
from quakelazy.grid.quadtree import is_key, tile_coords
from quakelazy.results import Array

Where = Callable[[int], str]  # names a row's place in the file, as "FILE, line 7"


def first_wrong(where: Where, wrong: Array, rule: str) -> None:
    """Refuse the file if any row is wrong, and name the first."""
    if count := np.count_nonzero(wrong):
        more = f" (and {count - 1:,} more)" if count > 1 else ""
        raise InputError(f"{where(int(wrong.argmax()))}{more}: {rule}")


class FileCells(NamedTuple):
    """The cells of a file, and which of them each row is in."""

    of_row: Array  # flat numbers
    sizes: Mapping[str, int]  # lat and lon, or cell
    coords: Mapping[str, xr.Variable]


def cells_from_edges(
    west: Array, east: Array, south: Array, north: Array, where: Where, swap_latlon: bool
) -> FileCells:
    """Cells of one size, given by their edges in degrees."""
    if swap_latlon:
        west, south = south, west
        east, north = north, east
    first_wrong(where, ~np.isfinite(west + east + south + north), "an edge is not a finite number; mend it")
    east = np.where(east < west - 180, east + 360, east)  # a cell that ends at 180 may call that -180
    lat_step = _common_size(north - south, where)
    lon_step = _common_size(east - west, where)
    return cells_from_corners(west, south, lat_step, lon_step, where)


def _common_size(sizes: Array, where: Where) -> float:
    first_wrong(where, sizes <= 0, "the cell is empty; give the lower edge, then the upper")
    size = float(np.median(sizes[:: len(sizes) // 1000 + 1]))
    differs = np.abs(sizes - size) > 1e-3 * size
    first_wrong(where, differs, f"the cell is not {size:g} degrees like the others; all must be one size")
    # Edges are printed to a few decimals. A size is either a short decimal or a fraction such as 1/3.
    is_decimal = abs(size - round(size, 4)) < 2e-5 * min(size * 10, 1)
    return round(size, 4) if is_decimal else 1 / round(1 / size, 2)


def cells_from_corners(west: Array, south: Array, lat_step: float, lon_step: float, where: Where) -> FileCells:
    """The smallest grid that holds the cells. They are its region."""
    first_wrong(
        where,
        (south < -90 - LABEL_TOLERANCE) | (south + lat_step > 90 + LABEL_TOLERANCE),
        "the latitude is beyond -90..90; if latitude and longitude are swapped, change swap_latlon (--swap-latlon)",
    )
    grid_south, row = _lattice(south, lat_step, where)
    grid_west, col = _lattice(_across_180(west), lon_step, where)
    rows = int(row.max()) + 1
    cols = int(col.max()) + 1
    lat = (grid_south, round(grid_south + rows * lat_step, 9))
    lon = (grid_west, grid_west + cols * lon_step)
    box = Grid(lat, lon, (lat_step, lon_step))
    listed = np.zeros(box.shape, bool)
    listed[row, col] = True
    return FileCells(row * cols + col, {"lat": rows, "lon": cols}, Grid(*box.bounds, box.step, listed).coords)


def _across_180(west: Array) -> Array:
    distinct = np.unique(west)
    continuous = continuous_longitudes(distinct) if len(distinct) > 1 else distinct
    return west if continuous is distinct else continuous[np.searchsorted(distinct, west)]


def _lattice(low_edges: Array, step: float, where: Where) -> tuple[float, Array]:
    """The least edge, and how many steps each is from it."""
    steps = (low_edges - low_edges[0]) / step
    nearest = np.rint(steps)
    is_off = np.abs(steps - nearest) > 1e-3
    first_wrong(where, is_off, f"the cell is off the {step:g} degree grid of the first; cells must line up")
    decimals = 5 if step == round(step, 4) else 9
    return round(float(low_edges.min()), decimals), (nearest - nearest.min()).astype(np.int64)


def cells_from_keys(keys: pl.Series, where: Where) -> FileCells:
    """Quadtree tiles, in the order of their keys."""
    distinct: list[str] = keys.unique().sort().to_list()
    of_row = keys.rank("dense").to_numpy().astype(np.int64) - 1
    is_valid = np.array([is_key(key) for key in distinct])
    first_wrong(where, ~is_valid[of_row], "the tile's key is not made of the digits 0 to 3; mend it")
    # In this order a tile comes just before those inside it.
    for number, (outer, inner) in enumerate(itertools.pairwise(distinct), 1):
        if inner.startswith(outer):
            rule = "tiles must not overlap, so check that the keys have kept their leading zeros"
            first_wrong(where, of_row == number, f"tile {inner} lies inside tile {outer}; {rule}")
    return FileCells(of_row, {"cell": len(distinct)}, tile_coords(distinct))
