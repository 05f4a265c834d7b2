"""The gridded forecast that simulated catalogs stand for."""

import numpy as np
import xarray as xr

from quakelazy.errors import check_number
from quakelazy.forecast.catalogs.counts import CatalogForecast, catalog_windows, is_series
from quakelazy.forecast.convention import as_forecast
from quakelazy.forecast.laws import exceedance, in_bins
from quakelazy.grid.geometry import any_grid_of, cell_areas, counted_cells
from quakelazy.grid.labels import labels
from quakelazy.grid.strip import unstripped
from quakelazy.results import Array

COMPARISON_FLOOR = 0.01  # for the mean that a suite of tests scores and compares, unless it is given another
# A cell with this many simulated events keeps half of its own magnitude law. The noise that is left then costs at most
# a few hundredths of a nat an earthquake.
_EVENTS_FOR_OWN_LAW = 100


def check_floor(name: str, floor: object) -> float:
    return check_number(name, floor, least=0, most=0.99)


def area_shares(array: xr.DataArray) -> Array:
    """By row and column, each cell's share of the region's area. Cells without labels are taken as equal."""
    shape = array.sizes["lat"], array.sizes["lon"]
    if shape == (1, 1) or not {"lat", "key"} & set(array.coords):
        return np.full(shape, 1 / np.prod(shape))
    grid = any_grid_of(array)
    area = cell_areas(grid) * counted_cells(grid)
    return area / area.sum()


def mean_forecast(forecast: CatalogForecast, *, floor: float = 0.0) -> xr.DataArray:
    """The expected counts of a catalog-based forecast, to compare or blend it with any other.

    A finite number of catalogs leaves most bins empty, and one earthquake there loses every comparison. A floor
    fills them and keeps the total.

    Parameters
    ----------
    forecast : xarray.DataArray or list of them
        From `catalog_forecast`; a list holds one for each window.
    floor : float
        The share of the expected number that is spread over the region by area, such as 0.01. Above 0, magnitudes
        are filled in too: each cell's are pooled with 100 events' worth of the whole forecast's, and those with one
        event's worth of the Gutenberg-Richter law with b = 1. At 0 the result is the plain mean.

    Returns
    -------
    xarray.DataArray
        Expected counts by (lat, lon, mag) or (cell, mag), NaN outside the region, with a leading `time` for a series.
        `attrs` states the `floor`.

    Examples
    --------
    >>> counts = xr.DataArray([[[[3], [0]]], [[[1], [0]]]], {"mag": [5.0]}, ("catalog", "lat", "lon", "mag"))
    >>> ql.mean_forecast(counts, floor=0.1).values.ravel().round(9).tolist()
    [1.9, 0.1]
    """
    floor = check_floor("floor", floor)
    means = [_mean(window, floor) for window in catalog_windows("the forecast", forecast)]
    if not is_series(forecast):
        return unstripped(means[0])
    return unstripped(xr.concat(means, "time", coords=["time_end"], compat="override", combine_attrs="drop_conflicts"))


def _mean(window: xr.DataArray, floor: float) -> xr.DataArray:
    mean = as_forecast("the forecast", window).assign_attrs(floor=floor)
    if not floor:
        return mean
    catalogs = window.sizes["catalog"]
    counts = mean.data * catalogs
    by_cell = counts.sum(axis=2, keepdims=True)
    by_mag = np.nansum(counts, axis=(0, 1))
    total = by_mag.sum()
    edges = labels(window, "mag")
    law = (by_mag + in_bins(exceedance(edges, edges[0], b=1.0))) / (total + 1)
    law_by_cell = (counts + _EVENTS_FOR_OWN_LAW * law) / (by_cell + _EVENTS_FOR_OWN_LAW)
    floored = (1 - floor) * by_cell + floor * total * area_shares(window)[:, :, None]
    return mean.copy(data=floored * law_by_cell / catalogs)
