"""The three variants of Pattern Informatics. docs/models.md defines them.

Normalising over space needs sums over all analysed cells, so each variant has three stages: `measure`
some cells, `combine` the sums of all cells, and find the `mean_change` of some cells.
"""

import abc
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from quakelazy.forecast.ranking import rounded
from quakelazy.models.pattern.pi import kernels
from quakelazy.models.pattern.pi.kernels import ChangeTerms, Intervals, Moments, Stretches, ZScore
from quakelazy.models.pattern.pi.series import CellSeries
from quakelazy.results import Array

_NOISE = 1e-12  # a variance this far below the mean square is rounding, and counts as zero
_STRETCHES_AT_ONCE = 4096

OverSpace = TypeVar("OverSpace")


class TimeSteps(NamedTuple):
    """PI's times, as numbers of steps from t0."""

    t1: int
    t2: int
    bases: int

    def per_step(self) -> Intervals:
        """What turns a sum into a mean: one over the number of steps from each base step to t1, and to t2."""
        base = np.arange(self.bases)
        return Intervals(to_t1=1 / (self.t1 - base), to_t2=1 / (self.t2 - base))


class AnalysedCells(NamedTuple):
    """Some of the analysed cells. Each call of `periods` yields their series a period at a time, latest first."""

    periods: Callable[[], Iterable[CellSeries]]
    size: int
    steps: TimeSteps

    def stretches(self, step_weight: Array | None = None) -> Iterator[Stretches]:
        """The cells' sums from each base step. Each result is overwritten by the next."""
        weight = np.ones(self.steps.t2) if step_weight is None else step_weight
        later = Intervals(np.zeros(self.size), np.zeros(self.size))
        for series in self.periods():
            # One small buffer is filled again and again, so it stays in the processor's cache.
            buffer = Stretches.empty(int(np.diff(series.starts).max()) + _STRETCHES_AT_ONCE)
            cell = 0
            while cell < self.size:
                found, cell = kernels.find_stretches(
                    series, cell, weight, self.steps.t1, self.steps.bases, later, buffer
                )
                yield Stretches._make([column[:found] for column in buffer])


class Measured(NamedTuple):
    """What the first stage finds in some cells."""

    over_time: ZScore  # of each cell
    sums: Array  # over the cells; those of all tiles add up


class ScoreScale(NamedTuple):
    """The mean score, and one over the largest excess above it."""

    mean: float
    scale: float

    def delta(self, score: Array) -> Array:
        return (score - self.mean) * self.scale


class Variant(abc.ABC, Generic[OverSpace]):
    """One way from counts to scores. `OverSpace` is what its normalisation over space hands to every tile."""

    smooths: bool  # whether series are summed over Moore neighbourhoods
    default_fraction: float
    fraction_is_of_region: bool = False  # or else of the cells with events

    @abc.abstractmethod
    def measure(self, cells: AnalysedCells) -> Measured: ...

    @abc.abstractmethod
    def combine(self, sums: Array, population: int, steps: TimeSteps) -> OverSpace: ...

    @abc.abstractmethod
    def mean_change(self, cells: AnalysedCells, over_time: ZScore, over_space: OverSpace) -> Array: ...

    def population(self, analysed_cells: int, region_cells: int) -> int:
        """The number of cells that means over space are taken over."""
        return analysed_cells

    def least_count(self, counts: Array, region_cells: int, fraction: float) -> float:
        """The count that a cell needs to be analysed, given the counts of all cells that have events."""
        candidates = region_cells if self.fraction_is_of_region else len(counts)
        wanted = math.ceil(round(fraction * candidates, 9))
        rank = len(counts) - min(max(wanted, 1), len(counts))
        return float(np.partition(counts, rank)[rank])

    def scores(self, series: CellSeries, steps: TimeSteps, region_cells: int) -> Array:
        """All three stages, for analysed cells that are in memory together."""
        cells = AnalysedCells(lambda: [series], len(series.starts) - 1, steps)
        measured = self.measure(cells)
        over_space = self.combine(measured.sums, self.population(cells.size, region_cells), steps)
        return score_of(self.mean_change(cells, measured.over_time, over_space))

    def background(self, scores: Array, region_cells: int) -> ScoreScale:
        """The level that hotspots stand out from, given the scores of all analysed cells."""
        mean = float(scores.sum() / self.population(len(scores), region_cells))
        largest_excess = float(scores.max() - mean)
        return ScoreScale(mean, 1 / largest_excess if largest_excess > 1e3 * _NOISE * mean else 0.0)


def score_of(mean_change: Array) -> Array:
    return rounded(np.where(np.abs(mean_change) > 10 * _NOISE, mean_change**2, 0.0))


def _z_score(moments: Moments, count: int, magnitude: Array | float = 0.0) -> ZScore:
    """Scale and shift are 0 where the values are constant. `magnitude` is the square of any that cancelled out."""
    mean = moments.total / count
    mean_square = moments.squares / count
    variance = mean_square - mean**2
    varies = variance > _NOISE * (mean_square + magnitude)
    scale = np.where(varies, 1 / np.sqrt(np.where(varies, variance, 1.0)), 0.0)
    return ZScore(scale, mean * scale)


class AbsoluteChange(NamedTuple):
    """The normalisation over space of `relm` and `chen`."""

    step_weight: Array | None
    terms: ChangeTerms


class _AbsoluteVariant(Variant[AbsoluteChange]):
    smooths = True

    def mean_change(self, cells: AnalysedCells, over_time: ZScore, over_space: AbsoluteChange) -> Array:
        total = np.zeros(cells.size)
        for stretches in cells.stretches(over_space.step_weight):
            kernels.add_absolute_change(stretches, over_time, over_space.terms, total)
        return total / cells.steps.bases


class Relm(_AbsoluteVariant):
    """Holliday et al. (2007): s = z_x(z_t(moore(n))), and the change is |I2 - I1| of s."""

    default_fraction = 0.1
    fraction_is_of_region = True

    def measure(self, cells: AnalysedCells) -> Measured:
        by_cell = Moments.zeros(cells.size)
        for series in cells.periods():
            kernels.add_moments_by_cell(series, by_cell)
        over_time = _z_score(by_cell, cells.steps.t2)

        by_step = Moments.zeros(cells.steps.t2)
        for series in cells.periods():
            kernels.add_moments_by_step(series, over_time, by_step)
        empty_step = [-over_time.shift.sum(), (over_time.shift**2).sum()]
        return Measured(over_time, np.column_stack([np.array(by_step), empty_step]))

    def combine(self, sums: Array, population: int, steps: TimeSteps) -> AbsoluteChange:
        by_step = Moments(*sums[:, :-1])
        empty_step = Moments(*sums[:, -1])
        moments = Moments(by_step.total + empty_step.total, by_step.squares + empty_step.squares)
        over_space = _z_score(moments, population, empty_step.squares / population)
        per_step = steps.per_step()

        def change_of(series: Array) -> Array:
            to_t1 = np.cumsum(series[: steps.t1][::-1])[::-1][: steps.bases]
            to_t2 = to_t1 + series[steps.t1 :].sum()
            return to_t2 * per_step.to_t2 - to_t1 * per_step.to_t1

        terms = ChangeTerms(*per_step, of_shift=change_of(over_space.scale), constant=change_of(over_space.shift))
        return AbsoluteChange(over_space.scale, terms)


class Chen(_AbsoluteVariant):
    """Chen et al. (2006): s = moore(n), and the change is |z_x(z_b(I2 - I1))|."""

    default_fraction = 0.3

    def population(self, analysed_cells: int, region_cells: int) -> int:
        """Steps 7 and 9 of the paper's appendix average over all boxes. Those not analysed enter as 0."""
        return region_cells

    def measure(self, cells: AnalysedCells) -> Measured:
        per_step = cells.steps.per_step()
        by_cell = Moments.zeros(cells.size)
        last_change = np.zeros(cells.size)
        peak_intensity = np.zeros(cells.size)
        for stretches in cells.stretches():
            kernels.add_change_moments_by_cell(stretches, per_step, by_cell, last_change, peak_intensity)
        scale, shift = _z_score(by_cell, cells.steps.bases, _NOISE * peak_intensity**2)
        over_time = ZScore(scale, shift + last_change * scale)

        by_base = Moments.zeros(cells.steps.bases)
        for stretches in cells.stretches():
            kernels.add_change_moments_by_base(stretches, per_step, over_time, by_base)
        return Measured(over_time, np.array(by_base))

    def combine(self, sums: Array, population: int, steps: TimeSteps) -> AbsoluteChange:
        per_step = steps.per_step()
        scale, shift = _z_score(Moments(*sums), population, 1e-6)
        terms = ChangeTerms(per_step.to_t1 * scale, per_step.to_t2 * scale, of_shift=scale, constant=shift)
        return AbsoluteChange(None, terms)


class LinearChange(NamedTuple):
    """The normalisation over space of `classic`, summed over base steps."""

    running_scale: Intervals
    shift: float


class Classic(Variant[LinearChange]):
    """The original method: s = n, and the change is z_x(I2) - z_x(I1).

    A z-score does not see the length of the interval, so sums stand in for the means.
    """

    smooths = False
    default_fraction = 1.0

    def measure(self, cells: AnalysedCells) -> Measured:
        jumps = np.zeros((cells.steps.bases + 1, 4))
        for stretches in cells.stretches():
            kernels.add_moment_jumps(stretches, jumps)
        unchanged = ZScore(np.ones(cells.size), np.zeros(cells.size))
        return Measured(unchanged, jumps)

    def combine(self, sums: Array, population: int, steps: TimeSteps) -> LinearChange:
        latest_first = np.cumsum(sums[:0:-1], axis=0)
        by_base = np.ascontiguousarray(latest_first[::-1].T)
        first = _z_score(Moments(*by_base[:2]), population)
        second = _z_score(Moments(*by_base[2:]), population)
        running_scale = Intervals(np.append(0, np.cumsum(first.scale)), np.append(0, np.cumsum(second.scale)))
        return LinearChange(running_scale, (second.shift - first.shift).sum())

    def mean_change(self, cells: AnalysedCells, over_time: ZScore, over_space: LinearChange) -> Array:
        total = np.zeros(cells.size)
        for stretches in cells.stretches():
            kernels.add_linear_change(stretches, over_space.running_scale, total)
        return (total - over_space.shift) / cells.steps.bases


VARIANTS: dict[str, Variant[Any]] = {"relm": Relm(), "chen": Chen(), "classic": Classic()}
