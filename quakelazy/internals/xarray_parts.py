"""The private parts of xarray that a cube needs: functions to wrap, groups, and the data of a variable."""

import functools
import pkgutil
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import pandas as pd
import xarray as xr
from xarray.groupers import Resampler

from quakelazy.notes import warn
from quakelazy.results import Array

if TYPE_CHECKING:
    from xarray.core import groupby

Groups: TypeAlias = "groupby.DataArrayGroupByBase | groupby.DatasetGroupByBase"
Hook: TypeAlias = Callable[..., object]  # it is called with the original function, and then that one's arguments


def wrap_private(*, suits_flox: Hook, reduce_groups: Hook, create_mask: Hook) -> None:
    wrap("xarray.core._aggregations", "contains_only_chunked_or_numpy", suits_flox)
    wrap("xarray.core.groupby", "contains_only_chunked_or_numpy", suits_flox)
    wrap("xarray.core.groupby:DataArrayGroupByBase", "reduce", reduce_groups)
    wrap("xarray.core.groupby:DatasetGroupByBase", "reduce", reduce_groups)
    wrap("xarray.core.indexing", "create_mask", create_mask)


def wrap(owner_name: str, name: str, hook: Hook) -> None:
    try:
        owner = pkgutil.resolve_name(owner_name)
        original = getattr(owner, name)
    except (ImportError, AttributeError):
        warn(
            "xarray {version} has moved {owner}.{name}, so grouping or reindexing a large cube may take far more "
            "memory; upgrade quakelazy, or use an earlier xarray",
            version=xr.__version__,
            owner=owner_name,
            name=name,
        )
        return
    if getattr(original, "hook", None) is hook:  # another thread was first
        return

    @functools.wraps(original)
    def wrapped(*args: object, **options: object) -> object:
        return hook(original, *args, **options)

    vars(wrapped)["hook"] = hook
    setattr(owner, name, wrapped)


def data_of(array: xr.DataArray) -> object:
    return array.variable._data  # `.data` would read a lazily opened file


def unit_slices(indexer: object) -> object | None:
    """An indexer for `create_mask` with length 1 on the axes that are only sliced; None if it picks points."""
    from xarray.core.indexing import OuterIndexer

    if not isinstance(indexer, OuterIndexer):
        return None
    return OuterIndexer(tuple(slice(1) if isinstance(item, slice) else item for item in indexer.tuple))


def grouped_object(groups: Groups) -> xr.DataArray | xr.Dataset:
    return groups._original_obj


class Grouping(NamedTuple):
    """Groups that divide one dimension."""

    dim: Hashable
    codes: Array  # the group of each position, or -1
    name: Hashable  # of the dimension that takes its place
    labels: pd.Index
    attrs: Mapping[str, object]


def grouping_of(groups: Groups) -> Grouping | None:
    """None for groups of several dimensions or variables, and for lazy ones."""
    grouper, *others = groups.groupers
    codes = grouper.codes
    if others or codes.ndim != 1 or codes.chunks is not None:
        return None
    name = codes.dims[0] if isinstance(grouper.grouper, Resampler) else grouper.name
    return Grouping(codes.dims[0], codes.values, name, grouper.full_index, grouper.unique_coord.attrs)


class KeepsItsChunks(xr.Variable):
    """open_dataset wraps each variable's data in a cache that hides its Dask chunks and reads them as dense.

    No public option turns that off, so this variable declines any new data that is not itself an array.
    """

    __slots__ = ()

    @property
    def data(self) -> Any:
        return super().data

    @data.setter
    def data(self, data: object) -> None:
        is_cache = type(data).__module__.startswith("xarray.") and not isinstance(data, xr.DataArray | xr.Variable)
        if not is_cache:
            vars(xr.Variable)["data"].fset(self, data)
