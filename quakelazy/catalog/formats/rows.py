"""Deciding which rows under a header are events, and whether their fields line up with it."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from quakelazy.catalog.formats.aliases import REMARKS
from quakelazy.catalog.formats.headings import heading
from quakelazy.catalog.formats.layout import SPACES, Layout, are_units, is_comment, is_number
from quakelazy.catalog.formats.names import OPTIONAL, Roles
from quakelazy.catalog.formats.raw import Table
from quakelazy.errors import warn

Row = tuple[int, list[str]]
_FOOTER = r"(?i)\W*(<|©|\d+ (events|rows|records|earthquakes)|(total|sum|count|stop|end|source|notes?|generated)\b)"


def tabulate(regular: Table, rows: Iterable[Row], layout: Layout, roles: Roles) -> Table:
    """Add rows that may be ragged, or no events at all, to those that are known to be regular."""
    events = _without_asides(regular.source, rows, layout.header, roles)
    events = _without_footer(regular, _without_subheadings(regular, events, roles), roles)
    shape = _Shape.of(events, layout, roles, len(regular.places))
    width, kept, places = len(layout.header), [], []
    for place, fields in events:
        if shape.fits(fields):
            kept.append([field or None for field in fields[:width]] + [None] * (width - len(fields)))
            places.append(place)
        else:
            regular.faults[place] = f"it has {len(fields)} fields and the header has {width}"
    return _joined(regular, Table.of_rows(regular.source, layout.header, kept, places))


def _joined(table: Table, more: Table) -> Table:
    places = np.concatenate([table.places, more.places])
    columns = [
        pl.repeat(None, len(places), eager=True) if first.dtype == pl.Null else pl.concat([first, second])
        for first, second in zip(table.columns, more.columns, strict=True)
    ]
    joined = Table(table.source, table.header, columns, places, table.place_name, table.faults)
    return joined.take(np.argsort(places, kind="stable")) if (np.diff(places) < 0).any() else joined


def _cell(fields: Sequence[str], place: int) -> str:
    return fields[place].strip() if place < len(fields) else ""


def _is_located(fields: Sequence[str], roles: Roles) -> bool:
    return all(re.match(r"\D{0,3}\d", _cell(fields, roles[role])) for role in ("lat", "lon"))


def _without_asides(source: str, rows: Iterable[Row], header: Sequence[str], roles: Roles) -> list[Row]:
    """Leave out blank rows, rulers, comments and repeats of the header."""
    names = [heading(name).name for name in header]
    kept, silenced = [], 0
    for place, fields in rows:
        text = " ".join(fields)
        if is_comment(text):
            silenced += len(fields) == len(header) and _is_located(fields, roles)
        elif _is_located(fields, roles) or (
            re.search(r"[^\W_]", text) and [heading(field).name for field in fields[: len(names)]] != names
        ):
            kept.append((place, fields))
    if silenced:
        warn(f"{source}: {silenced:,} rows are commented out and not read")
    return kept


def _without_subheadings(regular: Table, rows: list[Row], roles: Roles) -> list[Row]:
    """Leave out what stands between the header and the first event: units, or the query that made the file."""
    for count, (place, fields) in enumerate(rows):
        cells = "".join(_cell(fields, column) for column in roles.values())
        if (regular.places[:1] < place).any() or (cells and (re.search(r"\d", cells) or not are_units(fields))):
            return rows[count:]
        if not cells:
            regular.note(f"{regular.place_name} {place} has no value of an event and is taken as part of the header")
    return []


def _without_footer(regular: Table, rows: list[Row], roles: Roles) -> list[Row]:
    start, above = None, int(regular.places.max(initial=0))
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
    first = " ".join(rows[start][1]).strip()[:60]
    regular.note(f"{len(rows) - start} lines under the table are taken as a footer, from {first!r}")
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


class _Shape(NamedTuple):
    """How far a row may differ from the header in length without its values being in the wrong columns."""

    width: int
    fewest: int
    spaced: bool  # between blanks an empty field leaves no trace, so only words may be missing
    remark: int | None  # a column of free text after all that are read
    runs_on: bool  # whether a row may go on with words that have no heading

    @classmethod
    def of(cls, rows: Sequence[Row], layout: Layout, roles: Roles, regular_rows: int) -> "_Shape":
        width = len(layout.header)
        last = max(place for role, place in roles.items() if role not in ("catalog", "status"))
        remarks = [place for place, name in enumerate(layout.header) if heading(name).name in REMARKS]
        habit = max(2, (len(rows) + regular_rows) // 5)
        longer = sum(bool(_cell(fields, width)) for _, fields in rows)
        # The ISC lists as many magnitudes as an event has, each after its author, under one set of headings.
        listed = roles.get("mag") == width - 1 and "type" in roles and longer > 0
        needed = 1 + max(
            place for role, place in roles.items() if role not in OPTIONAL and not (listed and role == "mag")
        )
        shorter = sum(needed <= len(fields) < width for _, fields in rows)
        return cls(
            width,
            needed if listed or shorter >= habit else width,
            layout.separator in SPACES,
            next((place for place in remarks if place > last), None),
            listed or (longer >= habit and not any(place < last for place in remarks)),
        )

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
