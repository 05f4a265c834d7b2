"""The places where xarray would make a dense array without asking a block, and what a cube does there.

- It hands the groups of a Dask array to flox, which turns every chunk dense.
- Without flox it makes a chunk for each group, and those are small enough to turn dense one by one.
- `reindex` and outer joins spell out a mask of every bin.
- `to_series` and `to_dataframe` spell out the labels of every bin.

xarray has no public way to change these for one array, so `install` wraps its functions. For anything but a cube of
sparse blocks they do as before.
"""

import functools
import math
from collections.abc import Callable, Hashable
from typing import TypeAlias

import dask.array as da
import xarray as xr

from quakelazy.cube import block
from quakelazy.cube.block import Block, SparseBlock
from quakelazy.cube.dense import check_dense
from quakelazy.cube.operations.reductions import reduce_by_group
from quakelazy.cube.positions import Shape
from quakelazy.internals.dask_arrays import sample_of
from quakelazy.internals.xarray_parts import (
    Grouping,
    Groups,
    data_of,
    grouped_object,
    grouping_of,
    unit_slices,
    wrap,
    wrap_private,
)

_Labelled: TypeAlias = xr.DataArray | xr.Dataset
_REDUCTIONS = {"sum", "mean", "max", "min", "std", "var", "median", "count", "array_any", "array_all"}
_FLOX_OPTIONS = {"method", "engine", "reindex"}  # they choose how flox works, and not what it gives
_LABEL_OPTIONS = {"axis", "keep_attrs", "keepdims", "numeric_only", "shortcut"}  # not for the reduction


def install() -> None:
    wrap_private(suits_flox=_suits_flox, reduce_groups=_reduce_groups, create_mask=_create_mask)
    wrap("xarray:DataArray", "to_series", _to_pandas)
    wrap("xarray:DataArray", "to_dataframe", _to_pandas)
    wrap("xarray:Dataset", "to_dataframe", _to_pandas)


def _arrays(labelled: _Labelled) -> list[xr.DataArray]:
    return list(labelled.data_vars.values()) if isinstance(labelled, xr.Dataset) else [labelled]


def _comes_from_blocks(data: object) -> bool:
    return isinstance(sample_of(data), SparseBlock)


def _is_sparse(data: object) -> bool:
    """Dask's sample stays a block when a sum has made the chunks small, and so dense."""
    has_small_chunks = isinstance(data, da.Array) and math.prod(data.chunksize) <= block.SMALL
    return _comes_from_blocks(data) and not has_small_chunks


def _holds_sparse_blocks(array: _Labelled) -> bool:
    return any(_is_sparse(data_of(one)) for one in _arrays(array))


def _suits_flox(original: Callable[..., bool], array: _Labelled) -> bool:
    return original(array) and not _holds_sparse_blocks(array)


def _create_mask(original: Callable[..., object], indexer: object, shape: Shape, data: object = None) -> object:
    """A mask of length 1 on the axes that are only sliced, to be broadcast."""
    shortened = unit_slices(indexer) if _is_sparse(data) else None
    return original(indexer, shape, data) if shortened is None else original(shortened, shape)


def _to_pandas(original: Callable[..., object], array: _Labelled, *args: object, **options: object) -> object:
    if any(_comes_from_blocks(data_of(one)) for one in _arrays(array)):
        check_dense(original.__name__, list(array.sizes.values()), "int64")
    return original(array, *args, **options)


def _reduce_groups(
    original: Callable[..., _Labelled],
    groups: Groups,
    func: Callable[..., Block],
    dim: object = None,
    **options: object,
) -> _Labelled:
    whole = grouped_object(groups)
    if not _holds_sparse_blocks(whole):
        return original(groups, func, dim, **options)
    fill_value = options.pop("fill_value", None)  # flox's word for the result of a group without members
    options = {name: value for name, value in options.items() if name not in _FLOX_OPTIONS}
    is_plain = getattr(func, "__name__", "") in _REDUCTIONS and options.get("axis") is None
    grouping = grouping_of(groups) if is_plain else None
    if grouping is None or not _is_only_along(grouping.dim, whole, dim):
        result = original(groups, func, dim, **options)
        return result if fill_value is None else result.fillna(fill_value)
    reduction = functools.partial(func, **{name: options[name] for name in options if name not in _LABEL_OPTIONS})
    reduce = functools.partial(_reduced_by_chunk, grouping=grouping, reduction=reduction, fill_value=fill_value)
    result = reduce(whole) if isinstance(whole, xr.DataArray) else whole.map(reduce, keep_attrs=True)
    keep_attrs = xr.get_options()["keep_attrs"] if options.get("keep_attrs") is None else options["keep_attrs"]
    if keep_attrs is False:
        for one in [result, *_arrays(result)]:
            one.attrs = {}
    return result


def _is_only_along(divided: Hashable, whole: _Labelled, reduced: object) -> bool:
    """Whether the dimension that the groups divide is the only one to reduce, and all arrays are cubes with it."""
    are_cubes = all(_is_sparse(data_of(one)) and divided in one.dims for one in _arrays(whole))
    return are_cubes and (reduced is None or reduced in (divided, [divided], (divided,)))


def _reduced_by_chunk(
    cube: xr.DataArray, grouping: Grouping, reduction: Callable[..., Block], fill_value: object
) -> xr.DataArray:
    """The cube with a dimension of groups in place of the one that they divide."""
    dim, codes, name, labels, attrs = grouping
    data = reduce_by_group(cube.data, reduction, cube.get_axis_num(dim), codes, len(labels), fill_value)
    coords = {key: coord for key, coord in cube.coords.items() if dim not in coord.dims}
    dims = [name if other == dim else other for other in cube.dims]
    result = xr.DataArray(data, coords, dims, cube.name, cube.attrs)
    return result.assign_coords({name: (name, labels, attrs)})
