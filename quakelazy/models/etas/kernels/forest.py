"""Trees over sources, by which a sum over all pairs takes a time near to linear.

Sources are in order of time. At each level they are cut into blocks, twice as long as on the level before, and each
block is a k-d tree in space. A point's past is then its latest few sources and one or two blocks of each level, each
at least its own length back, so that the delay varies little within a block.

The trees of a level share one heap: the children of node n are 2n and 2n + 1, and the leaves fill its second half.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from quakelazy.models.etas.kernels.sources import positions
from quakelazy.results import Array

LEAF = 4  # sources
FIRST_BLOCK = 8  # sources
_LEAST = ("low_x", "low_y", "low_z", "spread")
_GREATEST = ("high_x", "high_y", "high_z", "time")
NODE = np.dtype([(name, np.float64) for name in (*_LEAST, *_GREATEST, "weight")])


class Forest(NamedTuple):
    order: Array  # (level, place): the source at each place of the leaves, or -1
    nodes: Array  # (level, node)
    weight: Array  # by source: the factor of its kernel's tail

    @classmethod
    def of(cls, sources: Array, order: Array) -> "Forest":
        weight = np.exp(sources["log_rate"]) * sources["rho"] / np.pi * sources["spread"] ** sources["rho"]
        nodes = np.zeros((len(order), 2 * order.shape[1] // LEAF), NODE)
        for name in _LEAST:
            _fill(nodes[name], sources[name.removeprefix("low_")], order, np.minimum, np.inf)
        for name in _GREATEST:
            _fill(nodes[name], sources[name.removeprefix("high_")], order, np.maximum, -np.inf)
        _fill(nodes["weight"], weight, order, np.add, 0.0)
        return cls(order, nodes, weight)


def _fill(heaps: Array, values: Array, order: Array, join: np.ufunc, empty: float) -> None:
    joined = np.append(values, empty)[order]
    while joined.shape[1] > 1:
        joined = join(joined[:, ::2], joined[:, 1::2])
        count = joined.shape[1]
        if 2 * count <= heaps.shape[1]:
            heaps[:, count : 2 * count] = joined


def order_in_blocks(points: Array) -> Array:
    """The leaves of the trees of every level, for sums over earlier sources."""
    xyz = positions(points)
    levels = max((len(xyz) // (2 * FIRST_BLOCK)).bit_length(), 1)
    order = np.full((levels, _places(len(xyz))), -1, np.int32)
    for level in range(levels):
        size = FIRST_BLOCK << level
        filled = len(xyz) // size * size
        order[level, :filled] = np.arange(filled)
        if level:  # the shortest blocks gain nothing from an order
            for first in range(0, filled, size):
                order[level, first : first + size] = first + _tree_order(xyz[first : first + size])
    return order


def order_as_one(points: Array) -> Array:
    """The leaves of one tree of all sources, for sums in which time plays no part."""
    padded = np.resize(positions(points), (_places(len(points)), 3))
    order = _tree_order(padded)
    return np.where(order < len(points), order, -1).astype(np.int32)[None]


def _places(count: int) -> int:
    return max(1 << (count - 1).bit_length(), FIRST_BLOCK)


def _tree_order(xyz: Array) -> Array:
    return KDTree(xyz, leafsize=LEAF, balanced_tree=True).indices
