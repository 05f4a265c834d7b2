"""The risk classifier of EID2: how much better RI than PI has located the latest events."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from quakelazy.cube.entries import Entries
from quakelazy.forecast.ranking import area_under, height_at, levels, reached
from quakelazy.grid.neighbours import moore_cells
from quakelazy.models.pattern.eid2.history import RegionHistory
from quakelazy.models.pattern.pi.variants import VARIANTS
from quakelazy.results import Array


class Classifier(NamedTuple):
    """The settings of the risk classifier."""

    target_counts: tuple[int, ...]  # for each magnitude bin from mc, the number of events that test its member
    variant: str
    f_max: float | None
    moore: bool


class Member(NamedTuple):
    """One magnitude's part in the risk at one issue time."""

    issue: int
    mag_bin: int
    target_cells: Array


class Ranking(NamedTuple):
    """A map as ROC sees it. Level 0 holds the highest scores, and the last level the cells that score 0."""

    level: Array  # of each of the history's cells, and then once for all cells without events
    alarms: Array  # the number of the region's cells under alarm before each level enters, and after the last


class MemberTargets(NamedTuple):
    """A member's target cells as ROC sees them. Cells are numbered as in `Ranking.level`."""

    hit_cells: Array  # where an alarm is a hit
    found_by: Array  # for each target cell, a row of the cells whose alarm keeps it from being a miss


class RocCurve(NamedTuple):
    false_alarm_rate: Array
    hit_rate: Array


def risks(history: RegionHistory, stops: Array, classifier: Classifier) -> Array:
    """The mean of area(RI) - area(PI) over the members, for issue times at these steps; NaN with no member."""
    values = np.full((len(stops), len(classifier.target_counts)), np.nan)
    for t2, members in _members_by_t2(history, stops, classifier).items():
        counts = history.counts(t2)
        if not counts.any():
            continue
        intensity = _ranking(counts, history.region_cells)
        pattern = _ranking(_pattern_scores(history, counts, t2, classifier.variant), history.region_cells)
        for member in members:
            values[member.issue, member.mag_bin] = _area_difference(history, intensity, pattern, member, classifier)
    present = np.isfinite(values).sum(axis=1)
    return np.divide(np.nansum(values, axis=1), present, out=np.full(len(stops), np.nan), where=present > 0)


def _members_by_t2(history: RegionHistory, stops: Array, classifier: Classifier) -> dict[int, list[Member]]:
    """The members that have enough history, by the step at which their targets begin: those share their maps."""
    members: dict[int, list[Member]] = defaultdict(list)
    large = history.entries
    for mag_bin, wanted in enumerate(classifier.target_counts):
        large = Entries(*(column[large.mag >= mag_bin] for column in large))
        events_before = np.append(0, np.cumsum(large.count))
        for issue, end in enumerate(np.searchsorted(large.step, stops.astype(np.int32))):
            first = np.searchsorted(events_before, events_before[end] - wanted, side="right") - 1
            if first < 0:
                continue
            t2 = large.step[first]
            if history.t1_steps[t2] > 0:
                cells = large.cell[np.searchsorted(large.step, t2) : end]
                members[int(t2)].append(Member(issue, mag_bin, np.unique(cells)))
    return members


def _pattern_scores(history: RegionHistory, counts: Array, t2: int, variant: str) -> Array:
    pattern = history.pattern(counts, t2, variant, VARIANTS[variant].default_fraction)
    scores = np.zeros(len(counts))
    scores[pattern.analysed] = pattern.score
    return scores


def _ranking(scores: Array, region_cells: int) -> Ranking:
    scoring = np.flatnonzero(scores)
    distinct, places = levels(scores[scoring])
    level = np.full(len(scores) + 1, len(distinct))
    level[scoring] = places
    return Ranking(level, np.append(reached(places, len(distinct)), region_cells))


def _area_difference(
    history: RegionHistory, intensity: Ranking, pattern: Ranking, member: Member, classifier: Classifier
) -> float:
    cells = member.target_cells
    targets = _with_neighbours(history, cells) if classifier.moore else MemberTargets(cells, cells[:, None])
    if len(targets.hit_cells) == history.region_cells:  # no alarm can be false
        return np.nan
    first = _roc_curve(intensity, targets, history.region_cells)
    second = _roc_curve(pattern, targets, history.region_cells)
    f_max = _most_useful_rate(first, second) if classifier.f_max is None else classifier.f_max
    return area_under(*first, f_max) - area_under(*second, f_max)


def _with_neighbours(history: RegionHistory, target_cells: Array) -> MemberTargets:
    """The Moore rule: an alarm is a hit if its 3 x 3 holds a target, and a target is found from its 3 x 3."""
    grid = history.grid
    near = moore_cells(history.cells[target_cells], grid.shape, wraps=grid.wraps)
    in_region = (near >= 0) & grid.region[np.divmod(near, grid.shape[1])]
    return MemberTargets(hit_cells=history.places(np.unique(near[in_region])), found_by=history.places(near))


def _roc_curve(ranking: Ranking, targets: MemberTargets, region_cells: int) -> RocCurve:
    # Between levels that hold a hit the curve is flat, so its corners are enough.
    hit_levels = np.sort(ranking.level[targets.hit_cells])
    corners = np.unique(np.concatenate([[0, len(ranking.alarms) - 1], hit_levels, hit_levels + 1]))
    hits = np.searchsorted(hit_levels, corners)
    found_levels = np.sort(ranking.level[targets.found_by].min(axis=1))
    positives = hits + len(found_levels) - np.searchsorted(found_levels, corners)
    false_alarms = ranking.alarms[corners] - hits
    return RocCurve(false_alarms / (region_cells - positives), hits / positives)


def _most_useful_rate(first: RocCurve, second: RocCurve) -> float:
    """The smallest false alarm rate that the mean of the two hit rates exceeds the most."""
    corners = np.union1d(first.false_alarm_rate, second.false_alarm_rate)
    lead = (height_at(*first, corners) + height_at(*second, corners)) / 2 - corners
    return float(corners[np.argmax(lead >= lead.max() - 1e-12)])
