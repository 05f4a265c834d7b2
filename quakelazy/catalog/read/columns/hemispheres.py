"""Headings that count a coordinate towards a hemisphere: "LatitudeS", "Lon (°W)", "Latitud Sur"."""

import functools
import re
from typing import Literal, NamedTuple

from quakelazy.catalog.read.columns.aliases import AXIS_NAMES, FILLERS, HEMISPHERES
from quakelazy.catalog.read.columns.headings import fold

_OTHER_AXIS = {"lat": "lon", "lon": "lat"}
_IDLE_WORDS = {*FILLERS.split(), "deg", "degree", "degrees", "grados", "decimal", "dd", "in", "wgs", "positive"}
# "Lon (W negative)" explains the signs of its values, and the S of "Lat (D M S)" is seconds.
_NO_HEMISPHERE = r"\bneg|\bminus|(?:^|[\s(\[,;])[-−]\s?(?:for |is |= ?)?[nsew]|\bd\W+m\W+s\b"


class _Parts(NamedTuple):
    names_axis: bool  # whether the rest of the heading is just a name of the axis
    sides: list[str]
    may_be_plural: bool  # as "lats"


@functools.lru_cache(maxsize=4096)
def _parts(text: str, axis: str) -> _Parts:
    names = AXIS_NAMES[axis].split()
    known_sides = " ".join(HEMISPHERES[axis].values()).split()
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", text)
    words = [word for word in re.findall(r"[^\W\d_]+", fold(spaced)) if word not in _IDLE_WORDS]
    sides = [word for word in words if word in known_sides]
    rest = [word for word in words if word not in known_sides]
    if len(rest) != 1 or rest[0] in names:
        return _Parts(len(rest) == 1, sides, may_be_plural=False)
    # One word that joins the name and the side, as "LONW" does.
    endings = [rest[0].removeprefix(name) for name in names if rest[0].startswith(name)]
    if "s" in endings:
        return _Parts(True, sides, may_be_plural=not sides)
    joined = [ending for ending in endings if ending in known_sides]
    return _Parts(bool(joined), sides + joined[:1], may_be_plural=False)


def names_axis(text: str, axis: str) -> bool:
    """Whether a heading is a name of "lat" or "lon", with or without a hemisphere."""
    return _parts(text, axis).names_axis


def direction(text: str, axis: str, other_heading: str) -> Literal["plus", "minus", "unclear"]:
    """Which way the values under a heading count: "minus" is towards the south or the west.

    >>> direction("LatitudeS", "lat", "Lon"), direction("LATS", "lat", "LONE"), direction("lats", "lat", "lons")
    ('minus', 'minus', 'plus')
    """
    if re.search(_NO_HEMISPHERE, fold(text).replace(" - ", " ")):
        return "plus"
    parts = _parts(text, axis)
    if parts.may_be_plural and axis == "lat":
        other = _parts(other_heading, _OTHER_AXIS[axis])
        return "plus" if other.may_be_plural else "minus" if other.sides else "unclear"
    named = {way for way, words in HEMISPHERES[axis].items() if set(words.split()) & set(parts.sides)}
    if named == {"minus"}:
        return "minus"
    return "unclear" if named == {"unclear"} else "plus"
