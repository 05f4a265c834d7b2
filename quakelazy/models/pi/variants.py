"""The three variants of Pattern Informatics. docs/methods.md defines them.

Normalising over space needs sums over all analysed cells, so each variant has three stages: `measure`
some cells, `combine` the sums of all cells, and find the mean `change` of some cells. The stages read
series through `pieces`, which yields them a period at a time, latest first.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from quakelazy.forecast.ranking import rounded
from quakelazy.models.pi import kernels
from quakelazy.models.pi.kernels import Runs, Series
from quakelazy.results import Array

Pieces = Callable[[], Iterable[Series]]
_NOISE = 1e-12  # a variance this far below the mean square is rounding, and counts as zero
_RUNS_AT_ONCE = 4096


class Span(NamedTuple):
    steps: int  # from t0 to t2
    k1: int  # the step that starts at t1
    bases: int

    def inverse_lengths(self) -> tuple[Array, Array]:
        """One over the number of steps from each base step to t2, and to t1."""
        base = np.arange(self.bases)
        return 1 / (self.steps - base), 1 / (self.k1 - base)


class Variant(NamedTuple):
    smooths: bool  # whether series are summed over Moore neighbourhoods
    of_region: bool  # whether `fraction` is of the region's cells, or of those with events
    fraction: float
    measure: Callable[[Pieces, int, Span], tuple[Any, Array]]
    combine: Callable[[Array, int, Span], Any]
    change: Callable[[Pieces, int, Span, Any, Any], Array]

    def least_count(self, counts: Array, region_cells: int, fraction: float) -> float:
        """The count that a cell needs to be analysed, given the counts of all cells that have events."""
        wanted = math.ceil(round(fraction * (region_cells if self.of_region else len(counts)), 9))
        rank = len(counts) - min(max(wanted, 1), len(counts))
        return float(np.partition(counts, rank)[rank])

    def scores(self, series: Series, span: Span) -> Array:
        """All three stages, for cells that are in memory together."""
        pieces, cells = lambda: [series], len(series.starts) - 1
        state, sums = self.measure(pieces, cells, span)
        return squared(self.change(pieces, cells, span, state, self.combine(sums, cells, span)))


def squared(change: Array) -> Array:
    return rounded(np.where(np.abs(change) > 10 * _NOISE, change**2, 0.0))


def excess(score: Array) -> tuple[float, float]:
    """The mean score of the analysed cells, and one over the largest excess above it."""
    mean, largest = score.mean(), score.max() - score.mean()
    return float(mean), float(1 / largest) if largest > 1e3 * _NOISE * mean else 0.0


def _standardise(total: Array, squares: Array, count: int, size: Any = 0.0) -> tuple[Array, Array]:
    """The scale and shift that turn x into its z-score, x * scale - shift; both 0 where x is constant."""
    mean, mean_square = total / count, squares / count
    variance = mean_square - mean**2
    varies = variance > _NOISE * (mean_square + size)
    scale = np.where(varies, 1 / np.sqrt(np.where(varies, variance, 1.0)), 0.0)
    return scale, mean * scale


def _runs(pieces: Pieces, cells: int, span: Span, weight: Array | None = None) -> Iterator[Runs]:
    carry, weight = np.zeros((cells, 2)), np.ones(span.steps) if weight is None else weight
    for series in pieces():
        # One small buffer is filled again and again, so it stays in the processor's cache.
        first, room = 0, Runs.room(int(np.diff(series.starts).max()) + _RUNS_AT_ONCE)
        while first < cells:
            found, first = kernels.runs(series, first, weight, span.k1, span.bases, carry, room)
            yield found


def _mean_absolute_change(pieces: Pieces, cells: int, span: Span, state: Any, shared: Any) -> Array:
    (scale, shift), (weight, terms), total = state, shared, np.zeros(cells)
    for runs in _runs(pieces, cells, span, weight):
        kernels.add_absolute_change(runs, scale, shift, terms, total)
    return total / span.bases


# relm (Holliday et al. 2007): s = z_x(z_t(moore(n))), and the change is |I2 - I1| of s.


def _relm_measure(pieces: Pieces, cells: int, span: Span) -> tuple[Any, Array]:
    over_time, over_cells = np.zeros((2, cells)), np.zeros((span.steps, 2))
    for series in pieces():
        kernels.add_cell_moments(series, over_time)
    scale, shift = _standardise(over_time[0], over_time[1], span.steps)
    for series in pieces():
        kernels.add_step_moments(series, scale, shift, over_cells)
    # The last row is what every step has from the cells being empty.
    return (scale, shift), np.vstack([over_cells, [-shift.sum(), (shift**2).sum()]])


def _relm_combine(sums: Array, cells: int, span: Span) -> Any:
    total, squares = (sums[:-1] + sums[-1]).T
    scale, shift = _standardise(total, squares, cells, sums[-1, 1] / cells)
    p, q = span.inverse_lengths()

    def change_of(series: Array) -> Array:
        early = np.cumsum(series[: span.k1][::-1])[::-1][: span.bases]
        return (early + series[span.k1 :].sum()) * p - early * q

    return scale, np.stack([p, q, change_of(scale), change_of(shift)])


# chen (Chen et al. 2006): s = moore(n), and the change is |z_x(z_b(I2 - I1))|.


def _chen_measure(pieces: Pieces, cells: int, span: Span) -> tuple[Any, Array]:
    (p, q), over_bases, over_cells = span.inverse_lengths(), np.zeros((4, cells)), np.zeros((2, span.bases))
    for runs in _runs(pieces, cells, span):
        kernels.add_change_moments_by_cell(runs, p, q, over_bases)
    total, squares, origin, intensity = over_bases
    scale, shift = _standardise(total, squares, span.bases, _NOISE * intensity**2)
    shift += origin * scale
    for runs in _runs(pieces, cells, span):
        kernels.add_change_moments_by_base(runs, p, q, scale, shift, over_cells)
    return (scale, shift), over_cells


def _chen_combine(sums: Array, cells: int, span: Span) -> Any:
    (p, q), (scale, shift) = span.inverse_lengths(), _standardise(sums[0], sums[1], cells, 1e-6)
    return None, np.stack([p * scale, q * scale, scale, shift])


# classic: s = n, and the change is z_x(I2) - z_x(I1). A z-score does not see the length of the window.


def _classic_measure(pieces: Pieces, cells: int, span: Span) -> tuple[Any, Array]:
    jumps = np.zeros((span.bases + 1, 4))
    for runs in _runs(pieces, cells, span):
        kernels.add_sum_moments(runs, jumps)
    return None, jumps


def _classic_combine(jumps: Array, cells: int, span: Span) -> Any:
    sums = np.ascontiguousarray(np.cumsum(jumps[:0:-1], axis=0)[::-1].T)
    (q, early_shift), (p, whole_shift) = (_standardise(sums[0], sums[1], cells), _standardise(sums[2], sums[3], cells))
    return np.append(0, np.cumsum(p)), np.append(0, np.cumsum(q)), (whole_shift - early_shift).sum()


def _classic_change(pieces: Pieces, cells: int, span: Span, state: Any, shared: Any) -> Array:
    (p_until, q_until, shift), total = shared, np.zeros(cells)
    for runs in _runs(pieces, cells, span):
        kernels.add_linear_change(runs, p_until, q_until, total)
    return (total - shift) / span.bases


VARIANTS = {
    "relm": Variant(True, True, 0.1, _relm_measure, _relm_combine, _mean_absolute_change),
    "chen": Variant(True, False, 0.3, _chen_measure, _chen_combine, _mean_absolute_change),
    "classic": Variant(False, False, 1.0, _classic_measure, _classic_combine, _classic_change),
}
