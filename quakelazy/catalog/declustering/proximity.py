"""Links from events to their nearest earlier neighbours, and the proximity below which a link makes a cluster."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from quakelazy.catalog.declustering.kernels import Hypocentres
from quakelazy.catalog.declustering.parent_search import nearest_parents
from quakelazy.errors import check_number
from quakelazy.grid.sphere import RADIUS_KM
from quakelazy.grid.time import DAY, YEAR
from quakelazy.notes import warn
from quakelazy.results import Array

_USUAL_THRESHOLD = 1e-5
_FEWEST_LINKS = 50
_BINS = 1000
_MOST_ROUNDS = 2000
_LEAST_SEPARATION = 1.7  # of the Gaussians' means, in deviations; a catalog without clusters gives about 1.3
_MOST_REPEATED = 0.05  # share of events at the epicentre of another


class Links:
    """By event. Without a parent, that is -1 and the rest NaN. Time and distance each carry 10^(-b m / 2)."""

    def __init__(self, events: Hypocentres, d: float, b: float, threshold: float | None) -> None:
        d = check_number("d", d, above=0, most=3)
        b = check_number("b", b, least=0, most=3)
        threshold = None if threshold is None else check_number("threshold", threshold, above=0)
        _note_repeated_epicentres(events.xyz)
        self.parent = parent = nearest_parents(events, d, b)
        scale = np.where(parent >= 0, 10 ** (-b * events.mag[parent] / 2), np.nan)
        chord = np.linalg.norm(events.xyz - events.xyz[parent], axis=1)
        km = 2 * RADIUS_KM * np.arcsin(np.minimum(chord / (2 * RADIUS_KM), 1))
        self.rescaled_time = (events.day - events.day[parent]) * (DAY / YEAR) * scale
        self.rescaled_distance = km**d * scale
        self.proximity = self.rescaled_time * self.rescaled_distance
        self.threshold = threshold or _fitted_threshold(self.proximity[parent >= 0])


def _note_repeated_epicentres(xyz: Array) -> None:
    # Two epicentres that differ also differ along an oblique direction.
    repeated = len(xyz) - len(np.unique(np.sum(xyz * np.sqrt([1, 2, 3]), axis=1)))
    if repeated > _MOST_REPEATED * len(xyz):
        warn(
            "over {share:.0%} of the events repeat an earlier epicentre exactly, and are not linked to the events "
            "there, so some aftershocks stay mainshocks; use finer coordinates, or gardner_knopoff",
            share=_MOST_REPEATED,
        )


class _Gaussians(NamedTuple):
    """Two of them, the lower first."""

    share: Array
    mean: Array
    variance: Array

    @classmethod
    def fit(cls, values: Array) -> "_Gaussians":
        """By expectation-maximisation on a fine histogram, whose cost does not grow with the catalog."""
        counts, edges = np.histogram(values, _BINS)
        centres = (edges[:-1, None] + edges[1:, None]) / 2
        least_variance = (edges[1] - edges[0]) ** 2
        fit = cls(np.full(2, 0.5), values.mean() + values.std() * np.array([-1, 1]), np.full(2, values.var() / 2))
        for _ in range(_MOST_ROUNDS):
            weights = counts[:, None] * softmax(fit.log_densities(centres), axis=1)
            totals = weights.sum(axis=0)
            mean = (weights * centres).sum(axis=0) / totals
            variance = (weights * (centres - mean) ** 2).sum(axis=0) / totals + least_variance
            change = np.abs(mean - fit.mean).max()
            fit = cls(totals / len(values), mean, variance)
            if change < 1e-6:
                break
        return fit

    def log_densities(self, value: Array | float) -> Array:
        return np.log(self.share / np.sqrt(self.variance)) - (value - self.mean) ** 2 / (2 * self.variance)

    def crossing(self) -> float | None:
        """Between the means, if each Gaussian is the higher one at its own."""

        def odds(value: float) -> float:
            lower, upper = self.log_densities(value)
            return upper - lower

        return brentq(odds, *self.mean) if odds(self.mean[0]) < 0 < odds(self.mean[1]) else None


def _fitted_threshold(proximity: Array) -> float:
    if not len(proximity):
        return _USUAL_THRESHOLD
    logs = np.log10(proximity)
    remedy = "look at ql.plot.nearest_neighbour, and give threshold"
    fit = _Gaussians.fit(logs) if len(logs) >= _FEWEST_LINKS and np.ptp(logs) > 1e-3 else None
    if fit is None or (crossing := fit.crossing()) is None:
        warn(
            "the {links:,} proximities do not show two groups, so California's threshold 1e-5 is used; {remedy}",
            links=len(logs),
            remedy=remedy,
        )
        return _USUAL_THRESHOLD
    if np.ptp(fit.mean) / np.sqrt(fit.variance.mean()) < _LEAST_SEPARATION:
        warn(
            "clustered and other events overlap, so the fitted threshold {threshold:.1e} is unsure; {remedy}",
            threshold=10**crossing,
            remedy=remedy,
        )
    return 10**crossing
