"""Loops over the entries of a block."""

import numpy as np

from quakelazy.jit import kernel
from quakelazy.results import Array

Four = tuple[int, int, int, int]


@kernel(error_model="numpy", inline="always")
def _split(index: int, length: int) -> tuple[int, int]:
    """divmod without the work that negative numbers need."""
    whole = np.int64(np.uint64(index) // np.uint64(length))
    return whole, index - whole * length  # type: ignore[return-value]


@kernel(error_model="numpy")
def reframe(index: Array, shape: Four, shift: Four, new_shape: Four) -> None:
    """Turn flat positions in one array, in place, into those in another, whose origin is `shift` bins earlier."""
    for n in range(len(index)):
        rest, mag = _split(index[n], shape[3])
        rest, col = _split(rest, shape[2])
        step, row = _split(rest, shape[1])
        cell = ((step + shift[0]) * new_shape[1] + row + shift[1]) * new_shape[2] + col + shift[2]
        index[n] = cell * new_shape[3] + mag + shift[3]


@kernel(error_model="numpy")
def cut_entries(
    index: Array, values: Array, bins: int, first_step: int, first_mag: int, numbers: Array, by_mag: bool
) -> tuple[Array, Array, Array, Array, bool]:
    """Step, cell, magnitude bin and count of the entries from `first_mag`, and whether all were valid.

    `numbers` has each cell's new number, or -1 to leave it out. Without `by_mag`, a cell's bins in one step
    are added up.
    """
    step, cell, count = np.empty(len(index), np.int32), np.empty(len(index), np.int32), np.empty(len(index))
    mags = np.empty(len(index) if by_mag else 0, np.int32)
    size, previous, valid = 0, -1, True
    for n in range(len(index)):
        place, mag = _split(index[n], bins)
        when, where = _split(place, len(numbers))
        if mag < first_mag or numbers[where] < 0 or values[n] != values[n]:
            continue
        valid &= 0 <= values[n] < np.inf
        if place == previous and not by_mag:
            count[size - 1] += values[n]
            continue
        step[size], cell[size], count[size] = when - first_step, numbers[where], values[n]
        if by_mag:
            mags[size] = mag - first_mag
        size, previous = size + 1, place
    return step[:size], cell[:size], mags[:size], count[:size], valid
