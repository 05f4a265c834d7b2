"""The Global CMT project's NDK: five lines an event."""

import math
import re
from collections.abc import Sequence

from quakelazy.catalog.read.bulletins.records import numbered_lines, origin_time, record_table
from quakelazy.catalog.read.raw import Fields, RawTable, ReadOptions

_HEADER = ["time", "lat", "lon", "depth", "mag", "id", "mag_type", "depth_error"]


def is_ndk(lines: Sequence[str]) -> bool:
    return any(line.lstrip().startswith("CENTROID:") for line in lines[:30])


def read_ndk(source: str, data: bytes, options: ReadOptions) -> RawTable:
    """The origin is the centroid, and Mw = 2/3 (log10 M0 - 16.1) with M0 in dyne cm."""
    events: dict[int, list[str]] = {}
    event: list[str] = []
    for number, line in numbered_lines(data):
        if not events or re.search(r"\d{4}/\d\d/\d\d", line[:20]):
            event = events[number] = []
        event.append(line)
    return record_table(source, _HEADER, events.items(), _fields)


def _fields(lines: Sequence[str]) -> Fields:
    hypocentre_time = re.search(r"(\d{4})/(\d\d)/(\d\d)\s+(\d\d):(\d\d):(\d\d\.?\d*)", lines[0])
    if len(lines) != 5 or hypocentre_time is None or "CENTROID:" not in lines[2]:
        raise ValueError(f"an event has five lines, the third its CENTROID; this has {len(lines)}")
    # Columns can touch, so the numbers are told apart by their fixed decimals.
    centroid = re.findall(r"-?\d+\.\d\d?(?![\d.])|-?\d+\.\d", lines[2][9:59].replace("-", " -"))
    shift, _, lat, _, lon, _, depth, depth_error = centroid
    time = origin_time(hypocentre_time.groups(), float(shift))
    exponent = int(lines[3].lstrip()[:2])
    moment = float(lines[4].replace("-", " -").split()[-7])
    mw = 2 / 3 * (math.log10(moment) + exponent - 16.1)
    name = lines[1].split()[0]
    return [time.isoformat(), lat, lon, depth, repr(mw), name, "Mw", depth_error]
