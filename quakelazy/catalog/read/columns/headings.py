"""What a column's heading says: its name and unit, and of a coordinate or a magnitude, its kind."""

import enum
import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from quakelazy.catalog.read.columns.aliases import (
    AGENCIES,
    ALIASES,
    AXIS_NAMES,
    FILLERS,
    HEMISPHERES,
    KM_PER_UNIT,
    MAGNITUDE_WORDS,
    PLANE_AXES,
    PLANE_WORDS,
    SCALES,
    UNCERTAIN_ZONES,
    ZONES,
)

_ZONE_WORDS = "|".join(zone.lower() for zone in (*ZONES, *UNCERTAIN_ZONES) if zone != "Z")
_QUALIFYING_WORDS = (
    rf"(?:utc|gmt)\s*[+-]\s*[\d:]+|{_ZONE_WORDS}|local|locale|in|km|км|kms|mi|miles|meters|metres|ft|feet|"
    r"deg|degree|degrees|grados|dd|wgs ?84|decimal|value|iso|north|south|east|west"
)
_BRACKETED = r"[(\[{][^)\]}]*[)\]}]?"
_QUALIFIER = rf"{_BRACKETED}|\b(?:{_QUALIFYING_WORDS})\b|°\s*[nsew]?\b|(?<=[a-z]{{3}})(?:km|utc)$"
_FILLER = rf"\b(?:{'|'.join(FILLERS.split())})\b"
_IDLE_WORDS = {*FILLERS.split(), "deg", "degree", "degrees", "grados", "decimal", "dd", "in", "wgs", "positive"}
# "Lon (W negative)" explains the signs of its values, and the S of "Lat (D M S)" is seconds.
_NO_HEMISPHERE = r"\bneg|\bminus|(?:^|[\s(\[,;])[-−]\s?(?:for |is |= ?)?[nsew]|\bd\W+m\W+s\b"


class Heading(NamedTuple):
    """A column name, in lower case and without punctuation."""

    name: str  # without its qualifier
    whole: str
    qualifier: str
    core: str  # the name without words such as "event"


def fold(text: str) -> str:
    """Lower case, without accents."""
    text = unicodedata.normalize("NFKD", text.replace("º", "°").replace("ı", "i")).casefold()
    return "".join(letter for letter in text if not unicodedata.combining(letter))


def squeeze(text: str) -> str:
    """Only the letters and digits."""
    return re.sub(r"[\W_]+", "", text)


@functools.lru_cache(maxsize=4096)
def heading(text: str) -> Heading:
    """
    >>> heading("Event depth/km")
    Heading(name='eventdepth', whole='eventdepthkm', qualifier='km', core='depth')
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][A-Za-z])", " ", text)  # originTime is two words
    words = fold(spaced).replace("_", " ").strip("#%! \t").removeprefix("properties.")
    # A single letter is a qualifier only after these names.
    words = re.sub(r"(depth|dep|prof\w*|tvd\w*|elev\w*|\bz|error|uncertainty)[ /.-]+(?:in )?m$", r"\1 (m)", words)
    words = re.sub(r"^(depth .*(?:sl|level|surface|ground|bg[ls])) m$", r"\1 (m)", words)
    words = re.sub(r"^(l[ao][tn]\w*)[ /.-]+([nsew])$", r"\1 (\2)", words)
    qualifier = " ".join(found.strip("()[]{} ") for found in re.findall(_QUALIFIER, words))
    name = re.sub(_QUALIFIER, " ", words)
    core = re.sub(_FILLER, " ", name)
    return Heading(name=squeeze(name), whole=squeeze(words), qualifier=qualifier, core=squeeze(core))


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
        other = _parts(other_heading, "lon")
        return "plus" if other.may_be_plural else "minus" if other.sides else "unclear"
    named = {way for way, words in HEMISPHERES[axis].items() if set(words.split()) & set(parts.sides)}
    if named == {"minus"}:
        return "minus"
    return "unclear" if named == {"unclear"} else "plus"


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


_PLAIN_NAMES = [squeeze(fold(name)) for name in ALIASES["mag"].split()]
SCALE_OF_NAME = {name: scale for scale, spellings in SCALES.items() for name in spellings.split()}
_MEANING_OF_WORD = {word: meaning for meaning, words in MAGNITUDE_WORDS.items() for word in words.split()}
_WORD = "|".join(_MEANING_OF_WORD)
_MAGNITUDE_HEADING = re.compile(
    rf"(?P<before>{_WORD})?"
    rf"(?:(?:mag|magnitude|magnitud)?(?P<scale>{'|'.join(SCALE_OF_NAME)})|(?P<plain>{'|'.join(_PLAIN_NAMES)}))"
    rf"(?:(?P<after>{_WORD})|(?P<agency>{'|'.join(AGENCIES)})|(?<!^m)\d\d?)?"  # M0 is a moment
)
_ABOUT_A_MAGNITUDE = r"err|unc|sig|std|type|source|author|agency|±"


class Standing(enum.IntEnum):
    """The lower, the better."""

    FINAL = enum.auto()  # the file's own choice, or homogenised: "preferred_magnitude", "MwDef"
    PLAIN = enum.auto()  # "mag"
    SCALE = enum.auto()  # "Mw", "ML"
    ORIGINAL = enum.auto()  # as it was before it was homogenised: "orig_mag"


class MagnitudeHeading(NamedTuple):
    standing: Standing
    scale: str | None = None
    rank: tuple[int, ...] = ()  # among those of one standing


@functools.lru_cache(maxsize=4096)
def magnitude_heading(text: str) -> MagnitudeHeading | None:
    """None for a heading that names no magnitude.

    >>> [magnitude_heading(text).standing.name for text in ("Mw (final)", "Magnitude", "Mweq", "orig_mag")]
    ['FINAL', 'PLAIN', 'SCALE', 'ORIGINAL']
    """
    item = heading(text)
    if re.search(_ABOUT_A_MAGNITUDE, item.qualifier.replace("original", "")):
        return None
    spellings = [item.whole, item.name, item.core if len(item.core) > 1 else ""]
    for looseness, spelling in enumerate(spellings):
        if match := _MAGNITUDE_HEADING.fullmatch(spelling):
            return _understood(match, looseness)
    return None


def _understood(match: re.Match[str], looseness: int) -> MagnitudeHeading:
    meanings = {_MEANING_OF_WORD[word] for word in (match["before"], match["after"]) if word}
    scale = SCALE_OF_NAME.get(match["scale"])
    if "original" in meanings:
        standing = Standing.ORIGINAL
    elif "final" in meanings:
        standing = Standing.FINAL
    else:
        standing = Standing.SCALE if scale else Standing.PLAIN
    name_rank = list(SCALES).index(scale) if scale else len(SCALES) + _PLAIN_NAMES.index(match["plain"])
    return MagnitudeHeading(
        standing, scale, (name_rank, "converted" in meanings, agency_rank(match["agency"]), looseness)
    )


def agency_rank(name: str | None) -> int:
    known = (name or "").strip().lower()
    return AGENCIES.index(known) if known in AGENCIES else len(AGENCIES)


def magnitude_places(header: Sequence[str], places: Iterable[int]) -> list[int]:
    """Those of the places whose headings name magnitudes, best first. Their order in the file plays no part."""
    ranked = [
        (found.standing, found.rank, heading(header[place]).whole, place)
        for place in places
        if (found := magnitude_heading(header[place]))
    ]
    return [place for *_, place in sorted(ranked)]


def says_original(text: str) -> bool:
    return any(word in heading(text).whole for word in ("orig", "reported"))
