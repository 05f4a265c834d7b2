"""Declustering on bare arrays.

Events are in time order. They are also listed by strip of latitude, so that a search looks only at
the strips within reach and the cost grows with the events, not with their pairs.
"""

from typing import NamedTuple

import numpy as np

from quakelazy.grid.sphere import RADIUS_KM
from quakelazy.internals.jit import kernel, kernel_part
from quakelazy.results import Array

STRIP_KM = 5.0


class Hypocentres(NamedTuple):
    day: Array
    xyz: Array
    depth: Array
    mag: Array
    north: Array  # km from the south edge of the first strip
    listed: Array  # the events by strip, and by time within each
    starts: Array  # where each strip begins in `listed`


@kernel_part()
def arc(xyz: Array, i: int, j: int) -> float:
    chord = np.sqrt((xyz[i, 0] - xyz[j, 0]) ** 2 + (xyz[i, 1] - xyz[j, 1]) ** 2 + (xyz[i, 2] - xyz[j, 2]) ** 2)
    return 2 * RADIUS_KM * np.arcsin(min(chord / (2 * RADIUS_KM), 1.0))


@kernel_part()
def _strips(north: float, reach: float, count: int) -> tuple[int, int]:
    return max(int((north - reach) / STRIP_KM), 0), min(int((north + reach) / STRIP_KM) + 1, count)


@kernel_part()
def _root(parent: Array, i: int) -> int:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


@kernel_part()
def _within(xyz: Array, depth: Array, i: int, j: int, radius: float, slack: float, depth_slack: float) -> bool:
    if abs(xyz[i, 0] - xyz[j, 0]) + abs(xyz[i, 1] - xyz[j, 1]) > 1.5 * (radius + slack):
        return False
    across = max(arc(xyz, i, j) - slack, 0.0)
    down = abs(depth[i] - depth[j]) - depth_slack
    return across**2 + (down**2 if down > 0 else 0.0) <= radius**2  # an unknown depth adds nothing


class LinkRule(NamedTuple):
    """Reasenberg's parameters, and the km that are taken off distances for the errors of location."""

    tau_min: float
    tau_max: float
    p: float
    x_k: float
    x_meff: float
    r_fact: float
    slack: float
    depth_slack: float


def reasenberg_clusters(events: Hypocentres, rule: LinkRule) -> Array:
    """For each event, the index of its cluster's mainshock: the largest event, and of equals the first."""
    count = len(events.day)
    clusters = _Clusters(np.arange(count), np.full(count, -1), events.starts[:-1].copy(), np.arange(count))
    _link(events, clusters, np.empty(count), rule)
    return largest_in_tree(clusters.parent, events.mag)


def largest_in_tree(parent: Array, mag: Array) -> Array:
    """For each event, the largest of its tree, and of equals the first. A root is its own parent."""
    mainshock = np.empty(len(mag), np.int64)
    _find_largest(parent.copy(), mag, np.full(len(mag), -1), mainshock)
    return mainshock


class _Clusters(NamedTuple):
    """While they grow."""

    parent: Array
    largest: Array  # by root: the largest member that has had its turn
    cursor: Array  # by strip: the first event that is still to come
    # Neighbours in a strip that share a cluster do so for good, so whole runs of them can be stepped over.
    run_end: Array


@kernel()
def _link(events: Hypocentres, clusters: _Clusters, crack: Array, rule: LinkRule) -> None:
    """`crack` is room for each event's crack radius."""
    day, xyz, depth, mag, north, listed, starts = events
    parent, largest, cursor, run_end = clusters
    tau_min, tau_max, p, x_k, x_meff, r_fact, slack, depth_slack = rule
    for i in range(len(day)):
        crack[i] = 0.011 * 10.0 ** (0.4 * mag[i])
        root = _root(parent, i)
        main = largest[root]
        tau = tau_min
        if main < 0 or mag[i] >= mag[main]:
            main = i
        else:
            excess = max((1 - x_k) * mag[main] - x_meff, 0.0)
            tau = -np.log(1 - p) * (day[i] - day[main]) / 10.0 ** (2 * (excess - 1) / 3)
            tau = min(max(tau, tau_min), tau_max)
        largest[root] = main
        for zone in range(2 if tau > tau_min else 1):
            centre, radius = (main, crack[main]) if zone else (i, r_fact * crack[i])
            low, high = _strips(north[centre], radius + slack, len(cursor))
            for strip in range(low, high):
                stop = starts[strip + 1]
                while cursor[strip] < stop and listed[cursor[strip]] <= i:
                    cursor[strip] += 1
                place = cursor[strip]
                while place < stop and day[listed[place]] - day[i] < tau:
                    other = _root(parent, listed[place])
                    if other == root:
                        place = _root(run_end, place)
                        if place + 1 < stop and _root(parent, listed[place + 1]) == root:
                            run_end[place] = place + 1
                    elif _within(xyz, depth, centre, listed[place], radius, slack, depth_slack):
                        parent[other] = root
                        rival, held = largest[other], largest[root]
                        if rival >= 0 and (mag[rival] > mag[held] or (mag[rival] == mag[held] and rival > held)):
                            largest[root] = rival
                    place += 1


@kernel()
def _find_largest(parent: Array, mag: Array, by_root: Array, mainshock: Array) -> None:
    """`by_root` holds -1."""
    for i in range(len(mag)):
        root = _root(parent, i)
        if by_root[root] < 0 or mag[i] > mag[by_root[root]]:
            by_root[root] = i
    for i in range(len(mag)):
        mainshock[i] = by_root[_root(parent, i)]


def window_clusters(events: Hypocentres, by_size: Array, radius: Array, after: Array, before: Array) -> Array:
    """For each event, the index of its mainshock. From the largest down, each free event claims its window."""
    mainshock = np.full(len(events.day), -1)
    _claim_windows(events, events.day[events.listed], by_size, radius, after, before, mainshock)
    return mainshock


@kernel_part()
def _first_from(rising: Array, first: int, stop: int, least: float) -> int:
    """The first place in a range whose value is at least so much."""
    while first < stop:
        middle = (first + stop) // 2
        if rising[middle] < least:
            first = middle + 1
        else:
            stop = middle
    return first


@kernel()
def _claim_windows(
    events: Hypocentres, listed_day: Array, by_size: Array, radius: Array, after: Array, before: Array, mainshock: Array
) -> None:
    day, xyz, _, _, north, listed, starts = events
    for i in by_size:
        if mainshock[i] >= 0:
            continue
        mainshock[i] = i
        low, high = _strips(north[i], radius[i], len(starts) - 1)
        for strip in range(low, high):
            first, stop = starts[strip], starts[strip + 1]
            for place in range(_first_from(listed_day, first, stop, day[i] - before[i]), stop):
                j = listed[place]
                if listed_day[place] > day[i] + after[i]:
                    break
                if mainshock[j] < 0 and abs(xyz[i, 0] - xyz[j, 0]) <= radius[i] and arc(xyz, i, j) <= radius[i]:
                    mainshock[j] = i
