"""JSON: GeoJSON features, plain records, pyCSEP's catalogs and pandas' tables."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeGuard

import polars as pl

from quakelazy.catalog.read.columns.names import find_roles
from quakelazy.catalog.read.raw import RawTable, ReadOptions, cell_text, listed
from quakelazy.catalog.schema import SCHEMA
from quakelazy.errors import InputError

Record = dict[str, object]
Arrays = Sequence[Sequence[object]]
_PYCSEP = ["id", "time", "lat", "lon", "depth", "mag"]


def read_json(source: str, data: bytes, options: ReadOptions) -> RawTable:
    """Values are found by their names, wherever the document gives them any."""
    try:
        document = _parsed(data)
        if isinstance(document, dict) and _are_arrays(arrays := document.get("catalog")):
            return _pycsep_table(source, document, arrays, options)
        if table := _named_arrays(source, document, options):
            return table
        records = _records(document)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON ({error}); mend it or get it again") from None
    if records is None:
        raise InputError(
            f"{source} is JSON without a list of features or events; give a GeoJSON FeatureCollection, a list of "
            "records with named values, or a list of arrays with their fields listed in columns=[...]"
        )
    flat = [_flat(record) for record in records]
    header = list(dict.fromkeys(name for record in flat for name in record)) or ["time", "lat", "lon", "mag"]
    return _array_table(source, header, [[record.get(name) for name in header] for record in flat], "feature")


def _parsed(data: bytes) -> object:
    """One document, or a list of those that stand one to a line."""
    try:
        return json.loads(data)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return [json.loads(line) for line in data.splitlines() if line.strip()]


def _are_arrays(value: object) -> TypeGuard[Arrays]:
    return isinstance(value, list) and all(isinstance(item, list) for item in value)


def _array_table(source: str, header: Sequence[str], arrays: Arrays, place_name: str = "event") -> RawTable:
    rows = {number: list(map(cell_text, array)) for number, array in enumerate(arrays, 1)}
    faults = {n: f"it has {len(row)} values, not {len(header)}" for n, row in rows.items() if len(row) != len(header)}
    whole = {number: row for number, row in rows.items() if number not in faults}
    return replace(RawTable.of_rows(source, header, whole, place_name), faults=faults)


def _pycsep_table(source: str, document: Record, arrays: Arrays, options: ReadOptions) -> RawTable:
    """pyCSEP writes each event as (id, epoch milliseconds, lat, lon, depth, magnitude)."""
    if isinstance(options.columns, Sequence):
        return _array_table(source, listed(options.columns), arrays)
    table = _array_table(source, _PYCSEP, arrays)
    # The unit is certain, so it is not told from the size, which would fail around 1970.
    written = table.columns[_PYCSEP.index("time")]
    milliseconds = written.cast(pl.Float64, strict=False)
    times = (milliseconds * 1000).round().cast(pl.Int64, strict=False).cast(SCHEMA["time"])
    wrong = written.is_not_null() & ~(milliseconds.abs() < 2.5e14).fill_null(False)
    table.reject(wrong, written, "time", "is not in milliseconds since 1970")
    table.columns[_PYCSEP.index("time")] = times
    if isinstance(number := document.get("catalog_id"), int):
        table.header.append("catalog_id")
        table.columns.append(pl.repeat(number, len(times), dtype=pl.Int64, eager=True))
    table.standard = True
    return table


def _named_arrays(source: str, document: object, options: ReadOptions) -> RawTable | None:
    """Rows or columns as arrays, as pandas writes them; or bare rows, whose fields the caller lists."""
    if isinstance(document, list) and isinstance(options.columns, Sequence) and _are_arrays(document):
        return _array_table(source, listed(options.columns), document)
    if not isinstance(document, dict):
        return None
    if isinstance(document.get("columns"), list) and _are_arrays(document.get("data")):
        return _array_table(source, [str(name) for name in document["columns"]], document["data"])
    rows_by_label = list(document.values())
    if len(rows_by_label) > 1 and all(isinstance(row, dict) and _has_position(row) for row in rows_by_label):
        header = list(dict.fromkeys(name for row in rows_by_label for name in row))
        return _array_table(source, header, [[row.get(name) for name in header] for row in rows_by_label])
    if not _has_position(document):
        return None
    if all(isinstance(column, dict) for column in document.values()):
        labels = dict.fromkeys(label for column in document.values() for label in column)
        rows = [[column.get(label) for column in document.values()] for label in labels]
        return _array_table(source, list(document), rows)
    if all(isinstance(column, list) for column in document.values()):
        if len({len(column) for column in document.values()}) > 1:
            raise InputError(f"{source} is JSON whose columns differ in length; give every event every value")
        return _array_table(source, list(document), list(zip(*document.values(), strict=True)))
    return None


def _has_position(record: Record) -> bool:
    return {"lat", "lon"} <= set(find_roles(list(record)))


def _records(document: object) -> list[Record] | None:
    """The longest list of objects with positions, else the longest of any, however deep a service has wrapped it."""
    if isinstance(document, list):
        return document if all(isinstance(item, dict) for item in document) else None
    if not isinstance(document, dict):
        return None
    if document.get("type") == "Feature" or _has_position(document):
        return [document]
    if "features" in document:
        return _records(document["features"])
    lists = [found for found in map(_records, document.values()) if found is not None]
    located = [found for found in lists if found and _has_position(_flat(found[0]))]
    longest = max(located or lists, key=len, default=None)
    # An empty list, say of filters, must not pass for the events beside a list that was not understood.
    return None if not longest and _holds_items(document) else longest


def _holds_items(value: object) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_items, value.values()))
    return isinstance(value, list) and len(value) > 0


def _flat(feature: Record) -> Record:
    """A GeoJSON feature as a plain record."""
    properties = feature.get("properties")
    if not isinstance(properties, dict):
        return feature
    geometry = feature.get("geometry")
    point = geometry.get("coordinates") if isinstance(geometry, dict) else None
    position = dict(zip(["lon", "lat", "depth"], point if isinstance(point, list) else [], strict=False))
    # A stated depth wins: EMSC's third coordinate is a height.
    if "depth" in find_roles(list(properties)):
        position.pop("depth", None)
    return {"id": feature.get("id"), **properties, **position}
