"""Writing catalogs."""

from pathlib import Path

import polars as pl

from quakelazy.catalog.schema import Catalog, check_catalog, in_memory, utc
from quakelazy.errors import InputError, check_choice
from quakelazy.files import PathLike, writing

_SUFFIXES = {".parquet": "parquet", ".pq": "parquet", ".csv": "csep"}


def write_catalog(events: Catalog, path: PathLike, *, format: str | None = None, overwrite: bool = False) -> None:
    """Write Parquet (.parquet, every column) or CSEP CSV (.csv: position, magnitude, time, depth and id).

    >>> events = ql.simulate_catalog(100, seed=0)
    >>> ql.write_catalog(events, "events.csv")
    >>> ql.read_catalog("events.csv").equals(events)
    True
    """
    events = check_catalog(events, many=True)
    format = catalog_format(path, format)
    with writing(path, overwrite=overwrite) as scratch:
        if format == "parquet":
            events.lazy().sink_parquet(scratch)
        else:
            _as_csep(in_memory(events, many=True)).write_csv(scratch)


def catalog_format(path: PathLike, format: str | None = None) -> str:
    format = format or _SUFFIXES.get(Path(path).suffix.lower())
    if format is None:
        raise InputError(f"{path} does not say which format to write; end it in .parquet or .csv")
    return check_choice("format", format, ["parquet", "csep"])


def _as_csep(events: pl.DataFrame) -> pl.DataFrame:
    def number(name: str) -> pl.Expr:
        # pyCSEP needs a number in every field.
        return (pl.col(name) if name in events.columns else pl.lit(None, pl.Float64)).cast(pl.String).fill_null("nan")

    return events.select(
        lon=number("lon"),
        lat=number("lat"),
        mag=number("mag"),
        time_string=utc(events["time"]).dt.strftime("%Y-%m-%dT%H:%M:%S%.6f"),
        depth=number("depth"),
        catalog_id=pl.lit(0),
        event_id=pl.col("id") if "id" in events.columns else None,
    )
