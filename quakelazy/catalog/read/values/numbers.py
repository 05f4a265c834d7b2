"""Numbers as people write them."""

import math
import re
from dataclasses import replace

import polars as pl

from quakelazy.catalog.read.columns.aliases import NULLS
from quakelazy.catalog.read.raw import RawTable, fault_text
from quakelazy.catalog.schema import doubles

PLACEHOLDERS = [-9999.0, -999.9, -999.0, -99.99, -99.9, -99.0, 999.0, 999.9, 9999.0]
# What makes a spreadsheet take text for a formula. An apostrophe before it keeps it text.
FORMULA_START = r"\s*[=+@\t\r-]"
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_ANGLE = (
    rf"^(?<before>[nsewo])?\s*(?<degrees>{_NUMBER})"
    r"""(?:(?:\s*°\s*|[\s:]+)(?<minutes>[0-5]?\d(?:\.\d*)?)"""
    r"""(?:(?:\s*['′’]\s*|[\s:]+)(?<seconds>[0-5]?\d(?:\.\d*)?))?)?"""
    r"""[\s°'′’"”]*(?<after>[nsewo]|ls|lu|bt|bb)?$"""
)
# LU, LS, BT and BB are Indonesian; O is Oeste.
_PLUS_SIDES = {"lat": ["n", "lu"], "lon": ["e", "bt"]}
_MINUS_SIDES = {"lat": ["s", "ls"], "lon": ["w", "o", "bb"]}
_LIMIT = r"^[<>≤≥]=?\s*(-?[\d.])"
_SCALE = r"m[a-z_]{0,5}"
_MISSING = "(?i)^(?:" + "|".join(re.sub(r"[.*?\\]", r"\\\g<0>", word) for word in NULLS) + ")$"
_UNTIDY = rf"""{_MISSING}|^[\s'"=\u200b\ufeff]|[\s\u200b\ufeff]$"""
_DECORATED = {
    "depth": rf"^({_NUMBER})\s*(?:km)?\s*[*fg]?$",
    "mag": rf"^(?:{_SCALE}\s*[=:]?\s*)?({_NUMBER})\s*(?:[\[(]?{_SCALE}[\])]?)?$",
}


def nulls(length: int) -> pl.Series:
    return pl.repeat(None, length, dtype=pl.Float64, eager=True)


def as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_float():  # whole numbers such as ids and dates become floats beside a missing value
        return column.cast(pl.String).str.strip_suffix(".0")
    return column.dt.to_string("%T%.f") if column.dtype == pl.Time else column.cast(pl.String)


def tidy(column: pl.Series) -> pl.Series:
    """Text without padding or a spreadsheet's quoting; null where it is a way to say "missing"."""
    text = as_text(column)
    if not text.str.contains(_UNTIDY).any():
        return text
    text = text.str.strip_chars(" \t\r\u00a0\u3000\u200b\ufeff")
    if text.str.contains("""^['"=]""").any():
        text = text.str.replace(r"""^=?"(.*)"$""", "${1}").str.replace(r"^'([^']*)'?$", "${1}").str.strip_chars()
    return text.set(text.str.contains(_MISSING).fill_null(False), None)


def labels(column: pl.Series) -> pl.Series:
    """Tidy text, except that what an apostrophe shields from a spreadsheet is taken letter for letter."""
    text = as_text(column)
    if not text.str.contains(_UNTIDY).any():
        return text
    is_shielded = text.str.contains(f"^'(?:'.|{FORMULA_START})").fill_null(False)
    return text.str.slice(1).zip_with(is_shielded, tidy(text))


def blanked(values: pl.Series, wrong: pl.Series) -> pl.Series:
    """Null where `wrong` is true."""
    return values.set(wrong.fill_null(False), None) if wrong.any() else values


def median(values: pl.Series) -> float:
    """NaN if there are no values."""
    middle = values.median()
    return middle if isinstance(middle, float) else math.nan


def within(values: pl.Series, low: float, high: float) -> bool:
    """Whether every value is in the closed range, which is far cheaper to know than which are not."""
    least = values.min()
    most = values.max()
    return not isinstance(least, float) or not isinstance(most, float) or low <= least <= most <= high


def read_numbers(table: RawTable, column: pl.Series, role: str, *, optional: str | None = None) -> pl.Series:
    """Doubles, null where missing.

    A value that is no number makes its row bad, unless the column is `optional`, which then gives its heading.
    """
    values = doubles(column) if column.dtype.is_numeric() else _parsed(table, as_text(column), role, optional)
    if math.isfinite(values.sum()):
        return values
    object_to(table, values.is_infinite(), column, role, "is not a finite number", optional)
    return blanked(values, ~values.is_finite())


def object_to(table: RawTable, wrong: pl.Series, values: pl.Series, role: str, rule: str, optional: str | None) -> None:
    """Wrong values cost their rows, or under an `optional` heading only themselves."""
    if optional is None:
        table.reject(wrong, values, role, rule)
        return
    wrong &= pl.Series(~table.is_bad())
    if wrong.any():
        first = f"{table.place_of_first(wrong)}: {fault_text(role, values.filter(wrong)[0], rule)}"
        kind = "{rows:,} values under {heading!r} are read as null; the first is {first}"
        table.note_rows(wrong, kind, heading=optional.strip(), first=first)


def _parsed(table: RawTable, text: pl.Series, role: str, optional: str | None) -> pl.Series:
    values = text.cast(pl.Float64, strict=False)
    if values.null_count() > text.null_count():
        values = text.str.strip_chars().cast(pl.Float64, strict=False)
    if values.null_count() == text.null_count():
        return values
    rows = (values.is_null() & text.is_not_null()).arg_true()
    rest = _without_limits(table, tidy(text.gather(rows)), role)
    written = _written(rest, role)
    part = replace(table, places=table.places[rows.to_numpy()])
    object_to(part, rest.is_not_null() & written.is_null(), rest, role, "is not a number", optional)
    return values.scatter(rows, written)


def _without_limits(table: RawTable, text: pl.Series, role: str) -> pl.Series:
    """A depth of "<1" is near enough to 1. Magnitudes counted at their limit would bend the magnitude law."""
    is_limit = text.str.contains(_LIMIT).fill_null(False)
    if role not in ("depth", "mag") or not is_limit.any():
        return text
    if role == "mag":
        table.note_rows(is_limit, "{rows:,} magnitudes are limits such as '<1.0' and are read as null")
        return text.set(is_limit, None)
    table.note_rows(is_limit, "{rows:,} depths are limits such as '<1'; each is read as its limit")
    return text.str.replace(_LIMIT, "${1}")


def _written(text: pl.Series, role: str) -> pl.Series:
    """Read decimal commas, thousands marks, units, hemispheres and degrees with minutes."""
    text = text.str.replace_all("[º˚]", "°").str.replace_all("″", '"').str.normalize("NFKC").str.to_lowercase()
    text = text.str.replace(r"^[−–—‐]\s*|^-\s+", "-")
    if role not in ("depth", "mag", "error"):  # around a depth or a magnitude, brackets may as well mean "uncertain"
        text = text.str.replace(r"^\(([\d.,]+)\)$", "-${1}")
    text = text.str.replace(r"^([\d.,]+)-$", "-${1}")  # 12.5-
    text = text.str.replace(r"^([+-]?\d{1,3})[, '’](\d{3}\.\d)", "${1}${2}")  # 12,000.5
    text = text.str.replace(r"^([+-]?\d{1,3})[. '’](\d{3},\d)", "${1}${2}")  # 12.000,5
    text = text.str.replace(",", ".", literal=True)
    if role not in ("lat", "lon"):
        return text.str.extract(_DECORATED.get(role, f"^({_NUMBER})$")).cast(pl.Float64, strict=False)
    return _angle(text, role)


def _angle(text: pl.Series, role: str) -> pl.Series:
    parts = text.str.extract_groups(_ANGLE).struct.unnest()
    names = ("degrees", "minutes", "seconds")
    degrees, minutes, seconds = (pl.col(name).cast(pl.Float64, strict=False) for name in names)
    side = pl.coalesce("before", "after")
    plus = _PLUS_SIDES[role]
    minus = _MINUS_SIDES[role]
    size = degrees.abs() + minutes.fill_null(0) / 60 + seconds.fill_null(0) / 3600
    negative = side.is_in(minus).fill_null(False) | pl.col("degrees").str.starts_with("-")
    fits = (side.is_null() | side.is_in(plus + minus)) & (minutes.is_null() | (degrees % 1 == 0))
    return parts.select(pl.when(fits).then(pl.when(negative).then(-size).otherwise(size))).to_series()
