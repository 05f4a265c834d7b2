"""Formats without a header, whose fields are known by position: ZMAP, GCMT NDK and JMA."""

import datetime as dt
import math
import re
import statistics
from collections.abc import Callable, Iterable, Sequence

from quakelazy.catalog.formats.layout import is_comment, is_number
from quakelazy.catalog.formats.raw import Options, Table

_ZMAP = [
    "lon", "lat", "year", "month", "day", "mag", "depth", "hour", "minute", "second",
    "horizontal_error", "depth_error", "mag_error",
]  # fmt: skip
_NDK = ["time", "lat", "lon", "depth", "mag", "id", "mag_type", "depth_error"]
_JMA = ["time", "lat", "lon", "depth", "mag", "mag_type", "type"]
_JMA_KINDS = {"1": "earthquake", "3": "artificial event", "4": "eruption", "5": "low-frequency earthquake"}
Fields = Sequence[str | None]


def _numbered(data: bytes) -> list[tuple[int, str]]:
    lines = enumerate(data.decode().split("\n"), 1)
    return [(number, line) for number, line in lines if line.strip(" \t,;") and not is_comment(line)]


def _table(source: str, header: list[str], records: Iterable[tuple[int, str]], parse: Callable[[str], Fields]) -> Table:
    rows, places, faults = [], [], {}
    for number, record in records:
        try:
            rows.append(parse(record))
            places.append(number)
        except (ValueError, IndexError, OverflowError) as error:
            faults[number] = f"the record cannot be read ({error})"
    return Table.of_rows(source, header, rows, places, faults=faults)


def _zmap_fields(line: str) -> list[str]:
    line = line.replace('"', "").strip(" ").rstrip(",;|\t ").lstrip("\t")
    marks = (mark for mark in (";", "\t", "|") if line.count(mark) >= 8)
    separator = next(marks, "," if len(line.split()) < 9 or ", " in line else None)
    if separator == "\t" and "\t\t" not in line:  # tabs and blanks may be mixed
        separator = None
    return [field.strip() for field in line.split(separator)]


def _ends_empty(line: str) -> bool:
    """Whether it is the last fields that a short row lacks; between blanks it could be any."""
    return line.rstrip(" ").endswith((",", ";", "|", "\t"))


def is_zmap(lines: Sequence[str]) -> bool:
    rows = [_zmap_fields(line) for line in lines if line.strip() and not is_comment(line)]
    if not rows or not 9 <= len(rows[0]) <= 13 or not all(map(is_number, rows[0][:5])):
        return False
    lon, lat, year, month, day = (float(field.replace(",", ".")) for field in rows[0][:5])
    return abs(lon) <= 360 and abs(lat) <= 360 and 100 < year < 3000 and month <= 12 and day <= 31


def read_zmap(source: str, data: bytes, options: Options) -> Table:
    """lon, lat, (decimal) year, month, day, magnitude, depth, hour, minute, then second and three errors."""
    records = _numbered(data)
    lengths = [len(_zmap_fields(line)) for _, line in records[:1000]] or [9]
    width = min(max(9, max(lengths) if any(_ends_empty(line) for _, line in records) else statistics.mode(lengths)), 13)

    def parse(line: str) -> Fields:
        fields = _zmap_fields(line)
        if len(fields) > width or (len(fields) < width and (len(fields) < 9 or not _ends_empty(line))):
            raise ValueError(f"it has {len(fields)} fields, not {width}")
        return [*fields, *[None] * (width - len(fields))]

    return _table(source, _ZMAP[:width], records, parse)


def is_ndk(lines: Sequence[str]) -> bool:
    return any(line.lstrip().startswith("CENTROID:") for line in lines[:30])


def read_ndk(source: str, data: bytes, options: Options) -> Table:
    """Five lines an event. The origin is the centroid, and Mw = 2/3 (log10 M0 - 16.1) with M0 in dyne cm."""
    records: list[tuple[int, str]] = []
    for number, line in _numbered(data):
        if not records or re.search(r"\d{4}/\d\d/\d\d", line[:20]):
            records.append((number, line))
        else:
            records[-1] = (records[-1][0], f"{records[-1][1]}\n{line}")
    return _table(source, _NDK, records, _ndk_fields)


def _ndk_fields(record: str) -> Fields:
    lines = record.split("\n")
    origin = re.search(r"(\d{4})/(\d\d)/(\d\d)\s+(\d\d):(\d\d):(\d\d\.?\d*)", lines[0])
    if len(lines) != 5 or origin is None or "CENTROID:" not in lines[2]:
        raise ValueError(f"an event has five lines, the third its CENTROID; this has {len(lines)}")
    # Columns can touch, so the numbers are told apart by their fixed decimals.
    centroid = re.findall(r"-?\d+\.\d\d?(?![\d.])|-?\d+\.\d", lines[2][9:59].replace("-", " -"))
    shift, _, lat, _, lon, _, depth, depth_error = centroid
    year, month, day, hour, minute = map(int, origin.groups()[:5])
    time = dt.datetime(year, month, day) + dt.timedelta(
        hours=hour, minutes=minute, seconds=float(origin[6]) + float(shift)
    )
    exponent, moment = int(lines[3].lstrip()[:2]), float(lines[4].replace("-", " -").split()[-7])
    mw = 2 / 3 * (math.log10(moment) + exponent - 16.1)
    return [time.isoformat(), lat, lon, depth, repr(mw), lines[1].split()[0], "Mw", depth_error]


def is_jma(lines: Sequence[str]) -> bool:
    first = next((line for line in lines if line.strip()), "")
    return re.match(r"[A-Z]\d{8}[\d ]{13}[-\d ]{7}[\d ]{4}[-\d ]{8}", first) is not None


def read_jma(source: str, data: bytes, options: Options) -> Table:
    """JMA's 96-column hypocentre records, whose times are in Japan Standard Time."""
    return _table(source, _JMA, _numbered(data), _jma_fields)


def _jma_fields(line: str) -> Fields:
    if len(line.rstrip()) < 46:
        raise ValueError("it ends before the depth")
    line = line.ljust(96)
    time = f"{line[1:5]}-{line[5:7]}-{line[7:9]}T{line[9:11]}:{line[11:13]}:{_hundredths(line[13:17]):05.2f}+09:00"
    lat, lon = _jma_angle(line[21:24], line[24:28]), _jma_angle(line[32:36], line[36:40])
    # A fixed depth is whole km followed by two blanks, which reads the same as hundredths.
    depth = str(_hundredths(line[44:49])) if line[44:49].strip() else None
    return [
        time.replace(" ", "0"),
        lat,
        lon,
        depth,
        _jma_magnitude(line[52:54]),
        line[54].strip() or None,
        _JMA_KINDS.get(line[60]),
    ]


def _hundredths(field: str) -> float:
    return int(field.replace(" ", "0")) / 100


def _jma_angle(degrees: str, minutes: str) -> str:
    size = int(degrees.replace("-", " ")) + _hundredths(minutes) / 60
    return repr(-size if "-" in degrees else size)


def _jma_magnitude(field: str) -> str | None:
    """Tenths; below zero, -1 is -0.1, A0 is -1.0, B0 is -2.0 and C0 is -3.0."""
    if not field.strip():
        return None
    return str((-10 * ("ABC".index(field[0]) + 1) - int(field[1])) / 10 if field[0] in "ABC" else int(field) / 10)
