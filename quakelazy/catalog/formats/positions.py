"""Latitudes, longitudes, depths and their errors, in degrees and km."""

import re

import polars as pl

from quakelazy.catalog.formats.headings import heading
from quakelazy.catalog.formats.hemispheres import direction
from quakelazy.catalog.formats.names import Roles
from quakelazy.catalog.formats.numbers import PLACEHOLDERS, blanked, nulls, read_numbers, tidy, within
from quakelazy.catalog.formats.raw import Table
from quakelazy.grid.sphere import wrap_longitude

_HIGHEST_KM = -9
_DEEPEST_KM = 998
_KM_IN_A_MILE = 1.609344
_BOTH_COORDINATES = r"^\(?(?<lat>\S+?)(?:\s*[;/]\s*|,?\s+|,)(?<lon>\S+?)\)?$"
_MINUS_SIDE = {"lat": "south", "lon": "west"}
_MINUS_LETTERS = {"lat": "(?i)^(s|south)$", "lon": "(?i)^(w|west|o)$"}


def read_latitudes(table: Table, roles: Roles) -> pl.Series:
    lat = _degrees(table, roles, "lat")
    table.reject_empty(lat, "lat")
    if not within(lat, -90, 90):
        table.reject(lat.abs() > 90, lat, "lat", "is beyond -90..90 (are latitude and longitude swapped?)")
    return lat


def read_longitudes(table: Table, roles: Roles) -> pl.Series:
    lon = _degrees(table, roles, "lon")
    table.reject_empty(lon, "lon")
    if within(lon, -180, 179.999_999):
        return lon
    table.reject(lon.abs() > 360, lon, "lon", "is beyond -180..360")
    return pl.Series(wrap_longitude(lon.fill_null(0).clip(-360, 360).to_numpy()))


def _degrees(table: Table, roles: Roles, axis: str) -> pl.Series:
    """Signed degrees, where the minutes or the hemisphere may stand in the next column or in the heading."""
    column = table.columns[roles[axis]]
    if roles["lat"] == roles["lon"]:
        column = tidy(column).str.extract_groups(_BOTH_COORDINATES).struct.field(axis)
    degrees = read_numbers(table, column, axis)
    if f"{axis} minutes" in roles:
        minutes = read_numbers(table, table.columns[roles[f"{axis} minutes"]], f"{axis} minutes").fill_null(0)
        size = degrees.abs() + minutes / 60
        is_negative = tidy(column).str.starts_with("-")  # -0 has its sign only as text
        degrees = (-size).zip_with(is_negative.fill_null(False), size)
    if f"{axis} side" in roles:
        is_negative = tidy(table.columns[roles[f"{axis} side"]]).str.contains(_MINUS_LETTERS[axis])
        return (-degrees.abs()).zip_with(is_negative.fill_null(False), degrees)
    return _signed_by_heading(table, roles, axis, degrees)


def _signed_by_heading(table: Table, roles: Roles, axis: str, degrees: pl.Series) -> pl.Series:
    """A heading such as "Longitude (°W)" counts westwards, unless the values carry their own sign."""
    name = table.header[roles[axis]]
    way = direction(name, axis, table.header[roles["lon" if axis == "lat" else "lat"]])
    if way == "plus" or within(degrees, -360, 0):
        return degrees
    unsigned = within(degrees, 0, 360)
    if way == "minus" and unsigned:
        return -degrees
    side = _MINUS_SIDE[axis]
    if way == "minus":
        table.note(f"{name!r} says {side}, but its values have both signs; they are kept, so the negative are {side}")
    elif unsigned:
        table.note(f"{name!r} may mean {side} and is not read so; if it does, write '({side})' in the heading")
    return degrees


def _km_per_unit(name: str) -> float:
    """Kilometres in the unit that a heading states."""
    words = set(re.findall(r"\w+", heading(name).qualifier))
    if "km" in words:
        return 1.0
    if words & {"m", "meters", "metres", "米"}:
        return 1e-3
    return _KM_IN_A_MILE if words & {"mi", "miles"} else 1.0


def _in_km(values: pl.Series, km_per_unit: float) -> pl.Series:
    return values if km_per_unit == 1 else (values * km_per_unit).round(9)


def read_errors(table: Table, place: int) -> pl.Series:
    """A column of errors. One that is negative or no number is unknown."""
    error = read_numbers(table, table.columns[place], "error", strict=False)
    return _in_km(blanked(error, error < 0), _km_per_unit(table.header[place]))


def read_depths(table: Table, roles: Roles, *, whole_file: bool) -> pl.Series:
    if "depth" not in roles:
        return nulls(len(table.places))
    name = table.header[roles["depth"]]
    km_per_unit = _km_per_unit(name)
    column = table.columns[roles["depth"]]
    if km_per_unit < 1 and column.dtype == pl.String:  # "12,000": nobody gives depths to the millimetre
        column = column.str.replace(r"^(\s*-?\d{1,3}),(\d{3}\s*)$", "${1}${2}")
    given = _in_km(read_numbers(table, column, "depth"), km_per_unit)
    if within(given, _HIGHEST_KM, _DEEPEST_KM):
        return given
    depth = blanked(given, given.is_in(PLACEHOLDERS))
    if whole_file and 2 * (depth > _DEEPEST_KM).sum() > depth.count():
        table.note(f"depths under {name!r} reach {depth.max()!s}, so they are metres; they are converted to km")
        return _in_km(given, 1e-3)
    if unknown := given.count() - depth.count():
        table.note(f"{unknown:,} depths are placeholders such as -999 and are read as null")
    if deep := (depth > _DEEPEST_KM).sum():
        table.note(f"{deep:,} depths reach 1000 km and are kept as given; are they metres?")
    if high := (depth < _HIGHEST_KM).sum():
        table.note(f"{high:,} depths lie above the highest mountains and are kept as given; are they heights?")
    return depth
