"""Catalogs from the objects of other packages."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from quakelazy.catalog.formats.interpret import interpret
from quakelazy.catalog.formats.quakeml import short_id
from quakelazy.catalog.formats.raw import Columns, Options
from quakelazy.catalog.formats.structured import frame_table
from quakelazy.catalog.read import merged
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
    return _from_pandas(data)


def _from_pandas(data: Any) -> pl.DataFrame:
    data = data.loc[:, ~data.columns.duplicated()]
    if isinstance(data.index, pd.MultiIndex):
        data = data.reset_index([name for name in data.index.names if name and name not in data.columns])
    if isinstance(data.index, pd.DatetimeIndex) or data.index.name is not None:
        name = data.index.name or "time"
        data = data if name in data.columns else data.rename_axis(name).reset_index()
    return pl.DataFrame({str(name): _series(column) for name, column in data.items()})


def _series(column: Any) -> pl.Series:
    """One pandas column, without the pyarrow that Polars' own converter needs."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return _series(column.dt.tz_convert(None)).dt.replace_time_zone("UTC")
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "Mfiub":
        values = column.to_numpy()
        return pl.Series(values.astype("datetime64[us]") if values.dtype.kind == "M" else values, nan_to_null=True)
    return pl.Series([_text(value) for value in column], dtype=pl.String)


def _text(value: Any) -> str | None:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, pd.Timedelta):  # a time of day
        value = pd.Timestamp(0) + value
    return None if pd.isna(value) is True else str(value)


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
