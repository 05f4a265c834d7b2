import numpy as np
import polars as pl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import quakelazy as ql
from tests import literal, make

FINE = (3, 8, 0.1)


@pytest.mark.parametrize("method", ["least_squares", "likelihood"])
@pytest.mark.parametrize("mag", [FINE, (3, 4.5, 0.1), (3, 8, 0.05), (3, 8, 0.5)])
def test_the_fit_recovers_a_and_b(method, mag):
    fit = ql.fit_gr(
        make.cube(make.scattered(100_000, b=1.2), mag=mag), t0="2000", mc=3, times="2004", method=method
    ).compute()
    assert float(fit.b) == pytest.approx(1.2, abs=0.012)
    assert float(fit.rate) == pytest.approx(25_000, rel=0.005)
    assert float(fit.a) == pytest.approx(np.log10(25_000) + 3.6, abs=0.04)


def test_least_squares_is_the_papers_weighted_fit():
    cube = make.cube(make.scattered(2000), mag=FINE)
    counts = cube.sum(["time", "lat", "lon"]).to_pandas().loc[lambda n: n > 0]
    (rate, b), _ = optimize.curve_fit(
        lambda m, rate, b: 4 * 0.1 * rate * np.log(10) * b * 10 ** (-b * (m + 0.05 - 3)),
        counts.index,
        counts,
        (500, 1),
        np.sqrt(counts),
    )
    fit = ql.fit_gr(cube, t0="2000", mc=3, times="2004")
    assert float(fit.b) == pytest.approx(b, rel=1e-5)
    assert float(fit.rate) == pytest.approx(rate, rel=0.003)  # a bin's integral against its central value
    forecast = ql.static_gr(cube, t0="2000", mc=3, start="2004", end="2008", mag=(6, 6, 0.1))
    assert float(forecast.sum()) == pytest.approx(4 * float(fit.rate * 10 ** (-3 * fit.b)))


@pytest.mark.parametrize(
    "grid", [ql.Grid((-1.5, 1.5), (0, 3)), ql.Grid((68.5, 71.5), (-180, 180))], ids=["equator", "70N across 180"]
)
def test_the_gaussian_is_20_true_kilometres(grid):
    lat, lon = grid.lat[15], 179.95 if grid.wraps else 1.45
    cube = make.cube(make.scattered(500).with_columns(lat=lat, lon=lon), grid, mag=FINE)
    shares = ql.static_gr(cube, t0="2000", mc=3, start="2004", end="2005", mag=(5, 5, 1)).values[..., 0]
    km = literal.arc(lat, lon, grid.lat[:, None], grid.lon)
    expected = np.exp(-(km**2) / 800) * grid.area * (km <= 120)
    np.testing.assert_allclose(shares / shares.sum(), expected / expected.sum(), rtol=1e-6)
    floored = ql.static_gr(cube, t0="2000", mc=3, start="2004", end="2005", mag=(5, 5, 1), floor=0.1).values[..., 0]
    np.testing.assert_allclose(floored, 0.9 * shares + 0.1 * shares.sum() * grid.area / grid.area.sum())


@given(st.integers(0, 99), st.sampled_from(["2002-01-01", "2002-06-15"]))
@settings(max_examples=8)
def test_later_events_change_nothing_issued_before_them(seed, issue):
    events = make.scattered(900, seed=seed)
    before = pl.col("time") < np.datetime64(issue, "us")
    changed = events.filter(before).vstack(make.scattered(seed * 30, seed=seed + 1).filter(~before))
    series = ql.static_gr(
        make.cube(events, mag=FINE).chunk(time=9, lat=5), t0="2000", mc=3, start=["2001", issue, "2004"], end="12MS"
    )
    alone = ql.static_gr(make.cube(changed, mag=FINE), t0="2000", mc=3, start=issue, end="12MS")
    xr.testing.assert_equal(series.isel(time=1), alone)


def test_a_fit_that_cannot_be_made_is_an_error():
    few = make.cube(make.catalog(("2001", 34, -118, 3), ("2001", 34, -118, 4)), mag=FINE)
    rising = make.cube(make.scattered(999).with_columns(mag=7.9 - (pl.col("mag") - 3)), mag=FINE)
    for cube in (few, rising):
        with pytest.raises(ql.InputError, match="fit fails"):
            ql.static_gr(cube, t0="2000", mc=3, start="2004", end="2005", method="likelihood").compute()
    with pytest.raises(ql.InputError, match="no step"):
        ql.static_gr(few, t0="2000", mc=3, start="2000-01-15", end="2005")
