import numpy as np
import polars as pl
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import quakelazy as ql
from tests import make


def test_labels_follow_the_conventions():
    cube = make.cube(make.catalog(("2000-02-01", 34.7, -117.3, 3.3)), mag=(3, 9, 0.1))
    assert cube.dims == ("time", "lat", "lon", "mag")
    assert cube.dtype.kind == "i"
    one = cube.sel(time="2000-02-01", lat=34.75, lon=-117.25, mag=3.3)
    assert (int(one), one.time_end.values, bool(one.region)) == (1, np.datetime64("2000-03-01"), True)


def test_each_row_left_out_has_one_reason():
    rows = [
        ("2000", 34, -118, 3),
        ("2003-12-31T23:59:59.999999", 35.19, -116.61, 9.9),
        ("2004", 34, -118, 3),
        ("2000", 35.2, -118, 3),
    ]
    rows += [("2000", 34, -118, 2.99), ("2000", 34, -118, None), ("2000", 34, -118, np.nan), ("NaT", 34, -118, 3)]
    cube = make.cube(make.catalog(*rows))
    assert int(cube.sum()) == cube.attrs["events"] == 2
    reasons = [
        cube.attrs[f"left_out_{name}"] for name in ("missing", "outside_time", "outside_region", "below_magnitude")
    ]
    assert reasons == [3, 1, 1, 1]


@given(st.integers(0, 99), st.integers(1, 300), st.booleans())
def test_streamed_blocks_equal_a_histogram_whatever_the_row_order(tmp_path_factory, seed, count, streamed):
    grid = ql.Grid((0, 20), (170, 190), 0.1)
    events = make.scattered(count, ql.Grid((-1, 21), (169, 191), 1), seed).vstack(make.catalog(("2001", 1, 180, 4)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("quakelazy.catalog.read.parts.BATCH_ROWS", 70)
        patch.setattr("quakelazy.cube.ingest.sorting.BLOCK_ENTRIES", 60)
        rows = events.sample(fraction=1, shuffle=True, seed=seed)
        store = tmp_path_factory.mktemp("cube") / "c.zarr" if streamed else None
        cube = ql.build_cube(
            rows.lazy() if streamed else rows, grid, start="2000", end="2004", freq="YS", mag=(3, 4, 1), store=store
        )
    values = np.column_stack([events["time"].dt.year(), events["lat"], events["lon"], events["mag"]])
    edges = [np.arange(2000, 2005), np.linspace(0, 20, 201).round(1), np.linspace(170, 190, 201).round(1), [3, 4, 99]]
    assert (cube.values == np.histogramdd(values, edges)[0]).all()
    assert cube.attrs["events"] + cube.attrs["left_out"] == events.height


def test_a_crowded_tile_is_cut_in_time(monkeypatch):
    monkeypatch.setattr("quakelazy.cube.ingest.sorting.BLOCK_ENTRIES", 500)
    cube = make.cube(make.scattered(5000), freq="1D")
    assert max(np.count_nonzero(np.asarray(block.compute())) for block in cube.data.blocks.ravel()) <= 500


def test_zones_float32_and_integers_are_understood():
    events = make.catalog(("2000-01-31T23:00", 34.7, -117.3, 3.3))
    other = events.with_columns(
        pl.col("time").dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo"),
        pl.exclude("time").cast(pl.Float32),
    )
    xr.testing.assert_identical(make.cube(events, mag=(3, 4, 0.1)), make.cube(other, mag=(3, 4, 0.1)))


def test_the_world_makes_a_small_graph():
    cube = ql.build_cube(make.scattered(100), ql.Grid.named("global"), start="1970", end="2020", mag=(3, 7.9, 0.1))
    assert cube.size > 5.9e12
    assert cube.data.npartitions == 200
    assert int(cube.sum()) == 100


def test_bad_catalogs_say_why():
    events = make.scattered(10)
    swapped = events.rename({"lat": "lon", "lon": "lat"})
    for given_events, grid, message in [
        (swapped, make.BOX, "swapped"),
        (make.catalog(("2001", 12.5, 42.5, 4)), ql.Grid((40, 45), (10, 15)), "swapped"),
        (events.drop("mag"), make.BOX, "no mag column"),
        (events.with_columns(pl.col("time").cast(pl.String)), make.BOX, "as_catalog"),
        ("events.csv", make.BOX, "read_catalog"),
        (events, "relm", "ql.Grid"),
    ]:
        with pytest.raises(ql.InputError, match=message):
            make.cube(given_events, grid)
    with pytest.warns(ql.InputWarning, match="10 outside time"):
        make.cube(events, start="1990", end="1991")
