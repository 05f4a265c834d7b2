"""floatCSEP's tables, quadtrees, mask flags, depth layers and the last magnitude bin."""

import h5py
import numpy as np
import pytest
import xarray as xr

import quakelazy as ql
from quakelazy.forecast.files.formats import describe_quadtree, is_forecast
from quakelazy.grid.quadtree import tile_bounds
from tests import make

PERIOD = {"start": "2020", "end": "2021"}
TWO_CELLS = make.forecast([[1, 2], [3, 4]])
WIDE = "lon_min,lon_max,lat_min,lat_max,depth_min,depth_max,5.0,6.0\n0,1,0,1,0,40,1,2\n1,2,0,1,0,40,3,4\n"
TILES = "tile,depth_min,depth_max,5.0,6.0\n3,0,70,5,6\n00,0,70,1,2\n01,0,70,3,4\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "forecast").write_text(text)
        forecast = ql.read_forecast(tmp_path / "forecast", **PERIOD)
        assert is_forecast(str(tmp_path / "forecast"))
        return forecast

    return read


def dat(*rows):
    """From (west, top, bottom, magnitude, rate, flag) rows."""
    return "\n".join(f"{x} {x + 1} 0 1 {top} {bottom} {m} {m + 1} {r} {flag}" for x, top, bottom, m, r, flag in rows)


def xml(*layers, last_is_open="1"):
    """From (top, bottom, rate) layers of one cell, with one bin from M 6 to 7."""
    cells = "".join(
        f"<depthLayer min='{top}' max='{bottom}'><cell lat='.5' lon='.5'><bin m='6.5'>{rate}</bin></cell></depthLayer>"
        for top, bottom, rate in layers
    )
    return (
        "<CSEPForecast><defaultCellDimension latRange='1' lonRange='1'/><defaultMagBinDimension>1"
        f"</defaultMagBinDimension><lastMagBinOpen>{last_is_open}</lastMagBinOpen>{cells}</CSEPForecast>"
    )


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        WIDE.replace(",", ", ").replace("\n", "\r\n"),
        "#" + WIDE.replace(",", " "),
        "# by lon_min lon_max lat_min lat_max, from M 5\n" + WIDE.replace(",", "   ") + "\n\n",
        ",6,5,LAT_MIN,LAT_MAX,LON_MIN,LON_MAX,depth_max\n0,4,3,0,1,1,2,40\n1,2,1,0,1,0,1,40",
    ],
    ids=["plain", "spaced", "commented heading", "aligned", "any order"],
)
def test_wide_csv(read, text):
    forecast = read(text)
    xr.testing.assert_equal(forecast, TWO_CELLS)
    assert (forecast.depth_min, forecast.depth_max) == (0, 40)


def test_a_wide_csv_masks_and_names_what_it_does_not_read(read):
    with pytest.warns(ql.InputWarning, match="columns zone are not"):
        forecast = read("lon_min,lon_max,lat_min,lat_max,5,zone,mask\n0,1,0,1,2,a,1\n1,2,0,1,-1,b,0")
    np.testing.assert_array_equal(forecast, [[[2], [np.nan]]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE + "0,1,0,1,0,40,1,2", "line 4: duplicate of the cell at line 2"),
        (WIDE + "2,3,0,1,0,40,1,", "line 4: ragged"),
        (WIDE + "2,3,0,1,0,40,1,-2", "line 4: the rate is negative"),
        (WIDE.replace("6.0", "5.00"), "each lower edge once"),
        (TILES + "0,0,70,1,1", "line 3: tile 00 lies inside tile 0.*leading zeros"),
        (TILES + "14,0,70,1,1", "line 5: the tile's key"),
        ("lon,lat,mag,time_string,depth,catalog_id,event_id\n1,2,5,2020-01-01T00:00:00,9,0,", "read_catalog"),
        (dat((0, 0, 30, 5, 1, 1), (0, 20, 40, 5, 1, 1)), "line 2: the depth layer overlaps"),
        (dat((0, 0, 30, 5, 1, 1), (0, 30, 40, 6, 1, 1)), "ragged"),
    ],
    ids=range(9),
)
def test_what_is_wrong_is_named(read, text, message):
    with pytest.raises(ql.InputError, match=message):
        read(text)


def test_floatcsep_hdf5(tmp_path):
    """The layout is that of floatCSEP's HDF5Serializer.grid2hdf5."""
    path = tmp_path / "model.hdf5"
    arrays = {
        "rates": np.array([[1.0, 2], [3, 4]]),
        "magnitudes": [5.0, 6],
        "bboxes": [[(x, 0), (x, 1), (x + 1, 1), (x + 1, 0)] for x in (0.0, 1.0)],
        "dh": [1.0],
    }
    with h5py.File(path, "w") as file:
        file.update({f"early/{name}": values for name, values in (arrays | {"poly_mask": [1.0, 1]}).items()})
    assert is_forecast(str(path))
    xr.testing.assert_equal(ql.read_forecast(path, **PERIOD), TWO_CELLS)
    with h5py.File(path, "a") as file:
        file.update({f"late/{name}": values for name, values in (arrays | {"poly_mask": [0.0, 1]}).items()})
    with pytest.raises(ql.InputError, match=r"groups early, late.*model\.hdf5/late"):
        ql.read_forecast(path, **PERIOD)
    np.testing.assert_array_equal(ql.read_forecast(path / "late", **PERIOD), [[[np.nan, np.nan], [3, 4]]])
    with h5py.File(path, "w") as file:
        file.update(rates=arrays["rates"], magnitudes=[5.0, 6], quadkeys=np.array([b"1", b"02"]))
    assert ql.read_forecast(path, **PERIOD).sel(key="02").values.tolist() == [3, 4]


def test_tiles_hold_the_epicentres_of_landers_and_tohoku():
    west, east, south, north = tile_bounds(["02301321001", "13300121023", "0"])
    assert (west[:2] <= [-116.437, 142.373]).all()
    assert (east[:2] > [-116.437, 142.373]).all()
    assert (south[:2] <= [34.2, 38.297]).all()
    assert (north[:2] > [34.2, 38.297]).all()
    assert (west[2], east[2], south[2], north[2]) == pytest.approx((-180, 0, 0, 85.0511287798066), abs=1e-12)


def test_both_forms_of_a_quadtree_file(read):
    forecast = read(TILES)
    assert forecast.dims == ("cell", "mag")
    assert forecast.key.values.tolist() == ["00", "01", "3"]
    assert forecast.values.tolist() == [[1, 2], [3, 4], [5, 6]]
    assert forecast.west.values.tolist() == [-180, -90, 0]
    assert describe_quadtree(forecast).items() >= {"levels": [1, 2], "total": 21, "depth_max": 70}.items()
    edges = {"3": "0 180 -85.05 0", "00": "-180 -90 66.51 85.05", "01": "-90 0 66.51 85.05"}
    rows = [
        f"{key} {edges[key]} 0 70 {mag} {end} {forecast.sel(key=key, mag=mag).item()}"
        for key in edges
        for mag, end in [(5, 6), (6, 10)]
    ]
    xr.testing.assert_identical(read("\n".join(rows)), forecast)
    with pytest.raises(ql.InputError, match="line 6: the edges are not those of the tile"):
        read("\n".join([*rows[:-1], "02" + rows[-1][2:]]))


def test_the_world_quadtrees(data):
    forecast = ql.read_forecast(data / "quadtree" / "GEAR1_N50L11.csv", **PERIOD)
    assert forecast.shape == (1780, 31)
    assert sum(4.0 ** -len(key) for key in forecast.key.values) == 1


@pytest.mark.parametrize("flag", [0.1, 2, -1])
def test_any_flag_but_1_masks(read, flag):
    with pytest.warns(ql.InputWarning, match=f"line 2: the mask flag is {flag}"):
        forecast = read(dat((0, 0, 30, 5, 3, 1), (1, 0, 30, 5, 4, flag)))
    np.testing.assert_array_equal(forecast, [[[3], [np.nan]]])


@pytest.mark.parametrize(
    ("text", "rates", "note"),
    [
        (dat((0, 0, 20, 5, 1, 1), (0, 20, 70, 5, 2, 1), (1, 20, 70, 5, 4, 0), (1, 0, 20, 5, 8, 1)), [3, np.nan], "add"),
        (dat((0, 0, 20, 5, 1, 1), (1, 0, 70, 5, 2, 1)), [1, 2], "1 of 2 cells cover only part"),
        (xml((30, 70, 1), (0, 30, 2)), [3], "added up"),
        (xml((0, 30, 2), (50, 70, 1)), [3], "1 of 1 cells cover only part"),
    ],
    ids=["layers", "by cell", "xml", "gap"],
)
def test_depth_layers_are_added_up_with_a_warning(read, text, rates, note):
    with pytest.warns(ql.InputWarning, match=f"several depth layers, from 0 to 70 km.*{note}"):
        forecast = read(text)
    np.testing.assert_array_equal(forecast.values.ravel(), rates)
    assert (forecast.depth_min, forecast.depth_max) == (0, 70)


@pytest.mark.parametrize(
    ("attrs", "stated"),
    [({}, [0, 1000]), ({"depth_max": 40}, [0, 40]), ({"depth_min": 70, "depth_max": 300.5}, [70, 300.5])],
)
def test_a_dat_states_the_true_depths(tmp_path, attrs, stated):
    ql.write_forecast(TWO_CELLS.assign_attrs(attrs), tmp_path / "f.dat")
    assert np.loadtxt(tmp_path / "f.dat")[:, 4:6].tolist() == [stated] * 4


@pytest.mark.parametrize("suffix", [".dat", ".dat.gz", ".nc", ".zarr"])
def test_a_closed_last_bin_stays_closed(read, tmp_path, suffix):
    path = tmp_path / f"f{suffix}"
    for last_is_open, mag_max in [("0", 7), ("false", 7), ("1", None)]:
        ql.write_forecast(read(xml((0, 30, 1), last_is_open=last_is_open)), path, overwrite=True)
        assert ql.read_forecast(path, **PERIOD).attrs.get("mag_max") == mag_max
        if ".dat" in suffix:
            assert np.loadtxt(path)[7] == (mag_max or 10)  # which is how pyCSEP reads the file


def test_the_last_bin_of_another_program_s_dat_is_open(read):
    forecast = read(dat((0, 0, 30, 6, 1, 1)))
    assert "mag_max" not in forecast.attrs
    assert forecast.mag_nominal_max == 7
    assert "mag_nominal_max" not in read(dat((0, 0, 30, 9, 1, 1))).attrs
    with pytest.warns(ql.InputWarning, match="from M 5 ends at 10, but the next begins at 6"):
        read("0 1 0 1 0 30 5 10 2 1\n0 1 0 1 0 30 6 10 1 1")
