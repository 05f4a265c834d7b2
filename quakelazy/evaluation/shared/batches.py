"""A series of maps, some windows at a time, so that a long series needs no more memory than a short one."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import dask.array as da
import numpy as np
import xarray as xr

from quakelazy.graph import ArrayData, Graph, Later, block_slices, even_chunks, is_lazy
from quakelazy.internals.recipes import Recipe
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
        return graph, [graph.inline(functools.partial, list, [graph.whole(array) for array in arrays])]
    if not is_lazy(*arrays):
        graph = Graph(f"{name}-batches", sizes, after=arrays)
        return graph, [
            functools.partial(list, [array[windows] for array in arrays]) for windows in batch_windows(sizes)
        ]
    # As fields of one array, the tiles that share a bulky block are made one after the other, and it can be dropped.
    tiles = next(array.chunks for array in arrays if isinstance(array, da.Array))
    lazy = [array if isinstance(array, da.Array) else da.from_array(array, tiles) for array in arrays]
    fields = np.dtype([(f"f{number}", array.dtype) for number, array in enumerate(arrays)])
    indexed = [item for array in lazy for item in (array, "tyx")]
    records = da.blockwise(_records, "tyx", *indexed, fields=fields, meta=np.empty((0, 0, 0), fields))
    records = records.rechunk((tuple(sizes), -1, -1), threshold=_NO_STAGES, method="tasks")
    graph = Graph(f"{name}-batches", after=[records])
    return graph, [graph.inline(functools.partial, _fields, recipe) for recipe in graph.row_recipes(records)]


def _records(*blocks: Array, fields: np.dtype[np.void]) -> Array:
    records = np.empty(blocks[0].shape, fields)
    for name, block in zip(fields.names or (), blocks, strict=True):
        records[name] = np.asarray(block)
    return records


def _fields(recipe: Recipe) -> list[Array]:
    records = recipe()
    return [np.ascontiguousarray(records[name]) for name in records.dtype.names or ()]


def merged(graph: Graph, merge: Callable[[_Part, _Part], _Part], parts: Sequence[Later[_Part]]) -> Later[_Part]:
    """The parts merged in order, so that each can be dropped soon after it is made."""
    return functools.reduce(lambda total, part: graph.add(merge, total, part), parts)


def stacked(rows: Sequence[Mapping[str, object]]) -> dict[str, object]:
    """The results of some windows, as one with a leading axis."""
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
