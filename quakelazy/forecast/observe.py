"""Counting a catalog on a forecast's bins."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.task_spec import Task

from quakelazy.catalog.schema import Catalog, Events, check_catalog
from quakelazy.cube.binning import Tally, check_not_swapped, keep, note_swapped, tally_attrs
from quakelazy.cube.block import merge_equal, settle
from quakelazy.cube.build import batches
from quakelazy.cube.frame import COUNT_DTYPE, block_boxes, sparse_array
from quakelazy.errors import warn
from quakelazy.forecast.convention import as_forecast, periods
from quakelazy.graph import Chunks, block_starts, is_lazy
from quakelazy.grid.bins import magnitude_bin
from quakelazy.grid.labels import grid_of, labels, note_changed_magnitudes, region_of
from quakelazy.results import Array


class Placed(NamedTuple):
    """Events on a forecast's bins, in time order. One in several windows is listed for each."""

    events: Events
    window: Array
    cell: Array
    mag: Array
    tally: Tally


def place(catalog: Catalog | Events, forecast: xr.DataArray) -> Placed:
    """Events in masked bins, inside the region or not, are placed too: only the rates can tell those."""
    if not isinstance(catalog, Events):
        check_catalog(catalog)
    (starts, ends), edges = periods(forecast), labels(forecast, "mag")
    grid, tally = grid_of(forecast.drop_vars("region", errors="ignore")), Counter[str]()
    parts = [(Events(starts[:0], *np.empty((3, 0))), np.empty(0, np.int64), np.empty(0, np.int64))]
    for events in [catalog] if isinstance(catalog, Events) else batches(catalog):
        row, col = grid.locate(events.lat, events.lon)
        mag = magnitude_bin(events.mag, edges)
        covered = np.searchsorted(starts, events.time, side="right") > np.searchsorted(
            np.sort(ends), events.time, side="right"
        )
        kept = keep(tally, events.complete, covered, row >= 0, mag >= 0)
        note_swapped(events, grid, row, tally)
        parts.append((events.take(kept), (row * grid.shape[1] + col)[kept], mag[kept]))
    check_not_swapped(tally)
    if not isinstance(catalog, Events):
        note_changed_magnitudes(forecast, needs_tail=True)
        if not tally["in_region"] and (outside := tally["outside_time"] + tally["outside_region"]):
            warn(f"none of the catalog's {outside:,} events is on the forecast's grid; is it the right catalog?")
    found, cells, mags = zip(*parts, strict=True)
    events = Events(*map(np.concatenate, zip(*found, strict=True)))
    order = np.lexsort(events[::-1])
    spans = np.searchsorted(events.time[order], [starts, ends])
    rows = np.concatenate([order[low:high] for low, high in spans.T])
    window = np.repeat(np.arange(len(starts)), spans[1] - spans[0])
    return Placed(events.take(rows), window, np.concatenate(cells)[rows], np.concatenate(mags)[rows], tally)


def observe(events: Catalog, forecast: xr.DataArray) -> xr.DataArray:
    """Count events on a forecast's bins, in each of its windows. Masked bins count nothing.

    The counts therefore belong to this forecast's mask; to test another forecast, give it the catalog.

    `attrs` says how many rows were left out and why. For a lazy forecast the counts are lazy, and the
    number in masked bins is not among them; the tests report it.

    >>> grid = ql.Grid(lat=(34, 36), lon=(-119, -117), step=1)
    >>> cells = xr.DataArray(np.ones((2, 2)), grid.coords, ("lat", "lon"))
    >>> forecast = ql.forecast_from_map(cells, total=3, start="2020", end="2021")
    >>> events = ql.as_catalog({"time": ["2020-06-01"] * 2, "lat": [35, 35], "lon": [-118, -118], "mag": [5.05, 4.9]})
    >>> ql.observe(events, forecast).sum("mag").values.tolist()
    [[0, 0], [0, 1]]
    """
    forecast = as_forecast("the forecast", forecast)
    placed = place(events, forecast)
    counts, region = counts_of(placed, forecast), region_of(forecast)
    in_region = len(placed.cell) if region is None else np.count_nonzero(region.ravel()[placed.cell])
    if not is_lazy(counts) and (lost := in_region - int(counts.sum())) > 0:
        warn(
            f"{lost:,} events in masked bins are not counted, so these counts do not serve a forecast with another mask"
        )
    return counts


def counts_of(placed: Placed, forecast: xr.DataArray) -> xr.DataArray:
    position = (placed.window, *np.divmod(placed.cell, forecast.sizes["lon"]), placed.mag)[-forecast.ndim :]
    attrs = {"long_name": "observed number of earthquakes", "units": "1", **tally_attrs(placed.tally)}
    if is_lazy(forecast):
        data = np.where(np.isnan(forecast.data), COUNT_DTYPE(0), _lazy_counts(position, forecast.data.chunks))
    else:
        unmasked = ~np.isnan(forecast.values[position])
        data = np.zeros(forecast.shape, COUNT_DTYPE)
        np.add.at(data, position, unmasked.astype(COUNT_DTYPE))
        distinct = np.rec.fromarrays(placed.events)
        masked = (
            (~unmasked).sum()
            if forecast.ndim == 3
            else np.isin(np.unique(distinct), distinct[unmasked], invert=True).sum()
        )
        attrs |= {"events": placed.tally["events"] - int(masked), "left_out_masked": int(masked)}
        attrs["left_out"] = tally_attrs(placed.tally)["left_out"] + int(masked)
    return xr.DataArray(data, forecast.coords, forecast.dims, name="observed", attrs=attrs)


def _lazy_counts(position: tuple[Array, ...], chunks: Chunks) -> Any:
    boxes = block_boxes(chunks)
    index = [
        np.searchsorted(block_starts(sizes), along, side="right") - 1
        for sizes, along in zip(chunks, position, strict=True)
    ]
    block = np.ravel_multi_index(index, tuple(map(len, chunks)))
    order = np.argsort(block)
    groups = np.split(order, np.searchsorted(block[order], np.arange(1, len(boxes))))

    def task(key: Any, n: int) -> Task:
        origin, shape = boxes[n]
        flat = np.ravel_multi_index(
            [along[groups[n]] - first for along, first in zip(position, origin, strict=True)], shape
        )
        return Task(key, settle, *merge_equal(flat, np.ones(len(flat), COUNT_DTYPE))[:2], shape)

    return sparse_array(f"observed-{tokenize(position, chunks)}", chunks, task)
