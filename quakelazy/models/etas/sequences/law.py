"""The aftershocks that a mainshock has beyond those of an ordinary event: Reasenberg and Jones's law.

A mainshock has, s days later,

    z * rate / (share of events above its magnitude) * (s + 0.01)^-p * exp(-s / 100)

of them a day. Its productivity z follows a gamma law of mean 1.
"""

from typing import NamedTuple

import numpy as np

from quakelazy.models.etas.kernels.sources import sources_at
from quakelazy.models.etas.magnitudes import MagnitudeLaw
from quakelazy.models.etas.sequences.zones import zone_radius
from quakelazy.results import Array

DRIFT = 0.2
_C = 0.01  # days
_TAU = 100.0  # days
_WIDTH = 0.2  # of the zone's radius
_RHO = 1.0
_USUAL_SIZE = 1000.0  # at which `shape` holds
_GROWTH_OF_SHAPE = 0.6
_MOST_SHAPE = 1.5


class SequenceLaw(NamedTuple):
    """The defaults are the centres of the priors."""

    least_zone: float  # km
    gap: float  # as in `recording`
    rate: float = 0.002
    p: float = 1.05
    shape: float = 0.25  # of z's gamma law; the less, the more sequences differ
    forgetting: float = 0.5  # what happened at an age u counts (u / s)^forgetting at the age s
    drift: float = DRIFT  # the standard deviation of log10 of a sequence's coming rate, beyond what is known of z

    def shape_at(self, mag: Array, law: MagnitudeLaw) -> Array:
        """The larger mainshocks are, the less they differ, until they do as in Page et al. (2016)."""
        return np.minimum(self.shape * (_size(mag, law) / _USUAL_SIZE) ** _GROWTH_OF_SHAPE, _MOST_SHAPE)

    def sources(self, points: Array, mag: Array, law: MagnitudeLaw) -> Array:
        """Those of some mainshocks with z = 1, before any aftershock shows the rupture."""
        sources = sources_at(points)
        sources["log_rate"] = np.log(self.rate * _size(mag, law))
        sources["c"] = _C
        sources["omega"] = self.p - 1
        sources["decay"] = 1 / _TAU
        sources["spread"] = (_WIDTH * zone_radius(mag, self.least_zone)) ** 2
        sources["rho"] = _RHO
        return sources


def _size(mag: Array, law: MagnitudeLaw) -> Array:
    """How many events there are for each one of a magnitude or more, were the law not tapered."""
    return 1 / law._replace(corner=np.inf).above(mag)
