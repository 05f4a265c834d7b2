"""pyCSEP's catalogs and catalog-based forecasts as frames. pyCSEP itself is not imported."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from quakelazy.results import Array

_NAMES = {"origin_time": "time", "latitude": "lat", "longitude": "lon", "magnitude": "mag"}


def pycsep_frame(data: object) -> pl.DataFrame | None:
    """None for anything else. A forecast's catalogs are numbered, and an empty one is a row with only its number."""
    if isinstance(events := getattr(data, "catalog", None), np.ndarray):
        return _frame(events)
    if not hasattr(data, "n_cat") or not isinstance(data, Iterable):
        return None
    catalogs: list[Array] = [catalog.catalog for catalog in data]
    sizes = np.array([len(events) for events in catalogs], np.int64)
    empty = pl.DataFrame({"catalog": np.flatnonzero(sizes == 0)})
    filled = _frame(np.concatenate([events for events in catalogs if len(events)] or catalogs))
    return pl.concat([filled.with_columns(catalog=np.repeat(np.arange(len(sizes)), sizes)), empty], how="diagonal")


def _frame(events: Array) -> pl.DataFrame:
    """Its times are epoch milliseconds, its ids bytes, and UCERF3's numbers big-endian."""
    events = events.astype(events.dtype.newbyteorder("="))
    frame = pl.DataFrame({_NAMES.get(name, name): events[name].copy() for name in events.dtype.names or ()})
    time = pl.from_epoch("time", "ms").dt.cast_time_unit("us")
    return frame.with_columns(time, pl.col(pl.Binary).cast(pl.String))
