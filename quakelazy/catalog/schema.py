"""The catalog convention, and the NumPy view of a catalog that tasks and kernels get."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from quakelazy.errors import InputError
from quakelazy.results import Array

Catalog = pl.DataFrame | pl.LazyFrame
REQUIRED = ("time", "lat", "lon", "mag")
SCHEMA: dict[str, Any] = {
    "time": pl.Datetime("us"),
    "lat": pl.Float64,
    "lon": pl.Float64,
    "depth": pl.Float64,
    "mag": pl.Float64,
    "id": pl.String,
    "type": pl.String,
    "mag_type": pl.String,
    "horizontal_error": pl.Float64,
    "depth_error": pl.Float64,
    "mag_error": pl.Float64,
}
CORE = tuple(SCHEMA)[:5]


class Events(NamedTuple):
    """Origin times, epicentres and magnitudes; NaT or NaN where one is missing."""

    time: Array
    lat: Array
    lon: Array
    mag: Array

    def take(self, which: Any) -> "Events":
        return Events(*(column[which] for column in self))

    @property
    def complete(self) -> Array:
        return ~np.isnat(self.time) & np.isfinite(self.lat) & np.isfinite(self.lon) & np.isfinite(self.mag)


def check_catalog(events: Any, needs: Sequence[str] = REQUIRED) -> Catalog:
    """The catalog as a Polars frame, with its columns and their types checked, which reads no rows."""
    if not isinstance(events, pl.DataFrame | pl.LazyFrame):
        raise InputError(
            f"the catalog is a {type(events).__name__}, not a Polars frame; "
            "read a file with ql.read_catalog, or convert with ql.as_catalog"
        )
    schema = events.collect_schema()
    if missing := [name for name in needs if name not in schema]:
        raise InputError(
            f"the catalog has no {' or '.join(missing)} column (it has {', '.join(schema)}); "
            "rename its columns, or pass it through ql.as_catalog"
        )
    for name in needs:
        dtype = schema[name]
        if not (dtype in (pl.Datetime, pl.Date) if name == "time" else dtype.is_numeric()) and dtype != pl.Null:
            raise InputError(f"the catalog's {name} column holds {dtype}; pass it through ql.as_catalog")
    return events


def in_memory(events: Any, needs: Sequence[str] = REQUIRED) -> pl.DataFrame:
    events = check_catalog(events, needs)
    return events.collect() if isinstance(events, pl.LazyFrame) else events


def utc(time: pl.Series) -> pl.Series:
    if getattr(time.dtype, "time_zone", None):
        time = time.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    return time.cast(SCHEMA["time"])


def doubles(column: pl.Series) -> pl.Series:
    """Float64, with float32 values keeping their decimal spelling."""
    return (column.cast(pl.String) if column.dtype == pl.Float32 else column).cast(pl.Float64)


def numbers(frame: pl.DataFrame, name: str) -> Array:
    """One column as doubles; NaN where it is null or absent."""
    return doubles(frame[name]).to_numpy() if name in frame.columns else np.full(frame.height, np.nan)


def event_arrays(catalog: Any) -> Events:
    catalog = check_catalog(catalog)
    frame = in_memory(catalog.select(REQUIRED))
    events = Events(utc(frame["time"]).to_numpy(), *(numbers(frame, name) for name in REQUIRED[1:]))
    if (wrong := np.abs(events.lat) > 90).any():
        raise InputError(
            f"the catalog has latitude {events.lat[wrong][0]:g}, beyond -90..90; are latitude and longitude swapped?"
        )
    if (wrong := np.abs(events.lon) > 360).any():
        raise InputError(f"the catalog has longitude {events.lon[wrong][0]:g}; give -180..180 or 0..360")
    return events
