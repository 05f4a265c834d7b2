"""Writing, opening and extending a cube's Zarr store."""

import itertools
from collections.abc import Iterator

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.task_spec import Task
from dask.typing import Key

from quakelazy.cube.attributes import appended_attrs
from quakelazy.cube.block import Block, SparseBlock, concatenate, nonzero
from quakelazy.cube.format import Contents, read_contents, write_store
from quakelazy.cube.frame import COUNT_DTYPE, Axes, as_cube, block_boxes, sparse_array
from quakelazy.cube.location import existing_store
from quakelazy.cube.sorter import BLOCK_ENTRIES
from quakelazy.cube.staging import check_writable, staged
from quakelazy.errors import InputError
from quakelazy.files import PathLike
from quakelazy.grid.labels import aligned
from quakelazy.results import time_text

_BLOCKS_AT_ONCE = 16


def open_cube(store: PathLike) -> xr.DataArray:
    """Open a store as a lazy cube. Each block is verified when it is read.

    Parameters
    ----------
    store : str or path
        A store's folder, a zip of it, or the URL of either (``s3://``, ``https://`` or another that fsspec knows).

    Returns
    -------
    xarray.DataArray
        Numbers of earthquakes by (time, lat, lon, mag), with the `attrs` of the cube that was written.

    Examples
    --------
    >>> cube = ql.build_cube(ql.simulate_catalog(500, seed=0), ql.Grid.named("relm"), start="1970", end="2020")
    >>> ql.write_cube(cube, "simulated.zarr")
    >>> int(ql.open_cube("simulated.zarr").sum()) == cube.attrs["events"]
    True
    """
    return _lazy_cube(_contents(store))


def _contents(store: PathLike) -> Contents:
    return read_contents(str(store), existing_store(store, "counts"))


def _lazy_cube(contents: Contents) -> xr.DataArray:
    boxes = block_boxes(contents.chunks)
    offsets = contents.offsets.tolist()
    checksums = contents.checksums.tolist()

    def read_task(key: Key, block: int) -> Task:
        origin, shape = boxes[block]
        return Task(key, contents.reader, origin, shape, offsets[block], offsets[block + 1], checksums[block])

    name = f"read-cube-{tokenize(contents.path, contents.write_id)}"
    return contents.axes.label(sparse_array(name, contents.chunks, read_task), contents.attrs)


def write_cube(cube: xr.DataArray, store: PathLike, *, overwrite: bool = False) -> None:
    """Write a cube, all or nothing. Its blocks are computed on the current scheduler, a few at a time.

    Parameters
    ----------
    cube : xarray.DataArray
        Whole numbers of earthquakes by (time, lat, lon, mag), lazy or in memory.
    store : str or path
        The folder to make, or a URL on an object store such as ``s3://``.
    overwrite : bool
        Replace a cube that is there. Nothing else is ever replaced.

    Examples
    --------
    >>> cube = ql.build_cube(ql.simulate_catalog(500, seed=0), ql.Grid.named("relm"), start="1970", end="2020")
    >>> ql.write_cube(cube.sel(lat=slice(32, 36)), "south.zarr")
    >>> ql.open_cube("south.zarr").sizes["lat"]
    40
    """
    cube = as_cube(cube)
    axes = Axes.of(cube)
    counts = _chunked(cube)
    with staged(store, overwrite=overwrite) as stage:
        write_store(stage, axes, counts.chunks, _computed_blocks(counts), cube.attrs)


def append_cube(cube: xr.DataArray, store: PathLike) -> None:
    """Add time steps to a store, all or nothing. The store is written anew.

    Parameters
    ----------
    cube : xarray.DataArray
        The new steps. They begin where the store ends, and have its grid, magnitude bins and length of step.
    store : str or path
        The store's folder, or its URL on an object store.

    Examples
    --------
    >>> events, grid = ql.simulate_catalog(500, seed=0), ql.Grid.named("relm")
    >>> _ = ql.build_cube(events, grid, start="1970", end="2000", freq="YS", store="growing.zarr")
    >>> ql.append_cube(ql.build_cube(events, grid, start="2000", end="2020", freq="YS"), "growing.zarr")
    >>> ql.open_cube("growing.zarr").sizes["time"]
    50
    """
    cube = as_cube(cube)
    check_writable(store, existing_store(store, "counts"))
    with staged(store, overwrite=True) as stage:
        contents = _contents(store)
        old = _lazy_cube(contents)
        axes = _extended(contents.axes, Axes.of(cube))
        attrs = appended_attrs(old.attrs, cube.attrs)
        old_steps, *other_chunks = contents.chunks
        new = _chunked(aligned("the new steps", cube, old.isel(time=0), "the store"))
        new = new.rechunk((new.chunks[0], *other_chunks))
        new_steps = new.chunks[0]
        # Frequent small appends must not leave a row of blocks each.
        entries = np.diff(contents.offsets).reshape(len(old_steps), -1)
        if entries[-1].max() < BLOCK_ENTRIES // 2:
            steps = (*old_steps[:-1], old_steps[-1] + new_steps[0], *new_steps[1:])
            blocks = _joined(_computed_blocks(old.data), _computed_blocks(new), untouched=entries[:-1].size)
        else:
            steps = (*old_steps, *new_steps)
            blocks = itertools.chain(_computed_blocks(old.data), _computed_blocks(new))
        write_store(stage, axes, (steps, *other_chunks), blocks, attrs)


def _joined(old: Iterator[SparseBlock], new: Iterator[SparseBlock], untouched: int) -> Iterator[SparseBlock]:
    """The blocks of both, with the last row of the old ones joined in time to the first row of the new."""
    yield from itertools.islice(old, untouched)
    for pair in zip(old, new, strict=False):
        yield nonzero(concatenate(pair))
    yield from new


def _extended(old: Axes, new: Axes) -> Axes:
    end = old.time_edges[-1]
    start = new.time_edges[0]
    if start != end:
        raise InputError(
            f"the new steps start at {time_text(start)} and the store ends at {time_text(end)}, which would leave "
            f"{'an overlap' if start < end else 'a gap'}; start them at {time_text(end)}"
        )
    if new.grid != old.grid:
        raise InputError(f"the new steps are on {new.grid} and the store on {old.grid}; use the store's grid")
    edges = np.append(old.time_edges, new.time_edges[1:])
    months = edges.astype("datetime64[M]")
    are_equal_months = (months == edges).all() and len(np.unique(np.diff(months))) == 1
    if not are_equal_months and len(np.unique(np.diff(edges))) > 1:
        raise InputError("the new steps differ in length from the store's; build them with the store's freq")
    return Axes(old.grid, edges, old.mag_edges)


def _chunked(cube: xr.DataArray) -> da.Array:
    return cube.data if isinstance(cube.data, da.Array) else da.from_array(cube.data, -1, name=False, asarray=False)


def _computed_blocks(counts: da.Array) -> Iterator[SparseBlock]:
    blocks = counts.to_delayed().ravel()
    for first in range(0, len(blocks), _BLOCKS_AT_ONCE):
        batch = blocks[first : first + _BLOCKS_AT_ONCE]
        yield from dask.compute(*(dask.delayed(_as_counts)(block) for block in batch))


def _as_counts(block: Block) -> SparseBlock:
    sparse = nonzero(block)
    values = sparse.values
    is_whole = values == np.floor(values * 1.0)  # the product makes numbers of booleans
    is_count = is_whole & (values >= 0) & (values <= np.iinfo(COUNT_DTYPE).max)
    if not is_count.all():
        raise InputError(
            f"the cube holds {values[~is_count][0]}, which is no count; a store takes whole numbers from 0 to "
            "2**31 - 1, so mask with .where(mask, 0) and write other results with .to_zarr"
        )
    return SparseBlock(sparse.index, values.astype(COUNT_DTYPE, copy=False), sparse.shape)
