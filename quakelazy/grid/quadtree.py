"""The tiles of a quadtree in the Web Mercator projection, named by their keys.

A key has one digit for each level, coarsest first: 0 is the north-west quarter, 1 north-east, 2 south-west
and 3 south-east.
"""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from quakelazy.internals.dask_arrays import read_now
from quakelazy.results import Array

FINEST = 30  # level; such a tile is 4 cm wide
_KEY = re.compile(f"[0-3]{{1,{FINEST}}}")


class TileBounds(NamedTuple):
    """In degrees."""

    west: Array
    east: Array
    south: Array
    north: Array


def is_key(text: str) -> bool:
    return _KEY.fullmatch(text) is not None


def tile_bounds(keys: ArrayLike) -> TileBounds:
    """The edges of tiles.

    >>> [round(edge.item(), 4) for edge in tile_bounds(["02"])]
    [-180.0, -90.0, 0.0, 66.5133]
    """
    digits = key_digits(keys)
    size = 0.5 ** np.char.str_len(np.asarray(keys, str))
    # A digit is twice a bit of the row, plus a bit of the column.
    place_values = 0.5 ** np.arange(1, FINEST + 1)
    from_west = (digits % 2) @ place_values
    from_north = (digits // 2) @ place_values
    return TileBounds(
        west=360 * from_west - 180,
        east=360 * (from_west + size) - 180,
        south=_latitude(from_north + size),
        north=_latitude(from_north),
    )


def key_digits(keys: ArrayLike) -> Array:
    """By (tile, level), with zeros after a key's end."""
    # The last two bits of the characters 0 to 3 are their values.
    return np.array(keys, f"S{FINEST}").view(np.uint8).reshape(-1, FINEST) & 3


def _latitude(share_from_north: Array) -> Array:
    return np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * share_from_north))))


def tile_coords(keys: ArrayLike) -> dict[str, xr.Variable]:
    """The coordinates along `cell` of a forecast on these tiles."""
    coords = {"key": xr.Variable("cell", np.array(keys, str), {"long_name": "key of the quadtree tile"})}
    for side, edges in tile_bounds(keys)._asdict().items():
        units = "degrees_east" if side in ("west", "east") else "degrees_north"
        coords[side] = xr.Variable("cell", edges, {"long_name": f"{side} edge of the tile", "units": units})
    return coords


def on_quadtree(array: object) -> bool:
    return isinstance(array, xr.DataArray) and "cell" in array.dims and "key" in array.coords


def with_labels_read(array: xr.DataArray) -> xr.DataArray:
    """.chunk() makes the labels lazy along with the data."""
    lazy = {name: coord.variable for name, coord in array.coords.items() if coord.chunks is not None}
    if not lazy:
        return array
    return array.assign_coords({name: coord.copy(data=read_now(coord.data)) for name, coord in lazy.items()})
