"""Rates at points and counts in periods, from sources: the choice of kernel, and the work on several cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import dask
import numpy as np
from dask.system import CPU_COUNT
from scipy.spatial import KDTree

from quakelazy.models.etas.kernels.counts import counts_and_slopes
from quakelazy.models.etas.kernels.edges import Rings
from quakelazy.models.etas.kernels.forest import Forest, order_as_one, order_in_blocks
from quakelazy.models.etas.kernels.pairs import EARLIER, sum_all_pairs, sum_sampled_pairs
from quakelazy.models.etas.kernels.sources import SLOPE, positions
from quakelazy.results import Array

MOST_EXACT_PAIRS = 300_000_000  # a few seconds
SCORING_TOLERANCE = 0.001  # leaves each rate within about 0.1%
FITTING_TOLERANCE = 0.03  # leaves each within about 1%, and the mean of their logarithms within about 0.0001
_POINTS_IN_TASK = 2048
_POINTS_OF_ONE_TIME = 16_384


class Sample(NamedTuple):
    """The rates at some points, and for each a few sources whose multiples add up to its rate."""

    rates: Array
    visits: Array  # the points in an order in which neighbours follow each other
    parents: Array  # (visit, place in the row)
    counts_as: Array  # the same; 0 after the last parent


class PairSum(NamedTuple):
    """The sum over `sources` at `points`. `gap` and `blur` are as in `pair_kernels`."""

    sources: Array
    points: Array
    gap: float = EARLIER
    blur: float = 0.0

    def rates(self, base: Array) -> Array:
        """From all pairs, unless they are too many. `base` is a rate beside which the sum's error is small."""
        earlier = self._earlier()
        pairs = earlier.sum() if self.gap == EARLIER else len(self.sources) * len(self.points)
        if pairs > MOST_EXACT_PAIRS:
            order = order_in_blocks(self.sources) if self.gap == EARLIER else order_as_one(self.sources)
            return self.sample(order, base, SCORING_TOLERANCE).rates

        def work(part: slice) -> Array:
            return sum_all_pairs(self.sources, self.points[part], self.gap, self.blur)

        return self._in_parts(work)

    def sample(self, order: Array, base: Array, tolerance: float, kept: int = 0) -> Sample:
        forest = Forest.of(self.sources, order)
        visits = self._visits()
        points, earlier, base = self.points[visits], self._earlier()[visits], base[visits]
        parents = np.zeros((len(points), kept), np.int32)
        counts_as = np.zeros(parents.shape)

        def work(part: slice) -> Array:
            return sum_sampled_pairs(
                self.sources,
                forest.order,
                forest.nodes,
                forest.weight,
                points[part],
                earlier[part],
                base[part],
                self.gap,
                self.blur,
                tolerance,
                parents[part],
                counts_as[part],
            )

        rates = np.empty(len(points))
        rates[visits] = self._in_parts(work)
        return Sample(rates, visits, parents, counts_as)

    def _visits(self) -> Array:
        """Neighbours need the same sources, which then stay in the processor's cache."""
        xyz = positions(self.points)
        size = _POINTS_OF_ONE_TIME if self.gap == EARLIER else max(len(xyz), 1)
        orders = [first + KDTree(xyz[first : first + size]).indices for first in range(0, len(xyz), size)]
        return np.concatenate([np.empty(0, np.int64), *orders])

    def _earlier(self) -> Array:
        return np.searchsorted(self.sources["time"], self.points["time"])

    def _in_parts(self, work: Callable[[slice], Array]) -> Array:
        """Threads of this process share the arrays, and a point's result does not depend on the parts."""
        parts = [slice(first, first + _POINTS_IN_TASK) for first in range(0, len(self.points), _POINTS_IN_TASK)]
        with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
            return np.concatenate([np.empty(0), *pool.map(work, parts)])


def direct_counts(sources: Array, start: float, end: float, rings: Rings | None = None) -> Array:
    """How many events each source gives in a period, in the region of `rings` or else on the whole plane."""
    rings = Rings.of_plane(len(sources)) if rings is None else rings
    return counts_and_slopes(sources, start, end, rings, np.zeros(len(sources), SLOPE))
