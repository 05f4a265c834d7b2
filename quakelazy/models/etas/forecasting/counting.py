"""Counts and chances from ETAS simulations, at a cost that does not grow with the number of aftershocks.

Events are drawn from the magnitude that gives a catalog about a hundred. If that is above the model's mc, each stands
for the smaller ones too; if it is below, those under mc have no aftershocks.
"""

from typing import NamedTuple

import numpy as np

from quakelazy.graph import even_chunks
from quakelazy.grid.bins import with_edge_tolerance
from quakelazy.grid.sphere import KM_PER_DEGREE, cartesian
from quakelazy.models.etas.forecasting.simulation import Drawn, Simulation
from quakelazy.models.etas.kernels.counts import direct_counts
from quakelazy.models.etas.kernels.sources import positions
from quakelazy.models.etas.past import Past
from quakelazy.models.etas.recording import recorded_share, recording_chance
from quakelazy.models.etas.sequences.law import Circle
from quakelazy.results import Array

_FIRST_EVENTS = 60  # in a catalog
_CATALOGS_AT_ONCE = 2000
_NEAR = 3.0  # radii of the circle


class SimulatedCounts(NamedTuple):
    recorded: Array  # (mag, catalog). Below mc, where the catalog says nothing, all events count.
    expected: Array  # by magnitude: the mean of those
    chances: Array  # by magnitude: that one or more occur


class Counting(Simulation):
    """Of the events from each of some magnitudes, in a circle or else in the model's region."""

    def __init__(
        self, past: Past, start: np.datetime64, end: np.datetime64, mag: Array, circle: Circle | None = None
    ) -> None:
        super().__init__(past, start, end)
        self._circle = circle
        self._mag = mag
        self._above = self._law.reported_from(mag)
        if circle is not None:
            self._keep_near(circle)
        self._share = min(_FIRST_EVENTS / max(self.first_expected(), 1e-9), max(self._above.max(), 1e-6))
        self._stand_ins, self._stand_in_shares = self._for_small_events()

    def _keep_near(self, circle: Circle) -> None:
        def near(sources: Array) -> Array:
            return sources[circle.km_to(positions(sources)) < _NEAR * (circle.radius + np.sqrt(sources["spread"]))]

        self._others = near(self._others)
        self._kernels = near(self._kernels)
        under_way = [one._replace(ordinary=near(one.ordinary), own=near(one.own)) for one in self._under_way]
        self._under_way = [one for one in under_way if len(one.ordinary) or len(one.own)]
        grid = self._etas.grid
        to_cells = circle.km_to(cartesian(grid.lat[:, None], grid.lon))
        self._even_area = self._even_area * (to_cells < _NEAR * circle.radius + max(grid.step) * KM_PER_DEGREE)

    def _for_small_events(self) -> tuple[Array, Array]:
        """For each class that is not drawn: a source with the aftershocks of them all, and the chance of taking it."""
        is_small = self._law.above(self._offspring.mag) > self._share
        sources = self._offspring.sources(self._etas.coefficients)[is_small]
        counts = direct_counts(sources, 0.0, self._end - self._start) + np.finfo(float).tiny
        shares = counts / counts.sum()
        sources["log_rate"] -= np.log(self._share * shares)
        return sources, shares

    def _sources(self, points: Array, mag: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        fertile = np.flatnonzero(with_edge_tolerance(mag) >= self._etas.mc)
        sources, events = super()._sources(points[fertile], mag[fertile], rng)
        if not len(self._stand_ins):
            return sources, fertile[events]
        stand_ins = self._stand_ins[rng.choice(len(self._stand_ins), len(fertile), p=self._stand_in_shares)]
        for name in ("time", "x", "y", "z"):
            stand_ins[name] = points[name][fertile]
        return np.concatenate([sources, stand_ins]), np.concatenate([fertile[events], fertile])

    def counts(self, catalogs: int, seed: int) -> SimulatedCounts:
        rng = np.random.default_rng(seed)
        sizes = even_chunks(catalogs, _CATALOGS_AT_ONCE)
        recorded, expected, chances = zip(*(self._counts(size, rng) for size in sizes), strict=True)
        return SimulatedCounts(np.hstack(recorded), np.average(expected, 0, sizes), np.average(chances, 0, sizes))

    def _counts(self, catalogs: int, rng: np.random.Generator) -> SimulatedCounts:
        drawn, mag = self._all_events(catalogs, rng)
        if self._circle is None:
            is_inside = self._etas.grid.locate(drawn.lat, drawn.lon)[0] >= 0
        else:
            is_inside = self._circle.holds(drawn.lat, drawn.lon)
        drawn, mag = drawn.take(is_inside), mag[is_inside]
        seen = self._seen(drawn)
        is_recorded = rng.random(len(mag)) < recording_chance(seen, self._law.above(mag))
        rows = []
        for least, above in zip(self._mag, self._above, strict=True):
            is_below_mc = least < self._etas.mc
            stands_for = recorded_share(np.maximum(seen, is_below_mc * above), above) / self._share
            if above > self._share:
                counts = np.bincount(drawn.catalog, stands_for, catalogs).round()
                chance = float(np.mean(counts > 0))
            else:
                is_large = with_edge_tolerance(mag) >= least
                counts = np.bincount(drawn.catalog, is_large & (is_recorded | is_below_mc), catalogs)
                chance = _chance(drawn, is_large, above / self._share, catalogs)
            rows.append((counts, stands_for.sum() / catalogs, chance))
        return SimulatedCounts(*map(np.array, zip(*rows, strict=True)))


def _chance(drawn: Drawn, is_large: Array, share: float, catalogs: int) -> float:
    """Each event up to the first large one had the chance `share` of being it, which gives small chances smoothly."""
    first_large = np.full(catalogs, np.inf)
    np.minimum.at(first_large, drawn.catalog[is_large], drawn.days[is_large])
    counted = float(np.isfinite(first_large).mean())
    summed = share * np.count_nonzero(drawn.days <= first_large[drawn.catalog]) / catalogs
    return min(counted + (1 - counted) * (summed - counted), 1.0)
