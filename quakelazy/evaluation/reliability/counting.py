"""Counting real and simulated earthquakes into groups of bins (Holliday et al. 2012, 3 and 4), on bare arrays."""

from typing import NamedTuple

import numpy as np

from quakelazy.errors import InputError
from quakelazy.evaluation.shared import kernels
from quakelazy.evaluation.shared.reasons import Reason
from quakelazy.evaluation.shared.wiring import Values
from quakelazy.results import Array

_EVENTS_AT_ONCE = 2_000_000


class Timeline(NamedTuple):
    """Time cut at every start and end, so that the same windows cover the whole of each segment."""

    edges: Array
    covers: Array  # (segment, window)
    share: Array  # (segment, window): the part of the window that the segment is

    @classmethod
    def of(cls, starts: Array, ends: Array) -> "Timeline":
        edges = np.union1d(starts, ends)
        covers = (starts <= edges[:-1, None]) & (edges[1:, None] <= ends)
        return cls(edges, covers, covers * (np.diff(edges)[:, None] / (ends - starts)))


class CountedEvents(NamedTuple):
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


def diagram(rates: Array, labels: Array | None, seen: CountedEvents, timeline: Timeline, design: Design) -> Values:
    """`rates` is (window, cell), and NaN where masked. `labels` are group numbers that broadcast to it."""
    issued = ~np.isnan(rates).all(axis=1)
    if not issued.any():
        raise InputError("every bin is masked; there is nothing to test")
    timeline = timeline._replace(covers=timeline.covers & issued)
    groups = design.groups
    group = _groups(rates, labels, seen.window, design.view, groups)
    weight = _weights(timeline, by_window=seen.segment is None)
    counts = seen.events * weight[0 if seen.segment is None else seen.segment, seen.window]
    counted = np.bincount(group[seen.window, seen.cell], counts, groups + 1)[:groups]
    # The spatial view keeps the real number of earthquakes in each segment, and draws only where they are.
    fixed = None
    if design.view == "spatial":
        segment = timeline.covers.argmax(axis=0)[seen.window] if seen.segment is None else seen.segment
        fixed = np.bincount(segment, counts, len(weight)).round().astype(np.int64)
    drawn = _simulate(np.nan_to_num(rates), group, timeline, weight, fixed, design)
    members = group.min(axis=1) if design.view == "temporal" else group.ravel()
    bins = np.bincount(members, minlength=groups + 1)[:groups]
    return _summary(counted, drawn, bins)


def _groups(rates: Array, labels: Array | None, struck: Array, view: str, groups: int) -> Array:
    """The group of each bin; `groups` itself for a bin that is in none."""
    used = ~np.isnan(rates)
    totals = np.nansum(rates, axis=1, keepdims=True)
    if view == "spatial":
        used &= np.isin(np.arange(len(rates)), struck)[:, None]
    group = np.full(rates.shape, groups, np.int16)
    if labels is not None:
        group[used] = np.broadcast_to(labels, rates.shape)[used]
    elif view == "temporal":
        by_window = np.zeros(len(rates), np.int16)
        by_window[used.any(axis=1)] = equal_shares(-np.expm1(-totals[used.any(axis=1), 0]), groups)
        group[used] = np.broadcast_to(by_window[:, None], rates.shape)[used]
    else:
        probability = rates / np.where(totals > 0, totals, 1) if view == "spatial" else -np.expm1(-rates)
        group[used] = equal_shares(probability[used], groups)
    return group


def equal_shares(probability: Array, groups: int) -> Array:
    """Groups, from the lowest probabilities up, that hold equal shares of the total as nearly as ties allow.

    >>> equal_shares(np.array([0.2, 0.1, 0.1, 0.4]), 2).tolist()
    [0, 0, 0, 1]
    """
    distinct, counts = np.unique(probability, return_counts=True)
    mass = distinct * counts
    middle = (np.cumsum(mass) - mass / 2) / (mass.sum() or 1)
    firsts = np.searchsorted(middle, np.arange(1, groups) / groups)
    return np.searchsorted(np.append(distinct, np.inf)[firsts], probability, side="right")


def _weights(timeline: Timeline, by_window: bool) -> Array:
    """What an earthquake in a segment counts in a window: 1/k, or without its time the window's mean of that."""
    weight = np.broadcast_to(1 / np.maximum(timeline.covers.sum(axis=1, keepdims=True), 1), timeline.covers.shape)
    return np.broadcast_to((weight * timeline.share).sum(axis=0), weight.shape) if by_window else weight


def _simulate(
    rates: Array, group: Array, timeline: Timeline, weight: Array, fixed: Array | None, design: Design
) -> Array:
    """(simulation, group) counts of catalogs drawn, segment by segment, from the latest forecast issued."""
    groups = design.groups
    simulations = design.simulations
    random = np.random.default_rng(design.seed)
    counts = np.zeros(simulations * (groups + 1))
    for segment, covering in enumerate(map(np.flatnonzero, timeline.covers)):
        if not len(covering) or not rates[covering[-1]].any():
            continue
        latest = covering[-1]
        expected = rates[latest].sum() * timeline.share[segment, latest]
        sizes = random.poisson(expected, simulations) if fixed is None else np.full(simulations, fixed[segment])
        table = kernels.sampling_table(rates[latest])
        for some in np.array_split(np.arange(simulations), sizes.sum() // _EVENTS_AT_ONCE + 1):
            catalog = np.repeat(some, sizes[some])
            cell = kernels.sample(*table, random.random(len(catalog)))
            for window in covering:
                np.add.at(counts, catalog * (groups + 1) + group[window, cell], weight[segment, window])
    return counts.reshape(simulations, -1)[:, :groups]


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
