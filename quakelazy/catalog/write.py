"""Writing catalogs."""

from pathlib import Path

import polars as pl

from quakelazy.catalog.formats.numbers import FORMULA_START
from quakelazy.catalog.lazy import input_errors
from quakelazy.catalog.schema import Catalog, check_catalog, has_catalog_numbers, in_memory, utc
from quakelazy.errors import InputError, check_choice
from quakelazy.files import PathLike, writing

_SUFFIXES = {".parquet": "parquet", ".pq": "parquet", ".csv": "csep"}
_OBSERVED = -1  # CSEP's number for a catalog that is not a simulated one


def write_catalog(events: Catalog, path: PathLike, *, format: str | None = None, overwrite: bool = False) -> None:
    """Write a catalog as Parquet or as the CSEP CSV that pyCSEP loads, all or nothing.

    Parameters
    ----------
    events : frame
        A catalog, or many simulated ones numbered in a `catalog` column.
    path : str or path
        The file. Its folder is made if need be.
    format : {"parquet", "csep"}, optional
        Parquet holds every column; CSEP CSV holds position, magnitude, time, depth, `catalog` and `id`.
        By default the ending, .parquet or .csv, decides.
    overwrite : bool
        Whether an existing file may be replaced.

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
        if format == "parquet":
            events.lazy().sink_parquet(scratch)
        else:
            _as_csep(in_memory(events, many=True)).write_csv(scratch)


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
    def number(name: str) -> pl.Expr:
        # pyCSEP needs a number in every field.
        return (pl.col(name) if name in events.columns else pl.lit(None, pl.Float64)).cast(pl.String).fill_null("nan")

    catalog = pl.lit(_OBSERVED)
    if has_catalog_numbers(events.schema):
        catalog = pl.col("catalog").cast(pl.Int64).fill_null(_OBSERVED)
        events = events.sort(catalog, maintain_order=True)  # the format wants the numbers to rise
    return events.select(
        lon=number("lon"),
        lat=number("lat"),
        mag=number("mag"),
        time_string=utc(events["time"]).dt.strftime("%Y-%m-%dT%H:%M:%S%.6f"),
        depth=number("depth"),
        catalog_id=catalog,
        event_id=spreadsheet_safe(pl.col("id").cast(pl.String)) if "id" in events.columns else None,
    )
