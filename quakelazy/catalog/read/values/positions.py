"""Epicentres in degrees, and errors in km."""

import re
from dataclasses import replace

import polars as pl

from quakelazy.catalog.read.columns.aliases import KM_PER_UNIT
from quakelazy.catalog.read.columns.headings import direction, heading, length_unit, plane_heading
from quakelazy.catalog.read.columns.names import Roles, by_role, names_role
from quakelazy.catalog.read.raw import RawTable, ReadOptions
from quakelazy.catalog.read.values.numbers import blanked, median, read_numbers, tidy, within
from quakelazy.catalog.read.values.projection import CRS_REMEDY, as_projection
from quakelazy.grid.sphere import wrap_longitude

_AXES = ("lat", "lon")
_MILLIONS = r"\d(,\d{3},|\.\d{3}\.|'\d{3}'| \d{3} )\d{3}"
_BOTH_COORDINATES = r"^\(?(?<lat>\S+?)(?:\s*[;/]\s*|,?\s+|,)(?<lon>\S+?)\)?$"
_MINUS_SIDE = {"lat": "south", "lon": "west"}
_MINUS_LETTERS = {"lat": "(?i)^(s|south)$", "lon": "(?i)^(w|west|o)$"}


def read_epicentres(table: RawTable, roles: Roles, options: ReadOptions) -> dict[str, pl.Series]:
    """`lat` and `lon`, from degrees or, with `crs`, from a northing and an easting."""
    projection = as_projection(options.crs)
    names = [table.header[roles[axis]].strip() for axis in _AXES]
    if projection and not projection.is_geographic and crs_applies(table, roles, options):
        north, east = (_distances(table, roles, axis) for axis in _AXES)
        lat, lon = projection.degrees(table, north, east, [length_unit(name) for name in names])
    else:
        lat, lon = (_degrees(table, roles, axis) for axis in _AXES)
        _check_degrees(table, options, names, lat, lon)
        if projection and projection.is_geographic:
            lat, lon = projection.degrees(table, lat, lon, [None, None])
        elif projection:
            options.note_once(
                table, "crs= is not used, because {lat!r} and {lon!r} are degrees", lat=names[0], lon=names[1]
            )
    return _on_the_globe(table, lat, lon)


def crs_applies(table: RawTable, roles: Roles, options: ReadOptions) -> bool:
    """Not to a file's own latitudes, so that files of both kinds can be read together."""
    is_listed = isinstance(options.columns, list | tuple)
    if is_listed or "lat" in by_role(options.columns) or length_unit(table.header[roles["lat"]]):
        return True
    if roles["lat"] == roles["lon"]:
        return False
    trial = replace(table, faults={})
    return not names_role(table.header[roles["lat"]], "lat") or _are_too_large(_degrees(trial, roles, "lat"))


def _are_too_large(values: pl.Series) -> bool:
    return not within(values, -360, 360) and median(values.abs()) > 1000  # beyond placeholders such as -999


def ungrouped(table: RawTable, roles: Roles, column: pl.Series) -> pl.Series:
    """Lengths without the thousands mark that the coordinates show, as 5,801,200 does and 512,300 alone cannot."""
    texts = [table.columns[roles[axis]] for axis in _AXES if table.columns[roles[axis]].dtype == pl.String]
    marks = [group[0] for text in texts for group in text.str.extract(_MILLIONS).drop_nulls().head(1)]
    return column.str.replace_all(marks[0], "", literal=True) if marks and column.dtype == pl.String else column


def _may_be_grouped(text: pl.Series) -> bool:
    with_comma = text.filter(text.str.contains(","))
    return len(with_comma) > 0 and with_comma.str.contains(r"^\s*-?[1-9]\d{0,2},\d{3}\s*$").all()


def _distances(table: RawTable, roles: Roles, axis: str) -> pl.Series:
    name = "northing" if axis == "lat" else "easting"
    column = ungrouped(table, roles, table.columns[roles[axis]])
    if column.dtype == pl.String and _may_be_grouped(column):
        table.note(
            "the comma in {name}s such as {first!r} is read as a decimal one, not as thousands",
            name=name,
            first=column.drop_nulls()[0],
        )
    values = read_numbers(table, column, name)
    table.reject_empty(values, name)
    return values


def _check_degrees(table: RawTable, options: ReadOptions, names: list[str], lat: pl.Series, lon: pl.Series) -> None:
    """Lengths must never pass for degrees."""
    both = f"{names[1]!r} and {names[0]!r}"
    on_plane = [found for name, axis in zip(names, _AXES, strict=True) if (found := plane_heading(name, axis))]
    is_confirmed = options.crs is not None
    are_lengths = any(map(length_unit, names)) or (not is_confirmed and any(found.is_certain for found in on_plane))
    overflow = bool(on_plane) and (median(lat.abs()) > 90 or median(lon.abs()) > 360)
    if are_lengths or _are_too_large(lat) or (overflow and not is_confirmed):
        raise table.refuse(f"{both} are not degrees, but an easting and a northing; {CRS_REMEDY}")
    if on_plane and not is_confirmed and len(lat):
        options.note_once(
            table,
            "{both} are taken as degrees of longitude and latitude, which crs='EPSG:4326' confirms; if they are "
            "lengths, {remedy}",
            both=both,
            remedy=CRS_REMEDY,
        )


def _on_the_globe(table: RawTable, lat: pl.Series, lon: pl.Series) -> dict[str, pl.Series]:
    """Rows beyond it are marked bad, and longitudes are brought into -180..180."""
    table.reject_empty(lat, "lat")
    if not within(lat, -90, 90):
        table.reject(lat.abs() > 90, lat, "lat", "is beyond -90..90 (are latitude and longitude swapped?)")
    table.reject_empty(lon, "lon")
    if not within(lon, -180, 179.999_999):
        table.reject(lon.abs() > 360, lon, "lon", "is beyond -180..360")
        lon = pl.Series(wrap_longitude(lon.fill_null(0).clip(-360, 360).to_numpy()))
    return {"lat": lat, "lon": lon}


def _degrees(table: RawTable, roles: Roles, axis: str) -> pl.Series:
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


def _signed_by_heading(table: RawTable, roles: Roles, axis: str, degrees: pl.Series) -> pl.Series:
    """A heading such as "Longitude (°W)" counts westwards, unless the values carry their own sign."""
    name = table.header[roles[axis]]
    way = direction(name, axis, table.header[roles["lon" if axis == "lat" else "lat"]])
    if way == "plus" or within(degrees, -360, 0):
        return degrees
    unsigned = within(degrees, 0, 360)
    if way == "minus" and unsigned:
        return -degrees
    if way == "minus":
        kind = "{name!r} says {side}, but its values have both signs; they are kept, so the negative are {side}"
    else:
        kind = "{name!r} may mean {side} and is not read so; if it does, write '({side})' in the heading"
    if way == "minus" or unsigned:
        table.note(kind, name=name, side=_MINUS_SIDE[axis])
    return degrees


def stated_unit(name: str) -> float | None:
    """Kilometres in the unit that the heading of a depth or an error states."""
    words = re.findall(r"\w+", heading(name).qualifier)
    return next((km for unit, km in KM_PER_UNIT.items() if unit in words), None)


def in_km(values: pl.Series, km_per_unit: float | None) -> pl.Series:
    return values if km_per_unit in (None, 1) else (values * km_per_unit).round(9)


def read_errors(table: RawTable, place: int) -> pl.Series:
    """A column of errors. One that is negative or no number is unknown."""
    name = table.header[place]
    error = read_numbers(table, table.columns[place], "error", optional=name)
    return in_km(blanked(error, error < 0), stated_unit(name))
