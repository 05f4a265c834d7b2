"""b from the differences between magnitudes, which small events that go unrecorded hardly bias."""

import heapq

import numpy as np

from quakelazy.catalog.statistics.magnitudes import Slope, b_of_mean
from quakelazy.grid.bins import DECIMALS
from quakelazy.results import Array

FEWEST_RISES = 10
_TOLERANCE = 1e-9


def fit_differences(mag: Array, method: str, difference: float, step: float) -> tuple[Slope, int] | None:
    """b-positive or b-more-positive, and the number of differences; None if they are few or all alike.

    The magnitudes are in time order, and in bins of `step` unless that is 0.
    """
    least = np.ceil(difference / step - 1e-6) * step if step else difference
    pairs = _consecutive_pairs if method == "positive" else _next_larger_pairs
    earlier, later = pairs(mag, least - _TOLERANCE)
    excess = np.round(mag[later] - mag[earlier] - least, DECIMALS - 2)
    if np.count_nonzero(np.bincount(later)) < FEWEST_RISES or not np.ptp(excess):
        return None
    b = b_of_mean(excess.mean(), step)
    # Differences that end at one event err together, so each such group counts as one draw.
    by_later = np.bincount(later, excess - excess.mean())
    error_of_mean = np.sqrt((by_later**2).sum() / (len(excess) * (len(excess) - 1)))
    return Slope(b, float(np.log(10) * b**2 * error_of_mean)), len(excess)


def _consecutive_pairs(mag: Array, least: float) -> tuple[Array, Array]:
    earlier = np.flatnonzero(np.diff(mag) >= least)
    return earlier, earlier + 1


def _next_larger_pairs(mag: Array, least: float) -> tuple[Array, Array]:
    """Each event, and the first later one that is larger by `least` or more."""
    later = np.full(len(mag), -1)
    waiting: list[tuple[float, int]] = []  # the smallest on top
    for event, size in enumerate(mag.tolist()):
        while waiting and size - waiting[0][0] >= least:
            later[heapq.heappop(waiting)[1]] = event
        heapq.heappush(waiting, (size, event))
    earlier = np.flatnonzero(later >= 0)
    return earlier, later[earlier]
