"""The aftershocks of an event whose size is yet to be drawn: the mean over the magnitude law."""

import numpy as np

from quakelazy.models.etas.count_kernels import counts_and_slopes
from quakelazy.models.etas.edges import Rings
from quakelazy.models.etas.magnitudes import MagnitudeLaw
from quakelazy.models.etas.sources import SLOPE, points_at
from quakelazy.models.etas.triggering import Coefficients, Ranges, Triggers
from quakelazy.results import Array


class Offspring:
    def __init__(self, law: MagnitudeLaw, ranges: Ranges) -> None:
        mag, self._shares = law.classes()
        zeros = np.zeros(len(mag))
        self._triggers = Triggers(points_at(zeros, zeros, zeros), mag, law.mc, ranges)

    def sources(self, coefficients: Coefficients) -> Array:
        """One for each class of magnitude, at time 0, with its rate scaled by the class's share."""
        sources = self._triggers.sources(coefficients)
        sources["log_rate"] += np.log(np.maximum(self._shares, np.finfo(float).tiny))
        return sources

    def branching_ratio(self, coefficients: Coefficients) -> tuple[float, Array]:
        """The mean number of direct aftershocks, ever and anywhere, and its derivatives by the coefficients."""
        sources = self.sources(coefficients)
        slopes = np.zeros(len(sources), SLOPE)
        counts = counts_and_slopes(sources, 0.0, np.inf, *Rings.of_plane(len(sources)), slopes)
        return float(counts.sum()), -self._triggers.derivatives(sources, slopes).sum(axis=1)
