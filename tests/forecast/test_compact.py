"""Compact forecast files, which are format 2."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import quakelazy as ql
from quakelazy.forecast.convention import labelled
from quakelazy.forecast.factored import known_parts, spread
from quakelazy.forecast.files.formats import is_forecast

ARCHIVE = Path(__file__).with_name("version-2.zip")
FACTORS = np.array([[1, 0.5], [2, 1], [4, 1]])


@pytest.mark.parametrize("zipped", [False, True])
def test_forecasts_of_format_version_2_open(tmp_path, zipped):
    shutil.unpack_archive(ARCHIVE, tmp_path)
    folder = ARCHIVE if zipped else tmp_path
    assert is_forecast(str(folder / "maps.zarr"))
    maps = ql.read_forecast(folder / "maps.zarr")
    patterns = np.array([[[1, 2], [np.nan, 4]], [[5, 6], [np.nan, 8]]])
    np.testing.assert_array_equal(maps, patterns[[0, 1, 0], :, :, None] * FACTORS[:, None, None])
    assert (maps.attrs["depth_max"], str(maps.time_end.values[-1])[:10]) == (30, "2020-01-04")
    tiles = ql.read_forecast(folder / "tiles.zarr")
    assert (tiles.dims, tiles["key"].values.tolist()) == (("time", "cell", "mag"), ["0", "12"])
    np.testing.assert_array_equal(tiles, np.arange(8).reshape(2, 2, 2)[[0, 1, 0]] * FACTORS[:, None])


@pytest.mark.parametrize("variable", ["patterns", "pattern_of", "factors"])
def test_a_lost_chunk_is_an_error(tmp_path, variable):
    shutil.unpack_archive(ARCHIVE, tmp_path)
    shutil.rmtree(tmp_path / "maps.zarr" / variable / "c")
    nothing = ql.as_catalog({"time": ["2020-01-02"], "lat": [0.5], "lon": [0.5], "mag": [5.5]})
    with pytest.raises(ql.InputError, match="missing"):
        ql.n_test(ql.read_forecast(tmp_path / "maps.zarr"), nothing).compute()


@pytest.mark.parametrize("lazy", [False, True])
def test_only_rates_that_are_unchanged_are_taken_apart(lazy):
    cells = xr.DataArray(np.ones((2, 2)))
    rates = spread((cells.chunk() if lazy else cells).data, np.array([3.0, 1]))
    assert type(rates) is type((cells.chunk() if lazy else cells).data)
    assert known_parts(rates).factors.tolist() == [3, 1]
    assert known_parts(rates * 2) is None
    rates[0, 0, 0] = 0
    assert known_parts(rates) is None


def series():
    maps = xr.DataArray(np.random.default_rng(0).random((4, 6, 5))).chunk(dim_0=2, dim_1=4, dim_2=2)
    grid = ql.Grid((0, 6), (0, 5), 1)
    starts = np.array(["2020", "2021", "2022", "2023"], "datetime64[us]")
    data = spread(maps.data, np.arange(1.0, 13).reshape(4, 3))
    return labelled(data, grid.coords, np.array([5.0, 6, 7]), starts, starts + np.timedelta64(9, "D"))


KEEPING_PARTS = {
    "as it is": lambda forecast: forecast,
    "pickled": lambda forecast: pickle.loads(pickle.dumps(forecast)),
    "copied": lambda forecast: forecast.copy().assign_attrs(name="other"),
    "one window": lambda forecast: forecast.sel(time="2022-01-01"),
    "a box": lambda forecast: forecast.sel(lat=slice(1, 5), lon=slice(2, 4), mag=slice(6, None)),
    "in two steps": lambda forecast: forecast.isel(time=slice(1, 4)).isel(time=-1, lat=slice(4, 6)),
    "rescaled": lambda forecast: ql.rescale(forecast.isel(time=1), start=["2030", "2031"], end="1D"),
}


@pytest.mark.parametrize("change", KEEPING_PARTS.values(), ids=KEEPING_PARTS)
def test_a_map_times_a_law_stays_so(change, tmp_path):
    forecast = change(series())
    np.testing.assert_allclose(forecast, change(series().compute()), rtol=1e-15)
    ql.write_forecast(forecast, tmp_path / "f.zarr", compact=True)
    assert xr.open_zarr(tmp_path / "f.zarr", consolidated=False).patterns.dims == ("pattern", "lat", "lon")
    xr.testing.assert_identical(ql.read_forecast(tmp_path / "f.zarr").compute(), forecast.compute())
    assert known_parts(ql.read_forecast(tmp_path / "f.zarr").data).has_maps


@pytest.mark.parametrize(
    "change",
    [
        lambda forecast: forecast.isel(time=[0, 3]),
        lambda forecast: forecast.isel(time=slice(None, None, 2)),
        lambda forecast: forecast.isel(lat=slice(None, None, -1)).sortby("lat"),
        lambda forecast: forecast.where(forecast.lat > 2),
        lambda forecast: forecast.cumsum("mag"),
        lambda forecast: forecast.compute(),
    ],
)
def test_any_other_forecast_is_written_compactly_with_its_own_numbers(change, tmp_path):
    forecast = change(series())
    ql.write_forecast(forecast, tmp_path / "f.zarr", compact=True)
    np.testing.assert_array_equal(ql.read_forecast(tmp_path / "f.zarr"), forecast)
