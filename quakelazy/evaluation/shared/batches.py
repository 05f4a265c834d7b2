"""A series of maps, some windows at a time, so that a long series needs no more memory than a short one."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import dask.array as da
import numpy as np
import xarray as xr

from quakelazy.graph import ArrayData, Graph, Later, block_slices, even_chunks, is_lazy
from quakelazy.results import Array, Field, plain_attrs

MOST_HELD = 2**23  # cells of all windows that may be in memory at once: a little over one world map at 0.1 degree
CELLS_IN_BATCH = 2**21
_NO_STAGES = 10**9  # as a rechunking's threshold: intermediate chunks could span all windows

_Part = TypeVar("_Part")
Batch = Callable[[], Sequence[Array]]  # gives some windows of each array


def batch_sizes(shape: Sequence[int]) -> tuple[int, ...]:
    """The number of windows in each batch of a (window, lat, lon, ...) array. Its chunks play no part."""
    return even_chunks(shape[0], max(CELLS_IN_BATCH // (shape[1] * shape[2]), 1))


def batch_windows(sizes: Sequence[int]) -> list[slice]:
    return [windows for (windows,) in block_slices((tuple(sizes),))]


def batches(name: str, arrays: Sequence[ArrayData], sizes: Sequence[int]) -> tuple[Graph, list[Later[Batch]]]:
    """A graph, and in it the batches of (window, lat, lon) arrays. Of several, each is made again for every use."""
    if len(sizes) == 1:
        graph = Graph(f"{name}-batches", sizes, after=arrays)
        return graph, [graph.inline(_held, [graph.whole(array) for array in arrays])]
    if not is_lazy(*arrays):
        graph = Graph(f"{name}-batches", sizes, after=arrays)
        return graph, [_held([array[windows] for array in arrays]) for windows in batch_windows(sizes)]
    cut = [_in_batches(array, sizes) for array in arrays]
    graph = Graph(f"{name}-batches", after=cut)
    return graph, list(graph.row_recipes(cut))


def _in_batches(array: ArrayData, sizes: Sequence[int]) -> da.Array:
    chunks = (tuple(sizes), -1, -1)
    if isinstance(array, da.Array):
        return array.rechunk(chunks, threshold=_NO_STAGES, method="tasks")
    return da.from_array(array, chunks)


def _held(arrays: list[Array]) -> Batch:
    return functools.partial(list, arrays)


def merged(graph: Graph, merge: Callable[[_Part, _Part], _Part], parts: Sequence[Later[_Part]]) -> Later[_Part]:
    """The parts merged in order, so that each can be dropped soon after it is made."""
    return functools.reduce(lambda total, part: graph.add(merge, total, part), parts)


def stacked(rows: Sequence[Mapping[str, object]]) -> dict[str, object]:
    """The results of some windows, as one with a leading axis."""
    if len(rows) == 1:  # a world's maps are too large to copy
        return {name: np.asarray(values)[None] for name, values in rows[0].items()}
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def series_dataset(
    graph: Graph,
    parts: Sequence[Later[object]],
    windows_in_each: Sequence[int],
    fields: Mapping[str, Field],
    sizes: Mapping[str, int],
    parameters: Mapping[str, object],
) -> xr.Dataset:
    """A Dataset along `time`, with a chunk for each batch's `stacked` results."""
    variables = {}
    for name, field in fields.items():
        chunks = (tuple(windows_in_each), *((sizes[dim],) for dim in field.dims))
        variables[name] = (("time", *field.dims), graph.array(parts, chunks, field.dtype, name), field.attrs)
    return xr.Dataset(variables, attrs=plain_attrs(parameters))
