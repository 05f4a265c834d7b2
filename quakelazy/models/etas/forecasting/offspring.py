"""The aftershocks of an event whose size is yet to be drawn: the mean over the magnitude law."""

import numpy as np

from quakelazy.models.etas.kernels.counts import counts_and_slopes, direct_counts
from quakelazy.models.etas.kernels.sources import SLOPE, SOURCE, points_at
from quakelazy.models.etas.magnitudes import MagnitudeLaw
from quakelazy.models.etas.sequences.law import SequenceLaw, is_large
from quakelazy.models.etas.triggering import Coefficients, Ranges, Triggers
from quakelazy.results import Array


class Offspring:
    """With a `sequence_law`, every large event is a mainshock too, though of none larger than the fit saw."""

    def __init__(self, law: MagnitudeLaw, ranges: Ranges, sequence_law: SequenceLaw | None) -> None:
        mag, shares = law.classes()
        zeros = np.zeros(len(mag))
        points = points_at(zeros, zeros, zeros)
        self._log_shares = np.log(np.maximum(shares, np.finfo(float).tiny))
        self.mag = mag  # by source
        self._triggers = Triggers(points, mag, law.mc, ranges)
        self._mainshocks = np.empty(0, SOURCE)
        if sequence_law is not None:
            large = is_large(mag, law.mc)
            self._mainshocks = sequence_law.sources(points[large], np.minimum(mag[large], ranges.largest_mag), law)
            self.mag = np.append(mag, mag[large])
            self._mainshocks["log_rate"] += self._log_shares[large]
        self.mainshock_ratio = float(direct_counts(self._mainshocks, 0.0, np.inf).sum())

    def _ordinary(self, coefficients: Coefficients) -> Array:
        sources = self._triggers.sources(coefficients)
        sources["log_rate"] += self._log_shares
        return sources

    def sources(self, coefficients: Coefficients) -> Array:
        """For each class of magnitude, at time 0, with the rates scaled by the class's share."""
        return np.concatenate([self._ordinary(coefficients), self._mainshocks])

    def branching_ratio(self, coefficients: Coefficients) -> tuple[float, Array]:
        """The mean number of direct aftershocks, ever and anywhere, and its derivatives by the coefficients."""
        sources = self._ordinary(coefficients)
        slopes = np.zeros(len(sources), SLOPE)
        counts = counts_and_slopes(sources, 0.0, np.inf, slopes)
        gradient = -self._triggers.derivatives(coefficients, sources, slopes).sum(axis=1)
        return float(counts.sum()) + self.mainshock_ratio, gradient
