"""Deciding from a header which column plays which role."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from quakelazy.catalog.formats.aliases import ALIASES, PART_LETTERS, SCALES
from quakelazy.catalog.formats.raw import Columns
from quakelazy.errors import InputError, suggest

Roles = dict[str, int]
PARTS = ("year", "month", "day", "hour", "minute", "second")
_QUALIFIERS = (
    r"utc\s*[+-]\s*[\d:]+|gmt\s*[+-]\s*[\d:]+|utc|gmt|ut|tu|jst|kst|wib|local|locale|in|km|kms|mi|miles|"
    r"meters|metres|deg|degrees|grados|dd|wgs84|decimal|value|iso"
)


class Heading(NamedTuple):
    """A column name, split into what it says and how it qualifies that (a unit or a zone)."""

    name: str
    whole: str
    qualifier: str


def _fold(text: str) -> str:
    text = unicodedata.normalize("NFKD", text.replace("º", "°").replace("ı", "i")).casefold()
    return "".join(letter for letter in text if not unicodedata.combining(letter))


def _squeeze(text: str) -> str:
    return re.sub(r"[\W_]+", "", text)


@functools.lru_cache(maxsize=4096)
def heading(text: str) -> Heading:
    """
    >>> heading("Depth/km"), heading("FECHA_UTC").name
    (Heading(name='depth', whole='depthkm', qualifier='km'), 'fecha')
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][A-Za-z])", " ", text)
    words = _fold(spaced).replace("_", " ").strip("#%! \t").removeprefix("properties.")
    words = re.sub(r"^(depth|dep|prof\w*)[ /.-]+m$", r"\1 (m)", words)
    pattern = rf"[(\[{{][^)\]}}]*[)\]}}]?|\b(?:{_QUALIFIERS})\b|°\s*[nsew]?\b|(?<=[a-z]{{3}})(?:km|utc)$"
    qualifier = " ".join(found.strip("()[]{} ") for found in re.findall(pattern, words))
    return Heading(_squeeze(re.sub(pattern, " ", words)), _squeeze(words), qualifier)


_RANKS = {
    role: {_squeeze(_fold(name)): rank for rank, name in reversed(list(enumerate(names.split())))}
    for role, names in (ALIASES | SCALES).items()
}
for _scale in SCALES:
    _RANKS[_scale] |= {prefix + name: 50 for name in _RANKS[_scale] for prefix in ("mag", "magnitude", "magnitud")}


def find_roles(header: Sequence[str], columns: Columns = None) -> Roles:
    """The position of each role that the header has. What the caller names comes first."""
    chosen = _chosen(header, columns)
    headings = {place: heading(text) for place, text in enumerate(header) if place not in chosen.values()}
    roles = {role: place for role, place in chosen.items() if place is not None}

    def claim(role: str, place: int | None) -> None:
        if place in headings and role not in chosen and role not in roles and place is not None:
            roles[role] = place
            del headings[place]

    claim("year", _best("year", {p: h for p, h in headings.items() if h.whole != "y" or "x" not in header}))
    for before, part in itertools.pairwise(PARTS):
        after = roles.get(before, -2) + 1
        if after in headings and headings[after].whole in PART_LETTERS[part].split():
            claim(part, after)
        elif "year" in roles or ("date" in roles and part in PARTS[3:]):
            claim(part, _best(part, headings))
        claim("date", _best("date", headings))
    for role in ["Mw", *(role for role in _RANKS if role not in PARTS)]:
        claim(role, _best(role, headings))
    _claim_by_position(roles, headings, claim)
    return roles


def _best(role: str, headings: Mapping[int, Heading]) -> int | None:
    """Prefer UTC to local time and km to miles, then the earlier alias, then the earlier column."""
    ranks, found = _RANKS[role], []
    for place, (name, whole, qualifier) in headings.items():
        rank = ranks.get(whole, ranks.get(name))
        if rank is not None:
            words = qualifier.split()
            in_utc = role in ("time", "date") and bool({"utc", "gmt"} & set(words)) and name != "epoch"
            second_best = bool({"local", "locale", "mi", "miles"} & set(words)) and role != "ML"
            found.append((not in_utc, second_best, rank, place))
    return min(found)[-1] if found else None


def _claim_by_position(roles: Roles, headings: Mapping[int, Heading], claim: Callable[[str, int | None], None]) -> None:
    """Headings that mean something only beside another, as in ISC-GEM, SCEDC and GIS exports."""
    names = {place: item.whole for place, item in headings.items()}
    mag = roles.get("mag", roles.get("Mw", -9))
    for role, place, words in [
        ("depth_error", roles.get("depth", -9) + 1, ["unc"]),
        ("mag_error", mag + 1, ["unc"]),
        ("mag_type", mag + 1, ["m", "type"]),
        ("mag_type", mag - 1, ["type"]),
    ]:
        if names.get(place) in words:
            claim(role, place)
    for role, letter in [("lat", "y"), ("lon", "x")]:
        claim(role, next((place for place, name in names.items() if name == letter), None))


def _chosen(header: Sequence[str], columns: Columns) -> dict[str, int | None]:
    if not isinstance(columns, Mapping):
        return {}
    chosen: dict[str, int | None] = {}
    folded = [_fold(name).strip("# ") for name in header]
    for role, name in by_role(columns).items():
        if name is None or (isinstance(name, int) and 0 <= name < len(header)):
            chosen[role] = name
        elif name in header:
            chosen[role] = header.index(name)
        elif _fold(str(name)).strip("# ") in folded:
            chosen[role] = folded.index(_fold(str(name)).strip("# "))
    return chosen


def by_role(columns: Mapping[str, str | int | None]) -> dict[str, str | int | None]:
    """The caller's mapping as {role: heading}. It may also be given the other way round."""
    if all(key in ALIASES for key in columns):
        return dict(columns)
    if all(value in ALIASES for value in columns.values()):
        return {str(role): name for name, role in columns.items()}
    unknown = next(key for key in columns if key not in ALIASES)
    raise InputError(f"columns names {unknown!r}, which is no catalog column; {suggest(unknown, ALIASES)}")


def missing_roles(roles: Roles) -> list[str]:
    needs = {"time": ("time", "date", "year"), "lat": ("lat",), "lon": ("lon",), "mag": ("mag", *SCALES)}
    return [name for name, options in needs.items() if not any(option in roles for option in options)]


def checked_roles(source: str, header: Sequence[str], columns: Columns) -> Roles:
    roles = find_roles(header, columns)
    wanted = by_role(columns) if isinstance(columns, Mapping) else {}
    chosen = _chosen(header, columns)
    for role, name in wanted.items():
        if role not in chosen:
            raise InputError(f"{source} has no column {name!r} for {role}; {suggest(name, header)}")
    if missing := [role for role in missing_roles(roles) if role != "mag" or "mag" not in wanted]:
        raise InputError(
            f"{source}: no column for {' or '.join(missing)} among {', '.join(header[:30])}; "
            f"name it with columns={{{missing[0]!r}: '...'}} (--column {missing[0]}=...)"
        )
    return roles
