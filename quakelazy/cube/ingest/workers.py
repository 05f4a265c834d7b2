"""Running the steps of a build as Dask tasks, so that a failure stops them all and leaves none behind."""

import functools
import pickle
import uuid
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import cloudpickle
import dask.base
import dask.local
import dask.threaded
import polars as pl
from dask.task_spec import DataNode, Task, TaskRef
from dask.typing import Key

from quakelazy.catalog.read.pieces import OutOfReachError
from quakelazy.cluster import unusable_polars
from quakelazy.cube.ingest.scratch import Scratch
from quakelazy.errors import InputError
from quakelazy.notes import warn
from quakelazy.remote import is_refusal

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
_IN_THIS_PROCESS = (dask.threaded.get, dask.local.get_sync)
_FILES_AT_ONCE = 16
_STORE_FOLDER = "the folder that the store is written to"


def uses_other_processes() -> bool:
    """Whether the current scheduler is a cluster, or a pool of processes."""
    return dask.base.get_scheduler() not in (None, *_IN_THIS_PROCESS)


class Workers:
    """The current scheduler; or the threads of this process, if the work must stay here."""

    def __init__(self, scratch: Scratch, *, remote: bool) -> None:
        self.scratch = scratch
        self.remote = remote

    def map(self, name: str, function: Callable[[Scratch, _Item], _Value], items: Sequence[_Item]) -> list[_Value]:
        """Call the function on each item. It must do no harm to call it twice."""
        outcomes = self._elsewhere(name, function, items) if self.remote else self._here(name, function, items)
        for place, outcome in enumerate(outcomes):
            if isinstance(outcome, InputError):  # name the first bad row, whichever task came upon one first
                self.scratch.open()
                earlier = zip(items[:place], outcomes, strict=False)
                self.map(name, function, [item for item, result in earlier if isinstance(result, OutOfReachError)])
            if isinstance(outcome, Exception) and not isinstance(outcome, OutOfReachError):
                raise outcome
        unreached = next((outcome for outcome in outcomes if isinstance(outcome, OutOfReachError)), None)
        if unreached is None:
            return outcomes
        if not self.remote:
            raise InputError(f"{unreached} was changed or removed while the cube was built; build it again")
        warn(
            "a worker cannot use {unreached}, so this process builds the cube alone; give the workers the catalog and "
            "the store at the same paths, the right to write, and the same packages, and do not fork them",
            unreached=unreached,
        )
        self.remote = False
        return self.map(name, function, items)

    def remove(self, files: Sequence[str]) -> None:
        """Free temporary files. That takes long enough to share out."""
        groups = [files[first : first + _FILES_AT_ONCE] for first in range(0, len(files), _FILES_AT_ONCE)]
        self.map("remove", lambda scratch, group: scratch.remove(group), groups)

    def _here(self, name: str, function: Callable[..., object], items: Sequence[object]) -> list[Any]:
        calls = [functools.partial(_attempt, self.scratch, function, item, remote=False) for item in items]
        if len(calls) <= 1:
            return [call() for call in calls]
        keys = _keys(name, len(items))
        is_serial = dask.base.get_scheduler() is dask.local.get_sync
        get = dask.local.get_sync if is_serial else dask.threaded.get
        return list(get({key: Task(key, call) for key, call in zip(keys, calls, strict=True)}, keys))

    def _elsewhere(self, name: str, function: Callable[..., object], items: Sequence[object]) -> list[Any]:
        """Arguments travel pickled, so that neither the scheduler nor a forked worker gets a Polars object."""
        keys = _keys(name, len(items))
        shared = f"settings-{uuid.uuid4().hex}"
        graph: dict[Key, object] = {shared: DataNode(shared, cloudpickle.dumps((self.scratch, function)))}
        for key, item in zip(keys, items, strict=True):
            graph[key] = Task(key, _attempt_pickled, pl.__version__, TaskRef(shared), cloudpickle.dumps(item))
        return list(dask.base.get_scheduler()(graph, keys)) if keys else []


def _keys(name: str, count: int) -> list[Key]:
    token = uuid.uuid4().hex
    return [(f"{name}-{token}", number) for number in range(count)]


def _attempt_pickled(polars_version: str, shared: bytes, item: bytes) -> object:
    if reason := unusable_polars(polars_version):
        return OutOfReachError(reason)
    try:
        scratch, function = pickle.loads(shared)
    except ImportError as error:  # such as that of an object store's client
        return OutOfReachError(f"the package {error.name}")
    return _attempt(scratch, function, pickle.loads(item), remote=True)


def _attempt(scratch: Scratch, function: Callable[..., object], item: object, *, remote: bool) -> object:
    """An error is returned and not raised, or the caller would tidy up while other tasks still write."""
    if not scratch.is_open():
        return OutOfReachError(_STORE_FOLDER)
    try:
        return function(scratch, item)
    except OutOfReachError as error:
        return error
    except Exception as error:
        if remote and is_refusal(error):
            return OutOfReachError(_STORE_FOLDER)
        scratch.close()  # the tasks that have not begun then end at once
        return error
