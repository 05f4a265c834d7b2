"""Smoothing a map of counts by a Gaussian of fixed width in kilometres."""

import numpy as np

from quakelazy.grid.cells import Grid
from quakelazy.grid.sphere import KM_PER_DEGREE, RADIUS_KM
from quakelazy.internals.jit import kernel, kernel_part
from quakelazy.results import Array

REACH = 6.0  # in sigmas; the kernel is zero beyond


def smoothed(counts: Array, grid: Grid, sigma: float) -> Array:
    """Spread each cell's count over the cells around it. What falls beyond the grid is lost."""
    dphi, dlam = np.radians(grid.step)
    rows = int(REACH * sigma / KM_PER_DEGREE / grid.step[0])
    circle = round(2 * np.pi / dlam)  # cells round the Earth
    phi = np.radians(grid.lat)
    narrowest = np.maximum(np.cos(np.minimum(np.abs(phi) + rows * dphi, np.pi / 2)), 1e-9)
    cols = np.minimum(REACH * sigma / (RADIUS_KM * dlam * narrowest) + 1, circle // 2).astype(np.int64)
    result = np.zeros(counts.shape)
    weights = np.empty((2 * rows + 1, cols.max() + 1))
    sources = np.empty(counts.shape[1], np.int64)
    _spread(np.ascontiguousarray(counts, np.float64), phi, cols, dphi, dlam, sigma, circle, weights, sources, result)
    return result


@kernel_part(error_model="numpy")
def _fill_stencil(weights: Array, cols: int, phi: float, dphi: float, dlam: float, sigma: float) -> None:
    """Weights for the cells north, south and up to `cols` east of one at latitude phi, by distance and area."""
    total = 0.0
    own_column = 0.0
    for y in range(len(weights)):
        other = phi + (y - len(weights) // 2) * dphi
        for x in range(cols + 1):
            weights[y, x] = 0.0
        for x in range(cols + 1 if abs(other) < np.pi / 2 else 0):
            haversine = np.sin((other - phi) / 2) ** 2 + np.cos(phi) * np.cos(other) * np.sin(x * dlam / 2) ** 2
            sigmas = 2 * RADIUS_KM * np.arcsin(np.sqrt(haversine) if haversine < 1 else 1.0) / sigma
            if sigmas > REACH:
                break
            weight = np.exp(-(sigmas**2) / 2) * np.cos(other)
            if abs(x * dlam - np.pi) < 1e-9:  # the opposite meridian is reached from both sides
                weight /= 2
            weights[y, x] = weight
            total += weight
        own_column += weights[y, 0]
    for y in range(len(weights)):
        for x in range(cols + 1):
            weights[y, x] /= 2 * total - own_column


@kernel()
def _spread(
    counts: Array,
    phi: Array,
    cols: Array,
    dphi: float,
    dlam: float,
    sigma: float,
    circle: int,
    weights: Array,
    sources: Array,
    result: Array,
) -> None:
    """`cols` is each row's reach. `weights` and `sources` are room for a row's stencil and its occupied columns."""
    height, width = counts.shape
    for row in range(height):
        occupied = 0
        for col in range(width):
            if counts[row, col]:
                sources[occupied] = col
                occupied += 1
        if not occupied:
            continue
        reach = cols[row]
        _fill_stencil(weights, reach, phi[row], dphi, dlam, sigma)
        for y in range(len(weights)):
            target_row = row + y - len(weights) // 2
            if not 0 <= target_row < height:
                continue
            line = weights[y]
            out = result[target_row]
            for col in sources[:occupied]:
                for x in range(-reach, reach + 1):
                    target = col + x
                    if target < 0:
                        target += circle
                    elif target >= circle:
                        target -= circle
                    if target < width:
                        out[target] += counts[row, col] * line[abs(x)]
