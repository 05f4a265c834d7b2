"""Magnitude laws, spreading a map over magnitudes, and keeping every cell's rate above zero."""

import numpy as np
import xarray as xr

from quakelazy.cube.attributes import without_summary
from quakelazy.errors import InputError, check_number
from quakelazy.forecast.convention import as_map, check_rates, labelled
from quakelazy.forecast.factored import spread
from quakelazy.graph import Graph, chunks_of
from quakelazy.grid.bins import RELM_MAGNITUDES, MagnitudeBins, magnitude_edges
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import cell_coords, check_dims, labels, mag_coord, region_of
from quakelazy.grid.time import TimeLike, as_period
from quakelazy.results import Array, plain_attrs


def gutenberg_richter(
    mag: MagnitudeBins = RELM_MAGNITUDES, *, b: float = 1.0, m_max: float | None = None, corner: float | None = None
) -> xr.DataArray:
    """The share of events in each magnitude bin. The last bin takes the tail, so the shares sum to 1.

    The share above M is 10**(-b (M - first edge)), before any truncation or taper.

    Parameters
    ----------
    mag : tuple of float
        The first lower edge, the last lower edge and the width of the bins.
    b : float
        The b-value.
    m_max : float, optional
        Truncate the law at this magnitude.
    corner : float, optional
        Taper the law by exp(-M0 / M0(corner)), with log10 M0 proportional to 1.5 M.

    Returns
    -------
    xarray.DataArray
        Shares by `mag`, the lower edge of each bin.

    References
    ----------
    Kagan and Jackson (2000) for the taper.

    Examples
    --------
    >>> ql.gutenberg_richter((5, 7, 1)).round(6).values.tolist()
    [0.9, 0.09, 0.01]
    """
    edges = magnitude_edges(mag)
    b = check_number("b", b, above=0)
    corner = None if corner is None else check_number("corner", corner)
    above = exceedance(edges, edges[0], b, corner)
    if m_max is not None:
        m_max = check_number("m_max", m_max, above=edges[0])
        beyond = exceedance(m_max, edges[0], b, corner)
        above = np.where(edges < m_max, (above - beyond) / (1 - beyond), 0)
    attrs = {"long_name": "share of events", "units": "1", "b": b, "m_max": m_max, "corner": corner}
    return xr.DataArray(in_bins(above), mag_coord(edges), ["mag"], name="share", attrs=plain_attrs(attrs))


def exceedance(mag: Array | float, reference: Array | float, b: Array | float, corner: float | None = None) -> Array:
    """The number of events above `mag` for each one above `reference`."""
    taper = 1.0 if corner is None else np.exp(10 ** (1.5 * (reference - corner)) - 10 ** (1.5 * (mag - corner)))
    return np.asarray(10 ** (-b * (mag - reference)) * taper)


def in_bins(above: Array) -> Array:
    """The number in each bin from the number above each lower edge, along the last axis. The last bin is open."""
    return 0.0 - np.diff(above, append=0.0)


def forecast_from_map(
    weights: xr.DataArray, *, total: float, start: TimeLike, end: TimeLike, law: xr.DataArray | None = None
) -> xr.DataArray:
    """A forecast of `total` events, placed in proportion to a map and sized by a magnitude law.

    Parameters
    ----------
    weights : xarray.DataArray
        A `(lat, lon)` map of relative rates per cell. Cells that are NaN or outside its region are masked.
    total : float
        The expected number of events in the window, over all unmasked bins.
    start, end : str or datetime
        The forecast's window.
    law : xarray.DataArray, optional
        Shares by `mag`, as from `gutenberg_richter`; by default b = 1 on the RELM bins.

    Returns
    -------
    xarray.DataArray
        Expected counts by `(lat, lon, mag)`.

    Examples
    --------
    >>> grid = ql.Grid.named("relm")
    >>> uniform = xr.DataArray(grid.area, grid.coords, ("lat", "lon"))
    >>> ql.forecast_from_map(uniform, total=30, start="2006", end="2011").shape
    (115, 123, 41)
    """
    weights = check_dims("the map", as_map("the map", weights), ("lat", "lon"), "select one time")
    law = check_dims("law", gutenberg_richter() if law is None else law, ["mag"], "give ql.gutenberg_richter(...)")
    shares = normalised(law.sortby("mag").values, "law")
    total = check_number("total", total, least=0)
    first, last = as_period(start, end)
    region = region_of(weights)
    graph = Graph("shares", after=[weights, region])
    whole = graph.add(cell_shares, graph.whole(weights.data), region)
    spatial = graph.tiled([whole], chunks_of(weights))[0]
    data = spread(spatial, total * shares)
    parameters = {**without_summary(weights.attrs), **law.attrs, "total": total}
    return labelled(data, cell_coords(weights), np.sort(labels(law, "mag")), first, last, **parameters)


def cell_shares(weights: Array, region: Array | None) -> Array:
    return normalised(weights if region is None else np.where(region > 0, weights, np.nan), "the map")


def normalised(weights: Array, name: str) -> Array:
    check_rates(weights, name)
    total = np.nansum(weights)
    if not total:
        raise InputError(f"{name} is zero or masked everywhere; give one with some weight")
    return weights / total


def check_floor(floor: object) -> float:
    return check_number("floor", floor, least=0, most=1)


def floored_shares(weights: Array, total: float, area: Array, total_area: float, floor: float) -> Array:
    """Each cell's share of a region with these totals, if a share `floor` of the whole goes by area alone."""
    return weights * ((1 - floor) / (total or 1)) + area * (floor / total_area)


def with_floor(weights: Array, grid: Grid, floor: float) -> Array:
    """The same for a whole map; NaN outside the region."""
    total = weights.sum(where=grid.region)
    total_area = grid.area.sum(where=grid.region)
    return np.where(grid.region, floored_shares(weights, total, grid.area, total_area, floor), np.nan)
