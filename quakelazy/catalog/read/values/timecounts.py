"""Times given as one number. Its size tells the unit, since the ranges of real catalogs do not meet."""

from typing import NamedTuple

import numpy as np
import polars as pl

from quakelazy.catalog.read.raw import RawTable
from quakelazy.catalog.read.values.numbers import read_numbers, tidy
from quakelazy.catalog.schema import SCHEMA

_PACKED = r"^[12]\d{3}[01]\d[0-3]\d([0-2]\d[0-6]\d([0-6]\d)?)?(\.\d*)?$"
# The microseconds in one unit, for counts below each size: seconds, then milli-, micro- and nanoseconds.
_EPOCH_UNITS = {1e10: 1e6, 1e13: 1e3, 1e16: 1.0, np.inf: 1e-3}
_SMALLEST_EPOCH = 1e7
_YEARS = range(1000, 2200)
_SPREADSHEET_DAYS = range(10_000, 80_000)
_MATLAB_DAYS = range(600_000, 800_000)
_SPREADSHEET_1970 = 25_569
_MATLAB_1970 = 719_529
_MILLISECONDS_A_DAY = 86_400e3


class Clock(NamedTuple):
    """Times as written, and their hours east of UTC: null where no zone is stated, NaN where it is uncertain.

    One offset for all rows spares a large file the arithmetic.
    """

    times: pl.Series
    offset: pl.Series | float | None


def typical_size(column: pl.Series) -> float | None:
    """The median size of a column of counts; None for text, and for digits that spell a date."""
    text = tidy(column.gather_every(len(column) // 1000 + 1)).drop_nulls()
    values = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).drop_nulls()
    if 2 * len(values) <= len(text) or 2 * text.str.contains(_PACKED).sum() > len(text):
        return None
    return float(np.median(values.abs().to_numpy()))


def _spans(sizes: range, size: float | None) -> bool:
    return size is not None and sizes.start <= size < sizes.stop


def _has_fractions(column: pl.Series) -> bool:
    return tidy(column).str.contains(r"^[1-9]\d{3,}[.,]\d*[1-9]").any()


def is_spreadsheet_day(size: float | None) -> bool:
    return _spans(_SPREADSHEET_DAYS, size)


def counts_days_or_years(column: pl.Series) -> bool:
    """Whether a column holds MATLAB's days or decimal years, neither of which can be a time of day."""
    size = typical_size(column)
    return _spans(_MATLAB_DAYS, size) or (_spans(_YEARS, size) and _has_fractions(column))


def counted_times(table: RawTable, column: pl.Series, *, alone: bool) -> Clock | None:
    """The times of a column of counts. Beside a date, a small number is a time of day instead."""
    size = typical_size(column)
    if size is None:
        return None
    if size >= _SMALLEST_EPOCH:
        unit = next((unit for limit, unit in _EPOCH_UNITS.items() if size < limit), 0.0)
        return Clock(_as_time(table, column, read_numbers(table, column, "time") * unit), offset=0.0)  # an epoch is UTC
    if _spans(_YEARS, size) and (alone or _has_fractions(column)):
        return Clock(decimal_years(table, read_numbers(table, column, "time")), offset=None)
    if alone and is_spreadsheet_day(size):
        return Clock(spreadsheet_days(table, column), offset=None)
    if alone and _spans(_MATLAB_DAYS, size) and _has_fractions(column):
        table.note("the times are plain numbers; they are read as MATLAB's days since the year 0")
        return Clock(_days(table, column, _MATLAB_1970), offset=None)
    return None


def spreadsheet_days(table: RawTable, column: pl.Series) -> pl.Series:
    table.note("the dates are plain numbers; they are read as a spreadsheet's days since 1899-12-30")
    return _days(table, column, _SPREADSHEET_1970)


def _days(table: RawTable, column: pl.Series, in_1970: int) -> pl.Series:
    days = read_numbers(table, column, "time") - in_1970
    return _as_time(table, column, (days * _MILLISECONDS_A_DAY).round() * 1e3)


def _as_time(table: RawTable, column: pl.Series, microseconds: pl.Series) -> pl.Series:
    beyond = microseconds.abs() > 2.5e17
    table.reject(beyond, column, "time", "is thousands of years away")
    return microseconds.set(beyond.fill_null(False), None).round().cast(pl.Int64).cast(SCHEMA["time"])


def decimal_years(table: RawTable, values: pl.Series) -> pl.Series:
    year = values.floor()
    if (year == values).all() and len(values):
        table.note("the times are whole years; each is put at the start of its year")
    ones = pl.repeat(1.0, len(year), eager=True)
    first = midnight(year, month=ones, day=ones)
    last = midnight(year + 1, month=ones, day=ones)
    table.reject(values.is_not_null() & first.is_null(), values, "time", "is not a year")
    return (first + ((last - first) * (values - year)).round().cast(pl.Int64)).cast(SCHEMA["time"])


def midnight(year: pl.Series, month: pl.Series, day: pl.Series) -> pl.Series:
    """Microseconds since 1970 in the proleptic Gregorian calendar; null where there is no such day."""
    years, months, days = (part.to_numpy() for part in (year, month, day))
    valid = np.abs(years) <= 9999
    valid &= (months >= 1) & (months <= 12) & (months == np.floor(months))
    valid &= (days >= 1) & (days <= 31) & (days == np.floor(days))
    month_starts = np.where(valid, (years - 1970) * 12 + months - 1, 0).astype(np.int64).astype("datetime64[M]")
    days_into_month = np.where(valid, days - 1, 0).astype(np.int64).astype("timedelta64[D]")
    dates = month_starts.astype("datetime64[D]") + days_into_month
    valid &= dates.astype("datetime64[M]") == month_starts  # 30 February has run over into March
    return pl.Series(dates.astype("datetime64[us]").view(np.int64)).set(pl.Series(~valid), None)
