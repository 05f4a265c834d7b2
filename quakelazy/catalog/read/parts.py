"""The files of a lazy catalog, and parts of them that any process can read on its own."""

import io
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import IO, NamedTuple, TypeAlias

import numpy as np
import polars as pl

from quakelazy.catalog.read.columns.names import EXTRAS, checked_roles, find_roles, rival_places
from quakelazy.catalog.read.decode import as_utf8, marked_encoding
from quakelazy.catalog.read.files import note_no_events, read_events
from quakelazy.catalog.read.foreign import refuse_zipped
from quakelazy.catalog.read.interpret import DERIVED, interpret_batch
from quakelazy.catalog.read.parquet import parquet_errors, scan_footer, scan_rows
from quakelazy.catalog.read.raw import RawTable, ReadOptions, frame_table
from quakelazy.catalog.read.simulated import is_simulated
from quakelazy.catalog.read.tables.delimited import head_lines, read_body
from quakelazy.catalog.read.tables.layout import Layout, search
from quakelazy.catalog.read.values.unread import needed_places
from quakelazy.catalog.schema import has_catalog_numbers
from quakelazy.files import AnyPath, open_bytes
from quakelazy.remote import RemotePath

BATCH_ROWS = 1 << 20
_BATCH_BYTES = 32 << 20
_BYTES_PER_ROW = 180  # of ComCat CSV
_PACKED_BYTES_PER_ROW = 40  # of the same, compressed
_CSEP_CATALOG_PLACE = 5
_CATALOG_ABOVE_ZERO = re.compile(rb'(?m)^(?:[^,\n]*+,){%d}[ "]*0*[1-9]' % _CSEP_CATALOG_PLACE)


@dataclass(frozen=True)
class ParquetRows:
    """Rows of a Parquet file, from `first` on. A whole file does not state how many."""

    path: AnyPath
    empty: RawTable  # the file's columns, without rows
    options: ReadOptions
    first: int = 0
    rows: int | None = None

    def split(self) -> list["ParquetRows"]:
        with parquet_errors(self.path):
            total = _parquet_rows(self.path)
        if isinstance(self.path, RemotePath):  # which is fetched whole, so once
            return [replace(self, rows=total)] if total else []
        return [replace(self, first=first, rows=rows) for first, rows in batch_slices(total)]

    def batches(self, wanted: Collection[str]) -> Iterator[pl.DataFrame]:
        names = [column.name for column in self.empty.columns]
        first_row = self.first + 1
        with parquet_errors(self.path):
            for batch in self._raw_batches(wanted):
                unread = pl.repeat(None, batch.height, eager=True)
                frame = pl.DataFrame({name: batch.get_column(name, default=unread) for name in names})
                table = frame_table(self.empty.source, frame, self.options.columns, first_row)
                yield interpret_batch(table, self.options, wanted)
                first_row += batch.height

    def _raw_batches(self, wanted: Collection[str]) -> Iterator[pl.DataFrame]:
        source = self.empty.source
        header = self.empty.header
        roles = checked_roles(source, header, self.options.columns)
        places = needed_places(source, header, roles, self.options)
        places |= {place for place, name in enumerate(header) if name in DERIVED and name in wanted}
        if not self.options.keep:
            places -= {place for role, place in roles.items() if role in EXTRAS and role not in wanted}
        raw = scan_rows(self.path).select(pl.nth(sorted(places)))
        # Slices need no thread, which would be left running when Polars stops asking for batches.
        for first, rows in batch_slices(_parquet_rows(self.path) if self.rows is None else self.rows):
            yield raw.slice(self.first + first, rows).collect()


@dataclass(frozen=True)
class TextLines:
    """The lines of a CSV file between two bytes. Without `span`, all that stand under the header."""

    path: AnyPath
    layout: Layout
    options: ReadOptions
    span: range | None = None
    rows: int | None = None  # about how many

    def split(self) -> list["TextLines"]:
        """An error must name its line, so the lines before each part are counted here."""
        parts = []
        layout = self.layout
        with open_bytes(self.path) as stream:
            if not isinstance(stream, io.FileIO):  # a compressed or remote file is read once, from its start
                return [replace(self, rows=self.path.stat().st_size // _PACKED_BYTES_PER_ROW)]
            for data in whole_lines(stream):
                lines = _occurrences(data, "\n")
                span = range(stream.tell() - len(data), stream.tell())
                parts.append(replace(self, layout=layout, span=span, rows=lines))
                layout = layout._replace(first_row=layout.first_row + lines)
        return parts

    def batches(self, wanted: Collection[str]) -> Iterator[pl.DataFrame]:
        layout = self.layout
        for lines in self.raw_batches():
            data = as_utf8(str(self.path), lines)
            yield interpret_batch(read_body(str(self.path), data, layout, self.options), self.options, wanted)
            layout = layout._replace(first_row=layout.first_row + _occurrences(data, "\n"))

    def raw_batches(self) -> Iterator[bytes]:
        with open_bytes(self.path) as stream:
            if self.span is None:
                yield from whole_lines(stream)
            else:
                stream.seek(self.span.start)
                yield stream.read(len(self.span))


@dataclass(frozen=True)
class ReadRows:
    """A file whose format cannot be read in batches, and so is in memory."""

    events: pl.DataFrame

    @property
    def rows(self) -> int:
        return self.events.height

    def split(self) -> list["ReadRows"]:
        return [self]

    def batches(self, wanted: Collection[str]) -> Iterator[pl.DataFrame]:
        yield self.events


# `batches` gives the rows with at least the columns wanted. `split` cuts a whole file into parts, in order.
Part: TypeAlias = ParquetRows | TextLines | ReadRows


class CatalogFile(NamedTuple):
    """One file."""

    schema: pl.Schema
    whole: Part
    simulated: bool  # whether it numbers simulated catalogs


def batch_slices(total: int) -> list[tuple[int, int]]:
    """The first row and the number of rows of each batch."""
    return [(first, min(BATCH_ROWS, total - first)) for first in range(0, total, BATCH_ROWS)]


def event_batches(part: Part, wanted: Collection[str]) -> Iterator[pl.DataFrame]:
    """Without the rows that stand for empty catalogs."""
    for batch in part.batches(wanted):
        yield batch.drop_nulls("time") if batch["time"].null_count() else batch


def conformed(batch: pl.DataFrame, types: Mapping[str, pl.DataType]) -> pl.DataFrame:
    """One file may lack a column that another has, or hold a kept column in a narrower type."""
    absent = pl.repeat(None, batch.height, eager=True)
    return pl.DataFrame({name: batch.get_column(name, default=absent).cast(dtype) for name, dtype in types.items()})


def is_large(files: list[AnyPath], rows: int) -> bool:
    """Whether the files hold more than about so many rows, which is cheap to know."""
    try:
        counts = [_parquet_rows(file) if _is_parquet(file) else file.stat().st_size // _BYTES_PER_ROW for file in files]
    except (pl.exceptions.PolarsError, OSError):
        return False  # reading names the damage
    return sum(counts) > rows


def open_source(path: AnyPath, format: str | None, options: ReadOptions) -> CatalogFile:
    if format in (None, "parquet") and _is_parquet(path):
        return _parquet_source(path, options)
    if format in (None, "comcat", "csep", "csv", "table") and (layout := _streamable_layout(path, options)):
        return _csv_source(path, layout, options)
    events = read_events(path, format, options)
    return CatalogFile(events.schema, ReadRows(events), is_simulated(events))


def _parquet_rows(path: AnyPath) -> int:
    return scan_footer(path).select(pl.len()).collect().item()


def _is_parquet(path: AnyPath) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PAR1"
    except OSError:
        return False  # reading names the cause


def _parquet_source(path: AnyPath, options: ReadOptions) -> CatalogFile:
    with parquet_errors(path):
        empty = frame_table(str(path), pl.DataFrame(schema=scan_footer(path).collect_schema()), options.columns)
        schema = interpret_batch(empty, options).schema
        simulated = False
        if has_catalog_numbers(schema):
            numbers = pl.nth(find_roles(empty.header, options.columns)["catalog"])
            simulated = bool(scan_rows(path).select((numbers > 0).any()).collect(engine="streaming").item())
        if not _parquet_rows(path):
            note_no_events(path)
    return CatalogFile(schema, ParquetRows(path, empty, options), simulated)


def _streamable_layout(path: AnyPath, options: ReadOptions) -> Layout | None:
    """Only ISO dates, depths in km and one magnitude can be read in batches: all else is told from whole columns."""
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
    roles = find_roles(layout.header, options.columns)
    if rival_places(layout.header, roles, "mag"):
        return None
    catalog_place = roles.get("catalog")
    is_comcat = layout.header[:3] == ["time", "latitude", "longitude"] and catalog_place is None
    is_csep = layout.header[3:4] == ["time_string"] and catalog_place in (None, _CSEP_CATALOG_PLACE)
    first_event = next((line for line in lines[1:] if not line.startswith(",,,")), "")
    return layout if (is_comcat or is_csep) and re.search(r"\d{4}-\d\d-\d\d[T ]", first_event) else None


def _csv_source(path: AnyPath, layout: Layout, options: ReadOptions) -> CatalogFile:
    schema = interpret_batch(RawTable.of_rows(str(path), layout.header, {}), options).schema
    whole = TextLines(path, layout, options)
    # The columns depend on this, so it cannot wait. The search of simulated catalogs ends in their first batch.
    simulated = has_catalog_numbers(schema) and any(map(_CATALOG_ABOVE_ZERO.search, whole.raw_batches()))
    return CatalogFile(schema, whole, simulated)


def whole_lines(stream: IO[bytes]) -> Iterator[bytes]:
    """The lines under the header, many at a time."""
    stream.readline()
    while data := stream.read(_BATCH_BYTES):
        data += stream.readline()
        if _occurrences(data, '"') % 2:  # the cut may lie at a line break inside a field
            data += stream.readline()
        yield data


def _occurrences(data: bytes, character: str) -> int:
    """Like `bytes.count`, and several times as fast."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(character)))
