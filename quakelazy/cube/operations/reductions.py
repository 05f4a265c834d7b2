"""Sums, extremes, moments and sums of products, also of the groups along an axis.

Lines that hold no entry are alike, so the function is applied to the background's lines and to the occupied ones.
"""

import functools
import itertools
import math
import string
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dask.array as da
import numpy as np
from dask.array.utils import meta_from_array
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from numpy.typing import ArrayLike, DTypeLike

from quakelazy.cube.block import Block, Lengths, SparseBlock, assemble, merge_equal, settled
from quakelazy.cube.dense import check_dense, check_entries
from quakelazy.cube.operations.shapes import concatenate, spelt_out
from quakelazy.cube.positions import by_position, differs, flat_over, values_at
from quakelazy.results import Array

_BATCH = 2**20  # bins


def reduce(
    ufunc: np.ufunc, a: SparseBlock, axis: Lengths | None = None, dtype: DTypeLike | None = None, keepdims: bool = False
) -> Block:
    """For `add`, and for the ufuncs to which repeats make no difference, such as `maximum`."""
    axes = _axes(a, axis)
    result_dtype = ufunc.reduce(np.zeros(1, a.dtype), dtype=dtype).dtype
    even_axes = [one for one in axes if a.background.shape[one] == 1]
    result = _over_even_background(ufunc, a, even_axes, result_dtype)
    if changing_axes := [one for one in axes if one not in even_axes]:
        function = functools.partial(ufunc.reduce, dtype=result_dtype)
        result = reduce_lines(f"a reduction by {ufunc.__name__}", function, result, changing_axes)
    return _finished(result, axes, keepdims)


def _axes(block: Block, axis: Lengths | None) -> list[int]:
    return list(range(block.ndim)) if axis is None else sorted(normalize_axis_tuple(axis, block.ndim))


def _finished(result: SparseBlock, axes: Sequence[int], keepdims: bool) -> Block:
    final = result.reshape([length for axis, length in enumerate(result.shape) if keepdims or axis not in axes])
    return final if final.ndim else final[()]


def _over_even_background(ufunc: np.ufunc, block: SparseBlock, axes: Sequence[int], dtype: DTypeLike) -> SparseBlock:
    """Reduce over axes along which the background does not change, and keep them with length 1."""
    shape = [1 if axis in axes else length for axis, length in enumerate(block.shape)]
    bins = block.size // math.prod(shape)
    background = block.background.astype(dtype)
    index = flat_over(block.index, block.shape, [axis for axis in range(block.ndim) if axis not in axes])
    values = block.values.astype(dtype)
    if ufunc is np.add and math.prod(shape) <= len(index) * 8 and not background.any():
        totals = np.zeros(math.prod(shape), dtype)  # few enough to add in place, which needs no sorting
        np.add.at(totals, index, values)
        index = np.flatnonzero(totals)
        return SparseBlock(index, totals[index], shape)
    index, values, entries = merge_equal(index, values, ufunc)
    # Empty bins take part too: the least of some positive counts and a zero is zero.
    partly_empty = entries < bins
    in_empty_bins = _repeated(ufunc, values_at(background, index[partly_empty], shape), bins - entries[partly_empty])
    values[partly_empty] = ufunc(values[partly_empty], in_empty_bins)
    return assemble(index, values, shape, _repeated(ufunc, background, np.array(bins)))


def _repeated(ufunc: np.ufunc, values: Array, times: Array) -> Array:
    """The reduction of so many copies of each value."""
    return np.asarray(values * times).astype(values.dtype) if ufunc is np.add else values


def by_lines(
    function: Callable[..., Array], a: SparseBlock, axis: Lengths | None = None, *, keepdims: bool = False
) -> Block:
    """For reductions that need each line whole."""
    axes = _axes(a, axis)
    return _finished(reduce_lines(function.__name__, function, a, axes), axes, keepdims)


def position_of(
    function: Callable[..., Array], a: SparseBlock, axis: int | None = None, *, keepdims: bool = False
) -> Array:
    """`argmax` and its like. The result is dense, since Dask goes on to put it in an array of records."""
    axes = _axes(a, axis)
    check_dense(function.__name__, [length for one, length in enumerate(a.shape) if one not in axes], np.complex128)
    return np.asarray(by_lines(function, a, axis, keepdims=keepdims))[()]


def nansum(a: Block, axis: Lengths | None = None, dtype: DTypeLike | None = None, keepdims: bool = False) -> Block:
    known = np.where(np.isnan(a), False, a)  # False is a zero that widens no type
    return known.sum(axis=axis, dtype=dtype, keepdims=keepdims)


def mean(
    a: Block,
    axis: Lengths | None = None,
    dtype: DTypeLike | None = None,
    keepdims: bool = False,
    *,
    skipna: bool,
    ddof: int = 0,
) -> Block:
    dtype = dtype or (a.dtype if a.dtype.kind in "fc" else np.float64)
    total = (nansum if skipna else np.sum)(a, axis=axis, dtype=dtype, keepdims=keepdims)
    is_counted = a == a if skipna else SparseBlock.filled(np.array(True), a.shape)
    bins = np.maximum(is_counted.sum(axis=axis, keepdims=keepdims) - ddof, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.divide(total, bins, dtype=dtype)


def var(
    a: SparseBlock,
    axis: Lengths | None = None,
    dtype: DTypeLike | None = None,
    *,
    ddof: int = 0,
    keepdims: bool = False,
    skipna: bool,
) -> Block:
    deviations = a - mean(a, axis, dtype, keepdims=True, skipna=skipna)
    return mean(abs(deviations) ** 2, axis, dtype, keepdims, skipna=skipna, ddof=ddof)


@functools.wraps(var)  # by the signature, `dispatch` knows which calls it can take
def std(*args: Any, **options: Any) -> Block:
    return np.sqrt(var(*args, **options))


def einsum(subscripts: str, *operands: Block, dtype: DTypeLike | None = None, optimize: object = False) -> Block:
    """The product of the operands, with an axis for every letter, summed over the letters that the result lacks."""
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    terms = inputs.split(",")
    if "..." in inputs:
        terms, output = _without_ellipses(terms, output, operands)
    if not arrow or any(len(set(term)) < len(term) for term in terms):
        dense = [operand.dense("einsum") if isinstance(operand, SparseBlock) else operand for operand in operands]
        return np.einsum(subscripts, *dense, dtype=dtype)  # type: ignore[arg-type]
    dtype = dtype or np.result_type(*operands)
    # With the largest operand first, its entries keep their order, and small ones are never multiplied out.
    factors = sorted(zip(terms, operands, strict=True), key=lambda factor: -np.size(factor[1]))
    letters = list(dict.fromkeys("".join(term for term, _ in factors)))
    product = _aligned(*factors[0], letters).astype(dtype)
    for term, operand in factors[1:]:
        product = product * _aligned(term, operand, letters).astype(dtype)
    total = product.sum(axis=tuple(axis for axis, letter in enumerate(letters) if letter not in output), dtype=dtype)
    kept = [letter for letter in letters if letter in output]
    return np.transpose(total, [kept.index(letter) for letter in output])


def _without_ellipses(terms: list[str], output: str, operands: Sequence[Block]) -> tuple[list[str], str]:
    """Unused letters for the axes that each "..." stands for, which are broadcast from the right."""
    counts = [np.ndim(operand) - len(term.replace("...", "")) for term, operand in zip(terms, operands, strict=True)]
    spare = "".join(letter for letter in string.ascii_letters if letter not in "".join(terms))[: max(counts)]
    spelt = [term.replace("...", spare[len(spare) - count :]) for term, count in zip(terms, counts, strict=True)]
    return spelt, output.replace("...", spare)


def _aligned(term: str, operand: Block, letters: list[str]) -> Block:
    """An operand with an axis for each of the letters, in their order."""
    in_order = np.transpose(operand, [term.index(letter) for letter in letters if letter in term])
    return in_order.reshape([np.shape(operand)[term.index(letter)] if letter in term else 1 for letter in letters])


def tensordot(a: Block, b: Block, axes: int | Sequence[ArrayLike] = 2) -> Block:
    """What `xr.dot` comes to where opt_einsum is installed."""
    summed_in_a, summed_in_b = (range(-axes, 0), range(axes)) if isinstance(axes, int) else axes
    first = list(string.ascii_lowercase[: a.ndim])
    second = list(string.ascii_uppercase[: b.ndim])
    for axis_of_a, axis_of_b in zip(np.ravel(summed_in_a), np.ravel(summed_in_b), strict=True):
        second[axis_of_b] = first[axis_of_a]
    output = [letter for letter in first + second if (letter in first) != (letter in second)]
    return einsum(f"{''.join(first)},{''.join(second)}->{''.join(output)}", a, b)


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


def reduce_by_group(
    data: "da.Array | SparseBlock",
    reduction: Callable[..., Block],
    axis: int,
    codes: Array,
    count: int,
    fill_value: object = None,
) -> "da.Array | Block":
    """`codes` has each position's group, or -1 for none. A group without members gives `fill_value`, or NaN."""
    dtype = np.asarray(reduction(np.ones(2, data.dtype), axis=0)).dtype
    if len(np.unique(codes[codes >= 0])) < count:
        dtype = np.result_type(dtype, np.float32 if fill_value is None else np.min_scalar_type(np.asarray(fill_value)))
        empty = np.array(np.nan if fill_value is None else fill_value, dtype)
    else:
        empty = np.zeros((), dtype)
    if not isinstance(data, da.Array):
        return _reduce_block(data, reduction, axis, codes, range(count), empty)
    edges = _edges_between_groups(codes, data.chunks[axis])
    aligned: da.Array = data.rechunk({axis: tuple(np.diff(edges).tolist())})
    first_groups = [0, *(int(codes[:edge].max()) + 1 for edge in edges[1:-1]), count]
    parts = []
    for number, (first, stop) in enumerate(itertools.pairwise(first_groups)):
        part = aligned.blocks[(slice(None),) * axis + (number,)]
        own_codes = codes[edges[number] : edges[number + 1]]
        task = functools.partial(
            _reduce_block, reduction=reduction, axis=axis, codes=own_codes, groups=range(first, stop), empty=empty
        )
        chunks = (*part.chunks[:axis], (stop - first,), *part.chunks[axis + 1 :])
        parts.append(part.map_blocks(task, chunks=chunks, meta=meta_from_array(data, dtype=dtype)))
    return da.concatenate(parts, axis)


def _edges_between_groups(codes: Array, chunks: tuple[int, ...]) -> list[int]:
    """Chunk edges, each moved on to the next place where all groups so far have ended and none after has begun."""
    members = np.flatnonzero(codes >= 0)
    highest_before = np.maximum.accumulate(codes[members])[:-1]
    lowest_from = np.minimum.accumulate(codes[members][::-1])[::-1][1:]
    places = np.append(members[1:][highest_before < lowest_from], len(codes))
    return [0, *np.unique(places[np.searchsorted(places, np.cumsum(chunks))]).tolist()]


def _reduce_block(
    chunk: Block, reduction: Callable[..., Block], axis: int, codes: Array, groups: range, empty: Array
) -> Block:
    """Groups of one size are reduced together, along a new axis that holds their members.

    `empty` is the result of a group without any, in the type of all results.
    """
    members = np.flatnonzero(codes >= 0)
    members = members[np.argsort(codes[members], kind="stable")]
    sizes = np.bincount(codes[members] - groups.start, minlength=len(groups))
    starts = np.cumsum(sizes) - sizes
    parts = []
    for size in np.unique(sizes):
        table = starts[sizes == size, None] + np.arange(size)
        if size:
            parts.append(reduction(np.take(chunk, members[table], axis), axis=axis + 1).astype(empty.dtype))
        else:
            shape = (*chunk.shape[:axis], len(table), *chunk.shape[axis + 1 :])
            parts.append(SparseBlock.filled(empty, shape))
    place_of_group = np.argsort(np.argsort(sizes, kind="stable"))
    return np.take(concatenate(parts, axis), place_of_group, axis)
