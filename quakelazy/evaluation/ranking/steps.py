"""An alarm that grows from the highest score down, on bare arrays.

A curve bends only at the scores of cells that catch a target. So one pass over the cells finds those scores, and a
second counts the cells at and between them. That gives the exact curve, in memory that goes with the targets.

A forecast or observed counts are added up over magnitude. Cells that are NaN in the score, or outside its region,
are left out.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.evaluation.shared.observed import check_counts
from quakelazy.forecast.convention import as_map, check_rates, has_period, matched, on_bins_of, periods
from quakelazy.forecast.ranking import levels, reached, rounded
from quakelazy.graph import is_lazy
from quakelazy.grid.geometry import any_grid_of, cell_areas
from quakelazy.grid.strip import is_strip
from quakelazy.internals.jit import kernel
from quakelazy.results import Array


class RankedCells(NamedTuple):
    """The cells of one window or of several."""

    score: Array
    valid: Array
    weights: Array | None  # they broadcast to the score

    @classmethod
    def of(cls, score: Array, region: Array | None, weights: Array | None) -> "RankedCells":
        valid = score == score
        if region is not None:
            valid &= region > 0
        if weights is not None:
            valid &= weights == weights
        return cls(score, valid, weights)

    def valid_weights(self) -> Array | None:
        if self.weights is None:
            return None
        weights = np.broadcast_to(self.weights, self.score.shape)[self.valid]
        check_rates(weights, "the reference")
        return weights


class TargetCells(NamedTuple):
    """The valid cells that hold targets, by their flat numbers."""

    cell: Array
    events: Array
    masked: int  # events in the other cells

    @classmethod
    def of(cls, counts: Array, valid: Array) -> "TargetCells":
        cell = np.flatnonzero(counts)
        events = counts.flat[cell]
        known = events == events
        check_counts(events[known])
        return cls.among(cell[known], events[known].astype(np.int64), valid)

    @classmethod
    def among(cls, cell: Array, events: Array, valid: Array) -> "TargetCells":
        is_valid = valid.flat[cell]
        return cls(cell[is_valid], events[is_valid], int(events[~is_valid].sum()))


class Catches(NamedTuple):
    """The scores at which the alarm meets the targets."""

    hits: Array  # of each cell that is a hit when under alarm
    caught: Array  # for each cell with targets, the threshold from which it is not missed
    events: Array  # in each of those
    masked: int

    def merged(self, other: "Catches") -> "Catches":
        return Catches(
            hits=np.append(self.hits, other.hits),
            caught=np.append(self.caught, other.caught),
            events=np.append(self.events, other.events),
            masked=self.masked + other.masked,
        )

    def bends(self) -> Array:
        """In rising order. A target is caught by a hit, so those are all."""
        return np.unique(self.hits)


class AlarmSteps(NamedTuple):
    """The groups of cells that come under alarm together, from the highest down."""

    threshold: Array  # the least score in each
    cells: Array
    weight: Array

    @classmethod
    def at_every_score(cls, cells: RankedCells) -> "AlarmSteps":
        """And at 0, where the step may be empty."""
        if cells.weights is None:
            # Most cells of a large map tie at 0, and need not be copied and sorted.
            is_zero = cells.valid & (cells.score == 0)
            distinct, counts = np.unique(cells.score[cells.valid & ~is_zero], return_counts=True)
            negatives = np.count_nonzero(distinct < 0)
            distinct = np.insert(distinct, negatives, 0)
            counts = np.insert(counts, negatives, np.count_nonzero(is_zero))
            return cls(distinct[::-1], counts[::-1], counts[::-1])
        thresholds, place = levels(cells.score[cells.valid])
        return cls(thresholds, np.bincount(place), np.bincount(place, cells.valid_weights()))

    @classmethod
    def around(cls, bends: Array, cells: RankedCells) -> "AlarmSteps":
        """A step at each of the rising `bends`, and one above, between and below them. Some may be empty."""
        count = 2 * len(bends) + 1
        score = cells.score[cells.valid].astype(np.float64, copy=False)
        weights = cells.valid_weights()
        weights = np.empty(0) if weights is None else weights.astype(np.float64, copy=False)
        least, counts, weight = np.full(count, np.inf), np.zeros(count, np.int64), np.zeros(count)
        _add_to_steps(score, weights, np.append(bends, np.nan).astype(np.float64), least, counts, weight)
        return cls(least[::-1], counts[::-1], (counts if cells.weights is None else weight)[::-1])

    def merged(self, other: "AlarmSteps") -> "AlarmSteps":
        """Both are `around` the same bends."""
        return AlarmSteps(
            np.minimum(self.threshold, other.threshold), self.cells + other.cells, self.weight + other.weight
        )

    def occupied(self) -> "AlarmSteps":
        if not self.cells.any():
            raise InputError("the score is NaN in every cell; there is nothing to test")
        return self if self.cells.all() else AlarmSteps(*(column[self.cells > 0] for column in self))

    def reached(self, scores: Array, weights: Array | None = None) -> Array:
        """How many of these scores are under alarm before the first step, and after each."""
        count = len(self.threshold)
        step = count - np.searchsorted(self.threshold[::-1], scores, side="right")
        return reached(step, count, weights)


@kernel()
def _add_to_steps(score: Array, weights: Array, bends: Array, least: Array, cells: Array, weight: Array) -> None:
    """Step 2 k + 1 is at bend k. The bends end with NaN, and `weights` may be empty."""
    below = 0  # the number of bends
    for n, value in enumerate(score):
        is_as_before = not bends[below] < value and (below == 0 or bends[below - 1] < value)
        if not is_as_before:
            below, most = 0, len(bends) - 1
            while below < most:
                middle = (below + most) >> 1
                below, most = (middle + 1, most) if bends[middle] < value else (below, middle)
        step = 2 * below + (bends[below] == value)
        least[step] = min(least[step], value)
        cells[step] += 1
        if len(weights):
            weight[step] += weights[n]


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
    rates = cells.data / exposure
    return cells.copy(data=rates.map_blocks(rounded, dtype=np.float64) if is_lazy(rates) else rounded(rates))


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
