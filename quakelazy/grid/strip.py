"""How code that is written for (lat, lon) cells sees a quadtree: as a strip, one row with a column for each tile.

Whatever only counts, sums or draws cells then serves both kinds of grid. A strip has the tiles' keys and edges along
`lon`, and no `lat` or `lon` labels. It never reaches a user: results go back to (cell, ...) through `unstripped`.
"""

from collections.abc import Mapping
from typing import TypeVar, cast

import numpy as np
import xarray as xr

from quakelazy.grid.quadtree import TileBounds, on_quadtree, with_labels_read
from quakelazy.grid.tiles import Quadtree

_Given = TypeVar("_Given")
_Labelled = TypeVar("_Labelled", xr.DataArray, xr.Dataset)
TILE_COORDS = ("key", *TileBounds._fields)


def is_strip(array: xr.DataArray | xr.Dataset) -> bool:
    return "key" in array.coords and array.coords["key"].dims == ("lon",)


def as_strip(array: _Given) -> _Given:
    """An array on a quadtree as a strip, in the order of its keys. Anything else stays as it is."""
    if not (isinstance(array, xr.DataArray) and on_quadtree(array)):
        return array
    ordered = with_labels_read(array)
    keys = ordered["key"].values
    tree = Quadtree(keys)
    if (keys != tree.keys).any():
        ordered = ordered.isel(cell=np.argsort(keys))
    along_cells = [name for name, coord in ordered.coords.items() if "cell" in coord.dims]
    bare = ordered.drop_vars(along_cells).rename(cell="lon")
    return cast(_Given, bare.expand_dims("lat", bare.get_axis_num("lon")).assign_coords(strip_coords(tree)))


def strip_coords(tree: Quadtree) -> Mapping[str, xr.Variable]:
    return {name: xr.Variable("lon", coord.values, coord.attrs) for name, coord in tree.coords.items()}


def unstripped(result: _Labelled) -> _Labelled:
    """A strip along `cell` again. Anything else stays as it is."""
    if not is_strip(result):
        return result
    return result.squeeze("lat").rename(lon="cell").set_xindex("key")
