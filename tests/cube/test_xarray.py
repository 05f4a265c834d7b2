"""What users try on a cube equals the dense answer and costs what its occupied bins cost, or is refused by name."""

import importlib.util
import os
import pickle
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from xarray.core import _aggregations, groupby, indexing

import quakelazy as ql
from quakelazy.cube import hooks
from quakelazy.cube.block import SparseBlock
from tests import make

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of means over padding alone


def points(*values):
    return xr.DataArray(list(values), dims="site")


def assigned(cube, value, **where):
    cube = cube.copy()
    cube.loc[where] = value
    return cube


GROUPED = {
    "resample": lambda c: c.resample(time="2YS").sum(),
    "resample mean": lambda c: c.astype(float).resample(time="QS").mean(keep_attrs=False),
    "resample with gaps": lambda c: c.isel(time=c.time.dt.year != 2001).resample(time="YS").max(),
    "years": lambda c: c.groupby("time.year").sum(),
    "months": lambda c: c.groupby("time.month").count(),
    "seasons": lambda c: (c > 0).groupby("time.season").any("time"),
    "bins": lambda c: c.groupby_bins("mag", [3, 4, 5], right=False).sum(),
    "empty bins": lambda c: c.groupby_bins("lat", [20, 30, 34.5, 35]).sum(),
    "totals": lambda c: c.groupby("time.year").sum(...),
    "region": lambda c: c.groupby(c.region.compute()).sum(),
    "dataset": lambda c: c.to_dataset().resample(time="2YS").sum(keep_attrs=False)["counts"],
}
OTHERS = {
    "weighted sum": lambda c: c.weighted(np.cos(np.deg2rad(c.lat))).sum(["lat", "lon"]),
    "weighted mean": lambda c: c.weighted(c.mag).mean("mag"),
    "dot": lambda c: xr.dot(c, 10**c.mag),
    "dot of cubes": lambda c: xr.dot(c, c / 2, dim="time"),
    "cells": lambda c: c.sel(lat=points(34.05, 35.15), lon=points(-116.65, -117.95), method="nearest"),
    "lists": lambda c: c.isel(lat=np.arange(c.sizes["lat"])[::-1], lon=np.arange(1, c.sizes["lon"]), mag=1),
    "float mean": lambda c: c.astype(float).mean("mag"),
    "std": lambda c: c.std("mag"),
    "float var": lambda c: c.astype(float).var("time", ddof=1),
    "count": lambda c: c.count("mag"),
    "notnull": lambda c: c.notnull(),
    "empty bins": lambda c: c == 0,
    "coarsen mean": lambda c: c.coarsen(lat=2, lon=2).mean(),
    "coarsen padded": lambda c: c.coarsen(lat=7, boundary="pad").mean(),
    "at least m": lambda c: c.sortby("mag", ascending=False).cumsum("mag").sortby("mag"),
    "assign zero": lambda c: assigned(c, 0, time=slice("2001", "2002"), mag=3.0),
    "assign to a list": lambda c: assigned(c, 0, mag=[4.0, 3.0]),
    "idxmax": lambda c: c.idxmax("time") > np.datetime64("2002"),
    "rolling": lambda c: c.rolling(time=2).sum(),
    "shift": lambda c: c.shift(time=1),
    "pad": lambda c: c.pad(lat=2, constant_values=0),
    "reindex": lambda c: c.reindex(mag=[2.5, *c.mag.values], fill_value=0),
    "anomaly": lambda c: c - c.mean("time"),
    "equals": lambda c: xr.DataArray([c.equals(c * 1), c.equals(c * 2)]),
}
CHUNKS = [{}, {"time": 20, "lat": 7}, {"lon": 8, "mag": 2}, None]  # None is a cube in memory


@pytest.fixture(params=[False, True], ids=["without flox", "with flox"])
def flox(request):
    if request.param and not importlib.util.find_spec("flox"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("flox is not installed")
    with xr.set_options(use_flox=request.param):
        yield


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="module")
def small_cubes():
    return [make.cube(make.scattered(300, seed=seed)) for seed in range(len(CHUNKS))]


@pytest.fixture(scope="module")
def huge():
    """One chunk of 2.5e9 bins."""
    return make.cube(make.scattered(300), ql.Grid((34, 52), (-118, -100)), freq="1D", mag=(3, 8.2, 0.1))


def assert_gives_the_dense_answer(operation, cubes):
    for cube, chunks in zip(cubes, CHUNKS, strict=True):
        cube = cube.compute() if chunks is None else cube.chunk(chunks)
        with xr.set_options(use_flox=False):
            expected = operation(cube.copy(data=cube.values))
        lazy = operation(cube)
        result = lazy.compute()
        assert lazy.dtype == result.dtype == expected.dtype
        assert (result.name, result.attrs) == (expected.name, expected.attrs)
        xr.testing.assert_allclose(result.copy(data=result.values), expected)


def peak_megabytes(operation, cube):
    tracemalloc.start()
    try:
        operation(cube).compute()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", GROUPED)
def test_groups_give_the_dense_answer(always_sparse, flox, small_cubes, name):
    assert_gives_the_dense_answer(GROUPED[name], small_cubes)


@pytest.mark.parametrize("name", OTHERS)
def test_other_operations_give_the_dense_answer(always_sparse, small_cubes, name):
    assert_gives_the_dense_answer(OTHERS[name], small_cubes)


@pytest.mark.parametrize("name", GROUPED)
def test_groups_of_a_huge_cube_take_little_memory(flox, huge, name):
    for cube in (huge, huge.compute()):
        assert peak_megabytes(GROUPED[name], cube) < 100


@pytest.mark.parametrize("name", OTHERS)
def test_other_operations_on_a_huge_cube_take_little_memory(huge, name):
    for cube in (huge, huge.compute()):
        assert peak_megabytes(OTHERS[name], cube) < 200  # a byte for each bin would be 2,500


def test_many_groups_make_few_tasks_and_stay_sparse(flox):
    cube = ql.build_cube(make.scattered(300), ql.Grid.named("relm"), start="1970", end="2020")
    with make.no_compute():
        results = [cube.resample(time="7D").sum(), cube.to_dataset().resample(time="7D").sum()["counts"]]
    for weekly in results:
        assert len(weekly.data.dask) < 10
        assert isinstance(weekly.compute().data, SparseBlock)
        assert (int(weekly.sum()), weekly.attrs) == (300, cube.attrs)


def test_many_cells_stay_sparse_though_the_first_chunk_has_few(huge):
    rows = points(0, *range(90, 180))
    sites = huge.chunk(lat=90).isel(lat=rows, lon=rows).compute()
    assert isinstance(sites.data, SparseBlock), "see `indexed` in operations/indexing.py"
    assert type(huge.isel(lat=rows[:2], lon=rows[:2]).compute().data) is np.ndarray


def test_a_cube_in_memory_takes_assignment_by_lists(huge):
    cube = huge.compute()
    places = {"lat": np.arange(0, 180, 2), "lon": np.arange(0, 180, 3), "mag": 0}
    cube[places] = 0
    assert int(cube.sum()) == 300 - int(huge[places].sum()) < 300
    with pytest.raises(ql.InputError, match=r"^assignment "):
        cube[{"lat": [1, 1]}] = 0


def test_groups_take_the_options_of_flox(flox, huge):
    assert int(huge.groupby("time.year").sum(method="cohorts", engine="flox").sum()) == 300


def test_groups_take_a_fill_value_and_the_option_to_drop_attrs(always_sparse, flox, small_cubes):
    cube = small_cubes[0].isel(time=small_cubes[0].time.dt.year != 2001)
    dense = cube.copy(data=cube.values)
    filled = cube.resample(time="YS").sum(fill_value=0)
    assert filled.dtype.kind in "iu"
    np.testing.assert_array_equal(filled.values, dense.resample(time="YS").sum().fillna(0))
    with xr.set_options(keep_attrs=False):
        assert cube.resample(time="YS").sum().attrs == dense.resample(time="YS").sum().attrs == {}
        assert cube.resample(time="YS").sum(keep_attrs=True).attrs == cube.attrs


def test_a_model_takes_a_resampled_cube(flox):
    events = make.scattered(300)
    daily, yearly = (make.cube(events, ql.Grid.named("relm"), freq=freq) for freq in ("1D", "YS"))
    maps = [
        ql.relative_intensity(cube, t0="2000", t2="2003", mc=3.0) for cube in (daily.resample(time="YS").sum(), yearly)
    ]
    np.testing.assert_array_equal(*maps)


@pytest.mark.parametrize(
    ("operation", "message"),
    [
        (lambda c: c.values, r"^conversion to NumPy \(\.values.*ql\.to_frame"),
        (lambda c: c.to_series(), r"^to_series .*ql\.to_frame"),
        (lambda c: c.to_dataframe(), r"^to_dataframe .*ql\.to_frame"),
        (lambda c: c.where(c.mag > 4), r"^where .*\.where\(mask, 0\)"),
        (lambda c: c.reindex(mag=[2.5, *c.mag.values]), r"reindex .*fill_value=0"),
        (lambda c: c + 1, r"^add .*add to the sum"),
        (lambda c: np.log10(c), r"^log10 .*log1p"),
        (lambda c: c.argmax(...)["time"], r"^argmax or idxmax .*fullest"),
        (lambda c: c.quantile(0.9, "time"), r"^quantile "),
        (lambda c: c.differentiate("mag"), r"^differentiate "),
        (lambda c: c.polyfit("time", 1), r"^polyfit "),
        (lambda c: c.astype(str), r"^astype "),
        (lambda c: c.cumsum("mag").cumsum("lon").cumsum("time"), r"^cumsum .*resample"),
        (lambda c: c.cumsum("mag").cumsum("lat").compute().rolling(time=365).sum(), r"^rolling .*resample or coarsen"),
    ],
)
def test_turning_dense_is_refused_by_name(huge, operation, message):
    with pytest.raises(ql.InputError, match=message):
        operation(huge).compute()


def test_xarray_still_has_the_functions_that_we_wrap():
    hooks.install()
    wrapped = [
        _aggregations.contains_only_chunked_or_numpy,
        groupby.contains_only_chunked_or_numpy,
        groupby.DataArrayGroupByBase.reduce,
        groupby.DatasetGroupByBase.reduce,
        indexing.create_mask,
    ]
    assert all(function.__code__.co_filename.endswith("xarray_parts.py") for function in wrapped)


def test_dask_still_remembers_that_chunks_are_sparse(huge):
    derived = (huge.isel(time=slice(5, None)).astype(float) * huge.mag).transpose().chunk(lat=90).sum("mag")
    for cube in (huge, derived, derived.persist(), pickle.loads(pickle.dumps(derived)), huge.compute().chunk()):
        assert isinstance(cube.data._meta, SparseBlock), "cube/hooks.py knows a cube by Dask's sample of its chunks"


def test_dask_still_makes_constants_like_the_sample(huge):
    for constant in (da.full_like(huge.data, 1), da.pad(huge.data, 1).blocks[0, 1, 1, 1]):
        assert isinstance(constant.compute(), SparseBlock), "see _full_like and _asarray_like in operations/dispatch.py"


def test_other_arrays_still_go_to_flox(flox, huge):
    series = huge.sum(["lat", "lon", "mag"])
    uses_flox = any("groupby" in name for name in series.groupby("time.month").sum().data.dask.layers)
    assert uses_flox == xr.get_options()["use_flox"]
