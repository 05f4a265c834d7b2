"""Reading catalog files into memory."""

import glob
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import polars as pl

from quakelazy.catalog.read.detect import read_file
from quakelazy.catalog.read.interpret import DERIVED, interpret
from quakelazy.catalog.read.raw import Columns, Crs, Keep, ReadOptions
from quakelazy.catalog.read.repeats import repeat_keys, repeats
from quakelazy.catalog.read.simulated import is_simulated, without_empty_catalogs
from quakelazy.catalog.schema import SCHEMA, has_catalog_numbers
from quakelazy.errors import InputError
from quakelazy.files import AnyPath, PathLike, as_path
from quakelazy.notes import warn

Paths = PathLike | Iterable[PathLike]


def read_catalog(
    path: Paths,
    *,
    format: str | None = None,
    columns: Columns = None,
    keep: Keep = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    errors: str = "raise",
    crs: Crs = None,
) -> pl.DataFrame:
    """Read a file, a glob or a list of them into one catalog, sorted by time.

    Whatever is skipped, dropped or assumed is told in an `InputWarning`.

    Parameters
    ----------
    path : str, path or list of them
        Files or glob patterns, on a disk or an object store. A file may be compressed.
        Of rows that repeat an event, the last one read is kept.
    format : str, optional
        One of "table", "xlsx", "spreadsheetml", "parquet", "json", "quakeml", "isf", "nordic", "hypodd",
        "growclust", "zmap", "mat", "ndk" and "jma". By default it is found from the content.
    columns : dict or list, optional
        The heading, or the position from 0, that plays a role, as in ``{"mag": "ML"}``; None leaves a role out.
        A list names the fields of a file that has no header.
    keep : list of str or bool, optional
        Headings of further columns to keep, or True for all of them.
    dayfirst : bool, optional
        Whether the day comes first in dates such as 01/02/2021. By default the whole column must decide it.
    timezone : str, optional
        The zone of times that state none, as "Asia/Tokyo" or "+09:00". By default UTC is assumed.
    encoding : str, optional
        The code page, as "cp1251". By default a byte-order mark or the header decides it.
    errors : {"raise", "skip"}
        Whether a bad row is an error that names its line, or is left out and counted.
    crs : str, int or tuple, optional
        For eastings and northings: their projection, as "EPSG:32611" or whatever else pyproj takes, or the origin of
        a local grid as (lat, lon). Where the headings state no unit, add it, as in ``(52.4, -116.8, "km")``.

    Returns
    -------
    polars.DataFrame
        `time` (UTC), `lat` and `lon` (degrees), `depth` (km) and `mag`, with null for a missing depth or magnitude.
        Where the files have them: `id`, `type`, `mag_type`, `horizontal_error` and `depth_error` (km), `mag_error`,
        `mc_current`, the magnitude of completeness at each event, and `catalog`, which numbers simulated catalogs.
        Then the kept columns.

    Examples
    --------
    >>> _ = Path("events.csv").write_text("Date;Time;Lat;Lon;ML\\n26.01.1700;04:60:61,33;45,0;235,0;9,0")
    >>> ql.read_catalog("events.csv", timezone="UTC").row(0)
    (datetime.datetime(1700, 1, 26, 5, 1, 1, 330000), 45.0, -125.0, None, 9.0, 'ML')
    """
    options = ReadOptions(columns, dayfirst, timezone, encoding, errors, keep, crs)
    return merged([read_events(file, format, options) for file in expand(path)])


def read_events(file: AnyPath, format: str | None, options: ReadOptions) -> pl.DataFrame:
    """One file, in its own order."""
    events = interpret(read_file(file, format, options), options)
    if not events["time"].count():
        note_no_events(file)
    return events


def note_no_events(file: AnyPath) -> None:
    warn("{file} holds no events; if it should, check the query or the program that made it", file=file)


def expand(path: Paths) -> list[AnyPath]:
    """The files that a path, a glob or a list of them names."""
    items = [path] if isinstance(path, str | os.PathLike) else path
    if not isinstance(items, Iterable) or isinstance(items, bytes) or hasattr(type(items), "columns"):
        raise InputError(f"a {type(path).__name__} is no path; to convert a frame, use ql.as_catalog")
    files = [file for item in items for file in _matches(item)]
    if not files:
        raise InputError("the list of catalog files is empty; give at least one")
    return files


def _matches(item: object) -> list[AnyPath]:
    if not isinstance(item, str | os.PathLike):
        raise InputError(f"{item!r} is no path; give file names")
    path = as_path(item)
    if path.is_dir():
        raise InputError(f"{path} is a folder; name its files, as in {str(path / '*.csv')!r}")
    if path.exists():
        return [path]
    if isinstance(path, Path):
        matches: list[AnyPath] = [*map(Path, sorted(filter(os.path.isfile, glob.glob(str(path), recursive=True))))]
    else:
        matches = [*path.matches()]
    if not matches:
        raise InputError(f"no file matches {path}; check the path")
    return matches


def merged(parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Join catalogs in time order. Of observed rows that repeat an event, the last one read is kept."""
    simulated = any(map(is_simulated, parts))
    if simulated:
        _note_shared_numbers(parts)
    else:
        parts = [_as_observed(part) for part in parts]
    events = joined(parts)
    if simulated:
        events = without_empty_catalogs(events)
    elif "id" in events.columns:
        keys = pl.concat(repeat_keys(part).with_columns(part=pl.lit(n, pl.Int32)) for n, part in enumerate(parts))
        if (repeated := repeats(keys)).any():
            events = events.filter(~repeated)
    if missing := events["mag"].null_count():
        warn(
            "{missing:,} of {events:,} events have no magnitude; they are kept as null and never binned",
            missing=missing,
            events=events.height,
        )
    return events if events["time"].is_sorted() else events.sort("time", maintain_order=True)


def _as_observed(part: pl.DataFrame) -> pl.DataFrame:
    return without_empty_catalogs(part).drop("catalog") if has_catalog_numbers(part.schema) else part


def joined(parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The rows of all parts, with the catalog's own columns first."""
    try:
        events = pl.concat(parts, how="diagonal_relaxed")
    except pl.exceptions.PolarsError as error:
        raise InputError(f"the files hold different types in a kept column ({error}); leave it out of keep=") from None
    own = [name for name in (*SCHEMA, "catalog", *DERIVED) if name in events.columns]
    return events[[*own, *(name for name in events.columns if name not in own)]]


def _note_shared_numbers(parts: Sequence[pl.DataFrame]) -> None:
    distinct = pl.concat(part["catalog"].drop_nulls().unique() for part in parts if has_catalog_numbers(part.schema))
    if distinct.is_duplicated().any():
        warn(
            "several files use the same catalog numbers, and rows with one number count as one catalog; "
            "if they are separate simulations, read the files one by one"
        )
