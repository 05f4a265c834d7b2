"""What a forecast is: expected counts by (lat, lon, mag), NaN where masked, for a period or several.

One on a quadtree is given and returned by (cell, mag), and in between is a strip (see `grid.strip`).
"""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import xarray as xr

from quakelazy.cube.attributes import is_row_count
from quakelazy.errors import InputError
from quakelazy.forecast.factored import Factored
from quakelazy.graph import ArrayData
from quakelazy.grid.labels import aligned, cell_coords, check_dims, in_order, mag_coord, time_coords
from quakelazy.grid.strip import as_strip, unstripped
from quakelazy.grid.time import TIME_DTYPE, Times, as_duration, as_period, as_times, is_duration
from quakelazy.results import Array, plain_attrs, time_text

Bounds = np.datetime64 | Array  # the start or the end of one window, or of each in a series
_Given = TypeVar("_Given")
DIMS = ("lat", "lon", "mag")
DESCRIPTION = {"long_name": "expected number of earthquakes", "units": "1"}
# Counts cannot be NaN, so a catalog-based forecast has this attribute on its `region`, which its mean inherits.
MASKS_OUTSIDE = "masks_cells_outside"
_IN_MEMORY_BYTES = 2**28


def as_forecast(name: str, forecast: object) -> xr.DataArray:
    """A forecast with its dimensions and labels in order, as doubles. Of simulated catalogs, their mean."""
    forecast = _gridded(forecast)
    dims = ("time", *DIMS) if "time" in getattr(forecast, "dims", ()) else DIMS
    remedy = "read a file with ql.read_forecast, or make a forecast of a map with ql.forecast_from_map"
    rates = in_order(check_dims(name, forecast, dims, remedy))
    if rates.dtype.kind not in "iuf":
        raise InputError(f"{name} holds {rates.dtype}, not expected counts; {remedy}")
    return rates if rates.dtype == np.float64 else rates.astype(np.float64)


def _gridded(given: object) -> object:
    array = as_strip(given)
    if not isinstance(array, xr.DataArray):
        return array
    if "catalog" in array.dims:
        array = _mean_of_catalogs(array)
    if "region" in array.coords and MASKS_OUTSIDE in array.region.attrs and array.dtype.kind == "f":
        region = array.region.variable.copy(deep=False)
        del region.attrs[MASKS_OUTSIDE]
        array = array.where(xr.DataArray(region > 0)).assign_coords(region=region).assign_attrs(array.attrs)
    return array


def _mean_of_catalogs(counts: xr.DataArray) -> xr.DataArray:
    total = counts.sum("catalog")
    dense = total.data.map_blocks(np.asarray, meta=np.empty(0, total.dtype)) if total.chunks else total.values
    attrs = {name: value for name, value in counts.attrs.items() if not is_row_count(name)}
    attrs |= {"catalogs": counts.sizes["catalog"], **DESCRIPTION}
    return xr.DataArray(dense / counts.sizes["catalog"], total.coords, total.dims, name="forecast", attrs=attrs)


def as_map(name: str, array: object) -> xr.DataArray:
    """A (lat, lon) map, with a leading time if it has one. Magnitude bins are added up."""
    array = _gridded(array)
    if isinstance(array, np.ndarray) and array.ndim == 2:
        array = xr.DataArray(array, dims=DIMS[:2])
    if isinstance(array, xr.DataArray) and "mag" in array.dims:
        array = array.sum("mag", min_count=1 if array.dtype.kind == "f" else None)
    dims = ("time", "lat", "lon") if "time" in getattr(array, "dims", ()) else ("lat", "lon")
    return in_order(check_dims(name, array, dims, "give a (lat, lon) map or a forecast"))


def labelled(
    data: ArrayData,
    cells: Mapping[str, xr.Variable],
    edges: Array,
    start: Bounds | None,
    end: Bounds | None,
    **parameters: object,
) -> xr.DataArray:
    """Bare rates as a forecast in the form that users get, with the parameters in its attrs."""
    coords = {**time_coords(start, end), **cells, **mag_coord(edges)}
    dims = ("time", *DIMS) if isinstance(start, np.ndarray) and start.ndim else DIMS
    return unstripped(xr.DataArray(data, coords, dims, name="forecast", attrs=plain_attrs(parameters) | DESCRIPTION))


def on_bins_of(like: object, values: _Given) -> _Given | xr.DataArray:
    """A bare array of the same shape as `like`, as it was given, takes its labels. Anything else stays as it is."""
    if isinstance(values, np.ndarray) and isinstance(like, xr.DataArray) and values.shape == like.shape:
        return like.copy(data=values)
    return values


def fits_in_memory(forecast: xr.DataArray | xr.Dataset | ArrayData) -> bool:
    return forecast.nbytes <= _IN_MEMORY_BYTES


def has_period(array: xr.DataArray | xr.Dataset) -> bool:
    return "time" in array.coords and "time_end" in array.coords


def periods(forecast: xr.DataArray) -> tuple[Array, Array]:
    """The start and end of each window, as series also for one window."""
    if not has_period(forecast) or {forecast.time.dtype.kind, forecast.time_end.dtype.kind} != {"M"}:
        raise InputError(
            "the forecast does not say what period it is for; assign the coordinates time and time_end, as datetime64"
        )
    starts, ends = (np.atleast_1d(forecast[name].values).astype(TIME_DTYPE) for name in ("time", "time_end"))
    if starts.shape != ends.shape or not (ends > starts).all():
        raise InputError("the forecast has a window that is empty; give each time a later time_end")
    return starts, ends


def as_windows(start: Times, end: Times) -> tuple[Bounds, Bounds]:
    """One window, or a series of them. `end` may be a duration such as "12MS"."""
    starts = as_times("start", start)
    ends = as_duration("end", end).after(starts) if is_duration(end) else as_times("end", end)
    if len(starts) != len(ends):
        raise InputError(f"start has {len(starts)} times and end has {len(ends)}; give as many, or a duration as end")
    for pair in zip(starts, ends, strict=True):
        as_period(*pair)
    return (starts, ends) if np.ndim(np.asarray(start)) else (starts[0], ends[0])


def matched(name: str, array: xr.DataArray, like: xr.DataArray, like_name: str) -> xr.DataArray:
    """The array in the order of `like`, which must have the same bins and periods."""
    if ("time" in array.dims) != ("time" in like.dims):
        raise InputError(
            f"only one of {name} and {like_name} has a time dimension; select one window, or sum over time"
        )
    array = aligned(name, array, like, like_name)
    if has_period(array) and has_period(like):
        ours, theirs = np.transpose(periods(array)), np.transpose(periods(like))
        for one, other in zip(ours, theirs, strict=True):
            if (one != other).any():
                spans = [" to ".join(map(time_text, pair)) for pair in (one, other)]
                raise InputError(
                    f"{name} is for {spans[0]} and {like_name} for {spans[1]}; bring them to one period "
                    "with ql.rescale or ql.observe"
                )
    return array


def check_rates(rates: Array, name: str = "the forecast") -> None:
    wrong = (rates < 0) | (rates == np.inf)
    if wrong.any():
        raise bad_rate(rates[wrong][0], name)


def bad_rate(value: float, name: str = "the forecast") -> InputError:
    return InputError(f"{name} holds {value}; rates must be finite and at least 0, or NaN where masked")


def rescale(forecast: xr.DataArray, *, start: Times, end: Times) -> xr.DataArray:
    """The same rate over another period, or over a series of periods.

    Parameters
    ----------
    forecast : xarray.DataArray
        A forecast of one window, or of as many as `start` has.
    start : str, datetime or a sequence of them
        The start of the new window, or of each.
    end : str, datetime or a sequence of them
        The end of each, or their length, such as "12MS".

    Returns
    -------
    xarray.DataArray
        The expected counts, scaled by the ratio of the durations.

    Examples
    --------
    >>> cells = xr.DataArray(np.ones((2, 2)), ql.Grid(lat=(0, 2), lon=(0, 2), step=1).coords, ("lat", "lon"))
    >>> forecast = ql.forecast_from_map(cells, total=10, start="2021-01-01", end="2021-01-11")
    >>> round(float(ql.rescale(forecast, start="2022-01-01", end="2022-01-04").sum()), 9)
    3.0
    """
    return unstripped(rescaled(as_forecast("the forecast", forecast), *as_windows(start, end)))


def rescaled(forecast: xr.DataArray, starts: Bounds, ends: Bounds) -> xr.DataArray:
    """`rescale` on checked arguments. A strip stays one."""
    old_starts, old_ends = periods(forecast)
    if "time" in forecast.dims and np.size(starts) != len(old_starts):
        raise InputError(f"the forecast has {len(old_starts)} windows; give as many starts, or select one window")
    factor = (ends - starts) / (old_ends - old_starts)
    data = Factored.of(forecast.data).scaled(factor if np.ndim(starts) else factor[0]).rates()
    coords = {**time_coords(starts, ends), **cell_coords(forecast), **mag_coord(forecast.mag.values)}
    dims = ("time", *DIMS)[-data.ndim :]
    return xr.DataArray(data, coords, dims, name=forecast.name, attrs=DESCRIPTION | forecast.attrs)
