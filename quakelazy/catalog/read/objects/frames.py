"""Tables whose columns already have types."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from quakelazy.catalog.read.raw import Columns, RawTable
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
