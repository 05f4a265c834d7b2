"""Formats with their own structure: GeoJSON, Excel workbooks and Parquet."""

import datetime as dt
import io
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from quakelazy.catalog.formats.layout import (
    FULL_HEADER,
    Layout,
    best_header,
    listed,
    looks_like_data,
    trimmed,
    with_units,
)
from quakelazy.catalog.formats.names import checked_roles, find_roles
from quakelazy.catalog.formats.raw import Columns, Options, Table
from quakelazy.catalog.formats.rows import tabulate
from quakelazy.errors import InputError, warn

Sheet = list[list[str]]


def frame_header(source: str, names: list[str], columns: Columns) -> list[str]:
    """The frame's own names, or those that the caller lists in their place."""
    if not isinstance(columns, Sequence):
        return names
    if len(columns) != len(names):
        raise InputError(f"columns lists {len(columns)} names and {source} has {len(names)} columns; list every one")
    return listed(columns)


def frame_table(source: str, frame: pl.DataFrame, columns: Columns, first_row: int = 1) -> Table:
    places = np.arange(first_row, first_row + frame.height)
    return Table(source, frame_header(source, frame.columns, columns), frame.get_columns(), places, "row")


def damaged_parquet(source: str, error: BaseException) -> InputError:
    return InputError(f"{source} is not a whole Parquet file ({error}); get it again")


def read_parquet(source: str, data: bytes, options: Options) -> Table:
    try:
        return frame_table(source, pl.read_parquet(data), options.columns)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise damaged_parquet(source, error) from None


def read_geojson(source: str, data: bytes, options: Options) -> Table:
    """Point features as ComCat gives them, or a list of plain records. Properties are read by name."""
    try:
        features = _records(_documents(data))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON ({error}); mend it or get it again") from None
    if features is None:
        raise InputError(f"{source} is JSON without a list of features; give a GeoJSON FeatureCollection")
    records = [_flat(feature) for feature in features]
    header = list(dict.fromkeys(name for record in records for name in record)) or ["time", "lat", "lon", "mag"]
    rows = [[_text(record.get(name)) for name in header] for record in records]
    return Table.of_rows(source, header, rows, range(1, len(rows) + 1), place_name="feature")


def _documents(data: bytes) -> Any:
    """One document, or a list of those that stand one to a line."""
    try:
        return json.loads(data)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return [json.loads(line) for line in data.splitlines() if line.strip()]


def _records(document: Any) -> list[dict[str, Any]] | None:
    """The longest list of objects, however deep a service has wrapped it."""
    if isinstance(document, list):
        return document if all(isinstance(item, dict) for item in document) else None
    if not isinstance(document, dict):
        return None
    if document.get("type") == "Feature" or {"lat", "lon"} <= set(find_roles(list(document))):
        return [document]
    inner = [document["features"]] if "features" in document else document.values()
    return max((found for found in map(_records, inner) if found is not None), key=len, default=None)


def _flat(feature: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(feature.get("properties"), dict):
        return feature
    geometry = feature.get("geometry")
    point = geometry.get("coordinates") if isinstance(geometry, dict) else None
    place = dict(zip(["lon", "lat", "depth"], point if isinstance(point, list) else [], strict=False))
    # A stated depth wins: EMSC's third coordinate is a height.
    if "depth" in find_roles(list(feature["properties"])):
        place.pop("depth", None)
    return {"id": feature.get("id"), **feature["properties"], **place}


def _text(value: Any) -> str | None:
    if isinstance(value, dt.timedelta):  # a time of day in a cell formatted as a duration
        value = dt.datetime(1899, 12, 30) + value
    if isinstance(value, dt.datetime | dt.time):
        return value.isoformat()
    return None if value is None else str(value).encode(errors="replace").decode()


def read_xlsx(source: str, data: bytes, options: Options) -> Table:
    """The first sheet with a full header."""
    sheets = _sheets(source, data)
    found = {title: _sheet_layout(rows, options.columns) for title, rows in sheets.items()}
    title = max(found, key=lambda name: min(found[name][0], FULL_HEADER), default="")
    layout = found[title][1] if found else None
    if layout is None:
        raise InputError(f"{source} has no sheet with a header for time, latitude and longitude; pass columns=")
    if others := [name for name in found if name != title and found[name][0] >= FULL_HEADER]:
        warn(f"{source}: only the sheet {title!r} is read; save {', '.join(others)} as files of their own")
    width = len(layout.header)
    # A cell cannot slip into the next column, so whatever stands beside the table is no fault.
    body = [(number, (row + [""] * width)[:width]) for number, row in enumerate(sheets[title], 1)]
    roles = checked_roles(source, layout.header, options.columns)
    empty = Table.of_rows(source, layout.header, [], [], place_name="row")
    return tabulate(empty, body[layout.first_row :], layout, roles)


def _sheets(source: str, data: bytes) -> dict[str, Sheet]:
    import openpyxl

    sheets = {}
    try:
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some writers state a wrong extent, which would cut rows off
            sheets[sheet.title] = [[_text(cell) or "" for cell in row] for row in sheet.iter_rows(values_only=True)]
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{source} cannot be read as an xlsx workbook ({error}); save it again") from error
    return sheets


def _sheet_layout(rows: Sheet, columns: Columns) -> tuple[int, Layout | None]:
    lines = [" ".join(row) for row in rows]
    if isinstance(columns, Sequence):
        first = next((number for number, line in enumerate(lines) if looks_like_data(line)), None)
        return (0, None) if first is None else (FULL_HEADER, Layout(listed(columns), "", first))
    score, layout = best_header(lines, lambda number: [Layout(trimmed(rows[number]), "", number + 1)], columns)
    if layout is not None and layout.first_row < len(rows):
        layout = with_units(layout, rows[layout.first_row])
    return score, layout
