"""The places where xarray would make a dense array without asking a block, and what a cube does there.

- It hands the groups of a Dask array to flox, which turns every chunk dense.
- Without flox it makes a chunk for each group, and those are small enough to turn dense one by one.
- `reindex` and outer joins spell out a mask of every bin.
- `to_series` and `to_dataframe` spell out the labels of every bin.

xarray has no public way to change these for one array, so `install` wraps its functions. For anything but a cube of
sparse blocks they do as before. All that we use of xarray's private parts for this is in this file.
"""

import functools
import math
import pkgutil
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, TypeAlias

import dask.array as da
import xarray as xr
from xarray.groupers import Resampler

from quakelazy.cube import block
from quakelazy.cube.block import Block, SparseBlock
from quakelazy.cube.dense import check_dense
from quakelazy.cube.operations.grouped import reduce_by_group
from quakelazy.cube.positions import Shape
from quakelazy.notes import warn

if TYPE_CHECKING:
    from xarray.core import groupby, indexing

_Labelled: TypeAlias = xr.DataArray | xr.Dataset
_Groups: TypeAlias = "groupby.DataArrayGroupByBase | groupby.DatasetGroupByBase"
_REDUCTIONS = {"sum", "mean", "max", "min", "std", "var", "median", "count", "array_any", "array_all"}
_FLOX_OPTIONS = {"method", "engine", "reindex"}  # they choose how flox works, and not what it gives
_LABEL_OPTIONS = {"axis", "keep_attrs", "keepdims", "numeric_only", "shortcut"}  # not for the reduction


def install() -> None:
    _wrap("xarray.core._aggregations", "contains_only_chunked_or_numpy", _suits_flox)
    _wrap("xarray.core.groupby", "contains_only_chunked_or_numpy", _suits_flox)
    _wrap("xarray.core.groupby:DataArrayGroupByBase", "reduce", _reduce_groups)
    _wrap("xarray.core.groupby:DatasetGroupByBase", "reduce", _reduce_groups)
    _wrap("xarray.core.indexing", "create_mask", _create_mask)
    _wrap("xarray:DataArray", "to_series", _to_pandas)
    _wrap("xarray:DataArray", "to_dataframe", _to_pandas)
    _wrap("xarray:Dataset", "to_dataframe", _to_pandas)


def _wrap(owner_name: str, name: str, hook: Callable[..., object]) -> None:
    """Send calls to the hook, with the original as the first argument."""
    try:
        owner = pkgutil.resolve_name(owner_name)
        original = getattr(owner, name)
    except (ImportError, AttributeError):
        warn(
            f"xarray {xr.__version__} has moved {owner_name}.{name}, so grouping or reindexing a large cube may take "
            "far more memory; upgrade quakelazy, or use an earlier xarray"
        )
        return
    if getattr(original, "hook", None) is hook:  # another thread was first
        return

    @functools.wraps(original)
    def wrapped(*args: object, **options: object) -> object:
        return hook(original, *args, **options)

    vars(wrapped)["hook"] = hook
    setattr(owner, name, wrapped)


def _arrays(labelled: _Labelled) -> list[xr.DataArray]:
    return list(labelled.data_vars.values()) if isinstance(labelled, xr.Dataset) else [labelled]


def _data_of(array: xr.DataArray) -> object:
    return array.variable._data  # `.data` would read a lazily opened file


def _comes_from_blocks(data: object) -> bool:
    return isinstance(data._meta if isinstance(data, da.Array) else data, SparseBlock)


def _is_sparse(data: object) -> bool:
    """Dask's sample stays a block when a sum has made the chunks small, and so dense."""
    has_small_chunks = isinstance(data, da.Array) and math.prod(data.chunksize) <= block.SMALL
    return _comes_from_blocks(data) and not has_small_chunks


def _holds_sparse_blocks(array: _Labelled) -> bool:
    return any(_is_sparse(_data_of(one)) for one in _arrays(array))


def _suits_flox(original: Callable[..., bool], array: _Labelled) -> bool:
    return original(array) and not _holds_sparse_blocks(array)


def _create_mask(
    original: Callable[..., object], indexer: "indexing.ExplicitIndexer", shape: Shape, data: object = None
) -> object:
    """A mask of length 1 on the axes that are only sliced, to be broadcast."""
    if not _is_sparse(data):
        return original(indexer, shape, data)
    from xarray.core.indexing import OuterIndexer

    if not isinstance(indexer, OuterIndexer):
        return original(indexer, shape, data)
    key = tuple(slice(1) if isinstance(item, slice) else item for item in indexer.tuple)
    return original(OuterIndexer(key), shape)


def _to_pandas(original: Callable[..., object], array: _Labelled, *args: object, **options: object) -> object:
    if any(_comes_from_blocks(_data_of(one)) for one in _arrays(array)):
        check_dense(original.__name__, list(array.sizes.values()), "int64")
    return original(array, *args, **options)


def _reduce_groups(
    original: Callable[..., _Labelled],
    groups: _Groups,
    func: Callable[..., Block],
    dim: object = None,
    **options: object,
) -> _Labelled:
    whole = groups._original_obj
    if not _holds_sparse_blocks(whole):
        return original(groups, func, dim, **options)
    fill_value = options.pop("fill_value", None)  # flox's word for the result of a group without members
    options = {name: value for name, value in options.items() if name not in _FLOX_OPTIONS}
    is_plain = getattr(func, "__name__", "") in _REDUCTIONS and options.get("axis") is None
    if not is_plain or not _is_along_one_dim(groups, dim):
        result = original(groups, func, dim, **options)
        return result if fill_value is None else result.fillna(fill_value)
    reduction = functools.partial(func, **{name: options[name] for name in options if name not in _LABEL_OPTIONS})
    reduce = functools.partial(_reduced_by_chunk, groups=groups, reduction=reduction, fill_value=fill_value)
    result = reduce(whole) if isinstance(whole, xr.DataArray) else whole.map(reduce, keep_attrs=True)
    keep_attrs = xr.get_options()["keep_attrs"] if options.get("keep_attrs") is None else options["keep_attrs"]
    return _without_attrs(result) if keep_attrs is False else result


def _is_along_one_dim(groups: _Groups, dim: object) -> bool:
    """Whether the groups divide one dimension, which is the only one to reduce, and which only cubes have."""
    codes = groups.groupers[0].codes
    if len(groups.groupers) > 1 or codes.ndim != 1 or codes.chunks is not None:
        return False
    are_cubes = all(_is_sparse(_data_of(one)) and codes.dims[0] in one.dims for one in _arrays(groups._original_obj))
    return are_cubes and (dim is None or dim in (codes.dims[0], list(codes.dims), codes.dims))


def _reduced_by_chunk(
    cube: xr.DataArray, groups: _Groups, reduction: Callable[..., Block], fill_value: object
) -> xr.DataArray:
    """The cube with a dimension of groups in place of the one that they divide."""
    grouper = groups.groupers[0]
    dim = grouper.codes.dims[0]
    name: Hashable = dim if isinstance(grouper.grouper, Resampler) else grouper.name
    count = len(grouper.full_index)
    data = reduce_by_group(cube.data, reduction, cube.get_axis_num(dim), grouper.codes.values, count, fill_value)
    coords = {key: coord for key, coord in cube.coords.items() if dim not in coord.dims}
    dims = [name if other == dim else other for other in cube.dims]
    result = xr.DataArray(data, coords, dims, cube.name, cube.attrs)
    return result.assign_coords({name: (name, grouper.full_index, grouper.unique_coord.attrs)})


def _without_attrs(result: _Labelled) -> _Labelled:
    for one in [result, *_arrays(result)]:
        one.attrs = {}
    return result
