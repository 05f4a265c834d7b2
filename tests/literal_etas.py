"""ETAS as its formulas stand, in plain NumPy: all pairs, one catalog at a time, and no shared code.

`p` maps the parameters' names to their values, and events are `Shocks` in order of time.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gamma, gammaincc

RADIUS = 6371.0
ORIGIN = np.datetime64("2000-01-01", "us")


def days(time):
    return (np.asarray(time, "datetime64[us]") - ORIGIN) / np.timedelta64(1, "D")


class Shocks(NamedTuple):
    day: np.ndarray
    lat: np.ndarray
    lon: np.ndarray
    size: np.ndarray  # magnitude less mc

    @classmethod
    def of(cls, events, mc):
        events = events.filter(events["mag"] >= mc - 1e-9).sort("time")
        lat, lon, mag = (events[name].to_numpy() for name in ("lat", "lon", "mag"))
        return cls(days(events["time"].to_numpy()), lat, lon, mag - mc)

    def take(self, which):
        return Shocks(*(column[which] for column in self))


def squared_chord(lat, lon, other_lat, other_lon):
    phi, other_phi, turn = np.radians(lat), np.radians(other_lat), np.radians(lon - other_lon)
    haversine = np.sin((phi - other_phi) / 2) ** 2 + np.cos(phi) * np.cos(other_phi) * np.sin(turn / 2) ** 2
    return 4 * RADIUS**2 * haversine


def omori(p, delay):
    return np.exp(-delay / p["tau"]) * (delay + p["c"]) ** -(1 + p["omega"])


def omori_integral(p, first, last):
    """A difference of upper incomplete gamma functions, for -1 < omega < 1 other than 0."""
    s = -p["omega"]

    def upper(x):
        return (gammaincc(s + 1, x) * gamma(s + 1) - x**s * np.exp(-x)) / s

    scale = p["tau"] ** s * np.exp(p["c"] / p["tau"])
    return scale * (upper((first + p["c"]) / p["tau"]) - upper((last + p["c"]) / p["tau"]))


def spread(p, size):
    return p["d"] * np.exp(p["gamma"] * size)


def in_space(p, size, squared):
    return p["k0"] * np.exp(p["a"] * size) * (squared + spread(p, size)) ** -(1 + p["rho"])


def over_plane(p, size):
    return p["k0"] * np.exp(p["a"] * size) * np.pi / (p["rho"] * spread(p, size) ** p["rho"])


def rates(p, shocks, targets, area):
    """At each target, the rate and the rate integrated over space."""
    productivity = over_plane(p, shocks.size)
    rate, in_time = np.empty((2, len(targets.day)))
    for i, (day, lat, lon, _) in enumerate(zip(*targets, strict=True)):
        past = shocks.take(slice(np.searchsorted(shocks.day, day)))
        decayed = omori(p, day - past.day)
        rate[i] = p["mu"] + decayed @ in_space(p, past.size, squared_chord(lat, lon, past.lat, past.lon))
        in_time[i] = p["mu"] * area + decayed @ productivity[: len(past.day)]
    return rate, in_time


def scores(p, shocks, start, end, area):
    """The benchmark's temporal and spatial scores."""
    shocks = shocks.take(shocks.day < end)
    rate, in_time = rates(p, shocks, shocks.take(shocks.day >= start), area)
    triggered = over_plane(p, shocks.size) @ omori_integral(p, np.maximum(start - shocks.day, 0), end - shocks.day)
    temporal = (np.log(in_time).sum() - p["mu"] * area * (end - start) - triggered) / len(rate)
    return temporal, np.log(rate / in_time).mean()


def direct_map(p, shocks, start, end, grid, across):
    """The background and the direct aftershocks in each cell, from across² points in it."""
    past = shocks.take(shocks.day < start)
    in_window = omori_integral(p, start - past.day, end - past.day)
    within = (np.arange(across) + 0.5) / across - 0.5
    expected = np.full(grid.shape, np.nan)
    for row, col in zip(*np.nonzero(grid.region), strict=True):
        lat = (grid.lat[row] + grid.step[0] * within)[:, None, None]
        lon = (grid.lon[col] + grid.step[1] * within)[:, None]
        density = (
            p["mu"] * (end - start) + in_space(p, past.size, squared_chord(lat, lon, past.lat, past.lon)) @ in_window
        )
        expected[row, col] = np.average(density.mean(axis=1), weights=np.cos(np.radians(lat.ravel())))
    return expected * grid.area


def simulate(p, past, start, end, box, rng):
    """One catalog on a locally flat Earth, with the events that leave the box (south, north, west, east)."""
    south, north, west, east = np.radians(box)
    count = rng.poisson(p["mu"] * RADIUS**2 * (east - west) * (np.sin(north) - np.sin(south)) * (end - start))
    lat = np.degrees(np.arcsin(rng.uniform(np.sin(south), np.sin(north), count)))
    background = Shocks(rng.uniform(start, end, count), lat, rng.uniform(*box[2:], count), _sizes(p, count, rng))
    generations = [background]
    parents = _joined([past, background])
    while len(parents.day):
        parents = _children(p, parents, start, end, rng)
        generations.append(parents)
    catalog = _joined(generations)
    return catalog.take(np.argsort(catalog.day))


def _children(p, parents, start, end, rng):
    first, last = np.maximum(start - parents.day, 0), end - parents.day
    expected = omori_integral(p, first, last)
    of = np.repeat(np.arange(len(first)), rng.poisson(over_plane(p, parents.size) * expected))
    wanted = rng.random(len(of)) * expected[of]
    low, high = first[of], last[of]
    for _ in range(45):  # bisection
        middle = (low + high) / 2
        is_early = omori_integral(p, first[of], middle) < wanted
        low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
    degrees = np.degrees(np.sqrt(spread(p, parents.size[of]) * (rng.random(len(of)) ** (-1 / p["rho"]) - 1)) / RADIUS)
    bearing = rng.uniform(0, 2 * np.pi, len(of))
    lat = parents.lat[of] + degrees * np.cos(bearing)
    lon = parents.lon[of] + degrees * np.sin(bearing) / np.cos(np.radians(parents.lat[of]))
    children = Shocks(parents.day[of] + high, lat, lon, _sizes(p, len(of), rng))
    return children.take(degrees < 20)


def _sizes(p, count, rng):
    return rng.exponential(1 / (p["b"] * np.log(10)), count)


def _joined(parts):
    return Shocks(*(np.concatenate(column) for column in zip(*parts, strict=True)))
