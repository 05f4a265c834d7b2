"""Reading cells and time steps back from the labels of an xarray object, and aligning two of them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from quakelazy.errors import InputError
from quakelazy.grid.bins import DECIMALS, LABEL_TOLERANCE
from quakelazy.grid.cells import Grid
from quakelazy.grid.quadtree import on_quadtree, with_labels_read
from quakelazy.grid.strip import TILE_COORDS, is_strip
from quakelazy.grid.time import TIME_DTYPE
from quakelazy.notes import warn
from quakelazy.results import Array

_CSEP_STEP = 0.1
_REGRID = ", or move one with ql.regrid (--regrid)"
Labelled = xr.DataArray | xr.Dataset


def check_dims(name: str, array: object, dims: Sequence[str], remedy: str) -> xr.DataArray:
    """The array with exactly these dimensions in this order. A scalar label counts as a length of one."""
    if not isinstance(array, xr.DataArray):
        hint = f"pick one of its variables ({', '.join(map(str, array))})" if isinstance(array, xr.Dataset) else remedy
        raise InputError(f"{name} is a {type(array).__name__}, not an xarray.DataArray; {hint}")
    if "lat" in dims and on_quadtree(array):
        raise _needs_a_grid(name)
    for dim in dims:
        if dim not in array.dims and dim in array.coords and not array[dim].ndim:
            array = array.expand_dims(dim)
    if set(array.dims) != set(dims):
        raise InputError(f"{name} has dimensions {array.dims}, not {tuple(dims)}; {remedy}")
    if not array.size:
        empty = next(dim for dim in dims if not array.sizes[dim])
        raise InputError(f"{name} is empty along {empty}; check the selection that made it")
    array = with_labels_read(array)
    return array if array.dims == tuple(dims) else array.transpose(*dims)


def _needs_a_grid(name: str) -> InputError:
    return InputError(f"{name} is on a quadtree, and this needs cells of one size in degrees; move it with ql.regrid")


def labels(array: Labelled, dim: str) -> Array:
    """An axis's labels as doubles, spelt as they were written."""
    if dim not in array.coords:
        raise InputError(f"the array has no {dim} coordinate; assign the labels of its bins")
    values = array[dim].values
    return (values.astype(str) if values.dtype == np.float32 else values).astype(np.float64)


def in_order(array: xr.DataArray) -> xr.DataArray:
    """The array with rising labels on every axis. Longitudes that jump at 180 or 0 are made continuous."""
    for dim in (str(dim) for dim in array.dims if dim in array.coords):
        values = array[dim].values
        if dim == "lon" and len(values) > 1:
            values = continuous_longitudes(labels(array, dim))
            has_moved = not np.allclose(values, array[dim].values, rtol=0, atol=1)
            if has_moved:
                array = array.assign_coords(lon=("lon", values, array.lon.attrs))
        if not (values[1:] > values[:-1]).all():
            if len(np.unique(values)) < len(values):
                raise InputError(f"the array repeats a {dim} label; drop the repeats")
            falling = (values[1:] < values[:-1]).all()
            array = array.isel({dim: slice(None, None, -1) if falling else np.argsort(values)})
    return array


def continuous_longitudes(lon: Array) -> Array:
    """Longitudes that run on from the far side of their widest gap; the same array if they already do."""
    rising = np.sort(lon)
    gaps = np.diff(rising)
    gap_round_the_back = rising[0] + 360 - rising[-1]
    if gaps.max() <= gap_round_the_back + 2 * LABEL_TOLERANCE:
        return lon
    return np.where(lon <= rising[gaps.argmax()], np.round(lon + 360, DECIMALS), lon)


def grid_of(array: Labelled) -> Grid:
    """The grid of an array whose labels are in order. A coarsened cell is in the region if any part is."""
    if on_quadtree(array) or is_strip(array):
        raise _needs_a_grid("the forecast")
    lat = labels(array, "lat")
    lon = labels(array, "lon")
    lat_step = _step(array, "lat", lat)
    lon_step = _step(array, "lon", lon)
    if lat_step is None and lon_step is None:
        warn(
            "a single cell does not show its size: taking {step} degrees; set lat.attrs['step'] to change it",
            step=_CSEP_STEP,
        )
    lat_step = lat_step or lon_step or _CSEP_STEP
    lon_step = lon_step or lat_step
    south = round(lat[0] - lat_step / 2, DECIMALS - 1)
    north = round(south + len(lat) * lat_step, DECIMALS - 1)
    west = round(lon[0] - lon_step / 2, DECIMALS - 1)
    east = west + len(lon) * lon_step
    return Grid((south, north), (west, east), (lat_step, lon_step), region_of(array))


def region_of(array: Labelled) -> Array | None:
    if "region" not in array.coords:
        return None
    region = array.coords["region"].variable
    if others := set(region.dims) - {"lat", "lon"}:  # concatenating can repeat it
        first = region.isel(dict.fromkeys(others, 0))
        if (region != first).any():
            raise InputError("the region changes along time; join arrays of one region, or assign a (lat, lon) region")
        region = first
    return region.set_dims({dim: array.sizes[dim] for dim in ("lat", "lon")}).values


def cell_coords(array: xr.DataArray) -> dict[str, xr.Variable]:
    """The coordinates that a map made from the array has."""
    names = TILE_COORDS if is_strip(array) else ("lat", "lon")
    coords = {name: array[name].variable for name in names if name in array.coords}
    if "region" in array.coords:
        coords["region"] = xr.Variable(("lat", "lon"), region_of(array), array.coords["region"].attrs)
    return coords


def _step(array: Labelled, dim: str, centres: Array) -> float | None:
    """A cell's size along one axis; None for a single cell that does not state it."""
    stated = array[dim].attrs.get("step")
    if len(centres) == 1:
        return None if stated is None else float(stated)
    step = float(centres[-1] - centres[0]) / (len(centres) - 1)
    if np.abs(np.diff(centres) - step).max() > 2 * LABEL_TOLERANCE:
        raise InputError(
            f"the {dim} labels are not evenly spaced, so they are no grid; select with a slice, "
            "or mask cells with .where, and coarsen with boundary='trim'"
        )
    if stated is not None and abs(stated - step) < 1e-9:
        return float(stated)
    return round(step, 8) if abs(round(step, 8) - step) < 1e-11 else step


def time_coords(start: ArrayLike | None, end: ArrayLike | None) -> dict[str, xr.Variable]:
    """The `time` and `time_end` coordinates of one window or of a series."""
    starts = np.asarray(start, TIME_DTYPE)
    dims = ("time",) if starts.ndim else ()
    return {
        "time": xr.Variable(dims, starts, {"long_name": "start of the window (UTC)"}),
        "time_end": xr.Variable(dims, np.asarray(end, TIME_DTYPE), {"long_name": "end of the window (UTC)"}),
    }


def mag_coord(edges: Array) -> dict[str, xr.Variable]:
    """The `mag` coordinate. It remembers its bins, so that a later slice or coarsening can be told."""
    attrs = {"long_name": "lower edge of the magnitude bin", "units": "1"}
    made = {"first_edge": float(edges[0]), "last_edge": float(edges[-1]), "bins": len(edges)}
    return {"mag": xr.Variable("mag", edges, attrs | made)}


def note_changed_magnitudes(array: xr.DataArray, *, needs_tail: bool) -> None:
    """Warn of the two changes that leave labels which do not say what the bins hold."""
    edges = labels(array, "mag")
    made = array.mag.attrs
    if made.get("bins", 1) < 2 or len(edges) < 2:
        return
    made_width = (made["last_edge"] - made["first_edge"]) / (made["bins"] - 1)
    width = edges[1] - edges[0]
    offset = (edges[0] - made["first_edge"]) % width
    are_means = width > 1.5 * made_width and abs(offset - (width - made_width) / 2) < LABEL_TOLERANCE
    is_sliced = abs(width - made_width) < LABEL_TOLERANCE and edges[-1] + width < made["last_edge"] + LABEL_TOLERANCE
    if are_means:
        warn("the magnitude labels look like means of coarsened bins, not lower edges; coarsen with coord_func='min'")
    elif needs_tail and is_sliced:
        warn(
            "the bins above M {last_edge:g} were sliced off, but a last bin counts as open above; leave larger events "
            "out of the catalog too, or keep those bins",
            last_edge=edges[-1],
        )


def time_edges(cube: xr.DataArray) -> Array:
    """The edges of a cube's time steps, also after it has been coarsened or resampled."""
    if "time" not in cube.coords or cube.time.dtype.kind != "M":
        raise InputError("the cube's time labels are not datetime64; assign the start of each step")
    starts = cube.time.values.astype(TIME_DTYPE)
    if "time_end" not in cube.coords:
        return np.append(starts, _next_start(starts))
    ends = np.atleast_1d(cube.time_end.values).astype(TIME_DTYPE)
    if (starts[1:] == ends[:-1]).all():
        return np.append(starts, ends[-1])
    # Coarsening averages both labels, which leaves their midpoint at the middle of the new step.
    widths = np.diff(starts)
    if (widths == widths[0]).all() and (ends - starts == ends[0] - starts[0]).all():
        return starts[0] + (ends[0] - starts[0] - widths[0]) / 2 + widths[0] * np.arange(len(starts) + 1)
    raise InputError(
        "the cube's time steps have gaps; select time with a slice, and coarsen it with "
        "coord_func={'time': 'min', 'time_end': 'max'}"
    )


def _next_start(starts: Array) -> np.datetime64:
    """Resampling drops time_end, but leaves starts that are a fixed time or a number of months apart."""
    months = starts.astype("datetime64[M]")
    for series in (months, starts) if (months == starts).all() else (starts,):
        if len(np.unique(np.diff(series))) == 1:
            return (series[-1] + (series[-1] - series[-2])).astype(TIME_DTYPE)
    raise InputError(
        "the cube has no time_end coordinate and its time labels are not regular starts; "
        "resample by 'MS', 'YS' or days, or assign time_end"
    )


def aligned(name: str, array: xr.DataArray, like: xr.DataArray, like_name: str) -> xr.DataArray:
    """The array in the order of `like` along the dimensions they share. Other bins are an error."""
    # A strip is always in the order of its keys.
    keys, like_keys = (one["key"].values if is_strip(one) else np.empty(0) for one in (array, like))
    if "lon" in array.dims and "lon" in like.dims and not np.array_equal(keys, like_keys):
        raise InputError(
            f"{name} and {like_name} are on different grids: {_kind(array)} and {_kind(like)}; "
            "bring them onto the same cells with ql.regrid (--regrid)"
        )
    for dim in (dim for dim in ("time", "lat", "lon", "mag") if dim in array.dims and dim in like.dims):
        same_size = array.sizes[dim] == like.sizes[dim]
        if same_size and not (dim in array.coords and dim in like.coords):
            continue
        order = _matching(array, like, dim) if same_size else None
        if order is None:
            raise InputError(
                f"{name} and {like_name} are on different grids: along {dim} they have {_span(array, dim)} "
                f"and {_span(like, dim)}; select the same bins from both{_REGRID if dim in ('lat', 'lon') else ''}"
            )
        if (order != np.arange(len(order))).any():
            array = array.isel({dim: order})
    return array


def _kind(array: xr.DataArray) -> str:
    return f"a quadtree of {array.sizes['lon']:,} tiles" if is_strip(array) else "cells of one size in degrees"


def _matching(array: xr.DataArray, like: xr.DataArray, dim: str) -> Array | None:
    """Where each label of `like` is in the array; None if they have other labels."""
    ours = _comparable(array, dim)
    theirs = _comparable(like, dim)
    order = np.empty(len(ours), np.int64)
    order[np.argsort(theirs)] = np.argsort(ours)
    return order if np.abs(ours[order] - theirs).max() <= 2 * LABEL_TOLERANCE else None


def _comparable(array: xr.DataArray, dim: str) -> Array:
    if dim == "time":
        return array.time.values.astype(TIME_DTYPE).view(np.int64)
    if dim == "lon":
        # The shift keeps a label a hair below 0 beside one a hair above.
        return (labels(array, dim) + 3 * LABEL_TOLERANCE) % 360
    return labels(array, dim)


def _span(array: xr.DataArray, dim: str) -> str:
    values = array[dim].values
    return f"{len(values)} labels from {values.min()} to {values.max()}"
