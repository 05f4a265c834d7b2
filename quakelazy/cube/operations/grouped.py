"""Reducing the groups along one axis of a cube, in one task for each chunk."""

import functools
import itertools
from collections.abc import Callable

import dask.array as da
import numpy as np
from dask.array.utils import meta_from_array

from quakelazy.cube.block import Block, SparseBlock
from quakelazy.cube.operations.shapes import concatenate
from quakelazy.results import Array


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
