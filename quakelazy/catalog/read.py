"""Reading catalog files into memory."""

import glob
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import polars as pl

from quakelazy.catalog.formats.detect import read_file
from quakelazy.catalog.formats.interpret import DERIVED, interpret
from quakelazy.catalog.formats.raw import Columns, Options
from quakelazy.catalog.schema import SCHEMA
from quakelazy.errors import InputError, warn
from quakelazy.files import PathLike

Paths = PathLike | Iterable[PathLike]
# Two solutions of one event differ by seconds. Rows further apart only share a row number.
_SAME_EVENT = pl.duration(minutes=10)


def read_catalog(
    path: Paths,
    *,
    format: str | None = None,
    columns: Columns = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    errors: str = "raise",
) -> pl.DataFrame:
    """Read a file, a glob or a list of them into one catalog, sorted by time.

    The format is found from the content. `columns` maps catalog names to the file's headings, as in
    ``{"mag": "ML"}``, or lists the fields of a file that has no header. `timezone` applies to times
    that state none. A bad row is an error with its line; with ``errors="skip"`` it is left out.
    Whatever is skipped, dropped or assumed is counted in an `InputWarning`.

    >>> _ = Path("events.csv").write_text("Date;Time;Lat;Lon;ML\\n26.01.1700;04:60:61,33;45,0;235,0;9,0")
    >>> ql.read_catalog("events.csv").row(0)
    (datetime.datetime(1700, 1, 26, 5, 1, 1, 330000), 45.0, -125.0, None, 9.0, 'ML')
    """
    options = Options(columns, dayfirst, timezone, encoding, errors)
    return merged([interpret(read_file(file, format, options), options) for file in expand(path)])


def expand(path: Paths) -> list[Path]:
    """The files that a path, a glob or a list of them names."""
    items = [path] if isinstance(path, str | os.PathLike) else path
    if not isinstance(items, Iterable) or isinstance(items, bytes) or hasattr(type(items), "columns"):
        raise InputError(f"a {type(path).__name__} is no path; to convert a frame, use ql.as_catalog")
    files: list[Path] = []
    for item in items:
        if not isinstance(item, str | os.PathLike):
            raise InputError(f"{item!r} is no path; give file names")
        name = os.path.expanduser(item)
        if "://" in name:
            raise InputError(f"{name} is an address, and only local files are read; download it first")
        if os.path.isdir(name):
            raise InputError(f"{name} is a folder; name its files, as in {os.path.join(name, '*.csv')!r}")
        matches = [name] if os.path.exists(name) else sorted(filter(os.path.isfile, glob.glob(name, recursive=True)))
        if not matches:
            raise InputError(f"no file matches {name}; check the path")
        files += map(Path, matches)
    if not files:
        raise InputError("the list of catalog files is empty; give at least one")
    return files


def merged(parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Join catalogs in time order. Of rows that repeat an event, the last one read is kept."""
    events = pl.concat([part.with_columns(part=pl.lit(n, pl.Int32)) for n, part in enumerate(parts)], how="diagonal")
    if "id" in events.columns and (repeated := repeats(events)).any():
        events = events.filter(~repeated)
    if missing := events["mag"].null_count():
        warn(f"{missing:,} of {events.height:,} events have no magnitude; they are kept as null and never binned")
    events = events.select(name for name in (*SCHEMA, *DERIVED) if name in events.columns)
    return events if events["time"].is_sorted() else events.sort("time", maintain_order=True)


def repeats(events: pl.DataFrame) -> pl.Series:
    """Which rows repeat an event that is read later, going by `id`, `time` and the number of the file, `part`."""
    repeated = pl.repeat(False, events.height, eager=True)
    hashes = events["id"].drop_nulls().hash().sort()
    twice = hashes.filter(hashes == hashes.shift())
    if twice.is_empty():
        return repeated
    time, part = pl.col("time"), pl.col("part")
    rows = events.select("id", time, part).with_row_index()
    rows = rows.filter(pl.col("id").is_not_null() & pl.col("id").hash().is_in(twice.implode()))
    copy = ~pl.struct("id", "time").is_last_distinct()
    later = [column.last().over("id") for column in (time, part)]
    revised = (part < later[1]) & ((time - later[0]).abs() < _SAME_EVENT) & (pl.len().over("id", "part") == 1)
    dropped, kept = rows.filter(copy | revised), rows.filter(~(copy | revised))
    if dropped.height:
        warn(f"dropped {dropped.height:,} rows that repeat the id of another; the last one read is kept")
    if shared := kept.height - kept["id"].n_unique():
        warn(f"{shared:,} rows share an id with an event at another time; they are kept")
    return repeated.scatter(dropped["index"], True)
