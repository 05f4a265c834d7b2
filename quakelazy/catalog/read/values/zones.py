"""Time zones, as the caller or a heading names them."""

import datetime as dt
import re
import zoneinfo
from collections.abc import Sequence

import polars as pl

from quakelazy.catalog.read.columns.aliases import LOCAL_BY_HABIT, UNCERTAIN_ZONES, ZONE_PHRASES, ZONES
from quakelazy.catalog.read.columns.headings import heading
from quakelazy.catalog.read.columns.names import is_known_layout
from quakelazy.catalog.read.raw import RawTable, ReadOptions
from quakelazy.catalog.schema import utc
from quakelazy.errors import InputError

Zone = str | float | None  # an IANA name, hours east of UTC, or not stated
_REMEDY = "say which with timezone= (--timezone), such as 'Asia/Tokyo' or '+09:00'"


def as_zone(name: str | None) -> Zone:
    """Hours east of UTC for a fixed offset or a known abbreviation, else a checked IANA name."""
    if name is None:
        return None
    text = str(name).strip().upper()
    if text in ZONES:
        return float(ZONES[text])
    if match := re.fullmatch(r"(?:UTC|GMT)?\s*([+-])\s*(0?\d|1[0-4]):?([0-5]\d)?", text):
        sign, hours, minutes = match.groups("0")
        size = int(hours) + int(minutes) / 60
        return size if sign == "+" else -size
    try:
        pl.Series(dtype=pl.Datetime("us")).dt.replace_time_zone(zoneinfo.ZoneInfo(str(name)).key)
    except (KeyError, ValueError, OSError, pl.exceptions.PolarsError):
        raise InputError(f"timezone={name!r} is not known; give a name like 'Asia/Tokyo' or '+09:00'") from None
    return str(name)


def zone_of(table: RawTable, headings: Sequence[str], given: Zone, *, values_uncertain: bool) -> Zone:
    """The zone of times whose values state none: that of their headings, else the caller's."""
    stated = {zone for zone in map(_stated, headings) if zone is not None}
    local = [name for name in headings if _stated(name) is None and _says_local(name)]
    if len(stated) + bool(local) > 1:
        raise table.refuse(
            f"{' and '.join(map(repr, headings))} are in different zones; correct the headings, "
            "or if the file has a date and a time in one zone, name those with columns= (--column)"
        )
    if stated and not values_uncertain:
        if given not in (None, *stated):
            table.note(
                "timezone= is not used, because the heading {heading!r} states the zone", heading=" ".join(headings)
            )
        return stated.pop()
    if given is None and values_uncertain:
        raise table.refuse(f"the times name a zone whose meaning is not certain; {_REMEDY}")
    if given is None and local:
        raise table.refuse(f"{local[0]!r} is in local time; {_REMEDY}")
    return given


def note_assumed_utc(table: RawTable, headings: Sequence[str], options: ReadOptions, *, has_clock_text: bool) -> None:
    """Say that times without a zone are taken as UTC, unless their layout defines them so."""
    if zone_columns := [name for name in table.header if heading(name).whole == "timezone"]:
        reason = f"the column {zone_columns[0]!r} is not used, so UTC is assumed"
    elif any(re.search(LOCAL_BY_HABIT, heading(name).name) for name in headings):
        reason = f"UTC is assumed for the times under {headings[0]!r}, but such files often use local time"
    elif has_clock_text and not table.standard and not is_known_layout(table.header):
        reason = "the times state no zone, so UTC is assumed"
    else:
        return
    options.note_once(
        table, "{reason}; give their zone with timezone= (--timezone), such as 'UTC' or '+09:00'", reason=reason
    )


def _stated(name: str) -> Zone:
    words = heading(name).qualifier.upper()
    if match := re.search(r"(UTC|GMT)\s*[+-]\s*\d[\d:]*", words):
        return as_zone(match[0])
    named = [float(hours) for phrase, hours in ZONE_PHRASES.items() if phrase in words]
    named += [ZONES[word] for word in re.findall(r"\w+", words) if word in ZONES]
    return named[0] if named else None


def _says_local(name: str) -> bool:
    pattern = rf"LOCAL|(?<!ORIGIN) TIME\b|\b([A-Z]{{1,2}}[SD]T|{'|'.join(UNCERTAIN_ZONES)})\b"
    return re.search(pattern, heading(name).qualifier.upper()) is not None


def from_zone(table: RawTable, times: pl.Series, zone: Zone) -> pl.Series:
    """Clock readings in a zone as UTC. One that the clocks skip is a bad row."""
    if not isinstance(zone, str):
        return times - dt.timedelta(hours=zone) if zone else times
    early, late = (
        utc(times.dt.replace_time_zone(zone, ambiguous=which, non_existent="null")) for which in ("earliest", "latest")
    )
    if (skipped := times.is_not_null() & early.is_null()).any():
        table.reject(skipped, times.cast(pl.String), "time", f"is skipped by the clocks of {zone}")
    kind = "{rows:,} times fall in an hour that the clocks of {zone} repeat; the earlier one is taken"
    table.note_rows(early != late, kind, zone=zone)
    return early
