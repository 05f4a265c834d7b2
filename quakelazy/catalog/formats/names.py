"""Deciding from a header which column plays which role."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from quakelazy.catalog.formats.aliases import ALIASES, FILLERS, PART_LETTERS, POSITIONS, SCALES, UNCERTAIN_ZONES, ZONES
from quakelazy.catalog.formats.raw import Columns
from quakelazy.errors import InputError, suggest

Roles = dict[str, int]
PARTS = ("year", "month", "day", "hour", "minute", "second")
EXTRAS = ("id", "type", "mag_type", "horizontal_error", "depth_error", "mag_error")
_ZONE_WORDS = "|".join(zone.lower() for zone in (*ZONES, *UNCERTAIN_ZONES) if zone != "Z")
_QUALIFIERS = (
    rf"(?:utc|gmt)\s*[+-]\s*[\d:]+|{_ZONE_WORDS}|local|locale|in|km|км|kms|mi|miles|meters|metres|"
    r"deg|degree|degrees|grados|dd|wgs ?84|decimal|value|iso|north|south|east|west"
)
_FILLERS = rf"\b(?:{'|'.join(FILLERS.split())})\b"
_WITH_FILLERS = ("time", "date", "lat", "lon", "depth", "mag", "mag_type", *SCALES)


class Heading(NamedTuple):
    """A column name, split into what it says and how it qualifies that (a unit or a zone)."""

    name: str
    whole: str
    qualifier: str
    core: str  # the name without words such as "event"


def _fold(text: str) -> str:
    text = unicodedata.normalize("NFKD", text.replace("º", "°").replace("ı", "i")).casefold()
    return "".join(letter for letter in text if not unicodedata.combining(letter))


def _squeeze(text: str) -> str:
    return re.sub(r"[\W_]+", "", text)


@functools.lru_cache(maxsize=4096)
def heading(text: str) -> Heading:
    """
    >>> heading("Event depth/km")
    Heading(name='eventdepth', whole='eventdepthkm', qualifier='km', core='depth')
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][A-Za-z])", " ", text)
    words = _fold(spaced).replace("_", " ").strip("#%! \t").removeprefix("properties.")
    words = re.sub(r"(depth|dep|prof\w*|error|uncertainty)[ /.-]+(?:in )?m$", r"\1 (m)", words)
    words = re.sub(r"^(l[ao][tn]\w*)[ /.-]+([nsew])$", r"\1 (\2)", words)
    pattern = rf"[(\[{{][^)\]}}]*[)\]}}]?|\b(?:{_QUALIFIERS})\b|°\s*[nsew]?\b|(?<=[a-z]{{3}})(?:km|utc)$"
    qualifier = " ".join(found.strip("()[]{} ") for found in re.findall(pattern, words))
    name = re.sub(pattern, " ", words)
    return Heading(_squeeze(name), _squeeze(words), qualifier, _squeeze(re.sub(_FILLERS, " ", name)))


_RANKS = {
    role: {_squeeze(_fold(name)): rank for rank, name in reversed(list(enumerate(names.split())))}
    for role, names in (ALIASES | SCALES).items()
}
for _scale in SCALES:
    _RANKS[_scale] |= {prefix + name: 50 for name in _RANKS[_scale] for prefix in ("mag", "magnitude", "magnitud")}


class _Claims:
    """The roles found so far, and the headings that are still free."""

    def __init__(self, header: Sequence[str], chosen: Mapping[str, int | None]) -> None:
        self.headings = [heading(text) for text in header]
        self.free = {place: item for place, item in enumerate(self.headings) if place not in chosen.values()}
        self.roles = {role: place for role, place in chosen.items() if place is not None}
        self.settled = set(chosen)

    def claim(self, role: str, place: int | None) -> None:
        if place is not None and place in self.free and role not in self.settled:
            self.roles[role] = place
            self.settled.add(role)
            del self.free[place]

    def claim_among(self, role: str, places: Iterable[int], names: Sequence[str]) -> None:
        self.claim(role, next((p for p in places if p in self.free and self.free[p].whole in names), None))

    def after(self, role: str, step: int = 1) -> list[int]:
        return [self.roles[role] + step] if role in self.roles else []

    def best(self, role: str, *, utc: bool = True) -> int | None:
        """Prefer UTC to local time and km to miles, then the earlier alias, then the earlier column."""
        ranks, found = _RANKS[role], []
        for place, item in self.free.items():
            rank = ranks.get(item.whole, ranks.get(item.name))
            if rank is None and role in _WITH_FILLERS and item.core in ranks and len(item.core) > 1:
                rank = 1000 + ranks[item.core]
            if rank is not None:
                other_zone = role in ("time", "date") and _in_utc(item) != utc
                second_best = bool({"local", "locale", "mi", "miles"} & set(item.qualifier.split())) and role != "ML"
                found.append((other_zone, second_best, rank, place))
        return min(found)[-1] if found else None


def _in_utc(item: Heading) -> bool:
    return bool({"utc", "gmt", "ut", "tu"} & set(item.qualifier.split())) and item.name != "epoch"


def find_roles(header: Sequence[str], columns: Columns = None) -> Roles:
    """The position of each role that the header has. What the caller names comes first."""
    claims = _Claims(header, _chosen(header, columns))
    if any(item.whole == "x" for item in claims.headings):  # a GIS export, whose Y is no year
        for role, letter in [("lat", "y"), ("lon", "x")]:
            claims.claim(role, claims.best(role))
            claims.claim_among(role, list(claims.free), [letter])
        claims.free = {place: item for place, item in claims.free.items() if item.whole != "y"}
    _claim_time(claims)
    for role in (*SCALES, "lat", "lon", "depth", "mag", *EXTRAS):
        claims.claim(role, claims.best(role))
    _claim_neighbours(claims)
    return claims.roles


def _claim_time(claims: _Claims) -> None:
    """A date and a time must be in one zone, where a file gives both in two."""
    named = [claims.roles[role] for role in ("time", "date") if role in claims.roles]
    lead = named[0] if named else claims.best("time")
    utc = lead is None or _in_utc(claims.headings[lead])
    claims.claim("date", claims.best("date", utc=utc))
    _claim_parts(claims)
    claims.claim("time", claims.best("time", utc=utc))
    claims.claim_among("second", claims.after("time"), ["sec", "second", "seconds"])


def _claim_parts(claims: _Claims) -> None:
    claims.claim("year", claims.best("year"))
    for order in [("day", "month"), ("month", "day")]:  # "D M Y" and "M D Y"
        places = dict(zip(order, claims.after("year", -2) + claims.after("year", -1), strict=False))
        if all(p in claims.free and re.fullmatch(f"{part[0]}+", claims.free[p].whole) for part, p in places.items()):
            for part, place in places.items():
                claims.claim(part, place)
    for before, part in itertools.pairwise(PARTS):
        anchor = "date" if part == "hour" and "day" not in claims.roles else before
        # "Hora" is a whole time of day unless the minutes follow it.
        follows = [claims.free[p].whole for p in claims.after(anchor, 2) if p in claims.free]
        if part != "hour" or any(name in _RANKS["minute"] or name in ("m", "mm") for name in follows):
            claims.claim_among(part, claims.after(anchor), PART_LETTERS[part].split())
        if anchor in claims.roles or (part == "day" and "year" in claims.roles):
            claims.claim(part, claims.best(part))
    for role in ("millisecond", "microsecond") if "second" in claims.roles else ():
        claims.claim(role, claims.best(role))


def _claim_neighbours(claims: _Claims) -> None:
    """Headings that mean something only beside another, as in ISC-GEM and SCEDC files."""
    size = "mag" if "mag" in claims.roles else "Mw"
    claims.claim_among("depth_error", claims.after("depth"), ["unc"])
    claims.claim_among("mag_error", claims.after(size), ["unc"])
    claims.claim_among("mag_type", claims.after(size), ["m", "type"])
    claims.claim_among("mag_type", claims.after(size, -1), ["type"])
    for role, sides in [("lat", ["ns", "sn"]), ("lon", ["ew", "we"])]:
        minutes = [prefix + "min" + end for prefix in ("", role, "long") for end in ("", "utes")]
        claims.claim_among(f"{role} minutes", claims.after(role), minutes)
        sides += [prefix + word for prefix in ("", role, "long") for word in ("", "dir", "hem", "hemisphere", *sides)]
        claims.claim_among(f"{role} side", claims.after(role) + claims.after(f"{role} minutes"), sides)
    claims.claim_among("lat", list(claims.free), POSITIONS)
    if "lat" in claims.roles and claims.headings[claims.roles["lat"]].whole in POSITIONS:
        claims.roles.setdefault("lon", claims.roles["lat"])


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
