"""The asperity-based likelihood model (Wiemer and Schorlemmer 2007)."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.cube.entries import LearningPeriod
from quakelazy.cube.frame import tile_chunks
from quakelazy.errors import InputError
from quakelazy.forecast.convention import labelled
from quakelazy.forecast.laws import check_floor, in_bins
from quakelazy.graph import Box, Graph, block_slices
from quakelazy.grid.bins import RELM_MAGNITUDES, MagnitudeBins, magnitude_edges
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import grid_of
from quakelazy.grid.time import TimeLike, as_period
from quakelazy.models.declaration import FLOOR, MC, T0, WINDOW, Model
from quakelazy.models.smoothed.b_map import SAMPLING_OPTIONS, Sampling
from quakelazy.models.smoothed.circles import CellCounts, cell_counts, counts_in_circles
from quakelazy.results import Array


def asperity_forecast(
    cube: xr.DataArray,
    *,
    t0: TimeLike,
    mc: float,
    start: TimeLike,
    end: TimeLike,
    mag: MagnitudeBins = RELM_MAGNITUDES,
    radius: float = 15.0,
    min_events: int = 50,
    local_mc: bool = True,
    floor: float = 0.01,
) -> xr.DataArray:
    """Extrapolate each cell's rate of small events to large ones, with a local b-value where the data call for one.

    A cell takes the b of `b_value_map` if Akaike's criterion prefers that to the region's b, and else the region's.
    Patches of low b, the asperities, so get more large earthquakes. The total is the sum of these extrapolations,
    and is not scaled to the past number of large events. For mainshocks, build the cube from a declustered catalog.

    Parameters
    ----------
    cube : xarray.DataArray
        Counts by (time, lat, lon, mag), from `build_cube` or `open_cube`.
    t0 : str or datetime
        Start of the learning period; an edge of the cube's steps. It ends with the last step before `start`.
    mc : float
        Least magnitude used, as the catalog reports it; an edge of the cube's bins.
    start : str or datetime
        Start of the forecast's window.
    end : str or datetime
        End of the forecast's window.
    mag : tuple of float
        The first lower edge, the last lower edge and the width of the forecast's magnitude bins.
    radius : float
        A cell's b comes from the cells whose centres are within this many km.
    min_events : int
        With fewer events in that circle, the cell takes the region's b.
    local_mc : bool
        Use the region, and each circle of `min_events` or more, only from 0.2 above its fullest bin. Without
        this, places that lack small events pass for asperities.
    floor : float
        Share of the total that is spread evenly by area, with the region's b. It is all that empty cells get.

    Returns
    -------
    xarray.DataArray
        The numbers of events that this catalog is expected to report, by (lat, lon, mag).

    References
    ----------
    Wiemer and Schorlemmer (2007), as Schorlemmer et al. (2010) outline it in section 2.2. The details are ours.

    Examples
    --------
    >>> cube = ql.build_cube(ql.simulate_catalog(20_000, seed=0), ql.Grid.named("relm"), start="1970", end="2020")
    >>> ql.asperity_forecast(cube, t0="1970", mc=3.0, start="2015", end="2020").shape
    (115, 123, 41)
    """
    first, last = as_period(start, end)
    edges = magnitude_edges(mag)
    floor = check_floor(floor)
    window = LearningPeriod.until(cube, t0, first, mc, name="start")
    sampling = Sampling.of(window, radius, min_events, local_mc)
    t2 = window.edges[-1]
    true_edges = window.summary.forecast_edges(t2, edges)
    periods = float((last - first) / (t2 - window.edges[0]))
    grid = grid_of(window.cube)
    source, counts = cell_counts(window, sampling.bins.joined)

    graph = Graph("asperity", sampling, grid, true_edges, periods, floor, after=[source])
    shared_grid = graph.share(grid)
    chunks = tile_chunks(grid.shape)
    boxes = block_slices(chunks)
    regional_b = graph.add(_regional_b, counts, sampling)
    laws = [graph.add(_cell_laws, counts, shared_grid, box, sampling, regional_b) for box in boxes]
    background = graph.add(_background, laws, shared_grid, regional_b, true_edges)
    blocks = [
        graph.inline(_expected, tile, background, shared_grid, box, true_edges, periods, floor)
        for tile, box in zip(laws, boxes, strict=True)
    ]
    data = graph.array(blocks, (*chunks, (len(edges),)), np.float64)

    parameters = {"model": "asperity_forecast", "t0": window.edges[0], "t2": t2, "mc": mc, "floor": floor}
    parameters |= sampling.parameters | window.inherited_attrs
    return labelled(data, window.map_coords, edges, first, last, **parameters)


class _CellLaws(NamedTuple):
    """The Gutenberg-Richter laws of a tile's cells with events."""

    cells: Array  # by the tile's numbering
    events: Array  # in the learning period, from `true_mc`
    true_mc: Array
    b: Array

    def above(self, true_edges: Array) -> Array:
        """By (cell, edge), the number of events from that magnitude in a period as long as the learning one."""
        return self.events[:, None] * 10 ** (-self.b[:, None] * (true_edges - self.true_mc[:, None]))


def _regional_b(counts: CellCounts, sampling: Sampling) -> float:
    region = sampling.samples(counts.in_region()[None])
    if not (sampling.is_enough(region.events) & region.varies).all():
        raise InputError(
            f"the region has {region.events[0]:,.0f} events from M {sampling.bins.edges[region.first_bin[0]]:g}, and "
            f"its b needs min_events={sampling.min_events} in two or more bins; lower mc, or use a longer history"
        )
    return float(region.b()[0])


def _cell_laws(counts: CellCounts, grid: Grid, box: Box, sampling: Sampling, regional_b: float) -> _CellLaws:
    own = counts.in_box(box)
    has_events = own.any(axis=2)
    circles = sampling.samples(counts_in_circles(counts, grid, box, sampling.radius)[has_events])

    # AIC is 2 (parameters - log likelihood). The local law has one parameter, and the regional one none.
    local_b = circles.b()
    gain = circles.log_likelihood(local_b) - circles.log_likelihood(regional_b)
    b = np.where(sampling.is_enough(circles.events) & (gain > 1), local_b, regional_b)

    is_complete = np.arange(counts.bins) >= circles.first_bin[:, None]
    events = own[has_events].sum(axis=1, where=is_complete)
    return _CellLaws(np.flatnonzero(has_events), events, sampling.bins.true_edges[circles.first_bin], b)


def _background(laws: list[_CellLaws], grid: Grid, regional_b: float, true_edges: Array) -> Array:
    """By bin, the events per km² if the whole total were spread evenly, with the region's b."""
    total = np.concatenate([tile.above(true_edges[:1]) for tile in laws]).sum()
    shares = in_bins(10 ** (-regional_b * (true_edges - true_edges[0])))
    return shares * total / grid.area.sum(where=grid.region)


def _expected(
    laws: _CellLaws, background: Array, grid: Grid, box: Box, true_edges: Array, periods: float, floor: float
) -> Array:
    """A tile's forecast for a window that is `periods` learning periods long."""
    area = np.where(grid.region[box], grid.area[box], np.nan)
    expected = area.reshape(-1, 1) * (background * floor * periods)
    expected[laws.cells] += in_bins(laws.above(true_edges)) * ((1 - floor) * periods)
    return expected.reshape(*area.shape, -1)


ASPERITY = Model(
    name="asperity_forecast",
    command="asperity",
    summary="Rates of small events, extrapolated with local b-values.",
    function=asperity_forecast,
    options=(T0, MC, *WINDOW, *SAMPLING_OPTIONS, FLOOR),
)
