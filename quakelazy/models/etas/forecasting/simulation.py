"""Drawing events from an ETAS model, a generation at a time and for many catalogs at once."""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from quakelazy.errors import InputError
from quakelazy.grid.bins import with_edge_tolerance
from quakelazy.grid.sphere import RADIUS_KM, displace, wrap_longitude
from quakelazy.models.etas.forecasting.cascade import Cascade
from quakelazy.models.etas.kernels.counts import FADED, direct_counts
from quakelazy.models.etas.kernels.sources import in_days, lat_lon, points_at, positions
from quakelazy.models.etas.past import Past
from quakelazy.models.etas.recording import recording_chance, seen_share
from quakelazy.models.etas.sequences.law import is_large
from quakelazy.models.etas.triggering import Triggers
from quakelazy.results import Array

MOST_AT_ONCE = 20_000_000  # events


class Drawn(NamedTuple):
    """Events before their magnitudes are drawn."""

    catalog: Array
    sequence: Array  # the one under way that it descends from, or -1
    days: Array
    lat: Array
    lon: Array

    def take(self, which: Array) -> "Drawn":
        return Drawn(*(column[which] for column in self))

    @classmethod
    def joined(cls, parts: list["Drawn"]) -> "Drawn":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))


class Simulation:
    """Of one window, from the events before it."""

    def __init__(self, past: Past, start: np.datetime64, end: np.datetime64) -> None:
        etas = past.etas
        self._etas = etas
        self._law = past.law
        self._start = float(in_days(start))
        self._end = float(in_days(end))
        self._offspring = past.offspring
        self._under_way = past.under_way(self._start)
        is_in_sequence = np.isin(past.mainshock, [one.mainshock for one in self._under_way])
        self._others = past.sources[~is_in_sequence & (past.sources["time"] < self._start)]
        self._kernels = etas.background.kernels
        self._even_area = etas.grid.area * etas.grid.region  # the cells that have the uniform background
        self._background = etas.background_per_day * (self._end - self._start)
        self._share = 1.0  # the events that are drawn, for each one from the model's threshold

    def first_expected(self) -> float:
        """The mean number of events in a catalog that are no aftershocks of others in it."""
        sources = [self._others, *(part for one in self._under_way for part in (one.ordinary, one.own))]
        background = self._background * (np.exp(self._kernels["log_rate"]).sum() + self._even_share())
        return float(background + direct_counts(np.concatenate(sources), self._start, self._end).sum())

    def most_expected(self) -> float:
        """A bound on the mean size of a catalog: as if all first events had the whole window for their descendants."""
        length = self._end - self._start
        direct, later = Cascade(self._offspring.sources(self._etas.coefficients), length).weights(length)[0]
        return self.first_expected() * float(1 + later / direct)

    def draw(self, catalogs: int, seed: np.random.SeedSequence) -> tuple[Drawn, Array]:
        """The events that so many catalogs record in the region, and their magnitudes."""
        rng = np.random.default_rng(seed)
        drawn, mag = self._all_events(catalogs, rng)
        is_listed = (self._etas.grid.locate(drawn.lat, drawn.lon)[0] >= 0) & (with_edge_tolerance(mag) >= self._etas.mc)
        is_listed &= rng.random(len(mag)) < recording_chance(self._seen(drawn), self._law.above(mag))
        listed = np.flatnonzero(is_listed)
        listed = listed[np.lexsort((drawn.days[listed], drawn.catalog[listed]))]
        return drawn.take(listed), mag[listed]

    def _all_events(self, catalogs: int, rng: np.random.Generator) -> tuple[Drawn, Array]:
        generation = self._first_generation(catalogs, rng)
        generations = [generation]
        magnitudes = [np.empty(0)]
        while len(generation.days):
            magnitudes.append(self._law.draw(len(generation.days), rng, self._share))
            points = points_at(generation.days, generation.lat, generation.lon)
            sources, events = self._sources(points, magnitudes[-1], rng)
            parent, days = self._aftershock_times(sources, 1, rng)
            parents = generation.take(events[parent])
            generation = _around(sources[parent], parents.catalog, parents.sequence, days, rng)
            generations.append(generation)
        return Drawn.joined(generations), np.concatenate(magnitudes)

    def _seen(self, drawn: Drawn) -> Array:
        """As in `recording`. A sequence's descendants are hidden by its mainshock."""
        time = np.array([*(one.time for one in self._under_way), 0.0])[drawn.sequence]
        blind = np.array([*(one.blind for one in self._under_way), 0.0])[drawn.sequence]
        return seen_share(drawn.days - time, blind, self._law.b)

    def _sources(self, points: Array, mag: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Those of some drawn events, and the event of each. A large one is a mainshock too, of any productivity."""
        etas = self._etas
        events = np.arange(len(mag))
        ordinary = Triggers(points, mag, etas.mc, etas.ranges).sources(etas.coefficients)
        if etas.sequence_law is None:
            return ordinary, events
        large = events[is_large(mag, etas.mc)]
        own = etas.sequence_law.sources(points[large], np.minimum(mag[large], etas.ranges.largest_mag), self._law)
        productivity = _of_mean_one(etas.sequence_law.shape_at(mag[large], self._law), len(large), rng)
        own["log_rate"] += np.log(productivity + np.finfo(float).tiny)
        return np.concatenate([ordinary, own]), np.concatenate([events, large])

    def _first_generation(self, catalogs: int, rng: np.random.Generator) -> Drawn:
        """The catalogs share their past, so its aftershocks are drawn once for all, and then dealt out."""
        parent, days = self._aftershock_times(self._others, catalogs, rng)
        aftershocks = _around(self._others[parent], rng.integers(catalogs, size=len(days)), -1, days, rng)

        in_all = catalogs * self._background * self._share
        parent = np.repeat(np.arange(len(self._kernels)), rng.poisson(in_all * np.exp(self._kernels["log_rate"])))
        smoothed = _around(self._kernels[parent], *self._any_time(len(parent), catalogs, rng), rng)

        count = rng.poisson(in_all * self._even_share())
        even = Drawn(*self._any_time(count, catalogs, rng), *self._anywhere(count, rng))

        parts = [aftershocks, smoothed, even]
        for number, sequence in enumerate(self._under_way):
            spread = sequence.drift * np.log(10)
            drift = rng.lognormal(-(spread**2) / 2, spread, catalogs)
            productivity = _of_mean_one(sequence.shape, catalogs, rng)
            for sources, factors in ((sequence.ordinary, drift), (sequence.own, drift * productivity)):
                parent, days = self._aftershock_times(sources, factors.sum(), rng)
                catalog = np.searchsorted(np.cumsum(factors)[:-1], factors.sum() * rng.random(len(days)))
                parts.append(_around(sources[parent], catalog, number, days, rng))
        return Drawn.joined(parts)

    def _even_share(self) -> float:
        background = self._etas.background
        return background.uniform_share * min(float(self._even_area.sum()) / background.area, 1.0)

    def _any_time(self, count: int, catalogs: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        return rng.integers(catalogs, size=count), np.full(count, -1), rng.uniform(self._start, self._end, count)

    def _anywhere(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        grid = self._etas.grid
        areas = self._even_area.ravel()
        cells = rng.choice(len(areas), count, p=areas / areas.sum()) if count else np.empty(0, np.int64)
        row, col = np.unravel_index(cells, grid.shape)
        dlat, dlon = grid.step
        south, north = (np.sin(np.radians(grid.lat[row] + side * dlat / 2)) for side in (-1, 1))
        lon = grid.lon[col] + dlon * rng.uniform(-0.5, 0.5, count)
        return np.degrees(np.arcsin(rng.uniform(south, north))), wrap_longitude(lon)

    def _aftershock_times(self, sources: Array, copies: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each aftershock's source and time: drawn from Omori's law without its taper, and then thinned by that."""
        begins = np.maximum(self._start, sources["time"])
        age = begins - sources["time"]
        low = age + sources["c"]
        log_range = np.log1p(np.clip(self._end - begins, 0, FADED / sources["decay"]) / low)
        power = -sources["omega"] * log_range
        first_rate = np.exp(sources["log_rate"] - sources["decay"] * age) * low ** -sources["omega"]
        mean = copies * self._share * first_rate * log_range * exprel(power)
        if mean.sum() > 5 * MOST_AT_ONCE:
            raise InputError("a simulated sequence grew beyond what memory holds; use a lower corner or a higher mc")
        parent = np.repeat(np.arange(len(sources)), rng.poisson(mean))

        power = np.where(power == 0, np.finfo(float).eps, power)[parent]
        fraction = np.log1p(rng.random(len(parent)) * np.expm1(power)) / power
        wait = low[parent] * np.expm1(fraction * log_range[parent])
        kept = rng.exponential(size=len(parent)) > sources["decay"][parent] * wait
        return parent[kept], (begins[parent] + wait)[kept]


def _of_mean_one(shape: Array | float, count: int, rng: np.random.Generator) -> Array:
    return rng.gamma(shape, 1 / shape, count)


def _around(sources: Array, catalog: Array, sequence: Array | int, days: Array, rng: np.random.Generator) -> Drawn:
    """One event from each source's kernel. What the plane would put beyond the antipode is lost."""
    log_ratio = np.minimum(rng.exponential(size=len(sources)) / sources["rho"], 100.0)
    turn = rng.uniform(0, 2 * np.pi, len(sources))
    offset = np.sqrt(sources["spread"] * np.expm1(log_ratio)) * np.exp(1j * turn)  # east + i north
    # Stretch the circle along the ellipse's axis, and shrink it as much across.
    stretch = sources["stretch_east"] + 1j * sources["stretch_northeast"]
    mean_scale = np.sqrt((np.sqrt(1 + np.abs(stretch) ** 2) + 1) / 2)
    offset = mean_scale * offset + stretch / (2 * mean_scale) * offset.conj()

    half_chord = np.abs(offset) / (2 * RADIUS_KM)
    km = 2 * RADIUS_KM * np.arcsin(np.minimum(half_chord, 1.0))
    lat, lon = displace(*lat_lon(positions(sources)), km, np.arctan2(offset.real, offset.imag))
    return Drawn(catalog, np.broadcast_to(sequence, len(days)), days, lat, lon).take(half_chord < 1)
