"""The catalog convention, and the NumPy view of a catalog that tasks and kernels get."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from quakelazy.results import Array

Catalog = pl.DataFrame | pl.LazyFrame
REQUIRED = ("time", "lat", "lon", "mag")
SCHEMA: dict[str, pl.DataType] = {
    "time": pl.Datetime("us"),
    "lat": pl.Float64(),
    "lon": pl.Float64(),
    "depth": pl.Float64(),
    "mag": pl.Float64(),
    "id": pl.String(),
    "type": pl.String(),
    "mag_type": pl.String(),
    "horizontal_error": pl.Float64(),
    "depth_error": pl.Float64(),
    "mag_error": pl.Float64(),
    "mc_current": pl.Float64(),
}
CORE = ("time", "lat", "lon", "depth", "mag")


class Events(NamedTuple):
    """Origin times, epicentres and magnitudes; NaT or NaN where one is missing."""

    time: Array
    lat: Array
    lon: Array
    mag: Array

    def take(self, which: Array | slice) -> "Events":
        return Events(*(column[which] for column in self))

    @property
    def complete(self) -> Array:
        return ~np.isnat(self.time) & np.isfinite(self.lat) & np.isfinite(self.lon) & np.isfinite(self.mag)


def schema_fault(schema: pl.Schema, needs: Sequence[str]) -> str | None:
    """What keeps a frame from being a catalog with these columns, if anything."""
    if missing := [name for name in needs if name not in schema]:
        return (
            f"the catalog has no {' or '.join(missing)} column (it has {', '.join(schema)}); "
            "rename its columns, or pass it through ql.as_catalog"
        )
    for name in needs:
        dtype = schema[name]
        fits = dtype in (pl.Datetime, pl.Date) if name == "time" else dtype.is_numeric()
        if not fits and dtype != pl.Null:
            return f"the catalog's {name} column holds {dtype}; pass it through ql.as_catalog"
    return None


def has_catalog_numbers(schema: pl.Schema) -> bool:
    """Whether a frame numbers simulated catalogs. A `catalog` column of text only names the source of a row."""
    return "catalog" in schema and schema["catalog"].is_integer()


def utc(time: pl.Series) -> pl.Series:
    """Microseconds in UTC, with no zone attached."""
    if getattr(time.dtype, "time_zone", None):
        time = time.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    return time.cast(SCHEMA["time"])


def doubles(column: pl.Series) -> pl.Series:
    """Float64, with float32 values keeping their decimal spelling."""
    return (column.cast(pl.String) if column.dtype == pl.Float32 else column).cast(pl.Float64)


def numbers(frame: pl.DataFrame, name: str) -> Array:
    """One column as doubles; NaN where it is null or absent."""
    return doubles(frame[name]).to_numpy() if name in frame.columns else np.full(frame.height, np.nan)
