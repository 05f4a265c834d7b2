import dask
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import quakelazy as ql
from tests import literal_etas as literal
from tests.models.etas import cases
from tests.models.etas.cases import GRID, MC, TRUTH

ALL_SIZES = (MC, MC, 1)
SHOCK = cases.shocks(("2009-12-31T23:50", -40.01, -179.99, 6.8))
WEEK = {"start": "2010-01-01", "end": "2010-01-08"}


@pytest.mark.parametrize(
    ("grid", "lat", "lon", "d"),
    [
        (ql.Grid((-41, -39), (179, 181), 0.1), -40.01, -179.97, 0.5),
        (ql.Grid((86, 90), (-180, 180), (0.5, 30)), 89.7, 11.0, 100),
        (ql.Grid.named("global", step=10), 55.0, 179.0, 3000),
    ],
    ids=["across 180", "pole", "globe"],
)
def test_cells_hold_the_integral_of_the_rate(grid, lat, lon, d):
    weak = TRUTH | {"mu": 0, "k0": 1e-9, "d": d}  # so that there are no later generations
    events = cases.shocks(("2009-12-31", lat, lon, 6.0), ("2009-06-01", lat - 0.6, lon - 0.5, 5.5))
    forecast = ql.etas_forecast(cases.model(grid, **weak), events, **WEEK, mag=ALL_SIZES)
    direct = literal.direct_map(weak, literal.Shocks.of(events, MC), 3653, 3660, grid, 40)
    np.testing.assert_allclose(forecast[..., 0], direct, rtol=0.015)
    assert float(forecast.sum()) == pytest.approx(direct.sum(), rel=0.002)


def test_in_the_long_run_the_rate_is_the_background_over_one_less_the_branching_ratio():
    model = cases.model(ql.Grid.named("global", step=30), tau=1, mu=1e-9)
    forecast = ql.etas_forecast(model, None, start="2000", end="2020", mag=ALL_SIZES)
    background = 1e-9 * 4 * np.pi * 6371**2 * 7305
    assert float(forecast.sum()) == pytest.approx(background / (1 - float(model.branching_ratio)), rel=0.002)


def test_the_mean_is_that_of_the_literal_simulation():
    rng = np.random.default_rng(0)
    # One draw for 400 copies of the event and of the background stands for 400 catalogs.
    past = literal.Shocks.of(pl.concat([SHOCK.with_columns(lon=180.01)] * 400), MC)
    drawn = literal.simulate(TRUTH | {"mu": 400 * TRUTH["mu"]}, past, 3653, 3660, cases.BOX, rng)
    count = np.count_nonzero(GRID.locate(drawn.lat, drawn.lon)[0] >= 0) / 400
    assert float(ql.etas_forecast(cases.model(), SHOCK, **WEEK, mag=ALL_SIZES).sum()) == pytest.approx(count, rel=0.04)


@pytest.mark.parametrize("kind", ["plain", "extended", "quiet year"])
def test_forecasts_and_simulations_agree_in_every_cell_and_bin(kind):
    model = cases.extended() if kind == "extended" else cases.model(resolution=0.1)
    events = None if kind == "quiet year" else pl.concat([cases.catalog(), SHOCK])
    window, catalogs = ({"start": "2010", "end": "2011"}, 1500) if kind == "quiet year" else (WEEK, 10_000)
    forecast = ql.etas_forecast(model, events, **window, mag=(3, 6, 0.5)).compute()
    simulated = ql.simulate_etas(model, events, **window, catalogs=catalogs, seed=1)
    row, col = GRID.locate(simulated["lat"], simulated["lon"])
    sizes = np.searchsorted(forecast.mag.values, simulated["mag"].to_numpy() + 1e-9) - 1
    for bins, expected in [(row * 8 + col, forecast.sum("mag").values.ravel()), (sizes, forecast.sum(["lat", "lon"]))]:
        counts = np.zeros((catalogs, len(expected)))
        np.add.at(counts, (simulated["catalog"].to_numpy(), bins), 1)
        error = counts.std(axis=0) / np.sqrt(catalogs)
        assert (np.abs(counts.mean(axis=0) - expected) < 4 * error + 0.02 * expected).all()
    totals = counts.sum(axis=1)
    assert abs(totals.mean() - forecast.sum()) < 3 * totals.std() / np.sqrt(catalogs) + 0.003 * totals.mean()


def test_a_series_of_windows_is_the_windows_one_by_one():
    model, events = cases.extended().assign_attrs(t2="2008"), cases.catalog()
    starts = pd.date_range("2009-01-01", periods=30)
    ends = starts + pd.to_timedelta([1] * 20 + [7] * 10, "D")
    series = ql.etas_forecast(model, events, start=starts, end=ends).compute()
    for window in (0, 19, 29):
        single = ql.etas_forecast(model, events, start=starts[window], end=ends[window])
        np.testing.assert_allclose(series[window], single, rtol=1e-5)


@settings(max_examples=5)
@given(st.integers(0, 15), st.lists(st.tuples(st.integers(0, 10**12), st.floats(3, 8)), min_size=1, max_size=40))
def test_no_forecast_depends_on_later_events(window, later):
    model = cases.model().assign(stretch=1.0, widening=0.5).assign_attrs(least_spacing=0.1, greatest_spacing=100.0)
    starts = pd.date_range("2001-01-01", periods=16).values.astype("datetime64[us]")
    past = cases.catalog().filter(pl.col("time") < starts[window])
    future = cases.shocks(*((starts[window] + np.timedelta64(wait, "us"), -40.0, 180.0, mag) for wait, mag in later))
    both = pl.concat([future, past])
    forecasts = [ql.etas_forecast(model, events, start=starts, end="1D")[: window + 1] for events in (past, both)]
    np.testing.assert_allclose(*forecasts, rtol=1e-12)
    day = {"start": starts[window], "end": "1D", "catalogs": 100, "seed": 0}
    assert ql.simulate_etas(model, past, **day).equals(ql.simulate_etas(model, both, **day))


def test_a_forecast_is_lazy_masked_outside_the_region_and_for_reported_magnitudes():
    def refuse(*_, **__):
        raise AssertionError("a task ran")

    triangle = ql.Grid.from_polygon([(179, -41), (181, -41), (180, -39)], step=0.25)
    tenths = cases.catalog().with_columns(pl.col("mag").round(1))
    with dask.config.set(scheduler=refuse):
        forecast = ql.etas_forecast(cases.model(triangle), tenths, **WEEK, mag=(3, 5, 1))
        from_edge = ql.etas_forecast(cases.model(triangle), tenths, **WEEK, mag=(4.95, 4.95, 1))
    assert (forecast.notnull().all("mag") == triangle.region).all()
    # In a catalog of tenths, "from 4.95" and "from 5.0" are the same events, a hundredth of those from 3.0.
    assert float(from_edge.sum()) == pytest.approx(float(forecast.sel(mag=5).sum()))
    assert float(from_edge.sum()) == pytest.approx(float(forecast.sum()) / 100, rel=1e-4)
    simulated = ql.simulate_etas(cases.model(triangle), tenths, **WEEK, catalogs=100, seed=0)
    assert simulated["mag"].equals(simulated["mag"].round(1))
    assert cases.inside(simulated, triangle).equals(simulated.sort("catalog", "time"))


def test_one_seed_gives_the_same_catalogs_on_any_scheduler(monkeypatch):
    monkeypatch.setattr("quakelazy.models.etas.forecasting.simulate._EVENTS_IN_TASK", 500)
    drawn = []
    for scheduler, seed in [("sync", 5), ("threads", 5), ("processes", 5), ("sync", 6)]:
        with dask.config.set(scheduler=scheduler, num_workers=2 if scheduler == "threads" else 1):
            drawn.append(ql.simulate_etas(cases.model(), SHOCK, **WEEK, catalogs=100, seed=seed))
    assert [one.equals(drawn[0]) for one in drawn] == [True, True, True, False]
    assert drawn[0]["catalog"].unique().sort().to_list() == list(range(100))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"start": "2009"}, "no true forecast"),
        ({"start": "2011"}, "bring the catalog up to date"),
        ({"mag": (2, 5, 1)}, "extrapolated"),
        ({"events": SHOCK.with_columns(lat=0.0)}, "only the background"),
    ],
)
def test_a_doubtful_forecast_is_remarked(arguments, words):
    with pytest.warns(ql.InputWarning, match=words):
        ql.etas_forecast(cases.fitted(), **{"events": cases.catalog(), "start": "2010", "end": "1D"} | arguments)


def test_requests_that_would_never_end_are_refused():
    with pytest.raises(ql.InputError, match="draw fewer"):
        ql.simulate_etas(cases.model(), None, start="2000", end="3000")
    with pytest.warns(ql.InputWarning, match="branching ratio"):
        explosive = cases.model(k0=0.05)
    with pytest.raises(ql.InputError, match="grow without end"):
        ql.etas_forecast(explosive, None, start="2000", end="2010")


def test_a_fitted_background_of_several_tiles_is_made_again_unless_it_was_changed(monkeypatch):
    events = cases.catalog()
    model = ql.fit_etas(events, cases.GRID, t0="2000", t1="2001", t2="2004", mc=3.5, form="plain")
    window = {"start": "2004", "end": "7D", "mag": (4, 4, 1)}
    changed = model.assign(background=model.background.copy(data=model.background.values[::-1]))
    expected = [ql.etas_forecast(one, events, **window).values for one in (model, changed)]
    monkeypatch.setattr(
        "quakelazy.models.etas.forecasting.forecast.tile_chunks", lambda shape: ((shape[0],), (1, shape[1] - 1))
    )
    for one, whole in zip((model, changed), expected, strict=True):
        np.testing.assert_allclose(ql.etas_forecast(one, events, **window), whole, rtol=5e-3)
    assert np.abs(expected[0] / expected[1] - 1).max() > 0.1
