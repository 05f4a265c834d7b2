"""The sparse block: the chunk type of a cube.

A block is the sorted flat positions of its entries, their values, a shape, and a background that all other bins hold.
Counts have a background of zero. Others arise on the way to a mean or a count: `notnull` is true everywhere, and
padding is NaN along one edge. What NumPy's functions do with a block is in `operations/`.
"""

import functools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from types import EllipsisType, ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from dask.array.chunk_types import register_chunk_type
from dask.array.dispatch import numel_lookup
from dask.base import normalize_token
from dask.sizeof import sizeof
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike, DTypeLike

from quakelazy.cube.dense import CONVERSION, check_dense, memory_errors
from quakelazy.cube.positions import Shape, along, by_position, differs, unbroadcast, values_at, without_repeats
from quakelazy.results import Array

SMALL = 2**20  # bins
Lengths: TypeAlias = int | Sequence[int]
Index: TypeAlias = "int | slice | list[int] | Array | SparseBlock | EllipsisType | None"
Block: TypeAlias = "SparseBlock | Array"  # a chunk of a cube, in either form


@functools.cache
def _prepare_xarray() -> None:
    """When the first block exists, be it built, read or unpickled, and not before."""
    from quakelazy.cube import hooks  # which needs this module

    hooks.install()


class SparseBlock(NDArrayOperatorsMixin):
    """An array that holds `values` at the flat positions `index`, which rise, and `background` elsewhere.

    The background has the block's axes, with length 1 on those along which it does not change. Code that reads
    `index` and `values` as the counts gets its block from `nonzero`, whose background is zero.
    """

    __array_priority__ = 20

    def __new__(cls, *args: Any, **options: Any) -> "SparseBlock":
        if "dtype" in options:  # flox and Dask make a sample of their dense results by `type(chunk)(shape, dtype=...)`
            return np.ndarray(*args, **options)  # type: ignore[return-value]
        _prepare_xarray()
        return super().__new__(cls)

    def __init__(self, index: Array, values: Array, shape: Sequence[int], background: Array | None = None) -> None:
        self.index = index
        self.values = values
        self.shape: Shape = tuple(int(length) for length in shape)
        self.background = np.zeros((1,) * self.ndim, values.dtype) if background is None else background

    @classmethod
    def filled(cls, background: Array, shape: Sequence[int]) -> "SparseBlock":
        """A block without entries. The background is broadcast to the shape."""
        background = background.reshape((1,) * (len(shape) - background.ndim) + background.shape)
        return cls(np.empty(0, np.int64), np.empty(0, background.dtype), shape, background)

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
        return self.index.nbytes + self.values.nbytes + self.background.nbytes

    @property
    def flags(self) -> object:
        """Those of a writable array. xarray asks for them when an assignment is refused, before it passes that on."""
        return np.empty(0).flags

    @property
    def real(self) -> Block:
        return np.real(self)

    @property
    def imag(self) -> Block:
        return np.imag(self)

    def __len__(self) -> int:
        return self.shape[0]

    def __bool__(self) -> bool:
        if self.size != 1:
            raise ValueError("the truth value of an array is ambiguous; use .any() or .all()")
        return bool(np.asarray(self))

    def __repr__(self) -> str:
        return f"<SparseBlock shape={self.shape} dtype={self.dtype} entries={len(self.index):,}>"

    def __dask_tokenize__(self) -> tuple[object, ...]:
        return ("SparseBlock", normalize_token((self.index, self.values, self.background)), self.shape)

    def along(self, axis: int) -> Array:
        """Each entry's position on one axis."""
        return along(self.index, self.shape, axis)

    def dense(self, operation: str) -> Array:
        """The block as a NumPy array. If that is too large, the operation that needs it is refused."""
        check_dense(operation, self.shape, self.dtype)
        dense = np.zeros(self.shape, self.dtype)
        if self.background.any():
            dense[...] = self.background
        dense.reshape(-1)[self.index] = self.values
        return dense

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        check_dense(CONVERSION, self.shape, dtype or self.dtype)
        with memory_errors(CONVERSION):
            return self.dense(CONVERSION).astype(dtype or self.dtype, copy=False)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: ArrayLike, **options: object) -> Any:
        if any(hasattr(arg, "__dask_graph__") or hasattr(arg, "dims") for arg in args):
            return NotImplemented  # Dask and xarray objects wrap blocks, so they go first
        with memory_errors(ufunc.__name__):
            return _dispatch().call_ufunc(ufunc, method, args, options)

    def __array_function__(
        self,
        function: Callable[..., object],
        types: Collection[type],
        args: Sequence[object],
        options: Mapping[str, object],
    ) -> object:
        if not all(issubclass(kind, SparseBlock | np.ndarray) for kind in types):
            return NotImplemented
        with memory_errors(function.__name__):
            return _dispatch().call_function(function, args, options)

    def __getitem__(self, key: "Index | tuple[Index, ...]") -> Block:
        return _dispatch().indexed(self, key if isinstance(key, tuple) else (key,))

    def __setitem__(self, key: "Index | tuple[Index, ...]", value: ArrayLike) -> None:
        # Blocks share their arrays, so these are replaced and never written to.
        changed = _dispatch().assigned(self, key if isinstance(key, tuple) else (key,), value)
        self.index = changed.index
        self.values = changed.values
        self.background = changed.background

    def astype(self, dtype: DTypeLike, **_: object) -> Block:
        return _dispatch().cast(self, dtype)

    def copy(self, **_: object) -> "SparseBlock":
        return SparseBlock(self.index.copy(), self.values.copy(), self.shape, self.background.copy())

    def reshape(self, *shape: Lengths, order: str = "C") -> Block:
        return np.reshape(self, as_shape(shape), order=order)  # type: ignore[call-overload]

    def transpose(self, *axes: Lengths | None) -> Block:
        is_reversal = not axes or axes[0] is None
        return np.transpose(self, None if is_reversal else as_shape(axes))

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """The other methods of an array."""
        if name.startswith("_") or not callable(getattr(np.ndarray, name, None)):
            raise AttributeError(name)
        return functools.partial(_dispatch().call_method, self, name)


def _dispatch() -> ModuleType:
    """The operations are written in terms of this module, so it imports them only when they are called."""
    from quakelazy.cube.operations import dispatch

    return dispatch


def as_shape(lengths: object) -> Shape:
    """NumPy takes lengths one by one or as a sequence."""
    return tuple(np.ravel(np.asarray(lengths)).tolist())


def settle(index: Array, values: Array, shape: Sequence[int], background: Array | None = None) -> Block:
    """A block from sorted, distinct positions; dense if it is small, or if its background is as large as itself.

    A block of no bins stays sparse: by such a sample, Dask knows the type of an array's chunks.
    """
    block = SparseBlock(index, values, shape, background)
    is_dense = 0 < block.size <= SMALL or not block.ndim or block.background.size == block.size > 1
    return np.asarray(block) if is_dense else block


def assemble(index: Array, values: Array, shape: Sequence[int], background: Array) -> SparseBlock:
    """A block from distinct positions in any order, without what the background says already."""
    background = without_repeats(background)
    kept = differs(values, values_at(background, index, shape))
    if not kept.all():
        index = index[kept]
        values = values[kept]
    return SparseBlock(*by_position(index, values), shape, background)


def settled(block: SparseBlock) -> Block:
    return settle(block.index, block.values, block.shape, block.background)


def as_block(chunk: ArrayLike) -> SparseBlock:
    """Any chunk in sparse form. One that only repeats a smaller array, as Dask's padding does, is all background."""
    if isinstance(chunk, SparseBlock):
        return chunk
    dense = np.asarray(chunk.todense() if hasattr(chunk, "todense") else chunk)
    if unbroadcast(dense).size < dense.size:
        return SparseBlock.filled(without_repeats(dense), dense.shape)
    return _of_dense(dense)


def nonzero(chunk: ArrayLike) -> SparseBlock:
    """Any chunk as its bins that are not zero."""
    block = as_block(chunk)
    if not block.background.any():
        return block
    return _of_dense(block.dense("reading counts whose empty bins are not zero"))


def _of_dense(dense: Array) -> SparseBlock:
    index = np.flatnonzero(dense)
    return SparseBlock(index, dense.ravel()[index], dense.shape)


class Merged(NamedTuple):
    positions: Array  # distinct, and rising
    values: Array  # the combined value at each
    entries: Array  # how many values went into each


def merge_equal(index: Array, values: Array, ufunc: np.ufunc = np.add) -> Merged:
    """Combine the values that have the same position."""
    index, values = by_position(index, values)
    starts = np.flatnonzero(np.diff(index, prepend=-1))
    combined = ufunc.reduceat(values, starts, dtype=values.dtype)
    return Merged(index[starts], combined, np.diff(starts, append=len(index)))


def _bins_reduced(
    block: SparseBlock, axis: Lengths | None = None, dtype: DTypeLike = np.float64, keepdims: bool = False
) -> Block:
    """The divisor of Dask's means, which it would otherwise spell out for every bin of the result."""
    return np.sum(SparseBlock.filled(np.ones((), dtype), block.shape), axis=axis, keepdims=keepdims)


register_chunk_type(SparseBlock)
numel_lookup.register(SparseBlock, _bins_reduced)
sizeof.register(SparseBlock, lambda block: block.nbytes)
