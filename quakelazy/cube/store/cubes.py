"""Opening a cube's Zarr store, and writing any cube to one."""

import functools
import operator

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.task_spec import Task
from dask.typing import Key

from quakelazy.cube.block import Block, SparseBlock, nonzero
from quakelazy.cube.frame import COUNT_DTYPE, Axes, as_cube, block_boxes, sparse_array
from quakelazy.cube.store.format import Contents
from quakelazy.cube.store.staging import staged
from quakelazy.cube.store.writing import write_store
from quakelazy.errors import InputError
from quakelazy.files import PathLike
from quakelazy.internals.dask_arrays import each_block

_THIN_ENTRIES = 1 << 20  # in all the rows that one task reads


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
    contents = Contents(store)
    # Thin rows that appends left at the end are read once, by one task, and become part of the row before them.
    steps, *other_chunks = contents.chunks
    entries_from_the_end = np.cumsum(contents.block_sizes.sum(axis=1)[::-1])
    rows = len(steps) - int(np.count_nonzero(entries_from_the_end[: contents.appended_rows] <= _THIN_ENTRIES))
    chunks = ((*steps[: rows - 1], sum(steps[rows - 1 :])), *other_chunks)
    boxes = block_boxes(chunks)
    offsets = contents.offsets.tolist()
    checksums = contents.checksums.tolist()
    token = tokenize(contents.path, contents.write_id)
    thin = contents.stretches(rows, range(contents.tiles))
    appended = Task(f"read-appended-{token}", functools.partial(contents.reader.by_tile, thin, contents.tiles))

    def read_task(key: Key, block: int) -> Task:
        origin, shape = boxes[block]
        row, tile = divmod(block, contents.tiles)
        later = Task(None, operator.getitem, appended.ref(), tile) if thin and row == rows - 1 else None
        return Task(key, contents.reader, origin, shape, offsets[block], offsets[block + 1], checksums[block], later)

    counts = sparse_array(f"read-cube-{token}", chunks, read_task, shared=[appended] if thin else [])
    return contents.axes.label(counts, contents.attrs)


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
    counts = as_dask(cube)
    with staged(store, overwrite=overwrite) as stage:
        write_store(stage, axes, counts.chunks, each_block(as_counts, counts), cube.attrs)


def as_dask(cube: xr.DataArray) -> da.Array:
    return cube.data if isinstance(cube.data, da.Array) else da.from_array(cube.data, -1, name=False, asarray=False)


def as_counts(block: Block) -> SparseBlock:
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
