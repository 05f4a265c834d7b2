"""Giving Polars batches and taking them from it, so that errors reach the caller on every supported release.

`register_io_source` and `sink_batches` are marked unstable. tests/catalog/test_scan.py pins what is relied on.
"""

import atexit
import contextlib
import queue
import re
import threading
from collections.abc import Callable, Iterator, Mapping

import polars as pl
from polars.io.plugins import register_io_source

from quakelazy.errors import InputError

_LETTING_GO_SECONDS = 1


@contextlib.contextmanager
def input_errors() -> Iterator[None]:
    """Polars 1.36 wraps the errors of `scan_catalog` in its own. Inside this block they stay InputErrors."""
    try:
        yield
    except pl.exceptions.ComputeError as error:
        if wrapped := re.search(r"(?s)exception: InputError: (.*)", str(error)):
            raise InputError(wrapped[1]) from None
        raise


def lazy_frame(read: Callable[[Mapping[str, pl.DataType]], Iterator[pl.DataFrame]], schema: pl.Schema) -> pl.LazyFrame:
    """A frame of the batches that `read` gives. It is called with the columns that a query needs."""

    def answer(
        names: list[str] | None, predicate: pl.Expr | None, rows: int | None, batch_size: int | None
    ) -> Iterator[pl.DataFrame]:
        """Polars leaves it to a source to choose the columns, stop after `rows` and filter."""
        filtered = [] if predicate is None else predicate.meta.root_names()
        types = {name: schema[name] for name in [*(names or schema), *filtered]}
        for batch in _finished_before_exit(read(types)):
            if rows is not None:
                batch = batch.head(rows)
                rows -= batch.height
            if predicate is not None:
                batch = batch.filter(predicate)
            yield batch[names] if names else batch
            if rows == 0:
                return

    return register_io_source(answer, schema=schema)


def _finished_before_exit(batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """The same batches.

    Polars reads ahead on a thread of its own, even after a query has its answer, and Python aborts if it ends while
    such a thread is in Python's code. So the exit waits for the batch in hand, and for Polars to let go.
    """
    reading = threading.Lock()
    exiting = threading.Event()
    finished = threading.Event()

    def wait() -> None:
        exiting.set()
        with reading:
            pass
        finished.wait(_LETTING_GO_SECONDS)

    atexit.register(wait)
    try:
        while not exiting.is_set():
            with reading:
                batch = next(batches, None)
            if batch is None:
                return
            yield batch
    finally:
        finished.set()
        if not exiting.is_set():
            atexit.unregister(wait)


def frame_batches(frame: pl.LazyFrame, rows: int) -> Iterator[pl.DataFrame]:
    """The frame, about so many rows at a time.

    Polars' own `collect_batches` is not used, because in 1.36 an error only ends it early, which loses rows unseen.
    """
    handover: queue.Queue[pl.DataFrame | BaseException | None] = queue.Queue(maxsize=1)
    abandoned = threading.Event()

    def hand_over(batch: pl.DataFrame) -> bool:
        handover.put(batch)
        return abandoned.is_set()  # true stops the query

    def run_query() -> None:
        try:
            with input_errors():
                frame.sink_batches(hand_over, chunk_size=rows, lazy=False)
        except BaseException as error:  # a panic in Polars is no Exception
            handover.put(error)
        else:
            handover.put(None)

    worker = threading.Thread(target=run_query, daemon=True)
    worker.start()
    try:
        while (item := handover.get()) is not None:
            if isinstance(item, BaseException):
                raise item
            yield item
    finally:
        abandoned.set()
        while worker.is_alive():  # it may be waiting to hand over a batch that nobody wants
            with contextlib.suppress(queue.Empty):
                handover.get_nowait()
            worker.join(timeout=0.01)


@contextlib.contextmanager
def query_errors() -> Iterator[None]:
    """A query of the caller's own that fails is bad input too."""
    try:
        yield
    except pl.exceptions.PolarsError as error:
        cause = str(error).strip().splitlines()[0].removeprefix("InputError: ")
        raise InputError(f"the catalog cannot be read: {cause}") from error
