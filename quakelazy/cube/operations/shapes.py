"""Moving entries about: transposing, reshaping, broadcasting, joining, padding and sliding windows."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from quakelazy.cube.block import Block, Lengths, SparseBlock, as_block, as_shape, assemble, settle, settled
from quakelazy.cube.dense import check_dense, check_entries
from quakelazy.cube.positions import Shape, by_position, differs, flat_over, ranges, stand_in, unbroadcast
from quakelazy.results import Array


def spelt_out(operation: str, block: SparseBlock, axes: Sequence[int]) -> Array:
    """A block's background at its full length on some axes."""
    shape = [block.shape[axis] if axis in axes else length for axis, length in enumerate(block.background.shape)]
    check_dense(operation, shape, block.dtype)
    return np.broadcast_to(block.background, shape)


def transpose(a: SparseBlock, axes: Lengths | None = None) -> Block:
    order = normalize_axis_tuple(range(a.ndim)[::-1] if axes is None else axes, a.ndim)
    background = a.background.transpose(order)
    index, values = by_position(flat_over(a.index, a.shape, order), a.values)
    return SparseBlock(index, values, [a.shape[axis] for axis in order], background)


def moveaxis(a: SparseBlock, source: Lengths, destination: Lengths) -> Block:
    # In an array of no size whose n-th axis has length n, the lengths tell the new order.
    return transpose(a, np.moveaxis(np.empty(range(a.ndim)), source, destination).shape)


def reshape(a: SparseBlock, shape: Lengths, order: str = "C") -> Block:
    if order != "C":
        return a.dense("reshape").reshape(shape, order=order)  # type: ignore[call-overload]
    new_shape = stand_in(a.shape).reshape(shape).shape
    return settle(a.index, a.values, new_shape, _reshaped_background(a, new_shape))


def _reshaped_background(block: SparseBlock, shape: Shape) -> Array:
    """Reshaping regroups runs of axes. The background is spelt out over each run along which it changes."""
    if block.background.size == 1:
        return block.background.reshape((1,) * len(shape))
    old_sizes = np.cumprod(block.shape)
    new_sizes = np.cumprod(shape)
    ends_of_runs = np.intersect1d(old_sizes, new_sizes)
    old_run = np.searchsorted(ends_of_runs, old_sizes)
    new_run = np.searchsorted(ends_of_runs, new_sizes)
    changing = old_run[np.array(block.background.shape) > 1]
    background = spelt_out("reshape", block, np.flatnonzero(np.isin(old_run, changing)).tolist())
    return background.reshape(np.where(np.isin(new_run, changing), shape, 1))


def with_unit_axes(function: Callable[..., Array], a: SparseBlock, axis: Lengths | None = None) -> Block:
    """For functions that only add or drop axes of length one."""
    return reshape(a, function(stand_in(a.shape), axis).shape)


def broadcast(block: SparseBlock, shape: Shape, operation: str) -> SparseBlock:
    """Each entry is repeated, or the whole block becomes the background, whichever takes less room."""
    np.broadcast_to(stand_in(block.shape), shape)  # NumPy rejects a shape that does not fit
    if not math.prod(shape):
        return SparseBlock.filled(np.zeros((), block.dtype), shape)
    own_shape = (1,) * (len(shape) - block.ndim) + block.shape
    repeats = math.prod(shape) // block.size
    if len(block.index) * repeats > block.size:
        return SparseBlock.filled(block.dense(operation), shape)
    background = SparseBlock.filled(block.background, shape).background
    check_entries(operation, len(block.index) * repeats, block.dtype)
    index = np.zeros((len(block.index), 1), np.int64)
    for axis, length in enumerate(shape):
        if not len(index):
            break
        if own_shape[axis] == length:
            index = index * length + flat_over(block.index, own_shape, [axis])[:, None]
        else:
            index = (index[:, :, None] * length + np.arange(length)).reshape(len(index), -1)
    return SparseBlock(*by_position(index.ravel(), np.repeat(block.values, repeats)), shape, background)


def broadcast_to(array: SparseBlock, shape: Lengths, subok: bool = False) -> Block:
    return settled(broadcast(array, as_shape(shape) if np.size(shape) else (), "broadcast_to"))


def concatenate(arrays: Sequence[ArrayLike], axis: int = 0) -> Block:
    blocks = [_as_part(array) for array in arrays]
    axis = normalize_axis_index(axis, blocks[0].ndim)
    if len({block.shape[:axis] + block.shape[axis + 1 :] for block in blocks}) > 1:
        raise ValueError(f"cannot join blocks of shapes {[block.shape for block in blocks]} along axis {axis}")
    shape = list(blocks[0].shape)
    shape[axis] = sum(block.shape[axis] for block in blocks)
    stride = math.prod(shape[axis + 1 :])
    offset = 0
    positions = []
    for block in blocks:
        before_axis, from_axis = np.divmod(block.index, max(block.shape[axis] * stride, 1))
        positions.append((before_axis * shape[axis] + offset) * stride + from_axis)
        offset += block.shape[axis]
    values = np.concatenate([block.values for block in blocks])
    background = _joined_background(blocks, axis).astype(values.dtype)
    return settled(assemble(np.concatenate(positions), values, shape, background))


def _as_part(chunk: ArrayLike) -> SparseBlock:
    """A strip of padding is small enough to have turned dense, and goes back to being a background."""
    if isinstance(chunk, np.ndarray) and chunk.size and np.isnan(chunk.flat[0]) and np.isnan(unbroadcast(chunk)).all():
        return SparseBlock.filled(np.array(chunk.flat[0]), chunk.shape)
    return as_block(chunk)


def _joined_background(blocks: Sequence[SparseBlock], axis: int) -> Array:
    blocks = [block for block in blocks if block.size] or blocks[:1]
    first = blocks[0].background
    backgrounds = [block.background for block in blocks]
    is_shared = all(one.shape == first.shape and not differs(one, first).any() for one in backgrounds)
    if is_shared and first.shape[axis] == 1:
        return first
    shape = np.max([one.shape for one in backgrounds], axis=0).tolist()
    shapes = [(*shape[:axis], block.shape[axis], *shape[axis + 1 :]) for block in blocks]
    shape[axis] = sum(block.shape[axis] for block in blocks)
    check_dense("concatenate", shape, first.dtype)
    return np.concatenate(list(map(np.broadcast_to, backgrounds, shapes)), axis)


def stack(arrays: Sequence[ArrayLike], axis: int = 0) -> Block:
    return concatenate([np.expand_dims(array, axis) for array in arrays], axis)


def pad(array: SparseBlock, pad_width: ArrayLike, mode: str = "constant", constant_values: ArrayLike = 0) -> Block:
    if mode != "constant":
        return np.pad(array.dense("pad"), pad_width, mode)  # type: ignore[call-overload]
    widths = np.broadcast_to(pad_width, (array.ndim, 2))
    fills = np.broadcast_to(constant_values, (array.ndim, 2)).astype(array.dtype)
    padded: Block = array
    for axis in range(array.ndim):
        before, after = (
            SparseBlock.filled(np.array(fill), (*padded.shape[:axis], width, *padded.shape[axis + 1 :]))
            for width, fill in zip(widths[axis], fills[axis], strict=True)
        )
        padded = concatenate([before, padded, after], axis)
    return padded


def sliding_windows(x: SparseBlock, window_shape: Lengths, axis: Lengths | None = None) -> Block:
    axes = range(x.ndim) if axis is None else normalize_axis_tuple(axis, x.ndim, allow_duplicate=True)
    sliding_window_view(stand_in(x.shape), window_shape, tuple(axes))  # NumPy checks them
    for one_axis, window in zip(axes, as_shape(window_shape), strict=True):
        x = _windows_along(x, one_axis, window)
    return settled(x)


def _windows_along(block: SparseBlock, axis: int, window: int) -> SparseBlock:
    operation = "sliding_window_view"
    check_entries(operation, len(block.index) * window, block.dtype)
    windows = block.shape[axis] - window + 1
    stride = math.prod(block.shape[axis + 1 :])
    position = block.along(axis)
    first_window = np.maximum(position - window + 1, 0)
    copies = np.minimum(position, windows - 1) - first_window + 1
    entry = np.repeat(np.arange(len(position)), copies)
    start = ranges(first_window, copies)
    before_axis = block.index[entry] // (block.shape[axis] * stride)
    after_axis = block.index[entry] % stride
    index = ((before_axis * windows + start) * stride + after_axis) * window + position[entry] - start
    background = block.background[..., None]
    if block.background.shape[axis] > 1:
        background = sliding_window_view(block.background, window, axis)
        check_dense(operation, background.shape, block.dtype)
    shape = (*block.shape[:axis], windows, *block.shape[axis + 1 :], window)
    return SparseBlock(*by_position(index, block.values[entry]), shape, background)
