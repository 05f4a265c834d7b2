"""Everything about a cube but its counts: its axes, its blocks and its labels."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from quakelazy.cube.block import SparseBlock
from quakelazy.errors import InputError
from quakelazy.graph import Chunks, block_starts, even_chunks
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import check_dims, grid_of, in_order, labels, mag_coord, time_coords, time_edges
from quakelazy.results import Array

DIMS = ("time", "lat", "lon", "mag")
TILE = 180  # cells along a block's side: 200 tiles for the world at 0.1 degrees, and many divisors for coarsening
COUNT_DTYPE = np.int32


def tile_chunks(shape: tuple[int, int]) -> Chunks:
    return even_chunks(shape[0], TILE), even_chunks(shape[1], TILE)


def as_cube(cube: Any) -> xr.DataArray:
    remedy = "give a cube from ql.build_cube or ql.open_cube, and keep its four dimensions"
    if isinstance(cube, xr.Dataset) and len(cube.data_vars) == 1:
        cube = next(iter(cube.data_vars.values()))
    cube = in_order(check_dims("the cube", cube, DIMS, remedy))
    if cube.dtype.kind not in "biuf":
        raise InputError(f"the cube holds {cube.dtype}, not counts; {remedy}")
    return cube


@dataclass(frozen=True)
class Axes:
    grid: Grid
    time_edges: Array
    mag_edges: Array

    def __post_init__(self) -> None:
        if math.prod(self.shape) >= 2**60:
            raise InputError(f"a cube of shape {self.shape} has more than the limit of 2**60 bins; use larger steps")

    @classmethod
    def of(cls, cube: xr.DataArray) -> "Axes":
        return cls(grid_of(cube), time_edges(cube), labels(cube, "mag"))

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return (len(self.time_edges) - 1, *self.grid.shape, len(self.mag_edges))

    def label(self, data: Any, attrs: Mapping[str, Any]) -> xr.DataArray:
        coords = time_coords(self.time_edges[:-1], self.time_edges[1:]) | self.grid.coords | mag_coord(self.mag_edges)
        attrs = {"long_name": "number of earthquakes", "units": "1", **attrs}
        return xr.DataArray(data, coords, DIMS, name="counts", attrs=attrs)


def sparse_array(name: str, chunks: Chunks, node: Callable[[Any, int], Any]) -> da.Array:
    """A Dask array of sparse blocks. `node` gives the graph entry for a key and its block's number."""
    keys = [(name, *index) for index in np.ndindex(*map(len, chunks))]
    meta = SparseBlock(np.empty(0, np.int64), np.empty(0, COUNT_DTYPE), (0,) * len(chunks))
    array = da.Array({key: node(key, number) for number, key in enumerate(keys)}, name, chunks, dtype=COUNT_DTYPE)
    array._meta = meta
    return array


def block_boxes(chunks: Chunks) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    """The origin and shape of each block, in C order."""
    starts = [block_starts(sizes) for sizes in chunks]
    return [
        (
            tuple(s[i] for s, i in zip(starts, index, strict=True)),
            tuple(c[i] for c, i in zip(chunks, index, strict=True)),
        )
        for index in np.ndindex(*map(len, chunks))
    ]
