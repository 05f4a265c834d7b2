"""Learning each sequence from its events so far: where its rupture lies, and how productive it is.

A mainshock's own aftershocks fall around its epicentre and around each of its zone's events so far, in equal shares.
Its productivity z has a gamma law. Each event adds the chance that it is one of those aftershocks to the shape, and
their number at z = 1 adds to the rate. Zones overlap, so all are learnt together, event by event.
"""

from typing import NamedTuple

import numpy as np

from quakelazy.internals.jit import kernel
from quakelazy.models.etas.history import History
from quakelazy.models.etas.kernels.edges import region_shares
from quakelazy.models.etas.kernels.pairs import EARLIER, sum_all_pairs
from quakelazy.models.etas.kernels.sources import rate_in_time, sources_at
from quakelazy.models.etas.magnitudes import MagnitudeLaw
from quakelazy.models.etas.recording import QUICKEST, blind_days, recorded_share, seen_share
from quakelazy.models.etas.sequences.law import FOLLOWED_DAYS, SequenceLaw, Zone
from quakelazy.results import Array

AGES = np.geomspace(QUICKEST, FOLLOWED_DAYS + 1, 150)  # days; rates change little from one to the next
_MOST_KERNELS = 1000  # show a rupture well enough
_WIDTH = 0.6  # of the distance to an event's earlier neighbours
_LEAST_SPREAD = 1e-4  # km²
_TALLY = np.dtype([("found", np.float64), ("expected", np.float64), ("integral", np.float64)])


class Sequence(NamedTuple):
    """What does not depend on its productivity."""

    zone: Zone  # with the region's events alone
    kernels: Array  # sources of one event each, the mainshock's first
    first_in_region: float  # the share of that kernel; the others are taken to lie in it
    blind: float  # days
    b: float

    @property
    def time(self) -> float:
        return float(self.kernels["time"][0])

    def kernel_count(self, ages: Array) -> Array:
        return np.maximum(np.searchsorted(self.kernels["time"] - self.time, ages), 1)

    def recorded_in_region(self, ages: Array) -> Array:
        in_region = 1 - (1 - self.first_in_region) / self.kernel_count(ages)
        return in_region * recorded_share(seen_share(ages, self.blind, self.b))

    def steps(self, first: Array, last: Array) -> tuple[Array, Array]:
        """The middle of each span of ages, and the days by which a rate there gives the recorded events."""
        first = np.maximum(first, QUICKEST)
        last = np.maximum(last, first)
        middle = np.sqrt(first * last)
        return middle, middle * np.log(last / first) * self.recorded_in_region(middle)


class Learnt(NamedTuple):
    """A sequence with its tallies, which hold after each of some ages."""

    sequence: Sequence
    source: Array  # of length 1: the mainshock's, at z = 1
    law: SequenceLaw
    shape: float  # of z's prior
    ages: Array
    tallies: Array

    def productivity(self, ages: Array) -> tuple[Array, Array]:
        """The mean and the shape of z's gamma law, from the events before each age."""
        tally, _, added = self._up_to(ages)
        weight = np.maximum(ages, QUICKEST) ** self.law.forgetting
        shape = self.shape + tally["found"] / weight
        return shape / (self.shape + (tally["expected"] + added) / weight), shape

    def in_time(self, ages: Array) -> tuple[Array, Array]:
        """The rate of recorded events in the region at each age, and its integral up to there."""
        ages = np.clip(ages, 0.0, FOLLOWED_DAYS)
        rates = self.productivity(ages)[0] * rate_in_time(self.source, ages) * self.sequence.recorded_in_region(ages)
        tally, weight, added = self._up_to(ages)
        prior = self.shape * weight
        integral = added / weight * (prior + tally["found"]) / (prior + tally["expected"] + added / 2)
        return np.where((ages > 0) & (ages < FOLLOWED_DAYS), rates, 0.0), tally["integral"] + integral

    def sources(self, start: float) -> Array:
        """Those of its aftershocks from a day on, with the productivity that it is then expected to have."""
        age = np.array([start - self.sequence.time])
        sources = self.sequence.kernels[: self.sequence.kernel_count(age)[0]].copy()
        for name in ("time", "log_rate", "c", "omega", "decay"):
            sources[name] = self.source[name]
        sources["log_rate"] += np.log(self.productivity(age)[0] / len(sources))
        return sources

    def _up_to(self, ages: Array) -> tuple[Array, Array, Array]:
        """The last tally before each age, and since then the weight and the weighted events at z = 1."""
        last = np.maximum(np.searchsorted(self.ages, ages) - 1, 0)
        middle, days = self.sequence.steps(self.ages[last], ages)
        weight = middle**self.law.forgetting
        return self.tallies[last], weight, weight * days * rate_in_time(self.source, middle)


class _AgeSteps(NamedTuple):
    """The sequences' lives, cut at `AGES` and at their events. By step, in order of sequence and age."""

    sequence: Array
    age: Array  # at its end
    middle: Array
    days: Array
    event: Array  # the one that ends it, or -1
    density: Array  # of the sequence's aftershocks at that event, per km²


class Mainshocks:
    """Some mainshocks of a history. `blur` is as in `pairs`."""

    def __init__(
        self, history: History, zones: list[Zone], sequence_law: SequenceLaw, law: MagnitudeLaw, blur: float
    ) -> None:
        self._history = history
        self._law = law
        self._weights = 1 / law.above_floor(history.floor)  # for how many events each counts
        self._mainshocks = np.array([zone.mainshock for zone in zones], np.int64)
        sources = self._sources(sequence_law)
        in_region = region_shares(sources, history.grid)
        blind = blind_days(history.events.mag, history.floor, sequence_law.gap)
        self._all = []
        for zone, source, share in zip(zones, sources, in_region, strict=True):
            own_zone = Zone(zone.mainshock, zone.events[history.in_region[zone.events]])
            kernels = self._kernels(own_zone, source, blur)
            self._all.append(Sequence(own_zone, kernels, float(share), float(blind[zone.mainshock]), law.b))
        parts = [self._steps_of(number, sequence, blur) for number, sequence in enumerate(self._all)]
        self._steps = _AgeSteps(*(np.concatenate(column) for column in zip(_NO_STEPS, *parts, strict=True)))
        days = history.points["time"]
        is_event = self._steps.event >= 0
        at_age = sources["time"][self._steps.sequence] + self._steps.age
        self._ends = np.where(is_event, days[self._steps.event], at_age)
        self._in_order = np.lexsort((self._steps.event, self._ends))
        self.events = np.unique(self._steps.event[is_event])

    def _sources(self, sequence_law: SequenceLaw) -> Array:
        history = self._history
        return sequence_law.sources(history.points[self._mainshocks], history.events.mag[self._mainshocks], self._law)

    def _shapes(self, sequence_law: SequenceLaw) -> Array:
        return sequence_law.shape_at(self._history.events.mag[self._mainshocks], self._law)

    def _kernels(self, zone: Zone, source: np.void, blur: float) -> Array:
        events = np.append(zone.mainshock, zone.events[:_MOST_KERNELS])
        kernels = sources_at(self._history.points[events])
        spread = (_WIDTH * self._history.neighbourhoods.spacing[events]) ** 2 + blur + _LEAST_SPREAD
        kernels["spread"] = np.fmin(spread, source["spread"])
        kernels["spread"][0] = source["spread"]
        kernels["rho"] = source["rho"]
        return kernels

    def _steps_of(self, number: int, sequence: Sequence, blur: float) -> _AgeSteps:
        points = self._history.points[sequence.zone.events]
        event_ages = points["time"] - sequence.time
        density = sum_all_pairs(sequence.kernels, points, EARLIER, blur) / sequence.kernel_count(event_ages)
        ages = np.append(AGES, event_ages)
        order = np.argsort(ages, kind="stable")
        middle, days = sequence.steps(np.append(0.0, ages[order][:-1]), ages[order])
        event = np.append(np.full(len(AGES), -1), sequence.zone.events)[order]
        density = np.append(np.zeros(len(AGES)), density)[order]
        return _AgeSteps(np.full(len(ages), number), ages[order], middle, days, event, density)

    def tally(self, sequence_law: SequenceLaw, ordinary: Array) -> tuple[Array, Array]:
        """The sequences' rate at each of the history's events, recorded or not, and their tallies after each step.

        `ordinary` is the rest of the model's rate at each event.
        """
        steps = self._steps
        sources = self._sources(sequence_law)[["log_rate", "c", "omega", "decay"]][steps.sequence]
        by_step = _ByStep(
            steps.sequence,
            steps.event,
            expected=steps.days * rate_in_time(sources, steps.middle),
            rate=steps.density * rate_in_time(sources, steps.age),
            middle_weight=steps.middle**sequence_law.forgetting,
            weight=steps.age**sequence_law.forgetting,
        )
        rates = np.zeros(len(ordinary))
        tallies = np.zeros(len(steps.age), _TALLY)
        _fill_tallies(by_step, self._in_order, self._shapes(sequence_law), ordinary, self._weights, rates, tallies)
        return rates, tallies

    def expected_by(self, end: float, tallies: Array) -> float:
        """The number of the sequences' recorded events up to about a day."""
        is_before = self._ends <= end
        is_last = is_before & ~np.append(is_before[1:] & (np.diff(self._steps.sequence) == 0), False)
        return float(tallies["integral"][is_last].sum())

    def learnt(self, sequence_law: SequenceLaw, tallies: Array) -> list[Learnt]:
        sources = self._sources(sequence_law)
        shapes = self._shapes(sequence_law)
        starts = np.searchsorted(self._steps.sequence, np.arange(1, len(sources)))
        ages, by_sequence = np.split(self._steps.age, starts), np.split(tallies, starts)
        return [
            Learnt(sequence, sources[[number]], sequence_law, shapes[number], ages[number], by_sequence[number])
            for number, sequence in enumerate(self._all)
        ]


_NO_STEPS = _AgeSteps(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0), np.empty(0, np.int64), np.empty(0))


class _ByStep(NamedTuple):
    sequence: Array
    event: Array
    expected: Array  # recorded events in the step, at z = 1
    rate: Array  # at its event, at z = 1
    middle_weight: Array
    weight: Array


@kernel(error_model="numpy")
def _fill_tallies(
    steps: _ByStep, order: Array, shapes: Array, ordinary: Array, weights: Array, rates: Array, tallies: Array
) -> None:
    """In `order`, the steps that one event ends follow each other. They share out that event."""
    first = 0
    for place in range(len(order)):
        step = order[place]
        tally = tallies[step]
        if step and steps.sequence[step - 1] == steps.sequence[step]:
            before = tallies[step - 1]
            tally.found, tally.expected, tally.integral = before.found, before.expected, before.integral
        shape = shapes[steps.sequence[step]]
        prior = shape * steps.middle_weight[step]
        added = steps.middle_weight[step] * steps.expected[step]
        tally.integral += steps.expected[step] * (prior + tally.found) / (prior + tally.expected + added / 2)
        tally.expected += added
        event = steps.event[step]
        if event < 0:
            first = place + 1
            continue
        prior = shape * steps.weight[step]
        steps.rate[step] *= (prior + tally.found) / (prior + tally.expected)
        rates[event] += steps.rate[step]
        if place + 1 == len(order) or steps.event[order[place + 1]] != event:
            for shared in order[first : place + 1]:
                share = steps.rate[shared] / (ordinary[event] + rates[event])
                tallies[shared].found += weights[event] * steps.weight[shared] * share
            first = place + 1
