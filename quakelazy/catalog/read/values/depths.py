"""Depths in km, positive downwards."""

import re

import polars as pl

from quakelazy.catalog.read.columns.headings import fold
from quakelazy.catalog.read.columns.names import Roles, by_role, rival_places
from quakelazy.catalog.read.raw import RawTable, ReadOptions
from quakelazy.catalog.read.values.numbers import PLACEHOLDERS, blanked, median, nulls, read_numbers, within
from quakelazy.catalog.read.values.positions import crs_applies, in_km, stated_unit, ungrouped
from quakelazy.catalog.read.values.projection import as_projection
from quakelazy.notes import held_notes

_HIGHEST_KM = -9
_DEEPEST_KM = 998
_DEEPEST_LOCAL_KM = 60  # a catalog on a plane whose usual depth is greater gives metres
_ROUNDING_KM = 0.2  # one depth in km and in miles may differ by this
_WIDELY_KM = 10
_HEIGHT = r"\b(a\W?m?\W?s\W?l|above|elev|elevation|altitude|height)\b"


def read_depths(table: RawTable, roles: Roles, options: ReadOptions, *, whole_file: bool) -> pl.Series:
    if "depth" not in roles:
        return nulls(len(table.places))
    name = table.header[roles["depth"]].strip()
    column = table.columns[roles["depth"]]
    projection = as_projection(options.crs)
    if projection and not projection.is_geographic and crs_applies(table, roles, options):
        depth = _as_stated(table, name, ungrouped(table, roles, column))
        depth = _on_plane(table, options, name, depth, whole_file=whole_file)
    else:
        depth = _as_stated(table, name, column)
    depth = _plausible(table, name, depth, whole_file=whole_file)
    if "depth" not in by_role(options.columns):
        for place in rival_places(table.header, roles, "depth"):
            _note_rival(table, options, name, depth, place)
    return depth


def _as_stated(table: RawTable, name: str, column: pl.Series) -> pl.Series:
    """In the unit and the direction of the heading."""
    unit = stated_unit(name)
    if unit and unit < 1 and column.dtype == pl.String:  # "12,000": nobody gives depths to the millimetre
        column = column.str.replace(r"^(\s*-?\d{1,3}),(\d{3}\s*)$", "${1}${2}")
    depth = in_km(read_numbers(table, column, "depth", optional=name), unit)
    is_height = re.search(_HEIGHT, fold(name).replace("_", " ")) and "depth" not in fold(name)
    return -depth if is_height else depth


def _on_plane(table: RawTable, options: ReadOptions, name: str, depth: pl.Series, *, whole_file: bool) -> pl.Series:
    """Beside eastings and northings, a depth without a unit is as often in metres as in km, and may be a height."""
    if stated_unit(name) is None and depth.count():
        are_metres = whole_file and median(depth.abs()) > _DEEPEST_LOCAL_KM
        unit, other = ("metres", "km") if are_metres else ("km", "m")
        options.note_once(
            table,
            "{name!r} states no unit and is read as {unit}; if it is not, write '({other})' after it",
            name=name,
            unit=unit,
            other=other,
        )
        depth = in_km(depth, 1e-3 if are_metres else None)
    if median(depth) < 0:
        options.note_once(
            table,
            "most depths under {name!r} are negative, which is above sea level; if they are heights, head them 'z (m "
            "asl)' or 'z (km asl)'",
            name=name,
        )
    return depth


def _plausible(table: RawTable, name: str, given: pl.Series, *, whole_file: bool) -> pl.Series:
    if within(given, _HIGHEST_KM, _DEEPEST_KM):
        return given
    depth = blanked(given, given.is_in(PLACEHOLDERS))
    if whole_file and 2 * (depth > _DEEPEST_KM).sum() > depth.count():
        table.note(
            "depths under {name!r} reach {largest}, so they are metres; they are converted to km",
            name=name,
            largest=depth.max(),
        )
        return in_km(given, 1e-3)
    table.note_rows(given.is_in(PLACEHOLDERS), "{rows:,} depths are placeholders such as -999 and are read as null")
    table.note_rows(depth > _DEEPEST_KM, "{rows:,} depths reach 1000 km and are kept as given; are they metres?")
    table.note_rows(
        depth < _HIGHEST_KM, "{rows:,} depths lie above the highest mountains and are kept as given; are they heights?"
    )
    return depth


def _note_rival(table: RawTable, options: ReadOptions, name: str, depth: pl.Series, place: int) -> None:
    """Say that another column of depths was passed over, unless it only gives the same in another unit."""
    column = table.columns[place]
    if not column.dtype.is_numeric() and column.dtype != pl.String:
        return
    rival = table.header[place].strip()
    with held_notes():
        other = _plausible(table, rival, _as_stated(table, rival, column), whole_file=True)
    apart = (depth - other).abs()
    is_same = stated_unit(rival) != stated_unit(name) and apart.count() and (apart <= _ROUNDING_KM).all()
    if is_same or not other.count():
        return
    options.note_once(
        table,
        "the depths are those of {name!r}, not of {rival!r}; or choose a column with columns={{'depth': ...}} "
        "(--column depth=...)",
        name=name,
        rival=rival,
    )
    kind = "{rows:,} depths disagree widely with {rival!r}, by more than {km} km"
    table.note_rows(apart > _WIDELY_KM, kind, rival=rival, km=_WIDELY_KM)
