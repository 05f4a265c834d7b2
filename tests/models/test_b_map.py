"""The b-value map, and the asperity model that rests on it."""

import numpy as np
import polars as pl
import pytest
import xarray as xr

import quakelazy as ql
from quakelazy.graph import even_chunks
from quakelazy.models.smoothed import asperity, b_map
from tests import literal, make

PERIOD = {"t0": "2000", "t2": "2004", "mc": 3.0}
WINDOW = {"t0": "2000", "mc": 3.0, "start": "2004", "end": "2008"}  # as long as the learning period
BINS = (3, 4.5, 0.1)  # so few that the open last bin matters
CASES = {
    "a box": (make.BOX, 23, {"time": 20, "lat": 5, "lon": 3, "mag": 7}),
    "across 180": (ql.Grid.from_polygon([(179, 0), (180.4, 0), (179, 1.2)]), 16, {"lon": 4}),
    "the world": (ql.Grid((-90, 90), (-180, 180), 30), 3400, {"lat": 2, "lon": 5}),
}


def two_laws(grid, count=3000):
    """b is 0.7 in the south and 1.3 in the north."""
    is_south = pl.col("lat") < grid.lat.mean()
    south = make.scattered(count, grid, b=0.7).filter(is_south)
    return south.vstack(make.scattered(count, grid, seed=1, b=1.3).filter(~is_south))


@pytest.mark.parametrize("local_mc", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_the_map_and_the_forecast_equal_their_definitions(always_sparse, monkeypatch, case, local_mc):
    for module in (b_map, asperity):  # tiles so small that circles cross them
        monkeypatch.setattr(module, "tile_chunks", lambda shape: tuple(even_chunks(side, 5) for side in shape))
    grid, radius, chunks = CASES[case]
    cube = make.cube(two_laws(grid), grid, mag=BINS)
    counts = cube.values.sum(0)
    options = {"radius": radius, "min_events": 60, "local_mc": local_mc}
    maps = ql.b_value_map(cube.chunk(chunks), **PERIOD, **options).compute()
    for name, expected in literal.b_value_map(counts, grid, cube.mag.values, **options).items():
        np.testing.assert_allclose(maps[name], expected, rtol=1e-6, err_msg=name)
    assert maps.b.count() > 10
    assert (maps.error.isnull() == maps.b.isnull()).all()

    forecast = ql.asperity_forecast(cube.chunk(chunks), **WINDOW, **options, mag=(5, 7, 0.5), floor=0.05)
    expected, is_local = literal.asperity(counts, grid, cube.mag.values, forecast.mag.values, **options, floor=0.05)
    np.testing.assert_allclose(forecast, expected, rtol=1e-5)
    assert is_local.any()
    if case == "a box":
        assert is_local.sum() < maps.b.count()  # AIC turns some local fits down


@pytest.mark.parametrize(("resolution", "step"), [(0.01, 0.1), (0.1, 0.1), (0.1, 0.05), (0.25, 0.5)])
def test_a_circle_that_holds_everything_gives_b_value(resolution, step):
    events = make.scattered(2000).with_columns(mag=((pl.col("mag") / resolution).round() * resolution).round(2))
    cube = make.cube(events, mag=(3, 9, min(step, 0.1)))
    cell = ql.b_value_map(cube, **PERIOD | {"mc": 3.5}, radius=500).isel(lat=0, lon=0).compute()
    whole = ql.b_value(events, mc=3.5, step=max(step, 0.1))
    for name in ("a", "b", "error", "events", "mc"):
        assert float(cell[name]) == pytest.approx(float(whole[name])), name


def test_the_error_is_the_scatter_of_b_even_with_a_full_last_bin():
    grid = ql.Grid((0, 2), (0, 2))
    shares = literal.law_shares(np.arange(4) / 10, b=1)
    counts = np.random.default_rng(0).multinomial(400, shares, (1, *grid.shape))
    cube = make.cube(make.scattered(5, grid), grid, freq="4YS", mag=(3, 3.3, 0.1)).drop_attrs(deep=False)
    maps = ql.b_value_map(cube.copy(data=counts), **PERIOD, radius=0)
    assert float(maps.b.mean()) == pytest.approx(1, rel=0.01)
    assert float(maps.error.mean()) == pytest.approx(float(maps.b.std()), rel=0.1)


def test_a_place_that_lacks_small_events_is_no_asperity():
    is_south = pl.col("lat") < 34.6
    events = make.scattered(60_000).filter(~is_south | (pl.col("mag") >= 3.5))
    cube = make.cube(events, mag=(3, 9, 0.1))
    truth = 60_000 * 10**-2.0
    assert float(ql.b_value_map(cube, **PERIOD, local_mc=True).b[:4].mean()) == pytest.approx(1, abs=0.05)
    assert float(ql.asperity_forecast(cube, **WINDOW, mag=(5, 8, 0.1)).sum()) == pytest.approx(truth, rel=0.15)
    assert float(ql.asperity_forecast(cube, **WINDOW, mag=(5, 8, 0.1), local_mc=False).sum()) > 1.5 * truth


def test_both_are_lazy_carry_the_depth_limit_and_see_no_later_event():
    events = make.scattered(3000, end="2006").with_columns(depth=5.0)
    cubes = [
        ql.build_cube(part, make.BOX, start="2000", end="2006", freq="MS", max_depth=30)
        for part in (events, events.filter(pl.col("time").dt.year() < 2004))
    ]
    with make.no_compute():
        results = [(ql.b_value_map(cube, **PERIOD), ql.asperity_forecast(cube, **WINDOW)) for cube in cubes]
    for with_later, without in zip(*results, strict=True):
        xr.testing.assert_identical(with_later.compute(), without.compute())
        assert with_later.attrs["depth_max"] == 30


def test_an_empty_cube_has_no_b_and_no_forecast():
    cube = make.cube(make.scattered(300), mag=BINS) * 0
    maps = ql.b_value_map(cube, **PERIOD).compute()
    assert (int(maps.b.count()), float(maps.events.max())) == (0, 0)
    with pytest.raises(ql.InputError, match="0 events from M 3, and its b needs min_events=50"):
        ql.asperity_forecast(cube, **WINDOW).compute()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"radius": -1}, "at least 0"), ({"min_events": 1}, "whole number from 2"), ({"mc": 4.5}, "two or more bins")],
)
def test_bad_arguments_are_refused_at_the_call(options, message):
    with make.no_compute(), pytest.raises(ql.InputError, match=message):
        ql.b_value_map(make.cube(make.scattered(300), mag=BINS), **PERIOD | options)
