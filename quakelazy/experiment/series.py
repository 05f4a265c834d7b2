"""A model's windows, joined into one forecast to be tested or written."""

import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np
import polars as pl
import xarray as xr

from quakelazy.evaluation.shared.submission import Submission
from quakelazy.experiment.cache import digest
from quakelazy.experiment.patterns import StoredPattern
from quakelazy.forecast.convention import DIMS, fits_in_memory, periods, rescale
from quakelazy.forecast.products import lazy_series
from quakelazy.grid.labels import time_coords
from quakelazy.grid.strip import as_strip
from quakelazy.notes import warn
from quakelazy.results import Array, time_text


class WindowForecast(NamedTuple):
    """A model's forecast of one window, as a pattern times a factor for each magnitude bin."""

    key: str  # a name for all that it depends on
    start: np.datetime64
    end: np.datetime64
    bins: Mapping[str, xr.Variable]  # the coordinates of the experiment's cells and magnitudes
    pattern: StoredPattern | da.Array  # an array for whole rates that are kept in another form
    factors: Array
    attrs: Mapping[str, object]
    notes: Sequence[str]  # the warnings of its making
    catalogs: xr.DataArray | None = None  # the counts, if it is the mean of simulated catalogs


def held(forecast: xr.DataArray) -> xr.DataArray:
    """In memory if it is small, so that it is read or made only once."""
    return forecast.compute() if fits_in_memory(forecast) else forecast


def submission(name: str, windows: list[WindowForecast], since: np.datetime64, targets: pl.DataFrame) -> Submission:
    """A model's windows from `since` on, to be tested."""
    forecast = _joined_since(windows, since)
    by_start = {one.start: one.catalogs for one in windows if one.catalogs is not None}
    starts, _ = periods(forecast)
    if by_start and not all(start in by_start for start in starts):
        warn(
            f"{name} is tested as a gridded forecast from {time_text(since)}, by its mean, since it has no simulated "
            "catalogs for some window that starts then or later"
        )
        return Submission(name, forecast, targets)
    return Submission(name, forecast, targets, catalogs=tuple(by_start[start] for start in starts if by_start))


def _joined_since(windows: list[WindowForecast], since: np.datetime64) -> xr.DataArray:
    """A window that is under way at `since` is cut to start there; of several, the latest."""
    under_way = [window for window in windows if window.start <= since < window.end][-1:]
    later = [window for window in windows if window.start > since]
    if not under_way or under_way[0].start == since:
        return joined(under_way + later)
    cut = as_strip(rescale(joined(under_way), start=since, end=under_way[0].end))
    if not later:
        return cut
    data = da.concatenate([da.asarray(cut.data)[None], _rates(later)])
    return held(_labelled(data, [under_way[0]._replace(start=since), *later]))


def joined(windows: Sequence[WindowForecast]) -> xr.DataArray:
    """One window has no time dimension."""
    if len(windows) > 1:
        series = _labelled(_rates(windows), windows)
        return series if all(isinstance(window.pattern, StoredPattern) for window in windows) else held(series)
    (window,) = windows
    coords = {**time_coords(window.start, window.end), **window.bins}
    forecast = xr.DataArray(_rates(windows)[0], coords, DIMS, name="forecast", attrs=window.attrs)
    if isinstance(window.pattern, StoredPattern) and fits_in_memory(forecast):
        return forecast.copy(deep=False, data=window.pattern((slice(None),)) * window.factors)
    return held(forecast)


def _labelled(data: da.Array, windows: Sequence[WindowForecast]) -> xr.DataArray:
    return xr.DataArray(data, series_coords(windows), ("time", *DIMS), name="forecast", attrs=common_attrs(windows))


def series_coords(windows: Sequence[WindowForecast]) -> dict[str, xr.Variable]:
    starts = [window.start for window in windows]
    ends = [window.end for window in windows]
    return {**time_coords(starts, ends), **windows[0].bins}


def common_attrs(windows: Sequence[WindowForecast]) -> dict[str, object]:
    """Those on which no two windows differ."""
    first: dict[str, object] = {}
    differing = set()
    for window in windows:
        for name, value in window.attrs.items():
            known = first.setdefault(name, value)
            # As text, NaN equals NaN.
            if name not in differing and known != value and json.dumps(known) != json.dumps(value):
                differing.add(name)
    return {name: value for name, value in first.items() if name not in differing}


def _rates(windows: Sequence[WindowForecast]) -> da.Array:
    """(time, lat, lon, mag)"""
    stored = [window.pattern for window in windows if isinstance(window.pattern, StoredPattern)]
    if len(stored) < len(windows):
        return da.stack([one.pattern if isinstance(one.pattern, da.Array) else _rates([one])[0] for one in windows])
    factors = np.array([window.factors for window in windows])
    rows, columns, _ = stored[0].shape
    name = digest([pattern.path for pattern in stored], factors.tobytes().hex())
    return lazy_series(f"forecast-{name}", stored, factors, (rows, columns))
