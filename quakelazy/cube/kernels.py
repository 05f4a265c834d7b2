"""Loops over the entries of a block."""

import numpy as np

from quakelazy.internals.jit import kernel
from quakelazy.results import Array

ByAxis = tuple[int, int, int, int]  # time, lat, lon, mag


@kernel(error_model="numpy", inline="always")
def _split(index: int, length: int) -> tuple[int, int]:
    """divmod without the work that negative numbers need."""
    whole = np.int64(np.uint64(index) // np.uint64(length))
    return whole, index - whole * length  # type: ignore[return-value]


@kernel(error_model="numpy")
def reframe(index: Array, shape: ByAxis, shift: ByAxis, new_shape: ByAxis) -> None:
    """Turn flat positions in one array, in place, into those in another, whose origin is `shift` bins earlier."""
    _, rows, cols, mags = shape
    _, new_rows, new_cols, new_mags = new_shape
    step_shift, row_shift, col_shift, mag_shift = shift
    for entry in range(len(index)):
        rest, mag = _split(index[entry], mags)
        rest, col = _split(rest, cols)
        step, row = _split(rest, rows)
        place = (step + step_shift) * new_rows + row + row_shift
        place = place * new_cols + col + col_shift
        index[entry] = place * new_mags + mag + mag_shift


def cut_entries(
    index: Array, values: Array, bins: int, first_step: int, first_mag: int, numbers: Array, by_mag: bool
) -> tuple[Array, Array, Array, Array, bool]:
    """Step, cell, magnitude bin and count of the entries from `first_mag`, and whether all were valid.

    `numbers` has each cell's new number, or -1 to leave it out. Without `by_mag`, a cell's bins in one step
    are added up.
    """
    steps = np.empty(len(index), np.int32)
    cells = np.empty(len(index), np.int32)
    mags = np.empty(len(index) if by_mag else 0, np.int32)
    counts = np.empty(len(index))
    size, valid = _cut(index, values, bins, first_step, first_mag, numbers, by_mag, steps, cells, mags, counts)
    return steps[:size], cells[:size], mags[:size], counts[:size], valid


@kernel(error_model="numpy")
def _cut(
    index: Array,
    values: Array,
    bins: int,
    first_step: int,
    first_mag: int,
    numbers: Array,
    by_mag: bool,
    steps: Array,
    cells: Array,
    mags: Array,
    counts: Array,
) -> tuple[int, bool]:
    size = 0
    previous_place = -1
    valid = True
    for entry in range(len(index)):
        place, mag = _split(index[entry], bins)
        step, cell = _split(place, len(numbers))
        count = values[entry]
        is_masked = count != count  # NaN, in a form that whole numbers take too
        if mag < first_mag or numbers[cell] < 0 or is_masked:
            continue
        valid &= 0 <= count < np.inf
        if place == previous_place and not by_mag:
            counts[size - 1] += count
            continue
        steps[size] = step - first_step
        cells[size] = numbers[cell]
        counts[size] = count
        if by_mag:
            mags[size] = mag - first_mag
        size += 1
        previous_place = place
    return size, valid
