"""Deciding which rows under a header are events, and whether their fields line up with it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from quakelazy.catalog.read.columns.aliases import REMARKS
from quakelazy.catalog.read.columns.headings import heading
from quakelazy.catalog.read.columns.names import OPTIONAL, Roles
from quakelazy.catalog.read.raw import Fields, RawTable
from quakelazy.catalog.read.tables.layout import SPACES, Layout, are_units, is_comment, is_number
from quakelazy.catalog.read.values.solutions import Choices, Magnitude
from quakelazy.notes import warn

_FOOTER = r"(?i)\W*(<|©|\d+ (events|rows|records|earthquakes)|(total|sum|count|stop|end|source|notes?|generated)\b)"


class Row(NamedTuple):
    place: int
    fields: list[str]


def tabulate(regular: RawTable, rows: Iterable[Row], layout: Layout, roles: Roles) -> RawTable:
    """Add rows that may be ragged, or no events at all, to those that are known to be regular."""
    events = _without_asides(regular.source, rows, layout.header, roles)
    events = _without_footer(regular, _without_subheadings(regular, events, roles), roles)
    shape = _Shape(events, layout, roles, len(regular.places))
    width = len(layout.header)
    kept: dict[int, Fields] = {}
    choices = Choices()
    for place, fields in events:
        if shape.fits(fields):
            if shape.lists_magnitudes:
                fields = _with_best_magnitude(Row(place, fields), layout.header, choices)
            kept[place] = [field or None for field in fields[:width]] + [None] * (width - len(fields))
        else:
            regular.faults[place] = f"it has {len(fields)} fields and the header has {width}"
    choices.report(regular)
    return _joined(regular, RawTable.of_rows(regular.source, layout.header, kept))


def _with_best_magnitude(row: Row, header: Sequence[str], choices: Choices) -> list[str]:
    """A row of the ISC's with only one of its magnitudes, each of which is an author, a scale and a value."""
    names = [heading(name).name for name in header]
    if names[-3:] != ["author", "type", "mag"] or len(row.fields) <= len(header):
        return row.fields
    first = len(header) - 3
    origin_author = _cell(row.fields, names.index("author"))
    magnitudes = []
    for start in range(first, len(row.fields), 3):
        agency, scale, value = (_cell(row.fields, start + step) for step in range(3))
        magnitudes.append(Magnitude(value, scale, agency=agency, of_origin=agency == origin_author))
    best = choices.choose(f"line {row.place}", magnitudes)
    return [*row.fields[:first], best.agency or "", best.scale or "", best.value or ""]


def _joined(table: RawTable, more: RawTable) -> RawTable:
    places = np.concatenate([table.places, more.places])
    columns = [
        pl.repeat(None, len(places), eager=True) if first.dtype == pl.Null else pl.concat([first, second])
        for first, second in zip(table.columns, more.columns, strict=True)
    ]
    joined = replace(table, columns=columns, places=places)
    return joined.take(np.argsort(places, kind="stable")) if (np.diff(places) < 0).any() else joined


def _cell(fields: Sequence[str], place: int) -> str:
    return fields[place].strip() if place < len(fields) else ""


def _is_located(fields: Sequence[str], roles: Roles) -> bool:
    return all(re.match(r"\D{0,3}\d", _cell(fields, roles[role])) for role in ("lat", "lon"))


def _without_asides(source: str, rows: Iterable[Row], header: Sequence[str], roles: Roles) -> list[Row]:
    """Leave out blank rows, rulers, comments and repeats of the header."""
    names = [heading(name).name for name in header]
    kept = []
    silenced = 0
    for row in rows:
        text = " ".join(row.fields)
        is_located = _is_located(row.fields, roles)
        if is_comment(text):
            if is_located and len(row.fields) == len(header):
                silenced += 1
        elif is_located or (re.search(r"[^\W_]", text) and not _repeats_header(row.fields, names)):
            kept.append(row)
    if silenced:
        warn("{source}: {rows:,} rows are commented out and not read", source=source, rows=silenced)
    return kept


def _repeats_header(fields: Sequence[str], names: list[str]) -> bool:
    return [heading(field).name for field in fields[: len(names)]] == names


def _without_subheadings(regular: RawTable, rows: list[Row], roles: Roles) -> list[Row]:
    """Leave out what stands between the header and the first event: units, or the query that made the file."""
    for count, (place, fields) in enumerate(rows):
        cells = "".join(_cell(fields, column) for column in roles.values())
        follows_an_event = (regular.places[:1] < place).any()
        has_values = bool(cells) and (re.search(r"\d", cells) is not None or not are_units(fields))
        if follows_an_event or has_values:
            return rows[count:]
        if not cells:
            regular.note(
                "{place_name} {place} has no value of an event and is taken as part of the header",
                place_name=regular.place_name,
                place=place,
            )
    return []


def _without_footer(regular: RawTable, rows: list[Row], roles: Roles) -> list[Row]:
    """Leave out the lines from one that opens a footer, unless an event follows them."""
    start = None
    above = int(regular.places.max(initial=0))  # the place of the last row that is not blank
    for count, (place, fields) in enumerate(rows):
        if place < above:
            continue
        if start is None and _opens_footer(fields, roles, after_gap=0 < above < place - 1):
            start = count
        elif start is not None and _is_located(fields, roles) and not _opens_footer(fields, roles, after_gap=False):
            start = None
        above = place
    if start is None:
        return rows
    first = " ".join(rows[start].fields).strip()[:60]
    regular.note(
        "{rows} lines under the table are taken as a footer, from {first!r}", rows=len(rows) - start, first=first
    )
    return rows[:start]


def _opens_footer(fields: Sequence[str], roles: Roles, *, after_gap: bool) -> bool:
    """A closing word or a sentence. An event that is cut short or damaged must not pass for one."""
    text = " ".join(fields).strip()
    if _is_located(fields, roles):
        return re.fullmatch(r"(?i)\W*(total|sum|count)s?\W*", fields[0]) is not None
    if re.match(_FOOTER, text):
        return True
    one_sentence = not "".join(fields[1:]).strip() and len(re.findall(r"[^\W\d]{2,}", text)) >= 3
    return (one_sentence or after_gap) and not re.match(r"\W*\w*\d", text) and sum(map(is_number, fields)) < 2


class _Shape:
    """How far a row may differ from the header in length without its values being in the wrong columns."""

    def __init__(self, rows: Sequence[Row], layout: Layout, roles: Roles, regular_rows: int) -> None:
        self.width = width = len(layout.header)
        self.spaced = layout.separator in SPACES  # there an empty field leaves no trace, so only words may be missing
        last = max(place for role, place in roles.items() if role not in ("catalog", "status"))
        remarks = [place for place, name in enumerate(layout.header) if heading(name).name in REMARKS]
        self.remark = next((place for place in remarks if place > last), None)  # free text after all that is read
        habit = max(2, (len(rows) + regular_rows) // 5)  # so many rows of one odd length show how the file is written
        longer = sum(bool(_cell(row.fields, width)) for row in rows)
        # The ISC lists as many magnitudes as an event has, each after its author, under one set of headings.
        self.lists_magnitudes = roles.get("mag") == width - 1 and "type" in roles and longer > 0
        optional = (*OPTIONAL, "mag") if self.lists_magnitudes else OPTIONAL
        needed = 1 + max(place for role, place in roles.items() if role not in optional)
        shorter = sum(needed <= len(row.fields) < width for row in rows)
        self.fewest = needed if self.lists_magnitudes or shorter >= habit else width  # the fields that a row must have
        # Whether a row may go on with words that have no heading.
        self.runs_on = self.lists_magnitudes or (longer >= habit and not any(place < last for place in remarks))

    def fits(self, fields: Sequence[str]) -> bool:
        if len(fields) < self.width:
            if self.spaced and self.remark is not None and len(fields) > self.remark:
                return not is_number(fields[self.remark])
            return len(fields) >= self.fewest and not (self.spaced and is_number(fields[-1]))
        extra = [field for field in fields[self.width :] if field.strip()]
        if not extra:
            return True
        if self.remark is not None and (self.spaced or self.remark == self.width - 1):
            return not is_number(fields[self.remark])
        return self.runs_on and not is_number(extra[0])
