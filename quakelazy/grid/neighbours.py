"""The Moore neighbourhood: a cell and the eight around it."""

import numpy as np
from scipy import ndimage

from quakelazy.results import Array


def moore_max(values: Array, *, wraps: bool) -> Array:
    """The largest value in each cell's neighbourhood; for booleans, whether any is true.

    >>> moore_max(np.array([[True, False, False, False]]), wraps=True).tolist()
    [[True, True, False, True]]
    """
    modes = ("constant", "wrap" if wraps else "constant")
    return ndimage.maximum_filter(values, size=3, mode=modes, axes=(-2, -1))


def moore_cells(cells: Array, shape: tuple[int, int], *, wraps: bool) -> Array:
    """For each flat cell number, the nine numbers of its neighbourhood; -1 beyond the grid."""
    row, col = np.divmod(cells.astype(np.int64), shape[1])
    row, col = row[:, None] + np.repeat([-1, 0, 1], 3), col[:, None] + np.tile([-1, 0, 1], 3)
    col = col % shape[1] if wraps else col
    return np.where((row >= 0) & (row < shape[0]) & (col >= 0) & (col < shape[1]), row * shape[1] + col, -1)
