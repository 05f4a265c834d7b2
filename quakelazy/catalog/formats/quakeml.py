"""QuakeML, streamed one event at a time."""

import re
from typing import IO
from xml.etree.ElementTree import Element

from quakelazy.catalog.formats.raw import Table
from quakelazy.errors import InputError
from quakelazy.files import xml_elements

_ORIGIN = {
    "time": "time/value",
    "lat": "latitude/value",
    "lon": "longitude/value",
    "depth (m)": "depth/value",
    "depth_error (m)": "depth/uncertainty",
    "horizontal_error (m)": "originUncertainty/horizontalUncertainty",
}
_MAGNITUDE = {"mag": "mag/value", "mag_type": "type", "mag_error": "mag/uncertainty"}


def read_quakeml(source: str, stream: IO[bytes]) -> Table:
    """Each event's preferred origin and magnitude, or its first where none is preferred."""
    rows, tag = [], ""
    for element in xml_elements(stream, source):
        tag = element.tag
        if tag == "event":
            origin, magnitude = _preferred(element, "origin"), _preferred(element, "magnitude")
            rows.append(
                [origin.findtext(path) for path in _ORIGIN.values()]
                + [magnitude.findtext(path) for path in _MAGNITUDE.values()]
                + [short_id(element.get("publicID", "")), element.findtext("type")]
            )
            element.clear()
    if tag.lower() not in ("quakeml", "eventparameters", "seiscomp"):
        raise InputError(f"{source} is XML with the root <{tag}>, not QuakeML; give a catalog")
    header = [*_ORIGIN, *_MAGNITUDE, "id", "type"]
    return Table.of_rows(source, header, rows, range(1, len(rows) + 1), place_name="event")


def _preferred(event: Element, kind: str) -> Element:
    wanted = (event.findtext(f"preferred{kind.title()}ID") or "").strip()
    found = event.findall(kind) or [Element(kind)]
    return next((item for item in found if item.get("publicID", "").strip() == wanted), found[0])


def short_id(public_id: str) -> str:
    """The agency's own id, which is what its other formats give.

    >>> short_id("smi:www.iris.edu/ws/event/query?eventId=3279407"), short_id("smi:nz.org.geonet/2016p858000")
    ('3279407', '2016p858000')
    """
    match = re.search(r"(?i)ev(?:ent)?id=([^&]+)", public_id)
    return match[1] if match else public_id.rstrip("/").rpartition("/")[2]
