"""Numbers as people write them."""

import polars as pl

from quakelazy.catalog.formats.aliases import NULLS
from quakelazy.catalog.formats.raw import Table
from quakelazy.catalog.schema import doubles

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_ANGLE = (
    rf"^(?<before>[nsewo])?\s*(?<degrees>{_NUMBER})\s*[°º˚]?\s*"
    r"""(?:(?<minutes>\d+\.?\d*)\s*['′’]\s*(?:(?<seconds>\d+\.?\d*)\s*(?:"|″|”|'')\s*)?)?"""
    r"(?<after>[nsewo]|ls|lu|bt|bb)?$"
)
_SCALE = r"m[a-z_]{0,5}"
_DECORATED = {
    "depth": rf"^({_NUMBER})\s*(?:km)?\s*[*fg]?$",
    "mag": rf"^(?:{_SCALE}\s*[=:]?\s*)?({_NUMBER})\s*(?:[\[(]?{_SCALE}[\])]?)?$",
}


def tidy(column: pl.Series) -> pl.Series:
    """Text without padding or a spreadsheet's quoting; null where it is a way to say "missing"."""
    text = column.cast(pl.String).str.strip_chars(" \t\r\u00a0\u3000\u200b\ufeff")
    if text.str.contains("""^['"=]""").any():
        text = text.str.replace(r"""^=?"(.*)"$""", "${1}").str.replace(r"^'([^']*)'?$", "${1}").str.strip_chars()
    short = text.filter(text.str.len_bytes() <= max(map(len, NULLS))).unique()
    missing = short.filter(short.str.to_lowercase().is_in(NULLS))
    return text.set(text.is_in(missing.implode()).fill_null(False), None) if len(missing) else text


def read_numbers(table: Table, column: pl.Series, role: str, *, strict: bool = True) -> pl.Series:
    """Doubles, null where missing. With `strict`, a value that is no number makes its row bad."""
    if column.dtype.is_numeric():
        values = doubles(column)
    else:
        column = column.cast(pl.String)
        values = column.cast(pl.Float64, strict=False)
        if values.null_count() > column.null_count():
            rows = (values.is_null() & column.is_not_null()).arg_true()
            text = tidy(column.gather(rows))
            values = values.clone().scatter(rows, _written(text, role))
            if strict:
                given = pl.repeat(False, len(column), eager=True).scatter(rows, text.is_not_null())
                table.reject(given & values.is_null(), column, role, "is not a number")
    if strict:
        table.reject(values.is_infinite(), column, role, "is not a finite number")
    return values.set(~values.is_finite().fill_null(True), None)


def _written(text: pl.Series, role: str) -> pl.Series:
    """Read decimal commas, thousands marks, units, hemispheres and degrees with minutes."""
    text = text.str.replace_all("[º˚]", "°").str.replace_all("″", '"').str.normalize("NFKC").str.to_lowercase()
    text = text.str.replace(r"^[−–—‐]\s*|^-\s+", "-").str.replace(r"^\(([\d.,]+)\)$", "-${1}")
    text = text.str.replace(r"^([\d.,]+)-$", "-${1}")
    text = text.str.replace(r"^([+-]?\d{1,3})[, '’](\d{3}\.\d)", "${1}${2}")
    text = text.str.replace(r"^([+-]?\d{1,3})[. '’](\d{3},\d)", "${1}${2}").str.replace(",", ".", literal=True)
    if role not in ("lat", "lon"):
        return text.str.extract(_DECORATED.get(role, f"^({_NUMBER})$")).cast(pl.Float64)
    parts = text.str.extract_groups(_ANGLE).struct.unnest()
    degrees, minutes, seconds = (pl.col(name).cast(pl.Float64) for name in ("degrees", "minutes", "seconds"))
    side = pl.coalesce("before", "after")
    plus, minus = (["n", "lu"], ["s", "ls"]) if role == "lat" else (["e", "bt"], ["w", "o", "bb"])
    size = degrees.abs() + minutes.fill_null(0) / 60 + seconds.fill_null(0) / 3600
    negative = side.is_in(minus).fill_null(False) | pl.col("degrees").str.starts_with("-")
    fits = side.is_null() | side.is_in(plus + minus)
    return parts.select(pl.when(fits).then(pl.when(negative).then(-size).otherwise(size))).to_series()


def scale_in(column: pl.Series) -> pl.Series:
    """The scale written beside a magnitude, as in "3.5 Ml"."""
    return (
        column.cast(pl.String)
        .str.extract(r"(?i)\b(m[a-z_]{1,5})\b|\d(m[a-z_]{1,5})\b", 0)
        .str.strip_chars("0123456789")
    )
