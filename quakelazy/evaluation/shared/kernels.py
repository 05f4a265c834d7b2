"""The loops of the likelihood tests, on bare arrays. They simulate events, never bins."""

import numpy as np

from quakelazy.jit import kernel
from quakelazy.results import Array


@kernel()
def marginals(rates: Array) -> tuple[Array, Array, float]:
    """Totals by cell (NaN if all masked) and by magnitude, and a rate that is not allowed, or 0.

    The magnitude totals come with their rounding errors, so that their sum does not depend on the blocks.
    """
    rows, cols, bins = rates.shape
    by_cell = np.empty((rows, cols))
    by_mag = np.zeros((2, bins))
    sums = by_mag[0]
    errors = by_mag[1]
    wrong = 0.0
    for row in range(rows):
        for col in range(cols):
            line = rates[row, col]
            for k in range(bins):  # Knuth's two-sum, in a loop of its own so that it is vectorised
                rate = line[k] if line[k] == line[k] else 0.0
                grown = sums[k] + rate
                part = grown - sums[k]
                errors[k] += (sums[k] - (grown - part)) + (rate - part)
                sums[k] = grown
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
    return by_cell, by_mag, wrong


@kernel()
def sampling_table(weights: Array) -> tuple[Array, Array]:
    """Cumulative shares, and for each equal slice of [0, 1) the first bin that a search need look at."""
    cumulative = np.cumsum(weights)
    cumulative /= cumulative[-1]
    guide = np.empty(max(len(weights), 1024), np.int32)
    place = 0
    for k in range(len(guide)):
        while cumulative[place] <= (k - 0.5) / len(guide):
            place += 1
        guide[k] = place
    return cumulative, guide


@kernel()
def sample(cumulative: Array, guide: Array, uniforms: Array) -> Array:
    bins = np.empty(len(uniforms), np.int64)
    for n in range(len(uniforms)):
        place = guide[int(uniforms[n] * len(guide))]
        while cumulative[place] <= uniforms[n]:
            place += 1
        bins[n] = place
    return bins


@kernel()
def sample_magnitudes(rates: Array, cell: Array, amounts: Array) -> tuple[Array, Array]:
    """For each event, the bin of its cell in which the cumulative rate passes its amount, and that bin's rate."""
    bins = np.zeros(len(cell), np.int32)
    found = np.zeros(len(cell))
    for n in range(len(cell)):
        left = amounts[n]
        for k, rate in enumerate(rates[cell[n]]):
            if rate > 0:
                bins[n] = k
                found[n] = rate
                left -= rate
                if left < 0:
                    break
    return bins, found


@kernel()
def log_factorials(bins: Array, ends: Array) -> Array:
    """For each catalog, the sum over its bins of ln(count!). Catalog c is the events up to ends[c]."""
    longest = max(ends[0], np.diff(ends).max()) if len(ends) > 1 else ends[0]
    # One hash table serves all catalogs: a slot is free unless the present catalog owns it.
    bits = int(np.log2(longest + 1)) + 3
    key = np.empty(2**bits, np.int64)
    owner = np.full(2**bits, -1)
    count = np.empty(2**bits, np.int64)
    logs = np.log(np.arange(1, longest + 2))
    result = np.zeros(len(ends))
    first = 0
    for catalog, end in enumerate(ends):
        for n in range(first, end):
            slot = np.int64((np.uint64(bins[n]) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - bits))
            while owner[slot] == catalog and key[slot] != bins[n]:
                slot = (slot + 1) & (2**bits - 1)
            count[slot] = count[slot] + 1 if owner[slot] == catalog else 0
            key[slot] = bins[n]
            owner[slot] = catalog
            result[catalog] += logs[count[slot]]
        first = end
    return result


@kernel()
def catalog_sums(values: Array, ends: Array) -> Array:
    result = np.zeros(len(ends))
    first = 0
    for catalog, end in enumerate(ends):
        result[catalog] = values[first:end].sum()
        first = end
    return result


@kernel()
def weight_tree(weights: Array) -> Array:
    """A binary tree of sums, with the weights as its second half."""
    tree = np.concatenate((np.zeros(len(weights)), weights))
    for node in range(len(weights) - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    return tree


@kernel(inline="always")
def _set_leaf(tree: Array, node: int, weight: float) -> None:
    tree[node] = weight
    while node > 1:
        node //= 2
        tree[node] = tree[2 * node] + tree[2 * node + 1]


@kernel()
def sample_distinct(tree: Array, uniforms: Array) -> Array:
    """For each row of uniforms, the weights of as many different bins, drawn in proportion to weight."""
    weights = np.empty(uniforms.shape)
    nodes = np.empty(uniforms.shape[1], np.int64)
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
    return weights
