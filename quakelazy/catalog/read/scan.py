"""Catalogs too large for memory, as lazy frames."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextvars import ContextVar

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source  # marked unstable; test_scan.py pins what is relied on

from quakelazy.catalog.lazy import finished_before_exit
from quakelazy.catalog.read.files import Paths, expand, joined
from quakelazy.catalog.read.parts import CatalogFile, event_batches, open_source
from quakelazy.catalog.read.raw import Columns, Crs, Keep, ReadOptions
from quakelazy.catalog.read.repeats import repeat_keys, repeats
from quakelazy.catalog.schema import has_catalog_numbers
from quakelazy.context import set_within
from quakelazy.notes import warn
from quakelazy.results import Array

# What Polars calls with the columns, the filter, the number of rows and the size of batch that a query wants.
Reader = Callable[[list[str] | None, pl.Expr | None, int | None, int | None], Iterator[pl.DataFrame]]

_taken_out: ContextVar[list["Scan"] | None] = ContextVar("taken_out", default=None)
_put_in: ContextVar[Reader] = ContextVar("put_in")


def scan_catalog(
    path: Paths,
    *,
    format: str | None = None,
    columns: Columns = None,
    keep: Keep = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    errors: str = "raise",
    crs: Crs = None,
) -> pl.LazyFrame:
    """Like `read_catalog`, but lazy, for `build_cube` to stream.

    Parquet, ComCat CSV and CSEP CSV are read in batches when the frame is collected, and a bad row is
    an error then. Other formats are read at once.

    Parameters
    ----------
    path : str, path or list of them
        Files or glob patterns. Where several files have ids, a first pass finds the rows that repeat an event.
        That takes memory for every row, but not in `build_cube` with a store. One file alone is not searched.
    format : str, optional
        As for `read_catalog`. By default it is found from the content.
    columns : dict or list, optional
        As for `read_catalog`. ``{"id": None}`` turns the search for repeats off.
    keep : list of str or bool, optional
        Headings of further columns to keep, or True for all. Text is then read at once, to find their types.
    dayfirst : bool, optional
        Whether the day comes first in dates such as 01/02/2021.
    timezone : str, optional
        The zone of times that state none, as "Asia/Tokyo" or "+09:00". By default UTC is assumed.
    encoding : str, optional
        The code page, as "cp1251". Text is then read at once.
    errors : {"raise", "skip"}
        Whether a bad row is an error that names its line, or is left out and counted.
    crs : str, int or tuple, optional
        The projection or the origin of eastings and northings, as for `read_catalog`.

    Returns
    -------
    polars.LazyFrame
        The columns of `read_catalog`, with the rows in file order.

    Examples
    --------
    >>> ql.write_catalog(ql.simulate_catalog(1000, seed=0), "events.parquet")
    >>> ql.scan_catalog("*.parquet").select(pl.len()).collect().item()
    1000
    """
    options = ReadOptions(columns, dayfirst, timezone, encoding, errors, keep, crs)
    sources = [open_source(file.absolute(), format, options) for file in expand(path)]
    schema = joined([pl.DataFrame(schema=source.schema) for source in sources]).schema
    simulated = sum(source.simulated for source in sources)
    if not simulated and has_catalog_numbers(schema):
        del schema["catalog"]
    if simulated > 1:
        warn("several files number simulated catalogs, and rows with one number count as one catalog")
    return register_io_source(Scan(sources, schema), schema=schema)


class Scan:
    """The files behind a frame from `scan_catalog`."""

    def __init__(self, sources: Sequence[CatalogFile], schema: pl.Schema) -> None:
        self.sources = sources
        self.schema = schema

    @property
    def may_repeat(self) -> bool:
        """Whether rows that repeat an event are looked for."""
        with_ids = [source for source in self.sources if "id" in source.schema]
        return len(with_ids) > 1 and not any(source.simulated for source in self.sources)

    def __call__(
        self, names: list[str] | None, predicate: pl.Expr | None, rows: int | None, batch_size: int | None
    ) -> Iterator[pl.DataFrame]:
        """Answer Polars, which leaves it to a source to choose the columns, stop after `rows` and filter."""
        types = needed_types(self.schema, names, predicate)
        for batch in finished_before_exit(self._without_repeats(types)):
            batch = conformed(batch, types)
            if rows is not None:
                batch = batch.head(rows)
                rows -= batch.height
            yield answered(batch, names, predicate)
            if rows == 0:
                return

    def _without_repeats(self, wanted: Collection[str]) -> Iterator[pl.DataFrame]:
        repeated = self._repeated() if self.may_repeat else np.zeros(0, bool)
        for source in self.sources:
            for batch in event_batches(source.whole, wanted):
                if "id" in source.schema:
                    is_repeat = repeated[: batch.height]
                    repeated = repeated[batch.height :]
                    if is_repeat.any():
                        batch = batch.filter(~is_repeat)
                yield batch

    def _repeated(self) -> Array:
        keys = [
            repeat_keys(batch).with_columns(part=pl.lit(number, pl.Int32))
            for number, source in enumerate(self.sources)
            if "id" in source.schema
            for batch in event_batches(source.whole, ["id"])
        ]
        return repeats(pl.concat(keys)).to_numpy() if keys else np.zeros(0, bool)

    def __reduce__(self) -> tuple[Callable[..., Reader], tuple[object, ...]]:
        """Polars has no way to change the source of a query, but pickles it along with the query."""
        if (scans := _taken_out.get()) is None:
            return Scan, (self.sources, self.schema)
        scans.append(self)
        return _reader_put_in, ()


@contextlib.contextmanager
def scans_taken_out() -> Iterator[list[Scan]]:
    """A frame that is serialized in this block has a hole for each of its scans. The list collects those."""
    scans: list[Scan] = []
    with set_within(_taken_out, scans):
        yield scans


@contextlib.contextmanager
def reader_put_in(reader: Reader) -> Iterator[None]:
    """A frame that is deserialized in this block has the reader in each hole."""
    with set_within(_put_in, reader):
        yield


def _reader_put_in() -> Reader:
    return _put_in.get()


def needed_types(schema: pl.Schema, names: list[str] | None, predicate: pl.Expr | None) -> dict[str, pl.DataType]:
    """The columns that must be read to give those named, or all, and to apply the filter."""
    filtered = [] if predicate is None else predicate.meta.root_names()
    return {name: schema[name] for name in [*(names or schema), *filtered]}


def conformed(batch: pl.DataFrame, types: Mapping[str, pl.DataType]) -> pl.DataFrame:
    """One file may lack a column that another has, or hold a kept column in a narrower type."""
    absent = pl.repeat(None, batch.height, eager=True)
    return pl.DataFrame({name: batch.get_column(name, default=absent).cast(dtype) for name, dtype in types.items()})


def answered(batch: pl.DataFrame, names: list[str] | None, predicate: pl.Expr | None) -> pl.DataFrame:
    """The rows and the columns that Polars asked for."""
    if predicate is not None:
        batch = batch.filter(predicate)
    return batch[names] if names else batch
