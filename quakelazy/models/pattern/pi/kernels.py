"""The loops of Pattern Informatics, on bare arrays. None of them needs a dense time x cell array.

They add to arrays that they are given, so that a long history can pass through them a period at a time.
"""

from typing import NamedTuple

import numpy as np

from quakelazy.internals.jit import kernel
from quakelazy.models.pattern.pi.series import CellSeries
from quakelazy.results import Array

_REORDER = {"reassoc", "contract", "nsz"}  # lets sums use vector instructions


class ZScore(NamedTuple):
    """The z-score of x is x * scale - shift."""

    scale: Array
    shift: Array


class Moments(NamedTuple):
    """Sums of some values, and of their squares."""

    total: Array
    squares: Array

    @classmethod
    def zeros(cls, size: int) -> "Moments":
        return cls(np.zeros(size), np.zeros(size))


class Intervals(NamedTuple):
    """For each of the intervals that PI compares, a value by cell or by base step."""

    to_t1: Array
    to_t2: Array


class Stretches(NamedTuple):
    """Stretches [low, high) of base steps over which a cell's sums from the base step do not change."""

    cell: Array
    low: Array
    high: Array
    to_t1: Array
    to_t2: Array

    @classmethod
    def empty(cls, size: int) -> "Stretches":
        return cls(*np.empty((3, size), np.int32), *np.empty((2, size)))


class ChangeTerms(NamedTuple):
    """By base step, the terms of a normalised change, given a cell's sums and its ZScore over time.

    change = scale * (sum to t2 * `of_t2` - sum to t1 * `of_t1`) - shift * `of_shift` - `constant`
    """

    of_t1: Array
    of_t2: Array
    of_shift: Array
    constant: Array


@kernel()
def add_moments_by_cell(series: CellSeries, moments: Moments) -> None:
    """Add each cell's sum and sum of squares over time."""
    for cell in range(len(series.starts) - 1):
        for value in series.value[series.starts[cell] : series.starts[cell + 1]]:
            moments.total[cell] += value
            moments.squares[cell] += value * value


@kernel()
def add_moments_by_step(series: CellSeries, over_time: ZScore, moments: Moments) -> None:
    """Add what the entries contribute to each step's moments of the z-scores, beyond what empty cells would."""
    for cell in range(len(series.starts) - 1):
        for n in range(series.starts[cell], series.starts[cell + 1]):
            value = series.value[n] * over_time.scale[cell]
            moments.total[series.step[n]] += value
            moments.squares[series.step[n]] += value * (value - 2 * over_time.shift[cell])


@kernel()
def find_stretches(
    series: CellSeries, first_cell: int, weight: Array, t1_step: int, bases: int, later: Intervals, out: Stretches
) -> tuple[int, int]:
    """Walk cells back through time, summing weight * value. `later` carries each cell's sums from period to period.

    It goes from `first_cell` until `out` is full, and returns the number of stretches and the cell to go on from.
    """
    cells, lows, highs, sums_to_t1, sums_to_t2 = out
    size = 0
    for cell in range(first_cell, len(series.starts) - 1):
        first_entry = series.starts[cell]
        if size + series.starts[cell + 1] - first_entry >= len(cells):
            return size, cell
        to_t1 = later.to_t1[cell]
        to_t2 = later.to_t2[cell]
        high = min(series.high, bases)
        # One turn more than there are entries closes the stretch that reaches the period's start.
        for n in range(series.starts[cell + 1] - 1, first_entry - 2, -1):
            is_entry = n >= first_entry
            step = series.step[n] if is_entry else series.low - 1
            if step + 1 < high:
                cells[size] = cell
                lows[size] = step + 1
                highs[size] = high
                sums_to_t1[size] = to_t1
                sums_to_t2[size] = to_t2
                size += 1
                high = step + 1
            if is_entry:
                to_t2 += weight[step] * series.value[n]
                to_t1 += weight[step] * series.value[n] if step < t1_step else 0.0
        later.to_t1[cell] = to_t1
        later.to_t2[cell] = to_t2
    return size, len(series.starts) - 1


@kernel(fastmath=_REORDER)
def add_absolute_change(stretches: Stretches, over_time: ZScore, terms: ChangeTerms, total: Array) -> None:
    """The fused pass over cells and base steps: add the absolute changes to each cell's total."""
    of_t1, of_t2, of_shift, constant = terms
    for n in range(len(stretches.cell)):
        cell = stretches.cell[n]
        to_t1 = stretches.to_t1[n] * over_time.scale[cell]
        to_t2 = stretches.to_t2[n] * over_time.scale[cell]
        shift = over_time.shift[cell]
        part = 0.0
        # An unsigned index cannot count from the end, which lets the loop use vector instructions.
        for base in range(np.uint64(stretches.low[n]), np.uint64(stretches.high[n])):
            part += abs(to_t2 * of_t2[base] - to_t1 * of_t1[base] - shift * of_shift[base] - constant[base])
        total[cell] += part


@kernel(fastmath=_REORDER)
def add_change_moments_by_cell(
    stretches: Stretches, per_step: Intervals, moments: Moments, last_change: Array, peak_intensity: Array
) -> None:
    """Add each cell's moments of I2 - I1 over base steps, taken from its `last_change` to keep precision."""
    per_t1, per_t2 = per_step
    for n in range(len(stretches.cell)):
        cell = stretches.cell[n]
        to_t1 = stretches.to_t1[n]
        to_t2 = stretches.to_t2[n]
        if stretches.high[n] == len(per_t2):
            last_change[cell] = to_t2 * per_t2[-1] - to_t1 * per_t1[-1]
        origin = last_change[cell]
        total = 0.0
        squares = 0.0
        for base in range(np.uint64(stretches.low[n]), np.uint64(stretches.high[n])):
            change = to_t2 * per_t2[base] - to_t1 * per_t1[base] - origin
            total += change
            squares += change * change
        moments.total[cell] += total
        moments.squares[cell] += squares
        peak_intensity[cell] = max(peak_intensity[cell], to_t2 * per_t2[stretches.high[n] - 1])


@kernel(fastmath=_REORDER)
def add_change_moments_by_base(stretches: Stretches, per_step: Intervals, over_time: ZScore, moments: Moments) -> None:
    """Add each base step's moments, over cells, of the z-scores of I2 - I1."""
    per_t1, per_t2 = per_step
    total, squares = moments
    for n in range(len(stretches.cell)):
        cell = stretches.cell[n]
        to_t1 = stretches.to_t1[n] * over_time.scale[cell]
        to_t2 = stretches.to_t2[n] * over_time.scale[cell]
        shift = over_time.shift[cell]
        for base in range(np.uint64(stretches.low[n]), np.uint64(stretches.high[n])):
            change = to_t2 * per_t2[base] - to_t1 * per_t1[base] - shift
            total[base] += change
            squares[base] += change * change


@kernel()
def add_moment_jumps(stretches: Stretches, jumps: Array) -> None:
    """Mark where the moments over cells jump, going back in time.

    The columns are the total and the squares of the sums to t1, and then of the sums to t2.
    """
    for n in range(len(stretches.cell)):
        to_t1 = stretches.to_t1[n]
        to_t2 = stretches.to_t2[n]
        for column, value in enumerate((to_t1, to_t1**2, to_t2, to_t2**2)):
            jumps[stretches.high[n], column] += value
            jumps[stretches.low[n], column] -= value


@kernel()
def add_linear_change(stretches: Stretches, running_scale: Intervals, total: Array) -> None:
    """Add the scaled sum to t2 less the scaled sum to t1 over each stretch, from running sums of the scales."""
    until_t1, until_t2 = running_scale
    for n in range(len(stretches.cell)):
        low = stretches.low[n]
        high = stretches.high[n]
        first = stretches.to_t1[n] * (until_t1[high] - until_t1[low])
        second = stretches.to_t2[n] * (until_t2[high] - until_t2[low])
        total[stretches.cell[n]] += second - first
