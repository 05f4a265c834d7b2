"""The exact search for each event's nearest earlier neighbour.

The events lie in a balanced binary tree, whose node n has the children 2n and 2n + 1. A node's box, its largest event
and its latest event so far bound the proximity of all its events from below, so a search passes over nearly all nodes.
"""

from typing import NamedTuple

import numpy as np

from quakelazy.catalog.declustering.kernels import Hypocentres, arc
from quakelazy.graph import Graph, block_slices, even_chunks
from quakelazy.internals.jit import kernel, kernel_part
from quakelazy.results import Array

_LEAF_EVENTS = 16  # at most
_TASK_EVENTS = 50_000
_MOST_TASKS = 100  # each must first enter all the events before its own
_SAME_PLACE = 1e-6  # km; more than lies between two spellings of one longitude


class _Tree(NamedTuple):
    day: Array
    xyz: Array
    weight: Array  # 10^(-b m)
    members: Array  # by leaf; a few events stand twice, so that all leaves are equally full
    leaf_node: Array  # by event
    low: Array  # by node: the corners of its box, and its least weight
    high: Array
    least_weight: Array


def nearest_parents(events: Hypocentres, d: float, b: float) -> Array:
    """For each event, the earlier one at another epicentre with the least time * km^d * 10^(-b m), or else -1."""
    count = len(events.day)
    if not count:
        return np.empty(0, np.int64)
    tree = _tree(events.day, events.xyz, 10 ** (-b * events.mag))
    graph = Graph("nearest-neighbour", tree.day, tree.xyz, tree.weight, d, lazy=count > _TASK_EVENTS)
    shared = graph.share(tree)
    chunks = (even_chunks(count, max(_TASK_EVENTS, count // _MOST_TASKS + 1)),)
    parts = [graph.add(_parents, shared, part.start, part.stop, d) for (part,) in block_slices(chunks)]
    return np.asarray(graph.array(parts, chunks, np.int64))


def _tree(day: Array, xyz: Array, weight: Array) -> _Tree:
    """The first node of each level is halved by magnitude and the others by place, so a node's events are alike."""
    leaves = 2 ** int(np.ceil(np.log2(max(len(day) / _LEAF_EVENTS, 1))))
    members = np.resize(np.arange(len(day)), (1, leaves * -(-len(day) // leaves)))
    while len(members) < leaves:
        extents = [np.ptp(coordinate[members], axis=1) for coordinate in xyz.T]
        keys = xyz[members, np.argmax(extents, axis=0)[:, None]]
        keys[0] = weight[members[0]]
        half = members.shape[1] // 2
        members = np.take_along_axis(members, np.argpartition(keys, half, axis=1), axis=1).reshape(-1, half)
    leaf_node = np.empty(len(day), np.int64)
    leaf_node[members] = leaves + np.arange(leaves)[:, None]
    low = _by_node(np.minimum, xyz[members])
    high = _by_node(np.maximum, xyz[members])
    return _Tree(day, xyz, weight, members, leaf_node, low, high, _by_node(np.minimum, weight[members]))


def _by_node(extreme: np.ufunc, by_member: Array) -> Array:
    """The extreme of each node's events. Node 0 is not used."""
    levels = [extreme.reduce(by_member, axis=1)]
    while len(levels[0]) > 1:
        levels.insert(0, extreme(levels[0][::2], levels[0][1::2]))
    return np.concatenate([levels[0], *levels])


def _parents(tree: _Tree, first: int, stop: int, d: float) -> Array:
    parent = np.full(stop - first, -1)
    latest = np.full(len(tree.low), -np.inf)
    _search(tree, first, d, latest, np.empty(64, np.int64), np.empty(64), parent)
    return parent


@kernel_part()
def _bound(tree: _Tree, latest: Array, node: int, event: int, d: float) -> float:
    """No earlier event of the node is nearer than this. A chord is shorter than its arc."""
    if latest[node] == -np.inf:
        return np.inf
    nearest = 0.0
    furthest = 0.0
    for axis in range(3):
        below = tree.low[node, axis] - tree.xyz[event, axis]
        above = tree.xyz[event, axis] - tree.high[node, axis]
        nearest += max(below, above, 0.0) ** 2
        furthest += min(below, above) ** 2
    if furthest < _SAME_PLACE**2:
        return np.inf
    return (tree.day[event] - latest[node]) * nearest ** (d / 2) * tree.least_weight[node]


@kernel()
def _search(tree: _Tree, first: int, d: float, latest: Array, nodes: Array, bounds: Array, parent: Array) -> None:
    """Fill `parent` for the events from `first`. `nodes` and `bounds` are room for the stack of nodes to visit."""
    day = tree.day
    leaves = len(tree.members)
    entered = 0
    for event in range(first, first + len(parent)):
        while day[entered] < day[event]:
            node = tree.leaf_node[entered]
            while node:
                latest[node] = day[entered]
                node //= 2
            entered += 1

        best = np.inf
        nodes[0] = 1
        bounds[0] = 0.0
        pending = 1
        while pending:
            pending -= 1
            node = nodes[pending]
            if bounds[pending] >= best:
                continue
            if node < leaves:
                left = _bound(tree, latest, 2 * node, event, d)
                right = _bound(tree, latest, 2 * node + 1, event, d)
                # The more promising child goes on top.
                nodes[pending] = 2 * node + (left <= right)
                bounds[pending] = max(left, right)
                nodes[pending + 1] = 2 * node + (left > right)
                bounds[pending + 1] = min(left, right)
                pending += 2
                continue
            for place in range(tree.members.shape[1]):
                other = tree.members[node - leaves, place]
                if other >= entered:
                    continue
                km = arc(tree.xyz, event, other)
                proximity = (day[event] - day[other]) * km**d * tree.weight[other]
                if proximity < best and km >= _SAME_PLACE:
                    best = proximity
                    parent[event - first] = other
