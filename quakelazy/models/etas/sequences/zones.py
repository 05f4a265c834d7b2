"""Which events are mainshocks, and which events fall in the zone of each."""

from typing import NamedTuple

import numpy as np

from quakelazy.grid.sphere import cartesian
from quakelazy.models.etas.kernels.sources import positions
from quakelazy.results import Array

LEAST_ZONE_KM = 50.0
LEAST_SIZE = 1.5  # above mc. Smaller events have too few aftershocks to show a productivity of their own.
FOLLOWED_DAYS = 500.0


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
