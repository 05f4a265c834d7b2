"""The sparse block: the chunk type of a cube.

A block is the sorted flat positions of its non-zero entries, their values and a shape. It stays
sparse under indexing, transposing, reshaping, joining, reductions and any elementwise operation that
keeps zero at zero. A small result is a NumPy array, and anything else turns the block dense first.
"""

import functools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from types import EllipsisType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from dask.array.chunk_types import register_chunk_type
from dask.array.dispatch import concatenate_lookup, take_lookup
from dask.base import normalize_token
from dask.sizeof import sizeof
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike, DTypeLike

from quakelazy.errors import InputError
from quakelazy.results import Array

SMALL = 2**20  # bins
DENSE_LIMIT = 2**31  # bytes
Shape: TypeAlias = tuple[int, ...]
Lengths: TypeAlias = int | Sequence[int]
Index: TypeAlias = "int | slice | list[int] | Array | SparseBlock | EllipsisType | None"
Block: TypeAlias = "SparseBlock | Array"  # a chunk of a cube, in either form


class SparseBlock(NDArrayOperatorsMixin):
    """An array that holds `values` at the flat positions `index`, which rise, and zero elsewhere."""

    __array_priority__ = 20

    def __init__(self, index: Array, values: Array, shape: Sequence[int]) -> None:
        self.index = index
        self.values = values
        self.shape = tuple(int(length) for length in shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.index.nbytes + self.values.nbytes

    def __len__(self) -> int:
        return self.shape[0]

    def __bool__(self) -> bool:
        if self.size != 1:
            raise ValueError("the truth value of an array is ambiguous; use .any() or .all()")
        return bool(self.values.any())

    def __repr__(self) -> str:
        return f"<SparseBlock shape={self.shape} dtype={self.dtype} non-zero={len(self.index):,}>"

    def __dask_tokenize__(self) -> tuple[object, ...]:
        return ("SparseBlock", normalize_token(self.index), normalize_token(self.values), self.shape)

    def along(self, axis: int) -> Array:
        """Each entry's position on one axis."""
        return _along(self.index, self.shape, axis)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        check_dense(self.shape, self.dtype)
        dense = np.zeros(self.size, dtype or self.dtype)
        dense[self.index] = self.values
        return dense.reshape(self.shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: ArrayLike, **options: Any) -> Any:
        if any(hasattr(arg, "__dask_graph__") or hasattr(arg, "dims") for arg in args):
            return NotImplemented  # Dask and xarray objects wrap blocks, so they go first
        is_elementwise = method == "__call__" and ufunc.nout == 1 and ufunc.signature is None
        if is_elementwise and options.keys() <= {"dtype"}:
            return _elementwise(functools.partial(ufunc, **options), *args)
        # A block cannot be changed in place, so `block += 1` makes a new array.
        if "out" in options and isinstance(options["out"][0], SparseBlock):
            del options["out"]
        return getattr(ufunc, method)(*_dense(args), **_dense(options))

    def __array_function__(
        self,
        function: Callable[..., object],
        types: Collection[type],
        args: Sequence[object],
        options: Mapping[str, object],
    ) -> object:
        if not all(issubclass(kind, SparseBlock | np.ndarray) for kind in types):
            return NotImplemented
        if function in _FUNCTIONS and options.get("out") is None and options.keys() <= _KNOWN_OPTIONS:
            return _FUNCTIONS[function](*args, **{name: value for name, value in options.items() if name != "out"})
        return function(*_dense(args), **_dense(options))

    def __getitem__(self, key: "Index | tuple[Index, ...]") -> Block:
        return _indexed(self, key if isinstance(key, tuple) else (key,))

    def astype(self, dtype: DTypeLike, **_: object) -> Block:
        return _elementwise(lambda values: values.astype(dtype), self)

    def copy(self, **_: object) -> "SparseBlock":
        return SparseBlock(self.index.copy(), self.values.copy(), self.shape)

    def reshape(self, *shape: Lengths, order: str = "C") -> Block:
        lengths = _as_shape(shape)
        if order != "C" or not self.size:
            return np.asarray(self).reshape(lengths, order=order)  # type: ignore[call-overload]
        return settle(self.index, self.values, _stand_in(self).reshape(lengths).shape)

    def transpose(self, *axes: Lengths | None) -> Block:
        is_reversal = not axes or axes[0] is None
        order = normalize_axis_tuple(range(self.ndim)[::-1] if is_reversal else _as_shape(axes), self.ndim)
        shape = [self.shape[axis] for axis in order]
        index = _flat([self.along(axis) for axis in order], shape, len(self.index))
        return _sorted(index, self.values, shape)

    def sum(self, *args: object, **options: object) -> Block:
        return np.sum(self, *args, **options)  # type: ignore[call-overload]

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """The other methods of an array work on the dense form."""
        if name.startswith("_") or not callable(getattr(np.ndarray, name, None)):
            raise AttributeError(name)
        return lambda *args, **options: getattr(np.asarray(self), name)(*args, **options)


def check_dense(shape: Shape, dtype: DTypeLike) -> None:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > DENSE_LIMIT:
        raise InputError(
            f"this operation needs a block of shape {shape} as a dense array of {size / 2**30:,.1f} GiB, and the "
            f"limit is {DENSE_LIMIT / 2**30:g} GiB; select, sum or rechunk the cube first, and mask it "
            "with .where(mask, 0)"
        )


def settle(index: Array, values: Array, shape: Sequence[int]) -> Block:
    """A block from sorted, distinct positions; dense if it is small."""
    block = SparseBlock(index, values, shape)
    return np.asarray(block) if block.size <= SMALL or not block.ndim else block


def nonzero(block: ArrayLike) -> SparseBlock:
    """Any chunk in sparse form."""
    if isinstance(block, SparseBlock):
        return block
    dense = np.asarray(block.todense() if hasattr(block, "todense") else block)
    if dense.size and not any(dense.strides) and not dense.flat[0]:  # Dask's zeros, which may be huge
        return SparseBlock(np.empty(0, np.int64), np.empty(0, dense.dtype), dense.shape)
    index = np.flatnonzero(dense)
    return SparseBlock(index, dense.ravel()[index], dense.shape)


class Merged(NamedTuple):
    positions: Array  # distinct, and rising
    values: Array  # the combined value at each
    entries: Array  # how many values went into each


def merge_equal(index: Array, values: Array, ufunc: np.ufunc = np.add) -> Merged:
    """Combine the values that have the same position."""
    index, values = _by_position(index, values)
    starts = np.flatnonzero(np.diff(index, prepend=-1))
    combined = ufunc.reduceat(values, starts, dtype=values.dtype)
    return Merged(index[starts], combined, np.diff(starts, append=len(index)))


def concatenate(arrays: Sequence[ArrayLike], axis: int = 0) -> Block:
    blocks = [nonzero(array) for array in arrays]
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
    return _sorted(np.concatenate(positions), np.concatenate([block.values for block in blocks]), shape)


def _dense(value: object) -> Any:
    """Arguments for NumPy, with every block in them made dense."""
    if isinstance(value, list | tuple):
        return type(value)(_dense(item) for item in value)
    if isinstance(value, dict):
        return {name: _dense(item) for name, item in value.items()}
    return np.asarray(value) if isinstance(value, SparseBlock) else value


def _as_shape(lengths: object) -> Shape:
    """NumPy takes lengths one by one or as a sequence."""
    return tuple(np.ravel(np.asarray(lengths)).tolist())


def _stand_in(block: SparseBlock) -> Array:
    """An array of the block's shape that takes no memory, on which NumPy can work out a result's shape."""
    return np.broadcast_to(False, block.shape)


def _along(index: Array, shape: Shape, axis: int) -> Array:
    return index // math.prod(shape[axis + 1 :]) % shape[axis]


def _flat(positions: Sequence[Array], shape: Sequence[int], count: int) -> Array:
    index = np.zeros(count, np.int64)
    for position, length in zip(positions, shape, strict=True):
        index = index * length + position
    return index


def _by_position(index: Array, values: Array) -> tuple[Array, Array]:
    if not (index[1:] < index[:-1]).any():
        return index, values
    order = np.argsort(index, kind="stable")
    return index[order], values[order]


def _sorted(index: Array, values: Array, shape: Sequence[int]) -> Block:
    """A block from distinct positions in any order. A small one turns dense, which needs no sorting."""
    if math.prod(shape) > SMALL:
        index, values = _by_position(index, values)
    return settle(index, values, shape)


def _indexed(block: SparseBlock, key: tuple[Index, ...]) -> Block:
    if not block.size or not _is_plain(key):
        return np.asarray(block)[_dense(key)]
    entries = np.arange(len(block.index))  # those that are still selected
    index = np.zeros(len(entries), np.int64)  # their flat positions in the result so far
    shape: list[int] = []
    axis = 0
    for item in _spelt_out(key, block.ndim):
        if item is None:
            shape.append(1)
            continue
        if axis == block.ndim:
            raise IndexError(f"too many indices for a block of {block.ndim} dimensions")
        wanted = np.arange(block.shape[axis])[item]  # NumPy rejects a bad key here
        source = _along(block.index[entries], block.shape, axis)
        kept, position = _matches(source, np.atleast_1d(wanted), block.shape[axis])
        entries = entries[kept]
        index = index[kept] * wanted.size + position
        shape += wanted.shape
        axis += 1
    return _sorted(index, block.values[entries], shape)


def _is_plain(key: tuple[Index, ...]) -> bool:
    """Whether each part of a key acts on its own axis: slices, integers, new axes and at most one list."""
    if any(isinstance(item, SparseBlock | bool) for item in key):
        return False
    lists = [item for item in key if isinstance(item, list | np.ndarray) and np.ndim(item)]
    if not lists:
        return True
    # NumPy moves the list's axis to the front if a slice stands between it and an integer.
    picks = [place for place, item in enumerate(key) if not (item is None or item is ... or isinstance(item, slice))]
    are_adjacent = picks[-1] - picks[0] < len(picks)
    return len(lists) == 1 and np.ndim(lists[0]) == 1 and are_adjacent


def _spelt_out(key: tuple[Index, ...], ndim: int) -> tuple[Index, ...]:
    """The key with a whole slice for each axis that it leaves out."""
    named = sum(item is not None and item is not ... for item in key)
    whole = (slice(None),) * (ndim - named)
    gap = next((place for place, item in enumerate(key) if item is ...), len(key))
    return (*key[:gap], *whole, *key[gap + 1 :])


def _matches(source: Array, wanted: Array, length: int) -> tuple[Array | slice, Array]:
    """Each pair of an entry and a place in `wanted` that names its position; `wanted` may repeat."""
    if np.array_equal(wanted, np.arange(length)):
        return slice(None), source
    times_wanted = np.bincount(wanted, minlength=length)
    copies = times_wanted[source]
    entry = np.repeat(np.arange(len(source)), copies)
    nth_copy = np.arange(len(entry)) - (np.cumsum(copies) - copies)[entry]
    places = np.argsort(wanted, kind="stable")
    first_place = np.cumsum(times_wanted) - times_wanted
    return entry, places[first_place[source[entry]] + nth_copy]


def _elementwise(function: Callable[..., Array], *args: ArrayLike) -> Block:
    shape = np.broadcast_shapes(*(np.shape(arg) for arg in args))
    operands = [arg if isinstance(arg, SparseBlock) and arg.shape == shape else _compact(arg) for arg in args]
    blocks = [operand for operand in operands if isinstance(operand, SparseBlock)]
    others = [operand for operand in operands if not isinstance(operand, SparseBlock)]
    check_dense(np.broadcast_shapes(*map(np.shape, others)), np.float64)
    with_zeros = [np.zeros((), operand.dtype) if isinstance(operand, SparseBlock) else operand for operand in operands]
    with np.errstate(all="ignore"):
        in_empty_bins = function(*with_zeros)
    if not blocks or np.any(in_empty_bins):
        check_dense(shape, in_empty_bins.dtype)
        return function(*_dense(args))
    index = blocks[0].index
    for block in blocks[1:]:
        if not np.array_equal(index, block.index):
            index = np.union1d(index, block.index)
    values = function(*(_values_at(operand, index, shape) for operand in operands))
    kept = np.flatnonzero(values)
    return settle(index[kept], values[kept], shape)


def _compact(operand: ArrayLike) -> ArrayLike:
    """A dense operand without the axes along which it only repeats."""
    if not np.ndim(operand):
        return operand
    dense = np.asarray(operand)
    return dense[tuple(slice(None) if stride else slice(1) for stride in dense.strides)]


def _values_at(operand: ArrayLike, index: Array, shape: Shape) -> ArrayLike:
    """An operand's values at flat positions, which include all of its own if it is a block."""
    if not isinstance(operand, SparseBlock):
        return np.broadcast_to(operand, shape)[np.unravel_index(index, shape)] if np.ndim(operand) else operand
    if len(index) == len(operand.index):
        return operand.values
    values = np.zeros(len(index), operand.dtype)
    values[np.searchsorted(index, operand.index)] = operand.values
    return values


def _reduced(
    ufunc: np.ufunc,
    block: SparseBlock,
    axis: Lengths | None = None,
    dtype: DTypeLike | None = None,
    keepdims: bool = False,
) -> Block:
    if not block.size:
        return ufunc.reduce(np.asarray(block), axis=axis, dtype=dtype, keepdims=keepdims)
    reduced_axes = range(block.ndim) if axis is None else normalize_axis_tuple(axis, block.ndim)
    kept_axes = [other for other in range(block.ndim) if other not in reduced_axes]
    shape = [block.shape[other] for other in kept_axes]
    index = _flat([block.along(other) for other in kept_axes], shape, len(block.index))
    result_dtype = ufunc.reduce(np.zeros(1, block.dtype), dtype=dtype).dtype
    values = block.values.astype(result_dtype)
    if keepdims:
        shape = [1 if other in reduced_axes else length for other, length in enumerate(block.shape)]
    if ufunc is np.add and math.prod(shape) <= SMALL:
        dense = np.zeros(math.prod(shape), result_dtype)
        np.add.at(dense, index, values)
        return dense.reshape(shape)[()]
    index, values, entries = merge_equal(index, values, ufunc)
    # Empty bins take part too: the least of some positive counts and a zero is zero.
    has_empty_bins = entries < block.size // math.prod(shape)
    values[has_empty_bins] = ufunc(values[has_empty_bins], np.zeros((), result_dtype))
    result = settle(index[values != 0], values[values != 0], shape)
    return result if shape else result[()]


# The functions below take NumPy's own names for their arguments, since callers may use those.


def _nansum(a: SparseBlock, *args: object, **options: object) -> Block:
    return _elementwise(lambda values: np.where(values == values, values, 0), a).sum(*args, **options)  # type: ignore[call-overload]


def _take(a: Block, indices: Index, axis: int | None = None) -> Block:
    if axis is None or not isinstance(a, SparseBlock):
        return np.take(np.asarray(a), _dense(indices), axis)
    return a[(slice(None),) * normalize_axis_index(axis, a.ndim) + (indices,)]


def _zeros_like(
    a: SparseBlock, dtype: DTypeLike | None = None, order: str = "K", subok: bool = True, shape: Lengths | None = None
) -> Block:
    return settle(np.empty(0, np.int64), np.empty(0, dtype or a.dtype), a.shape if shape is None else _as_shape(shape))


def _filled_like(
    fill: Callable[..., Array],
    a: SparseBlock,
    *args: object,
    dtype: DTypeLike | None = None,
    shape: Lengths | None = None,
    **options: object,
) -> Array:
    lengths = a.shape if shape is None else _as_shape(shape)
    check_dense(lengths, dtype or a.dtype)
    value = {"fill_value": options["fill_value"]} if "fill_value" in options else {}
    return fill(lengths, *args, dtype=dtype or a.dtype, **value)


def _reshaped(function: Callable[..., Array], a: SparseBlock, *args: object, **options: object) -> Block:
    """For functions that only add or drop axes of length one."""
    return a.reshape(function(_stand_in(a), *args, **options).shape)


_KNOWN_OPTIONS = {"axis", "axes", "dtype", "keepdims", "out", "shape", "order", "subok", "fill_value"}
_FUNCTIONS: dict[object, Callable[..., object]] = {
    np.sum: functools.partial(_reduced, np.add),
    np.nansum: _nansum,
    np.max: functools.partial(_reduced, np.maximum),
    np.min: functools.partial(_reduced, np.minimum),
    np.nanmax: functools.partial(_reduced, np.fmax),
    np.nanmin: functools.partial(_reduced, np.fmin),
    np.any: functools.partial(_reduced, np.logical_or),
    np.all: functools.partial(_reduced, np.logical_and),
    np.where: lambda *args: _elementwise(np.where, *args) if len(args) == 3 else np.where(*_dense(args)),
    np.concatenate: concatenate,
    np.take: _take,
    np.transpose: lambda a, axes=None: a.transpose(axes),
    np.reshape: lambda a, shape, order="C": a.reshape(shape, order=order),
    np.squeeze: functools.partial(_reshaped, np.squeeze),
    np.expand_dims: functools.partial(_reshaped, np.expand_dims),
    np.zeros_like: _zeros_like,
    np.empty_like: functools.partial(_filled_like, np.empty),
    np.ones_like: functools.partial(_filled_like, np.ones),
    np.full_like: functools.partial(_filled_like, np.full),
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a, axis=None: a.size if axis is None else a.shape[axis],
    np.result_type: lambda *args: np.result_type(*(arg.dtype if isinstance(arg, SparseBlock) else arg for arg in args)),
}

register_chunk_type(SparseBlock)
concatenate_lookup.register(SparseBlock, concatenate)
take_lookup.register(SparseBlock, _take)
sizeof.register(SparseBlock, lambda block: block.nbytes)
