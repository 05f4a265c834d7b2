"""Formats with their own structure: GeoJSON, Excel workbooks and Parquet."""

import datetime as dt
import io
import json
from typing import Any

import numpy as np
import polars as pl

from quakelazy.catalog.formats.delimited import tabulate
from quakelazy.catalog.formats.layout import Layout, best_header
from quakelazy.catalog.formats.names import find_roles
from quakelazy.catalog.formats.raw import Options, Table
from quakelazy.errors import InputError, warn


def frame_table(source: str, frame: pl.DataFrame, first_row: int = 1) -> Table:
    return Table(source, frame.columns, frame.get_columns(), first_row + np.arange(frame.height), "row")


def read_parquet(source: str, data: bytes, options: Options) -> Table:
    try:
        return frame_table(source, pl.read_parquet(data))
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{source} is not a whole Parquet file ({error}); get it again") from None


def read_geojson(source: str, data: bytes, options: Options) -> Table:
    """Point features as ComCat gives them, or a plain list of records. Properties are read by name."""
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON ({error}); mend it or get it again") from None
    if isinstance(document, dict):
        document = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(document, list) or not all(isinstance(item, dict) for item in document):
        raise InputError(f"{source} is JSON without a list of features; give a GeoJSON FeatureCollection")
    records = [_flat(feature) for feature in document]
    header = list(dict.fromkeys(name for record in records for name in record)) or ["time", "lat", "lon", "mag"]
    rows = [[_text(record.get(name)) for name in header] for record in records]
    return Table.of_rows(source, header, rows, range(1, len(rows) + 1), place_name="feature")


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
    if isinstance(value, dt.datetime | dt.time):
        return value.isoformat()
    return None if value is None else str(value)


def read_xlsx(source: str, data: bytes, options: Options) -> Table:
    """The sheet with the best header."""
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state a wrong extent, which would cut rows off
            sheets[sheet.title] = [[_text(cell) or "" for cell in row] for row in sheet.iter_rows(values_only=True)]
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{source} cannot be read as an xlsx workbook ({error}); save it again") from error
    found = {}
    for title, rows in sheets.items():
        offers = ((" ".join(row), [Layout(row, "", number)]) for number, row in enumerate(rows, 1))
        found[title] = best_header(offers, options.columns)
    title = max(found, key=lambda name: min(found[name][0], 400))
    layout = found[title][1]
    if layout is None:
        raise InputError(f"{source} has no sheet with a header for time, latitude and longitude; pass columns=")
    if others := [name for name in found if name != title and found[name][0] >= 400]:
        warn(f"{source}: only the sheet {title!r} is read; save {', '.join(others)} as files of their own")
    width = len(layout.header)
    body = [(number, row + [""] * (width - len(row))) for number, row in enumerate(sheets[title], 1)]
    return tabulate(source, layout.header, body[layout.first_row :], options, "row")
