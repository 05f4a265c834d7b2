"""Smoothing a map of counts by a Gaussian of fixed width in kilometres."""

import numpy as np

from quakelazy.grid.cells import Grid
from quakelazy.grid.sphere import KM_PER_DEGREE, RADIUS_KM
from quakelazy.jit import kernel
from quakelazy.results import Array

REACH = 6.0  # in sigmas; the kernel is zero beyond


def smoothed(counts: Array, grid: Grid, sigma: float) -> Array:
    """Spread each cell's count over the cells around it. What falls beyond the grid is lost."""
    dphi, dlam = np.radians(grid.step)
    rows_in_reach = int(REACH * sigma / KM_PER_DEGREE / grid.step[0])
    return _spread(counts, np.radians(grid.lat), dphi, dlam, sigma, rows_in_reach)


@kernel()
def _stencil(phi: float, dphi: float, dlam: float, sigma: float, rows: int, cols: int) -> Array:
    """Weights for 2 rows + 1 by cols + 1 cells around and east of one at latitude phi, by distance and area."""
    weights = np.zeros((2 * rows + 1, cols + 1))
    for y in range(2 * rows + 1):
        other = phi + (y - rows) * dphi
        for x in range(cols + 1 if abs(other) < np.pi / 2 else 0):
            haversine = np.sin((other - phi) / 2) ** 2 + np.cos(phi) * np.cos(other) * np.sin(x * dlam / 2) ** 2
            sigmas = 2 * RADIUS_KM * np.arcsin(min(np.sqrt(haversine), 1.0)) / sigma
            if sigmas > REACH:
                break
            weights[y, x] = np.exp(-(sigmas**2) / 2) * np.cos(other)
    if abs(cols * dlam - np.pi) < 1e-9:  # the opposite meridian is reached from both sides
        weights[:, cols] /= 2
    return weights / (2 * weights.sum() - weights[:, 0].sum())


@kernel()
def _spread(counts: Array, phi: Array, dphi: float, dlam: float, sigma: float, rows: int) -> Array:
    height, width = counts.shape
    circle = round(2 * np.pi / dlam)  # cells round the Earth
    result = np.zeros(counts.shape)
    for row in range(height):
        sources = np.flatnonzero(counts[row])
        if not len(sources):
            continue
        narrowest = max(np.cos(min(abs(phi[row]) + rows * dphi, np.pi / 2)), 1e-9)
        cols = int(min(REACH * sigma / (RADIUS_KM * dlam * narrowest) + 1, circle // 2))
        weights = _stencil(phi[row], dphi, dlam, sigma, rows, cols)
        for y in range(max(rows - row, 0), min(2 * rows + 1, height + rows - row)):
            line = weights[y]
            out = result[row + y - rows]
            for col in sources:
                for x in range(-cols, cols + 1):
                    target = col + x
                    if target < 0:
                        target += circle
                    elif target >= circle:
                        target -= circle
                    if target < width:
                        out[target] += counts[row, col] * line[abs(x)]
    return result
