"""The loops of the likelihood tests, on bare arrays. They simulate events, never bins."""

import math
from typing import NamedTuple

import numpy as np

from quakelazy.internals.jit import kernel, kernel_part
from quakelazy.results import Array

_IN_CACHE = 512  # numbers that are taken at a time
_MOST_SLICES = 2**20  # a longer guide would cost more misses of the cache than it saves


def marginals(rates: Array) -> tuple[Array, Array, float]:
    """Totals by cell (NaN if all masked) and by magnitude, and a rate that is not allowed, or 0.

    The magnitude totals come with their rounding errors, so that their sum does not depend on the blocks.
    """
    by_cell = np.empty(rates.shape[:2])
    by_mag = np.zeros((2, rates.shape[2]))
    wrong = _add_marginals(rates, by_cell, *by_mag)
    return by_cell, by_mag, wrong


@kernel()
def _add_marginals(rates: Array, by_cell: Array, sums: Array, errors: Array) -> float:
    rows, cols, bins = rates.shape
    wrong = 0.0
    for row in range(rows):
        for col in range(cols):
            line = rates[row, col]
            for k in range(bins):  # in a loop of its own, so that it is vectorised
                _add_exactly(line[k] if line[k] == line[k] else 0.0, sums, errors, k)
            total = 0.0
            unmasked = 0
            for rate in line:
                if rate >= 0:
                    total += rate
                    unmasked += 1
                elif rate < 0:
                    wrong = rate
            by_cell[row, col] = total if unmasked else np.nan
            if total == np.inf:
                wrong = np.inf
    return wrong


def map_totals(cells: Array, factors: Array) -> Array:
    """The totals by cell that `marginals` gives for a map times factors, to the last bit."""
    totals = np.zeros(cells.size)
    _add_map_totals(np.ascontiguousarray(cells).ravel(), factors, totals)
    return totals.reshape(cells.shape)


@kernel()
def _add_map_totals(cells: Array, factors: Array, totals: Array) -> None:
    for first in range(0, len(cells), _IN_CACHE):
        some, own = cells[first : first + _IN_CACHE], totals[first : first + _IN_CACHE]
        for factor in factors:
            for n in range(len(some)):
                own[n] += some[n] * factor


def map_magnitudes(cells: Array, factors: Array) -> Array:
    """Likewise the totals by magnitude, and their rounding errors."""
    by_mag = np.zeros((2, len(factors)))
    _add_map_magnitudes(cells[cells > 0], factors, *by_mag)
    return by_mag


@kernel()
def _add_map_magnitudes(cells: Array, factors: Array, sums: Array, errors: Array) -> None:
    for cell in cells:
        for k in range(len(factors)):
            _add_exactly(cell * factors[k], sums, errors, k)


@kernel_part(forceinline=True)
def _add_exactly(term: float, sums: Array, errors: Array, k: int) -> None:
    """Knuth's two-sum."""
    grown = sums[k] + term
    part = grown - sums[k]
    errors[k] += (sums[k] - (grown - part)) + (term - part)
    sums[k] = grown


class SamplingTable(NamedTuple):
    """Turns uniforms into bins, in proportion to the bins' weights."""

    cumulative: Array  # shares
    guide: Array  # the bin at each edge of equal slices of [0, 1]

    @classmethod
    def of(cls, weights: Array) -> "SamplingTable":
        # With a power of two, no uniform is rounded into the next slice.
        slices = min(2 ** max(len(weights).bit_length(), 10), _MOST_SLICES)
        table = cls(np.empty(len(weights)), np.empty(slices + 1, np.int32))
        _fill_table(np.ascontiguousarray(weights, np.float64), *table)
        return table

    def bins(self, uniforms: Array) -> Array:
        """For each, the first bin whose cumulative share is above it."""
        bins = np.empty(len(uniforms), np.int64)
        _bisect(*self, np.ascontiguousarray(uniforms), bins, *np.empty((2, _IN_CACHE), np.int64))
        return bins


@kernel(error_model="numpy")
def _fill_table(weights: Array, cumulative: Array, guide: Array) -> None:
    total = 0.0
    for n in range(len(weights)):
        total += weights[n]
        cumulative[n] = total
    for n in range(len(weights)):
        cumulative[n] /= total
    width = 1 / (len(guide) - 1)
    place = 0
    for k in range(len(guide)):
        while place + 1 < len(weights) and cumulative[place] <= k * width:
            place += 1
        guide[k] = place


@kernel()
def _bisect(cumulative: Array, guide: Array, uniforms: Array, bins: Array, high: Array, undecided: Array) -> None:
    """Many searches take each step together, with no branch, so that the processor fetches for them side by side."""
    for first in range(0, len(uniforms), _IN_CACHE):
        some, low = uniforms[first : first + _IN_CACHE], bins[first : first + _IN_CACHE]
        for n in range(len(some)):
            k = np.uint64(some[n] * (len(guide) - 1))
            low[n] = guide[k]
            high[n] = guide[k + np.uint64(1)]
            undecided[n] = n
        left = _keep_undecided(undecided, len(some), low, high)
        while left:
            for j in range(left):
                own = np.uint64(undecided[j])
                middle = (low[own] + high[own]) >> 1
                is_above = cumulative[np.uint64(middle)] <= some[own]
                low[own] += is_above * (middle + 1 - low[own])
                high[own] = middle + is_above * (high[own] - middle)
            left = _keep_undecided(undecided, left, low, high)


@kernel_part(forceinline=True)
def _keep_undecided(searches: Array, count: int, low: Array, high: Array) -> int:
    kept = 0
    for j in range(count):
        n = np.uint64(searches[j])
        searches[kept] = n
        kept += low[n] < high[n]
    return kept


def sample_magnitudes(rates: Array, cell: Array, amounts: Array) -> tuple[Array, Array]:
    """For each event, the bin of `rates[cell]` in which the cumulative rate passes its amount, and that bin's rate."""
    bins = np.zeros(len(cell), np.int32)
    found = np.zeros(len(cell))
    _sample_magnitudes(rates, cell, amounts, bins, found)
    return bins, found


@kernel()
def _sample_magnitudes(rates: Array, cell: Array, amounts: Array, bins: Array, found: Array) -> None:
    for n in range(len(cell)):
        left = amounts[n]
        for k in range(rates.shape[1]):
            rate = rates[cell[n], k]
            if rate > 0:
                bins[n] = k
                found[n] = rate
                left -= rate
                if left < 0:
                    break


def log_factorials(bins: Array, ends: Array) -> Array:
    """For each catalog, the sum over its bins of ln(count!). Catalog c is the events up to ends[c]."""
    longest = int(np.diff(ends, prepend=0).max())
    bits = (longest + 1).bit_length() + 3  # of a hash table, in which few bins then meet
    key = np.empty(2**bits, np.int64)
    count = np.empty(2**bits, np.int32)
    result = np.zeros(len(ends))
    _add_log_factorials(bins, ends, bits, key, count, np.empty(longest), result)
    return result


@kernel()
def _add_log_factorials(
    bins: Array, ends: Array, bits: int, key: Array, count: Array, logs: Array, result: Array
) -> None:
    for n in range(len(logs)):
        logs[n] = math.log(n + 1)
    last_slot = np.uint64(len(key) - 1)
    for catalog, end in enumerate(ends):
        own = bins[ends[catalog - 1] if catalog else 0 : end]
        if len(own) < 2:
            continue
        for n in range(len(count)):
            count[n] = 0
        total = 0.0
        for one in own:
            slot = (np.uint64(one) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - bits)
            while (count[slot] > 0) & (key[slot] != one):
                slot = (slot + np.uint64(1)) & last_slot
            total += logs[np.uint64(count[slot])]
            count[slot] += 1
            key[slot] = one
        result[catalog] = total


def catalog_sums(values: Array, ends: Array) -> Array:
    result = np.empty(len(ends))
    _sum_catalogs(values, ends, result)
    return result


@kernel()
def _sum_catalogs(values: Array, ends: Array, result: Array) -> None:
    first = 0
    for catalog, end in enumerate(ends):
        total = 0.0
        for value in values[first:end]:
            total += value
        result[catalog] = total
        first = end


def weight_tree(weights: Array) -> Array:
    """A binary tree of sums, with the weights as its second half."""
    tree = np.concatenate((np.zeros(len(weights)), weights))
    _sum_nodes(tree)
    return tree


@kernel()
def _sum_nodes(tree: Array) -> None:
    for node in range(len(tree) // 2 - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]


@kernel(inline="always")
def _set_leaf(tree: Array, node: int, weight: float) -> None:
    tree[node] = weight
    while node > 1:
        node //= 2
        tree[node] = tree[2 * node] + tree[2 * node + 1]


def sample_distinct(tree: Array, uniforms: Array) -> Array:
    """For each row of uniforms, the weights of as many different bins, drawn in proportion to weight."""
    weights = np.empty(uniforms.shape)
    _sample_distinct(tree, uniforms, np.empty(uniforms.shape[1], np.int64), weights)
    return weights


@kernel()
def _sample_distinct(tree: Array, uniforms: Array, nodes: Array, weights: Array) -> None:
    for catalog in range(len(uniforms)):
        for n in range(len(nodes)):
            node = 1
            left = uniforms[catalog, n] * tree[1]
            while 2 * node < len(tree):
                node *= 2
                if left >= tree[node] and tree[node + 1] > 0:
                    left -= tree[node]
                    node += 1
            nodes[n] = node
            weights[catalog, n] = tree[node]
            _set_leaf(tree, node, 0.0)
        for n in range(len(nodes)):
            _set_leaf(tree, nodes[n], weights[catalog, n])
