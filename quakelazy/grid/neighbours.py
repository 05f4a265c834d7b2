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
    rows, cols = shape
    own_row, own_col = np.divmod(cells.astype(np.int64), cols)
    row = own_row[:, None] + np.repeat([-1, 0, 1], 3)
    col = own_col[:, None] + np.tile([-1, 0, 1], 3)
    if wraps:
        col %= cols
    on_grid = (row >= 0) & (row < rows) & (col >= 0) & (col < cols)
    return np.where(on_grid, row * cols + col, -1)
