"""Flat positions in C order, and arrays that stand for larger ones by broadcasting."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from quakelazy.results import Array

Shape: TypeAlias = tuple[int, ...]


def along(index: Array, shape: Sequence[int], axis: int) -> Array:
    """The position on one axis."""
    return index // math.prod(shape[axis + 1 :]) % shape[axis]


def flat_over(index: Array, shape: Sequence[int], axes: Sequence[int]) -> Array:
    """The flat position in an array of only these axes, in the order given."""
    flat = np.zeros(len(index), np.int64)
    for axis in axes:
        if shape[axis] > 1:
            flat = flat * shape[axis] + along(index, shape, axis)
    return flat


def by_position(index: Array, values: Array) -> tuple[Array, Array]:
    if not (index[1:] < index[:-1]).any():
        return index, values
    order = np.argsort(index, kind="stable")
    return index[order], values[order]


def ranges(starts: Array, lengths: Array) -> Array:
    """Runs of consecutive numbers, one after another."""
    return np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)


def stand_in(shape: Sequence[int]) -> Array:
    """An array that takes no memory, on which NumPy can work out a result's shape."""
    return np.broadcast_to(False, shape)


def values_at(array: Array, index: Array, shape: Sequence[int]) -> Array:
    """What an array holds at flat positions, once it is broadcast to a shape of as many axes."""
    place = tuple(along(index, shape, axis) if length > 1 else 0 for axis, length in enumerate(array.shape))
    return np.broadcast_to(array[place], index.shape)


def differs(first: Array, second: Array) -> Array:
    """Like `!=`, but NaN is the same as NaN."""
    unequal = first != second
    if first.dtype.kind in "fc":
        unequal &= ~(np.isnan(first) & np.isnan(second))
    return unequal


def unbroadcast(array: Array) -> Array:
    """An array with length 1 on the axes along which it was broadcast."""
    return array[(*(slice(None) if stride else slice(1) for stride in array.strides), ...)]


def without_repeats(array: Array) -> Array:
    """An array with length 1 on the axes along which it does not change."""
    array = unbroadcast(array)
    if not array.any():
        return np.zeros((1,) * array.ndim, array.dtype)
    for axis in range(array.ndim):
        if array.shape[axis] > 1:
            first = array.take([0], axis)
            if not differs(array, first).any():
                array = first
    return array
