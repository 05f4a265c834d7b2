"""Reading and assigning by NumPy's keys: slices, integers, new axes, and arrays that pick points."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.array_utils import normalize_axis_index
from numpy.typing import ArrayLike

from quakelazy.cube.block import Block, Index, SparseBlock, as_block, assemble
from quakelazy.cube.dense import check_dense, check_entries
from quakelazy.cube.operations.elementwise import elementwise
from quakelazy.cube.operations.shapes import broadcast, spelt_out
from quakelazy.cube.positions import Shape, along, differs, flat_over, ranges, stand_in
from quakelazy.results import Array

Key: TypeAlias = tuple[Index, ...]
_Items: TypeAlias = list[slice | Array]  # one for each axis; an integer is an array of no dimensions
_INDEXING = "indexing by a mask of several dimensions"
_ASSIGNMENT = "assignment"


def indexed(block: SparseBlock, key: Key) -> Block:
    if not block.ndim and not key:
        return block.copy()  # Dask reads its padding so
    if not block.size:
        return as_sample(np.asarray(block)[_dense_key(key)])
    if _has_mask(key):
        return block.dense(_INDEXING)[_dense_key(key)]
    items = _by_axis(key, block.shape)
    points = {axis: item for axis, item in enumerate(items) if not isinstance(item, slice)}
    shape = _result_shape(key, block.shape, items)
    result = _sliced(block, [item if isinstance(item, slice) else slice(None) for item in items])
    is_pointwise = len(points) > 1 and all(positions.ndim == 1 for positions in points.values())
    if _is_box(key, items) and not is_pointwise:
        for axis, positions in points.items():
            result = _picked(result, [axis], [positions], axis)
    else:
        result = _picked(result, list(points), list(points.values()), min(points) if _are_adjacent(key) else 0)
    if is_pointwise and shape == result.shape:
        # Dask gathers the points of all chunks in an array like the first's, so even a few points stay sparse.
        return result
    selection = result.reshape(shape)
    return selection if selection.ndim else selection[()]


def take(a: SparseBlock, indices: Index, axis: int | None = None) -> Block:
    if axis is None:
        return np.reshape(a, -1)[indices]
    return a[(slice(None),) * normalize_axis_index(axis, a.ndim) + (indices,)]


def as_sample(result: Array) -> Block:
    """Dask tries operations on blocks of no bins, and takes the type of the result for that of the chunks."""
    if isinstance(result, np.ndarray) and not result.size and result.dtype.kind in "biufc":
        return as_block(result)
    return result


def _dense_key(key: Key) -> tuple[Any, ...]:
    return tuple(item.dense(_INDEXING) if isinstance(item, SparseBlock) else item for item in key)


def _is_pick(item: Index) -> bool:
    return not (item is None or item is ... or isinstance(item, slice))


def _has_mask(key: Key) -> bool:
    """Whether a key holds truth values for other than one axis."""
    picks = [item if isinstance(item, SparseBlock) else np.asarray(item) for item in key if _is_pick(item)]
    return any(pick.dtype == bool and pick.ndim != 1 for pick in picks)


def _are_adjacent(key: Key) -> bool:
    """NumPy moves the points' axes to the front if anything stands between the items that pick them."""
    places = [place for place, item in enumerate(key) if _is_pick(item)]
    return not places or places[-1] - places[0] < len(places)


def _whole_key(key: Key, ndim: int) -> Key:
    """The key with a whole slice for each axis that it leaves out."""
    named = sum(item is not None and item is not ... for item in key)
    if named > ndim:
        raise IndexError(f"too many indices for a block of {ndim} dimensions")
    gap = next((place for place, item in enumerate(key) if item is ...), len(key))
    return (*key[:gap], *(slice(None),) * (ndim - named), *key[gap + 1 :])


def _by_axis(key: Key, shape: Shape) -> _Items:
    items = [item for item in _dense_key(_whole_key(key, len(shape))) if item is not None]
    by_axis = zip(items, shape, strict=True)
    return [item if isinstance(item, slice) else _positions(item, length) for item, length in by_axis]


def _is_box(key: Key, items: _Items) -> bool:
    """Whether each item acts on its own axis, and the axes keep their order, as with slices or `np.ix_`."""
    picks = [item for item in items if not isinstance(item, slice)]
    # Arrays are broadcast from the right, so their axes are counted from there.
    long_axes = [[axis for axis in range(-pick.ndim, 0) if pick.shape[axis] != 1] for pick in picks]
    in_turn = [axis for axes in long_axes for axis in axes]
    are_separate = all(len(axes) <= 1 for axes in long_axes) and in_turn == sorted(set(in_turn))
    return are_separate and (not in_turn or _are_adjacent(key))


def _positions(item: object, length: int) -> Array:
    """The positions that an item picks, counted from the start."""
    wanted = np.asarray(item)
    if wanted.dtype == bool and len(wanted) == length:
        return np.flatnonzero(wanted)
    if wanted.size and (wanted.dtype.kind not in "iu" or wanted.min() < -length or wanted.max() >= length):
        raise IndexError(f"index {item} does not fit an axis of length {length}")
    return wanted.astype(np.int64) % length


def _result_shape(key: Key, shape: Shape, items: _Items) -> Shape:
    """NumPy would work this out only by making the array."""
    points_shape = np.broadcast_shapes(*(item.shape for item in items if not isinstance(item, slice)))
    lengths = iter(shape)
    result: list[int] = []
    place_of_points = None if _are_adjacent(key) else 0
    for item in _whole_key(key, len(shape)):
        length = 1 if item is None else next(lengths)
        if not _is_pick(item):
            result.append(len(range(length)[item]) if isinstance(item, slice) else 1)
        elif place_of_points is None:
            place_of_points = len(result)
    place_of_points = place_of_points or 0
    return (*result[:place_of_points], *points_shape, *result[place_of_points:])


def _sliced(block: SparseBlock, slices: list[slice]) -> SparseBlock:
    index = block.index
    values = block.values
    shape = list(block.shape)
    for axis, item in enumerate(slices):
        wanted = range(shape[axis])[item]
        if wanted == range(shape[axis]):
            continue
        if not wanted:
            return SparseBlock.filled(np.zeros((), block.dtype), stand_in(block.shape)[tuple(slices)].shape)
        stride = math.prod(shape[axis + 1 :])
        if axis == 0:  # the entries are in its order, so the others need not be looked at
            lowest, highest = sorted([wanted[0], wanted[-1]])
            within = slice(*np.searchsorted(index, [lowest * stride, (highest + 1) * stride]))
            index = index[within]
            values = values[within]
        place, between_steps = np.divmod(along(index, shape, axis) - wanted.start, wanted.step)
        kept = (between_steps == 0) & (place >= 0) & (place < len(wanted))
        index = index[kept]
        values = values[kept]
        index = (index // (shape[axis] * stride) * len(wanted) + place[kept]) * stride + index % stride
        shape[axis] = len(wanted)
    lengths = block.background.shape
    cuts: list[Any] = [item if length > 1 else slice(None) for item, length in zip(slices, lengths, strict=True)]
    return assemble(index, values, shape, block.background[*cuts, ...])


def _picked(block: SparseBlock, axes: list[int], points: list[Array], place: int) -> SparseBlock:
    """The block with one axis of points, at `place`, for the axes on which they are picked. Points may repeat."""
    points_shape = np.broadcast_shapes(*(positions.shape for positions in points))
    check_dense("indexing", (len(points), *points_shape), np.int64)
    points = [positions.ravel() for positions in np.broadcast_arrays(*points)]
    other_axes = [axis for axis in range(block.ndim) if axis not in axes]
    shape = [block.shape[axis] for axis in other_axes]
    stride = math.prod(shape[place:])
    shape.insert(place, len(points[0]))
    if not math.prod(shape):
        return SparseBlock.filled(np.zeros((), block.dtype), shape)
    wanted = np.ravel_multi_index(points, [block.shape[axis] for axis in axes])
    entry, point = _matches(flat_over(block.index, block.shape, axes), wanted, block)
    before, after = np.divmod(flat_over(block.index[entry], block.shape, other_axes), stride)
    index = (before * len(wanted) + point) * stride + after
    background = np.moveaxis(block.background, axes, range(len(axes)))
    key = tuple(positions if background.shape[n] > 1 else [0] for n, positions in enumerate(points))
    check_dense("indexing", (max(map(len, key)), *background.shape[len(axes) :]), block.dtype)
    return assemble(index, block.values[entry], shape, np.moveaxis(background[key], 0, place))


def _matches(source: Array, wanted: Array, block: SparseBlock) -> tuple[Array, Array]:
    """Each pair of an entry and a place in `wanted` that names its position."""
    order = np.argsort(wanted, kind="stable")
    first = np.searchsorted(wanted[order], source)
    copies = np.searchsorted(wanted[order], source, side="right") - first
    check_entries("indexing", int(copies.sum()), block.dtype)
    return np.repeat(np.arange(len(source)), copies), order[ranges(first, copies)]


def assigned(block: SparseBlock, key: Key, value: ArrayLike) -> SparseBlock:
    """The block after `block[key] = value`."""
    value = value.astype(block.dtype) if isinstance(value, SparseBlock) else np.asarray(value, block.dtype)
    if _has_mask(key) and len(key) == 1 and np.shape(key[0]) == block.shape and not value.ndim:  # type: ignore[arg-type]
        return as_block(elementwise(_ASSIGNMENT, np.where, key[0], value, block))  # type: ignore[arg-type]
    box = _box_to_assign(key, block.shape) if block.size and not _has_mask(key) else None
    if box is None:
        dense = block.dense(_ASSIGNMENT)
        dense[_dense_key(key)] = value
        return as_block(dense)
    if not all(len(positions) for positions in box):
        return block
    source = as_block(value) if value.ndim else SparseBlock.filled(np.asarray(value), ())
    source = broadcast(source, _result_shape(key, block.shape, _by_axis(key, block.shape)), _ASSIGNMENT)
    return _with_box(block, box, as_block(source.reshape([len(positions) for positions in box])))


def _box_to_assign(key: Key, shape: Shape) -> list[Array] | None:
    """The positions on each axis, if the key names every combination of them once."""
    items = _by_axis(key, shape)
    box = [np.arange(length)[item].ravel() for item, length in zip(items, shape, strict=True)]
    has_repeats = any(len(np.unique(positions)) < len(positions) for positions in box)
    return box if _is_box(key, items) and not has_repeats else None


def _with_box(block: SparseBlock, box: list[Array], source: SparseBlock) -> SparseBlock:
    """Put a source in the bins at every combination of the box's positions on each axis."""
    is_replaced = np.ones(len(block.index), bool)
    new_index = np.zeros(len(source.index), np.int64)
    for axis, positions in enumerate(box):
        is_replaced &= np.isin(block.along(axis), positions)
        new_index = new_index * block.shape[axis] + positions[source.along(axis)]
    index = np.concatenate([block.index[~is_replaced], new_index])
    values = np.concatenate([block.values[~is_replaced], source.values])
    background = block.background
    if background.size > 1 or differs(source.background, background).any():
        changing = [
            axis
            for axis, positions in enumerate(box)
            if len(positions) < block.shape[axis] or max(background.shape[axis], source.background.shape[axis]) > 1
        ]
        background = spelt_out(_ASSIGNMENT, block, changing).copy()
        background[np.ix_(*(box[axis] if axis in changing else [0] for axis in range(block.ndim)))] = source.background
    return assemble(index, values, block.shape, background)
