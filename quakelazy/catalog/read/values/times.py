"""The origin time of each row, from one column, from a date and a time, or from year..second."""

import re
from dataclasses import replace

import polars as pl

from quakelazy.catalog.read.columns.names import PARTS, Roles
from quakelazy.catalog.read.raw import RawTable, ReadOptions
from quakelazy.catalog.read.values.numbers import PLACEHOLDERS, as_text, blanked, nulls, read_numbers, tidy
from quakelazy.catalog.read.values.timecounts import (
    Clock,
    counted_times,
    counts_days_or_years,
    decimal_years,
    is_spreadsheet_day,
    midnight,
    spreadsheet_days,
    typical_size,
)
from quakelazy.catalog.read.values.timetext import split_times
from quakelazy.catalog.read.values.unread import listing, unread_places
from quakelazy.catalog.read.values.zones import Zone, as_zone, from_zone, note_assumed_utc, zone_of
from quakelazy.catalog.schema import SCHEMA, utc

_MICROSECONDS = {"hour": 3_600e6, "minute": 60e6, "second": 1e6}
_ROUNDED_UP = {"hour": 24, "minute": 60, "second": 70}  # agencies round up without carrying, as in 04:60:61.33
# Relocations and corrections of the clock shift the minute or the second, and do not carry either.
_CARRIED = {"hour": (0, 24), "minute": (-120, 120), "second": (-600, 600)}
_UNKNOWN = [*PLACEHOLDERS, 99.0, 99.9, 99.99]
_LAST_JULIAN_CENTURY = 1900
_FRACTIONS = {"millisecond": 1e-3, "microsecond": 1e-6}
_ISO = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-5][0-9](\.[0-9]{1,6})?Z?$"
# Spreadsheets and strptime keep a bare time of day on their day zero.
_DAY_ZERO = r"^(1899-12-3[01]|1900-01-0[01]|1970-01-01)[T ]"
Sources = dict[str, pl.Series]  # the columns that give the time, by role


def read_times(table: RawTable, roles: Roles, options: ReadOptions) -> pl.Series:
    """UTC times in microseconds. A row without a usable time is marked bad."""
    given = as_zone(options.timezone)
    places = {role: roles[role] for role in ("date", "time", *PARTS) if role in roles}
    headings = [table.header[place] for place in places.values()]
    columns = {role: table.columns[place] for role, place in places.items()}
    dayfirst = _order_in(headings) if options.dayfirst is None else options.dayfirst
    times, offset = _clock(table, columns, dayfirst)
    table.reject_empty(times, "time")
    if "second_decimals" in roles:
        times = _with_decimals(table, times, table.columns[roles["second_decimals"]])
    if finer := next((role for role in _FRACTIONS if role in roles), None):
        fraction = read_numbers(table, table.columns[roles[finer]], finer) * _FRACTIONS[finer]
        exact = times.dt.truncate("1s") + _duration(fraction * _MICROSECONDS["second"])
        times = exact.zip_with((fraction > 0).fill_null(False), times)
    unread = unread_places(table.header, roles)
    if not {"time", "hour"} & set(roles) and unread and _all_at_midnight(times):
        table.note(
            "the dates have no time of day, and these columns are not read: {unread}; if one holds it, name that with "
            "columns={{'time': ...}} (--column time=...)",
            unread=listing(table.header, unread),
        )

    def in_zone(unzoned: pl.Series, zone: Zone) -> pl.Series:
        if zone is None and unzoned.count():
            # Values that are times already follow the convention, and a date alone is the same in any zone.
            is_typed = any(column.dtype in (pl.Datetime, pl.Time) for column in columns.values())
            note_assumed_utc(table, headings, options, has_clock_text=not is_typed and not _all_at_midnight(unzoned))
        return from_zone(table, unzoned, zone)

    if offset is None:
        return in_zone(times, zone_of(table, headings, given, values_uncertain=False))
    if not isinstance(offset, pl.Series):
        return times
    shifted = times - _duration(offset.fill_nan(None) * _MICROSECONDS["hour"])
    lacks_zone = times.is_not_null() & shifted.is_null()
    if not lacks_zone.any():
        return shifted
    zone = zone_of(table, headings, given, values_uncertain=bool(offset.is_nan().any()))
    if zone is None and (~lacks_zone & (offset != 0)).any():
        kind = "{rows:,} times state no offset while others do; they are read as UTC, or pass timezone="
        table.note_rows(lacks_zone, kind)
        zone = 0.0
    return shifted.fill_null(in_zone(times.set(~lacks_zone, None), zone))


def _duration(microseconds: pl.Series) -> pl.Series:
    return microseconds.round().cast(pl.Int64).cast(pl.Duration("us"))


def _with_decimals(table: RawTable, times: pl.Series, column: pl.Series) -> pl.Series:
    """Add a column of the digits that follow the second's decimal point."""
    digits = tidy(column).str.replace(r"(\d)\.0$", "${1}")  # as a frame with gaps writes whole numbers
    table.reject(~digits.str.contains(r"^\.?[0-9]+$"), digits, "the second's decimals", "are not digits")
    fraction = ("0." + digits.str.strip_prefix(".")).cast(pl.Float64, strict=False).fill_null(0)
    return times + _duration(fraction * _MICROSECONDS["second"])


def _all_at_midnight(times: pl.Series) -> bool:
    return times.count() > 0 and (times.dt.truncate("1d") == times).all()


def _order_in(headings: list[str]) -> bool | None:
    """Whether the day comes first, if a heading such as "Date (dd/mm/yyyy)" says."""
    match = re.search(r"(?i)(dd\W?mm|mm\W?dd)\W?(yy|aa|jj)", " ".join(headings))
    return None if match is None else match[1].lower().startswith("d")


def _without_day_count(columns: Sources) -> Sources:
    """Beside a date, MATLAB's days or a decimal year give the whole time again, but rounded.

    So a date that has a time of day is read alone, and one that has none gives way to the count.
    """
    if set(columns) != {"date", "time"} or not counts_days_or_years(columns["time"]):
        return columns
    dates = as_text(columns["date"])
    has_clock = (dates.str.contains(r"\d:\d\d") & ~dates.str.contains(r"[ T]00:00(:00(\.0*)?)?$")).any()
    return {"date": columns["date"]} if has_clock else {"time": columns["time"]}


def _clock(table: RawTable, columns: Sources, dayfirst: bool | None) -> Clock:
    columns = _without_day_count(columns)
    role = next((role for role in ("time", "date") if role in columns), None)
    if role is None or (role == "date" and "hour" in columns):
        return _from_parts(table, columns, dayfirst)
    column = columns[role]
    alone = len(columns) == 1
    first = as_text(column.drop_nulls().head(1))
    if not alone and first.str.contains(_DAY_ZERO).any():
        return _from_parts(table, columns, dayfirst)
    if isinstance(column.dtype, pl.Datetime) or column.dtype == pl.Date:
        return Clock(utc(column), 0.0 if getattr(column.dtype, "time_zone", None) else None)
    if column.dtype == pl.String and first.str.contains(_ISO).any():
        return _from_iso(table, column, columns, dayfirst)
    if "hour" not in columns and (counted := counted_times(table, column, alone=alone)):
        return counted
    return _from_parts(table, columns, dayfirst)


def _from_iso(table: RawTable, column: pl.Series, columns: Sources, dayfirst: bool | None) -> Clock:
    """Polars parses the rows that are spelt like the first. Only the others take the slow way."""
    first = column.drop_nulls()[0]
    zone_letter = "Z" if first.endswith("Z") else ""
    offset = 0.0 if zone_letter else None
    pattern = f"%Y-%m-%d{first[10]}%H:%M:%S%.f{zone_letter}"
    text = pl.col("text")
    parsed = text.str.to_datetime(pattern, time_unit="us", strict=False, cache=False).dt.replace_time_zone(None)
    frame = pl.LazyFrame({"text": column}).select(pl.when(text.str.contains(_ISO)).then(parsed))
    times = frame.collect(engine="streaming").to_series()
    if not times.null_count():
        return Clock(times, offset)
    rows = times.is_null().arg_true()
    others = {role: values.gather(rows) for role, values in columns.items()}
    rest = _from_parts(replace(table, places=table.places[rows.to_numpy()]), others, dayfirst)
    offsets = pl.repeat(offset, len(times), dtype=pl.Float64, eager=True)
    return Clock(times.scatter(rows, rest.times), offsets.scatter(rows, rest.offset))


def _from_parts(table: RawTable, columns: Sources, dayfirst: bool | None) -> Clock:
    """Take each part from the time column if it is there, else from the date, else from its own column."""
    columns = _sorted_out(table, columns)
    found: dict[str, list[pl.Series]] = {name: [] for name in (*PARTS, "offset")}
    for role in (role for role in ("time", "date") if role in columns):
        beside_date = role == "time" and len(columns) > 1
        text = tidy(columns[role]).str.replace(_DAY_ZERO, "") if beside_date else tidy(columns[role])
        parts = split_times(table, text, dayfirst, clock_alone=beside_date)
        table.reject(text.is_not_null() & ~parts["read"], text, role, f"is not a {role} in a known spelling")
        for name in found:
            found[name].append(parts[name])
    for name in (name for name in PARTS if name in columns):
        found[name].append(_part(table, columns, name))
    parts = pl.select(pl.coalesce(*series, nulls(len(table.places))).alias(name) for name, series in found.items())
    if "year" in columns and parts["month"].is_null().all() and (parts["year"] % 1 != 0).any():
        return Clock(decimal_years(table, parts["year"]), parts["offset"])
    parts = _without_placeholders(parts)
    _note_gaps(table, parts, columns)
    return Clock(_assemble(table, parts, columns), parts["offset"])


def _sorted_out(table: RawTable, columns: Sources) -> Sources:
    """Put right what the headings alone could not tell."""
    columns = dict(columns)
    if "hour" in columns and as_text(columns["hour"]).str.contains(":").any():
        columns["time"] = columns.pop("hour")
    if "time" in columns and (size := typical_size(columns["time"])) is not None and len(columns) > 1:
        if "hour" in columns:  # a decimal year or an epoch, which the parts make needless
            del columns["time"]
        elif 0 < size < 1:  # a spreadsheet's fraction of a day
            ticks = (read_numbers(table, columns["time"], "time") * 86_400e3).round() * 1e3
            columns["time"] = as_text(ticks.cast(pl.Int64, strict=False).cast(SCHEMA["time"]))
    if "date" in columns and (size := typical_size(columns["date"])) is not None:
        if size <= 31 and "month" in columns:
            columns.setdefault("day", columns.pop("date"))
        elif is_spreadsheet_day(size) and not tidy(columns["date"]).str.starts_with("0").any():
            columns["date"] = as_text(spreadsheet_days(table, columns["date"]))
    return columns


def _part(table: RawTable, columns: Sources, name: str) -> pl.Series:
    column = columns[name]
    if name == "month" and as_text(column).str.contains(r"^\s*\pL{3}").any():
        named = split_times(table, "2000 " + tidy(column) + " 1", None, clock_alone=False)["month"]
        table.reject(tidy(column).is_not_null() & named.is_null(), column, name, "is not a month")
        return named
    if name == "year" and column.dtype == pl.String:
        column = column.str.replace(r"(?i)^\s*(\d+)\s*B\.?C\.?(E\.?)?\s*$", "-${1}")
        column = column.str.replace(r"(?i)A\.?D\.?|\bC\.?E\.?", "")
    values = read_numbers(table, column, name, optional=name if name in _MICROSECONDS else None)
    if name == "year" and values.count() and values.is_between(0, 99).all():
        raise table.refuse("the years have two digits, which leaves the century open; write them in full")
    return values.replace(0, None) if name in ("month", "day") else values


def _without_placeholders(parts: pl.DataFrame) -> pl.DataFrame:
    """Old catalogs write 99 or -1 for a part that is not known. A minute or a second alone may really be -1."""
    no_clock = ((parts["hour"] == -1) & (parts["minute"] == -1)).fill_null(False)
    unknown = {name: parts[name].is_in([*_UNKNOWN, -1.0]) for name in ("month", "day")}
    unknown |= {name: parts[name].is_in(_UNKNOWN) | no_clock for name in _MICROSECONDS}
    known = {name: blanked(parts[name], is_unknown) for name, is_unknown in unknown.items()}
    return parts.with_columns(**known, had_placeholder=pl.any_horizontal(*map(pl.lit, unknown.values())))


def _note_gaps(table: RawTable, parts: pl.DataFrame, columns: Sources) -> None:
    expected = ["month", "day", *(name for name in _MICROSECONDS if name in columns)]
    vague = parts.select(pl.any_horizontal(pl.col(expected).is_null(), "had_placeholder")).to_series()
    if "time" in columns and len(columns) > 1:
        vague |= tidy(columns["time"]).is_null() & parts["hour"].is_null()
    kind = "{rows:,} times lack a month, day or part of the time of day; each is put at the start of what it gives"
    table.note_rows(vague & parts["year"].is_not_null(), kind)


def _assemble(table: RawTable, parts: pl.DataFrame, columns: Sources) -> pl.Series:
    shown = pl.select(pl.concat_str(map(as_text, columns.values()), separator=" ", ignore_nulls=True)).to_series()
    shown = shown.replace("", None)
    year = parts["year"]
    month = parts["month"].fill_null(1)
    day = parts["day"].fill_null(1)
    whole = year % 1 == 0
    if 2 * whole.sum() <= len(year):  # a decimal year late in December can have been rounded up into the next
        year = year - (whole & (month == 12)).cast(pl.Float64)
    ticks = _midnights(table, year.floor(), month, day)
    table.reject(ticks.is_null(), shown, "time", "is not a date of the calendar")
    overflows = pl.repeat(False, len(ticks), eager=True)
    for name, unit in _MICROSECONDS.items():
        value = parts[name].fill_null(0)
        is_possible = value.is_between(*_CARRIED[name])
        table.reject(~is_possible, shown, "time", f"has no such {name}")
        overflows |= is_possible & ~value.is_between(0, _ROUNDED_UP[name])
        ticks += (value.clip(*_CARRIED[name]) * unit).round().cast(pl.Int64)
    if overflows.any():
        kind = "{rows:,} times have minutes or seconds below 0 or above 60, which are carried over; "
        first = f"{table.place_of_first(overflows)}: {shown.filter(overflows)[0]}"
        table.note_rows(overflows, kind + "the first is {first}", first=first)
    return ticks.cast(SCHEMA["time"])


def _midnights(table: RawTable, year: pl.Series, month: pl.Series, day: pl.Series) -> pl.Series:
    """The Julian calendar has leap days that ours lacks, such as that of 1300. 1 BC, written -1, had one too."""
    ticks = midnight(year, month, day)
    had_leap_day = ((year % 4 == 0) & (year <= _LAST_JULIAN_CENTURY)) | ((year % 4 == 3) & (year < 0))
    is_julian = (ticks.is_null() & had_leap_day & (month == 2) & (day == 29)).fill_null(False)
    if not is_julian.any():
        return ticks
    kind = "{rows:,} dates are a 29 February that only the Julian calendar has; each is read as 1 March"
    table.note_rows(is_julian, kind)
    return midnight(year, month.set(is_julian, 3), day.set(is_julian, 1))
