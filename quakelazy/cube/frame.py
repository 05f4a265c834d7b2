"""Everything about a cube but its counts: its axes, its blocks and its labels."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import GraphNode
from dask.typing import Key

from quakelazy.cube.block import SparseBlock
from quakelazy.cube.positions import Shape, stand_in
from quakelazy.errors import InputError
from quakelazy.graph import Chunks, block_indices, block_starts, even_chunks
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import check_dims, grid_of, in_order, labels, mag_coord, time_coords, time_edges
from quakelazy.results import Array

DIMS = ("time", "lat", "lon", "mag")
TILE = 180  # cells along a block's side: 200 tiles for the world at 0.1 degrees, and many divisors for coarsening
BLOCK_ENTRIES = 2_000_000  # time is cut where the busiest tile would pass this
COUNT_DTYPE = np.int32
COUNT_ATTRS = {"long_name": "number of earthquakes", "units": "1"}


def tile_chunks(shape: tuple[int, int]) -> Chunks:
    rows, cols = shape
    return even_chunks(rows, TILE), even_chunks(cols, TILE)


def as_cube(cube: object) -> xr.DataArray:
    """A cube with its dimensions and labels in order."""
    remedy = "give a cube from ql.build_cube or ql.open_cube, and keep its four dimensions"
    if isinstance(cube, xr.Dataset) and len(cube.data_vars) == 1:
        cube = next(iter(cube.data_vars.values()))
    counts = in_order(check_dims("the cube", cube, DIMS, remedy))
    if counts.dtype.kind not in "biuf":
        raise InputError(f"the cube holds {counts.dtype}, not counts; {remedy}")
    return counts


@dataclass(frozen=True)
class Axes:
    """The bins of a cube. `time_edges` include the end of the last step; `mag_edges` are lower edges only."""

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

    def one_step(self) -> xr.DataArray:
        """Zeros by (lat, lon, mag) that take no memory, to align others with."""
        coords = self.grid.coords | mag_coord(self.mag_edges)
        return xr.DataArray(stand_in(self.shape[1:]), coords, DIMS[1:])

    def label(self, data: object, attrs: Mapping[str, object]) -> xr.DataArray:
        coords = time_coords(self.time_edges[:-1], self.time_edges[1:]) | self.grid.coords | mag_coord(self.mag_edges)
        return xr.DataArray(data, coords, DIMS, name="counts", attrs={**COUNT_ATTRS, **attrs})


def sparse_array(
    name: str, chunks: Chunks, node: Callable[[Key, int], GraphNode], shared: Sequence[GraphNode] = ()
) -> da.Array:
    """A Dask array of sparse blocks. `node` gives the graph entry for a key and its block's number.

    `shared` are the tasks that those entries refer to.
    """
    keys: list[Key] = [(name, *index) for index in block_indices(chunks)]
    graph = {key: node(key, number) for number, key in enumerate(keys)}
    graph |= {task.key: task for task in shared}
    return da.Array(graph, name, chunks, meta=SparseBlock.filled(np.zeros((), COUNT_DTYPE), (0,) * len(chunks)))


class Box(NamedTuple):
    """The place of a block in its array."""

    origin: Shape
    shape: Shape


def block_boxes(chunks: Chunks) -> list[Box]:
    """The place of each block, in C order."""
    origins = itertools.product(*(block_starts(sizes)[:-1] for sizes in chunks))
    return list(map(Box, origins, itertools.product(*chunks)))
