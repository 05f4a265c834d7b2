"""The Dask wiring that turns kernels into a map."""

from typing import NamedTuple

import numpy as np

from quakelazy.cube.frame import tile_chunks
from quakelazy.forecast.laws import floored_shares
from quakelazy.graph import ArrayData, Box, Graph, block_slices
from quakelazy.grid.cells import Grid
from quakelazy.models.smoothed.adaptive.kernels import tile_masses
from quakelazy.models.smoothed.adaptive.sources import SmoothingSettings
from quakelazy.results import Array


class _RegionTotals(NamedTuple):
    mass: float
    area: float


def smoothed_map(sources: Array, grid: Grid, settings: SmoothingSettings) -> ArrayData:
    """Each cell's share of the region's rate, as a Dask array in tiles; NaN outside the region."""
    graph = Graph("adaptive-smoothing", sources, grid, settings, lazy=True)
    shared_sources = graph.share(sources)
    shared_grid = graph.share(grid)
    chunks = tile_chunks(grid.shape)
    boxes = block_slices(chunks)
    masses = [graph.add(_masses, shared_sources, shared_grid, box, settings.kernel) for box in boxes]
    totals = graph.add(_totals, [graph.add(np.nansum, tile) for tile in masses], shared_grid)
    shares = [
        graph.inline(_shares, tile, totals, shared_grid, box, settings.floor)
        for tile, box in zip(masses, boxes, strict=True)
    ]
    return graph.array(shares, chunks, np.float64)


def _masses(sources: Array, grid: Grid, box: Box, kernel: str) -> Array:
    region = grid.region[box]
    if not region.any():
        return np.full(region.shape, np.nan)
    rows, cols = box
    dphi, dlam = np.radians(grid.step)
    south = np.radians(grid.lat[rows.start]) - dphi / 2
    west = np.radians(grid.lon[cols.start]) - dlam / 2
    masses = tile_masses(sources, region.shape, south, west, dphi, dlam, kernel == "gaussian")
    return np.where(region, masses, np.nan)


def _totals(masses: list[float], grid: Grid) -> _RegionTotals:
    return _RegionTotals(sum(masses), float(grid.area.sum(where=grid.region)))


def _shares(masses: Array, totals: _RegionTotals, grid: Grid, box: Box, floor: float) -> Array:
    return floored_shares(masses, totals.mass, grid.area[box], totals.area, floor)
