"""Bringing a forecast onto an experiment's cells and magnitude bins."""

import itertools

import numpy as np
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.experiment.description import Description
from quakelazy.experiment.setting import Setting
from quakelazy.files import AnyPath, as_path
from quakelazy.forecast.convention import DIMS
from quakelazy.forecast.factored import Factored
from quakelazy.forecast.files.formats import read_unscaled
from quakelazy.forecast.regrid import OUTSIDE_NEW_CELLS, lie_within, regrid
from quakelazy.graph import ArrayData
from quakelazy.grid.bins import LABEL_TOLERANCE
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import aligned, cell_coords, labels, mag_coord
from quakelazy.grid.quadtree import on_quadtree
from quakelazy.grid.strip import as_strip, is_strip
from quakelazy.grid.tiles import Quadtree
from quakelazy.notes import give, held_notes, warn
from quakelazy.results import Array

_SAME_CELL = 2 * LABEL_TOLERANCE


def tiles_of(description: Description, folder: AnyPath) -> Quadtree | None:
    """The tiles that the experiment tests on, if it names a quadtree: those that lie wholly in its region."""
    name = description.region.quadtree
    if name is None:
        return None
    forecast = read_unscaled(as_path(name, folder))
    if not on_quadtree(forecast):
        raise InputError(f"region.quadtree = {name!r} is not on a quadtree; name a forecast file that is")
    tree = Quadtree(forecast["key"].values)
    inside = lie_within(tree, description.region.grid())[0]
    if not inside.any():
        raise InputError(f"no tile of {name} lies wholly in [region]; use a larger region")
    if not inside.all():
        warn(
            "{inside:,} of the {tiles:,} tiles of {file} lie wholly in the region; only those are tested",
            inside=inside.sum(),
            tiles=len(tree),
            file=name,
        )
    return Quadtree(tree.keys[inside])


def on_region(forecast: xr.DataArray, setting: Setting) -> Factored:
    """The forecast on the experiment's cells or tiles: masked where it has none, and cut where it has more."""
    parts = Factored.of(forecast.data)
    if parts.has_maps:
        law = xr.DataArray(parts.factors, {"mag": forecast.mag}, ("time", "mag")[-parts.factors.ndim :])
        parts = parts._replace(factors=_on_magnitudes(law, setting.mag_edges).data)
    elif not np.array_equal(forecast.mag, setting.mag_edges):
        parts = Factored.of_whole(_on_magnitudes(forecast, setting.mag_edges).data)
    return parts._replace(patterns=on_cells(parts.patterns, forecast, setting))


def on_cells(patterns: ArrayData, like: xr.DataArray, setting: Setting) -> ArrayData:
    """The same for (pattern, lat, lon, 1 or mag) on the cells of `like`."""
    grid, tiles = setting.grid, setting.tiles
    if is_strip(like) and tiles is not None and np.array_equal(like["key"], tiles.keys):
        return patterns
    coords = {**cell_coords(like), **mag_coord(setting.mag_edges[: patterns.shape[-1]])}
    moved = xr.DataArray(patterns, coords, ("time", *DIMS))
    if tiles is not None or is_strip(like):
        with held_notes() as notes:
            moved = as_strip(regrid(moved, setting.tested_cells))
        give(note for note in notes if note.kind != OUTSIDE_NEW_CELLS)  # every forecast is cut to the region
        return moved.data
    if not (np.array_equal(labels(moved, "lat"), grid.lat) and np.array_equal(labels(moved, "lon"), grid.lon)):
        west = grid.lon[0] - LABEL_TOLERANCE
        moved = moved.drop_vars("region", errors="ignore")
        moved = moved.assign_coords(lat=labels(moved, "lat"), lon=(labels(moved, "lon") - west) % 360 + west)
        for dim, step in zip(("lat", "lon"), grid.step, strict=True):
            moved = _on_axis(moved, grid, dim, step)
    return moved.data if grid.region.all() else np.where(grid.region[:, :, None], moved.data, np.nan)


def _on_magnitudes(rates: xr.DataArray, edges: Array) -> xr.DataArray:
    if np.array_equal(rates.mag, edges):
        return rates
    template = xr.DataArray(np.empty(len(edges)), mag_coord(edges), ["mag"])
    return aligned("the forecast", _regrouped(rates, edges), template, "[windows] mag")


def _on_axis(forecast: xr.DataArray, grid: Grid, dim: str, step: float) -> xr.DataArray:
    own, wanted = np.sort(forecast[dim].values), getattr(grid, dim)
    nearest = own[np.searchsorted(own, wanted - _SAME_CELL) % len(own)]
    shares_a_cell = (np.abs(nearest - wanted) < _SAME_CELL).any()
    has_same_step = len(own) == 1 or abs(np.diff(own).min() - step) <= _SAME_CELL
    if not (shares_a_cell and has_same_step):
        raise InputError(f"the forecast's cells do not line up with those of [region], {grid}; give one grid")
    if len(own) == len(wanted) and np.allclose(forecast[dim], wanted, rtol=0, atol=_SAME_CELL):
        return forecast
    return forecast.sortby(dim).reindex({dim: wanted}, method="nearest", tolerance=_SAME_CELL)


def _regrouped(forecast: xr.DataArray, edges: Array) -> xr.DataArray:
    """The forecast on fewer magnitude bins, if their edges are among its own."""
    own = labels(forecast, "mag")
    firsts = np.searchsorted(own, edges - LABEL_TOLERANCE)
    if len(edges) == len(own) or firsts[-1] == len(own) or np.abs(own[firsts] - edges).max() > LABEL_TOLERANCE:
        return forecast
    spans = itertools.pairwise([*firsts, len(own)])
    sums = [forecast.isel(mag=slice(*span)).sum("mag", skipna=False, keep_attrs=True) for span in spans]
    return xr.concat(sums, "mag", coords="minimal", compat="override").transpose(..., "mag").assign_coords(mag=edges)
