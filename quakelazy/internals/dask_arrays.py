"""Looking into a Dask array: at the sample of its chunks, and at the tasks of its graph."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import dask
import dask.array as da
import dask.base
import dask.core
import dask.threaded
import numpy as np
from dask.array.core import slices_from_chunks
from dask.optimization import cull
from dask.task_spec import DataNode, Task, TaskRef

from quakelazy.results import Array

_BLOCKS_AT_ONCE = 16
_Value = TypeVar("_Value")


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
