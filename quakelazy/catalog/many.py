"""Streaming a set of simulated catalogs from a file or a frame.

Such files have millions of rows in one fixed layout, which is parsed here directly. Whatever departs from that layout
goes to the general readers, which understand it or name the line that is wrong.
"""

import os
import re
from collections.abc import Iterator

import polars as pl

from quakelazy.catalog.checks import check_catalog
from quakelazy.catalog.read.convert import pycsep_frame
from quakelazy.catalog.read.files import expand, read_events
from quakelazy.catalog.read.parquet import scan_rows
from quakelazy.catalog.read.parts import is_large, whole_lines
from quakelazy.catalog.read.raw import ReadOptions
from quakelazy.catalog.read.scan import scan_catalog
from quakelazy.catalog.schema import REQUIRED, Catalog, has_catalog_numbers, schema_fault
from quakelazy.errors import InputError
from quakelazy.files import AnyPath, PathLike, as_path, open_bytes
from quakelazy.internals.polars_streams import frame_batches

BATCH_ROWS = 1_000_000
_LONGEST_HEADER = 4096  # bytes
_MOST_ROWS_READ_WHOLE = 2_000_000
_CSEP_TYPES = {
    "lon": pl.Float64,
    "lat": pl.Float64,
    "mag": pl.Float64,
    "time": pl.String,
    "depth": pl.Float64,
    "catalog": pl.Int64,
    "id": pl.String,
}
_CSEP_HEADERS = {f"lon,lat,{mag},time_string,depth,catalog_id,event_id".encode() for mag in ("m", "mag", "magnitude")}
_SIMULATED_ROW = re.compile(rb",,,,,\d|(?:[-\d.]+,){3}\d{4}-\d\d-\d\d[^,]+,[^,]*,\d")  # of CSEP's CSV without a header


class NotPlainError(Exception):
    """The file needs the general readers. Some batches may have been given already."""


def plain_batches(source: PathLike | Catalog) -> Iterator[pl.DataFrame]:
    """The rows, among them those that only hold the number of an empty catalog."""
    if not isinstance(source, str | os.PathLike):
        converted = pycsep_frame(source)
        yield from _of_frame(source if converted is None else converted, "the frame")
        return
    path = _one_file(source)
    with open_bytes(path) as stream:
        start = stream.read(4)
    try:
        yield from _plain_parquet(path) if start == b"PAR1" else _plain_csv(path)
    except (pl.exceptions.PolarsError, OSError):
        raise NotPlainError from None


def general_batches(source: PathLike) -> Iterator[pl.DataFrame]:
    path = _one_file(source)
    events = scan_catalog(path) if is_large([path], _MOST_ROWS_READ_WHOLE) else read_events(path, None, ReadOptions())
    return _of_frame(events, str(path))


def _one_file(source: PathLike) -> AnyPath:
    files = expand(source)
    if len(files) > 1:
        raise InputError(f"{source} names {len(files):,} files; give one, which holds all the catalogs of one window")
    return files[0]


def _of_frame(events: object, name: str) -> Iterator[pl.DataFrame]:
    frame = check_catalog(events, many=True)
    schema = frame.collect_schema()
    if not has_catalog_numbers(schema):
        raise InputError(
            f"{name} does not number its catalogs; give simulated catalogs with whole numbers from 0 in a column "
            "`catalog` (catalog_id in CSEP's CSV)"
        )
    rows = frame.select(name for name in (*REQUIRED, "depth", "catalog") if name in schema)
    return rows.iter_slices(BATCH_ROWS) if isinstance(rows, pl.DataFrame) else frame_batches(rows, BATCH_ROWS)


def _plain_parquet(path: AnyPath) -> Iterator[pl.DataFrame]:
    frame = scan_rows(path)
    schema = frame.collect_schema()
    if schema_fault(schema, REQUIRED) or not has_catalog_numbers(schema):
        raise NotPlainError
    return _of_frame(frame, str(path))


def _plain_csv(path: AnyPath) -> Iterator[pl.DataFrame]:
    with open_bytes(path) as stream:
        if stream.readline(_LONGEST_HEADER).strip().lower() not in _CSEP_HEADERS:
            raise NotPlainError
        stream.seek(0)
        yield from map(_parsed, whole_lines(stream))


def _parsed(lines: bytes) -> pl.DataFrame:
    rows = pl.read_csv(lines, has_header=False, schema=_CSEP_TYPES).drop("id")
    # With all times of one length, Polars parses them in half the time.
    text = rows["time"].str.strip_suffix("Z").str.pad_end(20, ".").str.pad_end(26, "0")
    layout = "%Y-%m-%d %H:%M:%S.%6f" if " " in "".join(text.drop_nulls().head(1)) else "%Y-%m-%dT%H:%M:%S.%6f"
    rows = rows.with_columns(time=text.str.to_datetime(layout, time_unit="us", cache=False))
    if rows["time"].null_count() or rows["catalog"].null_count():
        rows = rows.filter(pl.any_horizontal(pl.all().is_not_null()))  # blank lines
    if rows["time"].null_count() != rows["lat"].null_count() or rows["catalog"].null_count():
        raise NotPlainError
    return rows


def holds_simulated_catalogs(path: PathLike) -> bool:
    """Whether a file numbers catalogs. An observed one in CSEP's layout has the number -1, or none."""
    try:
        with open_bytes(as_path(path)) as stream:
            start = stream.read(4096)
    except InputError:  # a store, a zip of one, a web address or a mistake: the readers of forecasts will tell
        return False
    if start.startswith(b"PAR1"):
        return True  # no gridded forecast is Parquet
    first, second, *_ = ([field.strip(b' "\r') for field in line.split(b",")] for line in (start + b"\n").split(b"\n"))
    headings = [heading.lower() for heading in first]
    for name in (b"catalog_id", b"catalog"):
        if name in headings:
            return second == [b""] or dict(zip(headings, second, strict=False)).get(name, b"").isdigit()
    return _SIMULATED_ROW.match(start) is not None
