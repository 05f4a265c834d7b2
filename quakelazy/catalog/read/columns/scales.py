"""What a heading says of the magnitudes under it: their scale, and how they stand among the file's others."""

import enum
import functools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from quakelazy.catalog.read.columns.aliases import AGENCIES, ALIASES, MAGNITUDE_WORDS, SCALES
from quakelazy.catalog.read.columns.headings import fold, heading, squeeze

_PLAIN_NAMES = [squeeze(fold(name)) for name in ALIASES["mag"].split()]
SCALE_OF_NAME = {name: scale for scale, names in SCALES.items() for name in names.split()}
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
