"""Bulletins in the IASPEI Seismic Format (ISF) and IMS1.0, as the ISC and the IDC give them.

An event is a title, a block of origins and a block of magnitudes. Its phases, effects and references are passed over.
"""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from quakelazy.catalog.read.bulletins.records import record_table
from quakelazy.catalog.read.raw import Fields, RawTable, ReadOptions
from quakelazy.catalog.read.values.solutions import Choices, Magnitude
from quakelazy.errors import InputError

# Where the numbers of an origin stand, counted from the start of its date.
_NUMBERS = {
    "lat": range(36, 44),
    "lon": range(45, 54),
    "depth": range(71, 76),
    "horizontal_error": range(55, 60),  # the semi-major axis of the 90% ellipse
    "depth_error": range(78, 82),
    "rms": range(30, 35),
    "ndef": range(83, 87),
    "nsta": range(88, 92),
    "gap": range(93, 96),
}
_HEADER = ["time", *_NUMBERS, "type", "author", "mag", "mag_type", "mag_error", "id", "region"]
_ANNOUNCEMENT = re.compile(r"(?im)^\s*DATA_TYPE\s+(?:BULLETIN|EVENT)\s+(IMS|ISF)")
_TITLE = re.compile(r"(?i)event\s+(?P<id>[^\s:]*\d\S*)\s*(?P<region>.*)")
_ORIGIN_HEADINGS = re.compile(r"Date\s+Time\s+Err\s+RMS\s+Latitude\s+Longitude\s+Smaj")
_MAGNITUDE_HEADINGS = re.compile(r"Magnitude\s+Err\s+Nsta")
_OTHER_HEADINGS = re.compile(r"Sta\s+Dist|Year\s+Volume|Effects\s|Net\s+Chan|STOP$")
_TIME = re.compile(r"\d{4}/\d\d/\d\d +[\d:.]*")
_MAGNITUDE = re.compile(
    r"(?P<scale>[A-Za-z][^\s<>]*?)?\s*(?P<bound>[<>])?\s*(?P<value>-?\d+\.\d+)"
    r"(?: +(?P<error>\d*\.\d+))?(?: +\d+(?= +\S+ +\S))?(?: +(?P<agency>\S+)(?: +(?P<origin>\S+))?|.*)"
)


@dataclass
class _Event:
    """The lines of an event that matter here."""

    id: str | None
    region: str | None = None
    origins: list[str] = field(default_factory=list)
    prime: str | None = None
    centroids: list[str] = field(default_factory=list)
    magnitudes: list[str] = field(default_factory=list)


def is_isf(lines: Sequence[str]) -> bool:
    text = "\n".join(lines)
    has_events = _ORIGIN_HEADINGS.search(text) and any(_TITLE.match(line.strip()) for line in lines)
    return bool(_ANNOUNCEMENT.search(text) or has_events)


def read_isf(source: str, data: bytes, options: ReadOptions) -> RawTable:
    """Each event's prime origin; else its last, where the ISC lists the prime one."""
    text = data.decode()
    if re.search(r"(?i)<pre\b", text):  # a saved web page, in which ids and authors are links
        text = re.sub(r"</?[A-Za-z][^<>\n]*>", "", text).replace("&lt;", "<").replace("&gt;", ">")
    events = _events(text.split("\n"))
    if not events and not _ANNOUNCEMENT.search(text):
        raise InputError(f"{source} is no ISF bulletin, since no line opens an Event; leave format= out")
    choices = Choices()
    table = record_table(source, _HEADER, events.items(), functools.partial(_fields, choices=choices))
    if unmarked := sum(event.prime is None and len(event.origins) > 1 for event in events.values()):
        table.note("{rows:,} events have several origins and none marked #PRIME; the last is taken", rows=unmarked)
    if unread := [line for event in events.values() for line in event.magnitudes if not _MAGNITUDE.fullmatch(line)]:
        table.note(
            "{rows:,} magnitudes cannot be read and are passed over; the first is {first!r}",
            rows=len(unread),
            first=unread[0],
        )
    choices.report(table)
    if _ANNOUNCEMENT.search(text) and not re.search(r"(?m)^\s*STOP\s*$", text):
        table.note("the bulletin does not end with STOP, so it may be cut short")
    return table


def _events(lines: Sequence[str]) -> dict[int, _Event]:
    """The events, by the number of their first line."""
    events: dict[int, _Event] = {}
    event: _Event | None = None
    in_magnitudes = False
    for number, line in enumerate(map(str.strip, lines), 1):
        if title := _TITLE.match(line):
            event = events[number] = _Event(title["id"], title["region"] or None)
            in_magnitudes = False
        elif _TIME.match(line):
            if event is None or event.id is None or event.magnitudes:  # its title is lost
                event = events[number] = _Event(None)
            event.origins.append(line)
            in_magnitudes = False
        elif event is None:
            continue
        elif line.startswith("("):
            _take_comment(event, line)
        elif _MAGNITUDE_HEADINGS.match(line):
            in_magnitudes = True
        elif _OTHER_HEADINGS.match(line) or _ORIGIN_HEADINGS.match(line) or (not line and event.magnitudes):
            in_magnitudes = False
        elif in_magnitudes and line:
            event.magnitudes.append(line)
    return events


def _take_comment(event: _Event, comment: str) -> None:
    """A comment is about the line above it."""
    if not event.origins or event.magnitudes:
        return
    if comment.upper().startswith("(#PRIME"):
        event.prime = event.origins[-1]
    elif comment.upper().startswith("(#CENTROID"):
        event.centroids.append(event.origins[-1])


def _fields(event: _Event, choices: Choices) -> Fields:
    if event.id is None:
        raise ValueError("the origin stands under no line that begins with Event")
    if not event.origins:
        raise ValueError(f"event {event.id} has no origin")
    hypocentres = [line for line in event.origins if line not in event.centroids]
    origin = event.prime or (hypocentres or event.origins)[-1]
    # After the numbers come the kind of analysis, the method, the event's type, the author and the origin's id.
    labels = origin[110:].split()
    event_type = next((label for label in labels[:3] if re.fullmatch("[a-z]{2}", label)), None)
    author_and_id = [label for label in labels if not re.fullmatch("[a-z]{1,2}", label)]
    author = author_and_id[0] if author_and_id else None
    origin_id = author_and_id[-1] if len(author_and_id) > 1 else None
    magnitude = choices.choose(f"event {event.id}", [_magnitude(line, origin_id) for line in event.magnitudes])
    numbers = [_number(origin, columns) for columns in _NUMBERS.values()]
    return [origin[:22].rstrip("f "), *numbers, event_type, author, *magnitude.fields, event.id, event.region]


def _number(line: str, columns: range) -> str | None:
    """The number that reaches into the columns. Some writers let a number overhang its field."""
    numbers = re.finditer(r"-?\d*\.?\d+\.?", line[:110])
    found = [number[0] for number in numbers if number.start() < columns.stop and number.end() > columns.start]
    if len(found) > 1:
        raise ValueError(f"{' and '.join(found)} stand in one field, so its columns have moved")
    return found[0] if found else None


def _magnitude(line: str, origin_id: str | None) -> Magnitude:
    found = _MAGNITUDE.fullmatch(line)
    if found is None or found["bound"]:  # "<" and ">" mark a limit, not a measurement
        return Magnitude()
    of_origin = origin_id is not None and found["origin"] == origin_id
    return Magnitude(found["value"], found["scale"], found["error"], found["agency"], of_origin)
