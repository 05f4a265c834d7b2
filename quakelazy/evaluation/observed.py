"""The observed side of a test: the non-empty bins of each window, from a catalog or from counts."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from quakelazy.catalog.schema import Catalog
from quakelazy.cube.block import merge_equal, nonzero
from quakelazy.cube.frame import block_boxes
from quakelazy.errors import InputError
from quakelazy.forecast.convention import DIMS, has_period, matched, periods
from quakelazy.forecast.observe import Placed, place
from quakelazy.graph import Graph, Recipe, chunks_of
from quakelazy.grid.labels import check_dims, in_order, time_coords
from quakelazy.results import Array

Observed = Catalog | xr.DataArray


class Hits(NamedTuple):
    """Distinct bins with events, in order."""

    cell: Array
    mag: Array
    events: Array

    def take(self, which: Any) -> "Hits":
        return Hits(*(column[which] for column in self))

    @classmethod
    def of(cls, flat: Array, events: Array, bins: int) -> "Hits":
        flat, events, _ = merge_equal(flat, events.astype(np.int64))
        return cls(*np.divmod(flat, bins), events)


def observed_hits(observed: Any, forecast: xr.DataArray) -> tuple[Graph, list[Any], dict[str, int]]:
    """A graph, the Hits of each window in it, and the numbers of catalog rows that were in no bin."""
    windows, bins = forecast.sizes.get("time", 1), forecast.sizes["mag"]
    if isinstance(observed, xr.DataArray):
        counts = as_counts(observed, forecast)
        data = counts.data if counts.ndim == 4 else counts.data[None]
        graph = Graph("observed", after=[data])
        recipes, boxes = (graph.recipes(data), block_boxes(chunks_of(data)))
        parts = [
            graph.add(_entries, recipe, origin, data.shape)
            for recipe, (origin, _) in zip(recipes.values(), boxes, strict=True)
        ]
        by_window = graph.add(_by_window, parts, data.shape)
        return graph, [graph.add(_window, by_window, window) for window in range(windows)], {}
    placed = observed if isinstance(observed, Placed) else place(observed, forecast)
    flat = np.split(placed.cell * bins + placed.mag, np.searchsorted(placed.window, np.arange(1, windows)))
    left_out = {f"left_out_{name}": placed.tally[name] for name in ("missing", "outside_time", "below_magnitude")}
    left_out["left_out_outside_grid"] = placed.tally["outside_region"]
    return Graph("observed"), [Hits.of(part, np.ones(len(part)), bins) for part in flat], left_out


def as_counts(observed: xr.DataArray, forecast: xr.DataArray) -> xr.DataArray:
    """Counts on the forecast's bins. A cube's steps are added up for a forecast of one window."""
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


def _entries(recipe: Recipe, origin: tuple[int, ...], shape: tuple[int, ...]) -> tuple[Array, Array]:
    block = nonzero(recipe())
    known = block.values == block.values
    check_counts(block.values[known])
    position = [block.along(axis)[known] + first for axis, first in enumerate(origin)]
    return np.ravel_multi_index(position, shape), block.values[known]


def _by_window(parts: list[tuple[Array, Array]], shape: tuple[int, ...]) -> list[Hits]:
    flat, events = map(np.concatenate, zip(*parts, strict=True))
    window, flat = np.divmod(flat, np.prod(shape[1:]))
    return [Hits.of(flat[window == n], events[window == n], shape[-1]) for n in range(shape[0])]


def _window(hits: list[Hits], window: int) -> Hits:
    return hits[window]
