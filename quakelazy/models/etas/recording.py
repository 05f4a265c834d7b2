"""The events that a catalog misses: the small ones soon after a mainshock, and those below a stated completeness.

Helmstetter et al. (2006): t days after a mainshock of magnitude M, a catalog is complete from M - gap - 0.75 log10 t.
Magnitudes are handled here as the share of all events that lie above them. If the share u is seen completely, an
event at a share v > u is recorded with the chance (u / v)², so that 2u - u² of all events are.
"""

import numpy as np

from quakelazy.models.etas.history import History
from quakelazy.models.etas.kernels.counts import Hidden
from quakelazy.models.etas.magnitudes import MagnitudeLaw
from quakelazy.models.etas.sequences.law import Zone
from quakelazy.models.etas.triggering import Missed
from quakelazy.results import Array

USUAL_GAP = 4.5
QUICKEST = 1e-7  # days: integrals over the logarithm of the delay begin here
_GAP_SPREAD = 0.5
_GAPS = np.arange(3.0, 7.5, 0.05).round(2)
_SLOPE = 0.75
_LEAST_SEEN = 1e-4
_LEAST_SEEN_FOR_MISSED = 0.01  # a mainshock that is listed twice would otherwise stand for millions of events
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def blind_days(mainshock_mag: Array | float, mc: Array | float, gap: float) -> Array:
    """For how long events of `mc` go unrecorded.

    >>> round(float(blind_days(7.3, 3.0, USUAL_GAP)), 2)
    0.54
    """
    return np.asarray(10 ** ((mainshock_mag - gap - mc) / _SLOPE))


def seen_share(age: Array, blind: Array | float, b: float) -> Array:
    """The share of events that lie above the completeness, so many days after a mainshock."""
    with np.errstate(divide="ignore", invalid="ignore"):
        share = (age / blind) ** (_SLOPE * b)
    return np.where((age > 0) & (age < blind), np.maximum(share, _LEAST_SEEN), 1.0)


def recorded_share(seen: Array, above: Array | float = 1.0) -> Array:
    """The share of all events that are recorded and lie above a magnitude, which the share `above` do."""
    return np.where(above <= seen, above, 2 * seen - seen**2 / np.maximum(above, seen))


def recording_chance(seen: Array, above: Array) -> Array:
    """That of an event of a magnitude above which the share `above` lie."""
    return (seen / np.clip(above, seen, 1.0)) ** 2


class Recording:
    """How completely the catalog was recording at each of a history's events."""

    def __init__(self, history: History, zones: list[Zone]) -> None:
        self._history = history
        days = history.points["time"]
        # The mainshock that leaves each event's completeness highest, or -1. A mainshock is its own.
        self.mainshock = np.full(len(history), -1)
        level = np.full(len(history), -np.inf)
        for zone in zones:
            own_level = history.events.mag[zone.mainshock] - _SLOPE * np.log10(days[zone.events] - days[zone.mainshock])
            self.mainshock[zone.events[own_level > level[zone.events]]] = zone.mainshock
            level[zone.events] = np.maximum(level[zone.events], own_level)
            self.mainshock[zone.mainshock] = zone.mainshock
        self._age = days - days[self.mainshock]

    def blind_days(self, gap: float) -> Array:
        """That of each event's mainshock, or 0."""
        blind = blind_days(self._history.events.mag, self._history.floor, gap)
        return np.where(self.mainshock >= 0, blind[self.mainshock], 0.0)

    def seen(self, gap: float, b: float) -> Array:
        """Of the events above the stated completeness."""
        return seen_share(self._age, self.blind_days(gap), b)

    def fitted_gap(self, targets: Array, law: MagnitudeLaw) -> float:
        """The gap that best explains the magnitudes after mainshocks, or the usual one if they are few."""
        above = (law.above(self._history.events.mag) / law.above_floor(self._history.floor))[targets]

        def log_posterior(gap: float) -> float:
            seen = self.seen(gap, law.b)[targets]
            log_likelihood = np.log(recording_chance(seen, above) / recorded_share(seen)).sum()
            return float(log_likelihood - ((gap - USUAL_GAP) / _GAP_SPREAD) ** 2 / 2)

        return float(max(_GAPS, key=log_posterior))

    def missed(self, gap: float, law: MagnitudeLaw) -> Missed:
        """The recorded events share out the unrecorded ones of their time."""
        seen = np.maximum(self.seen(gap, law.b), _LEAST_SEEN_FOR_MISSED)
        above_floor = law.above_floor(self._history.floor)
        events = np.flatnonzero((seen < 1) | (above_floor < 1))
        kept = above_floor[events, None]
        mag, shares = law.classes()
        above = np.cumsum(shares[::-1])[::-1]
        recorded_above = kept * recorded_share(seen[events, None], np.minimum(above / kept, 1.0))
        missed = shares + np.diff(recorded_above, append=0.0)
        return Missed(events, np.maximum(missed, 0.0) / recorded_above[:, :1], mag)

    def hidden(self, gap: float, b: float, start: float, end: float) -> Hidden:
        """What blindness takes from each source in a period: Gauss-Legendre in the logarithm of the delay."""
        days = self._history.points["time"]
        blind = self.blind_days(gap)
        first = np.maximum(start - days, QUICKEST)
        last = np.minimum(blind - self._age, end - days)
        sources = np.flatnonzero((blind > 0) & (first < last))
        half = np.log(last[sources] / first[sources])[:, None] / 2
        delays = first[sources, None] * np.exp(half * (1 + _NODES))
        seen = seen_share(self._age[sources, None] + delays, blind[sources, None], b)
        rows = np.full(len(days), -1)
        rows[sources] = np.arange(len(sources))
        return Hidden(rows, delays, half * _WEIGHTS * delays * (1 - recorded_share(seen)))
