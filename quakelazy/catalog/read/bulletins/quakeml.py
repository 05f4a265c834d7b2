"""QuakeML, streamed one event at a time."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO
from xml.etree.ElementTree import Element

from quakelazy.catalog.read.bulletins.records import stripped
from quakelazy.catalog.read.decode import parsable_xml
from quakelazy.catalog.read.foreign import xml_refusal
from quakelazy.catalog.read.raw import Fields, RawTable
from quakelazy.catalog.read.values.solutions import Choices, Magnitude
from quakelazy.files import xml_elements

_ORIGIN = {
    "time": "time/value",
    "lat": "latitude/value",
    "lon": "longitude/value",
    "depth (m)": "depth/value",
    "depth_error (m)": "depth/uncertainty",
    "horizontal_error (m)": "originUncertainty/horizontalUncertainty",
    "evaluationStatus": "evaluationStatus",
}
_HEADER = [*_ORIGIN, "mag", "mag_type", "mag_error", "id", "type"]
ROOTS = ("quakeml", "eventparameters")


def event_elements(source: str, stream: IO[bytes]) -> Iterator[Element]:
    last_tag = ""
    for element in xml_elements(parsable_xml(source, stream), source):
        last_tag = element.tag
        if element.tag == "event":
            yield element
            element.clear()
    if last_tag.lower() not in ROOTS:  # the root is the last element to close
        raise xml_refusal(source, last_tag)


def event_table(source: str, events: Iterable[Element]) -> RawTable:
    """Each event's preferred origin and magnitude. An event without an origin is a bad row."""
    rows: dict[int, Fields] = {}
    faults: dict[int, str] = {}
    open_origins = 0
    choices = Choices()
    for number, event in enumerate(events, 1):
        origins = _candidates(event, "origin")
        if not origins:
            faults[number] = f"{short_id(event.get('publicID', '')) or 'it'} has no origin"
            continue
        rows[number] = _row(event, origins[0], choices)
        open_origins += len(origins) > 1
    table = replace(RawTable.of_rows(source, _HEADER, rows, "event"), faults=faults, standard=True)
    if open_origins:
        table.note("{rows:,} events have several origins and prefer none; the first is taken", rows=open_origins)
    choices.report(table)
    return table


def _candidates(event: Element, kind: str) -> list[Element]:
    """The preferred one; else those that are not rejected; else all."""
    items = event.findall(kind)
    wanted = stripped(event.findtext(f"preferred{kind.title()}ID"))
    preferred = [item for item in items if wanted and stripped(item.get("publicID")) == wanted]
    standing = [item for item in items if stripped(item.findtext("evaluationStatus")) != "rejected"]
    return preferred[:1] or standing or items


def _row(event: Element, origin: Element, choices: Choices) -> Fields:
    event_id = short_id(event.get("publicID", ""))
    origin_id = stripped(origin.get("publicID"))
    magnitudes = [
        Magnitude(
            value=stripped(item.findtext("mag/value")),
            scale=item.findtext("type"),
            error=item.findtext("mag/uncertainty"),
            agency=stripped(item.findtext("creationInfo/agencyID") or item.findtext("creationInfo/author")),
            of_origin=origin_id is not None and stripped(item.findtext("originID")) == origin_id,
        )
        for item in _candidates(event, "magnitude")
    ]
    magnitude = choices.choose(f"event {event_id}", magnitudes)
    return [*map(origin.findtext, _ORIGIN.values()), *magnitude.fields, event_id, event.findtext("type")]


def short_id(public_id: str) -> str:
    """The agency's own id, which is what its other formats give.

    >>> short_id("smi:www.iris.edu/ws/event/query?eventId=3279407"), short_id("smi:nz.org.geonet/2016p858000")
    ('3279407', '2016p858000')
    """
    match = re.search(r"(?i)ev(?:ent)?id=([^&]+)", public_id)
    return match[1] if match else public_id.rstrip("/").rpartition("/")[2]
