"""On a cube, ordinary xarray equals the dense answer, and stays sparse where it should."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst

import quakelazy as ql
from quakelazy.cube.block import SparseBlock, nonzero
from tests import make

SPARSE = {
    "sel": lambda c: c.sel(time=slice("2001", "2002"), mag=slice(3.5, None), lat=slice(34.3, 35)),
    "scalar": lambda c: c.sel(mag=3.5).isel(lat=-1),
    "steps": lambda c: c.isel(time=slice(None, None, -3), lon=slice(1, None, 2)),
    "lists": lambda c: c.isel(lat=[5, 0, 0, 3], lon=[1, 2]),
    "boolean": lambda c: c.isel(time=c.time.dt.month == 3),
    "transpose": lambda c: c.transpose("mag", "lon", "time", "lat"),
    "sum": lambda c: c.sum("mag"),
    "sum of floats": lambda c: c.astype(float).sum("mag"),
    "max": lambda c: c.max("mag"),
    "any": lambda c: (c > 0).any("mag"),
    "coarsen": lambda c: c.coarsen(lat=2, lon=2).sum(),
    "coarsen time": lambda c: c.coarsen(time=5, boundary="trim").sum(),
    "product": lambda c: c * (c.lat > c.lon + 151.9),
    "where": lambda c: c.where(c.region & (c.mag > 3), 0),
    "add": lambda c: c + 2 * c,
    "subtract": lambda c: c.isel(mag=0, drop=True) - c.isel(mag=1, drop=True),
    "concat": lambda c: xr.concat([c.isel(time=slice(30, None)), c.isel(time=slice(9))], "time"),
    "rechunk": lambda c: c.chunk(time=11, lon=-1),
    "resample": lambda c: c.resample(time="YS").sum(),
    "expand": lambda c: c.expand_dims("model"),
}
DENSE = {
    "total": lambda c: c.sum(),
    "mean": lambda c: c.mean("time"),
    "std": lambda c: c.std("time"),
    "min": lambda c: (c - 1).min("lat"),
    "nan mask": lambda c: c.where(c.lat > 34.5).sum("lon"),
    "log": lambda c: np.log1p(c) + 1,
    "cumsum": lambda c: c.cumsum("mag"),
    "rolling": lambda c: c.sum(["lat", "lon"]).chunk(time=-1).rolling(time=3).mean(),
    "groupby": lambda c: c.groupby("time.month").sum(),
    "shift": lambda c: c.shift(time=1, fill_value=0),
    "pad": lambda c: c.coarsen(lat=5, boundary="pad").sum(),
    "points": lambda c: c.isel(lat=xr.DataArray([1, 2], dims="p"), lon=xr.DataArray([3, 0], dims="p")),
    "argmax": lambda c: c.argmax("mag"),
    "diff": lambda c: c.diff("time"),
    "stack": lambda c: c.stack(cell=("lat", "lon")),
    "weighted": lambda c: c.weighted(c.mag).mean("mag"),
    "clip": lambda c: c.clip(0, 1),
}


@pytest.mark.parametrize("name", [*SPARSE, *DENSE])
@settings(max_examples=4)
@given(seed=st.integers(0, 99), chunks=st.sampled_from([{}, {"time": 20, "lat": 5}, {"lon": 6, "mag": 2}]))
def test_xarray_gives_the_dense_answer(always_sparse, name, seed, chunks):
    cube, operation = make.cube(make.scattered(300, seed=seed)).chunk(chunks), (SPARSE | DENSE)[name]
    result, expected = operation(cube).compute(), operation(cube.copy(data=cube.values))
    assert name in DENSE or isinstance(result.data, SparseBlock)
    assert result.dtype == expected.dtype
    xr.testing.assert_allclose(result.copy(data=result.values), expected)


@pytest.mark.parametrize("name", SPARSE)
def test_sparse_operations_work_on_a_cube_too_large_to_be_dense(name):
    events = make.scattered(300)
    small, huge = (
        make.cube(events, grid, freq="1D", mag=(3, 9, 0.5)) for grid in (make.BOX, ql.Grid((34, 58), (-118, -94)))
    )
    huge = huge.isel(lat=slice(None)) if name != "scalar" else huge.sel(lat=slice(None, 35.2))
    assert float(SPARSE[name](huge).sum()) == float(SPARSE[name](small).sum())


@settings(max_examples=300)
@given(
    st.data(), npst.arrays(np.int32, npst.array_shapes(max_dims=4, min_side=0, max_side=4), elements=st.integers(-1, 1))
)
def test_a_block_indexes_and_reduces_like_numpy(always_sparse, data, dense):
    block = nonzero(dense)
    key = data.draw(npst.basic_indices(dense.shape, allow_newaxis=True))
    np.testing.assert_array_equal(np.asarray(block[key]), dense[key], strict=True)
    axes = data.draw(npst.valid_tuple_axes(dense.ndim))
    for reduce in (np.sum, np.any, np.all, *([np.max, np.min] if dense.size else [])):
        np.testing.assert_array_equal(np.asarray(reduce(block, axis=axes)), reduce(dense, axis=axes), strict=True)


def test_a_reduced_cube_is_an_ordinary_array(tmp_path):
    cube = ql.build_cube(make.scattered(500), ql.Grid.named("relm"), start="2000", end="2004")
    series, cells = cube.sum(["lat", "lon", "mag"]), cube.sum(["time", "mag"])
    assert type(series.compute().data) is type(cells.compute().data) is np.ndarray
    assert int(series.cumsum()[-1]) == series.to_pandas().sum() == int(series.resample(time="YS").sum().sum()) == 500
    assert cells.plot().get_array().sum() == 500
    cube.sum("time").to_zarr(tmp_path / "a.zarr", consolidated=False)
    cube.sel(mag=3.0).sum("lat").to_netcdf(tmp_path / "a.nc")
    assert int(xr.open_zarr(tmp_path / "a.zarr", consolidated=False)["counts"].sum()) == 500
    assert int(xr.load_dataarray(tmp_path / "a.nc").sum()) == int(cube.sel(mag=3.0).sum())


@pytest.mark.parametrize(
    "operation", [lambda c: c.values, lambda c: (c + 1).sum().compute(), lambda c: c.where(c.region).sum().compute()]
)
def test_turning_a_huge_block_dense_is_a_clear_error(operation):
    cube = ql.build_cube(make.scattered(5), ql.Grid.named("relm"), start="1970", end="2020")
    with pytest.raises(ql.InputError, match="select, sum or rechunk"):
        operation(cube)
