"""The log-likelihood that the fit climbs, as a function of one vector of unknowns."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from quakelazy.models.etas.fitting.problem import Problem
from quakelazy.models.etas.kernels.counts import counts_and_slopes
from quakelazy.models.etas.kernels.pairs import Sample, rates_and_slopes
from quakelazy.models.etas.kernels.sources import SLOPE
from quakelazy.models.etas.kernels.sums import PairSum
from quakelazy.models.etas.sequences.law import SequenceLaw
from quakelazy.models.etas.triggering import Coefficients
from quakelazy.models.tasks import Tasks, kept_on_workers
from quakelazy.results import Array

# The first is the logarithm of the region's background events a day.
UNKNOWNS = ("log_background", "uniform_share", *Coefficients._fields)
TRIGGERING = slice(2, None)
_PARENTS = 40  # for each event
# Each task takes all sources and gives slopes for them all, which only a large share of the events repays.
_FEWEST_SAMPLES_IN_TASK = 16
_MOST_TASKS = 8
_SPREADS = np.array([1.0, 0.1, 0.5])  # of the normal priors of ln rate, p and ln shape
_FARTHEST = 6.0  # spreads from the priors' centres
_MOST_STEPS = 10


class SequencePart(NamedTuple):
    """What the sequences add to a fit's likelihood."""

    law: SequenceLaw
    rates: Array  # at the fitted events
    expected: float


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
        samples = pairs.samples(problem.history.order, base, tolerance, _PARENTS)
        count = int(np.clip(len(samples) // _FEWEST_SAMPLES_IN_TASK, 1, _MOST_TASKS))
        groups = [samples[first::count] for first in range(count)]
        self._visits = np.concatenate([sample.visits for group in groups for sample in group])
        self._groups = kept_on_workers(groups)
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
        rates, slopes = self._rates_and_slopes(sources, background + self._sequences.rates)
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

    def _rates_and_slopes(self, sources: Array, base: Array) -> tuple[Array, Array]:
        tasks = Tasks(_sum_group, sources, base, self._problem.weights, self._problem.blur)
        group_rates, group_slopes = zip(*tasks.map(self._groups), strict=True)
        rates = np.empty(len(base))
        rates[self._visits] = np.concatenate(group_rates)
        slopes = np.zeros(len(sources), SLOPE)
        total = slopes.view(np.float64)  # records cannot be added
        for part in group_slopes:
            total += part.view(np.float64)
        return rates, slopes


def _sum_group(sources: Array, base: Array, weights: Array, blur: float, group: list[Sample]) -> tuple[Array, Array]:
    slopes = np.zeros(len(sources), SLOPE)
    rates = [rates_and_slopes(sources, one, base[one.visits], weights[one.visits], blur, slopes) for one in group]
    return np.concatenate(rates), slopes


def best_sequences(problem: Problem, ordinary: Array, near: SequenceLaw) -> SequencePart:
    """`ordinary` is the rest of the model's rate at the fitted events."""
    by_event = np.zeros(len(problem.history))
    by_event[problem.targets] = ordinary
    centres = _unknowns(problem.prior)

    def part(deviations: Array) -> SequencePart:
        log_rate, p, log_shape = centres + _SPREADS * deviations
        law = problem.prior._replace(rate=float(np.exp(log_rate)), p=float(p), shape=float(np.exp(log_shape)))
        rates, tallies = problem.mainshocks.tally(law, by_event)
        return SequencePart(law, rates[problem.targets], problem.mainshocks.expected_by(problem.end, tallies))

    def loss(deviations: Array) -> float:
        _, rates, expected = part(deviations)
        return float(expected - problem.weights @ np.log1p(rates / ordinary) + deviations @ deviations / 2)

    start = (_unknowns(near) - centres) / _SPREADS
    bounds = [(-_FARTHEST, _FARTHEST)] * len(start)
    bounds[0] = (-_FARTHEST, max((np.log(problem.most_rate) - centres[0]) / _SPREADS[0], -_FARTHEST))
    options = {"maxiter": _MOST_STEPS, "eps": 1e-5, "gtol": 0.1}
    return part(minimize(loss, start, method="L-BFGS-B", bounds=bounds, options=options).x)


def _unknowns(law: SequenceLaw) -> Array:
    return np.array([np.log(law.rate), law.p, np.log(law.shape)])
