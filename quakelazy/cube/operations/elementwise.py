"""Operations bin by bin: once on the backgrounds, and once on the bins where any operand has an entry."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from quakelazy.cube.block import Block, SparseBlock, assemble, settled
from quakelazy.cube.dense import check_dense
from quakelazy.cube.operations.shapes import broadcast
from quakelazy.cube.positions import Shape, unbroadcast, values_at
from quakelazy.results import Array


def elementwise(operation: str, function: Callable[..., Array], *args: ArrayLike) -> Block:
    shape = np.broadcast_shapes(*(np.shape(arg) for arg in args))
    operands = [_operand(operation, arg, shape) for arg in args]
    backgrounds = [operand.background if isinstance(operand, SparseBlock) else operand for operand in operands]
    # A result that fills the block goes on as a NumPy array, whose next steps are beyond any check.
    check_dense(operation, np.broadcast_shapes(*map(np.shape, backgrounds)), np.float64, copies=2)
    with np.errstate(all="ignore"):
        background = np.asarray(function(*backgrounds))
    is_numeric = background.dtype.kind in "biufc"
    if not is_numeric or _fills_empty_bins(args, background):
        check_dense(operation, shape, background.dtype)
    if not is_numeric:
        return function(*(arg.dense(operation) if isinstance(arg, SparseBlock) else arg for arg in args))
    if not math.prod(shape):
        return SparseBlock.filled(np.zeros((), background.dtype), shape)
    index = _union([operand.index for operand in operands if isinstance(operand, SparseBlock)])
    values = function(*(_values_at(operand, index, shape) for operand in operands))
    return settled(assemble(index, values, shape, background))


def cast(block: SparseBlock, dtype: DTypeLike) -> Block:
    return elementwise("astype", lambda values: values.astype(dtype), block)


def _fills_empty_bins(args: Sequence[ArrayLike], background: Array) -> bool:
    """Whether counts get a constant other than zero in their empty bins, as from `cube + 1` or `cube.where(mask)`.

    Models and stores could read the result only as a dense array. If that is too large, it is refused here, where
    the cause can still be named.
    """
    if background.dtype == bool or not background.any():
        return False
    has_background = any(isinstance(arg, SparseBlock) and (arg.background.any() or not arg.size) for arg in args)
    arrays = [arg for arg in args if isinstance(arg, SparseBlock | np.ndarray) and arg.ndim and arg.dtype != bool]
    return not has_background and len(arrays) <= 1


def _operand(operation: str, arg: ArrayLike, shape: Shape) -> ArrayLike:
    """A block of the whole shape, a NumPy array of as many axes, or a scalar."""
    if isinstance(arg, SparseBlock):
        return arg if arg.shape == shape else broadcast(arg, shape, operation)
    if not np.ndim(arg):
        return arg  # a Python number must stay one, or it would widen the result's type
    array = unbroadcast(np.asarray(arg))
    return array.reshape((1,) * (len(shape) - array.ndim) + array.shape)


def _union(indexes: Sequence[Array]) -> Array:
    def merged(first: Array, second: Array) -> Array:
        if not len(first) or np.array_equal(first, second):
            return second
        both = np.sort(np.concatenate([first, second]), kind="stable")  # which merges the two sorted runs
        return both[np.diff(both, prepend=-1) > 0]

    return functools.reduce(merged, indexes)


def _values_at(operand: ArrayLike, index: Array, shape: Shape) -> ArrayLike:
    """An operand's values at flat positions, which include all of its own if it is a block."""
    if not isinstance(operand, SparseBlock):
        return values_at(np.asarray(operand), index, shape) if np.ndim(operand) else operand
    if len(index) == len(operand.index):
        return operand.values
    values = values_at(operand.background, index, shape).copy()
    values[np.searchsorted(index, operand.index)] = operand.values
    return values
