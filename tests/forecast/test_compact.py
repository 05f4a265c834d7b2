"""Compact forecast files, which are format 2."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import quakelazy as ql
from quakelazy.forecast.files.formats import is_forecast
from quakelazy.forecast.products import finding_products, spread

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
    with finding_products() as parts_of:
        rates = spread((cells.chunk() if lazy else cells).data, np.array([3.0, 1]))
        assert parts_of(rates).factors.tolist() == [3, 1]
        assert parts_of(rates * 2) is None
        rates[0, 0, 0] = 0
        assert parts_of(rates) is None
