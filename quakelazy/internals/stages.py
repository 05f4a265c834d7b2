"""Computing a graph in stages. The work of a stage waits until all is done with the last stage but one."""

import graphlib
from collections import defaultdict
from collections.abc import Iterable, Mapping

import dask
import dask.core
import dask.threaded
import xarray as xr
from dask.base import get_scheduler
from dask.task_spec import GraphNode, Task, TaskRef
from dask.typing import Key

from quakelazy.internals.recipes import is_cluster_step

_STAGES_AT_ONCE = 2  # so that the workers need not wait for the last task of a stage

_Needs = Mapping[Key, set[Key]]  # each task's dependencies, which stand before it


def computed_in_stages(results: Mapping[str, xr.Dataset], stages: Mapping[Key, int]) -> dict[str, xr.Dataset]:
    """The same as `dask.compute`. `stages` has the stage of some tasks, from which that of the others follows."""
    if max(stages.values(), default=0) < _STAGES_AT_ONCE:
        return dask.compute(dict(results))[0]
    lazy = {name: result for name, result in results.items() if dask.is_dask_collection(result)}
    layers = {name: layer for result in lazy.values() for name, layer in result.__dask_graph__().layers.items()}
    graph = {key: task for layer in layers.values() for key, task in layer.items()}
    keys = [result.__dask_keys__() for result in lazy.values()]
    needs = _needs(graph, dask.core.flatten(keys))
    get = get_scheduler() or dask.threaded.get
    values = get(_paced(graph, needs, stages), keys)
    computed = dict(results)
    for (name, result), own in zip(lazy.items(), values, strict=True):
        finish, arguments = result.__dask_postcompute__()
        computed[name] = finish(own, *arguments)
    return computed


def _needs(graph: Mapping[Key, object], wanted: Iterable[Key]) -> _Needs:
    found: dict[Key, set[Key]] = {}
    pending = list(wanted)
    while pending:
        key = pending.pop()
        if key not in found:
            task = graph[key]
            own = task.dependencies if isinstance(task, GraphNode) else dask.core.get_dependencies(graph, key)
            # What is not in the graph is on a cluster already.
            found[key] = {need for need in own if need != key and need in graph}
            pending += found[key]
    return {key: found[key] for key in graphlib.TopologicalSorter(found).static_order()}


def _paced(graph: Mapping[Key, object], needs: _Needs, stages: Mapping[Key, int]) -> dict[Key, object]:
    paced = {key: graph[key] for key in needs}
    name = f"stage-done-{dask.base.tokenize(list(stages))}"
    last_tasks = _last_tasks(needs, stages)
    for key, stage in _first_tasks(needs, stages).items():
        task = paced[key]
        awaited = stage - _STAGES_AT_ONCE
        if awaited in last_tasks and type(task) is Task and not is_cluster_step(task):
            done = (name, awaited)
            if done not in paced:
                paced[done] = Task(done, _nothing, *map(TaskRef, last_tasks[awaited]))
            paced[key] = Task(key, _once_done, task, TaskRef(done))
    return paced


def _first_tasks(needs: _Needs, stages: Mapping[Key, int]) -> dict[Key, int]:
    """The tasks with which each stage begins: no earlier stage needs them, and they need no other work of their own."""
    earliest = {key: stage for key, stage in stages.items() if key in needs}
    for key in reversed(list(needs)):
        if key in earliest:
            for need in needs[key]:
                earliest[need] = min(earliest.get(need, earliest[key]), earliest[key])
    # Data is there from the start, and so holds back nothing that needs it.
    return {
        key: stage
        for key, stage in earliest.items()
        if not any(earliest[need] == stage and needs[need] for need in needs[key])
    }


def _last_tasks(needs: _Needs, stages: Mapping[Key, int]) -> dict[int, list[Key]]:
    """The tasks with which each stage ends: they need no later stage, and nothing else of their own needs them."""
    latest: dict[Key, int] = {}
    passed_on = set()
    for key, own in needs.items():
        used = [latest[need] for need in own if need in latest]
        if key in stages:
            used.append(stages[key])
        if used:
            latest[key] = max(used)
            passed_on |= {need for need in own if latest.get(need) == latest[key]}
    last = defaultdict(list)
    for key, stage in latest.items():
        if key not in passed_on:
            last[stage].append(key)
    return dict(last)


def _nothing(*_: object) -> None:
    return None


def _once_done(value: object, _: None) -> object:
    return value
