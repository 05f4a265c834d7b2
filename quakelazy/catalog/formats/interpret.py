"""From a table of raw values to a catalog: units, ranges and missing values."""

import re

import polars as pl

from quakelazy.catalog.formats.aliases import SCALES
from quakelazy.catalog.formats.names import Roles, checked_roles, heading
from quakelazy.catalog.formats.numbers import read_numbers, scale_in, tidy
from quakelazy.catalog.formats.raw import Options, Table
from quakelazy.catalog.formats.times import read_times
from quakelazy.catalog.schema import CORE, SCHEMA
from quakelazy.grid.sphere import wrap_longitude

_NO_VALUE = [-9999.0, -999.9, -999.0, -99.99, -99.9, -99.0, 999.0, 999.9, 9999.0]
_NO_MAGNITUDE = [*_NO_VALUE, -9.99, -9.9, -9.0, 99.0, 99.9, 99.99]
_DEEPEST_KM = 1000
# Columns that this package adds to a catalog, and so must find again in a file that it wrote.
DERIVED = {"cluster": pl.Int64, "mainshock": pl.Boolean, "independence": pl.Float64}


def interpret(table: Table, options: Options, *, whole_file: bool = True) -> pl.DataFrame:
    """The table's good rows as a catalog. Part of a file keeps its empty columns and takes no units from values."""
    roles = checked_roles(table.source, table.header, options.columns)
    values = {"time": read_times(table, roles, options)}
    values |= {role: _coordinate(table, roles, role) for role in ("lat", "lon")}
    values["depth"] = _depth(table, roles, whole_file)
    values |= _labels(table, roles, whole_file)
    values["mag"], scale = _magnitude(table, roles)
    if scale is not None:
        values.setdefault("mag_type", scale)
    for role in ("horizontal_error", "depth_error", "mag_error"):
        if role in roles:
            error = read_numbers(table, table.columns[roles[role]], role, strict=False)
            values[role] = error.set((error < 0).fill_null(False), None) * _unit(table.header[roles[role]])
    table.report_faults(options.errors)
    kept = {
        name: values[name]
        for name in SCHEMA
        if name in values and (name in CORE or not whole_file or values[name].null_count() < len(table.places))
    }
    for name, column in zip(table.header, table.columns, strict=True):
        if DERIVED.get(name) == column.dtype:
            kept[name] = column
    catalog = pl.DataFrame(kept)
    return catalog.filter(~table.bad) if table.bad.any() else catalog


def _coordinate(table: Table, roles: Roles, role: str) -> pl.Series:
    column, name = table.columns[roles[role]], heading(table.header[roles[role]])
    values = read_numbers(table, column, role)
    table.reject(values.is_null(), column.clear(len(column)), role, "")
    # "Longitude (°W)" counts westwards, unless the values carry their own sign.
    if re.fullmatch(r"(deg\s*|°\s*)?" + {"lat": "s", "lon": "w"}[role], name.qualifier) and (values >= 0).all():
        values = -values
    if role == "lat":
        table.reject(values.abs() > 90, values, role, "is beyond -90..90 (are latitude and longitude swapped?)")
        return values
    table.reject(values.abs() > 360, values, role, "is beyond -180..360")
    return values if values.is_between(-180, 180, "left").all() else pl.Series(wrap_longitude(values.to_numpy()))


def _unit(name: str) -> float:
    """Kilometres in the unit that a heading states."""
    words = set(heading(name).qualifier.split())
    return 1e-3 if words & {"m", "meters", "metres"} else 1.609344 if words & {"mi", "miles"} else 1.0


def _without(values: pl.Series, placeholders: list[float]) -> pl.Series:
    return values.set(values.is_in(placeholders).fill_null(False), None)


def _depth(table: Table, roles: Roles, whole_file: bool) -> pl.Series:
    if "depth" not in roles:
        return pl.repeat(None, len(table.places), dtype=pl.Float64, eager=True)
    name = table.header[roles["depth"]]
    depth = read_numbers(table, table.columns[roles["depth"]], "depth")
    if (unit := _unit(name)) != 1:
        return (depth * unit).round(9)
    too_deep = (_without(depth, _NO_VALUE) > _DEEPEST_KM).sum()
    if whole_file and too_deep > depth.count() / 2:
        table.note(f"depths under {name!r} reach {depth.max()!s}, so they are metres; they are converted to km")
        return depth / 1000
    if too_deep:
        table.note(f"{too_deep:,} depths exceed {_DEEPEST_KM} km and are kept as given; are they metres?")
    return _without(depth, _NO_VALUE)


def _magnitude(table: Table, roles: Roles) -> tuple[pl.Series, pl.Series | None]:
    """The magnitude, and its scale where a heading or the value itself gives it."""
    scales = {scale: roles[scale] for scale in SCALES if scale in roles}
    if "mag" in roles or not scales:
        if "mag" not in roles:
            return pl.repeat(None, len(table.places), dtype=pl.Float64, eager=True), None
        column = table.columns[roles["mag"]]
        written = column.dtype == pl.String and column.head(100).str.contains(r"[Mm][A-Za-z]").any()
        return _checked_magnitude(table, column), scale_in(column) if written else None
    values = {scale: _checked_magnitude(table, table.columns[place]) for scale, place in scales.items()}
    if len(values) > 1:
        table.note(
            f"each row takes the first of {', '.join(values)} that it has, with 0 as none; "
            "choose one with columns={'mag': ...} (--column mag=...)"
        )
        values = {scale: column.replace(0, None) for scale, column in values.items()}
    names = [pl.when(column.is_not_null()).then(pl.lit(scale)) for scale, column in values.items()]
    mag, scale = pl.select(mag=pl.coalesce(*values.values()), scale=pl.coalesce(names)).get_columns()
    return mag, scale


def _checked_magnitude(table: Table, column: pl.Series) -> pl.Series:
    mag = _without(read_numbers(table, column, "mag"), _NO_MAGNITUDE)
    table.reject(mag.abs() > 11, mag, "mag", "is not a possible magnitude")
    return mag


def _labels(table: Table, roles: Roles, whole_file: bool) -> dict[str, pl.Series]:
    labels = {role: tidy(table.columns[roles[role]]) for role in ("id", "type", "mag_type") if role in roles}
    # Some agencies head the magnitude's scale "Type".
    if whole_file and "type" in labels and "mag_type" not in labels:
        kinds = labels["type"].drop_nulls().unique()
        if len(kinds) and kinds.str.contains(r"(?i)^m(w\w{0,2}|l\w?|b\w{0,3}|s\w{0,3}|[dcj])?$").all():
            labels["mag_type"] = labels.pop("type")
    return labels
