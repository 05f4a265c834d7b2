"""Keeping every cell's rate above zero."""

import numpy as np

from quakelazy.errors import check_number
from quakelazy.grid.cells import Grid
from quakelazy.results import Array


def check_floor(floor: object) -> float:
    return check_number("floor", floor, least=0, most=1)


def floored_shares(weights: Array, total: float, area: Array, total_area: float, floor: float) -> Array:
    """Each cell's share of a region with these totals, if a share `floor` of the whole goes by area alone."""
    return weights * ((1 - floor) / (total or 1)) + area * (floor / total_area)


def with_floor(weights: Array, grid: Grid, floor: float) -> Array:
    """The same for a whole map; NaN outside the region."""
    total = weights.sum(where=grid.region)
    total_area = grid.area.sum(where=grid.region)
    return np.where(grid.region, floored_shares(weights, total, grid.area, total_area, floor), np.nan)
