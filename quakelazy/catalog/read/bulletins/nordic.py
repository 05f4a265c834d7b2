"""SEISAN's Nordic and Nordic2, which differ only in their phase lines: S-files, and full or compact collections.

Column 80 gives the type of a line: 1 is an origin, H a more precise one, E its errors and I the event's id.
"""

import datetime as dt
import functools
import re
from collections.abc import Iterator, Sequence

from quakelazy.catalog.read.bulletins.records import origin_time, record_table, stripped
from quakelazy.catalog.read.raw import Fields, RawTable, ReadOptions
from quakelazy.catalog.read.tables.layout import is_number
from quakelazy.catalog.read.values.solutions import Choices, Magnitude

_HEADER = [
    "time", "lat", "lon", "depth", "mag", "mag_type", "horizontal_error", "depth_error",
    "id", "type", "agency", "nsta", "rms",
]  # fmt: skip
_ORIGIN = re.compile(r" \d{4} [ \d]\d[ \d]\d[ A-Za-z][ \d]{4} [ \d.-]{4}.[LRD ]")
_SCALES = {
    "L": "ML", "l": "Ml", "b": "mb", "B": "mB", "s": "Ms", "S": "MS", "W": "Mw", "w": "Mw",
    "G": "MbLg", "C": "Mc", "N": "MN", "n": "Mn",
}  # fmt: skip
_TYPES = {
    "Q": "earthquake", "E": "explosion", "P": "probable explosion", "I": "induced or triggered event",
    "V": "volcanic event", "L": "landslide", "X": "landslide", "S": "acoustic noise", "C": "ice quake",
    "G": "ice quake", "O": "other event",
}  # fmt: skip
_MAGNITUDE_COLUMNS = (55, 63, 71)  # each has four columns for the value, one for the scale, three for the agency
_SAME_EVENT = dt.timedelta(minutes=10)
Lines = list[tuple[int, str]]


def is_nordic(lines: Sequence[str]) -> bool:
    origins = (line for line in lines[:10] if _ORIGIN.match(line))
    return any(line.rstrip()[79:] == "1" or (line[21] != " " and len(line.rstrip()) < 80) for line in origins)


def read_nordic(source: str, data: bytes, options: ReadOptions) -> RawTable:
    """Each event's first origin, which SEISAN takes as the prime one."""
    blocks = list(_blocks(data.decode().split("\n")))
    events = [event for block in blocks for event in _events(block, alone=len(blocks) == 1)]
    records = [(event[0][0], [line for _, line in event]) for event in events]
    choices = Choices()
    table = record_table(source, _HEADER, records, functools.partial(_fields, choices=choices))
    choices.report(table)
    return table


def _blocks(lines: Sequence[str]) -> Iterator[Lines]:
    """Runs of lines between blank ones. An origin after phases starts a run too, as when S-files were joined."""
    block: Lines = []
    in_phases = False
    for number, text in enumerate(lines, 1):
        line = text.ljust(80)
        if not block and line[79] == " " and _ORIGIN.match(line):  # the first line may leave its type out
            line = line[:79] + "1"
        if block and (line.isspace() or (in_phases and _is_origin(line))):
            yield block
            block = []
            in_phases = False
        if not line.isspace():
            block.append((number, line))
            in_phases = in_phases or line.startswith(" STAT ")
    if block:
        yield block


def _is_origin(line: str) -> bool:
    return line[79] == "1"


def _events(block: Lines, *, alone: bool) -> list[Lines]:
    """A block is one event, except in a compact file, where every line is one, or where a blank line is lost."""
    lines = [line for _, line in block]
    only_origins = all(_is_origin(line) or (line[79] == " " and _ORIGIN.match(line)) for line in lines)
    is_compact = only_origins and (alone or not _are_one_event(lines))
    events: list[Lines] = []
    origin = ""
    for number, line in block:
        if is_compact:
            line = line[:79] + "1"
        if not events or (origin and _is_origin(line) and _is_another_event(line, origin, is_compact=is_compact)):
            events.append([])
            origin = ""
        if not origin and _is_origin(line):
            origin = line
        events[-1].append((number, line))
    return events


def _is_another_event(line: str, origin: str, *, is_compact: bool) -> bool:
    if is_compact:
        return _is_located(line) or not _continues(line, origin)
    return _is_located(line) and not _are_one_event([origin, line])


def _are_one_event(origins: Sequence[str]) -> bool:
    try:
        times = [_time(origin, origin[16:20]) for origin in origins]
    except ValueError:
        return False  # line by line, the bad one is named
    return max(times) - min(times) < _SAME_EVENT


def _continues(line: str, origin: str) -> bool:
    """A line with an origin's time and agency holds further magnitudes of it."""
    return line[1:20] == origin[1:20] and line[45:48] == origin[45:48]


def _is_located(origin: str) -> bool:
    return not origin[23:38].isspace()


def _time(line: str, seconds: str) -> dt.datetime:
    parts = [line[1:5], line[6:8], line[8:10], line[11:13], line[13:15], seconds]
    return origin_time([part.strip() or "0" for part in parts])


def _fields(lines: Sequence[str], choices: Choices) -> Fields:
    origins = [line for line in lines if _is_origin(line)]
    if not origins:
        raise ValueError("the event has no line of type 1, which gives its origin")
    origin = next(filter(_is_located, origins), origins[0])
    identity = next((line for line in lines if line[79] == "I"), "")
    magnitude = choices.choose(f"the event of {origin[1:20]}", _magnitudes(origins, origin))
    return [
        *_hypocentre(origin, [line for line in lines if line[79] == "H"]),
        magnitude.value,
        magnitude.scale,
        *_errors(origin, [line for line in lines if line[79] == "E"]),
        stripped(identity[60:74]),
        _TYPES.get(origin[22]),
        stripped(origin[45:48]),
        stripped(origin[48:51]),
        stripped(origin[51:55]),
    ]


def _hypocentre(origin: str, precise_lines: Sequence[str]) -> Fields:
    """Time, latitude, longitude and depth, from a line of type H if it is this origin with more digits."""
    lat = origin[23:30]
    lon = origin[30:38]
    depth = origin[38:43]
    time = _time(origin, origin[16:20])
    for line in precise_lines:
        if _agree(lat, line[23:32]) and _agree(lon, line[33:43]):
            precise_depth = stripped(line[44:52]) or stripped(depth)
            return [_time(line, line[16:22]).isoformat(), line[23:32].strip(), line[33:43].strip(), precise_depth]
    return [time.isoformat(), stripped(lat), stripped(lon), stripped(depth)]


def _agree(rounded: str, precise: str) -> bool:
    return is_number(rounded) and is_number(precise) and abs(float(rounded) - float(precise)) < 0.0011


def _magnitudes(origins: Sequence[str], chosen: str) -> Iterator[Magnitude]:
    for line in origins:
        for start in _MAGNITUDE_COLUMNS:
            letter = line[start + 4]
            yield Magnitude(
                value=stripped(line[start : start + 4]),
                scale=_SCALES.get(letter, stripped(letter)),
                agency=stripped(line[start + 5 : start + 8]),
                of_origin=_continues(line, chosen),
            )


def _errors(origin: str, error_lines: Sequence[str]) -> Fields:
    """The larger of the errors in latitude and longitude, and that in depth, in km. 999.9 means undetermined."""
    line = next((line for line in error_lines if line[11:14] in ("   ", origin[45:48])), None)
    if line is None:
        return [None, None]
    lat, lon, depth = (
        float(field) if is_number(field) and float(field) < 999 else None
        for field in (line[24:30], line[32:38], line[38:43])
    )
    horizontal = None if lat is None or lon is None else max(lat, lon)
    return [None if error is None else str(error) for error in (horizontal, depth)]
