"""Bringing a forecast onto an experiment's cells and magnitude bins."""

import itertools

import numpy as np
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.experiment.description import Description
from quakelazy.forecast.convention import as_forecast
from quakelazy.grid.bins import LABEL_TOLERANCE, magnitude_edges
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import aligned, labels, mag_coord
from quakelazy.results import Array

_SAME_CELL = 2 * LABEL_TOLERANCE


def on_region(made: object, description: Description) -> xr.DataArray:
    """The forecast on the experiment's cells: masked where it has none, and cut where it has more."""
    forecast = as_forecast("the forecast", made)
    grid = description.region.grid()
    edges = magnitude_edges(description.windows.mag)
    template = xr.DataArray(np.empty(len(edges)), mag_coord(edges), ["mag"])
    forecast = aligned("the forecast", _regrouped(forecast, edges), template, "[windows] mag")
    forecast = forecast.drop_vars("region", errors="ignore")
    west = grid.lon[0] - LABEL_TOLERANCE
    forecast = forecast.assign_coords(lat=labels(forecast, "lat"), lon=(labels(forecast, "lon") - west) % 360 + west)
    for dim, step in zip(("lat", "lon"), grid.step, strict=True):
        forecast = _on_axis(forecast, grid, dim, step)
    forecast = forecast.assign_coords(grid.coords | mag_coord(edges))
    return forecast if grid.region.all() else forecast.where(forecast.region)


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
