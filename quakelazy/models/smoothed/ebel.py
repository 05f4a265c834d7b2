"""Past rates of mainshocks in blocks (Ebel et al. 2007)."""

import numpy as np
import xarray as xr

from quakelazy.catalog.learning.completeness_table import Completeness
from quakelazy.catalog.learning.events import DECLUSTERINGS, LearningCatalog
from quakelazy.catalog.schema import Catalog, Events
from quakelazy.cube.frame import tile_chunks
from quakelazy.errors import check_number
from quakelazy.forecast.convention import labelled
from quakelazy.forecast.factored import spread
from quakelazy.forecast.laws import check_floor, with_floor
from quakelazy.graph import Graph
from quakelazy.grid.bins import RELM_MAGNITUDES, MagnitudeBins, magnitude_edges, with_edge_tolerance
from quakelazy.grid.cells import Grid, check_grid
from quakelazy.grid.sphere import wrap_longitude
from quakelazy.grid.time import TimeLike, as_period
from quakelazy.models.declaration import Model, Source
from quakelazy.models.smoothed.tapered_rate import LEARNING_OPTIONS, regional_rate
from quakelazy.options import Option
from quakelazy.results import Array


def ebel_forecast(
    events: Catalog,
    grid: Grid,
    *,
    start: TimeLike,
    end: TimeLike,
    t0: TimeLike | None = None,
    mc: Completeness | None = None,
    mag: MagnitudeBins = RELM_MAGNITUDES,
    mainshocks: bool = False,
    block: float = 3.0,
    declustering: str = "reasenberg",
    b: float | None = None,
    floor: float = 0.01,
    resolution: float | None = None,
    max_depth: float | None = None,
) -> xr.DataArray:
    """Forecast that each block of the map keeps its past share of the region's mainshocks.

    The total is the region's past rate of target-size events, and magnitudes follow the Gutenberg-Richter law.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        The catalog. Only events before `start` are used.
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
        Take the total and b from mainshocks alone. The map comes from mainshocks either way.
    block : float
        Side of a block, in degrees. Blocks start at its multiples, and a cell belongs to the block of its centre.
    declustering : {"reasenberg", "gardner-knopoff", "nearest-neighbour", "none"}
        How mainshocks are found, with that method's default parameters. Use "none" for a declustered catalog.
    b : float, optional
        The b-value; by default it is fitted, from mc or one unit below target size, whichever is more.
    floor : float
        Share of the total that is spread evenly by area. It is all that blocks without mainshocks get.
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
    Ebel et al. (2007), as Schorlemmer et al. (2010) outline it in section 2.2. The details are ours.

    Examples
    --------
    >>> events = ql.simulate_catalog(20_000, seed=0)
    >>> ql.ebel_forecast(events, ql.Grid.named("relm"), start="2015", end="2020", block=0.5).shape
    (115, 123, 41)
    """
    grid = check_grid(grid)
    first, last = as_period(start, end)
    edges = magnitude_edges(mag)
    mc = float(edges[0]) if mc is None else mc
    block = check_number("block", block, least=1e-4, most=360)
    floor = check_floor(floor)
    learning = LearningCatalog.of(events, grid, t0=t0, start=first, mc=mc, resolution=resolution, max_depth=max_depth)
    sources = learning.events(declustering)
    rate = regional_rate(learning, sources if mainshocks else learning.events("none"), last, edges, b, corner=None)

    graph = Graph("ebel", sources, grid, block, floor, lazy=True)
    shares = graph.add(_block_shares, sources, grid, block, floor)
    data = spread(graph.tiled([shares], tile_chunks(grid.shape))[0], rate.expected)
    parameters = {
        "model": "ebel_forecast",
        "t0": learning.t0,
        "mc": learning.mc,
        "mc_table": learning.table and learning.table.as_dict(),
        "mainshocks": mainshocks,
        "block": block,
        "declustering": declustering,
        "b": rate.b,
        "floor": floor,
        "total": rate.expected.sum(),
        "depth_max": max_depth,
    }
    return labelled(data, grid.coords, edges, first, last, **parameters)


def _block_shares(sources: Events, grid: Grid, block: float, floor: float) -> Array:
    """Each block's events in the region, shared among its cells in the region by their areas."""
    block_row = _block_numbers(grid.lat, block)
    block_column = _block_numbers(wrap_longitude(grid.lon), block)
    cell_block = block_row[:, None] * (block_column.max() + 1) + block_column

    row, column = grid.locate(sources.lat, sources.lon)
    inside = row >= 0
    block_events = np.bincount(cell_block[row[inside], column[inside]], minlength=cell_block.max() + 1)
    area = np.where(grid.region, grid.area, 0.0)
    block_area = np.bincount(cell_block.ravel(), area.ravel())
    density = np.divide(block_events, block_area, out=np.zeros(len(block_area)), where=block_area > 0)
    return with_floor(density[cell_block] * area, grid, floor)


def _block_numbers(centres: Array, block: float) -> Array:
    """Along one axis, the block of each cell, numbered from 0."""
    return np.unique(np.floor(with_edge_tolerance(centres) / block), return_inverse=True)[1]


EBEL = Model(
    name="ebel_forecast",
    command="ebel",
    summary="Ebel's model: past rates of mainshocks in blocks.",
    function=ebel_forecast,
    source=Source.CATALOG,
    options=(
        *LEARNING_OPTIONS,
        Option("block", float, "Side of a block.", "DEGREES"),
        Option("declustering", str, "How mainshocks are found.", choices=DECLUSTERINGS),
    ),
    for_mainshocks={"declustering": "none"},  # the events are mainshocks already
)
