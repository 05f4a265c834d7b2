"""What a sequence is: which events are mainshocks, which fall in the zone of each, and the law of its aftershocks.

A mainshock has, s days later,

    z * rate / (share of events above its magnitude) * (s + 0.01)^-p * exp(-s / 100)

of them a day. Its productivity z follows a gamma law of mean 1.
"""

from typing import NamedTuple

import numpy as np

from quakelazy.grid.sphere import cartesian
from quakelazy.models.etas.kernels.sources import positions, sources_at
from quakelazy.models.etas.magnitudes import MagnitudeLaw
from quakelazy.results import Array

LEAST_ZONE_KM = 50.0
LEAST_SIZE = 1.5  # above mc. Smaller events have too few aftershocks to show a productivity of their own.
FOLLOWED_DAYS = 500.0
DRIFT = 0.2
_C = 0.01  # days
_TAU = 100.0  # days
_WIDTH = 0.2  # of the zone's radius
_RHO = 1.0
_USUAL_SIZE = 1000.0  # at which `shape` holds
_GROWTH_OF_SHAPE = 0.6
_MOST_SHAPE = 1.5


def zone_radius(mag: Array | float, least_km: float = LEAST_ZONE_KM) -> Array:
    """One and a half rupture lengths (Wells and Coppersmith 1994), in km.

    >>> zone_radius(np.array([5.0, 7.3])).round().tolist()
    [50.0, 110.0]
    """
    return np.maximum(1.5 * 10 ** (-2.44 + 0.59 * np.asarray(mag)), least_km)


def is_large(mag: Array, mc: float) -> Array:
    return mag >= mc + LEAST_SIZE - 1e-6


class Circle(NamedTuple):
    lat: float
    lon: float
    radius: float  # km

    @property
    def centre(self) -> Array:
        return cartesian(self.lat, self.lon)

    def km_to(self, xyz: Array) -> Array:
        return np.asarray(np.linalg.norm(xyz - self.centre, axis=-1))

    def holds(self, lat: Array, lon: Array) -> Array:
        return self.km_to(cartesian(lat, lon)) < self.radius


class Zone(NamedTuple):
    """Positions among the events."""

    mainshock: int
    events: Array  # the later ones in its zone, while it is followed


def find_zones(points: Array, mag: Array, mc: float, least_km: float) -> list[Zone]:
    """A large event is a mainshock, unless an earlier one around it should have more aftershocks in the next day.

    So no event's part depends on later ones. Zones may overlap.
    """
    days = points["time"]
    xyz = positions(points)
    radius = zone_radius(mag, least_km)
    zones = []
    followed = np.empty(0, np.int64)
    for event in np.flatnonzero(is_large(mag, mc)):
        followed = followed[days[event] - days[followed] < FOLLOWED_DAYS]
        is_around = np.linalg.norm(xyz[followed] - xyz[event], axis=1) < radius[followed]
        is_stronger = mag[followed] - mag[event] >= np.log10(1 + 4 * (days[event] - days[followed]))
        if not (is_around & is_stronger).any():
            followed = np.append(followed, event)
            first, stop = np.searchsorted(days, [days[event], days[event] + FOLLOWED_DAYS], side="right")
            is_in_zone = np.linalg.norm(xyz[first:stop] - xyz[event], axis=1) < radius[event]
            zones.append(Zone(int(event), first + np.flatnonzero(is_in_zone)))
    return zones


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
