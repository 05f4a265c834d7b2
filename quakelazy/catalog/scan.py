"""Catalogs too large for memory, as lazy frames."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from quakelazy.catalog.formats.delimited import head_lines
from quakelazy.catalog.formats.detect import read_file
from quakelazy.catalog.formats.interpret import interpret
from quakelazy.catalog.formats.layout import search
from quakelazy.catalog.formats.names import checked_roles
from quakelazy.catalog.formats.raw import Columns, Options
from quakelazy.catalog.formats.structured import frame_table
from quakelazy.catalog.read import Paths, expand
from quakelazy.errors import InputError

_ROW = "row number"
_BYTES_PER_ROW = 180  # of ComCat CSV


def scan_catalog(
    path: Paths,
    *,
    format: str | None = None,
    columns: Columns = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    errors: str = "raise",
) -> pl.LazyFrame:
    """Like `read_catalog`, but lazy, for `build_cube` to stream.

    Parquet and ComCat CSV are read in batches when the frame is collected, and a bad row is an error
    then. Other formats are read at once. Rows stay in file order. Where several files have ids, a row
    that repeats an earlier id and time is dropped, which takes memory for every id;
    ``columns={"id": None}`` turns that off.

    >>> ql.write_catalog(ql.simulate_catalog(1000, seed=0), "events.parquet")
    >>> ql.scan_catalog("*.parquet").select(pl.len()).collect().item()
    1000
    """
    options = Options(columns, dayfirst, timezone, encoding, errors)
    parts = [_scan_file(file, format, options) for file in expand(path)]
    events = pl.concat(parts, how="diagonal")
    if len(parts) > 1 and "id" in events.collect_schema():
        events = events.filter(pl.col("id").is_null() | pl.struct("id", "time").is_first_distinct())
    return events


def is_large(files: list[Path], rows: int) -> bool:
    """Whether the files hold more than about so many rows, which is cheap to know."""
    try:
        counts = [
            pl.scan_parquet(file, glob=False).select(pl.len()).collect().item()
            if _is_parquet(file)
            else file.stat().st_size // _BYTES_PER_ROW
            for file in files
        ]
    except pl.exceptions.PolarsError:
        return False  # reading names the damage
    return sum(counts) > rows


def _is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _scan_file(path: Path, format: str | None, options: Options) -> pl.LazyFrame:
    if format in (None, "parquet") and _is_parquet(path):
        raw, first, place_name = pl.scan_parquet(path, glob=False), 1, "row"
    elif format in (None, "comcat", "csv", "table") and _is_comcat(path, options):
        raw, first, place_name = (pl.scan_csv(path, infer_schema=False, encoding="utf8-lossy", glob=False), 2, "line")
    else:
        return interpret(read_file(path, format, options), options).lazy()
    try:
        header = raw.collect_schema().names()
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path} is cut short or damaged ({error}); get it again") from None
    checked_roles(str(path), header, options.columns)

    def convert(batch: pl.DataFrame) -> pl.DataFrame:
        if first == 2:
            batch = batch.filter(pl.any_horizontal(pl.exclude(_ROW).is_not_null()))  # blank lines
        table = frame_table(str(path), batch.drop(_ROW))
        table = replace(table, places=batch[_ROW].to_numpy(), place_name=place_name)
        return interpret(table, options, whole_file=False)

    numbered = raw.with_row_index(_ROW, first)
    return numbered.map_batches(
        convert,
        schema=convert(pl.DataFrame(schema=numbered.collect_schema())).schema,
        streamable=True,
        predicate_pushdown=False,
        projection_pushdown=False,
        slice_pushdown=options.errors == "raise" and first == 1,
    )


def _is_comcat(path: Path, options: Options) -> bool:
    """Only ISO dates can be read in batches: any other order of day and month needs the whole column."""
    with path.open("rb") as file:
        lines = head_lines(file.read(4096).removeprefix(b"\xef\xbb\xbf"))
    layout = search(lines[:2], options.columns)[1]
    iso = len(lines) > 1 and lines[1][4:5] + lines[1][10:11] == "-T"
    return iso and layout is not None and layout[1:] == (",", 1) and layout.header[0] == "time"
