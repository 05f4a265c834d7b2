"""Sums over pairs of a source and a point, on the records of `sources` and the trees of `forest`.

A gap of `EARLIER` sums over the sources before a point. A gap from 0 sums over those more than so many days away
from it, on either side.
"""

import math
from typing import NamedTuple

import numpy as np

from quakelazy.internals.jit import kernel, kernel_part
from quakelazy.models.etas.kernels.forest import FIRST_BLOCK, LEAF, Forest
from quakelazy.results import Array

EARLIER = -1.0
SAME_PLACE = 1e-10  # km²
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fill [0, 1) evenly, and serve as random numbers
_DEEPEST = 64
_NEGLIGIBLE = 1e-5  # of the tolerance
_FOUND = np.dtype([("source", np.int64), ("stands_for", np.float64), ("term", np.float64)])
Room = tuple[Array, ...]  # for a kernel to work in


@kernel_part(error_model="numpy")
def _offset(source: np.record, x: float, y: float, z: float) -> tuple[float, float, float]:
    """How far east and north of a source a position lies, and its squared distance."""
    dx, dy, dz = x - source.x, y - source.y, z - source.z
    east = dx * source.east_x + dy * source.east_y
    north = dx * source.north_x + dy * source.north_y + dz * source.north_z
    return east, north, dx * dx + dy * dy + dz * dz


@kernel_part(error_model="numpy")
def _stretched(source: np.record, east: float, north: float, squared: float) -> float:
    """The squared distance as the source's ellipse measures it."""
    scale = math.sqrt(1 + source.stretch_east**2 + source.stretch_northeast**2)
    return scale * squared - source.stretch_east * (east**2 - north**2) - source.stretch_northeast * 2 * east * north


@kernel_part(error_model="numpy")
def _term(source: np.record, point: np.record, gap: float, blur: float) -> float:
    """One source's rate at a point. `blur` stands for the squared distance where the epicentres are the same."""
    delay = point.time - source.time
    exponent = source.log_rate
    if gap == EARLIER and delay > 0:
        exponent -= source.decay * delay + (1 + source.omega) * math.log(delay + source.c)
    elif gap == EARLIER or abs(delay) <= gap:
        return 0.0
    east, north, squared = _offset(source, point.x, point.y, point.z)
    q = _stretched(source, east, north, blur if squared < SAME_PLACE else squared)
    exponent -= (1 + source.rho) * math.log(1 + q / source.spread)
    return math.exp(exponent) * source.rho / (math.pi * source.spread)


def sum_all_pairs(sources: Array, points: Array, gap: float, blur: float) -> Array:
    rates = np.zeros(len(points))
    _add_all_pairs(sources, points, gap, blur, rates)
    return rates


@kernel(error_model="numpy")
def _add_all_pairs(sources: Array, points: Array, gap: float, blur: float, rates: Array) -> None:
    for i in range(len(points)):
        for j in range(len(sources)):
            if gap == EARLIER and sources[j].time >= points[i].time:
                break
            rates[i] += _term(sources[j], points[i], gap, blur)


@kernel_part(error_model="numpy")
def _squared_to(node: np.record, point: np.record) -> float:
    dx = max(node.low_x - point.x, point.x - node.high_x, 0.0)
    dy = max(node.low_y - point.y, point.y - node.high_y, 0.0)
    dz = max(node.low_z - point.z, point.z - node.high_z, 0.0)
    return dx * dx + dy * dy + dz * dz


@kernel_part()
def _push_roots(earlier: int, level: int, places: int, pending: Array) -> int:
    """Stack the blocks of one level in the past of a point with so many earlier sources, and count them."""
    size = FIRST_BLOCK << level
    block = earlier // size
    first, stop = max(block - 2 - block % 2, 0), max(block - 1, 0)
    for root in range(first, stop):
        pending[root - first] = places // size + root
    return stop - first


@kernel_part()
def _first_of_latest(earlier: int) -> int:
    return max(earlier // FIRST_BLOCK - 1, 0) * FIRST_BLOCK


@kernel_part(error_model="numpy")
def _pick(nodes: Array, order: Array, weight: Array, node: int, chance: float) -> int:
    """One of a node's sources, in proportion to their weights."""
    leaves = len(nodes) // 2
    left = chance * nodes[node].weight
    while node < leaves:
        node *= 2
        if left >= nodes[node].weight and nodes[node + 1].weight > 0:
            left -= nodes[node].weight
            node += 1
    picked = -1
    for place in range((node - leaves) * LEAF, (node - leaves + 1) * LEAF):
        if left >= 0 and order[place] >= 0 and weight[order[place]] > 0:
            picked = order[place]
            left -= weight[picked]
    return picked


class Sample(NamedTuple):
    """The rates at some points, and for each a few sources whose multiples add up to its rate."""

    visits: Array  # the positions of the points among all
    points: Array
    earlier: Array  # the number of sources before each
    rates: Array
    parents: Array  # (point, place in the row)
    counts_as: Array  # the same; 0 after the last parent

    def fill(self, sources: Array, forest: Forest, base: Array, gap: float, blur: float, tolerance: float) -> None:
        """Find each rate from a few hundred sources.

        A node that may add more than `tolerance` of the rate found so far, `base` included, is opened. For any other,
        one source drawn by weight stands for all, which has no bias.
        """
        room = np.empty(len(sources), _FOUND), np.empty(_DEEPEST, np.int64)
        _fill_sample(self, sources, forest, base, gap, blur, tolerance, room)


@kernel_part()
def _enter(found: np.record, source: int, stands_for: float, term: float) -> float:
    found.source, found.stands_for, found.term = source, stands_for, stands_for * term
    return found.term


@kernel(error_model="numpy")
def _fill_sample(
    sample: Sample, sources: Array, forest: Forest, base: Array, gap: float, blur: float, tolerance: float, room: Room
) -> None:
    _, points, earlier, rates, parents, counts_as = sample
    order, nodes, weight = forest
    found, pending = room
    leaves = nodes.shape[1] // 2
    typical = sources[0]
    for i in range(len(points)):
        point = points[i]
        chance = (earlier[i] + point.x) * _GOLDEN % 1
        count = 0
        rate = 0.0
        if gap == EARLIER:
            for j in range(earlier[i] - 1, _first_of_latest(earlier[i]) - 1, -1):
                rate += _enter(found[count], j, 1.0, _term(sources[j], point, gap, blur))
                count += 1
        for level in range(len(nodes)):
            heap, places = nodes[level], order[level]
            pending[0] = 1  # the root, if all sources are in one tree
            waiting = _push_roots(earlier[i], level, len(places), pending) if gap == EARLIER else 1
            while waiting:
                waiting -= 1
                n = pending[waiting]
                node = heap[n]
                if node.weight <= 0:
                    continue
                exponent = -(1 + typical.rho) * math.log(_squared_to(node, point) + node.spread)
                if gap == EARLIER:
                    delay = point.time - node.time
                    exponent -= typical.decay * delay + (1 + typical.omega) * math.log(delay + typical.c)
                most = node.weight * math.exp(exponent)
                small = tolerance * (base[i] + rate)
                if most <= _NEGLIGIBLE * small:
                    continue
                if most <= small:
                    chance = (chance + _GOLDEN) % 1
                    j = _pick(heap, places, weight, n, chance)
                    rate += _enter(found[count], j, node.weight / weight[j], _term(sources[j], point, gap, blur))
                    count += 1
                elif n < leaves:
                    # The nearer child comes first, so that the rate found grows early.
                    nearer = 2 * n + (_squared_to(heap[2 * n + 1], point) < _squared_to(heap[2 * n], point))
                    pending[waiting], pending[waiting + 1] = nearer ^ 1, nearer
                    waiting += 2
                else:
                    for place in range((n - leaves) * LEAF, (n - leaves + 1) * LEAF):
                        j = places[place]
                        if j >= 0:
                            rate += _enter(found[count], j, 1.0, _term(sources[j], point, gap, blur))
                            count += 1
        rates[i] = rate
        if parents.shape[1] and rate > 0:
            _thin(found[:count], rate, chance, parents[i], counts_as[i])


@kernel_part(error_model="numpy")
def _thin(found: Array, rate: float, chance: float, parents: Array, counts_as: Array) -> None:
    """Keep the large terms and an even sample of the others, with multiples that leave their sum as it is."""
    step = rate
    small = rate
    large = 0
    for _ in range(4):  # each round lowers the step towards the one that fills the row
        step = max(small, 1e-6 * rate) / max(len(parents) - 1 - large, 1)
        small = 0.0
        large = 0
        for one in found:
            large += one.term >= step
            small += one.term if one.term < step else 0.0
    samples = min(math.ceil(small / step), len(parents) - large)
    stride = small / max(samples, 1)
    passed = 0.0
    drawn = 0
    kept = 0
    for one in found:
        multiple = 1.0
        if one.term < step:
            passed += one.term
            hits = 0
            while drawn < samples and passed > (drawn + chance) * stride:
                drawn += 1
                hits += 1
            multiple = hits * stride / one.term if hits else 0.0
        if multiple and kept < len(parents):
            parents[kept], counts_as[kept] = one.source, multiple * one.stands_for
            kept += 1


def rates_and_slopes(sources: Array, sample: Sample, base: Array, weights: Array, blur: float, slopes: Array) -> Array:
    """The whole rate at each point. The derivatives of the weighted sum of its logarithms are added to `slopes`."""
    rates = base.copy()
    _add_rates_and_slopes(sources, sample, weights, blur, rates, slopes, np.empty((sample.parents.shape[1], 7)))
    return rates


@kernel(error_model="numpy")
def _add_rates_and_slopes(
    sources: Array, sample: Sample, weights: Array, blur: float, rates: Array, slopes: Array, parts: Array
) -> None:
    points, parents, counts_as = sample.points, sample.parents, sample.counts_as
    for i in range(len(points)):
        point = points[i]
        rate = rates[i]
        count = 0
        while count < parents.shape[1] and counts_as[i, count] > 0:
            source = sources[parents[i, count]]
            delay = point.time - source.time
            east, north, squared = _offset(source, point.x, point.y, point.z)
            squared = blur if squared < SAME_PLACE else squared
            ratio = _stretched(source, east, north, squared) / source.spread
            log_delay, log_distance = math.log(delay + source.c), math.log(1 + ratio)
            exponent = source.log_rate - source.decay * delay
            exponent -= (1 + source.omega) * log_delay + (1 + source.rho) * log_distance
            term = counts_as[i, count] * math.exp(exponent) * source.rho / (math.pi * source.spread)
            for column, value in enumerate((term, log_delay, log_distance, ratio, east, north, squared)):
                parts[count, column] = value
            rate += term
            count += 1
        rates[i] = rate
        for k in range(count):
            source, slope = sources[parents[i, k]], slopes[parents[i, k]]
            share = weights[i] * parts[k, 0] / rate
            log_delay, log_distance, ratio = parts[k, 1], parts[k, 2], parts[k, 3]
            east, north, squared = parts[k, 4], parts[k, 5], parts[k, 6]
            delay = point.time - source.time
            by_q = -share * (1 + source.rho) / (source.spread * (1 + ratio))
            scale = math.sqrt(1 + source.stretch_east**2 + source.stretch_northeast**2)
            slope.log_rate += share
            slope.c -= share * (1 + source.omega) / (delay + source.c)
            slope.omega -= share * log_delay
            slope.decay -= share * delay
            slope.spread -= share / source.spread + by_q * ratio
            slope.rho += share * (1 / source.rho - log_distance)
            slope.stretch_east += by_q * (source.stretch_east / scale * squared - east**2 + north**2)
            slope.stretch_northeast += by_q * (source.stretch_northeast / scale * squared - 2 * east * north)


@kernel_part(error_model="numpy")
def _keep_nearest(points: Array, i: int, j: int, nearest: Array, squares: Array) -> None:
    squared = (points[i].x - points[j].x) ** 2 + (points[i].y - points[j].y) ** 2 + (points[i].z - points[j].z) ** 2
    place = len(nearest) - 1
    if squared > squares[place] or (squared == squares[place] and j < nearest[place]):
        return
    while place and (squares[place - 1] > squared or (squares[place - 1] == squared and nearest[place - 1] < j)):
        nearest[place], squares[place] = nearest[place - 1], squares[place - 1]
        place -= 1
    nearest[place], squares[place] = j, squared


def find_earlier_neighbours(points: Array, order: Array, nodes: Array, earlier: Array, nearest: Array) -> None:
    """Fill each row of `nearest`, which holds -1, with the earlier points nearest to one point, nearest first."""
    _find_neighbours(points, order, nodes, earlier, nearest, np.empty(nearest.shape[1]), np.empty(_DEEPEST, np.int64))


@kernel(error_model="numpy")
def _find_neighbours(
    points: Array, order: Array, nodes: Array, earlier: Array, nearest: Array, squares: Array, pending: Array
) -> None:
    leaves = nodes.shape[1] // 2
    for i in range(len(points)):
        for k in range(len(squares)):
            squares[k] = np.inf
        for j in range(_first_of_latest(earlier[i]), earlier[i]):
            _keep_nearest(points, i, j, nearest[i], squares)
        for level in range(len(nodes) - 1, -1, -1):
            heap = nodes[level]
            waiting = _push_roots(earlier[i], level, order.shape[1], pending)
            while waiting:
                waiting -= 1
                n = pending[waiting]
                if _squared_to(heap[n], points[i]) > squares[-1]:
                    continue
                if n < leaves:
                    nearer = 2 * n + (_squared_to(heap[2 * n + 1], points[i]) < _squared_to(heap[2 * n], points[i]))
                    pending[waiting], pending[waiting + 1] = nearer ^ 1, nearer
                    waiting += 2
                else:
                    for place in range((n - leaves) * LEAF, (n - leaves + 1) * LEAF):
                        _keep_nearest(points, i, np.int64(order[level, place]), nearest[i], squares)
