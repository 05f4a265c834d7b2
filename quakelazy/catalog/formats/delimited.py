"""Any table of text with a header: ComCat, FDSN text, ISC-GEM, SCEDC, CSEP, hmtk, HORUS and the rest."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import polars as pl

from quakelazy.catalog.formats import layout as layouts
from quakelazy.catalog.formats.layout import SPACE, WIDE_SPACE, Layout, is_comment, is_number, split
from quakelazy.catalog.formats.names import find_roles
from quakelazy.catalog.formats.raw import Options, Table
from quakelazy.errors import InputError, warn

Row = tuple[int, list[str]]
_HEAD_BYTES = 262_144
_FOOTER = r"(?i)\W*(<|©|\d+ (events|rows|records|earthquakes)|(total|sum|count|stop|end|source|notes?|generated)\b)"
_EXTRAS = {"id", "type", "mag_type", "horizontal_error", "depth_error", "mag_error"}


def head_lines(data: bytes) -> list[str]:
    return data[:_HEAD_BYTES].decode(errors="ignore").split("\n")


def read_delimited(source: str, data: bytes, options: Options) -> Table:
    lines = head_lines(data)
    layout = layouts.find_layout(source, lines, options.columns)
    table = _read_regular(source, data, layout, lines)
    if table is not None:
        return table
    lines = data.decode().split("\n")
    return tabulate(source, layout.header, _rows(source, lines, layout), options)


def _read_regular(source: str, data: bytes, layout: Layout, lines: Sequence[str]) -> Table | None:
    """Let Polars read a table in which every line is a full row; None if it is not such a table."""
    width, separator = len(layout.header), layout.separator
    if separator in (SPACE, WIDE_SPACE) or len(lines) <= layout.first_row:
        return None
    try:
        frame = pl.read_csv(
            data, has_header=False, separator=separator, skip_lines=layout.first_row, infer_schema=False
        )
    except pl.exceptions.PolarsError:
        return None
    if frame.width != width or data.count(b"\n") - data.endswith(b"\n") + 1 != layout.first_row + frame.height:
        return None
    columns = frame.get_columns()
    # Comments, repeated headers, units and blank rows show in the first two columns.
    no_digit = [~column.str.contains(r"\d").fill_null(False) for column in columns[: min(width, 4)]]
    if pl.select((pl.all_horizontal(no_digit) | columns[0].str.contains(r"^\s*[#%]")).any()).item():
        return None
    if columns[-1].null_count():  # an empty field and a missing one both read as null
        in_fields = (
            sum(column.str.count_matches(separator, literal=True).sum() for column in columns) if b'"' in data else 0
        )
        in_titles = sum(line.count(separator) for line in lines[: layout.first_row])
        if data.count(separator.encode()) - in_titles - in_fields != frame.height * (width - 1):
            return None
    return Table(source, layout.header, columns, layout.first_row + 1 + np.arange(frame.height))


def _rows(source: str, lines: Sequence[str], layout: Layout) -> Iterator[Row]:
    body, start = lines[layout.first_row :], layout.first_row + 1
    if layout.separator in (SPACE, WIDE_SPACE):
        for number, line in enumerate(body, start):
            fields = split(line, layout.separator)
            if len(fields) > len(layout.header):  # a date and its time may stand under one heading
                joined = split(re.sub(r"(\d[-/.]\d+)\s+(\d+:\d)", r"\1T\2", line, count=1), layout.separator)
                fields = fields if {"date", "time"} <= set(find_roles(layout.header)) else joined
            yield number, fields
        return
    position = 0
    while position < len(body):
        taken, fields = _record(body, position, layout)
        if fields is None:
            raise InputError(
                f"{source}, line {start + position}: a field is too long to be a value; is this a catalog?"
            )
        yield start + position, fields
        position += taken


def _record(lines: Sequence[str], position: int, layout: Layout) -> tuple[int, list[str] | None]:
    """One record and its length in lines. A stray quote must not swallow the rows after it."""
    line = lines[position]
    try:
        if line.count('"') % 2 and not is_comment(line):
            reader = csv.reader((row + "\n" for row in lines[position : position + 20]), delimiter=layout.separator)
            fields = next(reader)
            inner = lines[position + 1 : position + reader.line_num]
            swallowed = any(len(row.split(layout.separator)) >= len(layout.header) for row in inner)
            if len(fields) >= len(layout.header) and not swallowed:
                return reader.line_num, fields
            return 1, line.split(layout.separator)
        return 1, split(line, layout.separator)
    except csv.Error:
        return 1, None


def tabulate(source: str, header: list[str], rows: Iterable[Row], options: Options, place_name: str = "line") -> Table:
    """Make a table of rows that may be ragged or no events at all."""
    events = _event_rows(source, header, rows)
    roles = find_roles(header, options.columns)
    width = len(header)
    essential = max((place for role, place in roles.items() if role not in _EXTRAS), default=0)
    # Rows that leave out empty last fields, or run on into remarks, are a habit of the file if they are common.
    common = max(2, len(events) // 5)
    short_is_habit = sum(essential < len(fields) < width for _, fields in events) >= common
    long_is_habit = sum(len(fields) > width and bool(fields[width].strip()) for _, fields in events) >= common
    kept, places, faults = [], [], {}
    for place, fields in events:
        extra = [field for field in fields[width:] if field.strip()]
        in_remarks = width - 1 not in roles.values() and len(fields) >= width and not is_number(fields[width - 1])
        runs_on = bool(extra) and (in_remarks or (long_is_habit and not is_number(extra[0])))
        if (extra and not runs_on) or (len(fields) < width and not (short_is_habit and len(fields) > essential)):
            faults[place] = f"it has {len(fields)} fields and the header has {width}"
        else:
            kept.append([field or None for field in fields[:width]] + [None] * (width - len(fields)))
            places.append(place)
    return Table.of_rows(source, header, kept, places, place_name=place_name, faults=faults)


def _event_rows(source: str, header: list[str], rows: Iterable[Row]) -> list[Row]:
    """Leave out blank rows, comments, rulers, repeated headers, a row of units and a footer."""
    events: list[Row] = []
    footer_from, after_gap = None, False
    names = [name.casefold() for name in header]
    for place, fields in rows:
        text = " ".join(fields).strip()
        blank = not re.search(r"\w", text)
        if blank or is_comment(text) or (not events and not re.search(r"\d", text) and _are_units(fields)):
            after_gap = after_gap or blank
            continue
        if [field.strip(" #\ufeff").casefold() for field in fields[:3]] == names[:3]:
            continue
        prose = not re.match(r"\W*\d+[-/.:]\d", text) and sum(map(is_number, fields)) < 2
        if re.match(_FOOTER, text) or (prose and (after_gap or footer_from is not None)):
            footer_from = len(events) if footer_from is None else footer_from
        else:
            footer_from = None
        after_gap = False
        events.append((place, fields))
    if footer_from:
        first = " ".join(events[footer_from][1]).strip()[:60]
        warn(f"{source}: {len(events) - footer_from} lines under the table are taken as a footer, from {first!r}")
        del events[footer_from:]
    return events


def _are_units(fields: Sequence[str]) -> bool:
    return any(re.search(r"(?i)\b(km|deg|degrees|utc|gmt|yyyy|hh)\b|[°(\[]", field) for field in fields)
