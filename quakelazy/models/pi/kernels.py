"""The loops of Pattern Informatics, on bare arrays. None of them needs a dense time x cell array."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from quakelazy.jit import kernel
from quakelazy.results import Array

_REORDER = {"reassoc", "contract", "nsz"}  # lets sums use vector instructions


class Series(NamedTuple):
    """The non-zero counts of some cells in the steps [low, high). Cell c has entries starts[c]:starts[c + 1]."""

    starts: Array
    step: Array
    value: Array
    low: int
    high: int


class Runs(NamedTuple):
    """Stretches [low, high) of base steps over which a cell's sums from the base step do not change."""

    cell: Array
    low: Array
    high: Array
    early: Array  # the sum up to t1
    whole: Array  # the sum up to t2

    @classmethod
    def room(cls, size: int) -> "Runs":
        return cls(*np.empty((3, size), np.int32), *np.empty((2, size)))


def by_cell(cell: Array, step: Array, count: Array, first: int, cells: int) -> tuple[Array, Array, Array]:
    """Group entries by cell, for the cells from `first`."""
    # NumPy asks the system for huge pages and Numba does not; touching fresh small ones costs more than the work.
    starts, steps, counts = np.zeros(cells + 2, np.int64), np.empty_like(step), np.empty_like(count)
    _group(cell, step, count, first, starts, steps, counts)
    return starts[:-1], steps, counts


@kernel()
def _group(cell: Array, step: Array, count: Array, first: int, starts: Array, steps: Array, counts: Array) -> None:
    for n in range(len(cell)):
        starts[cell[n] - first + 2] += 1
    for n in range(1, len(starts)):
        starts[n] += starts[n - 1]
    for n in range(len(cell)):
        place = starts[cell[n] - first + 1]
        steps[place], counts[place] = step[n], count[n]
        starts[cell[n] - first + 1] += 1


def pooled(starts: Array, step: Array, count: Array, members: Array, low: int, high: int) -> Series:
    """For each row of `members`, the sum of those cells' series, in step order. Cells out of range are empty."""
    known = members[(members >= 0) & (members < len(starts) - 1)]
    room = int((starts[known + 1] - starts[known]).sum())
    return _pool(starts, step, count, members, low, high, np.empty(room, np.int32), np.empty(room))


@kernel()
def _pool(
    starts: Array, step: Array, count: Array, members: Array, low: int, high: int, steps: Array, values: Array
) -> Series:
    new_starts = np.zeros(len(members) + 1, np.int64)
    # A bit for each step that is in use gives the steps back in order without a sort.
    sums, bits, size = np.zeros(high - low), np.zeros((high - low) // 64 + 1, np.uint64), 0
    for row in range(len(members)):
        for member in members[row]:
            if 0 <= member < len(starts) - 1:
                for n in range(starts[member], starts[member + 1]):
                    k = step[n] - low
                    sums[k] += count[n]
                    bits[k >> 6] |= np.uint64(1) << np.uint64(k & 63)
        for word in range(len(bits)):
            left, bits[word] = bits[word], 0
            while left:
                k = 64 * word + np.int64(trailing_zeros(left))
                steps[size], values[size], sums[k] = k + low, sums[k], 0.0
                left &= left - np.uint64(1)
                size += 1
        new_starts[row + 1] = size
    return Series(new_starts, steps[:size], values[:size], low, high)


@kernel()
def selected(series: Series, rows: Array, stop: int) -> Series:
    """Some cells' series before step `stop`."""
    starts, size = np.zeros(len(rows) + 1, np.int64), 0
    steps, values = np.empty_like(series.step), np.empty_like(series.value)
    for place, row in enumerate(rows):
        for n in range(series.starts[row], series.starts[row + 1]):
            if series.step[n] >= stop:
                break
            steps[size], values[size] = series.step[n], series.value[n]
            size += 1
        starts[place + 1] = size
    return Series(starts, steps[:size], values[:size], series.low, stop)


@kernel()
def add_cell_moments(series: Series, sums: Array) -> None:
    """Add each cell's sum and sum of squares over time."""
    for cell in range(len(series.starts) - 1):
        for value in series.value[series.starts[cell] : series.starts[cell + 1]]:
            sums[0, cell] += value
            sums[1, cell] += value * value


@kernel()
def add_step_moments(series: Series, scale: Array, shift: Array, sums: Array) -> None:
    """Add what the entries contribute to the sum and sum of squares over cells of value * scale - shift."""
    for cell in range(len(series.starts) - 1):
        for n in range(series.starts[cell], series.starts[cell + 1]):
            value = series.value[n] * scale[cell]
            sums[series.step[n], 0] += value
            sums[series.step[n], 1] += value * (value - 2 * shift[cell])


@kernel()
def runs(series: Series, first: int, weight: Array, k1: int, bases: int, carry: Array, room: Runs) -> tuple[Runs, int]:
    """Walk cells back through time, summing weight * value; `carry` holds the sums of later steps.

    It goes from cell `first` until `room` is full, and also returns the cell to go on from.
    """
    (cells, low, high, earlies, wholes), size, stop = room, 0, first
    for cell in range(first, len(series.starts) - 1):
        if size + series.starts[cell + 1] - series.starts[cell] >= len(cells):
            break
        stop = cell + 1
        early, whole, top = carry[cell, 0], carry[cell, 1], min(series.high, bases)
        for n in range(series.starts[cell + 1] - 1, series.starts[cell] - 2, -1):
            is_entry = n >= series.starts[cell]
            k = series.step[n] if is_entry else series.low - 1
            if k + 1 < top:
                cells[size], low[size], high[size], earlies[size], wholes[size] = (cell, k + 1, top, early, whole)
                size, top = size + 1, k + 1
            if is_entry:
                whole += weight[k] * series.value[n]
                early += weight[k] * series.value[n] if k < k1 else 0.0
        carry[cell, 0], carry[cell, 1] = early, whole
    return Runs(cells[:size], low[:size], high[:size], earlies[:size], wholes[:size]), stop


@kernel(fastmath=_REORDER)
def add_absolute_change(runs: Runs, scale: Array, shift: Array, terms: Array, total: Array) -> None:
    """The fused pass over cells and base steps: add |scale (whole p - early q) - shift w - g| to each cell."""
    p, q, w, g = terms[0], terms[1], terms[2], terms[3]
    for n in range(len(runs.cell)):
        cell = runs.cell[n]
        whole, early, offset, part = (runs.whole[n] * scale[cell], runs.early[n] * scale[cell], shift[cell], 0.0)
        for b in range(np.uint64(runs.low[n]), np.uint64(runs.high[n])):
            part += abs(whole * p[b] - early * q[b] - offset * w[b] - g[b])
        total[cell] += part


@kernel(fastmath=_REORDER)
def add_change_moments_by_cell(runs: Runs, p: Array, q: Array, sums: Array) -> None:
    """Sum d = whole p - early q and its square over base steps, from the cell's last d to keep precision."""
    for n in range(len(runs.cell)):
        cell, whole, early, first, second = runs.cell[n], runs.whole[n], runs.early[n], 0.0, 0.0
        if runs.high[n] == len(p):
            sums[2, cell] = whole * p[-1] - early * q[-1]
        origin = sums[2, cell]
        for b in range(np.uint64(runs.low[n]), np.uint64(runs.high[n])):
            change = whole * p[b] - early * q[b] - origin
            first += change
            second += change * change
        sums[0, cell] += first
        sums[1, cell] += second
        sums[3, cell] = max(sums[3, cell], whole * p[runs.high[n] - 1])


@kernel(fastmath=_REORDER)
def add_change_moments_by_base(runs: Runs, p: Array, q: Array, scale: Array, shift: Array, sums: Array) -> None:
    """Sum scale (whole p - early q) - shift, and its square, over cells."""
    first, second = sums[0], sums[1]
    for n in range(len(runs.cell)):
        cell = runs.cell[n]
        whole, early, offset = runs.whole[n] * scale[cell], runs.early[n] * scale[cell], shift[cell]
        for b in range(np.uint64(runs.low[n]), np.uint64(runs.high[n])):
            change = whole * p[b] - early * q[b] - offset
            first[b] += change
            second[b] += change * change


@kernel()
def add_sum_moments(runs: Runs, jumps: Array) -> None:
    """Mark where the sums over cells of early, early², whole and whole² jump, going back in time."""
    for n in range(len(runs.cell)):
        for row, value in enumerate((runs.early[n], runs.early[n] ** 2, runs.whole[n], runs.whole[n] ** 2)):
            jumps[runs.high[n], row] += value
            jumps[runs.low[n], row] -= value


@kernel()
def add_linear_change(runs: Runs, p_until: Array, q_until: Array, total: Array) -> None:
    """Add whole p - early q over each run, from running sums of p and q."""
    for n in range(len(runs.cell)):
        low, high = runs.low[n], runs.high[n]
        total[runs.cell[n]] += runs.whole[n] * (p_until[high] - p_until[low]) - runs.early[n] * (
            q_until[high] - q_until[low]
        )
