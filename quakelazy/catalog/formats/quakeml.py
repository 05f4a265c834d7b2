"""QuakeML, streamed one event at a time."""

import io
import re
from typing import IO
from xml.etree.ElementTree import Element

from quakelazy.catalog.formats.decode import as_utf8, marked_encoding
from quakelazy.catalog.formats.raw import Table
from quakelazy.errors import InputError, warn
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
_KINDS = ("origin", "magnitude")


def read_quakeml(source: str, stream: IO[bytes]) -> Table:
    """Each event's preferred origin and magnitude, or its first where none is preferred."""
    rows, tag, unranked = [], "", 0
    for element in xml_elements(_parsable(source, stream), source):
        tag = element.tag
        if tag == "event":
            origin, magnitude = (_chosen(element, kind) for kind in _KINDS)
            unranked += any(_preferred_one(element, kind) is None and len(element.findall(kind)) > 1 for kind in _KINDS)
            rows.append(
                [origin.findtext(path) for path in _ORIGIN.values()]
                + [magnitude.findtext(path) for path in _MAGNITUDE.values()]
                + [short_id(element.get("publicID", "")), element.findtext("type")]
            )
            element.clear()
    if tag.lower() not in ("quakeml", "eventparameters"):
        raise InputError(f"{source} is XML with the root <{tag}>, not QuakeML; give a catalog")
    if unranked:
        warn(f"{source}: {unranked:,} events have several origins or magnitudes and prefer none; the first is taken")
    header = [*_ORIGIN, *_MAGNITUDE, "id", "type"]
    return Table.of_rows(source, header, rows, range(1, len(rows) + 1), place_name="event")


def _parsable(source: str, stream: IO[bytes]) -> IO[bytes]:
    """The parser knows few encodings, and wants the declaration first although editors put blank lines there."""
    head = stream.read(4096)
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", head)
    encoding = marked_encoding(head) or (declared[1].decode().lower() if declared else None)
    if encoding is None or (encoding == "utf-8" and declared):
        stream.seek(len(head) - len(head.lstrip()))
        return stream
    # A file that says UTF-16 in single bytes was saved again by an editor.
    encoding = None if declared and encoding.startswith("utf") else encoding
    data = as_utf8(source, head + stream.read(), encoding, lambda _: 0)
    return io.BytesIO(re.sub(rb"^\s*<\?xml[^>]*>", b"", data, count=1))


def _preferred_one(event: Element, kind: str) -> Element | None:
    wanted = (event.findtext(f"preferred{kind.title()}ID") or "").strip()
    return next((item for item in event.findall(kind) if wanted and item.get("publicID", "").strip() == wanted), None)


def _chosen(event: Element, kind: str) -> Element:
    return next(item for item in (_preferred_one(event, kind), event.find(kind), Element(kind)) if item is not None)


def short_id(public_id: str) -> str:
    """The agency's own id, which is what its other formats give.

    >>> short_id("smi:www.iris.edu/ws/event/query?eventId=3279407"), short_id("smi:nz.org.geonet/2016p858000")
    ('3279407', '2016p858000')
    """
    match = re.search(r"(?i)ev(?:ent)?id=([^&]+)", public_id)
    return match[1] if match else public_id.rstrip("/").rpartition("/")[2]
