"""Any function of whole lines of a block, such as a median or a running total.

Lines that hold no entry are alike, so the function is applied to the background's lines and to the occupied ones.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.lib.array_utils import normalize_axis_index
from numpy.typing import DTypeLike

from quakelazy.cube.block import Block, SparseBlock, assemble, settled
from quakelazy.cube.dense import check_entries
from quakelazy.cube.operations.shapes import spelt_out
from quakelazy.cube.positions import by_position, differs, flat_over, values_at
from quakelazy.results import Array

_BATCH = 2**20  # bins


class _Lines:
    """A block as a table, with a row for each position on the axes that are kept."""

    def __init__(self, operation: str, block: SparseBlock, axes: Sequence[int]) -> None:
        kept_axes = [axis for axis in range(block.ndim) if axis not in axes]
        order = [*kept_axes, *axes]
        self.length = math.prod(block.shape[axis] for axis in axes)
        self.shape = [1 if axis in axes else length for axis, length in enumerate(block.shape)]
        self.background_shape = [1 if axis in axes else length for axis, length in enumerate(block.background.shape)]
        self.background = spelt_out(operation, block, axes).transpose(order).reshape(-1, self.length)
        index, self._values = by_position(flat_over(block.index, block.shape, order), block.values)
        line, self._place = np.divmod(index, self.length)
        self.occupied, self._first_entry, self._row = np.unique(line, return_index=True, return_inverse=True)
        numbers = np.arange(len(self.background)).reshape(self.background_shape)
        self.background_row = values_at(numbers, self.occupied, self.shape)

    @property
    def bins_from_first_entries(self) -> int:
        return int((self.length - self._place[self._first_entry]).sum())

    def batches(self) -> Iterator[tuple[slice, Array]]:
        """Some of the occupied lines at a time: which they are, and their values."""
        step = max(_BATCH // self.length, 1)
        for first in range(0, len(self.occupied), step):
            rows = slice(first, first + step)
            entries = slice(*np.searchsorted(self._row, [rows.start, rows.stop]))
            table = self.background[self.background_row[rows]]
            table[self._row[entries] - first, self._place[entries]] = self._values[entries]
            yield rows, table


def reduce_lines(
    operation: str, function: Callable[..., Array], block: SparseBlock, axes: Sequence[int]
) -> SparseBlock:
    """The reduced axes are kept, with length 1."""
    lines = _Lines(operation, block, axes)
    background = function(lines.background, axis=1)
    values = np.empty(len(lines.occupied), background.dtype)
    for rows, table in lines.batches():
        values[rows] = function(table, axis=1)
    return assemble(lines.occupied, values, lines.shape, background.reshape(lines.background_shape))


def accumulate(
    function: Callable[..., Array], a: SparseBlock, axis: int | None = None, dtype: DTypeLike | None = None
) -> Block:
    """A running sum or product."""
    if axis is None:
        return function(a.reshape(-1), axis=0, dtype=dtype)
    axis = normalize_axis_index(axis, a.ndim)
    lines = _Lines(function.__name__, a, [axis])
    background = function(lines.background, axis=1, dtype=dtype)
    check_entries(function.__name__, lines.bins_from_first_entries, background.dtype)
    stride = math.prod(a.shape[axis + 1 :])
    index = [np.empty(0, np.int64)]
    values = [np.empty(0, background.dtype)]
    for rows, table in lines.batches():
        totals = function(table, axis=1, dtype=dtype)
        row, place = np.nonzero(differs(totals, background[lines.background_row[rows]]))
        before_axis, after_axis = np.divmod(lines.occupied[rows][row], stride)
        index.append((before_axis * lines.length + place) * stride + after_axis)
        values.append(totals[row, place])
    background = background.reshape(*lines.background_shape, lines.length).swapaxes(axis, -1)[..., 0]
    return settled(assemble(np.concatenate(index), np.concatenate(values), a.shape, background))
