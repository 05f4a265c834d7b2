"""What the alarm-based scores share.

They take maps. A forecast or observed counts are added up over magnitude, and a series of windows is
scored window by window, or with `pooled` as one set of cells. Cells that are NaN in the score, or
outside its region, are left out.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.evaluation.shared.observed import check_counts
from quakelazy.evaluation.shared.reasons import MASKED, REASON
from quakelazy.evaluation.shared.wiring import Values
from quakelazy.forecast.convention import as_map, has_period, matched, on_bins_of, periods
from quakelazy.forecast.ranking import rounded
from quakelazy.graph import Graph
from quakelazy.grid.geometry import any_grid_of, cell_areas
from quakelazy.grid.labels import region_of
from quakelazy.grid.strip import is_strip
from quakelazy.results import Array, Field

THRESHOLD = {"threshold": Field("least score of a cell under alarm", ("point",))}


class Cells(NamedTuple):
    score: Array
    targets: Array  # 0 where a cell is not valid
    valid: Array
    weights: Array | None = None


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


def scored(
    name: str,
    method: Callable[[Cells], Values],
    score: xr.DataArray,
    targets: xr.DataArray,
    fields: Mapping[str, Field],
    parameters: Mapping[str, object],
    weights: xr.DataArray | None = None,
) -> xr.Dataset:
    """Apply the method to each window, or to all at once if the parameter `pooled` is true."""
    if "time" in targets.dims and "time" not in score.dims:
        targets = targets.sum("time")
    # A map ranks cells for any period, so only the cells have to agree.
    targets = as_map("targets", targets).drop_vars("time_end", errors="ignore")
    targets = matched("the targets", targets, score, "the score")
    if "time" in score.dims and not parameters["pooled"]:
        windows = [scored(name, method, score[n], targets[n], fields, parameters, weights) for n in range(len(score))]
        times = {key: value for key, value in score.coords.items() if value.dims == ("time",)}
        return xr.concat(windows, "time").assign_coords(times)
    region = region_of(score)
    if region is not None and region.all():
        region = None
    arrays = [score, targets] if weights is None else [score, targets, weights]
    graph = Graph(name, method, region, after=arrays)
    result = graph.add(on_valid_cells, method, region, *(graph.whole(array.data) for array in arrays))
    return graph.dataset(result, {**fields, **REASON, **MASKED}, {"point": score.size + 1}, test=name, **parameters)


def on_valid_cells(
    method: Callable[[Cells], Values], region: Array | None, score: Array, targets: Array, weights: Array | None = None
) -> Values:
    if targets.dtype.kind == "f":
        targets = np.nan_to_num(targets, posinf=np.inf)
    check_counts(targets[targets != 0])
    valid = score == score
    if region is not None:
        valid &= region > 0
    if weights is not None:
        valid &= weights == weights
    if not valid.any():
        raise InputError("the score is NaN in every cell; there is nothing to test")
    cells = Cells(score, np.where(valid, targets, 0), valid, weights)
    return method(cells) | {"masked": targets.sum(where=~valid)}


def curve_points(thresholds: Array, cells_at_each: Array, size: int, **curves: Array) -> Values:
    """Repeat each threshold's point once for each of its cells, and the last for the cells left out."""
    repeats = np.append(1, cells_at_each)
    repeats[-1] += size - cells_at_each.sum()
    curves = {"threshold": np.append(np.inf, thresholds), **curves}
    return {name: np.repeat(values, repeats) for name, values in curves.items()}
