"""pandas frames as Polars frames, without the pyarrow that Polars' own converter needs."""

import numpy as np
import pandas as pd
import polars as pl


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
