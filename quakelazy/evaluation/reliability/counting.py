"""Counting real and simulated earthquakes into groups of bins (Holliday et al. 2012, 3 and 4), on bare arrays."""

import copy
from typing import NamedTuple

import numpy as np

from quakelazy.evaluation.shared import kernels
from quakelazy.evaluation.shared.reasons import Reason
from quakelazy.evaluation.shared.wiring import Values
from quakelazy.results import Array

_EVENTS_AT_ONCE = 2_000_000


class Timeline(NamedTuple):
    """Time cut at every start and end, so that the same windows cover the whole of each segment."""

    edges: Array
    first: Array  # each window's first segment; they rise
    stop: Array  # and the segment after its last

    @classmethod
    def of(cls, starts: Array, ends: Array) -> "Timeline":
        edges = np.union1d(starts, ends)
        return cls(edges, np.searchsorted(edges, starts), np.searchsorted(edges, ends))

    def depths(self) -> Array:
        """The number of windows that cover each segment."""
        begun = np.bincount(self.first, minlength=len(self.edges))
        ended = np.bincount(self.stop, minlength=len(self.edges))
        return np.cumsum(begun - ended)[:-1]

    def shares(self, window: int) -> Array:
        """The part of the window that each of its segments is."""
        edges = self.edges[self.first[window] : self.stop[window] + 1]
        return np.diff(edges) / (edges[-1] - edges[0])


class ObservedEvents(NamedTuple):
    """Observed earthquakes in unmasked bins, listed once for each window that holds them."""

    window: Array
    cell: Array
    events: Array
    segment: Array | None  # None if only counts by window are known


class Design(NamedTuple):
    view: str
    groups: int
    simulations: int
    seed: int


class CountingPlan(NamedTuple):
    """All that counting needs but the rates."""

    design: Design
    timeline: Timeline
    seen: ObservedEvents
    # What an earthquake counts: 1/k in a segment of k windows, or without its time its window's mean of that.
    weights: Array  # by segment, or by window
    counts: Array  # of `seen`, so weighted
    fixed: Array | None  # the spatial view keeps the real number in each segment, and draws only where they are

    @classmethod
    def of(cls, design: Design, timeline: Timeline, seen: ObservedEvents) -> "CountingPlan":
        weights = 1 / np.maximum(timeline.depths(), 1)
        if seen.segment is None:
            spans = enumerate(zip(timeline.first, timeline.stop, strict=True))
            weights = np.array([sum(weights[first:stop] * timeline.shares(window)) for window, (first, stop) in spans])
            counts = seen.events * weights[seen.window]
        else:
            counts = seen.events * weights[seen.segment]
        fixed = None
        if design.view == "spatial":
            segment = timeline.first[seen.window] if seen.segment is None else seen.segment
            fixed = np.bincount(segment, counts, len(timeline.edges)).round().astype(np.int64)
        return cls(design, timeline, seen, weights, counts, fixed)

    def events_of(self, window: int) -> slice:
        return slice(*np.searchsorted(self.seen.window, [window, window + 1]))

    def has_events(self, window: int) -> bool:
        events = self.events_of(window)
        return events.stop > events.start


def used_cells(rates: Array, view: str, has_events: bool) -> Array:
    """Which of a window's cells are in a group."""
    return ~np.isnan(rates) if has_events or view != "spatial" else np.zeros(len(rates), bool)


def probabilities(rates: Array, view: str, has_events: bool) -> Array:
    """Those by which a window's used cells are grouped; in the temporal view, one for all."""
    if view == "temporal":
        return -np.expm1(-np.nansum(rates, keepdims=True))
    used = rates[used_cells(rates, view, has_events)]
    if view == "spatial":
        return used / (np.nansum(rates) or 1)
    np.negative(used, out=used)  # in place, since new memory for a large map costs more than the arithmetic
    np.expm1(used, out=used)
    return np.negative(used, out=used)


class GroupCounts:
    """Counts by group, taken window by window. Only the windows that are under way are held.

    Catalogs are drawn segment by segment, from the latest forecast issued.
    """

    def __init__(self, design: Design) -> None:
        self._random = np.random.default_rng(design.seed)
        self._next_window = 0
        # A bin that is in no group has the number `design.groups`.
        self._drawn = np.zeros(design.simulations * (design.groups + 1))
        self._counted = np.zeros(design.groups + 1)
        self._bins = np.zeros(design.groups + 1, np.int64)
        self._groups: dict[int, Array] = {}  # of each cell, by window
        self._rates: dict[int, Array] = {}  # of the windows that may yet be the latest

    def copy(self) -> "GroupCounts":
        """A task may be run twice, so it must not change its input. The maps are never changed, and are shared."""
        maps = [*self._groups.values(), *self._rates.values()]
        return copy.deepcopy(self, {id(one): one for one in maps})

    def add(self, plan: CountingPlan, rates: Array, labels: Array | None, group_starts: Array | None) -> None:
        """Take the next window's rates by cell, NaN where masked, with its labels or else where the groups start."""
        window = self._next_window
        self._next_window += 1
        timeline = plan.timeline
        self._groups[window] = self._count_observed(plan, window, rates, labels, group_starts)
        self._rates = {own: kept for own, kept in self._rates.items() if timeline.stop[own] > timeline.stop[window]}
        self._rates[window] = np.where(np.isnan(rates), 0.0, rates)
        is_last = window + 1 == len(timeline.first)
        stop = len(timeline.edges) - 1 if is_last else timeline.first[window + 1]
        for segment in range(timeline.first[window], stop):
            if self._groups:
                self._draw(plan, segment)
            for ended in [own for own in self._groups if timeline.stop[own] == segment + 1]:
                del self._groups[ended]
                self._rates.pop(ended, None)

    def _count_observed(
        self, plan: CountingPlan, window: int, rates: Array, labels: Array | None, group_starts: Array | None
    ) -> Array:
        """Returns the group of each cell."""
        view = plan.design.view
        groups = plan.design.groups
        events = plan.events_of(window)
        has_events = plan.has_events(window)
        used = used_cells(rates, view, has_events)
        group = np.full(len(rates), groups, np.min_scalar_type(groups))
        if labels is not None:
            group[used] = np.broadcast_to(labels, rates.shape)[used]
        elif group_starts is not None:
            group[used] = np.searchsorted(group_starts, probabilities(rates, view, has_events), side="right")
        self._bins += np.bincount([group.min()] if view == "temporal" else group, minlength=groups + 1)
        np.add.at(self._counted, group[plan.seen.cell[events]], plan.counts[events])
        return group

    def _draw(self, plan: CountingPlan, segment: int) -> None:
        latest = max(self._groups)
        rates = self._rates[latest]
        total = rates.sum()
        if not total:
            return
        simulations = plan.design.simulations
        if plan.fixed is None:
            share = plan.timeline.shares(latest)[segment - plan.timeline.first[latest]]
            sizes = self._random.poisson(total * share, simulations)
        else:
            sizes = np.full(simulations, plan.fixed[segment])
        if not sizes.any():
            return
        table = kernels.SamplingTable.of(rates)
        for some in np.array_split(np.arange(simulations), sizes.sum() // _EVENTS_AT_ONCE + 1):
            catalog = np.repeat(some, sizes[some])
            cell = table.bins(self._random.random(len(catalog)))
            for window, group in self._groups.items():
                weight = plan.weights[window if plan.seen.segment is None else segment]
                np.add.at(self._drawn, catalog * len(self._bins) + group[cell], weight)

    def summary(self) -> Values:
        return _summary(self._counted[:-1], self._drawn.reshape(-1, len(self._bins))[:, :-1], self._bins[:-1])


def _summary(counted: Array, drawn: Array, bins: Array) -> Values:
    # chi2 is the same for counts as for frequencies, and the covariance of counts is better conditioned.
    mean = drawn.mean(axis=0)
    inverse = np.linalg.pinv(np.atleast_2d(np.cov(drawn.T)), rcond=1e-10, hermitian=True)
    departures = np.vstack([counted, drawn]) - mean
    chi2 = np.einsum("si,ij,sj->s", departures, inverse, departures) if bins.any() else departures[:, 0] * np.nan
    # The pseudo-inverse does not see a group that no simulated catalog varied in.
    if ((np.ptp(drawn, axis=0) < 1e-9) & (np.abs(departures[0]) > 1e-6)).any():
        chi2[0] = np.inf
    exceedance = np.mean(chi2[1:] >= chi2[0] * (1 - 1e-9) - 1e-12) if bins.any() else np.nan
    lower, upper = np.quantile(drawn, [0.16, 0.84], axis=0)
    per_bin = np.where(bins > 0, bins, np.nan)
    return {
        "predicted": mean / per_bin,
        "observed": counted / per_bin,
        "lower": lower / per_bin,
        "upper": upper / per_bin,
        "chi2": chi2[0],
        "simulated": chi2[1:],
        "exceedance": exceedance,
        "frequency": bins / max(bins.sum(), 1),
        "events": counted,
        "reason": Reason.DEFINED if bins.any() else Reason.NO_EVENTS,
    }
