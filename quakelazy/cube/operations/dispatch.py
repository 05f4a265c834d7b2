"""Which code serves each of NumPy's functions. Any other turns the block dense, or is refused by its name."""

import functools
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, DTypeLike

from quakelazy.cube.block import Block, Lengths, SparseBlock, as_shape, settled
from quakelazy.cube.dense import check_dense, memory_errors
from quakelazy.cube.operations import reductions, shapes
from quakelazy.cube.operations.elementwise import cast, elementwise
from quakelazy.cube.operations.indexing import as_sample, assigned, indexed, take

__all__ = ["assigned", "call_function", "call_method", "call_ufunc", "cast", "indexed"]


def call_ufunc(ufunc: np.ufunc, method: str, args: Sequence[ArrayLike], options: Mapping[str, Any]) -> object:
    if isinstance(options.get("out", [None])[0], SparseBlock):  # `block += 1` makes a new block
        options = {name: value for name, value in options.items() if name != "out"}
    if method == "__call__" and ufunc.nout == 1 and ufunc.signature is None and options.keys() <= {"dtype"}:
        return elementwise(ufunc.__name__, partial(ufunc, **options), *args)
    return _on_dense(ufunc.__name__, getattr(ufunc, method), args, options)


def call_function(function: Callable[..., object], args: Sequence[object], options: Mapping[str, object]) -> object:
    options = {name: value for name, value in options.items() if name != "out" or value is not None}
    own = _FOR_ANY_SIZE.get(function)
    if own is None and any(block.size for block in _blocks_in([args, options])):
        own = _FUNCTIONS.get(function)
    if own is not None and _accepts(own, args, options):
        return own(*args, **options)
    return _on_dense(function.__name__, function, args, options)


def call_method(block: SparseBlock, name: str, /, *args: object, **options: object) -> object:
    function = getattr(np, "ravel" if name == "flatten" else name, None)
    with memory_errors(name):
        if function in _FUNCTIONS:
            return call_function(function, (block, *args), options)  # type: ignore[arg-type]
        return _on_dense(name, getattr(np.ndarray, name), (block, *args), options)


_signature = functools.cache(inspect.signature)


def _accepts(function: Callable[..., object], args: Sequence[object], options: Mapping[str, object]) -> bool:
    try:
        _signature(function).bind(*args, **options)
    except TypeError:
        return False
    return True


def _blocks_in(value: object) -> Iterator[SparseBlock]:
    if isinstance(value, SparseBlock):
        yield value
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _blocks_in(item)


def _on_dense(
    operation: str, function: Callable[..., Any], args: Sequence[object], options: Mapping[str, object]
) -> object:
    def dense(value: object) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(dense(item) for item in value)
        if isinstance(value, dict):
            return {name: dense(item) for name, item in value.items()}
        return value.dense(operation) if isinstance(value, SparseBlock) else value

    # Most functions give floats or positions, of eight bytes, whatever they are given, and work on a copy.
    for block in _blocks_in([args, options]):
        check_dense(operation, block.shape, np.float64, copies=2)
    return as_sample(function(*dense(args), **dense(options)))


def _filled_like(
    fill_value: ArrayLike,
    a: SparseBlock,
    dtype: DTypeLike | None = None,
    order: str = "K",
    subok: bool = True,
    shape: Lengths | None = None,
    device: str | None = None,
) -> Block:
    lengths = a.shape if shape is None else as_shape(shape)
    dtype = np.dtype(dtype or a.dtype)
    if dtype.kind not in "biufc":
        check_dense("full_like", lengths, dtype)
        return np.full(lengths, fill_value, dtype)
    block = SparseBlock.filled(np.asarray(fill_value).astype(dtype), lengths)
    # Dask makes a constant chunk as one bin like its sample, which it then broadcasts. That bin must stay a block.
    return block if not a.size and block.size == 1 else settled(block)


def _asarray_like(a: ArrayLike, dtype: DTypeLike | None = None) -> Block:
    """Dask's padding is one number, made `like=` its sample and then broadcast. As a block, it takes no room."""
    array = np.asarray(a, dtype)
    is_number = not array.ndim and array.dtype.kind in "biufc"
    return SparseBlock.filled(array, ()) if is_number else array


def _isclose(a: ArrayLike, b: ArrayLike, rtol: float = 1e-5, atol: float = 1e-8, equal_nan: bool = False) -> Block:
    are_close: Callable[..., Any] = partial(np.isclose, rtol=rtol, atol=atol, equal_nan=equal_nan)
    return elementwise("isclose", are_close, a, b)


def _of_each_bin(function: Callable[..., Any], a: ArrayLike, *args: object, **options: object) -> Block:
    """For functions whose other arguments are settings, and not operands."""
    if not isinstance(a, SparseBlock):
        return _on_dense(function.__name__, function, (a, *args), options)  # type: ignore[return-value]
    return elementwise(function.__name__, lambda values: function(values, *args, **options), a)


_FOR_ANY_SIZE: dict[object, Callable[..., object]] = {
    np.asarray: _asarray_like,
    np.full_like: lambda a, fill_value, *args, **options: _filled_like(fill_value, a, *args, **options),
    np.empty_like: partial(_filled_like, 0),
    np.zeros_like: partial(_filled_like, 0),
    np.ones_like: partial(_filled_like, 1),
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a, axis=None: a.size if axis is None else a.shape[axis],
    np.iscomplexobj: lambda x: x.dtype.kind == "c",
    np.result_type: lambda *args: np.result_type(*(arg.dtype if isinstance(arg, SparseBlock) else arg for arg in args)),
}
_POSITIONS = (np.argmax, np.argmin, np.nanargmax, np.nanargmin)
_RUNNING = (np.cumsum, np.nancumsum, np.cumprod, np.nancumprod)
_FUNCTIONS: dict[object, Callable[..., object]] = {
    np.sum: partial(reductions.reduce, np.add),
    np.max: partial(reductions.reduce, np.maximum),
    np.min: partial(reductions.reduce, np.minimum),
    np.nanmax: partial(reductions.reduce, np.fmax),
    np.nanmin: partial(reductions.reduce, np.fmin),
    np.any: partial(reductions.reduce, np.logical_or),
    np.all: partial(reductions.reduce, np.logical_and),
    np.nansum: reductions.nansum,
    np.mean: partial(reductions.mean, skipna=False),
    np.nanmean: partial(reductions.mean, skipna=True),
    np.var: partial(reductions.var, skipna=False),
    np.nanvar: partial(reductions.var, skipna=True),
    np.std: partial(reductions.std, skipna=False),
    np.nanstd: partial(reductions.std, skipna=True),
    np.einsum: reductions.einsum,
    np.tensordot: reductions.tensordot,
    **{function: partial(reductions.by_lines, function) for function in (np.median, np.nanmedian)},
    **{function: partial(reductions.position_of, function) for function in _POSITIONS},
    **{function: partial(reductions.accumulate, function) for function in _RUNNING},
    np.where: lambda condition, x, y: elementwise("where", np.where, condition, x, y),
    np.clip: lambda a, a_min=None, a_max=None: elementwise("clip", np.clip, a, a_min, a_max),
    np.isclose: _isclose,
    **{function: partial(_of_each_bin, function) for function in (np.round, np.around, np.isin, np.real, np.imag)},
    np.take: take,
    np.concatenate: shapes.concatenate,
    np.stack: shapes.stack,
    np.pad: shapes.pad,
    np.transpose: shapes.transpose,
    np.moveaxis: shapes.moveaxis,
    np.reshape: shapes.reshape,
    np.ravel: lambda a: a.reshape(-1),
    np.broadcast_to: shapes.broadcast_to,
    np.squeeze: partial(shapes.with_unit_axes, np.squeeze),
    np.expand_dims: partial(shapes.with_unit_axes, np.expand_dims),
    sliding_window_view: shapes.sliding_windows,
}
