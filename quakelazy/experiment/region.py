"""Bringing a forecast onto an experiment's cells and magnitude bins."""

import itertools

import numpy as np
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.experiment.description import Description
from quakelazy.files import AnyPath, as_path
from quakelazy.forecast.convention import as_forecast
from quakelazy.forecast.files.formats import read_unscaled
from quakelazy.forecast.regrid import lie_within, regrid
from quakelazy.grid.bins import LABEL_TOLERANCE, magnitude_edges
from quakelazy.grid.cells import Grid
from quakelazy.grid.geometry import AnyGrid
from quakelazy.grid.labels import aligned, labels, mag_coord
from quakelazy.grid.quadtree import on_quadtree
from quakelazy.grid.strip import as_strip, is_strip
from quakelazy.grid.tiles import Quadtree
from quakelazy.notes import held_notes, warn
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
        warn(f"{inside.sum():,} of the {len(tree):,} tiles of {name} lie wholly in the region; only those are tested")
    return Quadtree(tree.keys[inside])


def on_region(made: object, description: Description, tiles: Quadtree | None) -> xr.DataArray:
    """The forecast on the experiment's cells or tiles: masked where it has none, and cut where it has more."""
    forecast = as_forecast("the forecast", made)
    grid = description.region.grid()
    edges = magnitude_edges(description.windows.mag)
    template = xr.DataArray(np.empty(len(edges)), mag_coord(edges), ["mag"])
    forecast = aligned("the forecast", _regrouped(forecast, edges), template, "[windows] mag")
    if tiles is not None or is_strip(forecast):
        return _regridded(forecast.assign_coords(mag_coord(edges)), grid if tiles is None else tiles)
    return on_cells(forecast.assign_coords(mag_coord(edges)), grid)


def on_cells(forecast: xr.DataArray, grid: Grid) -> xr.DataArray:
    """The same for a forecast whose cells line up with the grid's, whatever its magnitudes."""
    forecast = forecast.drop_vars("region", errors="ignore")
    west = grid.lon[0] - LABEL_TOLERANCE
    forecast = forecast.assign_coords(lat=labels(forecast, "lat"), lon=(labels(forecast, "lon") - west) % 360 + west)
    for dim, step in zip(("lat", "lon"), grid.step, strict=True):
        forecast = _on_axis(forecast, grid, dim, step)
    forecast = forecast.assign_coords(grid.coords)
    return forecast if grid.region.all() else forecast.where(forecast.region)


def _regridded(forecast: xr.DataArray, cells: AnyGrid) -> xr.DataArray:
    """An experiment cuts every forecast to its region, so what lies outside is not remarked."""
    with held_notes() as notes:
        moved = as_strip(regrid(forecast, cells))
    for note in notes:
        if "outside the new cells" not in str(note):
            warn(str(note))
    return moved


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
