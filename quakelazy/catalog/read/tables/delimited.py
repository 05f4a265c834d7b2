"""Any table of text with a header: ComCat, FDSN text, ISC-GEM, SCEDC, CSEP, hmtk, HORUS and the rest.

Polars splits the rows that are plainly events. The few others are split here and judged one by one.
"""

import csv
import re
import statistics
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from quakelazy.catalog.read.columns.aliases import REMARKS
from quakelazy.catalog.read.columns.headings import heading
from quakelazy.catalog.read.columns.names import Roles, checked_roles
from quakelazy.catalog.read.raw import RawTable, ReadOptions
from quakelazy.catalog.read.tables.layout import (
    SPACE,
    SPACES,
    Layout,
    find_layout,
    first_content,
    is_comment,
    looks_like_data,
    split,
)
from quakelazy.catalog.read.tables.rows import Row, tabulate
from quakelazy.catalog.read.values.unread import needed_places
from quakelazy.errors import InputError
from quakelazy.notes import give, held_notes
from quakelazy.results import Array

_HEAD_BYTES = 262_144
_SAMPLE_LINES = 500
_TAIL_ROWS = 20  # a footer can pass for a regular row
_LINES_IN_A_RECORD = 20
_END = "\x01"  # a last field that no real one equals
_FULL = "full"  # the column that says whether a row is as long as the header
# A minus sign after a decimal number starts the next field.
_WORD = re.compile(r"-?\d*\.\d+(?=-\d)|\S+")
_FEWEST_FIELDS = 4


def head_lines(data: bytes) -> list[str]:
    return data[:_HEAD_BYTES].decode(errors="ignore").split("\n")


def read_delimited(source: str, data: bytes, options: ReadOptions) -> RawTable:
    layout = find_layout(head_lines(data), options.columns)
    if layout is None:
        raise _no_header(source, data)
    start = 0
    for _ in range(layout.first_row):
        start = data.find(b"\n", start) + 1 or len(data)
    # Without a header to go by, a row with a blank field could pass for one that only lacks its last.
    sample = list(filter(looks_like_data, head_lines(data)[:_SAMPLE_LINES]))
    is_fixed = isinstance(options.columns, Sequence) and layout.separator in SPACES and fixed_fields(sample)
    with held_notes() as notes:
        table = read_body(source, data, layout, options, start)
    is_ragged = table.faults and layout.separator in SPACES
    if (is_fixed or is_ragged) and (fixed := _read_fixed(source, data[start:], layout, options)):
        return fixed
    give(notes)
    return table


def _read_fixed(source: str, body: bytes, layout: Layout, options: ReadOptions) -> RawTable | None:
    """The rows by their columns, if those are the header's. A list of fields may leave out the last ones."""
    lines = dict(enumerate(body.decode().split("\n"), layout.first_row + 1))
    events = {place: line for place, line in lines.items() if looks_like_data(line)}
    fields = fixed_fields(list(events.values()))
    width = len(layout.header)
    has_spare = isinstance(options.columns, Sequence) or heading(layout.header[-1]).name in REMARKS
    if not fields or len(fields[0]) < width or (len(fields[0]) > width and not has_spare):
        return None
    roles = checked_roles(source, layout.header, options.columns)
    by_place = {place: row[:width] for place, row in zip(events, fields, strict=True)}
    last = max(lines)
    if last in by_place and not by_place[last][-1]:  # with no line end after it, it may be cut short
        del by_place[last]
    rows = [Row(place, by_place.get(place) or line.split()) for place, line in lines.items()]
    return tabulate(RawTable.of_rows(source, layout.header, {}), rows, layout, roles)


def _no_header(source: str, data: bytes) -> InputError:
    first = first_content(head_lines(data))
    listing = "list its fields in order, as in columns=['time', 'lat', 'lon', None, 'mag'] (--column time,lat,lon,,mag)"
    remedies = [
        "if it has a header, name the columns with columns={'lat': ..., 'lon': ..., 'time': ...} (--column lat=...)",
        f"if it has no header, {listing}",
    ]
    if looks_like_data(first):
        remedies.reverse()
        if fields := fixed_fields(list(filter(looks_like_data, data.decode().split("\n")))):
            remedies = [f"its first row has the fields of fixed width {fields[0]}; {listing}"]
    return InputError(
        f"{source} is no catalog format that is known, and no line of it names time, latitude and longitude "
        f"(it begins {first[:80]!r}); {'; '.join(remedies)}"
    )


def read_body(source: str, data: bytes, layout: Layout, options: ReadOptions, start: int = 0) -> RawTable:
    """The rows from byte `start` on, where the line after `layout.first_row` begins."""
    roles = checked_roles(source, layout.header, options.columns)
    ends = _line_ends(data, start)
    wanted = needed_places(source, layout.header, roles, options)
    frame = _fields(data, start, layout, wanted) if len(ends) > _TAIL_ROWS else None
    if frame is None or frame.height != len(ends):  # a field spans lines, or a quote is never closed
        regular = RawTable.of_rows(source, layout.header, {})
        return tabulate(regular, _records(data[start:].decode().split("\n"), layout, roles), layout, roles)
    plain = _is_plain(frame, roles)
    frame = frame.filter(plain)
    unread = pl.repeat(None, frame.height, eager=True)
    columns = [frame[str(place)] if place in wanted else unread for place in range(len(layout.header))]
    regular = RawTable(source, layout.header, columns, layout.first_row + 1 + np.flatnonzero(plain))
    others = []
    for row in np.flatnonzero(~plain).tolist():
        line_start = ends[row - 1] + 1 if row else start
        line = data[line_start : ends[row]].decode()
        others.append(Row(layout.first_row + 1 + row, _split(line, layout, roles)))
    return tabulate(regular, others, layout, roles)


def _line_ends(data: bytes, start: int) -> Array:
    text = np.frombuffer(data, np.uint8)
    step = 1 << 20  # pieces that stay in the cache
    ends = [at + np.flatnonzero(text[at : at + step] == ord("\n")) for at in range(start, len(data), step)]
    unfinished_line = [] if data.endswith(b"\n") else [len(data)]
    return np.concatenate([*ends, np.array(unfinished_line, np.int64)])


def _fields(data: bytes, start: int, layout: Layout, places: set[int]) -> pl.DataFrame | None:
    """The first field and those at the places, named by position, and whether each row is a full one."""
    wanted = sorted({0, *places})
    body = data[start:] if data.endswith(b"\n") else data[start:] + b"\n"
    read = _between_blanks if layout.separator in SPACES else _between_marks
    try:
        return read(body, layout, wanted)
    except pl.exceptions.PolarsError:
        return None


def _between_marks(body: bytes, layout: Layout, wanted: list[int]) -> pl.DataFrame:
    """Polars reads an empty field and a missing one alike, so each line gets a last field that shows its length."""
    width = len(layout.header)
    mark = layout.separator
    usual = [len(split(line, mark)) for line in head_lines(body)[:50] if looks_like_data(line)]
    span = max(width, statistics.mode(usual or [0]))  # more than the header's where rows end in a separator
    names = mark.join(map(str, range(span + 1)))
    text = f"{names}\n".encode() + body.replace(b"\n", f"{mark}{_END}\n".encode())
    read = [str(place) for place in (*wanted, *range(width, span + 1))]
    frame = pl.read_csv(text, separator=mark, columns=read, infer_schema=False, truncate_ragged_lines=True)
    blank = [pl.col(str(place)).str.strip_chars().fill_null("") == "" for place in range(width, span)]
    return frame.with_columns(pl.all_horizontal(pl.col(str(span)) == _END, *blank).alias(_FULL))


def _between_blanks(body: bytes, layout: Layout, wanted: list[int]) -> pl.DataFrame:
    lines = pl.DataFrame({"line": body.decode().split("\n")[:-1]})
    words = lines.with_columns(
        words=pl.col("line").str.extract_all(r"\S+" if layout.separator == SPACE else r"\S+(?: \S+)*")
    )
    full = (pl.col("words").list.len() == len(layout.header)) & ~pl.col("line").str.contains('"', literal=True)
    fields = [pl.col("words").list.get(place, null_on_oob=True).alias(str(place)) for place in wanted]
    return words.select(*fields, full.alias(_FULL))


def _is_plain(frame: pl.DataFrame, roles: Roles) -> Array:
    """Comments, repeated headers, units and blank rows show in the first field or in the latitude."""
    plain = pl.col(_FULL) & pl.col(str(roles["lat"])).str.contains("[0-9]")
    plain &= ~pl.col("0").str.contains(r"^\s*[#%/]").fill_null(False)
    above_tail = pl.int_range(pl.len()) < pl.len() - _TAIL_ROWS
    return frame.select(plain.fill_null(False) & above_tail).to_series().to_numpy()


def _split(line: str, layout: Layout, roles: Roles) -> list[str]:
    fields = split(line, layout.separator)
    if layout.separator in SPACES and len(fields) > len(layout.header) and not {"date", "time"} <= set(roles):
        # A date and its time stand under one heading.
        return split(re.sub(r"(\d[-/.]\d+)\s+(\d+:\d)", r"\1T\2", line, count=1), layout.separator)
    return fields


def _records(lines: Sequence[str], layout: Layout, roles: Roles) -> Iterator[Row]:
    position = 0
    while position < len(lines):
        line = lines[position]
        record = None
        if line.count('"') % 2 and layout.separator not in SPACES and not is_comment(line):
            record = _continued(lines[position : position + _LINES_IN_A_RECORD], layout)
        fields, span = record or (_split(line, layout, roles), 1)
        yield Row(layout.first_row + 1 + position, fields)
        position += span


def _continued(lines: Sequence[str], layout: Layout) -> tuple[list[str], int] | None:
    """A record with a line break in a field, and how many lines it spans. A stray quote must not swallow other rows."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=layout.separator)
    try:
        fields = next(reader)
    except csv.Error:
        return None
    swallowed = any(len(line.split(layout.separator)) >= len(layout.header) for line in lines[1 : reader.line_num])
    return (fields, reader.line_num) if len(fields) >= len(layout.header) and not swallowed else None


def fixed_fields(lines: Sequence[str]) -> list[list[str]] | None:
    """The fields of each line. None unless the lines are aligned, and splitting them at blanks would go wrong."""
    words = [[word.span() for word in _WORD.finditer(line)] for line in lines]
    is_inside = np.zeros(max(map(len, lines), default=0) + 1, bool)  # whether a cut here would split a word
    is_start = np.zeros_like(is_inside)
    for start, stop in {span for spans in words for span in spans}:
        is_inside[start + 1 : stop] = True
        is_start[start] = True
    cuts = np.flatnonzero(is_start & ~is_inside).tolist()
    if len(cuts) < _FEWEST_FIELDS:
        return None
    rows = [[line[start:stop].strip() for start, stop in zip(cuts, [*cuts[1:], None], strict=True)] for line in lines]
    is_needed = any(_differs(row, line.split()) for row, line in zip(rows, lines, strict=True))
    has_joined_numbers = any(re.search(r"\d\.\d+\s+-?\d+\.\d", field) for row in rows for field in row)
    return rows if is_needed and not has_joined_numbers else None


def _differs(fields: Sequence[str], words: Sequence[str]) -> bool:
    """Whether a number is another field by its column than by counting words."""
    return any(re.fullmatch(r"-?[\d.]+", field) and [field] != words[n : n + 1] for n, field in enumerate(fields))
