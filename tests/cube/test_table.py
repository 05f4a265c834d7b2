"""`to_frame` lists the occupied bins."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import quakelazy as ql
from quakelazy.cube.table import to_frame
from tests import make


@pytest.fixture(scope="module")
def cube():
    return make.cube(make.scattered(300))


@pytest.mark.parametrize(
    "view",
    [
        lambda c: c,
        lambda c: c.compute(),
        lambda c: c.copy(data=c.values),
        lambda c: c.chunk(time=20, lon=5).transpose("mag", ...),
        lambda c: c.sum(["lat", "lon"]) / 2,
        lambda c: c.where(c.lat > 34.5),
        lambda c: c.isel(mag=[0]) + 1,
        lambda c: c.isel(time=slice(0)),
    ],
)
def test_the_rows_are_those_of_pandas_without_the_empty_bins(always_sparse, cube, view):
    rows = view(cube.copy(data=cube.values)).to_series().dropna().rename("count").reset_index()
    expected = pl.DataFrame({name: rows[name].to_numpy() for name in rows}).filter(pl.col("count") != 0)
    assert_frame_equal(to_frame(view(cube)), expected, check_dtypes=False)


def test_the_events_of_a_world_cube_come_back_in_their_bins():
    events = make.catalog(("2011-03-11T05:46", 38.3, 142.37, 9.1), *[("2010-02-27T06:34", -36.12, -72.9, 8.8)] * 2)
    world = ql.build_cube(events, ql.Grid((-90, 90), (-180, 180)), start="1970", end="2020")
    bins = make.catalog(("2010-02-27", -36.15, -72.85, 8.8), ("2011-03-11", 38.35, 142.35, 9.0))
    assert_frame_equal(to_frame(world), bins.with_columns(count=np.int32([2, 1])))


def test_totals_groups_and_stacked_cells(cube):
    assert_frame_equal(to_frame(cube.stack(cell=("lat", "lon"))), to_frame(cube.transpose("time", "mag", ...)))
    assert to_frame(cube.sum()).to_dicts() == [{"count": 300}]
    by_size = to_frame(cube.groupby_bins("mag", [1, 2, 9]).sum().sum(["time", "lat", "lon"]).to_dataset())
    assert by_size.to_dicts() == [{"mag_bins": "(2, 9]", "count": 300}]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.values, "not ndarray"),
        (lambda c: c.time, "not counts"),
        (lambda c: c.rename(mag="count"), "rename"),
    ],
)
def test_what_is_no_cube_is_refused(cube, change, message):
    with pytest.raises(ql.InputError, match=message):
        to_frame(change(cube))
