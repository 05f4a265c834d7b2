"""Catalogs from the objects of other packages. ObsPy and pyCSEP themselves are not imported."""

from collections.abc import Iterable, Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pandas as pd
import polars as pl

from quakelazy.catalog.read.bulletins.quakeml import event_table
from quakelazy.catalog.read.columns.names import find_roles, missing_roles
from quakelazy.catalog.read.files import merged
from quakelazy.catalog.read.interpret import interpret
from quakelazy.catalog.read.raw import Columns, Crs, Keep, ReadOptions, frame_table
from quakelazy.catalog.schema import REQUIRED, schema_fault
from quakelazy.errors import InputError
from quakelazy.internals.polars_streams import input_errors
from quakelazy.results import Array

# QuakeML's path for each of ObsPy's attributes.
_EVENT = {
    "event_type": "type",
    "preferred_origin_id": "preferredOriginID",
    "preferred_magnitude_id": "preferredMagnitudeID",
}
_ORIGIN = {
    "time": "time/value",
    "latitude": "latitude/value",
    "longitude": "longitude/value",
    "depth": "depth/value",
    "depth_errors.uncertainty": "depth/uncertainty",
    "origin_uncertainty.horizontal_uncertainty": "originUncertainty/horizontalUncertainty",
    "evaluation_status": "evaluationStatus",
}
_MAGNITUDE = {
    "mag": "mag/value",
    "mag_errors.uncertainty": "mag/uncertainty",
    "magnitude_type": "type",
    "origin_id": "originID",
    "creation_info.agency_id": "creationInfo/agencyID",
    "creation_info.author": "creationInfo/author",
    "evaluation_status": "evaluationStatus",
}
_PYCSEP_NAMES = {"origin_time": "time", "latitude": "lat", "longitude": "lon", "magnitude": "mag"}


def as_catalog(
    data: object,
    *,
    columns: Columns = None,
    keep: Keep = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    errors: str = "raise",
    crs: Crs = None,
) -> pl.DataFrame:
    """Make a catalog of another package's object. Columns are found and checked as `read_catalog` does it.

    Parameters
    ----------
    data : frame, dict, list or catalog
        A pandas or Polars frame, a dict of columns, a list of records, an ObsPy or pyCSEP catalog, or pyCSEP's
        `CatalogForecast`, whose catalogs are numbered in `catalog`.
    columns : dict or list, optional
        The column, by name or by position from 0, that plays a role, as in ``{"mag": "ML"}``; None leaves a
        role out. A list names all columns in order.
    keep : list of str or bool, optional
        Names of further columns to keep, or True for all of them.
    dayfirst : bool, optional
        Whether the day comes first in dates such as 01/02/2021. By default the whole column must decide it.
    timezone : str, optional
        The zone of times that state none, as "Asia/Tokyo" or "+09:00". By default UTC is assumed.
    errors : {"raise", "skip"}
        Whether a bad row is an error that names it, or is left out and counted.
    crs : str, int or tuple, optional
        The projection or the origin of eastings and northings, as for `read_catalog`.

    Returns
    -------
    polars.DataFrame
        The columns of `read_catalog`, sorted by time.

    Examples
    --------
    >>> data = {"Origin time": ["2011-03-11T14:46+09:00"], "Latitude": [38.3], "Longitude": [142.4], "Mw": [9.1]}
    >>> ql.as_catalog(pd.DataFrame(data)).row(0)
    (datetime.datetime(2011, 3, 11, 5, 46), 38.3, 142.4, None, 9.1, 'Mw')
    """
    options = ReadOptions(columns, dayfirst, timezone, None, errors, keep, crs)
    source = f"the {type(data).__name__}"
    if isinstance(data, Iterable) and hasattr(data, "resource_id") and hasattr(data, "events"):
        table = event_table(source, map(_event_element, data))
    else:
        table = frame_table(source, _frame(data), columns, first_row=0)
    return merged([interpret(table, options)])


def pandas_catalog(data: pd.DataFrame, needs: Sequence[str]) -> pl.DataFrame:
    """A pandas frame that was given as a catalog: row for row if it follows the convention, else by `as_catalog`."""
    frame = from_pandas(data)
    if schema_fault(frame.schema, (*REQUIRED, *needs)) is None or missing_roles(find_roles(frame.columns)):
        return frame

    return as_catalog(frame, keep=True)


def _frame(data: object) -> pl.DataFrame:
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        with input_errors():
            return data.lazy().collect()
    if (frame := pycsep_frame(data)) is not None:
        return frame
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


def _event_element(event: object) -> Element:
    element = _element("event", event, _EVENT)
    element.extend([_element("origin", origin, _ORIGIN) for origin in getattr(event, "origins", [])])
    element.extend([_element("magnitude", size, _MAGNITUDE) for size in getattr(event, "magnitudes", [])])
    return element


def _element(tag: str, item: object, paths: dict[str, str]) -> Element:
    element = Element(tag, publicID=str(getattr(item, "resource_id", "")))
    for attribute, path in paths.items():
        value = item
        for name in attribute.split("."):
            value = getattr(value, name, None)
        if value is not None:
            child = element
            for name in path.split("/"):
                found = child.find(name)
                child = SubElement(child, name) if found is None else found
            child.text = str(value)
    return element


def from_pandas(frame: pd.DataFrame) -> pl.DataFrame:
    """The same rows and columns, with NaN as null. An index of times, or one with a name, becomes a column."""
    columns: dict[str, pl.Series] = {}
    for label, column in _with_index_as_columns(frame).items():
        name = str(label)
        while name in columns:  # Polars needs distinct names, and a heading is compared without its padding
            name += " "
        columns[name] = _series(column)
    return pl.DataFrame(columns)


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame.index, pd.MultiIndex):
        frame = frame.reset_index([name for name in frame.index.names if name and name not in frame.columns])
    if isinstance(frame.index, pd.DatetimeIndex) or frame.index.name is not None:
        name = frame.index.name or "time"
        if name not in frame.columns:
            return frame.rename_axis(name).reset_index()
    return frame


def _series(column: pd.Series) -> pl.Series:
    if column.dtype == object:
        column = column.convert_dtypes()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return _series(column.dt.tz_convert(None)).dt.replace_time_zone("UTC")
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "Mfiub":
        values = column.to_numpy()
        return pl.Series(values.astype("datetime64[us]") if values.dtype.kind == "M" else values, nan_to_null=True)
    if column.dtype.kind in "fiub" and hasattr(column.dtype, "numpy_dtype"):  # pandas' nullable numbers
        filled = column.to_numpy(column.dtype.numpy_dtype, na_value=column.dtype.numpy_dtype.type(0))
        return pl.Series(filled, nan_to_null=True).set(pl.Series(column.isna().to_numpy()), None)
    return pl.Series([_text(value) for value in column], dtype=pl.String)


def _text(value: object) -> str | None:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, pd.Timedelta):  # a time of day
        value = pd.Timestamp(0) + value
    return None if pd.isna(value) is True else str(value)


def pycsep_frame(data: object) -> pl.DataFrame | None:
    """None for anything else. A forecast's catalogs are numbered, and an empty one is a row with only its number."""
    if isinstance(events := getattr(data, "catalog", None), np.ndarray):
        return _pycsep_events(events)
    if not hasattr(data, "n_cat") or not isinstance(data, Iterable):
        return None
    catalogs: list[Array] = [catalog.catalog for catalog in data]
    sizes = np.array([len(events) for events in catalogs], np.int64)
    empty = pl.DataFrame({"catalog": np.flatnonzero(sizes == 0)})
    filled = _pycsep_events(np.concatenate([events for events in catalogs if len(events)] or catalogs))
    return pl.concat([filled.with_columns(catalog=np.repeat(np.arange(len(sizes)), sizes)), empty], how="diagonal")


def _pycsep_events(events: Array) -> pl.DataFrame:
    """Its times are epoch milliseconds, its ids bytes, and UCERF3's numbers big-endian."""
    events = events.astype(events.dtype.newbyteorder("="))
    frame = pl.DataFrame({_PYCSEP_NAMES.get(name, name): events[name].copy() for name in events.dtype.names or ()})
    time = pl.from_epoch("time", "ms").dt.cast_time_unit("us")
    return frame.with_columns(time, pl.col(pl.Binary).cast(pl.String))
