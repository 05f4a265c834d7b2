"""Geometry on a spherical Earth."""

import numpy as np

from quakelazy.grid.bins import DECIMALS
from quakelazy.results import Array

RADIUS_KM = 6371.0
KM_PER_DEGREE = RADIUS_KM * np.pi / 180
Numbers = float | Array


def cartesian(lat: Numbers, lon: Numbers) -> Array:
    """Points on the surface in km, with x, y and z along the last axis."""
    phi, lam = np.broadcast_arrays(np.radians(lat), np.radians(lon))
    return RADIUS_KM * np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def displace(lat: Numbers, lon: Numbers, km: Numbers, bearing: Numbers) -> tuple[Array, Array]:
    """Move points along great circles. The bearing is in radians, clockwise from north.

    >>> [round(float(x), 6) for x in displace(0.0, 179.5, KM_PER_DEGREE, np.pi / 2)]
    [0.0, -179.5]
    """
    phi = np.radians(lat)
    arc = np.asarray(km) / RADIUS_KM
    # The new point as a unit vector, along the old point's own axes.
    north = np.sin(arc) * np.cos(bearing)
    east = np.sin(arc) * np.sin(bearing)
    up = np.cos(arc)
    sin_new_lat = np.sin(phi) * up + np.cos(phi) * north
    lon_change = np.arctan2(east, np.cos(phi) * up - np.sin(phi) * north)
    return np.degrees(np.arcsin(np.clip(sin_new_lat, -1, 1))), wrap_longitude(lon + np.degrees(lon_change))


def wrap_longitude(lon: Numbers, west: float = -180.0) -> Array:
    """Longitudes in [west, west + 360), with their decimals kept."""
    turns = np.floor((np.asarray(lon) - west) / 360)
    return np.where(turns == 0, lon, np.round(lon - 360 * turns, DECIMALS))
