"""Do different sequences crowd into the same areas more than the forecast says?

The likelihood of a place cannot fault a flat map, for which all places are alike. This can.
"""

from typing import NamedTuple

import numpy as np

from quakelazy.evaluation.sequences.grouping import Sequences
from quakelazy.results import Array

_HALVINGS = 6
_AREAS = 2**_HALVINGS
_SCALES = (4, 16, _AREAS)  # the numbers of areas at which pairs are counted


class Areas(NamedTuple):
    """Boxes with shares of the forecast as equal as its cells allow. Neighbouring numbers are halves of one box."""

    of_cell: Array
    shares: Array

    @classmethod
    def of(cls, rates: Array) -> "Areas":
        """`rates` is a map without NaN."""
        of_cell = np.zeros(rates.shape, np.int8)
        shares = np.zeros(_AREAS)
        boxes = [(rates, of_cell)]
        for _ in range(_HALVINGS):
            boxes = [half for box in boxes for half in _halves(*box)]
        for number, (own_rates, own_cells) in enumerate(boxes):
            own_cells[...] = number
            shares[number] = own_rates.sum()
        return cls(of_cell.ravel(), shares / shares.sum())

    def crowding(self, sequences: Sequences, cell: Array) -> float:
        """The pairs of events of different sequences that share an area, each over the chance of that area."""
        area = self.of_cell[cell].astype(np.int64)
        total = 0.0
        for count, weights in self._scales():
            coarse = area // (_AREAS // count)
            keys, together = np.unique(sequences.of_event * count + coarse, return_counts=True)
            total += weights @ np.bincount(coarse, minlength=count) ** 2 - weights[keys % count] @ together**2
        return total

    def crowding_if_whole(self, sizes: Array, area: Array) -> Array:
        """The same for catalogs in which each sequence is in one area, given by (catalog, sequence)."""
        catalogs = len(area)
        flat = (area + _AREAS * np.arange(catalogs)[:, None]).ravel()
        events = np.bincount(flat, np.tile(sizes, catalogs), catalogs * _AREAS)
        own_pairs = np.bincount(flat, np.tile(sizes**2, catalogs), catalogs * _AREAS)
        total = np.zeros(catalogs)
        for count, weights in self._scales():
            shape = (catalogs, count, -1)
            total += (events.reshape(shape).sum(axis=2) ** 2 - own_pairs.reshape(shape).sum(axis=2)) @ weights
        return total

    def _scales(self) -> list[tuple[int, Array]]:
        """The weight of a pair in each area. Every scale adds about as much to the variance."""
        scales = []
        for count in _SCALES:
            shares = self.shares.reshape(count, -1).sum(axis=1)
            # Rare areas are left to the likelihood: one pair in them would outweigh all else.
            scales.append((count, 1 / np.maximum(shares, 0.25 / count) / np.sqrt(count - 1)))
        return scales


def _halves(rates: Array, cells: Array) -> list[tuple[Array, Array]]:
    """Views of a box, cut at its median across the direction in which its rate is the more spread out."""
    if not rates.any():
        return [(rates, cells), (rates[:0], cells[:0])]
    by_row = rates.sum(axis=1)
    by_col = rates.sum(axis=0)
    if _spread(by_col) > _spread(by_row):
        cut = _median_edge(by_col)
        return [(rates[:, :cut], cells[:, :cut]), (rates[:, cut:], cells[:, cut:])]
    cut = _median_edge(by_row)
    return [(rates[:cut], cells[:cut]), (rates[cut:], cells[cut:])]


def _spread(weights: Array) -> float:
    position = np.arange(len(weights))
    return float(np.average((position - np.average(position, weights=weights)) ** 2, weights=weights))


def _median_edge(weights: Array) -> int:
    before = np.cumsum(weights)
    return int(np.abs(before - before[-1] / 2).argmin()) + 1
