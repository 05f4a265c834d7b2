"""What a fit holds fixed, and the log-likelihood that it climbs as a function of one vector of unknowns."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from quakelazy.catalog.learning.rounding import Rounding
from quakelazy.models.etas.background import Smoother
from quakelazy.models.etas.history import History, blur_of_places
from quakelazy.models.etas.kernels.counts import counts_and_slopes
from quakelazy.models.etas.kernels.edges import Rings
from quakelazy.models.etas.kernels.pairs import Sample, rates_and_slopes
from quakelazy.models.etas.kernels.sources import SLOPE, in_days, positions
from quakelazy.models.etas.kernels.sums import PairSum
from quakelazy.models.etas.magnitudes import MagnitudeLaw, fit_slopes
from quakelazy.models.etas.recording import USUAL_GAP, Recording, recorded_share
from quakelazy.models.etas.sequences.law import SequenceLaw, find_zones
from quakelazy.models.etas.sequences.learning import Mainshocks
from quakelazy.models.etas.triggering import Coefficients, Offspring, Ranges, Triggers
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
_LEAST_SPACING = 0.01  # km
_SPACINGS_IN_ZONE = 5.0  # no zone is smaller, since errors of location scatter a small rupture's aftershocks
_WIDEST_LEAST_ZONE = 100.0  # km
_MOST_FROM_MAINSHOCKS = 0.5  # of the branching ratio
Period = tuple[np.datetime64, np.datetime64]


class Problem:
    """That of fitting a history's events in a period.

    The slopes of `law` are yet to be fitted, unless `b` is given, and `rounding` is that of the fitted events.
    """

    def __init__(
        self, history: History, period: Period, law: MagnitudeLaw, rounding: Rounding, b: float | None, smoothed: bool
    ) -> None:
        mag, days = history.events.mag, history.points["time"]
        self.history = history
        self.start, self.end = (float(in_days(time)) for time in period)
        self.targets = history.targets(period[0])  # the positions of the fitted events
        self.points = history.points[self.targets]
        self.area = float(history.grid.area.sum(where=history.grid.region))
        self.blur = blur_of_places(positions(history.points))
        self.ranges = _ranges(history.neighbourhoods.spacing[self.targets], float(mag.max()), self.blur)
        least_zone = min(_SPACINGS_IN_ZONE * self.ranges.usual_spacing, _WIDEST_LEAST_ZONE)
        zones = find_zones(history.points, mag, law.mc, least_zone)
        recording = Recording(history, zones)

        gap = USUAL_GAP
        for _ in range(2):  # the slopes leave out the blind times, whose length depends on the slopes
            clear = self.targets[recording.seen(gap, law.b)[self.targets] == 1]
            self.slopes = fit_slopes(mag[clear], history.floor[clear], law.mc, rounding, b)
            law = self.slopes.applied_to(law)
            gap = recording.fitted_gap(self.targets, law)
        self.law = law
        # For how many events each counts, where the catalog's stated completeness is above mc.
        self.weights = 1 / law.above_floor(history.floor)[self.targets]
        # The chances of being recorded scale the rates at the events, whatever the parameters.
        self.log_chance = self.weights @ np.log(recorded_share(recording.seen(gap, law.b)[self.targets]))
        self.hidden = recording.hidden(gap, law.b, self.start, self.end)

        missed = recording.missed(gap, law)
        self.triggers = Triggers(history.points, mag, law.mc, self.ranges, history.neighbourhoods, missed)
        self.rings = Rings.around(positions(history.points), history.grid)
        rings = self.rings._replace(drops=self.rings.drops[self.targets])
        self.smoother = Smoother(self.points, rings, self.area, self.blur) if smoothed else None

        prior = SequenceLaw(least_zone, gap)
        self.most_rate = prior.rate * _MOST_FROM_MAINSHOCKS / max(self.offspring(prior).mainshock_ratio, 1e-9)
        self.prior = prior._replace(rate=min(prior.rate, self.most_rate))
        # An earlier sequence would have to be learnt from events that are not fitted.
        zones = [zone for zone in zones if days[zone.mainshock] >= self.start]
        self.mainshocks = Mainshocks(history, zones, self.prior, law, self.blur)

    def offspring(self, sequence_law: SequenceLaw | None) -> Offspring:
        return Offspring(self.law, self.ranges, sequence_law)


def _ranges(spacing: Array, largest_mag: float, blur: float) -> Ranges:
    known = np.maximum(spacing[np.isfinite(spacing)], max(np.sqrt(blur), _LEAST_SPACING))
    least, greatest = np.quantile(known, [0.01, 0.99])
    return Ranges(largest_mag, least, np.exp(np.log(known).mean()), greatest)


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
