"""The log-likelihood that the fit climbs, as a function of one vector of unknowns."""

from typing import NamedTuple

import numpy as np

from quakelazy.models.etas.fitting.problem import Problem
from quakelazy.models.etas.fitting.sequences import SequencePart
from quakelazy.models.etas.kernels.counts import counts_and_slopes
from quakelazy.models.etas.kernels.pairs import add_rates_and_slopes
from quakelazy.models.etas.kernels.sources import SLOPE
from quakelazy.models.etas.kernels.sums import PairSum
from quakelazy.models.etas.triggering import Coefficients
from quakelazy.results import Array

# The first is the logarithm of the region's background events a day.
UNKNOWNS = ("log_background", "uniform_share", *Coefficients._fields)
TRIGGERING = slice(2, None)
_PARENTS = 40  # for each event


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

    def __init__(
        self, problem: Problem, smoothed: Array, sequences: SequencePart, near: Array, tolerance: float
    ) -> None:
        self._problem = problem
        self._smoothed = smoothed
        self._sequences = sequences
        pairs = PairSum(self._sources(near), problem.points, blur=problem.blur)
        base = self._background(near) + sequences.rates
        self._samples = pairs.samples(problem.history.order, base, tolerance, _PARENTS)
        self._latest = (near.copy(), self._score(near))

    def _sources(self, unknowns: Array) -> Array:
        return self._problem.triggers.sources(Coefficients(*unknowns[TRIGGERING]))

    def _background(self, unknowns: Array) -> Array:
        log_background, uniform_share = unknowns[:2]
        return np.exp(log_background) * (uniform_share / self._problem.area + (1 - uniform_share) * self._smoothed)

    def __call__(self, unknowns: Array) -> Score:
        """The search often asks twice running for the same point."""
        if not np.array_equal(unknowns, self._latest[0]):
            self._latest = (unknowns.copy(), self._score(unknowns))
        return self._latest[1]

    def _score(self, unknowns: Array) -> Score:
        problem = self._problem
        sources = self._sources(unknowns)
        background = self._background(unknowns)
        rates = background + self._sequences.rates
        slopes = np.zeros(len(sources), SLOPE)
        for sample in self._samples:
            add_rates_and_slopes(sources, sample, problem.weights, problem.blur, rates, slopes)
        triggered = counts_and_slopes(sources, problem.start, problem.end, slopes, problem.rings, problem.hidden).sum()
        per_day = np.exp(unknowns[0])
        untriggered = per_day * (problem.end - problem.start)
        by_log_background = problem.weights * background / rates - untriggered / len(rates)
        by_uniform_share = problem.weights * per_day * (1 / problem.area - self._smoothed) / rates
        return Score(
            log_likelihood=problem.weights @ np.log(rates) - triggered - untriggered - self._sequences.expected,
            background_probability=background / rates,
            ordinary_rates=np.maximum(rates - self._sequences.rates, background),
            by_target=np.array([by_log_background, by_uniform_share]),
            by_source=problem.triggers.derivatives(Coefficients(*unknowns[TRIGGERING]), sources, slopes),
        )
