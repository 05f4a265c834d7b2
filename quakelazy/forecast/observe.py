"""Counting a catalog on a forecast's bins."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.task_spec import Task
from dask.typing import Key

from quakelazy.catalog.checks import check_catalog, event_arrays
from quakelazy.catalog.learning.extent import Extent
from quakelazy.catalog.read.pieces import batches
from quakelazy.catalog.schema import REQUIRED, Catalog, Events, numbers
from quakelazy.catalog.selection import Selection, note_outside_depths
from quakelazy.cube.binning import Tally, check_not_swapped, keep, leave_out, note_swapped, tally_attrs
from quakelazy.cube.block import merge_equal, settle
from quakelazy.cube.frame import COUNT_DTYPE, block_boxes, sparse_array
from quakelazy.forecast.convention import as_forecast, periods
from quakelazy.graph import Chunks, block_starts, is_lazy
from quakelazy.grid.bins import magnitude_bin, with_edge_tolerance
from quakelazy.grid.cells import Grid
from quakelazy.grid.geometry import AnyGrid, any_grid_of, rows_and_columns, shape_of
from quakelazy.grid.labels import labels, note_changed_magnitudes, region_of
from quakelazy.grid.strip import unstripped
from quakelazy.notes import warn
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
    starts, ends = periods(forecast)
    edges = labels(forecast, "mag")
    mag_max = forecast.attrs.get("mag_max")
    grid = any_grid_of(forecast.drop_vars("region", errors="ignore"))
    tally = Counter[str]()
    no_bins = np.empty(0, np.int64)
    parts = [(Events(starts[:0], *np.empty((3, 0))), no_bins, no_bins, np.empty(0))]
    extent = None if isinstance(catalog, Events) else _extent(grid, region_of(forecast))
    for events, depth in _with_depths(catalog):
        if extent is not None:
            extent.add(events)
        row, col = rows_and_columns(grid, events.lat, events.lon)
        mag = magnitude_bin(events.mag, edges)
        windows_begun = np.searchsorted(starts, events.time, side="right")
        windows_ended = np.searchsorted(np.sort(ends), events.time, side="right")
        kept = keep(tally, events.complete, windows_begun > windows_ended, row >= 0, mag >= 0)
        if mag_max is not None:
            kept = leave_out(tally, "above_magnitude", kept, with_edge_tolerance(events.mag) >= mag_max)
        if isinstance(grid, Grid):
            note_swapped(events, grid, row, tally)
        else:
            tally["in_region"] += int(np.count_nonzero(row >= 0))
        parts.append((events.take(kept), (row * shape_of(grid)[1] + col)[kept], mag[kept], depth[kept]))
    check_not_swapped(tally)
    found, cells, mags, depths = zip(*parts, strict=True)
    events = Events(*map(np.concatenate, zip(*found, strict=True)))
    cell = np.concatenate(cells)
    if extent is not None:
        extent.check()
        _note_mismatches(forecast, tally, cell, events.mag, np.concatenate(depths))
    order = np.lexsort(events[::-1])
    firsts, stops = np.searchsorted(events.time[order], [starts, ends])
    rows = np.concatenate([order[first:stop] for first, stop in zip(firsts, stops, strict=True)])
    window = np.repeat(np.arange(len(starts)), stops - firsts)
    return Placed(events.take(rows), window, cell[rows], np.concatenate(mags)[rows], tally)


def _extent(grid: AnyGrid, region: Array | None) -> Extent:
    """Tiles are stood in for by the cells of a coarse grid whose centres they hold."""
    if isinstance(grid, Grid):
        return Extent(grid, region)
    globe = Grid.named("global", step=2.0)
    return Extent(globe, grid.locate(globe.lat[:, None], globe.lon) >= 0)


def _with_depths(catalog: Catalog | Events) -> Iterator[tuple[Events, Array]]:
    """Batches of events, each with its depths; NaN where those are not known."""
    if isinstance(catalog, Events):
        yield catalog, np.full(len(catalog.mag), np.nan)
        return
    catalog = check_catalog(catalog)
    schema = catalog.collect_schema()
    optional = [name for name in schema if name == "type" or (name == "depth" and schema[name].is_numeric())]
    counts = Counter[str]()
    for rows in batches(catalog, (*REQUIRED, *optional)):
        frame = Selection().apply(rows, counts)
        yield event_arrays(frame), numbers(frame, "depth")
    Selection().report(counts)


def _note_mismatches(forecast: xr.DataArray, tally: Tally, cell: Array, mag: Array, depth: Array) -> None:
    """Warn of the signs that the catalog is not of the kind that the forecast is for."""
    note_changed_magnitudes(forecast, needs_tail=True)
    outside = tally["outside_time"] + tally["outside_region"]
    if outside and not tally["in_region"]:
        warn(
            "none of the catalog's {events:,} events is on the forecast's grid; is it the right catalog?",
            events=outside,
        )
    if larger := tally["above_magnitude"]:
        end = forecast.attrs["mag_max"]
        warn("the forecast's last bin ends at M {end:g}; {events:,} larger events are left out", end=end, events=larger)
    region = region_of(forecast)
    in_region = np.ones(len(cell), bool) if region is None else region.ravel()[cell] > 0
    note_outside_depths(depth[in_region], forecast.attrs)
    nominal_end = forecast.attrs.get("mag_nominal_max", np.inf)
    if larger := int(np.count_nonzero(with_edge_tolerance(mag[in_region]) >= nominal_end)):
        warn(
            "{events:,} events are above M {end:g}, where the file's last bin ends; they count in that bin, "
            "as in pyCSEP; to leave them out, set forecast.attrs['mag_max'] = {end:g}",
            events=larger,
            end=nominal_end,
        )


def observe(events: Catalog, forecast: xr.DataArray) -> xr.DataArray:
    """Count events on a forecast's bins, in each of its windows. Masked bins count nothing.

    The counts therefore belong to this forecast's mask; to test another forecast, give it the catalog. Events outside
    the forecast's depths are counted, with a warning.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        The catalog.
    forecast : xarray.DataArray
        Gives the cells or tiles, the magnitude bins, the mask and the windows.

    Returns
    -------
    xarray.DataArray
        Counts shaped like the forecast. `attrs` says how many rows were left out and why. For a lazy forecast the
        counts are lazy, and the number in masked bins is not among them; the tests report it.

    Examples
    --------
    >>> grid = ql.Grid(lat=(34, 36), lon=(-119, -117), step=1)
    >>> cells = xr.DataArray(np.ones((2, 2)), grid.coords, ("lat", "lon"))
    >>> forecast = ql.forecast_from_map(cells, total=3, start="2020", end="2021")
    >>> events = ql.as_catalog({"time": ["2020-06-01"] * 2, "lat": [35, 35], "lon": [-118, -118], "mag": [5.05, 4.9]})
    >>> ql.observe(events, forecast).sum("mag").values.tolist()
    [[0, 0], [0, 1]]
    """
    forecast = as_forecast("the forecast", forecast)
    placed = place(events, forecast)
    counts = counts_of(placed, forecast)
    region = region_of(forecast)
    in_region = len(placed.cell) if region is None else np.count_nonzero(region.ravel()[placed.cell])
    if not is_lazy(counts) and (lost := in_region - int(counts.sum())) > 0:
        warn(
            "{events:,} events in masked bins are not counted, so these counts do not serve a forecast with another "
            "mask",
            events=lost,
        )
    return unstripped(counts)


def counts_of(placed: Placed, forecast: xr.DataArray) -> xr.DataArray:
    position = (placed.window, *np.divmod(placed.cell, forecast.sizes["lon"]), placed.mag)[-forecast.ndim :]
    attrs = {"long_name": "observed number of earthquakes", "units": "1", **tally_attrs(placed.tally)}
    if is_lazy(forecast):
        data = np.where(np.isnan(forecast.data), COUNT_DTYPE(0), _lazy_counts(position, forecast.data.chunks))
    else:
        unmasked = ~np.isnan(forecast.values[position])
        data = np.zeros(forecast.shape, COUNT_DTYPE)
        np.add.at(data, position, unmasked.astype(COUNT_DTYPE))
        masked = _count_masked(placed, unmasked, is_series=forecast.ndim == 4)
        attrs |= {"events": placed.tally["events"] - masked, "left_out_masked": masked}
        attrs["left_out"] = tally_attrs(placed.tally)["left_out"] + masked
    return xr.DataArray(data, forecast.coords, forecast.dims, name="observed", attrs=attrs)


def _count_masked(placed: Placed, unmasked: Array, *, is_series: bool) -> int:
    """The events that count in no window."""
    if not is_series:
        return int(np.count_nonzero(~unmasked))
    records = np.rec.fromarrays(placed.events)
    return int(np.isin(np.unique(records), records[unmasked], invert=True).sum())


def _lazy_counts(position: tuple[Array, ...], chunks: Chunks) -> da.Array:
    boxes = block_boxes(chunks)
    index = [np.digitize(along, block_starts(sizes)) - 1 for sizes, along in zip(chunks, position, strict=True)]
    block = np.ravel_multi_index(index, tuple(map(len, chunks)))
    order = np.argsort(block)
    groups = np.split(order, np.searchsorted(block[order], np.arange(1, len(boxes))))

    def task(key: Key, n: int) -> Task:
        origin, shape = boxes[n]
        within = [along[groups[n]] - first for along, first in zip(position, origin, strict=True)]
        flat = np.ravel_multi_index(within, shape)
        return Task(key, settle, *merge_equal(flat, np.ones(len(flat), COUNT_DTYPE))[:2], shape)

    return sparse_array(f"observed-{tokenize(position, chunks)}", chunks, task)
