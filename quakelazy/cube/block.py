"""The sparse block: the chunk type of a cube.

A block is the sorted flat positions of its non-zero entries, their values and a shape. It stays
sparse under indexing, transposing, reshaping, joining, reductions and any elementwise operation that
keeps zero at zero. A small result is a NumPy array, and anything else turns the block dense first.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from dask.array.chunk_types import register_chunk_type
from dask.array.dispatch import concatenate_lookup, take_lookup
from dask.sizeof import sizeof
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from numpy.lib.mixins import NDArrayOperatorsMixin

from quakelazy.errors import InputError
from quakelazy.results import Array

SMALL = 2**20  # bins
DENSE_LIMIT = 2**31  # bytes
Shape = tuple[int, ...]


class SparseBlock(NDArrayOperatorsMixin):
    __array_priority__ = 20

    def __init__(self, index: Array, values: Array, shape: Sequence[int]) -> None:
        self.index, self.values, self.shape = index, values, tuple(int(length) for length in shape)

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

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        from dask.base import normalize_token

        return ("SparseBlock", normalize_token(self.index), normalize_token(self.values), self.shape)

    def along(self, axis: int) -> Array:
        """Each entry's position on one axis."""
        return self.index // math.prod(self.shape[axis + 1 :]) % self.shape[axis]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        check_dense(self.shape, self.dtype)
        dense = np.zeros(self.size, dtype or self.dtype)
        dense[self.index] = self.values
        return dense.reshape(self.shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        if any(hasattr(arg, "__dask_graph__") or hasattr(arg, "dims") for arg in args):
            return NotImplemented
        if method == "__call__" and ufunc.nout == 1 and ufunc.signature is None and kwargs.keys() <= {"dtype"}:
            return _elementwise(lambda *parts: ufunc(*parts, **kwargs), *args)
        kwargs = {
            name: value for name, value in kwargs.items() if name != "out" or not isinstance(value[0], SparseBlock)
        }
        return getattr(ufunc, method)(*_dense(args), **_dense(kwargs))

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if not all(issubclass(kind, SparseBlock | np.ndarray) for kind in types):
            return NotImplemented
        if function in _FUNCTIONS and kwargs.get("out") is None and kwargs.keys() <= _KNOWN_OPTIONS:
            return _FUNCTIONS[function](*args, **{name: value for name, value in kwargs.items() if name != "out"})
        return function(*_dense(args), **_dense(kwargs))

    def __getitem__(self, key: Any) -> Any:
        return _indexed(self, key if isinstance(key, tuple) else (key,))

    def astype(self, dtype: Any, **_: Any) -> Any:
        return _elementwise(lambda values: values.astype(dtype), self)

    def copy(self, **_: Any) -> "SparseBlock":
        return SparseBlock(self.index.copy(), self.values.copy(), self.shape)

    def reshape(self, *shape: Any, order: str = "C") -> Any:
        lengths = np.ravel(shape).tolist()
        if order != "C" or not self.size:
            return np.asarray(self).reshape(lengths, order=order)  # type: ignore[call-overload]
        return settle(self.index, self.values, np.broadcast_to(False, self.shape).reshape(lengths).shape)

    def transpose(self, *axes: Any) -> Any:
        order = range(self.ndim)[::-1] if not axes or axes[0] is None else np.ravel(axes).tolist()
        order = normalize_axis_tuple(order, self.ndim)
        shape = [self.shape[axis] for axis in order]
        return _sorted(_flat([self.along(axis) for axis in order], shape, len(self.index)), self.values, shape)

    def sum(self, *args: Any, **kwargs: Any) -> Any:
        return np.sum(self, *args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        """The other methods of an array work on the dense form."""
        if name.startswith("_") or not callable(getattr(np.ndarray, name, None)):
            raise AttributeError(name)
        return lambda *args, **kwargs: getattr(np.asarray(self), name)(*args, **kwargs)


def check_dense(shape: Shape, dtype: Any) -> None:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > DENSE_LIMIT:
        raise InputError(
            f"this operation needs a block of shape {shape} as a dense array of {size / 2**30:,.1f} GiB, and the "
            f"limit is {DENSE_LIMIT / 2**30:g} GiB; select, sum or rechunk the cube first, and mask it "
            "with .where(mask, 0)"
        )


def settle(index: Array, values: Array, shape: Sequence[int]) -> Any:
    """A block from sorted, distinct positions; dense if it is small."""
    block = SparseBlock(index, values, shape)
    return np.asarray(block) if block.size <= SMALL or not block.ndim else block


def nonzero(block: Any) -> SparseBlock:
    """Any chunk in sparse form."""
    if isinstance(block, SparseBlock):
        return block
    dense = np.asarray(block.todense() if hasattr(block, "todense") else block)
    if dense.size and not any(dense.strides) and not dense.flat[0]:  # Dask's zeros, which may be huge
        return SparseBlock(np.empty(0, np.int64), np.empty(0, dense.dtype), dense.shape)
    index = np.flatnonzero(dense)
    return SparseBlock(index, dense.ravel()[index], dense.shape)


def merge_equal(index: Array, values: Array, ufunc: np.ufunc = np.add) -> tuple[Array, Array, Array]:
    """Distinct positions in order, the combined value at each, and how many entries it had."""
    if (index[1:] < index[:-1]).any():
        order = np.argsort(index, kind="stable")
        index, values = index[order], values[order]
    starts = np.flatnonzero(np.diff(index, prepend=-1))
    return (index[starts], ufunc.reduceat(values, starts, dtype=values.dtype), np.diff(starts, append=len(index)))


def _dense(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_dense(item) for item in value)
    if isinstance(value, dict):
        return {name: _dense(item) for name, item in value.items()}
    return np.asarray(value) if isinstance(value, SparseBlock) else value


def _flat(positions: Sequence[Array], shape: Sequence[int], count: int) -> Array:
    index = np.zeros(count, np.int64)
    for position, length in zip(positions, shape, strict=True):
        index = index * length + position
    return index


def _sorted(index: Array, values: Array, shape: Sequence[int]) -> Any:
    if math.prod(shape) > SMALL and (index[1:] < index[:-1]).any():
        order = np.argsort(index, kind="stable")
        index, values = index[order], values[order]
    return settle(index, values, shape)


def _indexed(block: SparseBlock, key: tuple[Any, ...]) -> Any:
    """Slices, integers, new axes and one list. NumPy settles the result's shape and rejects bad keys."""
    lists = [place for place, item in enumerate(key) if isinstance(item, list | np.ndarray) and np.ndim(item)]
    picks = [place for place, item in enumerate(key) if not (item is None or item is ... or isinstance(item, slice))]
    simple = not lists or (len(lists) == 1 and np.ndim(key[lists[0]]) == 1 and np.ptp(picks) < len(picks))
    if not simple or not block.size or any(isinstance(item, SparseBlock | bool) for item in key):
        return np.asarray(block)[_dense(key)]
    spare = (slice(None),) * (block.ndim - sum(item is not None and item is not ... for item in key))
    gap = next((place for place, item in enumerate(key) if item is ...), len(key))
    rows, index, shape, axis = np.arange(len(block.index)), np.zeros(len(block.index), np.int64), [], 0
    for item in (*key[:gap], *spare, *key[gap + 1 :]):
        if item is None:
            shape.append(1)
            continue
        if axis == block.ndim:
            raise IndexError(f"too many indices for a block of {block.ndim} dimensions")
        wanted = np.arange(block.shape[axis])[item]
        source = SparseBlock(block.index[rows], block.values, block.shape).along(axis)
        kept, position = _matches(source, np.atleast_1d(wanted), block.shape[axis])
        rows, index = rows[kept], index[kept] * wanted.size + position
        shape += wanted.shape
        axis += 1
    return _sorted(index, block.values[rows], shape)


def _matches(source: Array, wanted: Array, length: int) -> tuple[Any, Array]:
    """Each pair of an entry and a place in `wanted` that names its position; `wanted` may repeat."""
    if np.array_equal(wanted, np.arange(length)):
        return slice(None), source
    times = np.bincount(wanted, minlength=length)
    repeats = times[source]
    entry = np.repeat(np.arange(len(source)), repeats)
    nth = np.arange(len(entry)) - (np.cumsum(repeats) - repeats)[entry]
    return entry, np.argsort(wanted, kind="stable")[(np.cumsum(times) - times)[source[entry]] + nth]


def _elementwise(function: Callable[..., Any], *args: Any) -> Any:
    shape = np.broadcast_shapes(*(np.shape(arg) for arg in args))
    parts = [
        arg if getattr(arg, "shape", ()) == shape and isinstance(arg, SparseBlock) else _compact(arg) for arg in args
    ]
    blocks = [part for part in parts if isinstance(part, SparseBlock)]
    check_dense(np.broadcast_shapes(*(np.shape(p) for p in parts if not isinstance(p, SparseBlock))), np.float64)
    with np.errstate(all="ignore"):
        at_zero = function(*(np.zeros((), p.dtype) if isinstance(p, SparseBlock) else p for p in parts))
    if not blocks or np.any(at_zero):
        check_dense(shape, at_zero.dtype)
        return function(*_dense(args))
    index = blocks[0].index
    for block in blocks[1:]:
        index = index if np.array_equal(index, block.index) else np.union1d(index, block.index)
    values = function(*(_at(part, index, shape) for part in parts))
    kept = np.flatnonzero(values)
    return settle(index[kept], values[kept], shape)


def _compact(operand: Any) -> Any:
    """A dense operand without the axes along which it only repeats."""
    if not np.ndim(operand):
        return operand
    dense = np.asarray(operand)
    return dense[tuple(slice(None) if stride else slice(1) for stride in dense.strides)]


def _at(operand: Any, index: Array, shape: Shape) -> Any:
    if not isinstance(operand, SparseBlock):
        return np.broadcast_to(operand, shape)[np.unravel_index(index, shape)] if np.ndim(operand) else operand
    values = operand.values if len(index) == len(operand.index) else np.zeros(len(index), operand.dtype)
    if values is not operand.values:
        values[np.searchsorted(index, operand.index)] = operand.values
    return values


def _reduced(ufunc: np.ufunc, block: SparseBlock, axis: Any = None, dtype: Any = None, keepdims: bool = False) -> Any:
    if not block.size:
        return ufunc.reduce(np.asarray(block), axis=axis, dtype=dtype, keepdims=keepdims)
    axes = range(block.ndim) if axis is None else normalize_axis_tuple(axis, block.ndim)
    others = [other for other in range(block.ndim) if other not in axes]
    shape = [block.shape[other] for other in others]
    index = _flat([block.along(other) for other in others], shape, len(block.index))
    values = block.values.astype(ufunc.reduce(np.zeros(1, block.dtype), dtype=dtype).dtype)
    if keepdims:
        shape = [1 if other in axes else length for other, length in enumerate(block.shape)]
    if ufunc is np.add and math.prod(shape) <= SMALL:
        dense = np.zeros(math.prod(shape), values.dtype)
        np.add.at(dense, index, values)
        return dense.reshape(shape)[()]
    index, values, entries = merge_equal(index, values, ufunc)
    has_zeros = entries < block.size // math.prod(shape)
    values[has_zeros] = ufunc(values[has_zeros], np.zeros((), values.dtype))
    result = settle(index[values != 0], values[values != 0], shape)
    return result if shape else result[()]


def concatenate(arrays: Sequence[Any], axis: int = 0) -> Any:
    blocks = [nonzero(array) for array in arrays]
    axis = normalize_axis_index(axis, blocks[0].ndim)
    if len({block.shape[:axis] + block.shape[axis + 1 :] for block in blocks}) > 1:
        raise ValueError(f"cannot join blocks of shapes {[block.shape for block in blocks]} along axis {axis}")
    shape = list(blocks[0].shape)
    shape[axis] = sum(block.shape[axis] for block in blocks)
    inner, offset, index = math.prod(shape[axis + 1 :]), 0, []
    for block in blocks:
        outer, rest = np.divmod(block.index, max(block.shape[axis] * inner, 1))
        index.append((outer * shape[axis] + offset) * inner + rest)
        offset += block.shape[axis]
    return _sorted(np.concatenate(index), np.concatenate([block.values for block in blocks]), shape)


def _take(a: Any, indices: Any, axis: int | None = None) -> Any:
    if axis is None or not isinstance(a, SparseBlock):
        return np.take(np.asarray(a), _dense(indices), axis)
    return a[(slice(None),) * normalize_axis_index(axis, a.ndim) + (indices,)]


def _zeros_like(a: SparseBlock, dtype: Any = None, order: str = "K", subok: bool = True, shape: Any = None) -> Any:
    return settle(
        np.empty(0, np.int64), np.empty(0, dtype or a.dtype), a.shape if shape is None else np.ravel(shape).tolist()
    )


def _filled_like(function: Any) -> Callable[..., Array]:
    def fill(a: SparseBlock, *args: Any, dtype: Any = None, shape: Any = None, **options: Any) -> Array:
        shape = a.shape if shape is None else tuple(np.ravel(shape).tolist())
        check_dense(shape, dtype or a.dtype)
        given = {"fill_value": options["fill_value"]} if "fill_value" in options else {}
        return function(shape, *args, dtype=dtype or a.dtype, **given)

    return fill


def _reshaped_like(function: Any) -> Callable[..., Any]:
    """For functions that only add or drop axes of length one."""
    return lambda a, *args, **kwargs: a.reshape(function(np.broadcast_to(False, a.shape), *args, **kwargs).shape)


_KNOWN_OPTIONS = {"axis", "axes", "dtype", "keepdims", "out", "shape", "order", "subok", "fill_value"}
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.sum: lambda a, *args, **kwargs: _reduced(np.add, a, *args, **kwargs),
    np.nansum: lambda a, *args, **kwargs: np.sum(_elementwise(lambda x: np.where(x == x, x, 0), a), *args, **kwargs),
    np.max: lambda a, *args, **kwargs: _reduced(np.maximum, a, *args, **kwargs),
    np.min: lambda a, *args, **kwargs: _reduced(np.minimum, a, *args, **kwargs),
    np.nanmax: lambda a, *args, **kwargs: _reduced(np.fmax, a, *args, **kwargs),
    np.nanmin: lambda a, *args, **kwargs: _reduced(np.fmin, a, *args, **kwargs),
    np.any: lambda a, *args, **kwargs: _reduced(np.logical_or, a, *args, **kwargs),
    np.all: lambda a, *args, **kwargs: _reduced(np.logical_and, a, *args, **kwargs),
    np.where: lambda *args: _elementwise(np.where, *args) if len(args) == 3 else np.where(*_dense(args)),
    np.concatenate: concatenate,
    np.take: _take,
    np.transpose: lambda a, axes=None: a.transpose(axes),
    np.reshape: lambda a, shape, order="C": a.reshape(shape, order=order),
    np.squeeze: _reshaped_like(np.squeeze),
    np.expand_dims: _reshaped_like(np.expand_dims),
    np.zeros_like: _zeros_like,
    np.empty_like: _filled_like(np.empty),
    np.ones_like: _filled_like(np.ones),
    np.full_like: _filled_like(np.full),
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a, axis=None: a.size if axis is None else a.shape[axis],
    np.result_type: lambda *args: np.result_type(*(arg.dtype if isinstance(arg, SparseBlock) else arg for arg in args)),
}

register_chunk_type(SparseBlock)
concatenate_lookup.register(SparseBlock, concatenate)
take_lookup.register(SparseBlock, _take)
sizeof.register(SparseBlock, lambda block: block.nbytes)
