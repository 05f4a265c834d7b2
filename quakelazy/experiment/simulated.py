"""Counting a window's simulated catalogs, and keeping them in an experiment's cache, as their occupied bins."""

import numpy as np
import xarray as xr

from quakelazy.catalog.schema import Catalog
from quakelazy.cube.block import nonzero
from quakelazy.cube.frame import block_boxes
from quakelazy.errors import InputError
from quakelazy.experiment.setting import Setting
from quakelazy.files import PathLike
from quakelazy.forecast.catalogs.blocks import BinnedCatalogs
from quakelazy.forecast.catalogs.counts import catalog_forecast, catalog_windows, labelled_catalogs
from quakelazy.forecast.convention import has_period, matched
from quakelazy.grid.geometry import shape_of
from quakelazy.grid.strip import as_strip
from quakelazy.results import plain_attrs

_BINS_AT_A_TIME = 1_000_000


def counted(
    source: PathLike | Catalog, setting: Setting, start: np.datetime64, end: np.datetime64, catalogs: int | None
) -> xr.DataArray:
    """Simulated catalogs, counted on the experiment's bins in one window."""
    mag, max_depth = setting.description.windows.mag, setting.description.catalog.max_depth
    cells = setting.tested_cells
    return catalog_forecast(source, cells, start=start, end=end, mag=mag, catalogs=catalogs, max_depth=max_depth)


def packed(made: xr.DataArray, setting: Setting, start: np.datetime64, end: np.datetime64) -> xr.Dataset:
    """Counts cannot be shared out among other bins, so these must be the experiment's own."""
    counts, *others = catalog_windows("its result", made)
    if others or not has_period(counts):
        raise InputError("the catalogs are not for one window; return those from start to end")
    nothing = xr.Dataset({"position": ("bin", np.empty(0, np.int64)), "events": ("bin", np.empty(0, np.int32))})
    empty = unpacked(nothing.assign_attrs(catalogs=1), setting, start, end)
    counts = matched("its catalogs", counts, empty, "the experiment")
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


def unpacked(kept: xr.Dataset, setting: Setting, start: np.datetime64, end: np.datetime64) -> xr.DataArray:
    edges = setting.mag_edges
    attrs = plain_attrs(kept.attrs)
    catalogs = attrs.pop("catalogs")
    shape = shape_of(setting.tested_cells)
    binned = BinnedCatalogs(shape, len(edges))
    for first in range(0, kept.sizes["bin"], _BINS_AT_A_TIME):
        part = kept.isel(bin=slice(first, first + _BINS_AT_A_TIME))
        positions = np.repeat(part.position.values, part.events.values)
        binned.add(*np.unravel_index(positions, (catalogs, *shape, len(edges))))
    return as_strip(labelled_catalogs(binned.array(catalogs), setting.tested_cells, (start, end), edges, attrs))
