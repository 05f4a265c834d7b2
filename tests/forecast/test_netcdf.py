"""What we write is read by other tools, and what earlier releases wrote is read by us."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import quakelazy as ql
from quakelazy.forecast.files.formats import read_map, write_maps
from tests import make

GRID = ql.Grid((34, 36), (-119, -116), 1, [[1, 1, 1], [1, 1, 0]])
WEIGHTS = xr.DataArray([[1, 2, 3], [4, 5, np.nan]], GRID.coords, ("lat", "lon"))


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Each kind of NetCDF file, by name: its path and what was written to it."""
    folder = tmp_path_factory.mktemp("netcdf")
    one = ql.forecast_from_map(WEIGHTS, total=15, start="2020", end="2021")
    cube = make.cube(make.scattered(300, GRID), GRID, freq="1D")
    contents = {
        "one": one,
        "series": ql.rescale(one, start=["1600", "2021"], end=["1601", "2023"]),
        "row": one.isel(lat=[1]),
        "bare": make.forecast(np.arange(12).reshape(2, 3, 2)).rename("forecast"),
        "ri": ql.relative_intensity(cube, t0="2000", t2="2004", mc=3).compute(),
        "pi": ql.pattern_informatics(cube, t0="2000", t1="2002", t2="2004", mc=3, fraction=1).compute(),
    }
    for name, content in contents.items():
        (ql.write_forecast if "mag" in content.dims else write_maps)(content, folder / f"{name}.nc")
    return {name: (folder / f"{name}.nc", content) for name, content in contents.items()}


def test_files_come_back_identical(written):
    for path, content in written.values():
        back = ql.read_forecast(path) if "mag" in content.dims else read_map(str(path))
        xr.testing.assert_identical(back, content["score"] if isinstance(content, xr.Dataset) else content)
        assert back.values.flags.c_contiguous
    assert ql.read_forecast(written["series"][0]).time_end.dtype == "datetime64[us]"


def test_a_file_of_one_array_has_one_variable(written):
    """The first release finds a map by that, and so does xarray.open_dataarray."""
    for name in ("one", "ri"):
        path, content = written[name]
        np.testing.assert_array_equal(xr.load_dataarray(path, engine="h5netcdf").transpose(*content.dims), content)


@pytest.mark.skipif(not shutil.which("compliance-checker"), reason="the IOOS compliance-checker is not on the PATH")
def test_the_cf_checker_finds_nothing(written):
    files = [written[name][0] for name in ("series", "bare", "pi")]
    command = ["compliance-checker", "--test=cf:1.11", "--criteria=strict", *files]
    checker = subprocess.run(command, capture_output=True, text=True, check=False)
    assert checker.stdout.count("All tests passed") == len(files), checker.stdout


@pytest.mark.parametrize(
    ("name", "variable"), [("one", None), ("series", None), ("row", None), ("ri", None), ("pi", "score")]
)
def test_gdal_finds_each_value_at_its_place(written, name, variable):
    rasterio = pytest.importorskip("rasterio")
    path, content = written[name]
    array = content[variable] if variable else content
    with rasterio.open(f'NETCDF:"{path}":{variable}' if variable else path) as raster:
        assert raster.crs.to_epsg() == 4326
        assert tuple(raster.bounds) == (-119, 35 if name == "row" else 34, -116, 36)
        (bands,) = raster.sample([(-118.9, 35.9)])
    np.testing.assert_array_equal(bands, array.sel(lat=35.5, lon=-118.5).values.T.ravel())


def test_forecasts_of_format_version_1_open(tmp_path):
    """The first release wrote the archive: WEIGHTS times the first four bins of Gutenberg-Richter with b = 1."""
    shutil.unpack_archive(Path(__file__).with_name("version-1.zip"), tmp_path)
    rates = WEIGHTS.values[..., None] * -np.diff(10 ** (-0.1 * np.arange(5)))
    for suffix in (".nc", ".zarr", ".dat"):
        one = ql.read_forecast(tmp_path / f"one{suffix}", start="2020", end="2021")
        np.testing.assert_allclose(one, rates, rtol=1e-12)
        xr.testing.assert_equal(one.region.reset_coords(drop=True), WEIGHTS.region.reset_coords(drop=True))
        assert one.mag.values.tolist() == [4.95, 5.05, 5.15, 5.25]
    for suffix in (".nc", ".zarr"):
        series = ql.read_forecast(tmp_path / f"series{suffix}")
        np.testing.assert_allclose(series, [rates, rates * 730 / 366], rtol=1e-12)
        np.testing.assert_array_equal(series.time_end, np.array(["2021", "2023"], "datetime64[us]"), strict=True)
        assert series.attrs == {"long_name": "expected number of earthquakes", "units": "1", "b": 1, "total": 15}
    xr.testing.assert_equal(read_map(str(tmp_path / "map.nc")), WEIGHTS)
