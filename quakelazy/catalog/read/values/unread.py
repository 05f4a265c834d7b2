"""The columns that play no role: keeping those that the caller asks for, and saying when one may have been missed."""

from collections.abc import Collection, Sequence

import polars as pl

from quakelazy.catalog.read.columns.names import (
    PARTS,
    Roles,
    by_role,
    is_for_another_role,
    is_known_layout,
    numbered_type_place,
    places_of,
    repeated_heading,
    rival_places,
)
from quakelazy.catalog.read.raw import RawTable, ReadOptions
from quakelazy.catalog.read.values.numbers import labels
from quakelazy.catalog.schema import SCHEMA
from quakelazy.errors import InputError, suggest

_MOST_LISTED = 30


def unread_places(header: Sequence[str], roles: Roles) -> list[int]:
    return [place for place in range(len(header)) if place not in roles.values()]


def listing(header: Sequence[str], places: Sequence[int]) -> str:
    """Columns as a message names them."""
    names = [header[place].strip() or f"position {place}" for place in places]
    listed = ", ".join(names[:_MOST_LISTED])
    return listed if len(names) <= _MOST_LISTED else f"{listed} and {len(names) - _MOST_LISTED} more"


def note_empty_role(table: RawTable, roles: Roles, options: ReadOptions, role: str) -> None:
    """A role without any value may stand under a heading that was not understood."""
    if role in by_role(options.columns) or table.standard or is_known_layout(table.header):
        return
    unread = [place for place in unread_places(table.header, roles) if table.header[place].strip()]
    if not all(is_for_another_role(table.header[place], role) for place in unread):
        options.note_once(
            table,
            "no {role} was found, and these columns are not read: {unread}; name the one that holds it with "
            "columns={{{role!r}: ...}} (--column {role}=...), or give None (none) if there is none",
            role=role,
            unread=listing(table.header, unread),
        )


def note_repeated_headings(table: RawTable, roles: Roles, options: ReadOptions) -> None:
    for role in ("time", "date", *PARTS, "lat", "lon", "depth", "mag"):
        if role not in roles or role in by_role(options.columns):
            continue
        name = table.header[roles[role]]
        places = places_of(name, table.header)
        if any(place not in roles.values() for place in places):
            choice = repeated_heading(name.strip(), places, role)
            options.note_once(table, "position {place} is read, but {choice}", place=roles[role], choice=choice)


def needed_places(source: str, header: Sequence[str], roles: Roles, options: ReadOptions) -> set[int]:
    """The columns whose values are looked at. A large file is read faster without the others."""
    rivals = [*rival_places(header, roles, "mag"), *rival_places(header, roles, "depth")]
    places = {*roles.values(), *rivals}
    types = {found for place in places if (found := numbered_type_place(header, place)) is not None}
    return {*places, *types, *_kept_places(source, header, roles, options)}


def _kept_places(source: str, header: Sequence[str], roles: Roles, options: ReadOptions) -> list[int]:
    """The columns that `keep` asks for. All means those whose values would otherwise be lost."""
    keep = options.keep
    if keep is None or keep is False:
        return []
    if keep is True:
        # Where each row takes one of several magnitudes, even the first column is read only in part.
        is_chosen = rival_places(header, roles, "mag") and "mag" not in by_role(options.columns)
        partly_read = {"status", "mag", "mag_type"} if is_chosen else {"status"}
        read = {place for role, place in roles.items() if role not in partly_read}
        return [place for place, name in enumerate(header) if place not in read and name.strip()]
    places = []
    for name in [keep] if isinstance(keep, str) else keep:
        if not (found := places_of(name, header)):
            raise InputError(f"{source} has no column {name!r} to keep; {suggest(name, header)}")
        places += found
    return list(dict.fromkeys(places))


def kept_columns(table: RawTable, roles: Roles, options: ReadOptions, present: Collection[str]) -> dict[str, pl.Series]:
    """The kept columns by name. A name that the catalog uses for something else gets _2, _3 and so on."""
    kept: dict[str, pl.Series] = {}
    for place in _kept_places(table.source, table.header, roles, options):
        heading = table.header[place].strip()
        if roles.get(heading) == place and heading in (*SCHEMA, "catalog"):
            continue
        if heading in present and heading not in (*SCHEMA, "catalog"):  # written by this package, and read back
            continue
        column = table.columns[place] if table.typed else _typed(table.columns[place])
        reserved = {*SCHEMA, *present, *kept}
        if column.dtype.is_integer():
            reserved.add("catalog")
        numbered = (f"{heading}_{number}" for number in range(2, len(reserved) + 3))
        name = next(name for name in (heading, *numbered) if name not in reserved)
        kept[name] = column
    return kept


def _typed(column: pl.Series) -> pl.Series:
    """Whole numbers, numbers or truth values if every value is one, else text. Codes such as 007 stay text."""
    text = labels(column)
    if not text.count():
        return pl.repeat(None, len(text), eager=True)
    if text.str.contains(r"^[+-]?(0\d+|\d{19,})$").any():
        return text
    for dtype in (pl.Int64, pl.Float64):
        values = text.cast(dtype, strict=False)
        if values.null_count() == text.null_count():
            return values
    words = text.str.to_lowercase()
    return words == "true" if words.is_in(["true", "false"]).all() else text
