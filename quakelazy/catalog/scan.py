"""Catalogs too large for memory, as lazy frames."""

import functools
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source  # marked unstable; test_scan.py pins what is relied on

from quakelazy.catalog.formats.decode import as_utf8, marked_encoding
from quakelazy.catalog.formats.delimited import head_lines, read_body
from quakelazy.catalog.formats.foreign import refuse_zipped
from quakelazy.catalog.formats.frames import damaged_parquet, frame_table
from quakelazy.catalog.formats.interpret import DERIVED, interpret_batch
from quakelazy.catalog.formats.layout import Layout, search
from quakelazy.catalog.formats.names import EXTRAS, checked_roles, find_roles
from quakelazy.catalog.formats.raw import Columns, Keep, Options, Table
from quakelazy.catalog.formats.simulated import is_simulated
from quakelazy.catalog.formats.unread import kept_places
from quakelazy.catalog.lazy import frame_batches
from quakelazy.catalog.read import Paths, expand, joined, note_no_events, read_events, repeats
from quakelazy.catalog.schema import has_catalog_numbers
from quakelazy.errors import warn
from quakelazy.files import open_bytes
from quakelazy.results import Array

_BYTES_PER_ROW = 180  # of ComCat CSV
_BATCH_BYTES = 32 << 20
_BATCH_ROWS = 1 << 20
_CSEP_CATALOG_PLACE = 5
_CATALOG_ABOVE_ZERO = re.compile(rb'(?m)^(?:[^,\n]*+,){%d}[ "]*0*[1-9]' % _CSEP_CATALOG_PLACE)


class _Source(NamedTuple):
    """One file: its columns, and its rows in batches that hold at least the columns asked for."""

    schema: pl.Schema
    batches: Callable[[Collection[str]], Iterator[pl.DataFrame]]
    simulated: bool  # whether it numbers simulated catalogs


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
) -> pl.LazyFrame:
    """Like `read_catalog`, but lazy, for `build_cube` to stream.

    Parquet, ComCat CSV and CSEP CSV are read in batches when the frame is collected, and a bad row is
    an error then. Other formats are read at once.

    Parameters
    ----------
    path : str, path or list of them
        Files or glob patterns. Where several files have ids, a first pass finds the rows that repeat an event,
        which takes memory for every row. One file alone is not searched for repeats.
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
    options = Options(columns, dayfirst, timezone, encoding, errors, keep)
    sources = [_source(file.absolute(), format, options) for file in expand(path)]
    schema = joined([pl.DataFrame(schema=source.schema) for source in sources]).schema
    simulated = sum(source.simulated for source in sources)
    if not simulated and has_catalog_numbers(schema):
        del schema["catalog"]
    if simulated > 1:
        warn("several files number simulated catalogs, and rows with one number count as one catalog")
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
        batch = _conformed(batch, {name: schema[name] for name in needed})
        if rows is not None:
            batch = batch.head(rows)
            rows -= batch.height
        if predicate is not None:
            batch = batch.filter(predicate)
        yield batch[names]
        if rows == 0:
            return


def _conformed(batch: pl.DataFrame, types: dict[str, pl.DataType]) -> pl.DataFrame:
    """One file may lack a column that another has, or hold a kept column in a narrower type."""
    absent = pl.repeat(None, batch.height, eager=True)
    return pl.DataFrame({name: batch.get_column(name, default=absent).cast(dtype) for name, dtype in types.items()})


def _event_batches(source: _Source, wanted: Collection[str]) -> Iterator[pl.DataFrame]:
    """Without the rows that stand for empty catalogs."""
    for batch in source.batches(wanted):
        yield batch.drop_nulls("time") if batch["time"].null_count() else batch


def _without_repeats(sources: Sequence[_Source], wanted: Collection[str]) -> Iterator[pl.DataFrame]:
    with_ids = [source for source in sources if "id" in source.schema]
    may_repeat = len(with_ids) > 1 and not any(source.simulated for source in sources)
    repeated = _repeated(with_ids) if may_repeat else np.zeros(0, bool)
    for source in sources:
        for batch in _event_batches(source, wanted):
            if "id" in source.schema:
                is_repeat = repeated[: batch.height]
                repeated = repeated[batch.height :]
                if is_repeat.any():
                    batch = batch.filter(~is_repeat)
            yield batch


def _repeated(sources: Sequence[_Source]) -> Array:
    hashed = pl.when(pl.col("id").is_not_null()).then(pl.col("id").hash())
    keys = [
        batch.select("time", id=hashed, part=pl.lit(part, pl.Int32))
        for part, source in enumerate(sources)
        for batch in _event_batches(source, ["id"])
    ]
    return repeats(pl.concat(keys)).to_numpy() if keys else np.zeros(0, bool)


def is_large(files: list[Path], rows: int) -> bool:
    """Whether the files hold more than about so many rows, which is cheap to know."""
    try:
        counts = [_parquet_rows(file) if _is_parquet(file) else file.stat().st_size // _BYTES_PER_ROW for file in files]
    except (pl.exceptions.PolarsError, OSError):
        return False  # reading names the damage
    return sum(counts) > rows


def _parquet_rows(path: Path) -> int:
    return pl.scan_parquet(path, glob=False).select(pl.len()).collect().item()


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
        return _csv_source(path, layout, options)
    events = read_events(path, format, options)
    return _Source(events.schema, lambda wanted: iter([events]), is_simulated(events))


def _parquet_source(path: Path, options: Options) -> _Source:
    try:
        raw = pl.scan_parquet(path, glob=False)
        empty = frame_table(str(path), pl.DataFrame(schema=raw.collect_schema()), options.columns)
        schema = interpret_batch(empty, options).schema
        simulated = False
        if has_catalog_numbers(schema):
            numbers = pl.nth(find_roles(empty.header, options.columns)["catalog"])
            simulated = bool(raw.select((numbers > 0).any()).collect(engine="streaming").item())
        if not _parquet_rows(path):
            note_no_events(path)
    except (pl.exceptions.PolarsError, OSError) as error:
        raise damaged_parquet(str(path), error) from None
    return _Source(schema, functools.partial(_parquet_batches, path, empty, options), simulated)


def _parquet_batches(path: Path, empty: Table, options: Options, wanted: Collection[str]) -> Iterator[pl.DataFrame]:
    roles = checked_roles(empty.source, empty.header, options.columns)
    places = {place for role, place in roles.items() if role in wanted or role not in EXTRAS}
    places |= {place for place, name in enumerate(empty.header) if name in DERIVED and name in wanted}
    places |= set(kept_places(empty.source, empty.header, roles, options.keep))
    raw = pl.scan_parquet(path, glob=False).select(pl.nth(sorted(places)))
    names = [column.name for column in empty.columns]
    first_row = 1
    try:
        for batch in frame_batches(raw, _BATCH_ROWS):
            unread = pl.repeat(None, batch.height, eager=True)
            frame = pl.DataFrame({name: batch.get_column(name, default=unread) for name in names})
            yield interpret_batch(frame_table(empty.source, frame, options.columns, first_row), options, wanted)
            first_row += batch.height
    except (pl.exceptions.PolarsError, OSError) as error:
        raise damaged_parquet(str(path), error) from None


def _streamable_layout(path: Path, options: Options) -> Layout | None:
    """Only ISO dates and depths in km can be read in batches: anything else is told from the whole column."""
    if options.encoding or options.keep or isinstance(options.columns, Sequence):
        return None
    refuse_zipped(path)
    with open_bytes(path) as stream:
        head = stream.read(4096)
    if marked_encoding(head) not in (None, "utf-8"):
        return None
    lines = head_lines(head.removeprefix(b"\xef\xbb\xbf"))
    layout = search(lines[:1], options.columns).layout
    if layout is None or layout.separator != "," or "\r" in lines[0].rstrip():
        return None
    catalog_place = find_roles(layout.header, options.columns).get("catalog")
    is_comcat = layout.header[:3] == ["time", "latitude", "longitude"] and catalog_place is None
    is_csep = layout.header[3:4] == ["time_string"] and catalog_place in (None, _CSEP_CATALOG_PLACE)
    first_event = next((line for line in lines[1:] if not line.startswith(",,,")), "")
    return layout if (is_comcat or is_csep) and re.search(r"\d{4}-\d\d-\d\d[T ]", first_event) else None


def _csv_source(path: Path, layout: Layout, options: Options) -> _Source:
    schema = interpret_batch(Table.of_rows(str(path), layout.header, [], []), options).schema
    # The columns depend on this, so it cannot wait. The search of simulated catalogs ends in their first batch.
    simulated = has_catalog_numbers(schema) and any(map(_CATALOG_ABOVE_ZERO.search, _pieces(path)))
    return _Source(schema, functools.partial(_csv_batches, path, layout, options), simulated)


def _pieces(path: Path) -> Iterator[bytes]:
    """The lines under the header, many at a time."""
    with open_bytes(path) as stream:
        stream.readline()
        while data := stream.read(_BATCH_BYTES):
            data += stream.readline()
            if data.count(b'"') % 2:  # the cut may lie at a line break inside a field
                data += stream.readline()
            yield data


def _csv_batches(path: Path, layout: Layout, options: Options, wanted: Collection[str]) -> Iterator[pl.DataFrame]:
    for piece in _pieces(path):
        data = as_utf8(str(path), piece, None, lambda _: 0)
        yield interpret_batch(read_body(str(path), data, layout, options), options, wanted)
        layout = layout._replace(first_row=layout.first_row + data.count(b"\n"))
