"""Weighted sums of kernels in each cell of a tile.

The tile is halved again and again. A kernel is added to the first box across which it is smooth, from its values at
sixteen points, so that it costs a few hundred boxes whatever the size of the grid.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from quakelazy.grid.cells import Grid
from quakelazy.grid.sphere import KM_PER_DEGREE, cartesian
from quakelazy.models.etas.kernels.cell_integrals import TABULATED, cell_masses, fill_densities, fill_smooth
from quakelazy.results import Array

Box = tuple[slice, ...]  # rows and columns of the grid
_NODES = chebyshev.chebpts1(4)
_MOST_CELLS = 16  # in a box that is not halved
_WIDEST = 40.0  # degrees of longitude, over which a parallel is still near to a cubic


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
        pending = [(_whole_tile(grid, tile[0].start, tile[1].start, region.shape), np.arange(len(self.sources)))]
        while pending:
            block, chosen = pending.pop()
            if block.is_narrow:
                smooth = np.empty(len(chosen), np.bool_)
                fill_smooth(self.sources, chosen, *block.angles, smooth)
                if smooth.any():
                    masses[block.box] += self._interpolated(chosen[smooth], weights, block)
                    chosen = chosen[~smooth]
            if len(chosen) and block.region.size > _MOST_CELLS:
                pending += [(half, chosen) for half in block.halves]
            elif len(chosen):
                masses[block.box][block.region] += cell_masses(*self, chosen, block.cells).T @ weights[chosen]
        return np.moveaxis(np.maximum(masses, 0.0) * region[..., None], -1, 0)

    def _interpolated(self, chosen: Array, weights: Array, block: "_Patch") -> Array:
        rows, cols = block.region.shape
        densities = np.empty((len(chosen), len(block.nodes)))
        fill_densities(*self, chosen, block.nodes, densities)
        values = densities.T @ weights[chosen]
        by_row = _cell_means(rows) * block.areas @ values.reshape(len(_NODES), -1)
        return _cell_means(cols) @ by_row.reshape(rows, len(_NODES), -1)


class _Patch:
    """Some rows and columns of a tile. Its geometry is worked out on first use, and kept for later sums."""

    def __init__(self, box: Box, lat: Array, lon: Array, step: tuple[float, float], region: Array) -> None:
        """`lat`, `lon` and `region` are the whole tile's."""
        self.box = box
        self.region = region[box]
        self._tile = (lat, lon, step, region)
        self._step = step
        self._lat = lat[box[0]]
        self._lon = lon[box[1]]
        self._middle = ((self._lat[0] + self._lat[-1]) / 2, (self._lon[0] + self._lon[-1]) / 2)
        self._size = (len(self._lat) * step[0], len(self._lon) * step[1])
        self.angles: list[float] = np.radians([*self._middle, *self._size]).tolist()
        self.is_narrow = self._size[1] < _WIDEST

    @functools.cached_property
    def nodes(self) -> Array:
        lat, lon = (middle + _NODES * size / 2 for middle, size in zip(self._middle, self._size, strict=True))
        return cartesian(lat[:, None], lon).reshape(-1, 3)

    @functools.cached_property
    def areas(self) -> Array:
        """That of a cell at the latitude of each row of nodes, in km²."""
        lat = self._middle[0] + _NODES * self._size[0] / 2
        return self._step[0] * self._step[1] * KM_PER_DEGREE**2 * np.cos(np.radians(lat))

    @functools.cached_property
    def cells(self) -> Array:
        """Those of the region, as `cell_masses` takes them."""
        row, col = np.nonzero(self.region)
        return np.radians(np.column_stack([self._lat[row], self._lon[col], np.tile(self._step, (len(row), 1))]))

    @functools.cached_property
    def halves(self) -> list["_Patch"]:
        """Across the longer side; only those that hold cells of the region."""
        rows, cols = self.box
        high = self._size[0]
        wide = self._size[1] * np.cos(np.radians(np.abs(self._lat).min()))
        if len(self._lon) == 1 or (high > wide and len(self._lat) > 1 and self.is_narrow):
            middle = (rows.start + rows.stop) // 2
            boxes = [(slice(rows.start, middle), cols), (slice(middle, rows.stop), cols)]
        else:
            middle = (cols.start + cols.stop) // 2
            boxes = [(rows, slice(cols.start, middle)), (rows, slice(middle, cols.stop))]
        halves = [_Patch(box, *self._tile) for box in boxes]
        return [half for half in halves if half.region.any()]


@functools.lru_cache(maxsize=4)
def _whole_tile(grid: Grid, top: int, left: int, shape: tuple[int, int]) -> _Patch:
    rows, cols = slice(top, top + shape[0]), slice(left, left + shape[1])
    whole = (slice(0, shape[0]), slice(0, shape[1]))
    return _Patch(whole, grid.lat[rows], grid.lon[cols], grid.step, grid.region[rows, cols])


@functools.cache
def _cell_means(count: int) -> Array:
    """(cell, node): the mean over each of a row of cells of the cubic that is 1 at one node and 0 at the others."""
    cubics = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
    integrals = chebyshev.chebval(np.linspace(-1, 1, count + 1), chebyshev.chebint(cubics))
    return np.diff(integrals).T * count / 2
