"""Rates at points, from sources: the choice of kernel, and the parts that are tasks."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from quakelazy.models.etas.kernels.forest import Forest, order_as_one, order_in_blocks
from quakelazy.models.etas.kernels.pairs import EARLIER, Sample, sum_all_pairs
from quakelazy.models.etas.kernels.sources import positions
from quakelazy.models.tasks import Tasks
from quakelazy.results import Array

MOST_EXACT_PAIRS = 300_000_000  # a few seconds
SCORING_TOLERANCE = 0.001  # leaves each rate within about 0.1%
FITTING_TOLERANCE = 0.03  # leaves each within about 1%, and the mean of their logarithms within about 0.0001
_POINTS_IN_TASK = 2048
_POINTS_OF_ONE_TIME = 16_384


class PairSum(NamedTuple):
    """The sum over `sources` at `points`. `gap` and `blur` are as in `pairs`."""

    sources: Array
    points: Array
    gap: float = EARLIER
    blur: float = 0.0

    def rates(self, base: Array) -> Array:
        """From all pairs, unless they are too many. `base` is a rate beside which the sum's error is small."""
        pairs = self._earlier().sum() if self.gap == EARLIER else len(self.sources) * len(self.points)
        if pairs > MOST_EXACT_PAIRS:
            order = order_in_blocks(self.sources) if self.gap == EARLIER else order_as_one(self.sources)
            return self.sampled_rates(order, base, SCORING_TOLERANCE)
        return np.concatenate([np.empty(0), *Tasks(self._exact).map(self._parts())])

    def _exact(self, part: slice) -> Array:
        return sum_all_pairs(self.sources, self.points[part], self.gap, self.blur)

    def sampled_rates(self, order: Array, base: Array, tolerance: float) -> Array:
        rates = np.empty(len(self.points))
        for sample in self.samples(order, base, tolerance, kept=0):
            rates[sample.visits] = sample.rates
        return rates

    def samples(self, order: Array, base: Array, tolerance: float, kept: int) -> list[Sample]:
        """For a part of the points each, with so many parents `kept` for a point."""
        forest = Forest.of(self.sources, order)
        return Tasks(self._sample, forest, self._visits(), self._earlier(), base, tolerance, kept).map(self._parts())

    def _sample(
        self, forest: Forest, order: Array, earlier: Array, base: Array, tolerance: float, kept: int, part: slice
    ) -> Sample:
        visits = order[part]
        parents = np.zeros((len(visits), kept), np.int32)
        rates, counts_as = np.zeros(len(visits)), np.zeros(parents.shape)
        sample = Sample(visits, self.points[visits], earlier[visits], rates, parents, counts_as)
        sample.fill(self.sources, forest, base[visits], self.gap, self.blur, tolerance)
        return sample

    def _earlier(self) -> Array:
        return np.searchsorted(self.sources["time"], self.points["time"])

    def _visits(self) -> Array:
        """Neighbours need the same sources, which then stay in the processor's cache."""
        xyz = positions(self.points)
        size = _POINTS_OF_ONE_TIME if self.gap == EARLIER else max(len(xyz), 1)
        orders = [first + KDTree(xyz[first : first + size]).indices for first in range(0, len(xyz), size)]
        return np.concatenate([np.empty(0, np.int64), *orders])

    def _parts(self) -> list[slice]:
        """A point's result does not depend on them."""
        return [slice(first, first + _POINTS_IN_TASK) for first in range(0, len(self.points), _POINTS_IN_TASK)]
