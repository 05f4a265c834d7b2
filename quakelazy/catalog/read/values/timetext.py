"""Splitting written dates and times into their parts, a whole column at a time."""

import datetime as dt

import polars as pl

from quakelazy.catalog.read.columns.aliases import ZONES
from quakelazy.catalog.read.raw import RawTable

_MONTHS = [
    "JAN|ENE|GEN|OCA", "FEB|F[EÉ]V|[SŞ]UB", "M[AÄ]R|MRZ", "A[PBV]R|NIS", "MA[YIG]|MEI", "JUN|JUIN|GIU|HAZ",
    "JUL|JUIL|LUG|TEM", "AUG|AG[OU]|AO[UÛ]", "SE[PT]|EYL", "O[CKUT]T|EK[Iİ]", "NOV|KAS", "DE[CZS]|DÉC|DIC|ARA",
]  # fmt: skip
# By the time these patterns are used, a month's name has become # and its number.
_SEPARATOR = r"[-/.,\s]+"
_DATE = (
    rf"(?:(?<first>-?\d{{1,4}}|#\d\d){_SEPARATOR}(?<middle>\d{{1,2}}|#\d\d){_SEPARATOR}(?<last>\d{{4}}|\d{{1,2}})\.?"
    r"|(?<packed>\d{8}))"
)
_CLOCK = (
    r"(?<hour>\d{1,2})(?:[:H]\s?(?<minute_sign>-)?|[.-]|\s+)(?<minute>\d{1,2})"
    r"(?:(?:[:M]\s?(?<second_sign>-)?|[.-]|\s+)(?<second>\d{1,2}))?"
    r"(?:[.,:](?<fraction>\d*))?S?|(?<digits>\d{6}|\d{4})(?:\.(?<tail>\d*))?"
)
_END = r"\s*(?:(?<half>[AP])(?:\.?\s?M)?\b\.?)?\s*\(?(?<zone>[A-Z]{1,4})?\s*(?<offset>[+-]\d{1,2}(?::?\d\d)?)?\)?$"
_MOMENT = rf"^{_DATE}(?:(?:T|[-_,:;/\s]+)(?:{_CLOCK}))?{_END}"
_CLOCK_ALONE = rf"^T?(?:{_CLOCK}){_END}"


def split_times(table: RawTable, text: pl.Series, dayfirst: bool | None, *, clock_alone: bool) -> pl.DataFrame:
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
            pl.when(dated).then(parts[name]).otherwise(alone.get_column(name, default=None)).alias(name)
            for name in parts.columns
        )
    clock = _clock(table, parts)
    date = _date(table, parts, dayfirst)
    offset = _offset(table, parts)
    read = date["year"].is_not_null() | parts["hour"].is_not_null() | parts["digits"].is_not_null()
    return date.hstack(clock).with_columns(offset=offset, read=read)


def _normalised(text: pl.Series) -> pl.Series:
    """Upper case, without weekdays and filler words, and with the marks of East Asian dates as - and :."""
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
    # C's ctime puts the year last: "Mar 25 22:04:05 UTC 2021".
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
    if longest == 3 and text.str.contains(r"\.000$").any():  # 123.000 may be 12:30:00 with a thousands mark
        return text
    width = 4 if longest in (3, 4) and not text.str.contains(r"\.\d*[1-9]").any() else 6
    return digits.str.zfill(width) + text.str.extract(r"(\.\d*)$").fill_null("")


def _clock(table: RawTable, parts: pl.DataFrame) -> pl.DataFrame:
    digits = pl.col("digits")
    hour, minute, second = (
        pl.coalesce(name, digits.str.slice(2 * place, 2)).cast(pl.Float64, strict=False)
        for place, name in enumerate(["hour", "minute", "second"])
    )
    fraction = ("0." + pl.coalesce("fraction", "tail") + "0").cast(pl.Float64, strict=False).fill_null(0)
    is_24_hour = pl.col("half").is_null() | (hour > 12)
    afternoon = pl.when(pl.col("half") == "P").then(12).otherwise(0)
    hour = pl.when(is_24_hour).then(hour).otherwise(hour % 12 + afternoon)
    # Two fields and a fraction are minutes and seconds: a spreadsheet's mm:ss.0 format has cut the hours.
    cut = parts["second"].is_null() & parts["fraction"].is_not_null()
    if cut.any():
        first = "{hour}:{minute}.{fraction}".format_map(parts.filter(cut).row(0, named=True))
        table.note(
            "{rows:,} times such as '{first}' are minutes and seconds whose hours were lost, as happens in a "
            "spreadsheet; only their dates are kept. Export the file again for times of day",
            rows=cut.sum(),
            first=first,
        )
    minute *= _sign("minute_sign")
    clock = {"hour": hour, "minute": minute, "second": (second + fraction) * _sign("second_sign")}
    return parts.select(pl.when(~cut).then(value).alias(name) for name, value in clock.items())


def _sign(name: str) -> pl.Expr:
    return pl.when(pl.col(name).is_null()).then(1).otherwise(-1)


class _DateFields:
    """The three numbers of each date as they are written, and what their spelling tells."""

    def __init__(self, parts: pl.DataFrame) -> None:
        packed = pl.col("packed")
        written = parts.select(
            first=pl.coalesce("first", packed.str.slice(0, 4)),
            middle=pl.coalesce("middle", packed.str.slice(4, 2)),
            last=pl.coalesce("last", packed.str.slice(6, 2)),
        )
        numbers = written.select(pl.all().str.strip_prefix("#").cast(pl.Float64, strict=False))
        self.first, self.middle, self.last = numbers.get_columns()
        first, middle, last = written.get_columns()
        month_named_first = first.str.starts_with("#")
        self.month_named_second = middle.str.starts_with("#")
        self.year_first = ((first.str.len_bytes() > 2) & ~month_named_first) | first.str.starts_with("-")
        # Where the day and the month could be either way round.
        self.open_order = ~self.year_first & ~month_named_first & ~self.month_named_second
        self.short_year = ~self.year_first & (last.str.len_bytes() < 3)


def _date(table: RawTable, parts: pl.DataFrame, dayfirst: bool | None) -> pl.DataFrame:
    date = _DateFields(parts)
    if dayfirst is None and date.open_order.any():
        dayfirst = _day_comes_first(table, date)
    last = date.last
    if date.short_year.any():
        now = dt.datetime.now(dt.UTC).year
        last = last.zip_with(~date.short_year.fill_null(False), now - (now - last) % 100)
        kind = "{rows:,} years have two digits; they are read as {since} to {now}"
        table.note_rows(date.short_year, kind, since=now - 99, now=now)
    day_first = date.month_named_second | (date.open_order & bool(dayfirst))
    return pl.select(
        year=pl.when(date.year_first).then(date.first).otherwise(last),
        month=pl.when(date.year_first | day_first).then(date.middle).otherwise(date.first),
        day=pl.when(date.year_first).then(last).when(day_first).then(date.first).otherwise(date.middle),
    )


def _day_comes_first(table: RawTable, date: _DateFields) -> bool:
    """A number above 12 must be a day, and the whole column must agree."""
    days_first = date.open_order & (date.first > 12) & (date.middle <= 12)
    months_first = date.open_order & (date.middle > 12) & (date.first <= 12)
    remedy = "pass dayfirst=True or dayfirst=False (--dayfirst or --monthfirst)"
    if days_first.any() and months_first.any():
        raise table.refuse(
            f"{table.place_of_first(days_first)} puts the day first and {table.place_of_first(months_first)} the "
            f"month; mend the dates, or {remedy} and errors='skip' (--errors skip) to leave out those of the other "
            "order"
        )
    year_is_last = months_first.any() or (date.short_year & (date.last > 31)).any()
    year_could_lead = date.short_year.any() and not year_is_last
    order_matters = (date.open_order & (date.first != date.middle)).any()
    undecided = order_matters and not days_first.any() and not months_first.any()
    if undecided or year_could_lead:
        row = date.open_order.arg_true()[0]
        example = "/".join(f"{numbers[row]:02.0f}" for numbers in (date.first, date.middle, date.last))
        if year_could_lead:
            remedy += ", or write the years in full"
        raise table.refuse(
            f"the order of day and month cannot be decided from dates such as {example} "
            f"({table.place_of_first(date.open_order)}); {remedy}"
        )
    return days_first.any()


def _offset(table: RawTable, parts: pl.DataFrame) -> pl.Series:
    """Hours east of UTC; null where a value names no zone, NaN where the name could mean several."""
    zone = parts["zone"].replace_strict(list(ZONES), [float(hours) for hours in ZONES.values()], default=float("nan"))
    fields = parts["offset"].str.extract_groups(r"^([+-])(\d{1,2}?):?(\d\d)?$").struct.unnest()
    sign, hours, minutes = fields.get_columns()
    size = hours.cast(pl.Float64) + minutes.cast(pl.Float64).fill_null(0) / 60
    table.reject(size > 14, parts["offset"], "the UTC offset", "is more than 14 hours")
    named = pl.when(parts["zone"].is_not_null()).then(zone)
    signed = pl.when(sign == "-").then(-size).otherwise(size)
    return pl.select(pl.coalesce(signed, named)).to_series()
