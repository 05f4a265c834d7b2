"""Times given as one number. Its size tells the unit, since the ranges of real catalogs do not meet."""

import numpy as np
import polars as pl

from quakelazy.catalog.formats.numbers import read_numbers, tidy
from quakelazy.catalog.formats.raw import Table
from quakelazy.catalog.schema import SCHEMA

_PACKED = r"^[12]\d{3}[01]\d[0-3]\d([0-2]\d[0-6]\d([0-6]\d)?)?(\.\d*)?$"
_EPOCH_UNITS = [(1e10, 1e6), (1e13, 1e3), (1e16, 1.0), (np.inf, 1e-3)]  # (below this size, microseconds in one)
_SPREADSHEET_1970, _MATLAB_1970 = 25_569, 719_529
_MILLISECONDS_A_DAY = 86_400e3


def typical_size(column: pl.Series) -> float | None:
    """The median size of a column of counts; None for text, and for digits that spell a date."""
    text = tidy(column.gather_every(len(column) // 1000 + 1)).drop_nulls()
    values = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).drop_nulls()
    if 2 * len(values) <= len(text) or 2 * text.str.contains(_PACKED).sum() > len(text):
        return None
    return float(np.median(values.abs().to_numpy()))


def counted_times(table: Table, column: pl.Series, *, alone: bool) -> tuple[pl.Series, bool] | None:
    """The times, and whether they are UTC by definition. Beside a date, a small number is a time of day instead."""
    size = typical_size(column)
    if size is None:
        return None
    if size >= 1e7:
        unit = next((unit for limit, unit in _EPOCH_UNITS if size < limit), 0.0)
        return _as_time(table, column, read_numbers(table, column, "time") * unit), True
    fractions = tidy(column).str.contains(r"^[1-9]\d{3,}[.,]\d*[1-9]").any()
    if 1000 <= size < 2200 and (alone or fractions):
        return decimal_years(table, read_numbers(table, column, "time")), False
    if alone and 10_000 <= size < 80_000:
        return spreadsheet_days(table, column), False
    if alone and fractions and 600_000 <= size < 800_000:
        table.note("the times are plain numbers; they are read as MATLAB's days since the year 0")
        return _days(table, column, _MATLAB_1970), False
    return None


def spreadsheet_days(table: Table, column: pl.Series) -> pl.Series:
    table.note("the dates are plain numbers; they are read as a spreadsheet's days since 1899-12-30")
    return _days(table, column, _SPREADSHEET_1970)


def _days(table: Table, column: pl.Series, in_1970: int) -> pl.Series:
    days = read_numbers(table, column, "time") - in_1970
    return _as_time(table, column, (days * _MILLISECONDS_A_DAY).round() * 1e3)


def _as_time(table: Table, column: pl.Series, microseconds: pl.Series) -> pl.Series:
    beyond = microseconds.abs() > 2.5e17
    table.reject(beyond, column, "time", "is thousands of years away")
    return microseconds.set(beyond.fill_null(False), None).round().cast(pl.Int64).cast(SCHEMA["time"])


def decimal_years(table: Table, values: pl.Series) -> pl.Series:
    year = values.floor()
    if (year == values).all() and len(values):
        table.note("the times are whole years; each is put at the start of its year")
    first, last = (midnight(year + more, year * 0 + 1, year * 0 + 1) for more in (0, 1))
    table.reject(values.is_not_null() & first.is_null(), values, "time", "is not a year")
    return (first + ((last - first) * (values - year)).round().cast(pl.Int64)).cast(SCHEMA["time"])


def midnight(year: pl.Series, month: pl.Series, day: pl.Series) -> pl.Series:
    """Microseconds since 1970 in the proleptic Gregorian calendar; null where there is no such day."""
    y, m, d = (part.to_numpy() for part in (year, month, day))
    valid = (np.abs(y) <= 9999) & (m >= 1) & (m <= 12) & (d >= 1) & (d <= 31) & (m == np.floor(m)) & (d == np.floor(d))
    months = np.where(valid, (y - 1970) * 12 + m - 1, 0).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, d - 1, 0).astype(np.int64).astype("timedelta64[D]")
    valid &= days.astype("datetime64[M]") == months
    return pl.Series(days.astype("datetime64[us]").view(np.int64)).set(pl.Series(~valid), None)
