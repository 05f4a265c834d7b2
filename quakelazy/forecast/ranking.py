"""Ranking cells by a score: the arithmetic of ROC and Molchan curves, on bare arrays."""

import numpy as np

from quakelazy.results import Array

_DROPPED_BITS = 53 - 36


def rounded(score: Array) -> Array:
    """Scores to 36 bits, so that those which are equal but for rounding tie."""
    bits = np.array(score, np.float64).view(np.int64)
    bits += ((bits >> _DROPPED_BITS) & 1) + (1 << _DROPPED_BITS - 1) - 1  # to the nearest, and at a tie to the even
    bits &= -1 << _DROPPED_BITS
    return bits.view(np.float64)


def levels(score: Array) -> tuple[Array, Array]:
    """The distinct scores from the highest down, and each cell's place among them."""
    distinct, place = np.unique(score, return_inverse=True)
    return distinct[::-1], len(distinct) - 1 - place


def running_total(values: Array) -> Array:
    """Starting from none."""
    total = np.zeros(len(values) + 1)
    np.cumsum(values, out=total[1:])
    return total


def reached(place: Array, count: int, weights: Array | None = None) -> Array:
    """The weight of the cells under alarm as each level enters, starting from none. Ties enter together."""
    return running_total(np.bincount(place, weights, count))


def area_under(x: Array, y: Array, limit: float = 1.0) -> float:
    """The area under points joined by straight lines, where x is at most `limit`."""
    clipped = np.minimum(x, limit)
    run = np.diff(x)
    slope = np.divide(np.diff(y), run, out=np.zeros(len(run)), where=run != 0)
    middle = (clipped[:-1] + clipped[1:]) / 2
    return float((np.diff(clipped) * (y[:-1] + slope * (middle - x[:-1]))).sum())


def height_at(x: Array, y: Array, at: Array) -> Array:
    """The curve's value at each x; the last one where the curve is vertical there."""
    x = np.maximum.accumulate(x)
    left = np.searchsorted(x, at, side="right") - 1
    right = np.minimum(left + 1, len(x) - 1)
    run = x[right] - x[left]
    return y[left] + (y[right] - y[left]) * np.divide(at - x[left], run, out=np.zeros(len(run)), where=run > 0)
