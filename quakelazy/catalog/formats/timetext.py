"""Splitting written dates and times into their parts, a whole column at a time."""

import datetime as dt

import polars as pl

from quakelazy.catalog.formats.aliases import ZONES
from quakelazy.catalog.formats.raw import Table

_MONTHS = [
    "JAN|ENE|GEN|OCA", "FEB|F[EÉ]V|[SŞ]UB", "M[AÄ]R|MRZ", "A[PBV]R|NIS", "MA[YIG]|MEI", "JUN|JUIN|GIU|HAZ",
    "JUL|JUIL|LUG|TEM", "AUG|AG[OU]|AO[UÛ]", "SE[PT]|EYL", "O[CKUT]T|EK[Iİ]", "NOV|KAS", "DE[CZS]|DÉC|DIC|ARA",
]  # fmt: skip
_SEPARATOR = r"[-/.,\s]+"
_DATE = (
    rf"(?:(?<a>\d{{1,4}}|#\d\d){_SEPARATOR}(?<b>\d{{1,2}}|#\d\d){_SEPARATOR}(?<c>\d{{4}}|\d{{1,2}})\.?"
    r"|(?<packed>\d{8}))"
)
_CLOCK = (
    r"(?<hour>\d{1,2})(?:[:H]\s?|[.-]|\s+)(?<minute>\d{1,2})(?:(?:[:M]\s?|[.-]|\s+)(?<second>\d{1,2}))?"
    r"(?:[.,:](?<fraction>\d*))?S?|(?<digits>\d{6}|\d{4})(?:\.(?<tail>\d*))?"
)
_END = r"\s*(?:(?<half>[AP])(?:\.?\s?M)?\b\.?)?\s*\(?(?<zone>[A-Z]{1,4})?\s*(?<offset>[+-]\d{1,2}(?::?\d\d)?)?\)?$"
_MOMENT = rf"^{_DATE}(?:(?:T|[-_,:;/\s]+)(?:{_CLOCK}))?{_END}"
_CLOCK_ALONE = rf"^T?(?:{_CLOCK}){_END}"


def split_times(table: Table, text: pl.Series, dayfirst: bool | None, *, clock_alone: bool) -> pl.DataFrame:
    """Columns year..second and `offset` (hours east); null for what a value lacks. `read` marks success."""
    text = _normalised(text).str.replace(r"^(\d{8})(\d{4,6}(\.\d*)?)$", "${1} ${2}")
    text = text.str.replace(r"(\d:\s?\d\d?):$", "${1}")  # Fortran prints a zero as blanks, as in "03: 5:  "
    # After a single colon, a point starts a fraction and not the seconds.
    text = text.str.replace(r"(^|[\sT])(\d\d?:\d\d)\.(\d+)$", "${1}${2},${3}")
    parts = text.str.extract_groups(_MOMENT).struct.unnest()
    if clock_alone:
        dated = text.str.contains(r"#|\d{4}[-/]|[-/.]\d{4}\s|^\d+[-/]\d+[-/]\d+\s|^\d{4}\.\d+\.|^\d{8}")
        alone = _padded(text).str.extract_groups(_CLOCK_ALONE).struct.unnest()
        parts = parts.select(
            pl.when(dated).then(parts[n]).otherwise(alone.get_column(n, default=None)).alias(n) for n in parts.columns
        )
    clock = _clock(table, parts)
    date = _date(table, parts, dayfirst)
    offset = _offset(table, parts)
    read = date["year"].is_not_null() | parts["hour"].is_not_null() | parts["digits"].is_not_null()
    return date.hstack(clock).with_columns(offset=offset, read=read)


def _normalised(text: pl.Series) -> pl.Series:
    if not text.str.contains(r"[^0-9 :./,+TZ-]").any():
        return text
    text = text.str.normalize("NFKC").str.to_uppercase().str.replace_all("[−–]", "-")
    text = text.str.replace_all(r"[\d&&[^0-9]]", "?")  # digits of other scripts, which would match but not convert
    text = text.str.replace(r"^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\.?,?\s+", "")
    text = text.str.replace(r"([+-]\d{4}) \(.*\)$", "${1}")  # JavaScript names the zone after its offset
    text = text.str.replace(r"(\d)(ST|ND|RD|TH)\b", "${1}").str.replace_all(r"\s(AT|DE|OF)\s", " ")
    for month, names in enumerate(_MONTHS, 1):
        text = text.str.replace(rf"(^|[^\pL])(?:{names})\pL*", f"${{1}} #{month:02d} ")
    text = text.str.replace_all("[年月년월]", "-").str.replace_all("[日일秒]", " ").str.replace_all("[時时分]", ":")
    text = text.str.replace(r"^\s*(#\d\d\s+\d+)\s+([\d:.]+)\s+([A-Z]*)\s*(\d{4})$", "${1} ${4} ${2} ${3}")
    return text.str.strip_chars(" :")


def _padded(text: pl.Series) -> pl.Series:
    """Give back the leading zeros that a column of HHMMSS or HHMM loses when it is stored as numbers."""
    digits = text.str.extract(r"^(\d{1,6})(?:\.\d*)?$")
    if digits.null_count() > text.null_count() or digits.null_count() == len(text):
        return text
    longest = digits.str.len_bytes().max()
    if longest in (1, 2):  # 12.30 is half past twelve, but 12.5 may be too
        return text if text.str.contains(r"\.\d\d$").all() and not text.str.contains(r"\.[6-9]").any() else digits
    width = 4 if longest in (3, 4) and not text.str.contains(r"\.\d*[1-9]").any() else 6
    return digits.str.zfill(width) + text.str.extract(r"(\.\d*)$").fill_null("")


def _clock(table: Table, parts: pl.DataFrame) -> pl.DataFrame:
    digits = pl.col("digits")
    hour, minute, second = (
        pl.coalesce(name, digits.str.slice(2 * place, 2)).cast(pl.Float64, strict=False)
        for place, name in enumerate(["hour", "minute", "second"])
    )
    fraction = ("0." + pl.coalesce("fraction", "tail") + "0").cast(pl.Float64, strict=False).fill_null(0)
    hour = (
        pl.when(pl.col("half").is_null() | (hour > 12)).then(hour).otherwise(hour % 12 + 12 * (pl.col("half") == "P"))
    )
    # Two fields and a fraction are minutes and seconds: a spreadsheet's mm:ss.0 format has cut the hours.
    cut = parts["second"].is_null() & parts["fraction"].is_not_null()
    if cut.any():
        first = parts.filter(cut).row(0, named=True)
        table.note(
            f"{cut.sum():,} times such as '{first['hour']}:{first['minute']}.{first['fraction']}' are minutes and "
            "seconds whose hours were lost, as happens in a spreadsheet; only their dates are kept. "
            "Export the file again for times of day"
        )
    clock = {"hour": hour, "minute": minute, "second": second + fraction}
    return parts.select(pl.when(~cut).then(value).alias(name) for name, value in clock.items())


def _date(table: Table, parts: pl.DataFrame, dayfirst: bool | None) -> pl.DataFrame:
    packed = pl.col("packed")
    fields = parts.select(
        a=pl.coalesce("a", packed.str.slice(0, 4)),
        b=pl.coalesce("b", packed.str.slice(4, 2)),
        c=pl.coalesce("c", packed.str.slice(6, 2)),
    )
    a, b, c = (fields[name].str.strip_prefix("#").cast(pl.Float64, strict=False) for name in "abc")
    month_named, day_then_name = fields["a"].str.starts_with("#"), fields["b"].str.starts_with("#")
    year_first = (fields["a"].str.len_bytes() > 2) & ~month_named
    short_year = ~year_first & (fields["c"].str.len_bytes() < 3)
    open_order = ~year_first & ~month_named & ~day_then_name
    if dayfirst is None and open_order.any():
        dayfirst = _day_comes_first(table, a, b, c, open_order, short_year)
    if short_year.any():
        now = dt.datetime.now(dt.UTC).year
        c = c.zip_with(~short_year.fill_null(False), now - (now - c) % 100)
        table.note(f"{short_year.sum():,} years have two digits; they are read as {now - 99} to {now}")
    day_first = day_then_name | (open_order & bool(dayfirst))
    return pl.select(
        year=pl.when(year_first).then(a).otherwise(c),
        month=pl.when(year_first | day_first).then(b).otherwise(a),
        day=pl.when(year_first).then(c).when(day_first).then(a).otherwise(b),
    )


def _day_comes_first(
    table: Table, a: pl.Series, b: pl.Series, c: pl.Series, open_order: pl.Series, short_year: pl.Series
) -> bool:
    days_first, months_first = (open_order & (x > 12) & (y <= 12) for x, y in [(a, b), (b, a)])
    remedy = "pass dayfirst=True or dayfirst=False (--dayfirst or --monthfirst)"
    if days_first.any() and months_first.any():
        one, other = (table.places[rows.arg_true()[0]] for rows in (days_first, months_first))
        raise table.refuse(
            f"{table.place_name} {one} puts the day first and {table.place_name} {other} the month; "
            f"mend the dates, or {remedy}"
        )
    year_could_lead = short_year.any() and not months_first.any() and not (short_year & (c > 31)).any()
    undecided = not days_first.any() and not months_first.any() and (open_order & (a != b)).any()
    if undecided or year_could_lead:
        row = open_order.arg_true()[0]
        raise table.refuse(
            f"the order of day and month cannot be decided from dates such as {a[row]:02.0f}/{b[row]:02.0f}/"
            f"{c[row]:02.0f} ({table.place_name} {table.places[row]}); {remedy}"
            + (", or write the years in full" if year_could_lead else "")
        )
    return days_first.any()


def _offset(table: Table, parts: pl.DataFrame) -> pl.Series:
    """Hours east of UTC; null where a value names no zone, NaN where the name could mean several."""
    zone = parts["zone"].replace_strict(list(ZONES), [float(hours) for hours in ZONES.values()], default=float("nan"))
    fields = parts["offset"].str.extract_groups(r"^([+-])(\d{1,2}?):?(\d\d)?$").struct.unnest()
    sign, hours, minutes = fields.get_columns()
    size = hours.cast(pl.Float64) + minutes.cast(pl.Float64).fill_null(0) / 60
    table.reject(size > 14, parts["offset"], "the UTC offset", "is more than 14 hours")
    named = pl.when(parts["zone"].is_not_null()).then(zone)
    return pl.select(pl.coalesce(size * (1 - 2 * (sign == "-").cast(pl.Float64)), named)).to_series()
