"""Past earthquakes smoothed by a kernel that falls as 1/distance (Kagan, Jackson and Rong 2007)."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.catalog.learning.completeness_table import Completeness
from quakelazy.catalog.learning.events import LearningCatalog
from quakelazy.catalog.schema import Catalog, Events
from quakelazy.cube.frame import tile_chunks
from quakelazy.errors import check_number
from quakelazy.forecast.convention import labelled
from quakelazy.forecast.factored import spread
from quakelazy.forecast.laws import check_floor, with_floor
from quakelazy.graph import Graph
from quakelazy.grid.bins import RELM_MAGNITUDES, MagnitudeBins, magnitude_edges, with_edge_tolerance
from quakelazy.grid.cells import Grid, check_grid
from quakelazy.grid.sphere import KM_PER_DEGREE, RADIUS_KM, wrap_longitude
from quakelazy.grid.time import TimeLike, as_period
from quakelazy.models.declaration import Model, Source
from quakelazy.models.smoothed.tapered_rate import LEARNING_OPTIONS, regional_rate
from quakelazy.options import Option
from quakelazy.results import Array

_MOST_POINTS = 33  # along a cell's side


def kagan_forecast(
    events: Catalog,
    grid: Grid,
    *,
    start: TimeLike,
    end: TimeLike,
    t0: TimeLike | None = None,
    mc: Completeness | None = None,
    mag: MagnitudeBins = RELM_MAGNITUDES,
    mainshocks: bool = False,
    width: float = 5.0,
    reach: float = 200.0,
    b: float | None = None,
    corner: float = 8.0,
    floor: float = 0.02,
    resolution: float | None = None,
    max_depth: float | None = None,
) -> xr.DataArray:
    """Forecast by smoothing past earthquakes with a wide kernel, in which larger ones weigh more.

    An event of magnitude M adds (1 + M - mc) / sqrt(r² + width²) to the rate density at a distance r up to `reach`.
    The total is the region's past rate of target-size events, and magnitudes follow a tapered Gutenberg-Richter law.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        The catalog. Only events before `start` are used; those outside the region add to the map, not the total.
    grid : Grid
        The forecast's cells and region.
    start : str or datetime
        Start of the forecast's window.
    end : str or datetime
        End of the forecast's window.
    t0 : str or datetime, optional
        Learn from this time on; by default from the first event.
    mc : float, dict or xarray.Dataset, optional
        Learn from the events with M >= mc, as the catalog reports them; by default from the forecast's first edge.
        A completeness table, such as ``{"1900": 6.0, "1960": 4.0}``, adds the
        large events of earlier times to the map, and gives b and the total by Weichert's method.
    mag : tuple of float
        The first lower edge, the last lower edge and the width of the forecast's magnitude bins.
    mainshocks : bool
        Learn from the mainshocks of Reasenberg's standard declustering alone. For another method, give its
        mainshocks as `events`.
    width : float
        The distance in km within which the kernel levels off.
    reach : float
        The distance in km beyond which the kernel is 0.
    b : float, optional
        The b-value; by default it is fitted, from mc or one unit below target size, whichever is more.
    corner : float
        The magnitude at which the law is tapered.
    floor : float
        Share of the total that is spread evenly by area, for surprises.
    resolution : float, optional
        The step to which magnitudes are rounded, or 0 for none. By default it is found from the catalog.
    max_depth : float, optional
        Leave out events deeper than this, in km. The forecast states the limit.

    Returns
    -------
    xarray.DataArray
        Lazy: the numbers of events that this catalog is expected to report, by (lat, lon, mag). `attrs` holds the
        settings, the `total` and `b`.

    References
    ----------
    Kagan, Jackson and Rong (2007), as Schorlemmer et al. (2010) outline it in section 2.2. The details are ours.

    Examples
    --------
    >>> events = ql.simulate_catalog(20_000, seed=0)
    >>> ql.kagan_forecast(events, ql.Grid.named("relm"), start="2015", end="2020").shape
    (115, 123, 41)
    """
    grid = check_grid(grid)
    first, last = as_period(start, end)
    edges = magnitude_edges(mag)
    mc = float(edges[0]) if mc is None else mc
    width = check_number("width", width, least=0.01, most=1000)
    reach = check_number("reach", reach, least=width, most=1000)
    corner = check_number("corner", corner, above=edges[0])
    floor = check_floor(floor)
    learning = LearningCatalog.of(events, grid, t0=t0, start=first, mc=mc, resolution=resolution, max_depth=max_depth)
    sources = learning.events("reasenberg" if mainshocks else "none")
    rate = regional_rate(learning, sources, last, edges, b, corner)
    weights = 1 + sources.mag - learning.true_mc

    graph = Graph("kagan", sources, weights, grid, width, reach, floor, lazy=True)
    shares = graph.add(_smoothed_shares, sources, weights, grid, _Kernel(width, reach), floor)
    data = spread(graph.tiled([shares], tile_chunks(grid.shape))[0], rate.expected)
    parameters = {
        "model": "kagan_forecast",
        "t0": learning.t0,
        "mc": learning.mc,
        "mc_table": learning.table and learning.table.as_dict(),
        "mainshocks": mainshocks,
        "width": width,
        "reach": reach,
        "b": rate.b,
        "corner": corner,
        "floor": floor,
        "total": rate.expected.sum(),
        "depth_max": max_depth,
    }
    return labelled(data, grid.coords, edges, first, last, **parameters)


class _Stencil(NamedTuple):
    """A kernel's mass in the cells around its own. It is the same all along a row of the grid."""

    rows: slice  # of the grid
    offsets: Array  # of the columns, from the kernel's own
    mass: Array


class _Kernel(NamedTuple):
    width: float
    reach: float

    def stencil(self, grid: Grid, row: int) -> _Stencil:
        """For an event at a cell's centre in a row, which may lie beyond the grid."""
        dlat, dlon = grid.step
        lat = grid.lat[0] + row * dlat
        reach_degrees = self.reach / KM_PER_DEGREE
        row_reach = int(reach_degrees / dlat + 0.5)
        rows = slice(*np.clip([row - row_reach, row + row_reach + 1], 0, grid.shape[0]))
        narrowest = np.cos(np.radians(min(abs(lat) + reach_degrees, 90)))
        column_reach = int(min(reach_degrees / narrowest, 180) / dlon + 0.5)
        offsets = np.arange(-column_reach, column_reach + 1)
        # Around a pole, each meridian must be met once.
        offsets = offsets[(offsets * dlon > -180 + 1e-9) & (offsets * dlon < 180 + 1e-9)]

        # An odd number of points includes the centre, so a cell that is wider than the kernel still holds it.
        points = min(2 * int(np.ceil(max(grid.step) * KM_PER_DEGREE / self.width)) + 1, _MOST_POINTS)
        within_cell = (np.arange(points) + 0.5) / points - 0.5
        phi = np.radians(grid.lat[rows, None] + within_cell * dlat)[:, :, None, None]
        lam = np.radians((np.arange(column_reach + 1)[:, None] + within_cell) * dlon)
        own_phi = np.radians(np.clip(lat, -90, 90))
        haversine = np.sin((phi - own_phi) / 2) ** 2 + np.cos(phi) * np.cos(own_phi) * np.sin(lam / 2) ** 2
        km = 2 * RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
        mass_to_east = ((km <= self.reach) * np.cos(phi) / np.sqrt(km**2 + self.width**2)).sum(axis=(1, 3))
        return _Stencil(rows, offsets, mass_to_east[:, np.abs(offsets)])


def _smoothed_shares(sources: Events, weights: Array, grid: Grid, kernel: _Kernel, floor: float) -> Array:
    """Each event stands at the centre of its cell, on the grid's rows and columns carried on beyond its edges."""
    (south, north), (west, _) = grid.bounds
    rows = np.floor((with_edge_tolerance(sources.lat) - south) / grid.step[0]).astype(np.int64)
    if north == 90:
        rows = np.minimum(rows, grid.shape[0] - 1)
    east_of_grid = with_edge_tolerance(wrap_longitude(sources.lon, west)) - west

    masses = np.zeros(grid.shape)
    for row in np.unique(rows):
        stencil = kernel.stencil(grid, row)
        in_row = rows == row
        for turn in (-360, 0, 360):  # a kernel may reach the grid from either side
            columns = np.floor((east_of_grid[in_row] + turn) / grid.step[1]).astype(np.int64)
            _add_row(masses, stencil, columns, weights[in_row])
    return with_floor(masses, grid, floor)


def _add_row(masses: Array, stencil: _Stencil, columns: Array, weights: Array) -> None:
    """Add the kernels of events in one row."""
    width = masses.shape[1]
    reaches_grid = (columns + stencil.offsets[-1] >= 0) & (columns + stencil.offsets[0] < width)
    occupied, place = np.unique(columns[reaches_grid], return_inverse=True)
    for column, weight in zip(occupied, np.bincount(place, weights[reaches_grid]), strict=True):
        left = column + stencil.offsets[0]
        first = max(left, 0)
        stop = min(left + len(stencil.offsets), width)
        masses[stencil.rows, first:stop] += weight * stencil.mass[:, first - left : stop - left]


KAGAN = Model(
    name="kagan_forecast",
    command="kagan",
    summary="Kagan's model: past earthquakes, smoothed as 1/distance.",
    function=kagan_forecast,
    source=Source.CATALOG,
    options=(
        *LEARNING_OPTIONS,
        Option("width", float, "The kernel levels off within this distance.", "KM"),
        Option("reach", float, "The kernel is 0 beyond this distance.", "KM"),
        Option("corner", float, "Magnitude at which rates taper off."),
    ),
)
