"""Files of many simulated catalogs, as CSEP defines them.

Catalogs are numbered from 0. A number that is skipped is an empty catalog, and so is a row that holds only its number.
An observed catalog has -1 or no number; many programs give it 0.
"""

import polars as pl

from quakelazy.catalog.read.columns.names import Roles, by_role, is_known_layout
from quakelazy.catalog.read.raw import RawTable, ReadOptions
from quakelazy.catalog.read.values.numbers import tidy
from quakelazy.catalog.schema import has_catalog_numbers
from quakelazy.notes import warn


def numbers_catalogs(table: RawTable, roles: Roles, options: ReadOptions) -> bool:
    """Whether the column headed "catalog" numbers catalogs. It may also name each row's source, or its id there."""
    column = table.columns[roles["catalog"]]
    if column.dtype.is_integer():
        return True
    numbers = _whole_numbers(column)
    are_numbers = 2 * numbers.count() > tidy(column).count()
    if "catalog" in by_role(options.columns):
        if not are_numbers and len(column):
            raise table.refuse(
                f"{table.header[roles['catalog']]!r} holds no whole numbers, so it cannot be `catalog`; use keep="
            )
        return True
    are_event_ids = not (numbers <= 1).any() and numbers.n_unique() == len(numbers)
    return are_numbers and (is_known_layout(table.header) or not are_event_ids)


def _whole_numbers(column: pl.Series) -> pl.Series:
    if column.dtype.is_integer():
        return column.cast(pl.Int64, strict=False)
    return tidy(column).str.replace(r"\.0*$", "").cast(pl.Int64, strict=False)


def catalog_numbers(table: RawTable, roles: Roles) -> pl.Series:
    column = table.columns[roles["catalog"]]
    numbers = _whole_numbers(column)
    if numbers.count() and numbers.null_count() > column.null_count():  # a name in every row is an observed catalog's
        table.reject(numbers.is_null() & tidy(column).is_not_null(), column, "catalog", "is not a whole number")
    return numbers


def only_numbered(table: RawTable, roles: Roles) -> pl.Series:
    """The rows that stand for an empty catalog."""
    rows = table.columns[roles["lat"]].is_null()
    if not rows.any():
        return rows
    for role, place in roles.items():
        if role not in ("catalog", "id"):
            rows &= tidy(table.columns[place]).is_null()
    return rows & _whole_numbers(table.columns[roles["catalog"]]).is_not_null()


def is_simulated(events: pl.DataFrame) -> bool:
    return has_catalog_numbers(events.schema) and bool((events["catalog"] > 0).any())


def without_empty_catalogs(events: pl.DataFrame) -> pl.DataFrame:
    """Leave out the rows that only hold a number. Gaps in the numbers show empty catalogs, except at the end."""
    if not events["time"].null_count():
        return events
    filled = events.filter(pl.col("time").is_not_null())
    last = events.select(pl.col("catalog").max()).item()
    last_filled = filled.select(pl.col("catalog").max().fill_null(-1)).item()
    if last > max(last_filled, 0):
        warn(
            "there are {catalogs:,} catalogs, but the last {empty:,} are empty, so no row shows them",
            catalogs=last + 1,
            empty=last - last_filled,
        )
    return filled
