"""Taking a column's heading apart into its name and what qualifies it: a unit, a zone or a hemisphere."""

import functools
import re
import unicodedata
from typing import NamedTuple

from quakelazy.catalog.read.columns.aliases import FILLERS, UNCERTAIN_ZONES, ZONES

_ZONE_WORDS = "|".join(zone.lower() for zone in (*ZONES, *UNCERTAIN_ZONES) if zone != "Z")
_QUALIFYING_WORDS = (
    rf"(?:utc|gmt)\s*[+-]\s*[\d:]+|{_ZONE_WORDS}|local|locale|in|km|км|kms|mi|miles|meters|metres|ft|feet|"
    r"deg|degree|degrees|grados|dd|wgs ?84|decimal|value|iso|north|south|east|west"
)
_BRACKETED = r"[(\[{][^)\]}]*[)\]}]?"
_QUALIFIER = rf"{_BRACKETED}|\b(?:{_QUALIFYING_WORDS})\b|°\s*[nsew]?\b|(?<=[a-z]{{3}})(?:km|utc)$"
_FILLER = rf"\b(?:{'|'.join(FILLERS.split())})\b"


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
