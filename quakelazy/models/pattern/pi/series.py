"""The counts of some cells by time step, without their zeros, and the loops that group and pool them."""

from typing import NamedTuple

import numpy as np

from quakelazy.cube.entries import Entries
from quakelazy.internals.jit import kernel
from quakelazy.results import Array

# A de Bruijn sequence: times each of the 64 powers of two, it has other top six bits, which name that power.
_DE_BRUIJN = 0x03F79D71B4CB0A89
_POWER_OF_TOP_BITS = np.argsort([(_DE_BRUIJN << power) % 2**64 >> 58 for power in range(64)])


class CellSeries(NamedTuple):
    """The non-zero counts of some cells in the steps [low, high). Cell c has entries starts[c]:starts[c + 1]."""

    starts: Array
    step: Array
    value: Array
    low: int
    high: int


def pooled_series(entries: Entries, members: Array, low: int, high: int) -> CellSeries:
    """For each row of cell numbers in `members`, the sum of those cells' counts by step, in step order."""
    first_cell = int(entries.cell.min()) if len(entries.cell) else 0
    cells = int(entries.cell.max(initial=0)) - first_cell + 1
    # NumPy asks the system for huge pages and Numba does not; touching fresh small ones costs more than the work.
    # So the kernels fill arrays that are made here.
    starts = np.zeros(cells + 2, np.int64)
    grouped = CellSeries(starts[:-1], np.empty_like(entries.step), np.empty_like(entries.count), low, high)
    _group_by_cell(entries.cell, entries.step, entries.count, first_cell, starts, grouped.step, grouped.value)

    members = members.astype(np.int64) - first_cell
    known = members[(members >= 0) & (members < cells)]
    most_entries = int((starts[known + 1] - starts[known]).sum())
    pooled = _room_for(len(members), most_entries, low, high)
    # A bit for each step that is in use gives the steps back in order without a sort.
    in_use = np.zeros((high - low) // 64 + 1, np.uint64)
    _pool(grouped, members, np.zeros(high - low), in_use, pooled)
    return _trimmed(pooled)


def selected(series: CellSeries, rows: Array, stop: int) -> CellSeries:
    """Some cells' series before step `stop`."""
    chosen = _room_for(len(rows), len(series.step), series.low, stop)
    _select(series, rows, chosen)
    return _trimmed(chosen)


def _room_for(cells: int, entries: int, low: int, high: int) -> CellSeries:
    return CellSeries(
        np.zeros(cells + 1, np.int64), np.empty(entries, np.int32), np.empty(entries), int(low), int(high)
    )


def _trimmed(series: CellSeries) -> CellSeries:
    size = series.starts[-1]
    return series._replace(step=series.step[:size], value=series.value[:size])


@kernel()
def _group_by_cell(
    cell: Array, step: Array, count: Array, first_cell: int, starts: Array, steps: Array, counts: Array
) -> None:
    """A counting sort into `steps` and `counts`. Each cell's cursor ends where the next cell starts."""
    for n in range(len(cell)):
        starts[cell[n] - first_cell + 2] += 1
    for n in range(1, len(starts)):
        starts[n] += starts[n - 1]
    for n in range(len(cell)):
        cursor = cell[n] - first_cell + 1
        place = starts[cursor]
        steps[place] = step[n]
        counts[place] = count[n]
        starts[cursor] += 1


@kernel(inline="always")
def _lowest_set_bit(word: np.uint64) -> int:
    lowest = word & (~word + np.uint64(1))
    return _POWER_OF_TOP_BITS[(lowest * np.uint64(_DE_BRUIJN)) >> np.uint64(58)]


@kernel()
def _pool(series: CellSeries, members: Array, sums: Array, in_use: Array, out: CellSeries) -> None:
    """Add up each row's cells. Cell numbers that are out of range count as empty. `sums` and `in_use` hold zeros."""
    starts, steps, values, _, _ = out
    size = 0
    for row in range(len(members)):
        for member in members[row]:
            if 0 <= member < len(series.starts) - 1:
                for n in range(series.starts[member], series.starts[member + 1]):
                    k = series.step[n] - series.low
                    sums[k] += series.value[n]
                    in_use[k >> 6] |= np.uint64(1) << np.uint64(k & 63)
        for word in range(len(in_use)):
            bits = in_use[word]
            in_use[word] = 0
            while bits:
                k = 64 * word + _lowest_set_bit(bits)
                steps[size] = k + series.low
                values[size] = sums[k]
                sums[k] = 0.0
                bits &= bits - np.uint64(1)
                size += 1
        starts[row + 1] = size


@kernel()
def _select(series: CellSeries, rows: Array, out: CellSeries) -> None:
    starts, steps, values, _, stop = out
    size = 0
    for place, row in enumerate(rows):
        for n in range(series.starts[row], series.starts[row + 1]):
            if series.step[n] >= stop:
                break
            steps[size] = series.step[n]
            values[size] = series.value[n]
            size += 1
        starts[place + 1] = size
