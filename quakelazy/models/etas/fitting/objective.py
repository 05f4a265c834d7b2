"""The log-likelihood that the fit climbs, as a function of one vector of unknowns."""

from typing import NamedTuple

import numpy as np

from quakelazy.models.etas.kernels.counts import Hidden, counts_and_slopes
from quakelazy.models.etas.kernels.edges import Rings
from quakelazy.models.etas.kernels.pairs import rates_and_slopes
from quakelazy.models.etas.kernels.sources import SLOPE
from quakelazy.models.etas.kernels.sums import PairSum, Sample
from quakelazy.models.etas.sequences.fit import SequencePart
from quakelazy.models.etas.triggering import Coefficients, Triggers
from quakelazy.results import Array

# The first is the logarithm of the region's background events a day.
UNKNOWNS = ("log_background", "uniform_share", *Coefficients._fields)
TRIGGERING = slice(2, None)
_PARENTS = 40  # for each event


class Data(NamedTuple):
    """What stays the same throughout a fit."""

    triggers: Triggers
    order: Array  # of the triggers' forest
    rings: Rings  # around the triggers
    targets: Array  # the points of the fitted events
    weights: Array  # for how many events each counts, where the catalog's stated completeness is above mc
    hidden: Hidden
    start: float
    end: float
    area: float
    blur: float


class Score(NamedTuple):
    log_likelihood: float
    background_probability: Array  # by target
    ordinary_rates: Array  # by target: without the sequences
    by_target: Array  # (unknown of the background, target): parts of the gradient
    by_source: Array  # (coefficient, source): the same

    @property
    def gradient(self) -> Array:
        return np.concatenate([self.by_target.sum(axis=1), self.by_source.sum(axis=1)])


class Objective:
    """The likelihood with fixed sequences and smoothed density, and each event's likely parents as they are at `near`.

    It is right at `near` and good around it, and takes a time in proportion to the number of events.
    """

    def __init__(self, data: Data, smoothed: Array, sequences: SequencePart, near: Array, tolerance: float) -> None:
        self._data = data
        self._smoothed = smoothed
        self._sequences = sequences
        pairs = PairSum(self._sources(near), data.targets, blur=data.blur)
        self._sample: Sample = pairs.sample(data.order, self._background(near) + sequences.rates, tolerance, _PARENTS)
        self._visited = data.targets[self._sample.visits]
        self._latest = (near.copy(), self._score(near))

    def _sources(self, unknowns: Array) -> Array:
        return self._data.triggers.sources(Coefficients(*unknowns[TRIGGERING]))

    def _background(self, unknowns: Array) -> Array:
        log_background, uniform_share = unknowns[:2]
        return np.exp(log_background) * (uniform_share / self._data.area + (1 - uniform_share) * self._smoothed)

    def __call__(self, unknowns: Array) -> Score:
        """The search often asks twice running for the same point."""
        if not np.array_equal(unknowns, self._latest[0]):
            self._latest = (unknowns.copy(), self._score(unknowns))
        return self._latest[1]

    def _score(self, unknowns: Array) -> Score:
        data = self._data
        sources = self._sources(unknowns)
        background = self._background(unknowns)
        base = background + self._sequences.rates
        slopes = np.zeros(len(sources), SLOPE)
        _, visits, parents, counts_as = self._sample
        rates = np.empty(len(visits))
        rates[visits] = rates_and_slopes(
            sources, self._visited, parents, counts_as, base[visits], data.weights[visits], data.blur, slopes
        )
        triggered = counts_and_slopes(sources, data.start, data.end, data.rings, slopes, data.hidden).sum()
        per_day = np.exp(unknowns[0])
        untriggered = per_day * (data.end - data.start)
        by_log_background = data.weights * background / rates - untriggered / len(rates)
        by_uniform_share = data.weights * per_day * (1 / data.area - self._smoothed) / rates
        return Score(
            log_likelihood=data.weights @ np.log(rates) - triggered - untriggered - self._sequences.expected,
            background_probability=background / rates,
            ordinary_rates=np.maximum(rates - self._sequences.rates, background),
            by_target=np.array([by_log_background, by_uniform_share]),
            by_source=data.triggers.derivatives(Coefficients(*unknowns[TRIGGERING]), sources, slopes),
        )
