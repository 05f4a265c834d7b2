"""Keeping a window's simulated catalogs in an experiment's cache, as their occupied bins."""

import numpy as np
import xarray as xr

from quakelazy.cube.block import nonzero
from quakelazy.cube.frame import block_boxes
from quakelazy.errors import InputError
from quakelazy.experiment.request import WindowRequest
from quakelazy.forecast.catalogs.blocks import BinnedCatalogs
from quakelazy.forecast.catalogs.counts import catalog_windows, labelled_catalogs
from quakelazy.forecast.convention import has_period, matched
from quakelazy.grid.bins import magnitude_edges
from quakelazy.grid.geometry import shape_of
from quakelazy.grid.strip import as_strip
from quakelazy.results import plain_attrs

_BINS_AT_A_TIME = 1_000_000


def packed(made: xr.DataArray, request: WindowRequest) -> xr.Dataset:
    """Counts cannot be shared out among other bins, so these must be the experiment's own."""
    counts, *others = catalog_windows("its result", made)
    if others or not has_period(counts):
        raise InputError("the catalogs are not for one window; return those from start to end")
    nothing = xr.Dataset({"position": ("bin", np.empty(0, np.int64)), "events": ("bin", np.empty(0, np.int32))})
    counts = matched("its catalogs", counts, unpacked(nothing.assign_attrs(catalogs=1), request), "the experiment")
    data = counts.chunk().data
    positions = []
    events = []
    for block, (origin, _) in zip(data.blocks.ravel(), block_boxes(data.chunks), strict=True):
        occupied = nonzero(block.compute(scheduler="synchronous"))
        place = [occupied.along(axis) + first for axis, first in enumerate(origin)]
        positions.append(np.ravel_multi_index(place, data.shape))
        events.append(occupied.values.astype(np.int32))
    variables = {"position": ("bin", np.concatenate(positions)), "events": ("bin", np.concatenate(events))}
    return xr.Dataset(variables, attrs=plain_attrs({**counts.attrs, "catalogs": len(data)}))


def unpacked(kept: xr.Dataset, request: WindowRequest) -> xr.DataArray:
    edges = magnitude_edges(request.inputs.description.windows.mag)
    attrs = plain_attrs(kept.attrs)
    catalogs = attrs.pop("catalogs")
    shape = shape_of(request.tested_cells)
    binned = BinnedCatalogs(shape, len(edges))
    for first in range(0, kept.sizes["bin"], _BINS_AT_A_TIME):
        part = kept.isel(bin=slice(first, first + _BINS_AT_A_TIME))
        positions = np.repeat(part.position.values, part.events.values)
        binned.add(*np.unravel_index(positions, (catalogs, *shape, len(edges))))
    period = (request.start, request.end)
    return as_strip(labelled_catalogs(binned.array(catalogs), request.tested_cells, period, edges, attrs))
