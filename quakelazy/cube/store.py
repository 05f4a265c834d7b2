"""Writing, opening and extending a cube's Zarr store."""

import itertools
from collections.abc import Iterator
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.task_spec import Task

from quakelazy.cube.binning import REASONS
from quakelazy.cube.block import SparseBlock, concatenate, nonzero
from quakelazy.cube.format import read_contents, write_store
from quakelazy.cube.frame import COUNT_DTYPE, Axes, as_cube, block_boxes, sparse_array
from quakelazy.cube.sorter import BLOCK_ENTRIES
from quakelazy.cube.staging import readable_url, staged
from quakelazy.errors import InputError
from quakelazy.files import PathLike
from quakelazy.grid.labels import aligned
from quakelazy.results import time_text

_BLOCKS_AT_ONCE = 16
_TALLY = ("events", "left_out", *(f"left_out_{reason}" for reason in REASONS))


def open_cube(store: PathLike) -> xr.DataArray:
    """Open a store, at a path or an fsspec URL, as a lazy cube. Each block is verified when it is read.

    >>> cube = ql.build_cube(ql.simulate_catalog(500, seed=0), ql.Grid.named("relm"), start="1970", end="2020")
    >>> ql.write_cube(cube, "simulated.zarr")
    >>> int(ql.open_cube("simulated.zarr").sum()) == cube.attrs["events"]
    True
    """
    url = readable_url(store)
    contents = read_contents(str(store), url)
    boxes, offsets, checksums = (block_boxes(contents.chunks), contents.offsets.tolist(), contents.checksums.tolist())

    def read_task(key: Any, n: int) -> Task:
        return Task(key, contents.reader, *boxes[n], offsets[n], offsets[n + 1], checksums[n])

    name = f"read-cube-{tokenize(url, contents.write_id)}"
    return contents.axes.label(sparse_array(name, contents.chunks, read_task), contents.attrs)


def write_cube(cube: xr.DataArray, store: PathLike, *, overwrite: bool = False) -> None:
    """Write a cube, all or nothing. Its blocks are computed on the current scheduler, a few at a time."""
    cube = as_cube(cube)
    axes, data = Axes.of(cube), _chunked(cube)
    with staged(store, overwrite=overwrite) as stage:
        write_store(stage, axes, data.chunks, _computed_blocks(data), cube.attrs)


def append_cube(cube: xr.DataArray, store: PathLike) -> None:
    """Add time steps that begin where the store ends, all or nothing. The store is written anew.

    >>> events, grid = ql.simulate_catalog(500, seed=0), ql.Grid.named("relm")
    >>> _ = ql.build_cube(events, grid, start="1970", end="2000", freq="YS", store="growing.zarr")
    >>> ql.append_cube(ql.build_cube(events, grid, start="2000", end="2020", freq="YS"), "growing.zarr")
    >>> ql.open_cube("growing.zarr").sizes["time"]
    50
    """
    cube = as_cube(cube)
    readable_url(store)
    with staged(store, overwrite=True) as stage:
        old = open_cube(store)
        axes = _extended(old, cube)
        new = _chunked(aligned("the new steps", cube, old.isel(time=0), "the store"))
        new = new.rechunk((new.chunks[0], *old.data.chunks[1:]))
        steps, blocks = old.data.chunks[0] + new.chunks[0], _computed_blocks(old.data)
        # Frequent small appends must not leave a row of blocks each.
        sizes = np.diff(read_contents(str(store), readable_url(store)).offsets).reshape(old.data.numblocks[0], -1)
        if sizes[-1].max() < BLOCK_ENTRIES // 2:
            seam = old.data.numblocks[0] - 1
            steps = (*steps[:seam], steps[seam] + steps[seam + 1], *steps[seam + 2 :])
            blocks = _joined(blocks, _computed_blocks(new), sizes[:-1].size)
        else:
            blocks = itertools.chain(blocks, _computed_blocks(new))
        # The reasons for leaving rows out belong to one build, and do not add up over two.
        attrs = {name: value for name, value in old.attrs.items() if name not in _TALLY}
        write_store(stage, axes, (steps, *new.chunks[1:]), blocks, attrs)


def _joined(old: Iterator[SparseBlock], new: Iterator[SparseBlock], untouched: int) -> Iterator[SparseBlock]:
    yield from itertools.islice(old, untouched)
    for pair in zip(old, new, strict=False):
        yield nonzero(concatenate(pair))
    yield from new


def _extended(old: xr.DataArray, new: xr.DataArray) -> Axes:
    before, after = Axes.of(old), Axes.of(new)
    end, start = before.time_edges[-1], after.time_edges[0]
    if start != end:
        raise InputError(
            f"the new steps start at {time_text(start)} and the store ends at {time_text(end)}, which would leave "
            f"{'an overlap' if start < end else 'a gap'}; start them at {time_text(end)}"
        )
    if after.grid != before.grid:
        raise InputError(f"the new steps are on {after.grid} and the store on {before.grid}; use the store's grid")
    edges = np.append(before.time_edges, after.time_edges[1:])
    months = edges.astype("datetime64[M]")
    calendar = (months == edges).all() and len(np.unique(np.diff(months))) == 1
    if not calendar and len(np.unique(np.diff(edges))) > 1:
        raise InputError("the new steps differ in length from the store's; build them with the store's freq")
    return Axes(before.grid, edges, before.mag_edges)


def _chunked(cube: xr.DataArray) -> Any:
    return cube.data if isinstance(cube.data, da.Array) else da.from_array(cube.data, -1, name=False, asarray=False)


def _computed_blocks(data: Any) -> Iterator[SparseBlock]:
    blocks = data.to_delayed().ravel()
    for first in range(0, len(blocks), _BLOCKS_AT_ONCE):
        yield from dask.compute(*(dask.delayed(_as_counts)(block) for block in blocks[first : first + _BLOCKS_AT_ONCE]))


def _as_counts(block: Any) -> SparseBlock:
    sparse = nonzero(block)
    values = sparse.values
    fits = (values >= 0) & (values <= np.iinfo(COUNT_DTYPE).max) & (values == np.floor(values * 1.0))
    if not fits.all():
        raise InputError(
            f"the cube holds {values[~fits][0]}, which is no count; a store takes whole numbers from 0 to 2**31 - 1, "
            "so mask with .where(mask, 0) and write other results with .to_zarr"
        )
    return SparseBlock(sparse.index, values.astype(COUNT_DTYPE, copy=False), sparse.shape)
