"""Looking into a Dask array, marking one, and layers that need not list their tasks."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import dask
import dask.array as da
import dask.base
import dask.core
import dask.threaded
import numpy as np
from dask.array.core import slices_from_chunks
from dask.highlevelgraph import Layer
from dask.layers import ArraySliceDep
from dask.optimization import cull
from dask.task_spec import DataNode, Task, TaskRef

from quakelazy.results import Array

_BLOCKS_AT_ONCE = 16
_Value = TypeVar("_Value")
Index = tuple[int | slice, ...]
_MARK = "quakelazy_mark"
_MOST_SLICINGS = 8


def sample_of(data: object) -> object:
    """An array of the type of a Dask array's chunks. Anything else is its own sample."""
    return data._meta if isinstance(data, da.Array) else data


def read_now(data: da.Array) -> Array:
    """The values, without giving any scheduler a task."""
    graph = dict(data.__dask_graph__())
    if any(hasattr(node, "client") for node in graph.values()):  # persisted on a cluster
        return np.asarray(data)
    values = np.empty(data.shape, data.dtype)
    blocks = dask.core.get(graph, [(data.name, *index) for index in np.ndindex(data.numblocks)])
    for box, block in zip(slices_from_chunks(data.chunks), blocks, strict=True):
        values[box] = block
    return values


def each_block(function: Callable[[Any], _Value], data: da.Array) -> Iterator[_Value]:
    """The function of each block, in C order. The graph is prepared once, which costs more than a thin block does."""
    (data,) = dask.optimize(data)
    graph = dict(data.__dask_graph__())
    get = dask.base.get_scheduler(collections=[data])
    blocks = [(data.name, *index) for index in np.ndindex(data.numblocks)]
    if get is dask.threaded.get and all(isinstance(graph[block], DataNode) for block in blocks):
        yield from (function(graph[block].value) for block in blocks)
        return
    name = f"{function.__name__}-{dask.base.tokenize(data.name)}"
    for first in range(0, len(blocks), _BLOCKS_AT_ONCE):
        batch = blocks[first : first + _BLOCKS_AT_ONCE]
        tasks = [Task((name, *block[1:]), function, TaskRef(block)) for block in batch]
        needed, _ = cull(graph, batch)
        yield from get(needed | {task.key: task for task in tasks}, [task.key for task in tasks])


class Marked(NamedTuple):
    mark: object
    slicings: list[Index]  # that have been applied to the marked array, in order


def set_mark(array: da.Array, mark: object) -> None:
    """A subclass of Array would be simpler, but xarray refuses to compute one together with a plain array."""
    setattr(array.dask.layers[array.name], _MARK, (mark, array.chunks))


def find_mark(array: da.Array) -> Marked | None:
    """None unless the array is a marked one, or a slice of one. Assigning to an array makes it neither."""
    graph = array.dask
    names = [array.name]
    while not hasattr(graph.layers[names[-1]], _MARK):
        sources = graph.dependencies[names[-1]]
        if len(sources) != 1 or len(names) > _MOST_SLICINGS:
            return None
        names += sources
    marked = names.pop()
    mark, chunks = getattr(graph.layers[marked], _MARK)
    repeated = da.Array(graph, marked, chunks, dtype=array.dtype)
    slicings = []
    for name in reversed(names):
        index = _guessed_index(graph.layers[name], repeated)
        # A name follows from the operation and its arguments, so an equal one proves the guess.
        if index is None or (repeated := repeated[index]).name != name:
            return None
        slicings.append(index)
    return Marked(mark, slicings)


def _guessed_index(layer: Layer, source: da.Array) -> Index | None:
    """What the layer takes of its source if it is a slicing, as its first and last tasks show."""
    if not layer.is_materialized() or not layer:
        return None
    first, last = (_taken(layer[key], source) for key in (min(layer, key=_place), max(layer, key=_place)))
    if first is None or last is None:
        return None
    return tuple(
        slice(one.start, other.stop) if isinstance(one, range) and isinstance(other, range) else one  # type: ignore[misc]
        for one, other in zip(first, last, strict=True)
    )


def _place(key: object) -> tuple[object, ...]:
    return key[1:] if isinstance(key, tuple) else ()


def _taken(task: object, source: da.Array) -> list[int | range] | None:
    """Along each axis, the positions in the source that one task takes."""
    needs = [_place(key) for key in getattr(task, "dependencies", ())]
    index = task.args[-1] if isinstance(task, Task) else (slice(None),) * source.ndim
    if len(needs) != 1 or not isinstance(index, tuple) or not len(index) == len(needs[0]) == source.ndim:
        return None
    if not all(isinstance(part, int | np.integer | slice) for part in index):
        return None
    starts = [sum(sizes[:block]) for sizes, block in zip(source.chunks, needs[0], strict=True)]
    stops = [start + sizes[block] for start, sizes, block in zip(starts, source.chunks, needs[0], strict=True)]
    return [range(start, stop)[part] for start, stop, part in zip(starts, stops, index, strict=True)]


def cut_into_tiles(maps: da.Array, chunks: tuple[tuple[int, ...], ...]) -> da.Array:
    """(map, lat, lon) in tiles, from an array of one dimension each of whose blocks is a whole map."""
    return da.blockwise(
        _tile, "tyx", maps, "t", ArraySliceDep(chunks), "yx", meta=np.empty((0, 0, 0)), align_arrays=False
    )


def _tile(whole: Array, box: tuple[slice, ...]) -> Array:
    return np.ascontiguousarray(whole[None, *box])


def with_last_axis(maps: da.Array) -> da.Array:
    """`maps[..., None]`, which would list all its tasks at once. Dask's `new_axis` breaks when it is broadcast."""
    axis = ArraySliceDep(((1,),))
    return da.blockwise(_last_axis, "tyxm", maps, "tyx", axis, "m", meta=np.empty((0, 0, 0, 0)), align_arrays=False)


def _last_axis(block: Array, _: object) -> Array:
    return block[..., None]
