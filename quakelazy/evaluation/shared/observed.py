"""The observed side of a test: the non-empty bins of each window, from a catalog or from counts."""

import operator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from quakelazy.catalog.schema import Catalog
from quakelazy.cube.block import merge_equal, nonzero
from quakelazy.cube.frame import block_boxes
from quakelazy.errors import InputError
from quakelazy.forecast.convention import DIMS, has_period, matched, periods
from quakelazy.forecast.observe import Placed, place
from quakelazy.graph import Graph, Later, chunks_of
from quakelazy.grid.labels import check_dims, in_order, time_coords
from quakelazy.grid.strip import as_strip
from quakelazy.internals.recipes import Recipe
from quakelazy.results import Array

Observed = Catalog | xr.DataArray | Placed
_LIMITS = {"depth_min": max, "depth_max": min, "mag_max": min, "mag_nominal_max": min}  # how to take the narrower


class TargetBins(NamedTuple):
    """The distinct bins that hold targets, in order, and the number in each."""

    cell: Array
    mag: Array
    events: Array

    def take(self, which: Array) -> "TargetBins":
        return TargetBins(self.cell[which], self.mag[which], self.events[which])

    @classmethod
    def of(cls, flat: Array, events: Array, magnitude_bins: int) -> "TargetBins":
        flat, events, _ = merge_equal(flat, events.astype(np.int64))
        cell, mag = np.divmod(flat, magnitude_bins)
        return cls(cell, mag, events)


class Targets(NamedTuple):
    graph: Graph
    by_window: list[Later[TargetBins]]  # they belong to the graph
    left_out: dict[str, int]  # the catalog's rows that were in no bin, by cause


def targets_of(observed: Observed, forecast: xr.DataArray) -> Targets:
    if isinstance(observed, xr.DataArray):
        return _from_counts(as_counts(observed, forecast))
    placed = placed_on(observed, forecast)
    magnitude_bins = forecast.sizes["mag"]
    flat = placed.cell * magnitude_bins + placed.mag
    parts = [flat[rows] for rows in window_rows(placed, forecast)]
    by_window: list[Later[TargetBins]] = [TargetBins.of(part, np.ones(len(part)), magnitude_bins) for part in parts]
    left_out = {f"left_out_{name}": placed.tally[name] for name in ("missing", "outside_time", "below_magnitude")}
    left_out["left_out_outside_grid"] = placed.tally["outside_region"]
    if "mag_max" in forecast.attrs:
        left_out["left_out_above_magnitude"] = placed.tally["above_magnitude"]
    return Targets(Graph("observed"), by_window, left_out)


def placed_on(events: Catalog | Placed, forecast: xr.DataArray) -> Placed:
    return events if isinstance(events, Placed) else place(events, forecast)


def window_rows(placed: Placed, forecast: xr.DataArray) -> list[slice]:
    """The placed events of each window."""
    windows = forecast.sizes.get("time", 1)
    firsts = np.searchsorted(placed.window, np.arange(windows + 1))
    return [slice(firsts[window], firsts[window + 1]) for window in range(windows)]


def common_limits(*forecasts: xr.DataArray) -> dict[str, float]:
    """The depths and magnitudes that all the forecasts cover, as far as any of them states a limit."""
    limits = {}
    for name, narrowest in _LIMITS.items():
        stated = [forecast.attrs[name] for forecast in forecasts if name in forecast.attrs]
        if stated:
            limits[name] = narrowest(stated)
    return limits


def as_counts(observed: xr.DataArray, forecast: xr.DataArray) -> xr.DataArray:
    """Counts on the forecast's bins. A cube's steps are added up for a forecast of one window."""
    observed = as_strip(observed)
    if "time" in observed.dims and "time" not in forecast.dims:
        period = {}
        if has_period(observed):
            starts, ends = periods(in_order(observed))
            if (starts[1:] != ends[:-1]).any():
                raise InputError("the observed counts have time steps with gaps or overlaps; count with ql.observe")
            period = time_coords(starts[0], ends[-1])
        observed = observed.sum("time").assign_coords(period)
    dims = ("time", *DIMS) if "time" in observed.dims else DIMS
    observed = check_dims("observed", observed, dims, "give a catalog, or counts from ql.observe")
    return matched("the observed counts", observed, forecast, "the forecast")


def check_counts(values: Array) -> None:
    wrong = (values < 0) | (values != np.floor(values * 1.0)) | (values == np.inf)
    if wrong.any():
        raise InputError(f"the observed counts hold {values[wrong][0]}; give whole numbers, and the forecast first")


def _from_counts(counts: xr.DataArray) -> Targets:
    data = counts.data if counts.ndim == 4 else counts.data[None]
    graph = Graph("observed", after=[data])
    recipes = list(graph.recipes(data).values())
    chunks = chunks_of(data)
    origins = [origin for origin, _ in block_boxes(chunks[1:])]
    by_window: list[Later[Any]] = []
    # Each row of blocks by itself, so that no window waits for all the others.
    for row, windows in enumerate(chunks[0]):
        shape = (windows, *data.shape[1:])
        own = zip(recipes[row * len(origins) : (row + 1) * len(origins)], origins, strict=True)
        parts = [graph.add(_entries, recipe, (0, *origin), shape) for recipe, origin in own]
        targets = graph.add(_by_window, parts, shape)
        by_window += [graph.inline(operator.getitem, targets, window) for window in range(windows)]
    return Targets(graph, by_window, {})


def _entries(recipe: Recipe, origin: tuple[int, ...], shape: tuple[int, ...]) -> tuple[Array, Array]:
    """A block's occupied bins, as flat indices into the whole, and their counts."""
    block = nonzero(recipe())
    known = block.values == block.values
    check_counts(block.values[known])
    position = [block.along(axis)[known] + first for axis, first in enumerate(origin)]
    return np.ravel_multi_index(position, shape), block.values[known]


def _by_window(parts: list[tuple[Array, Array]], shape: tuple[int, ...]) -> list[TargetBins]:
    flat, events = map(np.concatenate, zip(*parts, strict=True))
    window, flat = np.divmod(flat, np.prod(shape[1:]))
    return [TargetBins.of(flat[window == n], events[window == n], shape[-1]) for n in range(shape[0])]
