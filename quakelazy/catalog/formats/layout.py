"""Finding a table's header among its title rows, and the separator that it uses."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from quakelazy.catalog.formats.names import find_roles, missing_roles
from quakelazy.catalog.formats.raw import Columns
from quakelazy.errors import InputError

WIDE_SPACE, SPACE = "  ", " "
_SEPARATORS = (",", ";", "\t", "|", SPACE, WIDE_SPACE, ":", "~", "^")
_TITLE_ROWS = 500
_COMMENT = ("#", "%", "//")
# Tables that are defined without a header, by their separator and the field that holds the time.
_BARE = {
    (",", 3): ["lon", "lat", "mag", "time", "depth", "", "id"],
    ("|", 1): ["id", "time", "lat", "lon", "depth", "", "", "", "", "mag_type", "mag", "", "", "type"],
}


class Layout(NamedTuple):
    header: list[str]
    separator: str
    first_row: int  # the number of lines above the data


def split(line: str, separator: str) -> list[str]:
    if separator == WIDE_SPACE:
        return re.split(r"\s{2,}|\t", line.strip())
    if separator == SPACE:
        return [field.strip('"') for field in re.findall(r'"[^"]*"|\S+', line)]
    if '"' not in line:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(_COMMENT)


def is_number(field: str) -> bool:
    return re.fullmatch(r"\s*[+-]?\d+[.,]?\d*([eE][+-]?\d+)?\s*", field) is not None


def looks_like_data(line: str) -> bool:
    return not is_comment(line) and len(re.findall(r"\d+", line)) >= 5


def merit(header: Sequence[str], columns: Columns) -> int:
    """How much a row looks like a header: essential roles first, then any others."""
    roles = find_roles(header, columns)
    return 100 * (4 - len(missing_roles(roles))) + len(roles)


def best_header(candidates: Iterable[tuple[str, list[Layout]]], columns: Columns) -> tuple[int, Layout | None]:
    """The best of the layouts offered for each line, up to the data under a full header."""
    best: tuple[int, Layout | None] = (0, None)
    for _, (line, layouts) in zip(range(_TITLE_ROWS), candidates, strict=False):
        if looks_like_data(line) and best[0] >= 400:
            break
        for layout in layouts:
            if len(layout.header) > 2 and (score := merit(layout.header, columns)) > best[0]:
                best = (score, layout)
    return best


def search(lines: Sequence[str], columns: Columns) -> tuple[int, Layout | None]:
    def layouts(number: int) -> list[Layout]:
        line = lines[number]
        if len(re.findall(r"\d", line)) > len(line) / 4 or len(line) > 20_000:
            return []
        below = next((row for row in lines[number + 1 : number + 30] if looks_like_data(row)), None)
        found = [Layout(_header(line, mark), mark, number + 1) for mark in _SEPARATORS if mark in line]
        # Where two separators give the same roles, the one that also fits the data is right.
        return sorted(found, key=lambda one: below is not None and len(split(below, one.separator)) != len(one.header))

    return best_header(((line, layouts(number)) for number, line in enumerate(lines)), columns)


def _header(line: str, separator: str) -> list[str]:
    line = line.lstrip("#% ")
    if separator == SPACE:
        line = re.sub(r"\s*[(\[][^)\]]*[)\]]", lambda unit: unit[0].replace(" ", ""), line)
    names = [name.strip().strip("'\"") for name in split(line, separator)]
    while names and not names[-1]:
        names.pop()
    return names


def find_layout(source: str, lines: Sequence[str], columns: Columns) -> Layout:
    listed = isinstance(columns, Sequence)
    score, layout = (0, None) if listed else search(lines, columns)
    if layout is not None and score >= 200:
        return layout
    number, row = next(((n, line) for n, line in enumerate(lines) if looks_like_data(line)), (0, ""))
    if isinstance(columns, Sequence):
        header = [name or "" for name in columns]
        separator = min(_SEPARATORS[:6], key=lambda mark: abs(len(split(row, mark)) - len(header)))
        return Layout(header, separator, number)
    for (separator, place), header in _BARE.items():
        fields = split(row, separator)
        if len(header) - 2 <= len(fields) <= len(header) and re.match(r"\s*\d{4}-\d\d-\d\dT", fields[place]):
            if not any(line.strip() for line in lines[:number]):
                return Layout(header[: len(fields)], separator, number)
    first = next((line for line in lines if line.strip() and not is_comment(line)), "")
    raise InputError(
        f"{source} is no catalog format that is known, and no line of it names time, latitude and longitude "
        f"(it begins {first[:80]!r}); name the columns with columns={{'lat': ..., 'lon': ..., 'time': ...}} "
        "(--column lat=...), or list them in order if it has no header"
    )
