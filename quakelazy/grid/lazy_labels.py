"""Reading labels that are lazy, without giving any scheduler a task."""

import dask.array as da
import dask.core
import numpy as np
import xarray as xr

from quakelazy.graph import block_indices, block_slices
from quakelazy.results import Array


def with_labels_read(array: xr.DataArray) -> xr.DataArray:
    """.chunk() makes the labels lazy along with the data."""
    lazy = {name: coord.variable for name, coord in array.coords.items() if coord.chunks is not None}
    if not lazy:
        return array
    return array.assign_coords({name: coord.copy(data=_read_now(coord.data)) for name, coord in lazy.items()})


def _read_now(data: da.Array) -> Array:
    graph = dict(data.__dask_graph__())
    if any(hasattr(node, "client") for node in graph.values()):  # persisted on a cluster
        return np.asarray(data)
    values = np.empty(data.shape, data.dtype)
    blocks = dask.core.get(graph, [(data.name, *index) for index in block_indices(data.chunks)])
    for box, block in zip(block_slices(data.chunks), blocks, strict=True):
        values[box] = block
    return values
