"""Dask wiring shared by models and evaluations.

A method is written once, as calls to `Graph.add`. With lazy input the calls become tasks; with
input in memory they run at once.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import DataNode, GraphNode, List, Task, TaskRef
from dask.typing import Key
from numpy.typing import DTypeLike

from quakelazy.internals.dask_arrays import cut_into_tiles
from quakelazy.internals.recipes import MOST_REPEATS, Recipe, block_recipe, count_users, lazy_array, taken_over
from quakelazy.results import Array, Field, plain_attrs

_Value = TypeVar("_Value")
# What `Graph.add` returns: a value or, in a lazy graph, the task that will make it. It can only be passed on.
Later: TypeAlias = _Value | TaskRef | GraphNode
# What a DataArray holds: values in memory, or a Dask array.
ArrayData: TypeAlias = Array | da.Array
Chunks: TypeAlias = tuple[tuple[int, ...], ...]
BlockIndex: TypeAlias = tuple[int, ...]
Box: TypeAlias = tuple[slice, ...]  # the part of an array that a block holds


def is_lazy(*arrays: object) -> bool:
    """Whether any of these is a Dask array, bare or inside an xarray object."""
    return any(isinstance(getattr(array, "data", array), da.Array) for array in arrays)


def chunks_of(array: ArrayData | xr.DataArray) -> Chunks:
    """An array's chunks; one in memory is a single chunk."""
    return getattr(array, "chunks", None) or tuple((length,) for length in array.shape)


def stitched(tiles: Sequence[Array], across: int) -> Array:
    """One map from its tiles, which are in C order with `across` to a row."""
    return np.block([list(tiles[first : first + across]) for first in range(0, len(tiles), across)])


def block_starts(sizes: Sequence[int]) -> list[int]:
    """Where each chunk of an axis begins, and where the last one ends."""
    return [0, *np.cumsum(sizes).tolist()]


def block_indices(chunks: Chunks) -> list[BlockIndex]:
    """The index of each block, in C order."""
    return list(itertools.product(*(range(len(sizes)) for sizes in chunks)))


def block_slices(chunks: Chunks) -> list[Box]:
    """The part of the whole array that each block holds, in C order."""
    by_axis = [[slice(start, stop) for start, stop in itertools.pairwise(block_starts(sizes))] for sizes in chunks]
    return list(itertools.product(*by_axis))


def even_chunks(length: int, size: int) -> tuple[int, ...]:
    """Chunks of one size, and a shorter one for what is left."""
    whole, rest = divmod(length, size)
    chunks = (size,) * whole
    return (*chunks, rest) if rest else chunks


class Graph:
    """Collects the tasks of one method.

    `identity` must determine every task that is added: equal identities give equal keys, which is
    how two results computed together share their common work. `after` names the arrays and graphs
    whose tasks these tasks use.
    """

    def __init__(self, name: str, *identity: object, after: Iterable[object] = (), lazy: bool = False) -> None:
        self._method = name
        self._identity = identity
        self._sources = [source.data if isinstance(source, xr.DataArray) else source for source in after]
        self._lazy_sources: list[da.Array | Graph] = [
            source
            for source in self._sources
            if isinstance(source, da.Array) or (isinstance(source, Graph) and source.lazy)
        ]
        self.lazy: bool = lazy or bool(self._lazy_sources)
        self._tasks: dict[Key, GraphNode] = {}
        self._outputs = 0
        self._input_names: set[Key] = set()  # of the arrays whose blocks recipes start from

    @functools.cached_property
    def _token(self) -> str:
        sources = [source.name if isinstance(source, da.Array | Graph) else source for source in self._sources]
        return tokenize(self._method, self._identity, sources)

    @property
    def name(self) -> str:
        return f"{self._method}-{self._token}"

    def add(self, function: Callable[..., _Value], *args: object) -> Later[_Value]:
        """Call the function, now or later. Arguments may be earlier results, or lists of them."""
        if not self.lazy:
            return function(*args)
        key = (f"{function.__name__.strip('_')}-{self._token}", len(self._tasks))
        self._tasks[key] = Task(key, function, *(_argument(arg) for arg in args))
        return TaskRef(key)

    def inline(self, function: Callable[..., _Value], *args: object) -> Later[_Value]:
        """Like `add`, but done inside each task that uses the result, which saves a task."""
        if not self.lazy:
            return function(*args)
        return Task(None, function, *(_argument(arg) for arg in args))

    def share(self, value: _Value) -> Later[_Value]:
        """Hold a value once, however many tasks use it."""
        if not self.lazy:
            return value
        key = (f"shared-{self._token}", len(self._tasks))
        self._tasks[key] = DataNode(key, value)
        return TaskRef(key)

    def whole(self, array: ArrayData) -> Later[Array]:
        """All of an array that is named in `after`, as one NumPy array."""
        if not isinstance(array, da.Array):
            return self.share(np.asarray(array))
        blocks = [TaskRef((array.name, *index)) for index in block_indices(array.chunks)]
        return self.add(_assemble, blocks, array.chunks, array.dtype)

    def recipes(self, array: ArrayData) -> dict[BlockIndex, Later[Recipe]]:
        """A Recipe for each block of an array that is named in `after`, by block index."""
        if not isinstance(array, da.Array):
            return {(0,) * array.ndim: self.share(Recipe("block", {}, {"block": array}))}
        graph = dict(array.__dask_graph__())
        recipes: dict[BlockIndex, Later[Recipe]] = {}
        for index in block_indices(array.chunks):
            root = (array.name, *index)
            recipes[index] = self._supplied(block_recipe(graph, root, len(root)))
        return recipes

    def row_recipes(self, array: da.Array) -> list[Later[Recipe]]:
        """A Recipe for each block of an array that is named in `after`, and is cut along its first axis only.

        Unlike `recipes`, these leave the scheduler only what many blocks share, so nothing is kept for each.
        """
        graph = dict(array.__dask_graph__())
        roots = [(array.name, *index) for index in block_indices(array.chunks)]
        users = count_users(graph, roots)
        most_users = min(MOST_REPEATS, len(roots) - 1)
        recipes = []
        for root in roots:
            tasks, inputs = taken_over(graph, [root], lambda key: users[key] <= most_users)
            recipes.append(self._supplied(Recipe(root, tasks, inputs)))
        return recipes

    def copy_of(self, array: da.Array) -> Later[da.Array]:
        """An array that is named in `after`, still lazy, for a task to compute with `dask.local.get_sync`."""
        roots = [(array.name, *index) for index in block_indices(array.chunks)]
        tasks, inputs = taken_over(dict(array.__dask_graph__()), roots, lambda key: True)
        recipe = self._supplied(Recipe(array.name, tasks, inputs))
        return self.inline(lazy_array, recipe, array.chunks, array.dtype)

    def _supplied(self, recipe: Recipe) -> Later[Recipe]:
        self._input_names.update(key[0] for key in recipe.inputs if isinstance(key, tuple))
        inputs = [TaskRef(key) for key in recipe.inputs]
        return self.inline(recipe.with_inputs, *inputs) if inputs else recipe

    def array(
        self, blocks: Sequence[Later[object]], chunks: Chunks, dtype: DTypeLike, field: str | None = None
    ) -> ArrayData:
        """Join results, given in C order, into an array. With `field`, each result is a mapping."""
        if not self.lazy:
            return _assemble([_pick(block, field, dtype) for block in blocks], chunks, dtype)
        self._outputs += 1
        name = f"{field or 'result'}-{tokenize(self._token, self._outputs)}"
        keys = [(name, *index) for index in block_indices(chunks)]
        layer = {key: Task(key, _pick, block, field, dtype) for key, block in zip(keys, blocks, strict=True)}
        work = self.__dask_graph__()
        layers = {**work.layers, name: MaterializedLayer(layer)}
        dependencies = {**work.dependencies, name: {self.name}}
        return da.Array(HighLevelGraph(layers, dependencies), name, chunks, meta=np.empty((0,) * len(chunks), dtype))

    def tiled(self, whole: Sequence[Later[Array]], chunks: Chunks) -> ArrayData:
        """Maps, each one result, as a (map, lat, lon) array in tiles."""
        if not self.lazy:
            return np.array(whole, np.float64)
        return cut_into_tiles(da.asarray(self.array(whole, ((1,) * len(whole),), np.float64)), chunks)

    def dataset(
        self, result: Later[object], fields: Mapping[str, Field], sizes: Mapping[str, int], **parameters: object
    ) -> xr.Dataset:
        """Describe one result, a mapping from field names to values, as a Dataset."""
        variables = {}
        for name, field in fields.items():
            chunks = tuple((sizes[dim],) for dim in field.dims)
            variables[name] = (field.dims, self.array([result], chunks, field.dtype, name), field.attrs)
        return xr.Dataset(variables, attrs=plain_attrs(parameters))

    def __dask_graph__(self) -> HighLevelGraph:
        layers: dict[str, Layer] = {self.name: MaterializedLayer(self._tasks)}
        dependencies: dict[str, set[str]] = {self.name: set()}
        for source in self._lazy_sources:
            graph = source.__dask_graph__()
            assert isinstance(graph, HighLevelGraph)
            layers.update(graph.layers)
            dependencies.update(graph.dependencies)
            dependencies[self.name].add(source.name)
        # Dask fuses away a layer that seems to have only one user.
        dependencies[self.name].update(name for name in layers if name in self._input_names)
        return HighLevelGraph(layers, dependencies)


def _argument(value: object) -> object:
    """Dask looks for earlier results inside a list only if it is marked as one."""
    if type(value) is list and any(isinstance(item, TaskRef | GraphNode | list) for item in value):
        return List(*(_argument(item) for item in value))
    return value


def _pick(result: object, field: str | None, dtype: DTypeLike) -> Array:
    return np.asarray(result if field is None else result[field], dtype)  # type: ignore[index]


def _assemble(blocks: Sequence[Array], chunks: Chunks, dtype: DTypeLike) -> Array:
    if len(blocks) == 1:
        return np.asarray(blocks[0])
    whole = np.empty([sum(sizes) for sizes in chunks], dtype)
    for block, box in zip(blocks, block_slices(chunks), strict=True):
        whole[box] = block
    return whole
