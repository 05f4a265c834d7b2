"""Taking a catalog from a caller: checked, as a Polars frame or as NumPy arrays."""

import sys
from collections.abc import Sequence

import numpy as np
import polars as pl

from quakelazy.catalog.schema import REQUIRED, Catalog, Events, has_catalog_numbers, numbers, schema_fault, utc
from quakelazy.errors import InputError
from quakelazy.internals.polars_streams import input_errors
from quakelazy.notes import warn


def check_catalog(events: object, needs: Sequence[str] = REQUIRED, *, many: bool = False) -> Catalog:
    """The catalog as a Polars frame, with its columns and their types checked. A lazy frame is not read.

    A pandas frame is converted, so use the result. Unless the caller takes `many` simulated catalogs in
    one frame, such a frame is remarked.
    """
    pandas = sys.modules.get("pandas")  # whoever holds a pandas frame has imported it; others need not wait for that
    if pandas is not None and isinstance(events, pandas.DataFrame):
        from quakelazy.catalog.read.convert import pandas_catalog  # the readers take long to import

        events = pandas_catalog(events, needs)
    if not isinstance(events, pl.DataFrame | pl.LazyFrame):
        raise InputError(
            f"the catalog is a {type(events).__name__}, not a Polars frame or a pandas one; "
            "read a file with ql.read_catalog, or convert with ql.as_catalog"
        )
    schema = events.collect_schema()
    if fault := schema_fault(schema, needs):
        raise InputError(fault)
    if not many and has_catalog_numbers(schema):
        _remark_many_catalogs(events)
    return events


def _remark_many_catalogs(events: Catalog) -> None:
    if isinstance(events, pl.LazyFrame):
        finding = "has a `catalog` column, which numbers simulated catalogs"
    elif (count := events["catalog"].n_unique()) > 1:
        finding = f"holds {count:,} simulated catalogs, numbered in its `catalog` column"
    else:
        return
    warn(
        "the frame {finding}, and all its rows are used as one observed catalog; take one with "
        "events.filter(catalog=0).drop('catalog'), or drop the column to pool them",
        finding=finding,
    )


def in_memory(events: object, needs: Sequence[str] = REQUIRED, *, many: bool = False) -> pl.DataFrame:
    """The checked catalog, collected if it is lazy."""
    frame = check_catalog(events, needs, many=many)
    with input_errors():
        return frame.collect() if isinstance(frame, pl.LazyFrame) else frame


def event_arrays(catalog: object) -> Events:
    """The checked catalog as NumPy arrays."""
    frame = in_memory(check_catalog(catalog).select(REQUIRED))
    events = Events(
        time=utc(frame["time"]).to_numpy(),
        lat=numbers(frame, "lat"),
        lon=numbers(frame, "lon"),
        mag=numbers(frame, "mag"),
    )
    if (wrong := np.abs(events.lat) > 90).any():
        raise InputError(
            f"the catalog has latitude {events.lat[wrong][0]:g}, beyond -90..90; are latitude and longitude swapped?"
        )
    if (wrong := np.abs(events.lon) > 360).any():
        raise InputError(f"the catalog has longitude {events.lon[wrong][0]:g}; give -180..180 or 0..360")
    return events
