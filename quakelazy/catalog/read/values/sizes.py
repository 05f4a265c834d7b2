"""The magnitude of each row of a table, from one column or the best of several, with its scale and its error."""

from typing import NamedTuple

import polars as pl

from quakelazy.catalog.read.columns.headings import (
    MagnitudeHeading,
    Standing,
    heading,
    magnitude_heading,
    says_original,
)
from quakelazy.catalog.read.columns.names import Roles, by_role, is_catalog, numbered_type_place, rival_places
from quakelazy.catalog.read.raw import RawTable, ReadOptions
from quakelazy.catalog.read.values.numbers import (
    PLACEHOLDERS,
    as_text,
    blanked,
    labels,
    median,
    nulls,
    object_to,
    read_numbers,
    within,
)
from quakelazy.catalog.read.values.positions import read_errors
from quakelazy.catalog.read.values.solutions import LARGE_MS, disagree
from quakelazy.notes import held_notes

_NO_MAGNITUDE = [*PLACEHOLDERS, -9.99, -9.9, -9.0, 9.99, 99.0, 99.9, 99.99]
_MOMENT = "(?i)^m?w"
_SCALE_BESIDE = r"(?i)(?:^|[^a-z])(m[a-z_]{1,5})(?:$|[^a-z])"  # a magnitude, as in "3.5 Ml"
_LARGEST = 11
_NEAR_ZERO = 0.5
_FAR_FROM_ZERO = 2.0
_HOMOGENISED_SHARE = 0.9  # of the rows; measured moment magnitudes are seldom there for so many
_REMEDY = "; or choose one column with columns={{'mag': ...}} (--column mag=...)"


class _Column(NamedTuple):
    """A candidate."""

    name: str
    mag: pl.Series
    scale: str | None  # as the heading says
    standing: Standing
    types: pl.Series | None  # the scale of each value, where anything gives it
    errors: pl.Series | None


def read_magnitudes(table: RawTable, roles: Roles, options: ReadOptions, *, whole_file: bool) -> dict[str, pl.Series]:
    """`mag`, and `mag_type` and `mag_error` where the table tells them of the magnitude that was taken."""
    if "mag" not in roles:
        return {"mag": nulls(len(table.places)), **_described(table, roles)}
    is_own = is_catalog(table.header) and table.typed and "mag" not in by_role(options.columns)
    places = [roles["mag"], *([] if is_own else rival_places(table.header, roles, "mag"))]
    if len(places) == 1 or "mag" in by_role(options.columns):
        column = _column(table, roles, options, places, places[0], whole_file=whole_file, alone=True)
        found = {"mag": column.mag, "mag_type": column.types, "mag_error": column.errors}
        return {name: values for name, values in found.items() if values is not None}
    used = [places[0], *(place for place in places[1:] if _holds_magnitudes(table, place))]
    alone = len(used) == 1 and not _heading(table, used[0]).scale
    columns = [_column(table, roles, options, places, place, whole_file=whole_file, alone=alone) for place in used]
    return _chosen(table, options, _homogenised_first(columns) if whole_file else columns, "mag_error" in roles)


def _described(table: RawTable, roles: Roles) -> dict[str, pl.Series]:
    described = {}
    if "mag_type" in roles:
        described["mag_type"] = labels(table.columns[roles["mag_type"]])
    if "mag_error" in roles:
        described["mag_error"] = read_errors(table, roles["mag_error"])
    return described


def _heading(table: RawTable, place: int) -> MagnitudeHeading:
    return magnitude_heading(table.header[place]) or MagnitudeHeading(Standing.PLAIN)


def _holds_magnitudes(table: RawTable, place: int) -> bool:
    """A column "ms" may also hold milliseconds, and "MD" depths along a well."""
    column = table.columns[place]
    if not column.dtype.is_numeric() and column.dtype != pl.String:
        return False
    with held_notes():
        values = read_numbers(table, column, "mag", optional="")
    return median(blanked(values, values.is_in(_NO_MAGNITUDE)).abs()) <= _LARGEST


def _column(
    table: RawTable, roles: Roles, options: ReadOptions, places: list[int], place: int, *, whole_file: bool, alone: bool
) -> _Column:
    name = table.header[place].strip()
    standing, scale, _ = _heading(table, place)
    written = table.columns[place]
    mag = _numbers(table, written, optional=None if alone else name)
    if not alone and not _comes_near_zero(mag, _NEAR_ZERO):
        mag = mag.replace(0, None)  # far from all other values, it stands for none
    elif whole_file and 0 < (zeros := (mag == 0).sum()) < mag.count() and not _comes_near_zero(mag, _FAR_FROM_ZERO):
        table.note(
            "{rows:,} magnitudes are 0, far below all others, and are kept as given; do they stand for none?",
            rows=zeros,
        )
    own: Roles = {
        role: roles[role]
        for role in ("mag_type", "mag_error")
        if role in roles and (role in by_role(options.columns) or _owner(table, roles[role], places) == place)
    }
    if (numbered := numbered_type_place(table.header, place)) is not None:
        own["mag_type"] = numbered
    described = _described(table, own)
    types = described.get("mag_type")
    if types is None and scale and ("mag_type" in roles or "mag" not in by_role(options.columns)):
        types = pl.repeat(scale, len(mag), eager=True)
    elif types is None and whole_file and as_text(written.head(100)).str.contains("[Mm][A-Za-z]").any():
        types = as_text(written).str.extract(_SCALE_BESIDE)
    return _Column(name, mag, scale, standing, types, described.get("mag_error"))


def _comes_near_zero(mag: pl.Series, distance: float) -> bool:
    return ((mag != 0) & (mag <= distance)).any()


def _numbers(table: RawTable, column: pl.Series, optional: str | None) -> pl.Series:
    mag = read_numbers(table, column, "mag", optional=optional)
    if within(mag, -8.9, 9.9):
        return mag
    mag = blanked(mag, mag.is_in(_NO_MAGNITUDE))
    is_impossible = mag.abs() > _LARGEST
    object_to(table, is_impossible, mag, "mag", "is not a possible magnitude", optional)
    return blanked(mag, is_impossible)


def _owner(table: RawTable, describing: int, places: list[int]) -> int | None:
    """The column of magnitudes that a column of types or errors is about."""
    name = table.header[describing]
    if says_original(name):
        return next((place for place in places if says_original(table.header[place])), None)
    named = [
        place for place in places if (scale := _heading(table, place).scale) and scale.lower() in heading(name).whole
    ]
    adjacent = [place for place in places if place == describing - 1 and heading(name).whole == "unc"]
    of_any_scale = [place for place in places if not _heading(table, place).scale]
    of_any_scale.sort(key=lambda place: (_heading(table, place).standing, _heading(table, place).rank))
    return [*named, *adjacent, *of_any_scale, places[0]][0]


def _homogenised_first(columns: list[_Column]) -> list[_Column]:
    """An Mw for nearly every event, beside a plain magnitude of other scales, is what that was converted to."""
    first = columns[0]
    moment = next((column for column in columns if column.scale == "Mw"), None)
    if moment is None or first.standing != Standing.PLAIN or first.types is None:
        return columns
    has_other_scales = not first.types.str.contains(_MOMENT).all()
    if has_other_scales and moment.mag.count() >= _HOMOGENISED_SHARE * first.mag.count():
        return [moment, *(column for column in columns if column is not moment)]
    return columns


def _chosen(table: RawTable, options: ReadOptions, columns: list[_Column], has_errors: bool) -> dict[str, pl.Series]:
    """Each row's first value, unless a later column of the same standing has one that does not saturate."""
    which = pl.select(pl.coalesce(pl.when(one.mag.is_not_null()).then(n) for n, one in enumerate(columns))).to_series()
    for number, column in enumerate(columns[1:], 1):
        is_peer = which.is_in([n for n, one in enumerate(columns[:number]) if one.standing == column.standing])
        if column.types is not None and is_peer.any():
            mag = _taken(which, [one.mag for one in columns], pl.Float64)
            types = _taken(which, [one.types for one in columns], pl.String)
            is_large_ms = column.types.str.contains("(?i)^ms") & (column.mag >= LARGE_MS) & (column.mag > mag)
            is_better = (column.types.str.contains(_MOMENT) & column.mag.is_not_null()) | is_large_ms
            may_saturate = ~types.str.contains(f"{_MOMENT}|^m[sj]")
            which = which.set((is_peer & is_better & may_saturate).fill_null(False), number)
    found = {
        "mag": _taken(which, [column.mag for column in columns], pl.Float64),
        "mag_type": _taken(which, [column.types for column in columns], pl.String),
    }
    if has_errors:
        found["mag_error"] = _taken(which, [column.errors for column in columns], pl.Float64)
    if len(columns) > 1 and which.count():
        _note_choice(table, options, columns, which)
        _note_disagreement(table, columns, found["mag"], _taken(which, [column.scale for column in columns], pl.String))
    return found


def _taken(which: pl.Series, values: list[pl.Series | str | None], dtype: type[pl.DataType]) -> pl.Series:
    """In each row, the value of the column with its number."""
    cases = [pl.when(which == number).then(pl.lit(value).cast(dtype)) for number, value in enumerate(values)]
    return pl.select(pl.coalesce(cases)).to_series()


def _note_choice(table: RawTable, options: ReadOptions, columns: list[_Column], which: pl.Series) -> None:
    first, *rest = (repr(column.name) for column in columns)
    if (which == 0).all():
        kind = "the magnitudes are those of {heading}, not of {others}"
    else:
        kind = "each row takes the best of {heading}, {others} that it has, and `mag_type` gives its scale"
    options.note_once(table, kind + _REMEDY, heading=first, others=", ".join(rest))


def _note_disagreement(table: RawTable, columns: list[_Column], mag: pl.Series, scale: pl.Series) -> None:
    for column in columns:
        same_scale = (scale == pl.repeat(column.scale, len(mag), dtype=pl.String, eager=True)).fill_null(False)
        is_far = pl.Series(disagree(mag.to_numpy(), column.mag.to_numpy(), same_scale.to_numpy()))
        if is_far.any():
            row = is_far.arg_true()[0]
            first = f"{table.place_of_first(is_far)}: {mag[row]:g} is taken, not {column.mag[row]:g}"
            kind = "{rows:,} magnitudes disagree widely with {heading!r}; the first is {first}"
            table.note_rows(is_far, kind, heading=column.name, first=first)
