"""Headings of coordinates on a plane: "Easting (m)", "UTM_N", "x_km"."""

import functools
import re
from typing import NamedTuple

from quakelazy.catalog.read.columns.aliases import KM_PER_UNIT, PLANE_AXES, PLANE_WORDS
from quakelazy.catalog.read.columns.headings import heading


def _any_of(words: str) -> str:
    return "|".join(words.split())


_PATTERNS = {
    axis: re.compile(
        rf"(?P<before>{_any_of(PLANE_WORDS)})?(?P<name>(?P<word>{_any_of(names['words'])})|{_any_of(names['letters'])})"
        rf"(?P<after>{_any_of(PLANE_WORDS)})?(?:in)?(?P<unit>{'|'.join(KM_PER_UNIT)})?"
    )
    for axis, names in PLANE_AXES.items()
}


class PlaneHeading(NamedTuple):
    rank: int  # the lower, the more surely it names the axis
    is_certain: bool  # that the values are not degrees
    unit: str | None


@functools.lru_cache(maxsize=4096)
def plane_heading(text: str, axis: str) -> PlaneHeading | None:
    """What a heading says if it names the northing, for the axis "lat", or the easting, for "lon"."""
    item = heading(text)
    match = _PATTERNS[axis].fullmatch(item.whole) or _PATTERNS[axis].fullmatch(item.name)
    if match is None:
        return None
    names = " ".join(PLANE_AXES[axis].values()).split()
    is_certain = bool(match["word"]) or "utm" in item.whole
    return PlaneHeading(names.index(match["name"]), is_certain, match["unit"])


def length_unit(text: str) -> float | None:
    """Kilometres in the unit of a coordinate, if its heading states a length.

    >>> length_unit("x_km"), length_unit("Northing (UTM, m)"), length_unit("Lat (D M S)")
    (1.0, 0.001, None)
    """
    on_plane = [found for axis in PLANE_AXES if (found := plane_heading(text, axis))]
    words = re.findall(r"\w+", heading(text).qualifier)
    if not on_plane and len(set(words)) > 1:
        return None
    units = [*(found.unit for found in on_plane), *words]
    return next((KM_PER_UNIT[unit] for unit in units if unit and unit in KM_PER_UNIT), None)
