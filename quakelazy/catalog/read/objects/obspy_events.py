"""ObsPy's events, by the rules of QuakeML, whose elements they mirror. ObsPy itself is not imported."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement

from quakelazy.catalog.read.bulletins.quakeml import event_table
from quakelazy.catalog.read.raw import RawTable

# QuakeML's path for each of ObsPy's attributes.
_EVENT = {
    "event_type": "type",
    "preferred_origin_id": "preferredOriginID",
    "preferred_magnitude_id": "preferredMagnitudeID",
}
_ORIGIN = {
    "time": "time/value",
    "latitude": "latitude/value",
    "longitude": "longitude/value",
    "depth": "depth/value",
    "depth_errors.uncertainty": "depth/uncertainty",
    "origin_uncertainty.horizontal_uncertainty": "originUncertainty/horizontalUncertainty",
    "evaluation_status": "evaluationStatus",
}
_MAGNITUDE = {
    "mag": "mag/value",
    "mag_errors.uncertainty": "mag/uncertainty",
    "magnitude_type": "type",
    "origin_id": "originID",
    "creation_info.agency_id": "creationInfo/agencyID",
    "creation_info.author": "creationInfo/author",
    "evaluation_status": "evaluationStatus",
}


def obspy_table(source: str, events: Iterable[object]) -> RawTable:
    return event_table(source, map(_event_element, events))


def _event_element(event: object) -> Element:
    element = _element("event", event, _EVENT)
    element.extend([_element("origin", origin, _ORIGIN) for origin in getattr(event, "origins", [])])
    element.extend([_element("magnitude", size, _MAGNITUDE) for size in getattr(event, "magnitudes", [])])
    return element


def _element(tag: str, item: object, paths: dict[str, str]) -> Element:
    element = Element(tag, publicID=str(getattr(item, "resource_id", "")))
    for attribute, path in paths.items():
        value = item
        for name in attribute.split("."):
            value = getattr(value, name, None)
        if value is not None:
            child = element
            for name in path.split("/"):
                found = child.find(name)
                child = SubElement(child, name) if found is None else found
            child.text = str(value)
    return element
