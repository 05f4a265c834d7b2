"""Fits and searches, whose next sums depend on the last ones, so that no graph of them can be made beforehand.

On a cluster, such a loop is one task, which hands its heavy sums to all workers. Without one it runs in the calling
thread, and its sums on other threads. The loop cuts its sums into parts, so that they are the same either way.
"""

import functools
import itertools
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import cloudpickle
import dask
import dask.base
import dask.local
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from quakelazy.cluster import current_client, unpickled
from quakelazy.context import ProcessSetting, set_within
from quakelazy.errors import InputError
from quakelazy.notes import Note, give, held_notes

if TYPE_CHECKING:
    from distributed import Client

_Value = TypeVar("_Value")
_RETRIES = 2  # a worker that dies can take the only copy of a loop's data with it
_loop_client: ContextVar["Client | None"] = ContextVar("loop_client", default=None)
# BLAS rounds by its number of threads, and a fit carries that into its fourth digit. Dask gives workers one.
_ONE_BLAS_THREAD = ProcessSetting(lambda: threadpool_limits(1, "blas"))


def run_as_task(loop: Callable[..., _Value], *args: object) -> _Value:
    """The result of a function that uses `Tasks`. Its notes and InputErrors arrive as if it had run here.

    No argument may hold a Polars object. A caller that is itself a worker's task does all the work in that task.
    """
    client = current_client()
    if client is None or _is_on_worker():
        with _ONE_BLAS_THREAD:
            return loop(*args)
    call = cloudpickle.dumps(functools.partial(loop, *args))  # so that the scheduler need not import the model
    result, notes = client.submit(_run_loop, call, pure=False, retries=_RETRIES).result()
    give(notes)
    if isinstance(result, InputError):
        raise result
    return result


def _run_loop(pickled: bytes) -> tuple[Any, list[Note]]:
    from distributed import worker_client

    call = unpickled(pickled)
    # This frees the worker's thread for the loop's own tasks, so that a single one is enough.
    with worker_client() as client, set_within(_loop_client, client), _ONE_BLAS_THREAD, held_notes() as notes:
        try:
            return call(), notes
        except InputError as error:  # the worker would log it as a fault
            return error, notes


class Tasks(Generic[_Value]):
    """Calls of `function(*args, part)`, which give no notes. The `args` travel to each worker once."""

    def __init__(self, function: Callable[..., _Value], *args: object) -> None:
        self._work = functools.partial(function, *args)
        self._shared_work: object = None

    def map(self, parts: Sequence[Any]) -> list[_Value]:
        if len(parts) < 2:
            return [self._work(part) for part in parts]
        client = _loop_client.get()
        if client is None:
            with ThreadPoolExecutor(_threads()) as pool:
                return list(pool.map(self._work, parts))
        if self._shared_work is None:
            [self._shared_work] = client.scatter([self._work], hash=False)
        # The scheduler would leave a few parts where their data is. Dealt out, a part also finds its earlier worker.
        workers = itertools.cycle(sorted(client.nthreads()))
        futures = [
            client.submit(_run_part, self._shared_work, part, pure=False, workers=worker, allow_other_workers=True)
            for part, worker in zip(parts, workers, strict=False)
        ]
        return client.gather(futures)


def kept_on_workers(parts: list[Any]) -> list[Any]:
    """Large parts that several calls of `Tasks.map` take, and that are not to travel for each."""
    client = _loop_client.get()
    return parts if client is None or len(parts) < 2 else client.scatter(parts, hash=False)


def _run_part(work: Callable[[object], _Value], part: object) -> _Value:
    return work(part)


def _threads() -> int:
    if dask.base.get_scheduler() is dask.local.get_sync or _is_on_worker():
        return 1
    return dask.config.get("num_workers", None) or CPU_COUNT


def _is_on_worker() -> bool:
    """Whether this thread is running a task of a cluster."""
    if "distributed" not in sys.modules:  # which is slow to import
        return False
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True
