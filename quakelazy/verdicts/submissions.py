"""Bringing what users give, be it a forecast, only a map or only a number, to the form that the tests take."""

import numbers
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.catalog.checks import event_arrays
from quakelazy.errors import InputError, check_number
from quakelazy.evaluation.shared.observed import common_limits
from quakelazy.evaluation.shared.submission import Aspect, Submission
from quakelazy.forecast.catalogs.counts import CatalogForecast, catalog_windows, is_catalog_forecast
from quakelazy.forecast.catalogs.mean import mean_forecast
from quakelazy.forecast.convention import as_forecast, as_map, as_windows, fits_in_memory, has_period, labelled, periods
from quakelazy.graph import is_lazy
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import aligned, cell_coords, in_order, labels, region_of, time_coords
from quakelazy.grid.strip import as_strip
from quakelazy.grid.time import Times
from quakelazy.notes import warn
from quakelazy.results import Array, time_text

Given = CatalogForecast | float
_MOST_BINS_IN_MEMORY = 2**24  # beyond this, a map is spread over the magnitudes one tile at a time
_TILE = {"time": 1, "lat": 300, "lon": 400}


class Scope(NamedTuple):
    """What the user says of the targets, for forecasts that do not say it themselves."""

    start: Times | None = None
    end: Times | None = None
    min_mag: float | None = None

    def windows(self) -> dict[str, xr.Variable] | None:
        if self.start is None and self.end is None:
            return None
        if self.start is None or self.end is None:
            raise InputError("only one of start and end was given; give both")
        return time_coords(*as_windows(self.start, self.end))


def submissions(
    forecasts: Mapping[str, Given], events: pl.DataFrame, scope: Scope, floor: float
) -> dict[str, Submission]:
    """A map or a number takes what it lacks from the scope, the first whole forecast, or else the catalog."""
    if not isinstance(forecasts, Mapping) or not forecasts:
        raise InputError('forecasts must be a dict from names to forecasts; give one such as {"mine": forecast}')
    if wrong := [name for name in forecasts if not isinstance(name, str)]:
        raise InputError(f"the name {wrong[0]!r} is not text; name each forecast with a string")
    catalogs = {name: tuple(catalog_windows(name, one)) for name, one in forecasts.items() if is_catalog_forecast(one)}
    arrays = {name: _as_array(name, given, floor) for name, given in forecasts.items()}
    whole = {name: _whole(name, array, scope) for name, array in arrays.items() if "mag" in array.dims}
    models = {name: Submission(name, one, events, catalogs=catalogs.get(name, ())) for name, one in whole.items()}
    if len(whole) == len(arrays):
        return models
    like = next(iter(whole.values()), None)
    windows = _windows(list(whole.values()) + list(arrays.values()), events, scope)
    edges = _magnitude_edges(like, events, scope)
    for name, array in arrays.items():
        if name not in models and array.dims not in ((), ("time",)):
            forecast, states = _from_map(name, _dated(name, as_map(name, array), windows), edges, like)
            models[name] = Submission(name, forecast, events, states)
    if like is None and models:
        like = next(iter(models.values())).forecast
    for name, array in arrays.items():
        if name not in models:
            models[name] = Submission(name, _from_number(name, array, windows, edges, like), events, Aspect.NUMBER)
    return {name: models[name] for name in forecasts}


def _as_array(name: str, given: Given, floor: float) -> xr.DataArray:
    if is_catalog_forecast(given):
        mean = mean_forecast(given, floor=floor)
        given = mean.compute() if fits_in_memory(mean) else mean
    if isinstance(given, numbers.Real):
        return xr.DataArray(check_number(name, given, least=0))
    if not isinstance(given, xr.DataArray):
        raise InputError(
            f"{name} is a {type(given).__name__}; give a forecast or a (lat, lon) map as an xarray.DataArray, "
            "or an expected number of earthquakes"
        )
    given = as_strip(given)
    if "mag" in given.coords and "mag" not in given.dims and {"lat", "lon"} <= set(given.dims):
        return given.expand_dims("mag")
    return given


def _whole(name: str, array: xr.DataArray, scope: Scope) -> xr.DataArray:
    forecast = as_forecast(name, array)
    if stated := scope.windows():
        if not has_period(forecast) and np.shape(stated["time"]) == forecast.shape[:-3]:
            forecast = forecast.assign_coords(stated)
        starts, ends = periods(forecast)
        if starts[0] != stated["time"].values.min() or ends.max() != stated["time_end"].values.max():
            raise InputError(
                f"{name} is for {time_text(starts[0])} to {time_text(ends.max())}, which is not start to end; "
                "leave those out, or change its period with ql.rescale"
            )
    least = labels(forecast, "mag")[0]
    if scope.min_mag is not None and not np.isclose(check_number("min_mag", scope.min_mag), least):
        raise InputError(
            f"{name} starts at M {least:g} and min_mag is {scope.min_mag:g}; leave min_mag out, or select its bins"
        )
    return forecast


def _windows(arrays: list[xr.DataArray], events: pl.DataFrame, scope: Scope) -> dict[str, xr.Variable]:
    stated = scope.windows()
    for array in arrays:
        if has_period(array) and ("mag" in array.dims or not stated):
            return {name: in_order(array)[name].variable for name in ("time", "time_end")}
    if stated:
        return stated
    found = event_arrays(events)
    times = found.time[found.complete]
    if not len(times):
        raise InputError("neither the forecasts nor the catalog show what period to test; give start and end")
    warn(
        "no forecast states its period, so all of the catalog is tested, {first:.10} to {last:.10}; "
        "give start and end to leave out what the forecasts learned from",
        first=times.min(),
        last=times.max(),
    )
    return time_coords(times.min(), times.max() + np.timedelta64(1, "s"))


def _magnitude_edges(like: xr.DataArray | None, events: pl.DataFrame, scope: Scope) -> Array:
    if like is not None:
        return labels(like, "mag")
    if scope.min_mag is not None:
        return np.array([check_number("min_mag", scope.min_mag)])
    found = event_arrays(events)
    if not found.complete.any():
        raise InputError("neither the forecasts nor the catalog show which magnitudes are targets; give min_mag")
    least = found.mag[found.complete].min()
    warn("no forecast states its magnitudes, so all of the catalog's are targets, from M {m:g}; give min_mag", m=least)
    return np.array([least])


def _dated(name: str, array: xr.DataArray, windows: Mapping[str, xr.Variable]) -> xr.DataArray:
    """A map holds for any period, and so for each window of a series."""
    count = windows["time"].size
    if "time" in array.dims and has_period(array):
        return array
    if "time" not in array.dims:
        array = array.drop_vars(["time", "time_end"], errors="ignore")
        array = array.expand_dims(time=count) if windows["time"].ndim else array
    elif array.shape[:1] != windows["time"].shape:
        raise InputError(f"{name} has {len(array)} windows and the test has {count}; give it time and time_end")
    return array.assign_coords(windows)


def _from_map(name: str, cells: xr.DataArray, edges: Array, like: xr.DataArray | None) -> tuple[xr.DataArray, Aspect]:
    """A map that cannot be shares of the earthquakes, being signed or an alarm, only ranks the cells."""
    is_alarm = cells.dtype == bool
    region = region_of(cells)
    values = cells.astype(np.float64)
    if region is not None:
        values = values.where(xr.DataArray(region > 0, dims=("lat", "lon")))
    lowest = float(values.min())
    states = Aspect.RANKING if is_alarm or lowest < 0 else Aspect.RANKING | Aspect.PLACE
    values = (values - min(lowest, 0)) / len(edges)
    if values.size * len(edges) > _MOST_BINS_IN_MEMORY and not is_lazy(values):
        values = values.chunk({dim: _TILE[str(dim)] for dim in values.dims})
    data = np.broadcast_to(values.data[..., None], (*values.shape, len(edges)))
    forecast = labelled(data, cell_coords(cells), edges, cells.time.values, cells.time_end.values)
    return as_strip(forecast).assign_attrs(common_limits(cells if like is None else like)), states


def _from_number(
    name: str, number: xr.DataArray, windows: Mapping[str, xr.Variable], edges: Array, like: xr.DataArray | None
) -> xr.DataArray:
    """The number spread evenly over the bins of `like`, or else over the globe, so that it has the same targets."""
    if not has_period(number) and not number.ndim and windows["time"].ndim:
        lengths = (windows["time_end"] - windows["time"]).values
        number = xr.DataArray(float(number) * (lengths / lengths.sum()), windows, "time")
    elif not has_period(number):
        number = _dated(name, number, windows)
    number = in_order(number).compute()
    for value in number.values.ravel():
        check_number(name, value, least=0)
    if like is None:
        globe = Grid.named("global", step=1.0)
        like = xr.DataArray(np.ones((*globe.shape, 1)), globe.coords, ("lat", "lon", "mag"))
    elif "time" in like.dims:
        if "time" not in number.dims:
            raise InputError(f"{name} is for one period and the other forecasts for several; give a number for each")
        number = aligned(name, number, like, "the other forecasts")
    ones = like.data * 0 + 1  # NaN where it is masked
    bins = np.maximum(np.nansum(ones, axis=(-3, -2, -1), keepdims=True), 1)
    data = ones * (number.values[..., None, None, None] / bins)
    forecast = labelled(data, cell_coords(like), edges, number.time.values, number.time_end.values)
    return as_strip(forecast).assign_attrs(common_limits(like))
