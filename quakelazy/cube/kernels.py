"""Loops over the entries of a block."""

import numba
import numpy as np

from quakelazy.results import Array

Four = tuple[int, int, int, int]


@numba.njit(cache=True, nogil=True)
def reframe(index: Array, shape: Four, shift: Four, new_shape: Four) -> Array:
    """Flat positions in one array as flat positions in another, whose origin is `shift` bins earlier."""
    moved = np.empty(len(index), np.int64)
    for n in range(len(index)):
        rest, mag = divmod(index[n], shape[3])
        rest, col = divmod(rest, shape[2])
        step, row = divmod(rest, shape[1])
        cell = ((step + shift[0]) * new_shape[1] + row + shift[1]) * new_shape[2] + col + shift[2]
        moved[n] = cell * new_shape[3] + mag + shift[3]
    return moved


@numba.njit(cache=True, nogil=True)
def cut_entries(
    index: Array, values: Array, shape: Four, steps: tuple[int, int], first_mag: int, region: Array, by_mag: bool
) -> tuple[Array, Array, Array, Array, bool]:
    """Step, cell, magnitude bin and count of the entries in range, and whether all were valid.

    Steps count from the first in range. Without `by_mag`, a cell's bins in one step are added up.
    """
    per_step = shape[1] * shape[2] * shape[3]
    low, high = np.searchsorted(index, steps[0] * per_step), np.searchsorted(index, steps[1] * per_step)
    step, cell, count = np.empty(high - low, np.int32), np.empty(high - low, np.int32), np.empty(high - low)
    mags = np.empty(high - low if by_mag else 0, np.int32)
    size, previous, valid = 0, -1, True
    for n in range(low, high):
        place, mag = divmod(index[n], shape[3])
        when, where = divmod(place, shape[1] * shape[2])
        if mag < first_mag or not region[where] or values[n] != values[n]:
            continue
        valid &= 0 <= values[n] < np.inf
        if place == previous and not by_mag:
            count[size - 1] += values[n]
            continue
        step[size], cell[size], count[size] = when - steps[0], where, values[n]
        if by_mag:
            mags[size] = mag - first_mag
        size, previous = size + 1, place
    return step[:size], cell[:size], mags[:size], count[:size], valid
