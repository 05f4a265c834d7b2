"""The JMA's hypocentre records of 96 columns, whose times are in Japan Standard Time."""

import re
from collections.abc import Sequence

from quakelazy.catalog.read.bulletins.records import numbered_lines, record_table
from quakelazy.catalog.read.raw import Fields, RawTable, ReadOptions
from quakelazy.catalog.read.tables.layout import first_content

_HEADER = ["time", "lat", "lon", "depth", "mag", "mag_type", "type"]
_TYPES = {"1": "earthquake", "3": "artificial event", "4": "eruption", "5": "low-frequency earthquake"}


def is_jma(lines: Sequence[str]) -> bool:
    return re.match(r"[A-Z]\d{8}[\d ]{13}[-\d ]{7}[\d ]{4}[-\d ]{8}", first_content(lines)) is not None


def read_jma(source: str, data: bytes, options: ReadOptions) -> RawTable:
    return record_table(source, _HEADER, numbered_lines(data), _fields)


def _fields(line: str) -> Fields:
    if len(line.rstrip()) < 46:
        raise ValueError("it ends before the depth")
    line = line.ljust(96)
    date = f"{line[1:5]}-{line[5:7]}-{line[7:9]}"
    clock = f"{line[9:11]}:{line[11:13]}:{_hundredths(line[13:17]):05.2f}"
    time = f"{date}T{clock}+09:00".replace(" ", "0")
    lat = _angle(degrees=line[21:24], minutes=line[24:28])
    lon = _angle(degrees=line[32:36], minutes=line[36:40])
    # A fixed depth is whole km followed by two blanks, which reads the same as hundredths.
    depth = str(_hundredths(line[44:49])) if line[44:49].strip() else None
    scale = line[54].strip() or None
    return [time, lat, lon, depth, _magnitude(line[52:54]), scale, _TYPES.get(line[60])]


def _hundredths(field: str) -> float:
    return int(field.replace(" ", "0")) / 100


def _angle(degrees: str, minutes: str) -> str:
    size = int(degrees.replace("-", " ")) + _hundredths(minutes) / 60
    return repr(-size if "-" in degrees else size)


def _magnitude(field: str) -> str | None:
    """Tenths; below zero, -1 is -0.1, A0 is -1.0, B0 is -2.0 and C0 is -3.0."""
    if not field.strip():
        return None
    if field[0] not in "ABC":
        return str(int(field) / 10)
    units = "ABC".index(field[0]) + 1
    return str(-(10 * units + int(field[1])) / 10)
