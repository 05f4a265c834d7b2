"""Catalogs from the objects of other packages."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from quakelazy.catalog.formats.interpret import interpret
from quakelazy.catalog.formats.names import find_roles, missing_roles
from quakelazy.catalog.formats.pandas_frames import from_pandas
from quakelazy.catalog.formats.quakeml import short_id
from quakelazy.catalog.formats.raw import Columns, Options
from quakelazy.catalog.formats.structured import frame_table
from quakelazy.catalog.read import merged
from quakelazy.catalog.schema import REQUIRED, schema_fault
from quakelazy.errors import InputError


def as_catalog(
    data: Any,
    *,
    columns: Columns = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    errors: str = "raise",
) -> pl.DataFrame:
    """Make a catalog of a pandas or Polars frame, a dict of columns, or an ObsPy or pyCSEP catalog.

    Columns are found and checked as `read_catalog` does it.

    >>> data = {"Origin time": ["2011-03-11T14:46+09:00"], "Latitude": [38.3], "Longitude": [142.4], "Mw": [9.1]}
    >>> ql.as_catalog(pd.DataFrame(data)).row(0)
    (datetime.datetime(2011, 3, 11, 5, 46), 38.3, 142.4, None, 9.1, 'Mw')
    """
    options = Options(columns, dayfirst, timezone, None, errors)
    table = frame_table(f"the {type(data).__name__}", _frame(data), columns, first_row=0)
    return merged([interpret(table, options)])


def _frame(data: Any) -> pl.DataFrame:
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        return data.lazy().collect()
    if hasattr(data, "events") and hasattr(data, "resource_id"):
        return pl.DataFrame([_obspy_row(event) for event in data], dict.fromkeys(_OBSPY, pl.String), orient="row")
    if isinstance(getattr(data, "catalog", None), np.ndarray):  # pyCSEP keeps epoch milliseconds
        data = pd.DataFrame(data.catalog)
        data["origin_time"] = data["origin_time"].to_numpy().astype("datetime64[ms]")
    if isinstance(data, Mapping | list | np.ndarray):
        try:
            data = pd.DataFrame(data)
        except (ValueError, TypeError) as error:
            raise InputError(f"the {type(data).__name__} is no table ({error}); give columns of one length") from None
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"a {type(data).__name__} cannot be converted; give a pandas or Polars frame, a dict of columns, "
            "or an ObsPy or pyCSEP catalog, and use ql.read_catalog for a file"
        )
    return from_pandas(data)


def pandas_catalog(data: pd.DataFrame, needs: Sequence[str]) -> pl.DataFrame:
    """A pandas frame that was given as a catalog: row for row if it follows the convention, else by `as_catalog`."""
    frame = from_pandas(data)
    if schema_fault(frame.schema, (*REQUIRED, *needs)) is None or missing_roles(find_roles(frame.columns)):
        return frame
    return as_catalog(frame)


_OBSPY = [
    "time", "lat", "lon", "depth (m)", "depth_error (m)", "horizontal_error (m)",
    "mag", "mag_type", "mag_error", "id", "type",
]  # fmt: skip


def _obspy_row(event: Any) -> list[str | None]:
    origin = event.preferred_origin() or next(iter(event.origins), None)
    size = event.preferred_magnitude() or next(iter(event.magnitudes), None)

    def get(item: Any, *names: str) -> Any:
        for name in names:
            item = getattr(item, name, None)
        return item

    values = [get(origin, name) for name in ("time", "latitude", "longitude", "depth")]
    values += [get(origin, "depth_errors", "uncertainty"), get(origin, "origin_uncertainty", "horizontal_uncertainty")]
    values += [get(size, "mag"), get(size, "magnitude_type"), get(size, "mag_errors", "uncertainty")]
    values += [short_id(str(event.resource_id)), event.event_type]
    return [None if value is None else str(value) for value in values]
