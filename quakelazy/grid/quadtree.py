"""The tiles of a quadtree in the Web Mercator projection, named by their keys.

A key has one digit for each level, coarsest first: 0 is the north-west quarter, 1 north-east, 2 south-west
and 3 south-east.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.results import Array

_KEY = re.compile(r"[0-3]{1,30}")  # a tile of level 30 is 4 cm wide


class TileBounds(NamedTuple):
    """In degrees."""

    west: Array
    east: Array
    south: Array
    north: Array


def is_key(text: str) -> bool:
    return _KEY.fullmatch(text) is not None


def tile_bounds(keys: Sequence[str]) -> TileBounds:
    """The edges of tiles.

    >>> [round(edge.item(), 4) for edge in tile_bounds(["02"])]
    [-180.0, -90.0, 0.0, 66.5133]
    """
    across = np.array([2.0 ** len(key) for key in keys])
    # A digit is twice a bit of the row, plus a bit of the column.
    column = np.array([int(key.translate(str.maketrans("0123", "0101")), 2) for key in keys])
    row = np.array([int(key.translate(str.maketrans("0123", "0011")), 2) for key in keys])
    return TileBounds(
        west=360 * column / across - 180,
        east=360 * (column + 1) / across - 180,
        south=_latitude((row + 1) / across),
        north=_latitude(row / across),
    )


def _latitude(share_from_north: Array) -> Array:
    return np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * share_from_north))))


def tile_coords(keys: Sequence[str]) -> dict[str, xr.Variable]:
    """The coordinates along `cell` of a forecast on these tiles."""
    coords = {"key": xr.Variable("cell", np.array(keys, str), {"long_name": "key of the quadtree tile"})}
    for side, edges in tile_bounds(keys)._asdict().items():
        units = "degrees_east" if side in ("west", "east") else "degrees_north"
        coords[side] = xr.Variable("cell", edges, {"long_name": f"{side} edge of the tile", "units": units})
    return coords


def on_quadtree(array: object) -> bool:
    return isinstance(array, xr.DataArray) and "cell" in array.dims and "key" in array.coords
