"""Groups that hold equal shares of the total probability, found without holding all the probabilities.

The probabilities are summed in narrow ranges. The few ranges in which a group ends are then summed again, value by
value, which gives the same groups as sorting all of them would.
"""

from typing import NamedTuple

import numpy as np

from quakelazy.results import Array

_MOST_RANGES = 2**18


class Histogram(NamedTuple):
    """Probabilities in rising ranges. Those in one range are equal but for their last `dropped_bits`."""

    least: Array  # the start of each range
    bins: Array
    total: Array
    dropped_bits: int = 0

    @classmethod
    def of(cls, probability: Array) -> "Histogram":
        distinct, counts = np.unique(probability, return_counts=True)
        return cls(distinct, counts, distinct * counts)

    def merged(self, other: "Histogram") -> "Histogram":
        order = np.argsort(np.append(self.least, other.least), kind="stable")
        both = Histogram(
            least=np.append(self.least, other.least)[order],
            bins=np.append(self.bins, other.bins)[order],
            total=np.append(self.total, other.total)[order],
        )
        return both._without_bits(max(self.dropped_bits, other.dropped_bits))

    def bounded(self) -> "Histogram":
        """With ranges wide enough to be few."""
        bits = self.dropped_bits
        # Neighbours are in different ranges as long as they differ in a bit that is kept.
        differences = self.least.view(np.int64)[1:] ^ self.least.view(np.int64)[:-1]
        if len(differences) >= _MOST_RANGES:
            bits = int(np.partition(differences, -_MOST_RANGES)[-_MOST_RANGES]).bit_length()
        return self if bits == self.dropped_bits else self._without_bits(bits)

    def _without_bits(self, bits: int) -> "Histogram":
        least = _range_starts(self.least, bits)
        firsts = np.flatnonzero(np.diff(least, prepend=-1))
        bins = np.add.reduceat(self.bins, firsts)
        total = np.add.reduceat(self.total, firsts) if bits else least[firsts] * bins
        return Histogram(least[firsts], bins, total, bits)


class Undecided(NamedTuple):
    """The ranges in which a group ends, if they may hold several values."""

    least: Array
    dropped_bits: int

    @classmethod
    def of(cls, histogram: Histogram, groups: int) -> "Undecided":
        if not histogram.dropped_bits:
            return cls(np.empty(0), 0)
        reached = np.cumsum(histogram.total)
        ends = np.searchsorted(reached, reached[-1] * np.arange(1, groups) / groups)
        return cls(histogram.least[np.unique(ends)], histogram.dropped_bits)

    def among(self, probability: Array) -> Array:
        starts = _range_starts(probability, self.dropped_bits)
        return probability[np.isin(starts, self.least)]


def group_starts(histogram: Histogram, undecided: Undecided, detail: Histogram, groups: int) -> Array:
    """The least probability of each group but the first. `detail` has the values in the undecided ranges."""
    decided = ~np.isin(histogram.least, undecided.least)
    least = np.append(histogram.least[decided], detail.least)
    order = np.argsort(least)
    return equal_shares(least[order], np.append(histogram.total[decided], detail.total)[order], groups)


def equal_shares(rising: Array, totals: Array, groups: int) -> Array:
    """The value at which each later group starts, so that all hold equal shares as nearly as ties allow.

    >>> equal_shares(np.array([0.1, 0.2, 0.4]), np.array([0.2, 0.2, 0.4]), 2).tolist()
    [0.4]
    """
    middle = (np.cumsum(totals) - totals / 2) / (totals.sum() or 1)
    return np.append(rising, np.inf)[np.searchsorted(middle, np.arange(1, groups) / groups)]


def _range_starts(probability: Array, dropped_bits: int) -> Array:
    """Doubles that are not negative are in the same order as their bits."""
    return (probability.view(np.int64) & -(1 << dropped_bits)).view(np.float64)
