"""The statistics of Savran et al. (2020), on bare arrays. Each takes one window, or several joined."""

from typing import NamedTuple

import numpy as np

from quakelazy.evaluation.catalogs.passes import Pool, Sums
from quakelazy.evaluation.shared.reasons import Reason
from quakelazy.evaluation.shared.wiring import Values
from quakelazy.results import Array

_TIE = 1e-11  # the same events, added up in another order, must give the same statistic


class WindowStatistics(NamedTuple):
    """What the statistics need of one window, without its map."""

    by_mag: Array  # (catalog, magnitude bin)
    mean_by_mag: Array
    observed_by_mag: Array
    unreached: int
    places: Sums
    likelihoods: Sums  # pseudo-likelihoods

    @classmethod
    def of(cls, pool: Pool, catalogs: int, places: Sums | None = None) -> "WindowStatistics":
        """The first so many catalogs give the distribution, and all of them the rates."""
        places = places or Sums(np.zeros(catalogs), 0.0)
        places = places._replace(simulated=places.simulated[:catalogs])
        by_mag = pool.by_mag[:catalogs]
        mean_by_mag = pool.by_mag.mean(axis=0)
        expected = float(mean_by_mag.sum())
        # ln r_k is ln(r_k / R) + ln R. Where R is 0, an event's share has already made its sum minus infinity.
        log_total = np.log(expected or 1)
        likelihoods = Sums(
            simulated=places.simulated + by_mag.sum(axis=1) * log_total - expected,
            observed=places.observed + int(pool.observed_by_mag.sum()) * log_total - expected,
        )
        return cls(by_mag, mean_by_mag, pool.observed_by_mag, pool.unreached, places, likelihoods)

    @classmethod
    def joined(cls, *windows: "WindowStatistics") -> "WindowStatistics":
        return cls(
            by_mag=np.sum([window.by_mag for window in windows], axis=0),
            mean_by_mag=np.sum([window.mean_by_mag for window in windows], axis=0),
            observed_by_mag=np.sum([window.observed_by_mag for window in windows], axis=0),
            unreached=sum(window.unreached for window in windows),
            places=_added([window.places for window in windows]),
            likelihoods=_added([window.likelihoods for window in windows]),
        )

    @property
    def sizes(self) -> Array:
        return self.by_mag.sum(axis=1)

    @property
    def observed(self) -> int:
        return int(self.observed_by_mag.sum())

    @property
    def expected(self) -> float:
        return float(self.mean_by_mag.sum())


def condensed(windows: list[WindowStatistics]) -> list[WindowStatistics]:
    """One window that every statistic scores as it does these."""
    return [WindowStatistics.joined(*windows)]


def _added(parts: list[Sums]) -> Sums:
    return Sums(np.sum([part.simulated for part in parts], axis=0), sum(part.observed for part in parts))


def tails(simulated: Array, observed: float) -> tuple[int, int]:
    """How many simulated values are at or above the observed one, and at or below it. NaN is neither."""
    tied = np.isclose(simulated, observed, rtol=_TIE, atol=_TIE)
    return int(np.sum(tied | (simulated > observed))), int(np.sum(tied | (simulated < observed)))


def per_event(sums: Array | float, sizes: Array | int) -> Array:
    """NaN for an empty catalog."""
    return sums / np.where(sizes, sizes, np.nan)


def _scored(window: WindowStatistics, simulated: Array, statistic: float) -> Values:
    defined = np.count_nonzero(~np.isnan(simulated))
    above, below = tails(simulated, statistic)
    if not window.observed and np.isnan(statistic):
        deltas, reason = (np.nan, np.nan), Reason.NO_EVENTS
    elif statistic == -np.inf:
        deltas, reason = (1.0, 0.0), Reason.EVENT_IN_ZERO_RATE_BIN
    elif not defined:
        deltas, reason = (np.nan, np.nan), Reason.EVERY_CATALOG_IS_EMPTY
    else:
        deltas, reason = (above / defined, below / defined), Reason.DEFINED
    return {
        "statistic": statistic,
        "delta1": deltas[0],
        "delta2": deltas[1],
        "simulated": simulated,
        "observed": window.observed,
        "expected": window.expected,
        "unreached": window.unreached,
        "reason": reason,
    }


def number(whole: WindowStatistics) -> Values:
    return _scored(whole, whole.sizes.astype(np.float64), whole.observed)


def spatial(whole: WindowStatistics) -> Values:
    statistic = float(per_event(whole.places.observed, whole.observed))
    return _scored(whole, per_event(whole.places.simulated, whole.sizes), statistic)


def pseudo_likelihood(whole: WindowStatistics) -> Values:
    return _scored(whole, *whole.likelihoods)


def magnitude(whole: WindowStatistics, seed: int | None = None) -> Values:
    """With a seed, the distribution is of catalogs of the observed size, drawn from the pooled magnitudes."""
    if not whole.observed or not whole.expected:
        return _scored(whole, np.full(len(whole.by_mag), np.nan), np.nan)
    shares = whole.mean_by_mag / whole.expected

    def misfit(by_mag: Array) -> Array:
        scaled = per_event(by_mag * float(whole.observed), by_mag.sum(axis=-1, keepdims=True))
        return ((np.log10(1 + scaled) - np.log10(1 + shares * whole.observed)) ** 2).sum(axis=-1)

    by_mag = whole.by_mag
    if seed is not None:
        by_mag = np.random.default_rng(seed).multinomial(whole.observed, shares, len(by_mag))
    return _scored(whole, misfit(by_mag), float(misfit(whole.observed_by_mag)))
