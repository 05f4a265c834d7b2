"""What holds for every model and evaluation."""

import dask
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import quakelazy as ql
from quakelazy.cube.store.format import BlockReader
from tests import everything, make

MICROSECONDS = xr.coders.CFDatetimeCoder(time_unit="us")


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return ql.build_cube(
        everything.EVENTS, everything.GRID, **everything.BINS, store=tmp_path_factory.mktemp("lazy") / "c.zarr"
    )


@pytest.fixture(scope="module")
def computed(cube):
    return dask.compute(everything.results(cube), scheduler="threads")[0]


@pytest.mark.parametrize("chunks", [None, {"time": 300, "lat": 150}])
def test_no_task_runs_before_compute(cube, chunks, monkeypatch):
    monkeypatch.setattr(BlockReader, "__call__", lambda *args: pytest.fail("a block was read"))
    with make.no_compute():
        results = everything.results(cube.chunk(chunks) if chunks else cube)
    assert [name for name, result in results.items() if not dask.is_dask_collection(result)] == []


def test_two_processes_give_the_same_answers_as_threads(cube, computed):
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster),
    ):
        for name, result in dask.compute(everything.results(cube))[0].items():
            xr.testing.assert_identical(result, computed[name])
        persisted = ql.pattern_informatics(cube.chunk().persist(), t0="1970", t1="1990", t2="2005", mc=3.0)
        xr.testing.assert_identical(persisted.compute(), computed["relm"])
        in_memory = ql.build_cube(everything.EVENTS, everything.GRID, **everything.BINS)
        xr.testing.assert_identical(
            ql.relative_intensity(in_memory, t0="1970", t2="2005", mc=3.0).compute(), computed["ri"]
        )


def test_every_result_is_described_and_can_be_saved(computed, tmp_path):
    for name, result in computed.items():
        dataset = result.to_dataset() if isinstance(result, xr.DataArray) else result
        assert all({"units", "long_name"} <= set(variable.attrs) for variable in dataset.values()), name
        dataset.to_netcdf(tmp_path / f"{name}.nc")
        dataset.to_zarr(tmp_path / f"{name}.zarr", consolidated=False)
        xr.testing.assert_equal(xr.load_dataset(tmp_path / f"{name}.nc", decode_times=MICROSECONDS), dataset)
        xr.testing.assert_equal(
            xr.open_zarr(tmp_path / f"{name}.zarr", consolidated=False, decode_times=MICROSECONDS), dataset
        )
