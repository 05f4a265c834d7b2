"""The maps that the alarm-based scores take.

A forecast or observed counts are added up over magnitude. Cells that are NaN in the score, or outside its region,
are left out.
"""

import numpy as np
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.forecast.convention import as_map, has_period, matched, on_bins_of, periods
from quakelazy.forecast.ranking import rounded
from quakelazy.grid.geometry import any_grid_of, cell_areas
from quakelazy.grid.strip import is_strip
from quakelazy.results import Array


def areas(score: xr.DataArray) -> Array:
    """In proportion: a cell's area goes with the cosine of its centre's latitude."""
    if is_strip(score):
        return cell_areas(any_grid_of(score))
    return np.cos(np.radians(score.lat.values))[:, None] if "lat" in score.coords else np.ones((1, 1))


def durations(score: xr.DataArray) -> Array | float:
    """Of each window, in proportion."""
    if "time" not in score.dims or not has_period(score):
        return 1.0
    starts, ends = periods(score)
    return ((ends - starts) / (ends[0] - starts[0]))[:, None, None]


def ranked_map(score: xr.DataArray, pooled: bool, by_area: bool = False) -> xr.DataArray:
    """The map to rank. A forecast's counts become rates, or larger cells and longer windows would pass for skill."""
    cells = as_map("score", score)
    if "mag" not in getattr(score, "dims", ()):
        return cells
    exposure = (areas(cells) if by_area else 1.0) * (durations(cells) if pooled else 1.0)
    return cells.copy(data=rounded(cells.data / exposure))


def labelled_targets(score: xr.DataArray, targets: xr.DataArray | Array) -> xr.DataArray:
    targets = on_bins_of(score, targets)
    if isinstance(targets, np.ndarray):
        return as_map("targets", targets)
    if not isinstance(targets, xr.DataArray):
        raise InputError(
            f"targets is a {type(targets).__name__}; give counts, from ql.observe(events, forecast) or a cube"
        )
    return targets


def matched_targets(score: xr.DataArray, targets: xr.DataArray) -> xr.DataArray:
    """Counts on the cells and windows of a map."""
    if "time" in targets.dims and "time" not in score.dims:
        targets = targets.sum("time")
    # A map ranks cells for any period, so only the cells have to agree.
    targets = as_map("targets", targets).drop_vars("time_end", errors="ignore")
    return matched("the targets", targets, score, "the score")
