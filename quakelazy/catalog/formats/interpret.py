"""From a table of raw values to a catalog: units, ranges and missing values."""

import re
from collections.abc import Collection

import polars as pl

from quakelazy.catalog.formats.aliases import SCALES
from quakelazy.catalog.formats.names import EXTRAS, Roles, checked_roles, heading
from quakelazy.catalog.formats.numbers import as_text, blanked, nulls, read_numbers, scale_in, tidy, within
from quakelazy.catalog.formats.raw import Options, Table
from quakelazy.catalog.formats.times import read_times
from quakelazy.catalog.schema import SCHEMA
from quakelazy.grid.sphere import wrap_longitude

_NO_VALUE = [-9999.0, -999.9, -999.0, -99.99, -99.9, -99.0, 999.0, 999.9, 9999.0]
_NO_MAGNITUDE = [*_NO_VALUE, -9.99, -9.9, -9.0, 9.99, 99.0, 99.9, 99.99]
_HIGHEST_KM, _DEEPEST_KM = -9, 998
_SCALE_NAME = r"(?i)^m([wlbs][\w()]{0,6}|[dcjhn]|jma)?$"
# Columns that this package adds to a catalog, and so must find again in a file that it wrote.
DERIVED = {"cluster": pl.Int64, "mainshock": pl.Boolean, "independence": pl.Float64}


def interpret(table: Table, options: Options) -> pl.DataFrame:
    """The good rows of a whole file as a catalog. Units and the meaning of "Type" may be told from its values."""
    roles = _roles(table, options)
    if "type" in roles and "mag_type" not in roles and _are_scales(table.columns[roles["type"]]):
        roles["mag_type"] = roles.pop("type")
    catalog = _catalog(table, roles, options, whole_file=True)
    empty = [name for name in EXTRAS if name in catalog.columns and not catalog[name].count()]
    return catalog.drop(empty)


def interpret_batch(table: Table, options: Options, wanted: Collection[str] = EXTRAS) -> pl.DataFrame:
    """The same for a part of a file. Every part must be read alike, so only the header has a say."""
    roles = {role: place for role, place in _roles(table, options).items() if role in wanted or role not in EXTRAS}
    return _catalog(table, roles, options, whole_file=False)


def _roles(table: Table, options: Options) -> Roles:
    roles = checked_roles(table.source, table.header, options.columns)
    for role, place in roles.items():
        dtype = table.columns[place].dtype
        if dtype.is_nested() or dtype in (pl.Object, pl.Binary, pl.Duration):
            raise table.refuse(
                f"the column {table.header[place]!r} holds {dtype}, which is no {role}; "
                f"convert it, or name another with columns={{{role!r}: ...}}"
            )
    return roles


def _catalog(table: Table, roles: Roles, options: Options, *, whole_file: bool) -> pl.DataFrame:
    values = {"time": read_times(table, roles, options)}
    values |= {role: _coordinate(table, roles, role) for role in ("lat", "lon")}
    values["depth"] = _depth(table, roles, whole_file)
    values |= _magnitude(table, roles, whole_file)
    for role in (role for role in EXTRAS if role in roles):
        values[role] = _error(table, roles[role]) if role.endswith("error") else tidy(table.columns[roles[role]])
    table.report_faults(options.errors)
    kept = {name: values[name] for name in SCHEMA if name in values}
    for name, column in zip(table.header, table.columns, strict=True):
        if name in DERIVED and DERIVED[name] == column.dtype:
            kept[name] = column
    return table.good_rows(pl.DataFrame(kept))


def _are_scales(column: pl.Series) -> bool:
    """Some agencies head the magnitude's scale "Type"."""
    names = tidy(column).drop_nulls()
    return 2 * names.str.contains(_SCALE_NAME).sum() > len(names)


def _coordinate(table: Table, roles: Roles, role: str) -> pl.Series:
    values = _degrees(table, roles, role)
    table.reject_empty(values, role)
    if role == "lat" and not within(values, -90, 90):
        table.reject(values.abs() > 90, values, role, "is beyond -90..90 (are latitude and longitude swapped?)")
    if role == "lat" or within(values, -180, 179.999_999):
        return values
    table.reject(values.abs() > 360, values, role, "is beyond -180..360")
    return pl.Series(wrap_longitude(values.fill_null(0).clip(-360, 360).to_numpy()))


def _degrees(table: Table, roles: Roles, role: str) -> pl.Series:
    """Signed degrees, where the minutes or the hemisphere may stand in the next column or in the heading."""
    column = table.columns[roles[role]]
    if roles["lat"] == roles["lon"]:
        column = tidy(column).str.extract(r"^\(?(\S+?)(?:\s*[;/]\s*|,?\s+|,)(\S+?)\)?$", 1 if role == "lat" else 2)
    values = read_numbers(table, column, role)
    if f"{role} minutes" in roles:
        minutes = read_numbers(table, table.columns[roles[f"{role} minutes"]], f"{role} minutes").fill_null(0)
        values = (values.abs() + minutes / 60) * (1 - 2 * tidy(column).str.starts_with("-").cast(pl.Float64))
    negative = "s|south" if role == "lat" else "w|west|o"
    if f"{role} side" in roles:
        side = tidy(table.columns[roles[f"{role} side"]]).str.contains(f"(?i)^({negative})$")
        return (-values.abs()).zip_with(side.fill_null(False), values)
    # "Longitude (°W)" counts westwards, unless the values carry their own sign.
    stated = re.fullmatch(rf"(deg\w*|°)?\s*({negative})", heading(table.header[roles[role]]).qualifier)
    return -values if stated and stated[2] != "o" and within(values, 0, 360) else values


def _unit(name: str) -> float:
    """Kilometres in the unit that a heading states."""
    words = set(re.findall(r"\w+", heading(name).qualifier))
    if "km" in words:
        return 1.0
    return 1e-3 if words & {"m", "meters", "metres"} else 1.609344 if words & {"mi", "miles"} else 1.0


def _in_km(values: pl.Series, unit: float) -> pl.Series:
    return values if unit == 1 else (values * unit).round(9)


def _error(table: Table, place: int) -> pl.Series:
    error = read_numbers(table, table.columns[place], "error", strict=False)
    return _in_km(blanked(error, error < 0), _unit(table.header[place]))


def _depth(table: Table, roles: Roles, whole_file: bool) -> pl.Series:
    if "depth" not in roles:
        return nulls(len(table.places))
    name = table.header[roles["depth"]]
    column = table.columns[roles["depth"]]
    if _unit(name) < 1 and column.dtype == pl.String:  # nobody gives depths to the millimetre
        column = column.str.replace(r"^(\s*-?\d{1,3}),(\d{3}\s*)$", "${1}${2}")
    given = _in_km(read_numbers(table, column, "depth"), _unit(name))
    if within(given, _HIGHEST_KM, _DEEPEST_KM):
        return given
    depth = blanked(given, given.is_in(_NO_VALUE))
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


def _magnitude(table: Table, roles: Roles, whole_file: bool) -> dict[str, pl.Series]:
    """The magnitude, and its scale where a heading or the value itself gives it."""
    if "mag" in roles:
        column = table.columns[roles["mag"]]
        found = {"mag": _checked_magnitude(table, column)}
        if whole_file and as_text(column.head(100)).str.contains("[Mm][A-Za-z]").any():
            found["mag_type"] = scale_in(column)
        return found
    values = {scale: _checked_magnitude(table, table.columns[roles[scale]]) for scale in SCALES if scale in roles}
    if not values:
        return {"mag": nulls(len(table.places))}
    if len(values) > 1:
        table.note(
            f"each row takes the first of {', '.join(values)} that it has, with 0 as none; "
            "choose one with columns={'mag': ...} (--column mag=...)"
        )
        values = {scale: column.replace(0, None) for scale, column in values.items()}
    names = [pl.when(column.is_not_null()).then(pl.lit(scale)) for scale, column in values.items()]
    return pl.select(mag=pl.coalesce(*values.values()), mag_type=pl.coalesce(names)).to_dict()


def _checked_magnitude(table: Table, column: pl.Series) -> pl.Series:
    mag = read_numbers(table, column, "mag")
    if not within(mag, -8.9, 9.9):
        mag = blanked(mag, mag.is_in(_NO_MAGNITUDE))
        table.reject(mag.abs() > 11, mag, "mag", "is not a possible magnitude")
    return mag
