"""From a table of raw values to a catalog."""

from collections.abc import Collection

import polars as pl

from quakelazy.catalog.read import simulated
from quakelazy.catalog.read.columns.names import EXTRAS, Roles, checked_roles
from quakelazy.catalog.read.raw import RawTable, ReadOptions
from quakelazy.catalog.read.values import unread
from quakelazy.catalog.read.values.depths import read_depths
from quakelazy.catalog.read.values.numbers import labels, nulls, read_numbers, tidy
from quakelazy.catalog.read.values.positions import read_epicentres, read_errors
from quakelazy.catalog.read.values.sizes import read_magnitudes
from quakelazy.catalog.read.values.times import read_times
from quakelazy.catalog.schema import SCHEMA

_SCALE_NAME = r"(?i)^m([wlbs][\w()]{0,6}|[dcjhn]|jma)?$"
# Columns that this package adds to a catalog, and so must find again in a file that it wrote.
DERIVED = {"cluster": pl.Int64, "mainshock": pl.Boolean, "independence": pl.Float64}
Values = dict[str, pl.Series]


def interpret(table: RawTable, options: ReadOptions) -> pl.DataFrame:
    """The good rows of a whole file as a catalog. Units and the meaning of "Type" may be told from its values.

    An empty simulated catalog is a row that holds nothing but its `catalog`.
    """
    roles = _roles(table, options)
    if "type" in roles and "mag_type" not in roles and _are_scales(table.columns[roles["type"]]):
        roles["mag_type"] = roles.pop("type")
    if "type" in roles and _are_measurements(table.columns[roles["type"]]):
        del roles["type"]
    if "catalog" in roles and not simulated.numbers_catalogs(table, roles, options):
        del roles["catalog"]
    catalog = _catalog(table, roles, options, whole_file=True)
    for role in ("depth", "mag"):
        if catalog["time"].count() and not catalog[role].count():
            unread.note_empty_role(table, roles, options, role)
    empty = [name for name in EXTRAS if name in catalog.columns and not catalog[name].count()]
    return catalog.drop(empty)


def interpret_batch(table: RawTable, options: ReadOptions, wanted: Collection[str] = EXTRAS) -> pl.DataFrame:
    """The same for a part of a file. Every part must be read alike, so only the header has a say."""
    roles = _roles(table, options)
    if "catalog" in roles and table.typed and not table.columns[roles["catalog"]].dtype.is_integer():
        del roles["catalog"]
    if "depth" not in roles:
        unread.note_empty_role(table, roles, options, "depth")
    return _catalog(table, roles, options, whole_file=False, extras=wanted)


def _roles(table: RawTable, options: ReadOptions) -> Roles:
    roles = checked_roles(table.source, table.header, options.columns)
    for role, place in roles.items():
        dtype = table.columns[place].dtype
        if dtype.is_nested() or dtype in (pl.Object, pl.Binary, pl.Duration):
            raise table.refuse(
                f"the column {table.header[place]!r} holds {dtype}, which is no {role}; "
                f"convert it, or name another with columns={{{role!r}: ...}}"
            )
    unread.note_repeated_headings(table, roles, options)
    return roles


def _catalog(
    table: RawTable, roles: Roles, options: ReadOptions, *, whole_file: bool, extras: Collection[str] = EXTRAS
) -> pl.DataFrame:
    if "catalog" in roles and (is_empty := simulated.only_numbered(table, roles)).any():
        empty_catalogs = simulated.catalog_numbers(table.take(is_empty.arg_true().to_numpy()), roles)
        filled = table.take((~is_empty).arg_true().to_numpy())
        events = _catalog(filled, roles, options, whole_file=whole_file, extras=extras)
        return pl.concat([events, empty_catalogs.to_frame("catalog")], how="diagonal")
    values = {
        "time": read_times(table, roles, options),
        **read_epicentres(table, roles, options),
        "depth": read_depths(table, roles, options, whole_file=whole_file),
        **read_magnitudes(table, roles, options, whole_file=whole_file),
        **_extras(table, roles, extras),
    }
    values = {name: values[name] for name in SCHEMA if name in values}
    if "catalog" in roles:
        values["catalog"] = simulated.catalog_numbers(table, roles)
    table.report_faults(options.errors, values["mag"], whole_file=whole_file)
    for name, column in zip(table.header, table.columns, strict=True):
        if name in DERIVED and DERIVED[name] == column.dtype:
            values[name] = column
    values |= unread.kept_columns(table, roles, options, present=values)
    events = pl.DataFrame(values)
    return events.filter(~table.is_bad()) if table.faults else events


def _extras(table: RawTable, roles: Roles, wanted: Collection[str]) -> Values:
    values = {}
    for role in EXTRAS:
        if role not in roles or role not in wanted or role.startswith("mag_"):
            continue
        place = roles[role]
        if role == "mc_current":
            values[role] = read_numbers(table, table.columns[place], role, optional=table.header[place])
        else:
            values[role] = read_errors(table, place) if role.endswith("error") else labels(table.columns[place])
    if "status" in roles and "type" in wanted:
        # An agency that withdraws a solution often leaves "earthquake" as its type.
        is_rejected = tidy(table.columns[roles["status"]]).str.to_lowercase() == "rejected"
        types = values.get("type", nulls(len(table.places)).cast(pl.String))
        values["type"] = types.set(is_rejected.fill_null(False), "rejected")
    return values


def _are_scales(column: pl.Series) -> bool:
    """Some agencies head the magnitude's scale "Type"."""
    names = tidy(column).drop_nulls()
    return 2 * names.str.contains(_SCALE_NAME).sum() > len(names)


def _are_measurements(column: pl.Series) -> bool:
    """A type may be a whole number, but none has decimals."""
    values = tidy(column.head(1000)).drop_nulls()
    return values.str.contains(r"^-?\d*[.,]?\d+$").all() and values.str.contains(r"[.,]\d*[1-9]").any()
