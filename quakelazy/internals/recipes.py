"""Taking the tasks that make a block out of a Dask graph, so that a later task can repeat them."""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import dask.array as da
import dask.core
import numpy as np
from dask.task_spec import DataNode, GraphNode, Task
from dask.typing import Key
from numpy.typing import DTypeLike

from quakelazy.results import Array

MOST_REPEATS = 8  # of a task that several blocks need
_LONGEST_RECIPE = 24  # tasks
_BULKY_KEY = 4  # a name, and a place along three dimensions


class Recipe:
    """Makes a block whenever it is called, so that a method of several passes need not keep it.

    `tasks` lead from the values in `inputs` to the block, whose key is `key`.
    """

    def __init__(self, key: Key, tasks: Mapping[Key, object], inputs: Mapping[Key, object]) -> None:
        self.key = key
        self.tasks = tasks
        self.inputs = inputs

    def __call__(self) -> Array:
        """Depth first, dropping each result after its last use. Dask's own order may hold all tiles at once."""
        graph = {**dict.fromkeys(self.inputs), **self.tasks}
        needs = {key: _needs(graph, key) for key in self.tasks}
        uses = Counter(itertools.chain.from_iterable(needs.values()))
        values = dict(self.inputs)
        pending = [self.key]
        while pending:
            key = pending[-1]
            is_made = key in values or (key != self.key and not uses[key])
            if is_made:
                pending.pop()
            elif missing := [need for need in needs[key] if need not in values]:
                pending += reversed(missing)
            else:
                values[key] = _run(key, self.tasks[key], {need: values[need] for need in needs[key]})
                for need in needs[key]:
                    uses[need] -= 1
                    if not uses[need]:
                        del values[need]
        return values[self.key]  # type: ignore[return-value]

    def with_inputs(self, *values: object) -> "Recipe":
        return Recipe(self.key, self.tasks, dict(zip(self.inputs, values, strict=True)))


def block_recipe(graph: Mapping[Key, object], root: Key, bulky_length: int) -> Recipe:
    """Take over the tasks that make one block, back to inputs that are worth keeping.

    Keys of `bulky_length` are blocks with all its dimensions: bulky, and cheap to make again.
    Shorter ones are maps and numbers, which stay with the scheduler. So does data already in memory.
    """
    tasks: dict[Key, object] = {}
    inputs: dict[Key, None] = {}
    pending: list[Key] = [root]
    while pending:
        key = pending.pop()
        if isinstance(key, tuple) and len(key) >= bulky_length and _can_be_repeated(graph, key):
            tasks[key] = graph[key]
            pending += [need for need in _needs(graph, key) if need not in tasks]
        else:
            inputs[key] = None
        if len(tasks) > _LONGEST_RECIPE:
            return Recipe(root, {}, {root: None})
    return Recipe(root, tasks, inputs)


def taken_over(
    graph: Mapping[Key, object], roots: Sequence[Key], is_own: Callable[[Key], bool]
) -> tuple[dict[Key, object], dict[Key, None]]:
    """The tasks that make some blocks, and their inputs: all that are `is_own`, and bulky blocks of the others."""
    tasks: dict[Key, object] = {}
    inputs: dict[Key, None] = {}
    pending = list(roots)
    while pending:
        key = pending.pop()
        if key in tasks or key in inputs:
            continue
        if is_own(key) and _can_be_repeated(graph, key):
            tasks[key] = graph[key]
            pending += _needs(graph, key)
        else:
            shared = block_recipe(graph, key, _BULKY_KEY)
            tasks.update(shared.tasks)
            inputs.update(dict.fromkeys(shared.inputs))
    return tasks, inputs


def lazy_array(recipe: Recipe, chunks: tuple[tuple[int, ...], ...], dtype: DTypeLike) -> da.Array:
    """The recipe's key is the array's name."""
    inputs = {key: DataNode(key, value) for key, value in recipe.inputs.items()}
    return da.Array({**recipe.tasks, **inputs}, recipe.key, chunks, meta=np.empty((0,) * len(chunks), dtype))


def count_users(graph: Mapping[Key, object], roots: Sequence[Key]) -> Counter[Key]:
    """How many of the roots need each task, counted to just above `MOST_REPEATS`."""
    users = Counter[Key]()
    for root in roots:
        seen = set()
        pending = [root]
        while pending:
            key = pending.pop()
            if key not in seen and users[key] <= MOST_REPEATS:
                seen.add(key)
                users[key] += 1
                pending += _needs(graph, key)
    return users


def _needs(graph: Mapping[Key, object], key: Key) -> list[Key]:
    task = graph.get(key)
    if isinstance(task, GraphNode):
        return sorted(task.dependencies - {key}, key=str)
    return sorted(dask.core.get_dependencies(graph, key), key=str) if _is_work(graph, task) else []


def _run(key: Key, task: object, arguments: Mapping[Key, object]) -> object:
    if isinstance(task, GraphNode):
        return task(arguments)
    data = {need: DataNode(need, value) for need, value in arguments.items()}
    return dask.core.get({key: task, **data}, [key])[0]


def _is_work(graph: Mapping[Key, object], task: object) -> bool:
    """A task, or the key of another one, which is how `concat` passes its blocks on."""
    is_alias = type(task) is tuple and all(isinstance(part, str | int | np.integer) for part in task) and task in graph
    return is_alias or dask.core.istask(task)


def is_cluster_step(task: object) -> bool:
    """Whether it runs the cluster's own code, as in a rechunking between workers. Only the scheduler can place it."""
    return isinstance(task, Task) and str(getattr(task.func, "__module__", "")).startswith("distributed.")


def is_computed_from_others(array: da.Array) -> bool:
    """As a model's output is, unlike an array that is only read from a store or from memory."""
    return len(array.dask.layers) > 1


def _can_be_repeated(graph: Mapping[Key, object], key: Key) -> bool:
    task = graph.get(key)
    return _is_work(graph, task) and not is_cluster_step(task)
