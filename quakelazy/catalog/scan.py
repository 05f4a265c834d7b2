"""Catalogs too large for memory, as lazy frames."""

import functools
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from quakelazy.catalog.formats.decode import as_utf8, marked_encoding
from quakelazy.catalog.formats.delimited import head_lines, read_body
from quakelazy.catalog.formats.detect import read_file
from quakelazy.catalog.formats.interpret import DERIVED, interpret, interpret_batch
from quakelazy.catalog.formats.layout import Layout, search
from quakelazy.catalog.formats.names import EXTRAS, checked_roles
from quakelazy.catalog.formats.raw import Columns, Options, Table
from quakelazy.catalog.formats.structured import damaged_parquet, frame_header
from quakelazy.catalog.read import Paths, expand, repeats
from quakelazy.catalog.schema import SCHEMA
from quakelazy.files import open_bytes
from quakelazy.results import Array

_BYTES_PER_ROW = 180  # of ComCat CSV
_BATCH_BYTES = 32 << 20
_BATCH_ROWS = 1 << 20


class _Source(NamedTuple):
    """One file: its columns, and its rows in batches that hold at least the columns asked for."""

    schema: pl.Schema
    batches: Callable[[Collection[str]], Iterator[pl.DataFrame]]


def scan_catalog(
    path: Paths,
    *,
    format: str | None = None,
    columns: Columns = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    errors: str = "raise",
) -> pl.LazyFrame:
    """Like `read_catalog`, but lazy, for `build_cube` to stream.

    Parquet, ComCat CSV and CSEP CSV are read in batches when the frame is collected, and a bad row is
    an error then. Other formats are read at once. Rows stay in file order. Where several files have
    ids, a first pass finds the rows that repeat an event, which takes memory for every row;
    ``columns={"id": None}`` turns that off. One file alone is not searched for repeats.

    >>> ql.write_catalog(ql.simulate_catalog(1000, seed=0), "events.parquet")
    >>> ql.scan_catalog("*.parquet").select(pl.len()).collect().item()
    1000
    """
    options = Options(columns, dayfirst, timezone, encoding, errors)
    sources = [_source(file.absolute(), format, options) for file in expand(path)]
    present = {name for source in sources for name in source.schema}
    schema = pl.Schema({name: dtype for name, dtype in (SCHEMA | DERIVED).items() if name in present})
    return register_io_source(functools.partial(_query, sources, schema), schema=schema)


def _query(
    sources: Sequence[_Source],
    schema: pl.Schema,
    names: list[str] | None,
    predicate: pl.Expr | None,
    rows: int | None,
    batch_size: int | None,
) -> Iterator[pl.DataFrame]:
    """Answer Polars, which leaves it to a source to choose the columns, stop after `rows` and filter."""
    names = names or list(schema)
    needed = {*names, *(() if predicate is None else predicate.meta.root_names())}
    for batch in _without_repeats(sources, needed):
        absent = {name: pl.lit(None, schema[name]) for name in needed if name not in batch.columns}
        batch = batch.with_columns(**absent) if absent else batch
        if rows is not None:
            batch = batch.head(rows)
            rows -= batch.height
        yield (batch if predicate is None else batch.filter(predicate))[names]
        if rows == 0:
            return


def _without_repeats(sources: Sequence[_Source], wanted: Collection[str]) -> Iterator[pl.DataFrame]:
    named = [source for source in sources if "id" in source.schema]
    repeated = _repeated(named) if len(named) > 1 else np.zeros(0, bool)
    for source in sources:
        for batch in source.batches(wanted):
            if "id" in source.schema:
                drop, repeated = repeated[: batch.height], repeated[batch.height :]
                batch = batch.filter(~drop) if drop.any() else batch
            yield batch


def _repeated(sources: Sequence[_Source]) -> Array:
    hashed = pl.when(pl.col("id").is_not_null()).then(pl.col("id").hash())
    keys = [
        batch.select("time", id=hashed, part=pl.lit(part, pl.Int32))
        for part, source in enumerate(sources)
        for batch in source.batches(["id"])
    ]
    return repeats(pl.concat(keys)).to_numpy() if keys else np.zeros(0, bool)


def is_large(files: list[Path], rows: int) -> bool:
    """Whether the files hold more than about so many rows, which is cheap to know."""
    try:
        counts = [
            pl.scan_parquet(file, glob=False).select(pl.len()).collect().item()
            if _is_parquet(file)
            else file.stat().st_size // _BYTES_PER_ROW
            for file in files
        ]
    except (pl.exceptions.PolarsError, OSError):
        return False  # reading names the damage
    return sum(counts) > rows


def _is_parquet(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PAR1"
    except OSError:
        return False  # reading names the cause


def _source(path: Path, format: str | None, options: Options) -> _Source:
    if format in (None, "parquet") and _is_parquet(path):
        return _parquet_source(path, options)
    if format in (None, "comcat", "csep", "csv", "table") and (layout := _streamable_layout(path, options)):
        empty = Table.of_rows(str(path), layout.header, [], [])
        return _Source(interpret_batch(empty, options).schema, functools.partial(_csv_batches, path, layout, options))
    events = interpret(read_file(path, format, options), options)
    return _Source(events.schema, lambda wanted: iter([events]))


def _parquet_source(path: Path, options: Options) -> _Source:
    try:
        empty = pl.DataFrame(schema=pl.scan_parquet(path, glob=False).collect_schema())
    except (pl.exceptions.PolarsError, OSError) as error:
        raise damaged_parquet(str(path), error) from None
    header = frame_header(str(path), empty.columns, options.columns)
    table = Table(str(path), header, empty.get_columns(), np.arange(0), "row")
    return _Source(interpret_batch(table, options).schema, functools.partial(_parquet_batches, path, table, options))


def _parquet_batches(path: Path, empty: Table, options: Options, wanted: Collection[str]) -> Iterator[pl.DataFrame]:
    roles = checked_roles(empty.source, empty.header, options.columns)
    places = {place for role, place in roles.items() if role in wanted or role not in EXTRAS}
    places |= {place for place, name in enumerate(empty.header) if name in DERIVED and name in wanted}
    raw, row = pl.scan_parquet(path, glob=False).select(pl.nth(sorted(places))), 1
    try:
        for batch in raw.collect_batches(chunk_size=_BATCH_ROWS):
            unread = pl.repeat(None, batch.height, eager=True)
            columns = [batch.get_column(column.name, default=unread) for column in empty.columns]
            table = Table(empty.source, empty.header, columns, np.arange(row, row + batch.height), "row")
            yield interpret_batch(table, options, wanted)
            row += batch.height
    except (pl.exceptions.PolarsError, OSError) as error:
        raise damaged_parquet(str(path), error) from None


def _streamable_layout(path: Path, options: Options) -> Layout | None:
    """Only ISO dates and depths in km can be read in batches: anything else is told from the whole column."""
    with open_bytes(path) as stream:
        head = stream.read(4096)
    if options.encoding or marked_encoding(head) not in (None, "utf-8") or isinstance(options.columns, Sequence):
        return None
    lines = head_lines(head.removeprefix(b"\xef\xbb\xbf"))
    layout = search(lines[:1], options.columns)[1]
    if layout is None or layout.separator != "," or len(lines) < 2 or "\r" in lines[0].rstrip():
        return None
    known = layout.header[:3] == ["time", "latitude", "longitude"] or layout.header[3:4] == ["time_string"]
    return layout if known and re.search(r"\d{4}-\d\d-\d\d[T ]", lines[1]) else None


def _csv_batches(path: Path, layout: Layout, options: Options, wanted: Collection[str]) -> Iterator[pl.DataFrame]:
    with open_bytes(path) as stream:
        stream.readline()
        while data := stream.read(_BATCH_BYTES):
            data += stream.readline()
            if data.count(b'"') % 2:  # the cut may lie at a line break inside a field
                data += stream.readline()
            data = as_utf8(str(path), data, None, lambda _: 0)
            yield interpret_batch(read_body(str(path), data, layout, options), options, wanted)
            layout = layout._replace(first_row=layout.first_row + data.count(b"\n"))
