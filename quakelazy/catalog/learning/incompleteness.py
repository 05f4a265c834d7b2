"""Finding from counts by period and magnitude where a catalog lacks small events.

Every array of counts here has the bins of `tally.EDGES`.
"""

import numpy as np
from scipy.special import xlogy

from quakelazy.catalog.learning.tally import BINS, STEP
from quakelazy.results import Array

_SPAN = 5  # bins: the events from a threshold are compared with those from half a unit above it
_TOLERATED = 0.25  # share of events that may seem to be missing, since b varies too
_EVIDENCE = 9.0  # log-likelihood ratio; chance reaches it about once in 100,000 tests
_WINDOW = 3  # bins over which counts are smoothed
_ROLL_OFF = 3  # bins: the usual 0.2 on top of the fullest bin, which is the middle one of its window
_FEWEST_FOR_B = 50
_WELL_BELOW = 3  # bins
_FEWEST_TO_BE_SURE = 1000
FEWEST_EVENTS = 10
PERIOD_EVENTS = 300


def first_steps(events_by_step: Array, min_events: int) -> Array:
    """The step with which each period begins, if steps are joined until they hold enough events.

    A sparse stretch is not joined to a step that is full by itself, which would hide it.
    """
    firsts, held = [0], 0
    for step in np.flatnonzero(events_by_step):
        events = events_by_step[step]
        ends_sparse_stretch = events >= min_events and held >= FEWEST_EVENTS
        if held >= min_events or ends_sparse_stretch:
            firsts.append(int(step))
            held = 0
        held += events
    if len(firsts) > 1 and held < min_events / 4:
        firsts.pop()
    return np.array(firsts)


def complete_from(counts: Array, b: float) -> int:
    """The bin from which one period is complete: its maximum curvature, raised past every clear shortfall."""
    above = np.append(np.cumsum(counts[::-1])[::-1], np.zeros(_SPAN))
    events, larger = above[:BINS], above[_SPAN:]
    # A bump among the few largest events says nothing of the small ones.
    is_short = (_evidence(events, larger, b) > _EVIDENCE) & (events >= events[0] / 4)
    return min(max(_curvature(counts), np.flatnonzero(is_short).max(initial=-1) + 1), BINS - 1)


def _curvature(counts: Array) -> int:
    window_counts = np.convolve(counts, np.ones(_WINDOW))[_WINDOW - 1 :]
    first = BINS - 1 - int(np.argmax(window_counts[::-1]))
    # A catalog that was cut at a magnitude is complete from there. One that fades out needs a margin.
    fades_out = counts[: max(first - 1, 0)].sum() > 0.02 * counts.sum()
    if fades_out:
        return min(first + _ROLL_OFF, BINS - 1)
    return first + int(counts[first] < counts[min(first + 1, BINS - 1)] * 0.75)


def cautious_b(counts: Array) -> float:
    """The b-value of all periods, each from its maximum curvature. At most 1: a high b sees false shortfalls."""
    events, excess = 0, 0.0
    for row in counts[counts.sum(axis=1) >= FEWEST_EVENTS]:
        complete = row[_curvature(row) :]
        events += complete.sum()
        excess += complete @ np.arange(len(complete))
    if events < _FEWEST_FOR_B or not excess:
        return 1.0
    return float(np.clip(np.log10(1 + events / excess) / STEP, 0.6, 1.0))


def shortfalls(counts: Array, first_bin: int, b: float) -> list[slice]:
    """The runs of periods that are clearly not complete from a bin."""
    return _runs(_too_few_small(counts, first_bin, b) | _well_below_curvature(counts, first_bin))


def _runs(marked: Array) -> list[slice]:
    changes = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return [slice(first, stop) for first, stop in changes.reshape(-1, 2)]


def _too_few_small(counts: Array, first_bin: int, b: float) -> Array:
    """Find the run with the most evidence of too few events for the larger ones, and search on either side of it."""
    events = np.append(0, np.cumsum(counts[:, first_bin:].sum(axis=1)))
    larger = np.append(0, np.cumsum(counts[:, first_bin + _SPAN :].sum(axis=1)))
    is_short = np.zeros(len(counts), bool)
    pending = [(0, len(counts))]
    while pending:
        low, high = pending.pop()
        first, stop = low + np.array(np.triu_indices(high - low + 1, 1))
        evidence = _evidence(events[stop] - events[first], larger[stop] - larger[first], b)
        if evidence.max(initial=0) > _EVIDENCE:
            best = evidence.argmax()
            is_short[first[best] : stop[best]] = True
            pending += [(low, first[best]), (stop[best], high)]
    return is_short


def _well_below_curvature(counts: Array, first_bin: int) -> Array:
    """The periods whose counts still rise after the bin. This needs no b, but many events to be sure."""
    firsts = first_steps(counts.sum(axis=1), PERIOD_EVENTS)
    seems_short = [_curvature(row) >= first_bin + _WELL_BELOW for row in np.add.reduceat(counts, firsts)]
    is_short = np.repeat(seems_short, np.diff(firsts, append=len(counts)))
    for rows in _runs(is_short):
        pooled = counts[rows].sum(axis=0)
        is_short[rows] = pooled.sum() >= _FEWEST_TO_BE_SURE and _curvature(pooled) >= first_bin + _WELL_BELOW
    return is_short


def _evidence(events: Array, larger: Array, b: float) -> Array:
    """The binomial log-likelihood ratio for a greater share of larger events than the law and the tolerance allow."""
    allowed = 10 ** (-b * _SPAN * STEP) / (1 - _TOLERATED)
    share = larger / np.maximum(events, 1)
    ratio = xlogy(larger, share / allowed) + xlogy(events - larger, (1 - share) / (1 - allowed))
    return np.where(share > allowed, ratio, 0.0)
