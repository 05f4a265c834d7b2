"""Writing catalogs."""

from pathlib import Path

import numpy as np
import polars as pl

from quakelazy.catalog.formats.numbers import FORMULA_START
from quakelazy.catalog.lazy import frame_batches, input_errors
from quakelazy.catalog.schema import REQUIRED, Catalog, check_catalog, has_catalog_numbers, utc
from quakelazy.errors import InputError, check_choice, check_count
from quakelazy.files import PathLike, writing

_SUFFIXES = {".parquet": "parquet", ".pq": "parquet", ".csv": "csep"}
_BATCH_ROWS = 500_000
_OBSERVED = -1  # CSEP's number for a catalog that is not a simulated one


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
        How many catalogs were simulated. If the last is empty, it gets a row that holds only its number, so that
        `catalog_forecast` counts them all.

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
        if catalogs is not None:
            rows = _with_last_catalog(rows, check_count("catalogs", catalogs))
        if format == "parquet":
            rows.sink_parquet(scratch)
        else:
            _write_csep(rows, scratch)


def _with_last_catalog(events: pl.LazyFrame, catalogs: int) -> pl.LazyFrame:
    if not has_catalog_numbers(events.collect_schema()):
        raise InputError("catalogs= is for simulated catalogs; number them in a column `catalog`, or leave it out")
    highest = events.select(pl.col("catalog").max()).collect(engine="streaming").item()
    if highest is not None and highest >= catalogs:
        raise InputError(
            f"catalogs={catalogs} cannot be used: one has the number {highest}, and numbers start from 0; "
            "give how many were simulated"
        )
    if highest == catalogs - 1:
        return events
    return pl.concat([events, pl.LazyFrame({"catalog": [catalogs - 1]})], how="diagonal_relaxed")


def _write_csep(events: pl.LazyFrame, path: Path) -> None:
    if has_catalog_numbers(events.collect_schema()):
        events = events.with_columns(pl.col("catalog").cast(pl.Int64).fill_null(_OBSERVED))
        if not _numbers_rise(events):  # as the format wants
            events = events.sort("catalog", maintain_order=True)
    with path.open("wb") as file:
        _as_csep(pl.DataFrame(schema=events.collect_schema())).write_csv(file)
        for batch in frame_batches(events, _BATCH_ROWS):
            _as_csep(batch).write_csv(file, include_header=False)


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
