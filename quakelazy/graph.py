"""Dask wiring shared by models and evaluations.

A method is written once, as calls to `Graph.add`. With lazy input the calls become tasks; with
input in memory they run at once.
"""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import dask.array as da
import dask.core
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, GraphNode, List, Task, TaskRef

from quakelazy.results import Array, Field, plain_attrs

Chunks = tuple[tuple[int, ...], ...]
_LONGEST_RECIPE = 24


def is_lazy(*arrays: Any) -> bool:
    return any(isinstance(getattr(array, "data", array), da.Array) for array in arrays)


def chunks_of(array: Any) -> Chunks:
    """An array's chunks; one in memory is a single chunk."""
    return getattr(array, "chunks", None) or tuple((length,) for length in array.shape)


def stitched(tiles: Sequence[Array], across: int) -> Array:
    """One map from its tiles, which are in C order with `across` to a row."""
    return np.block([list(tiles[first : first + across]) for first in range(0, len(tiles), across)])


def block_starts(sizes: Sequence[int]) -> list[int]:
    """Where each chunk of an axis begins, and where the last one ends."""
    return [0, *np.cumsum(sizes).tolist()]


def even_chunks(length: int, size: int) -> tuple[int, ...]:
    return (size,) * (length // size) + ((length % size,) if length % size else ())


class Recipe:
    """Makes a block whenever it is called, so that a method of several passes need not keep it."""

    def __init__(self, key: Any, tasks: Mapping[Any, Any], inputs: Mapping[Any, Any]) -> None:
        self.key, self.tasks, self.inputs = key, tasks, inputs

    def __call__(self) -> Any:
        if not self.tasks:
            return self.inputs[self.key]
        inputs = {key: DataNode(key, value) for key, value in self.inputs.items()}
        return dask.core.get({**self.tasks, **inputs}, [self.key])[0]

    def with_inputs(self, *values: Any) -> "Recipe":
        return Recipe(self.key, self.tasks, dict(zip(self.inputs, values, strict=True)))


class Graph:
    """Collects the tasks of one method.

    `identity` must determine every task that is added: equal identities give equal keys, which is
    how two results computed together share their common work. `after` names the arrays and graphs
    whose tasks these tasks use.
    """

    def __init__(self, name: str, *identity: Any, after: Iterable[Any] = (), lazy: bool = False) -> None:
        sources = [source.data if isinstance(source, xr.DataArray) else source for source in after]
        self._after = [s for s in sources if isinstance(s, da.Array) or (isinstance(s, Graph) and s.lazy)]
        self.lazy: bool = lazy or bool(self._after)
        self._tasks: dict[Any, Any] = {}
        self._outputs = 0
        self._identity = (name, identity, sources)

    @functools.cached_property
    def _token(self) -> str:
        name, identity, sources = self._identity
        return tokenize(name, identity, [s.name if isinstance(s, da.Array | Graph) else s for s in sources])

    @property
    def name(self) -> str:
        return f"{self._identity[0]}-{self._token}"

    def add(self, function: Any, *args: Any) -> Any:
        """Call the function, now or later. Arguments may be earlier results, or lists of them."""
        if not self.lazy:
            return function(*args)
        key = (f"{function.__name__.strip('_')}-{self._token}", len(self._tasks))
        self._tasks[key] = Task(key, function, *(_argument(arg) for arg in args))
        return TaskRef(key)

    def inline(self, function: Any, *args: Any) -> Any:
        """Like `add`, but done inside each task that uses the result, which saves a task."""
        return Task(None, function, *(_argument(arg) for arg in args)) if self.lazy else function(*args)

    def share(self, value: Any) -> Any:
        """Hold a value once, however many tasks use it."""
        if not self.lazy:
            return value
        key = (f"shared-{self._token}", len(self._tasks))
        self._tasks[key] = DataNode(key, value)
        return TaskRef(key)

    def whole(self, array: Any) -> Any:
        """All of an array that is named in `after`, as one NumPy array."""
        if not isinstance(array, da.Array):
            return self.share(np.asarray(array))
        blocks = [TaskRef((array.name, *index)) for index in np.ndindex(array.numblocks)]
        return self.add(_assemble, blocks, array.chunks, array.dtype)

    def recipes(self, array: Any) -> dict[tuple[int, ...], Any]:
        """A Recipe for each block of an array that is named in `after`, by block index."""
        if not isinstance(array, da.Array):
            return {(0,) * array.ndim: self.share(Recipe(None, {}, {None: array}))}
        graph = dict(array.__dask_graph__())
        recipes = {}
        for index in np.ndindex(array.numblocks):
            recipe = _recipe(graph, (array.name, *index))
            inputs = [TaskRef(key) for key in recipe.inputs]
            recipes[index] = self.inline(recipe.with_inputs, *inputs) if inputs else recipe
        return recipes

    def array(self, blocks: Sequence[Any], chunks: Chunks, dtype: Any, field: str | None = None) -> Any:
        """Join results, given in C order, into an array. With `field`, each result is a mapping."""
        shape = tuple(len(sizes) for sizes in chunks)
        if not self.lazy:
            return _assemble([_pick(block, field, dtype) for block in blocks], chunks, dtype)
        self._outputs += 1
        name = f"{field or 'result'}-{tokenize(self._token, self._outputs)}"
        keys = [(name, *index) for index in np.ndindex(shape)]
        layer = {key: Task(key, _pick, block, field, dtype) for key, block in zip(keys, blocks, strict=True)}
        work = self.__dask_graph__()
        graph = HighLevelGraph(
            {**work.layers, name: MaterializedLayer(layer)}, {**work.dependencies, name: {self.name}}
        )
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))

    def tiled(self, whole: Sequence[Any], chunks: Chunks) -> Any:
        """Maps, each one result, as a (map, lat, lon) array in tiles."""
        rows, cols = map(block_starts, chunks)
        boxes = [(slice(*rows[y : y + 2]), slice(*cols[x : x + 2])) for y, x in np.ndindex(*map(len, chunks))]
        blocks = [self.inline(_cut, one, box) for one in whole for box in boxes]
        return self.array(blocks, ((1,) * len(whole), *chunks), np.float64)

    def dataset(
        self, result: Any, fields: Mapping[str, Field], sizes: Mapping[str, int], **parameters: Any
    ) -> xr.Dataset:
        """Describe one result, a mapping from field names to values, as a Dataset."""
        variables = {}
        for name, field in fields.items():
            chunks = tuple((sizes[dim],) for dim in field.dims)
            variables[name] = (field.dims, self.array([result], chunks, field.dtype, name), field.attrs)
        return xr.Dataset(variables, attrs=plain_attrs(parameters))

    def __dask_graph__(self) -> HighLevelGraph:
        layers: dict[str, Any] = {self.name: MaterializedLayer(self._tasks)}
        dependencies: dict[str, Any] = {self.name: set()}
        for source in self._after:
            graph: Any = source.__dask_graph__()
            layers.update(graph.layers)
            dependencies.update(graph.dependencies)
            dependencies[self.name].add(source.name)
        return HighLevelGraph(layers, dependencies)


def _argument(value: Any) -> Any:
    if type(value) is list and any(isinstance(item, TaskRef | GraphNode | list) for item in value):
        return List(*(_argument(item) for item in value))
    return value


def _pick(result: Any, field: str | None, dtype: Any) -> Array:
    return np.asarray(result if field is None else result[field], dtype)


def _cut(whole: Array, box: tuple[slice, slice]) -> Array:
    return np.ascontiguousarray(whole[None, *box])


def _assemble(blocks: Sequence[Any], chunks: Chunks, dtype: Any) -> Array:
    if len(blocks) == 1:
        return np.asarray(blocks[0])
    starts = [block_starts(sizes) for sizes in chunks]
    whole = np.empty([edges[-1] for edges in starts], dtype)
    for block, index in zip(blocks, np.ndindex(*map(len, chunks)), strict=True):
        whole[tuple(slice(edges[i], edges[i + 1]) for edges, i in zip(starts, index, strict=True))] = block
    return whole


def _recipe(graph: Mapping[Any, Any], root: tuple[Any, ...]) -> Recipe:
    """Take over the tasks that make one block, back to inputs that are worth keeping.

    Keys as long as the root's are blocks with all its dimensions: bulky, and cheap to make again.
    Shorter ones are maps and numbers, which stay with the scheduler. So does data already in memory.
    """
    tasks: dict[Any, Any] = {}
    inputs: dict[Any, None] = {}
    pending: list[Any] = [root]
    while pending:
        key = pending.pop()
        task = graph.get(key)
        if isinstance(key, tuple) and len(key) >= len(root) and dask.core.istask(task):
            tasks[key] = task
            needs = task.dependencies if isinstance(task, GraphNode) else dask.core.get_dependencies(graph, key)
            pending += sorted((need for need in needs if need not in tasks), key=str)
        else:
            inputs[key] = None
        if len(tasks) > _LONGEST_RECIPE:
            return Recipe(root, {}, {root: None})
    return Recipe(root, tasks, inputs)
