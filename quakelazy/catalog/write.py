"""Writing catalogs."""

from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

from quakelazy.catalog.checks import check_catalog
from quakelazy.catalog.read.values.numbers import FORMULA_START
from quakelazy.catalog.schema import REQUIRED, Catalog, has_catalog_numbers, utc
from quakelazy.catalog.selection import earthquakes
from quakelazy.errors import InputError, check_choice, check_count
from quakelazy.files import PathLike, writing
from quakelazy.internals.polars_streams import frame_batches, input_errors
from quakelazy.notes import warn

_SUFFIXES = {".parquet": "parquet", ".pq": "parquet", ".csv": "csep"}
_BATCH_ROWS = 500_000
_OBSERVED = -1  # CSEP's number for a catalog that is not a simulated one
_TOO_EARLY = "{rows:,} events are from before the year 1, so pyCSEP cannot read the file; for pyCSEP, filter them out"
_OTHER_TYPES = (
    "{rows:,} events are no earthquakes, which CSEP's CSV cannot say; write ql.earthquakes(events), or Parquet"
)


def write_catalog(
    events: Catalog, path: PathLike, *, format: str | None = None, overwrite: bool = False, catalogs: int | None = None
) -> None:
    """Write a catalog as Parquet or as the CSEP CSV that pyCSEP loads, all or nothing.

    Parameters
    ----------
    events : frame
        A catalog, or many simulated ones numbered in a `catalog` column. A lazy frame is streamed; for CSV only if
        its catalogs come in order.
    path : str or path
        The file. Its folder is made if need be.
    format : {"parquet", "csep"}, optional
        Parquet holds every column; CSEP CSV holds position, magnitude, time, depth, `catalog` and `id`.
        By default the ending, .parquet or .csv, decides.
    overwrite : bool
        Whether an existing file may be replaced.
    catalogs : int, optional
        How many catalogs were simulated. The last empty one gets a row that holds only its number, which shows
        `catalog_forecast` that none is missing at the end.

    Examples
    --------
    >>> events = ql.simulate_catalog(100, seed=0)
    >>> ql.write_catalog(events, "events.csv")
    >>> ql.read_catalog("events.csv").equals(events)
    True
    """
    events = check_catalog(events, many=True)
    format = catalog_format(path, format)
    with writing(path, overwrite=overwrite) as scratch, input_errors():
        rows = events.lazy()
        empty = None if catalogs is None else _last_empty_catalog(rows, check_count("catalogs", catalogs))
        if format == "parquet":
            _with_number(rows, empty).sink_parquet(scratch)
        else:
            _write_csep(rows, empty, scratch)


def _last_empty_catalog(events: pl.LazyFrame, catalogs: int) -> int | None:
    if not has_catalog_numbers(events.collect_schema()):
        raise InputError("catalogs= is for simulated catalogs; number them in a column `catalog`, or leave it out")
    numbers = events.select(pl.col("catalog").drop_nulls().unique()).collect(engine="streaming").to_series().to_numpy()
    if (highest := numbers.max(initial=0)) >= catalogs:
        raise InputError(
            f"catalogs={catalogs} cannot be used: one has the number {highest}, and numbers start from 0; "
            "give how many were simulated"
        )
    empty = np.setdiff1d(np.arange(max(catalogs - len(numbers) - 1, 0), catalogs), numbers)
    return int(empty[-1]) if len(empty) else None


def _with_number(events: pl.LazyFrame, number: int | None) -> pl.LazyFrame:
    """With a last row that holds only a catalog's number."""
    if number is None:
        return events
    return pl.concat([events, pl.LazyFrame({"catalog": [number]})], how="diagonal_relaxed")


def _write_csep(events: pl.LazyFrame, empty: int | None, path: Path) -> None:
    catalog = pl.col("catalog")
    if has_catalog_numbers(events.collect_schema()):
        events = events.with_columns(catalog.cast(pl.Int64).fill_null(_OBSERVED))
        if not _numbers_rise(events):  # as the format wants
            events = events.sort("catalog", maintain_order=True)
    parts = [events]
    if empty is not None:
        parts = [_with_number(events.filter(catalog < empty), empty), events.filter(catalog > empty)]
    doubts = Counter[str]()  # how many events each kind of note is about
    with path.open("wb") as file:
        _as_csep(pl.DataFrame(schema=events.collect_schema())).write_csv(file)
        for part in parts:
            for batch in frame_batches(part, _BATCH_ROWS):
                _as_csep(batch).write_csv(file, include_header=False)
                doubts += Counter({_TOO_EARLY: int((batch["time"].dt.year() < 1).sum())})
                doubts += Counter({_OTHER_TYPES: batch.height - earthquakes(batch).height})
    for kind, events_lost in doubts.items():
        warn(kind, rows=events_lost)


def _numbers_rise(events: pl.LazyFrame) -> bool:
    last = -np.inf
    for batch in frame_batches(events.select("catalog"), _BATCH_ROWS):
        numbers = np.append(last, batch["catalog"].to_numpy())
        if (np.diff(numbers) < 0).any():
            return False
        last = numbers[-1]
    return True


def catalog_format(path: PathLike, format: str | None = None) -> str:
    """The format to write: the one given, else the one that the path's ending names."""
    format = format or _SUFFIXES.get(Path(path).suffix.lower())
    if format is None:
        raise InputError(f"{path} does not say which format to write; end it in .parquet or .csv")
    return check_choice("format", format, ["parquet", "csep"])


def spreadsheet_safe(text: pl.Expr) -> pl.Expr:
    """Put an apostrophe before text that a spreadsheet would run as a formula. The readers take it off again."""
    is_at_risk = text.str.contains(f"^(?:'|{FORMULA_START})") & ~text.str.contains(r"^[+-]?\d+(\.\d+)?$")
    return pl.when(is_at_risk).then("'" + text).otherwise(text).name.keep()


def _as_csep(events: pl.DataFrame) -> pl.DataFrame:
    is_simulated = has_catalog_numbers(events.schema)
    is_event = pl.any_horizontal(pl.col(*REQUIRED).is_not_null()) | (not is_simulated)

    def number(name: str) -> pl.Expr:
        # pyCSEP needs a number in every field of an event, and none in the row of an empty catalog.
        values = pl.col(name) if name in events.columns else pl.lit(None, pl.Float64)
        return pl.when(is_event).then(values.cast(pl.String).fill_null("nan"))

    return events.select(
        lon=number("lon"),
        lat=number("lat"),
        mag=number("mag"),
        time_string=utc(events["time"]).dt.strftime("%Y-%m-%dT%H:%M:%S%.6f"),
        depth=number("depth"),
        catalog_id=pl.col("catalog") if is_simulated else pl.lit(_OBSERVED),
        event_id=spreadsheet_safe(pl.col("id").cast(pl.String)) if "id" in events.columns else None,
    )
