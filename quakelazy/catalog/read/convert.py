"""Catalogs from the objects of other packages."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import polars as pl

from quakelazy.catalog.read.columns.names import find_roles, missing_roles
from quakelazy.catalog.read.files import merged
from quakelazy.catalog.read.interpret import interpret
from quakelazy.catalog.read.objects.frames import frame_table
from quakelazy.catalog.read.objects.obspy_events import obspy_table
from quakelazy.catalog.read.objects.pandas_frames import from_pandas
from quakelazy.catalog.read.objects.pycsep_objects import pycsep_frame
from quakelazy.catalog.read.raw import Columns, Crs, Keep, ReadOptions
from quakelazy.catalog.schema import REQUIRED, schema_fault
from quakelazy.errors import InputError
from quakelazy.internals.polars_streams import input_errors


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
        table = obspy_table(source, data)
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
