"""From a cube back to Polars."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import xarray as xr

from quakelazy.cube.block import Block, SparseBlock, as_block, nonzero
from quakelazy.cube.frame import block_boxes
from quakelazy.cube.positions import Shape
from quakelazy.errors import InputError
from quakelazy.results import Array


def to_frame(cube: xr.DataArray) -> pl.DataFrame:
    """List the occupied bins of a cube, at the cost of those bins.

    Parameters
    ----------
    cube : xarray.DataArray
        A cube, or anything selected, summed or grouped from one. It is computed.

    Returns
    -------
    polars.DataFrame
        A row for each bin that is neither zero nor NaN, in the cube's order. There is a column of labels for each
        dimension (`time` is the start of the step in UTC, `lat` and `lon` the cell's centre, `mag` the bin's lower
        edge; an interval from `groupby_bins` is given as text), and then `count`.

    Examples
    --------
    >>> events = ql.simulate_catalog(5000, seed=0)
    >>> cube = ql.build_cube(events, ql.Grid.named("relm"), start="1970", end="2020")
    >>> bins = ql.to_frame(cube)
    >>> bins.columns, bins["count"].sum() == cube.attrs["events"]
    (['time', 'lat', 'lon', 'mag', 'count'], True)
    """
    cube = _checked(cube)
    positions, counts = map(np.concatenate, zip(*_occupied_by_chunk(cube), strict=True))
    order = np.argsort(positions, kind="stable")
    places = np.unravel_index(positions[order], cube.shape) if cube.ndim else ()
    columns = [
        labels.gather(place)
        for dim, place in zip(cube.dims, places, strict=True)
        for labels in _labels(cube.get_index(dim), str(dim))
    ]
    return pl.DataFrame([*columns, pl.Series("count", counts[order])])


def _checked(cube: object) -> xr.DataArray:
    remedy = "give a cube from ql.build_cube or ql.open_cube, or a selection or sum of one"
    if isinstance(cube, xr.Dataset) and len(cube.data_vars) == 1:
        cube = next(iter(cube.data_vars.values()))
    if not isinstance(cube, xr.DataArray):
        raise InputError(f"the cube must be an xarray.DataArray, not {type(cube).__name__}; {remedy}")
    if cube.dtype.kind not in "biuf":
        raise InputError(f"the cube holds {cube.dtype}, not counts; {remedy}")
    if "count" in cube.dims:
        raise InputError("the cube has a dimension named 'count', which is the name of the last column; rename it")
    return cube


def _occupied_by_chunk(cube: xr.DataArray) -> list[tuple[Array, Array]]:
    if not isinstance(cube.data, da.Array):
        return [_occupied(cube.data, (0,) * cube.ndim, cube.shape)]
    chunks = cube.data.to_delayed().ravel()
    boxes = block_boxes(cube.data.chunks)
    tasks = [dask.delayed(_occupied)(chunk, box.origin, cube.shape) for chunk, box in zip(chunks, boxes, strict=True)]
    return list(dask.compute(*tasks))


def _occupied(chunk: Block, origin: Shape, shape: Shape) -> tuple[Array, Array]:
    """The flat positions in the whole cube of a chunk's occupied bins, and their counts."""
    block = as_block(chunk)
    unmasked = np.where(np.isnan(block.background), False, block.background)
    block = nonzero(SparseBlock(block.index, block.values, block.shape, unmasked))
    positions = np.zeros(len(block.index), np.int64)
    for axis, length in enumerate(shape):
        positions = positions * length + origin[axis] + block.along(axis)
    kept = (block.values != 0) & ~np.isnan(block.values)
    return positions[kept], block.values[kept]


def _labels(index: pd.Index, name: str) -> list[pl.Series]:
    """The labels of a dimension; of a stacked one, those of each level."""
    if isinstance(index, pd.MultiIndex):
        return [labels for level in index.names for labels in _labels(index.get_level_values(level), str(level))]
    values = index.to_numpy()
    if values.dtype.kind == "M":
        return [pl.Series(name, values.astype("datetime64[us]"))]
    if values.dtype.kind == "O":
        return [pl.Series(name, [str(value) for value in values], pl.String)]
    return [pl.Series(name, values)]
