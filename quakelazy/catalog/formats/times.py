"""The origin time of each row, from one column, from a date and a time, or from year..second."""

import re
import zoneinfo

import numpy as np
import polars as pl

from quakelazy.catalog.formats.aliases import ZONES
from quakelazy.catalog.formats.names import PARTS, Roles, heading
from quakelazy.catalog.formats.numbers import read_numbers, tidy
from quakelazy.catalog.formats.raw import Options, Table
from quakelazy.catalog.formats.timetext import split_times
from quakelazy.catalog.schema import SCHEMA, utc
from quakelazy.errors import InputError

_MICROSECONDS = {"hour": 3_600e6, "minute": 60e6, "second": 1e6}
_LARGEST = {"hour": 24, "minute": 60, "second": 70}  # agencies round up without carrying, as in 04:60:61.33
_ISO = r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(\.\d{1,6})?Z?$"
Zone = str | float | None


def read_times(table: Table, roles: Roles, options: Options) -> pl.Series:
    """UTC times in microseconds. A row without a usable time is marked bad."""
    used = [role for role in ("date", "time", *PARTS) if role in roles]
    columns = {role: table.columns[roles[role]] for role in used}
    source = columns.get("time", columns.get("date"))
    times = None if source is None else _whole(table, source, alone=len(used) == 1)
    if times is None:
        times, offset = _from_parts(table, columns, options)
    else:
        times, zoned = times
        offset = pl.repeat(0.0 if zoned else None, len(times), dtype=pl.Float64, eager=True)
    table.reject(times.is_null(), times, "time", "")
    if offset.null_count() or offset.is_nan().any():
        zone = as_zone(options.timezone) if options.timezone else _zone_in(table, [roles[role] for role in used])
        if zone is None and offset.is_nan().any():
            raise table.refuse("the times name a zone whose meaning is not certain; pass timezone= (--timezone)")
        unzoned = offset.fill_nan(None).is_null()
        times = _from_zone(table, times, zone, unzoned).zip_with(unzoned, times)
    return times - (offset.fill_nan(0).fill_null(0) * 3_600e6).cast(pl.Int64).cast(pl.Duration("us"))


def _whole(table: Table, column: pl.Series, *, alone: bool) -> tuple[pl.Series, bool] | None:
    """Times that need no splitting, and whether they are known to be UTC."""
    if isinstance(column.dtype, pl.Datetime) or (column.dtype == pl.Date and alone):
        return utc(column), bool(getattr(column.dtype, "time_zone", None))
    first = column.drop_nulls().head(1).cast(pl.String)
    if column.dtype == pl.String and first.str.contains(_ISO).all() and len(first):
        zulu = first[0].endswith("Z")
        pattern = f"%Y-%m-%d{first[0][10]}%H:%M:%S%.f{'Z' * zulu}"
        times = column.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
        if not times.null_count() and column.str.contains(_ISO).all():
            return utc(times), zulu
    if alone and first.str.strip_chars().cast(pl.Float64, strict=False).is_not_null().all():
        return _counted(table, column)
    return None


def _counted(table: Table, column: pl.Series) -> tuple[pl.Series, bool] | None:
    """Times given as one number. Its size tells the unit, since the ranges of real catalogs do not meet."""
    text = tidy(column)
    if text.str.contains(r"^[12]\d{3}[01]\d[0-3]\d([0-2]\d[0-6]\d([0-6]\d(\.\d*)?)?)?$").all():
        return None
    values = read_numbers(table, column, "time")
    size = values.abs().median()
    if not isinstance(size, float):
        return None
    if 500 <= size < 2200:
        year = values.floor()
        first, last = (_midnight(year + more, year * 0 + 1, year * 0 + 1) for more in (0, 1))
        return (first + ((last - first) * (values - year)).round().cast(pl.Int64)).cast(SCHEMA["time"]), False
    if 2200 <= size < 80_000:
        table.note("the times are plain numbers; they are read as a spreadsheet's days since 1899-12-30")
        return (((values - 25_569) * 86_400e3).round() * 1e3).cast(pl.Int64).cast(SCHEMA["time"]), False
    if size < 1e7:
        return None
    unit = next(unit for limit, unit in [(1e10, 1e6), (1e13, 1e3), (1e16, 1.0), (np.inf, 1e-3)] if size < limit)
    return (values * unit).round().cast(pl.Int64, strict=False).cast(SCHEMA["time"]), True


def _from_parts(table: Table, columns: dict[str, pl.Series], options: Options) -> tuple[pl.Series, pl.Series]:
    """Take each part from the time column if it is there, else from the date, else from its own column."""
    found: dict[str, list[pl.Series]] = {name: [] for name in (*PARTS, "offset")}
    for role in (role for role in ("time", "date") if role in columns):
        text = tidy(columns[role]).str.replace(r"^(\d{8})(\d{4,6}(\.\d*)?)$", "${1} ${2}")
        # A spreadsheet keeps a bare time of day on its day zero.
        text = text.str.replace(r"^(1899-12-3[01]|1900-01-00)[T ]", "")
        parts = split_times(table, text, options.dayfirst, clock_alone=role == "time" and len(columns) > 1)
        if role == "time" and "second" in columns and "year" in columns and not parts["read"].any():
            continue
        table.reject(text.is_not_null() & ~parts["read"], text, role, f"is not a {role} in a known spelling")
        for name in found:
            found[name].append(parts[name])
    for name in (name for name in PARTS if name in columns):
        found[name].append(_part(table, columns[name], name))
    blank = pl.repeat(None, len(table.places), dtype=pl.Float64, eager=True)
    parts = pl.select(pl.coalesce(*series, blank).alias(name) for name, series in found.items())
    shown = pl.select(pl.concat_str([c.cast(pl.String) for c in columns.values()], separator=" ", ignore_nulls=True))
    return _assemble(table, parts, shown.to_series().replace("", None), columns), parts["offset"]


def _part(table: Table, column: pl.Series, name: str) -> pl.Series:
    if name == "month" and column.dtype == pl.String and column.str.contains(r"^\s*\pL{3}").any():
        named = split_times(table, "2000 " + tidy(column) + " 1", None, clock_alone=False)["month"]
        table.reject(tidy(column).is_not_null() & named.is_null(), column, name, "is not a month")
        return named
    values = read_numbers(table, column, name)
    if name == "year" and len(values) and values.is_between(0, 99).all():
        raise table.refuse("the years have two digits, which leaves the century open; write them in full")
    return values.replace(0, None) if name in ("month", "day") else values


def _assemble(table: Table, parts: pl.DataFrame, shown: pl.Series, columns: dict[str, pl.Series]) -> pl.Series:
    year = parts["year"]
    if "year" in columns and "month" not in columns and (year != year.floor()).any():
        counted = _counted(table, year)
        return year.clear(len(year)).cast(SCHEMA["time"]) if counted is None else counted[0]
    vague = year.is_not_null() & (parts["month"].is_null() | parts["day"].is_null())
    vague |= year.is_not_null() & parts["hour"].is_null() & ("hour" in columns)
    if "date" in columns and "time" in columns:
        vague |= year.is_not_null() & tidy(columns["time"]).is_null()
    if vague.any():
        table.note(f"{vague.sum():,} times lack a month, day or time of day; each is put at the start of what it gives")
    month, day = parts["month"].fill_null(1), parts["day"].fill_null(1)
    # A decimal year beside month and day can have been rounded up into the next year.
    year = year.floor() - ((year != year.floor()).any() & (month == 12) & (day == 31) & (year % 1 == 0)).cast(
        pl.Float64
    )
    ticks = _midnight(year, month, day)
    table.reject(ticks.is_null(), shown, "time", "is not a date of the calendar")
    for name, unit in _MICROSECONDS.items():
        value = parts[name].fill_null(0)
        table.reject(~value.is_between(0, _LARGEST[name]), shown, "time", f"has no such {name}")
        ticks += (value * unit).round().cast(pl.Int64, strict=False)
    return ticks.cast(SCHEMA["time"])


def _midnight(year: pl.Series, month: pl.Series, day: pl.Series) -> pl.Series:
    """Microseconds since 1970 in the proleptic Gregorian calendar; null where there is no such day."""
    y, m, d = (part.to_numpy() for part in (year, month, day))
    valid = (np.abs(y) <= 9999) & (m >= 1) & (m <= 12) & (d >= 1) & (d <= 31) & (m == np.floor(m)) & (d == np.floor(d))
    months = np.where(valid, (y - 1970) * 12 + m - 1, 0).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, d - 1, 0).astype(np.int64).astype("timedelta64[D]")
    valid &= days.astype("datetime64[M]") == months
    return pl.Series(days.astype("datetime64[us]").view(np.int64)).set(pl.Series(~valid), None)


def as_zone(name: str) -> Zone:
    """Hours east of UTC for a fixed offset or a known abbreviation, else a checked IANA name."""
    text = str(name).strip().upper()
    if text in ZONES:
        return float(ZONES[text])
    if match := re.fullmatch(r"(?:UTC|GMT)?\s*([+-])\s*(0?\d|1[0-4]):?([0-5]\d)?", text):
        return (int(match[2]) + int(match[3] or 0) / 60) * (1 if match[1] == "+" else -1)
    try:
        return zoneinfo.ZoneInfo(name).key
    except (KeyError, ValueError, OSError, TypeError):
        raise InputError(f"timezone={name!r} is not known; give a name like 'Asia/Tokyo' or '+09:00'") from None


def _zone_in(table: Table, places: list[int]) -> Zone:
    """The zone that the headings of the time columns state."""
    names = [table.header[place] for place in places]
    words = " ".join(heading(name).qualifier for name in names).upper()
    if match := re.search(r"(UTC|GMT)\s*[+-]\s*\d[\d:]*", words):
        return as_zone(match[0])
    if stated := next((word for word in re.findall(r"\w+", words) if word in ZONES), None):
        return as_zone(stated)
    if re.search(r"LOCAL|\bTIME\b|\b[A-Z]{1,2}[SD]T\b|北京", words):
        raise table.refuse(
            f"{names[0]!r} is in local time; say which with timezone= (--timezone), such as 'Asia/Tokyo' or '+09:00'"
        )
    if re.search(r"[\u3040-\ud7a3]", "".join(names)):
        table.note(f"times under {names[0]!r} are read as UTC, but such files often use local time; pass timezone=")
    return None


def _from_zone(table: Table, times: pl.Series, zone: Zone, rows: pl.Series) -> pl.Series:
    if not isinstance(zone, str):
        return times - np.timedelta64(round((zone or 0) * 3_600e6), "us").item()
    early, late = (
        utc(times.dt.replace_time_zone(zone, ambiguous=which, non_existent="null")) for which in ("earliest", "latest")
    )
    table.reject(rows & early.is_null(), times.cast(pl.String), "time", f"is skipped by the clocks of {zone}")
    if twice := (rows & (early != late)).sum():
        table.note(f"{twice:,} times fall in an hour that the clocks of {zone} repeat; the earlier one is taken")
    return early
