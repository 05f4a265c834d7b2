"""Eastings and northings."""

import json
import sys

import polars as pl
import pytest

import quakelazy as ql
from quakelazy.catalog.read.values import projection
from tests.cli.conftest import quakelazy  # noqa: F401

TIME = "2021-03-25T22:04:05Z"
# UTM zone 11 has its origin at 117 W on the equator, with a false easting of 500 km and a scale of 0.9996.
# The meridian from the equator to 45 N is 4,984,944.378 m long on WGS 84.
NORTHING = 0.9996 * 4_984_944.378
KM_NORTH, KM_EAST = 1 / 110.5743, 1 / 111.3195  # in degrees, at the equator


def table(header, *values):
    return f"time,{header},mag\n{TIME},{','.join(map(str, values))},1.5\n"


@pytest.mark.parametrize(
    "text",
    [
        table("Easting (m),Northing (m),TVD (m)", 500000, NORTHING, 2900),
        table("UTM_N,UTM_E,depth_km", NORTHING, 500000, 2.9),
        table("x_km,y_km,z_m", 500, NORTHING / 1000, 2900),
        table("X,Y,Z", 500000, NORTHING, 2900),
        table("East (ft),North (ft),Depth (ft)", 500000 / 0.3048, NORTHING / 0.3048, 2900 / 0.3048),
        table("lon,lat,depth", 500000, NORTHING, 2.9),
        table("X,Y,Z (m asl)", 500000, f'"{NORTHING:,.2f}"', -2900),
        table("X (m),Y (m),Z (m)", "500.000", f'"{NORTHING:_.2f}"'.replace(".", ",").replace("_", "."), "2.900"),
        table("Easting,Northing,TVD", 500000, NORTHING, 2900).replace("\n", "\n-,m,m,m,-\n", 1),
    ],
    ids=range(9),
)
def test_a_projection_is_asked_for_and_applied(read_noted, text):
    for options in ({}, {"errors": "skip"}, {"crs": "EPSG:4326"})[: 2 + ("x_km" in text)]:
        with pytest.raises(ql.InputError, match=r"not degrees.*crs='EPSG:32611'"):
            read_noted(text, **options)
    for crs in ("EPSG:32611", 32611):
        assert read_noted(text, crs=crs)[0].row(0)[1:4] == pytest.approx((45, -117, 2.9), abs=1e-6)


def test_a_local_origin(read_noted):
    expected = pytest.approx((-0.5 * KM_NORTH, 30 + 1.5 * KM_EAST), abs=1e-6)
    stated = table("x (km),y (km),depth (km)", 1.5, -0.5, 3)
    with pytest.raises(ql.InputError, match="crs="):
        read_noted(stated, columns={"lon": "x (km)", "lat": "y (km)"})
    events, said = read_noted(stated, crs=(0, 30))
    assert (events.row(0)[1:3], said) == (expected, "")
    bare = table("x,y,z", 1.5, -0.5, 3)
    with pytest.raises(ql.InputError, match=r"in what unit.*'km'"):
        read_noted(bare, crs=(0, 30))
    events, said = read_noted(bare, crs=(0, 30, "km"))
    assert events.row(0)[1:3] == expected
    assert "'z' states no unit and is read as km" in said
    named = read_noted(table("a,b", 1500, -500), columns={"lon": "a", "lat": "b"}, crs="0,30,m")[0]
    assert named.row(0)[1:3] == expected


def test_x_and_y_are_never_degrees_in_silence(read_noted, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    projection._parsed.cache_clear()
    text = table("x,y,z", 1.5, -0.5, 3)
    events, said = read_noted(text)
    assert "'x' and 'y' are taken as degrees" in said
    confirmed, said = read_noted(text, crs="EPSG:4326")
    assert (confirmed.rows(), said) == (events.rows(), "")
    with pytest.raises(ql.InputError, match=r"pip install 'quakelazy\[crs\]'"):
        read_noted(text, crs="EPSG:32611")


def test_a_comma_that_could_mark_thousands(read_noted):
    events, said = read_noted(table("x_m,y_m", '"1,250"', "(400)"), crs=(0, 30))
    assert events.row(0)[1:3] == pytest.approx((-0.4 * KM_NORTH, 30 + 0.00125 * KM_EAST), abs=1e-7)
    assert "the comma in eastings such as '1,250' is read as a decimal one" in said


def test_heights(read_noted):
    assert "head them 'z (m asl)'" in read_noted(table("x_m,y_m,z_m", 1, 2, -800), crs=(0, 30))[1]
    for name in ("z (m asl)", "Elevation (m)"):
        events, said = read_noted(table(f"x_m,y_m,{name}", 1, 2, -800), crs=(0, 30), columns={"depth": name})
        assert (events["depth"][0], said) == (0.8, "")


def test_degrees_beside_metres_are_taken_as_they_are(read_noted):
    text = table("Easting,Northing,lat,lon,depth", 1, 2, 45, -117, 3)
    assert read_noted(text)[1] == ""
    events, said = read_noted(text, crs=32611)
    assert events.row(0)[1:3] == (45, -117)
    assert "crs= is not used" in said


def test_kilometres_under_a_projection_in_metres_are_noticed(read_noted):
    assert "1 events lie outside the area of WGS 84 / UTM zone 11N" in read_noted(table("x,y", 500, 4983), crs=32611)[1]


@pytest.mark.parametrize(("crs", "cause"), [("UTM", "not known"), ((95, 0), "no origin"), (5703, "no map projection")])
def test_what_is_no_crs(read_text, crs, cause):
    with pytest.raises(ql.InputError, match=cause):
        read_text(table("x,y", 1, 2), crs=crs)


def test_frames_and_lazy_files(tmp_path):
    frame = pl.DataFrame({"time": [TIME], "easting": 500000, "northing": NORTHING, "mag": 1.5})
    frame.write_parquet(tmp_path / "a.parquet")
    events = ql.as_catalog(frame, crs=32611)
    assert events.row(0)[1:3] == pytest.approx((45, -117), abs=1e-6)
    assert ql.scan_catalog(tmp_path / "a.parquet", crs=32611).collect().equals(events)


def test_commands_and_a_box_smaller_than_the_step(quakelazy, tmp_path):  # noqa: F811
    (tmp_path / "mine.csv").write_text(table("x (m),y (m)", 100, 200))
    assert quakelazy("info mine.csv --crs -26.4,27.4 --json")["lat"] == pytest.approx([-26.3982] * 2, abs=1e-4)
    ingest = "ingest mine.csv --crs -26.4,27.4 --out mine.zarr --lat -26.41 -26.39 --lon 27.39 27.42 --mag 0 3 0.1"
    _, error = quakelazy(ingest, status=2)
    assert "(--step 0.002)" in error
    assert quakelazy(f"{ingest} --step 0.002 --json")["events"] == 1


def test_an_experiment_file(tmp_path):
    events = ql.simulate_catalog(400, grid=ql.Grid((0, 1), (30, 31)), start="2000", end="2020", seed=0)
    local = events.select("time", "mag", x=(pl.col("lon") - 30) / KM_EAST, y=pl.col("lat") / KM_NORTH)
    local.write_parquet(tmp_path / "local.parquet")
    (tmp_path / "local.toml").write_text("""
        catalog = { path = "local.parquet", crs = [0, 30, "km"] }
        region = { lat = [-1, 2], lon = [29, 32], step = 1 }
        learning = { t0 = 2000-01-01, mc = 3.0 }
        windows = { start = 2015-01-01, end = 2020-01-01, mag = [3, 5, 1] }
        models = [{ name = "RI", method = "relative_intensity" }]
        tests = { run = ["n"] }
    """)
    ql.run_experiment(tmp_path / "local.toml", out=tmp_path / "out", progress=False)
    assert json.loads((tmp_path / "out" / "provenance.json").read_text())["catalog"]["events"] == 400
