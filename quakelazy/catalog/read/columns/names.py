"""Deciding from a header which column plays which role."""

import functools
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence

from quakelazy.catalog.read.columns.aliases import (
    ALIASES,
    GROUND,
    KNOWN_LAYOUTS,
    PART_LETTERS,
    POSITIONS,
    REMARKS,
    SEA_LEVEL,
)
from quakelazy.catalog.read.columns.headings import (
    Heading,
    fold,
    heading,
    magnitude_heading,
    magnitude_places,
    names_axis,
    plane_heading,
    squeeze,
)
from quakelazy.catalog.read.raw import Columns
from quakelazy.catalog.schema import CORE
from quakelazy.errors import InputError, suggest

Roles = dict[str, int]  # the position of each role's column
PARTS = ("year", "month", "day", "hour", "minute", "second")
# Columns of a catalog that it has only where its file does.
EXTRAS = ("id", "type", "mag_type", "horizontal_error", "depth_error", "mag_error", "mc_current")
OPTIONAL = (*EXTRAS, "catalog", "status")
_WITH_FILLERS = ("time", "date", "lat", "lon", "depth", "mag_type")
_DATUM = rf"(?:below|from|wrt|rel(?:ative)?(?:to)?)?(?:{SEA_LEVEL}|{GROUND})$"
# A role goes to the heading of the lowest rank. An alias has its place in the list; these come after all aliases.
_FILLER_RANK = 1000
_HEMISPHERE_RANK = 2000


_NAMES = {role: [squeeze(fold(alias)) for alias in aliases.split()] for role, aliases in ALIASES.items()}


class _Claims:
    """The roles found so far, and the headings that are still free."""

    def __init__(self, header: Sequence[str], chosen: Mapping[str, int | None]) -> None:
        self.header = header
        self.headings = [heading(text) for text in header]
        self.free = {place: item for place, item in enumerate(self.headings) if place not in chosen.values()}
        self.roles = {role: place for role, place in chosen.items() if place is not None}
        self.settled = set(chosen)

    def claim(self, role: str, place: int | None) -> None:
        if place is not None and place in self.free and role not in self.settled:
            self.roles[role] = place
            self.settled.add(role)
            del self.free[place]

    def claim_best(self, role: str, *, utc: bool = True) -> None:
        self.claim(role, self.best(role, utc=utc))

    def claim_among(self, role: str, places: Iterable[int], names: Sequence[str]) -> None:
        self.claim(role, next((place for place in places if self.free_name(place) in names), None))

    def free_name(self, place: int) -> str | None:
        return self.free[place].whole if place in self.free else None

    def has(self, name: str) -> bool:
        return any(item.whole == name for item in self.headings)

    def after(self, role: str, step: int = 1) -> list[int]:
        """The place so many columns after a role's, if the role is taken."""
        return [self.roles[role] + step] if role in self.roles else []

    def best(self, role: str, *, utc: bool = True) -> int | None:
        """Prefer UTC to local time, sea level to the ground and km to miles; then the earlier alias and column."""
        matches = []
        for place, item in self.free.items():
            rank = _rank(self.header[place], role)
            if rank is None:
                continue
            in_other_zone = role in ("time", "date") and _in_utc(item) != utc
            datum = _datum_rank(item) if role == "depth" else 0
            local_or_in_miles = bool({"local", "locale", "mi", "miles"} & set(item.qualifier.split()))
            matches.append((in_other_zone, datum, local_or_in_miles, rank, place))
        return min(matches)[-1] if matches else None


@functools.lru_cache(maxsize=65_536)
def _rank(text: str, role: str) -> int | None:
    item = heading(text)
    names = _NAMES[role]
    for name in (item.whole, item.name):
        if name in names:
            return names.index(name)
    core = re.sub(_DATUM, "", item.core) if role == "depth" else item.core
    if role in _WITH_FILLERS and core in names and len(core) > 1:
        return _FILLER_RANK + names.index(core)
    if role in ("lat", "lon") and names_axis(text, role):
        return _HEMISPHERE_RANK
    return None


def _datum_rank(item: Heading) -> int:
    """Catalogs count depth from sea level, so a heading that says so is the best, and one of the ground the worst."""
    if re.search(SEA_LEVEL, item.whole):
        return -1
    return 1 if re.search(GROUND, item.whole) else 0


def names_role(text: str, role: str) -> bool:
    return magnitude_heading(text) is not None if role == "mag" else _rank(text, role) is not None


def is_for_another_role(text: str, role: str) -> bool:
    """Whether a heading is known to mean something else. A letter or two may mean anything but a scale."""
    name = heading(text).name
    others = [other for other in ALIASES if other != role and len(name) > (1 if other == "mag" else 2)]
    return any(names_role(text, other) for other in others) or name in (*REMARKS, "timezone")


def rival_places(header: Sequence[str], roles: Roles, role: str) -> list[int]:
    """The columns without a role that could have played "mag" or "depth". One letter is too little to go by."""
    if role not in roles:
        return []
    taken = {header[place] for place in roles.values()}
    free = [place for place, text in enumerate(header) if text not in taken and len(heading(text).name) > 1]
    if role == "mag":
        return magnitude_places(header, free)
    return [place for place in free if names_role(re.sub(r"(?i)reloc(ated)?", " ", header[place]), role)]


def numbered_type_place(header: Sequence[str], place: int) -> int | None:
    """Where the types of a numbered magnitude stand, as "magtype2" does for "mag2"."""
    number = re.sub(r"\D", "", heading(header[place]).whole)
    for other, text in enumerate(header):
        name = heading(text).whole
        if number and number in name and name.replace(number, "") in (*_NAMES["mag_type"], "type"):
            return other
    return None


def _in_utc(item: Heading) -> bool:
    return bool({"utc", "gmt", "ut", "tu"} & set(item.qualifier.split())) and item.name != "epoch"


def find_roles(header: Sequence[str], columns: Columns = None) -> Roles:
    """The position of each role that the header has. What the caller names comes first."""
    claims = _Claims(header, _chosen(header, columns))
    _claim_position(claims)
    _claim_time(claims)
    claims.claim_best("depth")
    if is_catalog(header):
        claims.claim("mag", header.index("mag"))
    claims.claim("mag", next(iter(magnitude_places(header, claims.free)), None))
    if claims.has("eh") or claims.has("ez"):  # beside these errors of a relocation, "et" is that of the time
        claims.free = {place: item for place, item in claims.free.items() if item.whole != "et"}
    for role in (*EXTRAS, "status"):
        claims.claim_best(role)
    if not claims.has("contributor"):  # in FDSN text, "Catalog" is an agency's
        claims.claim_best("catalog")
    _claim_neighbours(claims)
    return claims.roles


def is_catalog(header: Sequence[str]) -> bool:
    """Whether a header begins as this package's do. Its `mag` has then been chosen, and other magnitudes only kept."""
    return tuple(header[: len(CORE)]) == CORE


def _claim_position(claims: _Claims) -> None:
    """Without latitude and longitude, a northing and an easting take their roles."""
    on_plane = {}
    for axis in ("lat", "lon"):
        claims.claim_best(axis)
        found = [(item.rank, place) for place in claims.free if (item := plane_heading(claims.header[place], axis))]
        on_plane[axis] = min(found)[1] if found else None
    has_pair = all(axis in claims.roles or place is not None for axis, place in on_plane.items())
    if has_pair and not any(map(claims.has, POSITIONS)):
        for axis, place in on_plane.items():
            claims.claim(axis, place)
    if claims.has("x"):  # then Y is no year
        claims.free = {place: item for place, item in claims.free.items() if item.whole != "y"}


def _claim_time(claims: _Claims) -> None:
    """A date and a time must be in one zone, where a file gives both in two."""
    named = [claims.roles[role] for role in ("time", "date") if role in claims.roles]
    lead = named[0] if named else claims.best("time")
    utc = lead is None or _in_utc(claims.headings[lead])
    claims.claim_best("date", utc=utc)
    _claim_parts(claims)
    claims.claim_best("time", utc=utc)
    claims.claim_among("second", claims.after("time"), ["sec", "second", "seconds"])
    claims.claim_best("second_decimals")
    if "second" in claims.roles or claims.has("timevaluems"):
        claims.claim_best("millisecond")
        claims.claim_best("microsecond")


def _claim_parts(claims: _Claims) -> None:
    claims.claim_best("year")
    before_year = claims.after("year", -2) + claims.after("year", -1)
    for order in [("day", "month"), ("month", "day")]:  # "D M Y" and "MM DD Y"
        places = dict(zip(order, before_year, strict=False))
        if all(re.fullmatch(f"{part[0]}+", claims.free_name(place) or "") for part, place in places.items()):
            for part, place in places.items():
                claims.claim(part, place)
    for before, part in itertools.pairwise(PARTS):
        anchor = "date" if part == "hour" and "day" not in claims.roles else before
        # "Hora" is a whole time of day unless the minutes follow it.
        following = [claims.free_name(place) for place in claims.after(anchor, 2)]
        if part != "hour" or any(name in _NAMES["minute"] or name in ("m", "mm") for name in following):
            claims.claim_among(part, claims.after(anchor), PART_LETTERS[part].split())
        if anchor in claims.roles or (part == "day" and "year" in claims.roles):
            claims.claim_best(part)


def _claim_neighbours(claims: _Claims) -> None:
    """Headings that mean something only beside another, as in ISC-GEM and SCEDC files."""
    claims.claim_among("depth_error", claims.after("depth"), ["unc"])
    claims.claim_among("mag_error", claims.after("mag"), ["unc"])
    claims.claim_among("mag_type", claims.after("mag"), ["m", "type", "mx"])
    claims.claim_among("mag_type", claims.after("mag", -1), ["type", "mx"])
    for role, letters in [("lat", ["ns", "sn"]), ("lon", ["ew", "we"])]:
        prefixes = ("", role, "long")
        minutes = [prefix + word for prefix in prefixes for word in ("min", "minutes")]
        claims.claim_among(f"{role} minutes", claims.after(role), minutes)
        sides = [prefix + word for prefix in prefixes for word in ("", "dir", "hem", "hemisphere", *letters)]
        claims.claim_among(f"{role} side", claims.after(role) + claims.after(f"{role} minutes"), sides)
    claims.claim_among("lat", list(claims.free), POSITIONS)
    if "lat" in claims.roles and claims.headings[claims.roles["lat"]].whole in POSITIONS:
        claims.roles.setdefault("lon", claims.roles["lat"])


def places_of(name: str, header: Sequence[str]) -> list[int]:
    """Where a heading that the caller names stands: as it is spelt, or else in another case."""
    exact = [place for place, text in enumerate(header) if text.strip() == name.strip()]
    folded = fold(name).strip("# ")
    return exact or [place for place, text in enumerate(header) if fold(text).strip("# ") == folded]


def _chosen(header: Sequence[str], columns: Columns) -> dict[str, int | None]:
    """The places that the caller gives to roles, as far as the header has them."""
    chosen: dict[str, int | None] = {}
    for role, name in by_role(columns).items():
        if name is None or (isinstance(name, int) and 0 <= name < len(header)):
            chosen[role] = name
        elif places := places_of(str(name), header):
            chosen[role] = places[0]
        elif str(name).lower() == "none":  # commands and experiment files can give only text
            chosen[role] = None
        elif str(name).isdecimal() and int(name) < len(header):
            chosen[role] = int(name)
    return chosen


def by_role(columns: Columns) -> dict[str, str | int | None]:
    """The caller's mapping, if any, as {role: heading}. It may also be given the other way round."""
    if not isinstance(columns, Mapping):
        return {}
    if all(key in ALIASES for key in columns):
        return dict(columns)
    if all(value in ALIASES for value in columns.values()):
        return {str(role): name for name, role in columns.items()}
    unknown = next(key for key in columns if key not in ALIASES)
    raise InputError(f"columns names {unknown!r}, which is no catalog column; {suggest(unknown, ALIASES)}")


def missing_roles(roles: Roles) -> list[str]:
    """Those of time, lat, lon and mag that no column gives."""
    needs = {"time": ("time", "date", "year"), "lat": ("lat",), "lon": ("lon",), "mag": ("mag",)}
    return [name for name, options in needs.items() if not any(option in roles for option in options)]


def checked_roles(source: str, header: Sequence[str], columns: Columns) -> Roles:
    """The roles, or an error if the caller's choice or an essential one is not there."""
    roles = find_roles(header, columns)
    wanted = by_role(columns)
    chosen = _chosen(header, columns)
    for role, name in wanted.items():
        if role not in chosen:
            raise InputError(f"{source} has no column {name!r} for {role}; {suggest(name, header)}")
        if isinstance(name, str) and len(places := places_of(name, header)) > 1:
            raise InputError(f"{source}: {repeated_heading(name, places, role)}")
    if missing := [role for role in missing_roles(roles) if role != "mag" or "mag" not in wanted]:
        raise InputError(
            f"{source}: no column for {' or '.join(missing)} among {', '.join(header[:30])}; {_naming(missing)}"
        )
    return roles


def _naming(roles: Sequence[str]) -> str:
    """How to name the columns of these roles."""
    flags = " ".join(f"--column {role}=..." for role in roles)
    remedy = f"name {'it' if len(roles) == 1 else 'them'} with columns={dict.fromkeys(roles, '...')} ({flags})"
    if "lat" in roles or "lon" in roles:
        remedy += ", and add crs= (--crs) if lat and lon are a northing and an easting"
    if "mag" in roles:
        remedy += "; a catalog without magnitudes takes None (none) for mag"
    return remedy


def repeated_heading(name: str, places: Sequence[int], role: str) -> str:
    times = "twice" if len(places) == 2 else f"{len(places)} times"
    return (
        f"the heading {name!r} stands {times}, at positions {' and '.join(map(str, places))} counted from 0; "
        f"choose by position, as in columns={{{role!r}: {places[-1]}}} (--column {role}={places[-1]})"
    )


def is_known_layout(header: Sequence[str]) -> bool:
    """Whether this is the header of an agency or a program that gives its times in UTC."""
    names = {heading(text).name for text in header}
    return any(set(marks.split()) <= names for marks in KNOWN_LAYOUTS.values())
