"""Finding out which files a cluster's workers see, and working with those that only the calling process has."""

import contextlib
import multiprocessing
import sys
import uuid
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import cloudpickle
import dask
import dask.base

from quakelazy.context import RARE_COLLECTIONS, ProcessSetting
from quakelazy.files import AnyPath, is_readable, remove, write_file

if TYPE_CHECKING:
    from distributed import Client

_Value = TypeVar("_Value")
_ONE_THREAD = ProcessSetting(lambda: dask.config.set(scheduler="synchronous"))
_PROCESS = uuid.uuid4().hex  # tells a worker that is a thread of the caller


def current_client() -> "Client | None":
    """The client of the cluster on which Dask would now compute, if any."""
    if "distributed" not in sys.modules:  # which is slow to import
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    from distributed import Client

    return owner if isinstance(owner, Client) else None


def workers_see(path: AnyPath) -> bool:
    """Whether all workers find this file. True without a cluster."""
    client = current_client()
    if client is None:
        return True
    path = path.absolute()
    answers = client.run(is_readable, path)
    # A cluster that scales on demand starts its first worker for a task.
    return all(answers.values()) if answers else client.submit(is_readable, path, pure=False).result()


def workers_share(folder: AnyPath) -> bool:
    """Whether all workers see this very folder, and not just one of the same name."""
    if current_client() is None:
        return True
    with marking(folder) as mark:
        return workers_see(mark)


@contextlib.contextmanager
def marking(folder: AnyPath) -> Iterator[AnyPath]:
    """A new file in the folder, by which a worker can tell it from a folder of its own."""
    mark = folder.absolute() / f"mark-{uuid.uuid4().hex}"
    write_file(mark, "mark")
    try:
        yield mark
    finally:
        remove(mark)


def in_this_process() -> contextlib.AbstractContextManager[object]:
    """Keep the block's tasks off the cluster."""
    return contextlib.nullcontext() if current_client() is None else dask.config.set(scheduler="threads")


def within_reach(*paths: AnyPath) -> contextlib.AbstractContextManager[object]:
    """Keep the block's tasks off the cluster, unless its workers see these files."""
    return contextlib.nullcontext() if all(map(workers_see, paths)) else in_this_process()


@contextlib.contextmanager
def side_by_side(
    function: Callable[..., _Value], shared: object, jobs: Sequence[Sequence[object]], *, only_if_enough: bool = False
) -> Iterator[Iterator[_Value]]:
    """Gives `function(shared, *job)` for each job in turn. On a cluster, each is one task with all its work inside.

    A single job is called here, so that its own graphs spread over the cluster. So are all jobs if a worker
    cannot run Polars, or with `only_if_enough`, if they would leave some of the workers' threads idle.
    """
    client = current_client()
    fewest = sum(client.nthreads().values()) if client is not None and only_if_enough else 2
    is_worthwhile = client is not None and len(jobs) >= max(fewest, 2)
    suits = client.run(_can_take_jobs, _PROCESS, _polars_version()) if client and is_worthwhile else {}
    if client is None or not suits or not all(suits.values()):
        yield (function(shared, *job) for job in jobs)
        return
    # As a task and not scattered, it outlasts any worker. Pickled, it brings no Polars object to the scheduler.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
        on_workers = client.submit(unpickled, cloudpickle.dumps(shared), pure=False)
        pickled = [cloudpickle.dumps((function, job)) for job in jobs]
        stage = f"job-{function.__name__.strip('_')}"  # as the dashboard shows it
        futures = deque(client.map(_run_job, pickled, shared=on_workers, key=stage, pure=False))
    try:
        yield (futures.popleft().result() for _ in jobs)
    finally:
        client.cancel(list(futures))


def _can_take_jobs(caller: str, callers_polars: str) -> bool:
    return caller != _PROCESS and unusable_polars(callers_polars) is None


def unusable_polars(callers_version: str) -> str | None:
    """Why this process cannot run the caller's Polars work, as the end of "it cannot use ..."; or None if it can."""
    if callers_version != _polars_version():  # its queries and hashes hold for one version only
        return f"Polars {callers_version}, since it has {_polars_version()}"
    if type(multiprocessing.current_process()).__name__ == "ForkProcess":  # a class that Windows lacks
        return "Polars, which hangs in a forked process"
    return None


def _polars_version() -> str:
    import polars as pl  # a scheduler imports this module, and has no use for Polars

    return pl.__version__


def unpickled(pickled: bytes) -> Any:
    """On a worker, where this may be the first import of the package."""
    with RARE_COLLECTIONS:
        return cloudpickle.loads(pickled)


def _run_job(pickled: bytes, shared: object) -> Any:
    with RARE_COLLECTIONS, _ONE_THREAD:
        function, job = cloudpickle.loads(pickled)
        return function(shared, *job)


@contextlib.contextmanager
def lending(files: Collection[AnyPath]) -> Iterator[None]:
    """Keep files in the scheduler's memory for the block, so that they outlast any worker. `borrow` reads them."""
    client = current_client()
    assert client is not None
    with contextlib.ExitStack() as stack:
        for file in files:
            client.publish_dataset(file.read_bytes(), name=_loan(file), override=True)
            stack.callback(client.unpublish_dataset, _loan(file))
        yield


def borrow(file: AnyPath) -> bytes | None:
    """In a worker's task, the content of a file that is lent; otherwise None."""
    from distributed import get_client

    try:
        return get_client().get_dataset(_loan(file))
    except (KeyError, ValueError):  # it is not lent, or there is no cluster
        return None


def _loan(file: AnyPath) -> str:
    return f"quakelazy:{file}"
