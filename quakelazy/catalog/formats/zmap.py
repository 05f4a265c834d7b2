"""ZMAP: 9 to 14 numbers a line, without a header."""

import statistics
from collections.abc import Sequence

from quakelazy.catalog.formats.layout import is_number
from quakelazy.catalog.formats.raw import Fields, Options, Table
from quakelazy.catalog.formats.records import first_content, numbered_lines, record_table

# The year may be a decimal one. The errors and the network are CSEP's additions.
_HEADER = [
    "lon", "lat", "year", "month", "day", "mag", "depth", "hour", "minute", "second",
    "horizontal_error", "depth_error", "mag_error", "network",
]  # fmt: skip
_FEWEST = 9


def is_zmap(lines: Sequence[str]) -> bool:
    fields = _fields(first_content(lines))
    if not _FEWEST <= len(fields) <= len(_HEADER) or not all(map(is_number, fields[:5])):
        return False
    lon, lat, year, month, day = (float(field.replace(",", ".")) for field in fields[:5])
    return abs(lon) <= 360 and abs(lat) <= 360 and 100 < year < 3000 and month <= 12 and day <= 31


def read_zmap(source: str, data: bytes, options: Options) -> Table:
    records = numbered_lines(data)
    width = _width([line for _, line in records])

    def parse(line: str) -> Fields:
        fields = _fields(line)
        lacks_only_last_fields = _FEWEST <= len(fields) < width and _ends_empty(line)
        if len(fields) != width and not lacks_only_last_fields:
            raise ValueError(f"it has {len(fields)} fields, not {width}")
        return [*fields, *[None] * (width - len(fields))]

    return record_table(source, _HEADER[:width], records, parse)


def _width(lines: Sequence[str]) -> int:
    lengths = [len(_fields(line)) for line in lines[:1000]] or [_FEWEST]
    usual = max(lengths) if any(map(_ends_empty, lines)) else statistics.mode(lengths)
    return min(max(_FEWEST, usual), len(_HEADER))


def _fields(line: str) -> list[str]:
    line = line.replace('"', "").strip(" ").rstrip(",;|\t ").lstrip("\t")
    marks = (mark for mark in (";", "\t", "|") if line.count(mark) >= _FEWEST - 1)
    separator = next(marks, "," if len(line.split()) < _FEWEST or ", " in line else None)
    if separator == "\t" and "\t\t" not in line:  # tabs and blanks may be mixed
        separator = None
    return [field.strip() for field in line.split(separator)]


def _ends_empty(line: str) -> bool:
    """Whether it is the last fields that a short row lacks; between blanks it could be any."""
    return line.rstrip(" ").endswith((",", ";", "|", "\t"))
