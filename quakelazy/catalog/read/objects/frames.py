"""Tables whose columns already have types: Parquet files and frames."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from quakelazy.catalog.read.raw import Columns, RawTable, ReadOptions
from quakelazy.catalog.read.tables.layout import listed
from quakelazy.errors import InputError


def frame_table(source: str, frame: pl.DataFrame, columns: Columns, first_row: int = 1) -> RawTable:
    places = np.arange(first_row, first_row + frame.height)
    header = _header(source, frame.columns, columns)
    return RawTable(source, header, frame.get_columns(), places, place_name="row", typed=True)


def _header(source: str, names: list[str], columns: Columns) -> list[str]:
    """The frame's own names, or those that the caller lists in their place."""
    if not isinstance(columns, Sequence):
        return names
    if len(columns) != len(names):
        raise InputError(f"columns lists {len(columns)} names and {source} has {len(names)} columns; list every one")
    return listed(columns)


def damaged_parquet(source: str, error: BaseException) -> BaseException:
    if isinstance(error, ConnectionError | TimeoutError | PermissionError):  # which say nothing about the file
        return error
    return InputError(f"{source} is not a whole Parquet file ({error}); get it again")


def read_parquet(source: str, data: bytes, options: ReadOptions) -> RawTable:
    try:
        return frame_table(source, pl.read_parquet(data), options.columns)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise damaged_parquet(source, error) from None
