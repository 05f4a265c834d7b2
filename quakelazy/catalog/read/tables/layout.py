"""Finding a table's header among its title rows, and the separator that it uses."""

import contextlib
import csv
import itertools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from quakelazy.catalog.read.columns.names import find_roles, missing_roles
from quakelazy.catalog.read.raw import Columns, listed

SPACE = " "
WIDE_SPACE = "  "  # two blanks or more, so that a value may hold one
SPACES = (SPACE, WIDE_SPACE)
_SEPARATORS = (",", ";", "\t", "|", *SPACES, ":", "~", "^")
_TITLE_ROWS = 500
# A spreadsheet's error values begin like comments.
_COMMENT = re.compile(r'[ \t"]*(%|//|#(?!DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?|NULL!))')
FULL_HEADER = 400  # the least merit of a row that names time, latitude, longitude and magnitude


# Tables that are defined without a header.
_BARE_CSEP = "lon lat mag time_string depth catalog_id event_id"
_BARE_FDSN = (
    "EventID Time Latitude Longitude Depth Author Catalog Contributor ContributorID MagType Magnitude MagAuthor "
    "EventLocationName EventType"
)
_EMPTY_CATALOG = r"\s*,{5}\d+,\s*"  # a row of CSEP's that holds only its catalog's number


class Layout(NamedTuple):
    header: list[str]
    separator: str
    first_row: int  # the number of lines above the data


class Candidate(NamedTuple):
    """The best header so far, if any."""

    merit: int
    layout: Layout | None


def split(line: str, separator: str) -> list[str]:
    if separator == WIDE_SPACE:
        return re.split(r"\s{2,}|\t", line.strip())
    if separator == SPACE:
        return [field.strip('"') for field in re.findall(r'"[^"]*"|\S+', line)]
    if '"' not in line:
        return line.split(separator)
    if line.count('"') % 2 == 0:
        with contextlib.suppress(csv.Error):
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    # A stray quote is part of its value, and must not undo the quoting of the other fields.
    mark = re.escape(separator)
    return re.findall(rf'("[^"]*"|[^{mark}]*){mark}', line + separator)


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def first_content(lines: Sequence[str]) -> str:
    return next((line for line in lines if has_content(line)), "")


def has_content(line: str) -> bool:
    return bool(line.strip(" \t,;")) and not is_comment(line)


def is_number(field: str) -> bool:
    return re.fullmatch(r"\s*[+-]?\d+[.,]?\d*([eE][+-]?\d+)?\s*", field) is not None


def looks_like_data(line: str) -> bool:
    return not is_comment(line) and len(re.findall(r"\d+", line)) >= 4


def are_units(fields: Sequence[str]) -> bool:
    return any(re.search(r"(?i)\b(km|m|ft|deg|degrees|utc|gmt|yyyy|hh)\b|[°(\[]", field) for field in fields)


def _merit(layout: Layout, below: str | None, columns: Columns) -> int:
    """How much a row looks like a header: essential roles, then its fit to the data, then any other roles."""
    roles = find_roles(layout.header, columns)
    if not roles:
        return 0
    fields = layout.header if below is None or not layout.separator else split(below, layout.separator)
    fits = len(fields) >= len(layout.header) and not "".join(fields[len(layout.header) :]).strip()
    # Blanks also split "Depth Type" in two, which finds roles that are not there.
    marked = layout.separator not in SPACES
    essentials = 4 - len(missing_roles(roles))
    return 100 * essentials + (50 if fits else 0) + (25 if marked else 0) + min(len(roles), 24)


def _is_row(line: str, layout: Layout) -> bool:
    """More than a title with dates in it."""
    return looks_like_data(line) and any(map(is_number, split(line, layout.separator or SPACE)))


def best_header(lines: Sequence[str], offers: Callable[[int], list[Layout]], columns: Columns) -> Candidate:
    """The best of the layouts offered for each line, up to the data under a full header."""
    best = Candidate(0, None)
    for number, line in enumerate(lines[:_TITLE_ROWS]):
        if best.layout is not None and best.merit >= FULL_HEADER and _is_row(line, best.layout):
            break
        below = next((row for row in lines[number + 1 : number + 30] if looks_like_data(row)), None)
        for layout in offers(number):
            if len(layout.header) > 2 and (merit := _merit(layout, below, columns)) > best.merit:
                best = Candidate(merit, layout)
    return best


def search(lines: Sequence[str], columns: Columns) -> Candidate:
    """The best header among lines of text, with any separator."""

    def offers(number: int) -> list[Layout]:
        line = lines[number]
        if len(line) > 20_000 or len(re.findall(r"\d", line)) > len(line) / 4:
            return []
        marks = [mark for mark in _SEPARATORS if mark in line or (mark in SPACES and "\t" in line)]
        return [Layout(_header(line, mark), mark, number + 1) for mark in marks]

    return best_header(lines, offers, columns)


def _header(line: str, separator: str) -> list[str]:
    line = line.lstrip("#% ")
    if separator == SPACE:
        line = re.sub(r"\s*[(\[][^)\]]*[)\]]", lambda unit: unit[0].replace(" ", ""), line)
        line = re.sub(r"(?i)(?<=\w) (utc|gmt|km)\b|(?<=event) (id|type)\b", r"_\1\2", line)  # one heading in two words
    return trimmed(split(line, separator))


def trimmed(fields: Sequence[str]) -> list[str]:
    names = [name.strip().strip("'\"") for name in fields]
    while names and not names[-1]:
        names.pop()
    return names


def with_units(layout: Layout, below: Sequence[str]) -> Layout:
    """Join a row of units to the headings above it, since it may say "m" or "JST"."""
    units = trimmed(below)
    aligned = len(units) == len(layout.header) or (layout.separator not in SPACES and len(units) < len(layout.header))
    if not aligned or not are_units(units) or re.search(r"(?<![\d:+-])\d", "".join(units)):
        return layout
    pairs = itertools.zip_longest(layout.header, (unit.strip("#()[] ") for unit in units))
    header = [f"{name} ({unit})" if name and unit else name for name, unit in pairs]
    return Layout(header, layout.separator, layout.first_row + 1)


def find_layout(lines: Sequence[str], columns: Columns) -> Layout | None:
    """The header that the caller lists, else the one that the lines have, else that of a table defined without one."""
    if isinstance(columns, Sequence):
        number, row = next(((number, line) for number, line in enumerate(lines) if looks_like_data(line)), (0, ""))
        marks = [mark for mark in _SEPARATORS[:6] if mark in row or mark == SPACE]
        separator = min(marks, key=lambda mark: abs(len(split(row, mark)) - len(columns)))
        return Layout(listed(columns), separator, number)
    merit, layout = search(lines, columns)
    if layout is not None and merit >= FULL_HEADER / 2:
        below = lines[layout.first_row] if layout.first_row < len(lines) else ""
        return with_units(layout, split(below, layout.separator))
    return _bare_layout(lines)


def _bare_layout(lines: Sequence[str]) -> Layout | None:
    content = [line for line in lines if line.strip()]
    row = next((line for line in content if not re.fullmatch(_EMPTY_CATALOG, line)), None)
    if row is None:
        return Layout(_BARE_CSEP.split(), ",", 0) if content else None
    for header, separator, time_place in [(_BARE_CSEP.split(), ",", 3), (_BARE_FDSN.split(), "|", 1)]:
        fields = split(row, separator)
        fits = len(header) - 2 <= len(fields) <= len(header)
        if fits and re.match(r"\s*\d{4}-\d\d-\d\dT", fields[time_place]):
            return Layout(header[: len(fields)], separator, 0)
    return None
