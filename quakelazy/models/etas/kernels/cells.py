"""Weighted sums of kernels in each cell of a tile.

The tile is halved again and again. A kernel is added to the first box across which it is smooth, from its values at
sixteen points, so that it costs a few hundred boxes whatever the size of the grid.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from quakelazy.cube.frame import TILE
from quakelazy.graph import Box
from quakelazy.grid.cells import Grid
from quakelazy.models.etas.kernels.cell_integrals import NODES, TABULATED, Buffers, TileCells, fill_tile
from quakelazy.results import Array


class Footprints(NamedTuple):
    """Sources with the profile of each one's kernel."""

    sources: Array
    profiles: Array  # (profile, place): the density times the spread, at the `TABULATED` values of q / spread
    rows: Array  # each source's profile

    @classmethod
    def direct(cls, sources: Array) -> "Footprints":
        """The sources' own kernels, which have one rho."""
        rho = sources["rho"][:1, None]
        return cls(sources, rho / np.pi * (1 + TABULATED) ** -(1 + rho), np.zeros(len(sources), np.int64))

    def in_cells(self, weights: Array, grid: Grid, tile: Box) -> Array:
        """(column, lat, lon): the kernels' masses times (source, column) weights. 0 outside the region."""
        region = grid.region[tile]
        masses = np.zeros((*region.shape, weights.shape[1]))
        region_sums = np.pad(region.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
        lat_step, lon_step = map(float, grid.step)
        cells = TileCells(grid.lat[tile[0]].copy(), grid.lon[tile[1]].copy(), lat_step, lon_step, region_sums)
        buffers = Buffers.of(len(self.sources), weights.shape[1])
        fill_tile(*self, np.ascontiguousarray(weights, np.float64), cells, _cell_means(), buffers, masses)
        return np.moveaxis(np.maximum(masses, 0.0) * region[..., None], -1, 0)


@functools.cache
def _cell_means() -> Array:
    """(count, cell, node): the mean, over each of so many cells in a row, of the cubic that is 1 at only one node."""
    integrals = chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(NODES, len(NODES) - 1)))
    means = np.zeros((TILE + 1, TILE, len(NODES)))
    for count in range(1, TILE + 1):
        means[count, :count] = np.diff(chebyshev.chebval(np.linspace(-1, 1, count + 1), integrals)).T * count / 2
    return means
