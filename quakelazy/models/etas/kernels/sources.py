"""The records that the kernels work on: points in space and time, and sources of rate.

A source adds, at a delay s (days) and a squared distance q (km²),

    exp(log_rate) * exp(-decay s) (s + c)^-(1 + omega) * rho / (pi spread) (1 + q / spread)^-(1 + rho)

events a day and km². The last factor integrates to 1 over the plane. Distances are chords, for which a cap of
the sphere has the area pi q as in the plane. `stretch_east` and `stretch_northeast` turn the circles of equal q
into ellipses of the same area; negative values stretch northwards and north-westwards.
"""

import numpy as np

from quakelazy.grid.sphere import RADIUS_KM, cartesian
from quakelazy.grid.time import DAY
from quakelazy.results import Array

_EPOCH = np.datetime64("2000-01-01", "us")
_PLACE = ("time", "x", "y", "z")
_AXES = ("east_x", "east_y", "north_x", "north_y", "north_z")
SHAPE = ("log_rate", "c", "omega", "decay", "spread", "rho", "stretch_east", "stretch_northeast")

POINT = np.dtype([(name, np.float64) for name in _PLACE])
SOURCE = np.dtype([(name, np.float64) for name in _PLACE + _AXES + SHAPE])
SLOPE = np.dtype([(name, np.float64) for name in SHAPE])  # derivatives by a source's fields


def in_days(time: Array | np.datetime64) -> Array:
    """Days since 2000, which doubles hold to about a microsecond."""
    return np.asarray((time - _EPOCH) / DAY)


def points_at(days: Array, lat: Array, lon: Array) -> Array:
    points = np.empty(len(days), POINT)
    points["time"] = days
    points["x"], points["y"], points["z"] = cartesian(lat, lon).T
    return points


def positions(records: Array) -> Array:
    """The x, y and z of points or sources, as rows."""
    return np.column_stack([records["x"], records["y"], records["z"]])


def lat_lon(xyz: Array) -> tuple[Array, Array]:
    x, y, z = np.moveaxis(xyz, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def east_and_north(xyz: Array) -> tuple[Array, Array]:
    """Unit vectors along the surface at each position."""
    lam = np.arctan2(xyz[:, 1], xyz[:, 0])
    east = np.column_stack([-np.sin(lam), np.cos(lam), np.zeros(len(lam))])
    return east, np.cross(xyz / RADIUS_KM, east)


def sources_at(points: Array) -> Array:
    """Round sources of one event a day that never fade. The caller sets at least `spread` and `rho`."""
    sources = np.zeros(len(points), SOURCE)
    for name in _PLACE:
        sources[name] = points[name]
    east, north = east_and_north(positions(points))
    sources["east_x"], sources["east_y"], _ = east.T
    sources["north_x"], sources["north_y"], sources["north_z"] = north.T
    sources["c"] = 1.0
    sources["omega"] = -1.0
    return sources


def rate_in_time(sources: Array, delays: Array) -> Array:
    """Events a day over the whole plane. The two arrays broadcast."""
    log_omori = -(1 + sources["omega"]) * np.log(delays + sources["c"])
    return np.asarray(np.exp(sources["log_rate"] - sources["decay"] * delays + log_omori))
