import dask
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import quakelazy as ql
from quakelazy.models.pattern.eid2 import temporal as waiting
from quakelazy.models.pattern.eid2.temporal import Flag
from tests import literal, make

GRID = ql.Grid.from_polygon([(-118, 34), (-116, 34), (-118, 36)])
OPTIONS = {"t0": "1970", "mc": 3.0, "n_c": 150}


def history(seed, count=3000):
    return ql.simulate_catalog(count, grid=GRID, start="1970", end="2010", b=0.8, seed=seed)


def cube_of(events):
    return make.cube(events, GRID, "1970", "2010", mag=(3, 7, 0.1))


@pytest.mark.filterwarnings("ignore:.*defined on daily steps")
@pytest.mark.parametrize(
    ("variant", "f_max", "moore"),
    [
        ("classic", None, False),
        ("classic", 0.1, False),
        ("chen", None, False),
        ("relm", 0.5, False),
        ("classic", None, True),
    ],
)
def test_the_risk_curve_equals_its_definition(variant, f_max, moore):
    cube = cube_of(history(0))
    dense, edges = cube.values[..., ::-1].cumsum(-1)[..., ::-1], np.append(cube.time, cube.time_end[-1])
    times = np.array(["1980", "1984-12", "1985-03", "1999-06-15", "1999-07", "2010"], "datetime64[us]")
    expected = [
        literal.risk(lambda j: dense[..., j], 21, edges, GRID.region, time, 150, f_max, variant, moore)
        for time in times
    ]
    curve = ql.risk_classifier(
        cube.chunk(time=200, lat=7, mag=15), **OPTIONS, times=times, f_max=f_max, variant=variant, moore=moore
    )
    np.testing.assert_allclose(curve, expected, atol=1e-10)
    assert np.isnan(expected[0])
    assert np.isfinite(expected[-3:]).all()


@given(st.integers(0, 99), st.sampled_from(["2000-01-01", "2003-05-20"]))
@settings(max_examples=5)
@pytest.mark.slow
def test_later_events_and_other_issue_times_change_nothing(seed, issue):
    events, before = history(seed), pl.col("time") < np.datetime64(issue, "us")
    changed = events.filter(before).vstack(history(seed + 1, 1 + 60 * seed).filter(~before))
    series = ql.eid2(cube_of(events), **OPTIONS, times=["1995-03-03", issue, "2009"])
    xr.testing.assert_equal(
        series.isel(time=[1]).compute(), ql.eid2(cube_of(changed), **OPTIONS, times=issue).compute()
    )


def test_the_factors_combine_as_the_paper_says():
    cube = cube_of(history(1))
    result = ql.eid2(cube, **OPTIONS, times=["1975", "2008"], horizon="12MS", m_large=5).compute()
    early, late = result.isel(time=0), result.isel(time=1)
    assert (early.flag, bool(early.high_risk), int(early.forecast.count())) == (Flag.HISTORY_TOO_SHORT, False, 0)
    assert late.flag == Flag.FITTED
    np.testing.assert_allclose(
        late.spatial, literal.composite(cube.values[:456].sum(-1), GRID.region, 300, "chen", 0.15)
    )
    np.testing.assert_allclose(late.forecast.sel(mag=5), -np.log(1 - late.p_region * late.spatial), rtol=1e-8)
    assert late.time_end == np.datetime64("2009")


def test_too_few_waits_fall_back_on_the_static_rate_and_say_so():
    cube = cube_of(history(1).filter(pl.col("mag") < 6))
    times = pd.date_range("1983", "1986", freq="MS")
    result = ql.eid2(cube, **OPTIONS, times=times)[["flag", "p_region", "risk"]].compute().dropna("time").isel(time=0)
    static = ql.static_gr(cube, t0="1970", mc=3, start=result.time, end="6MS", mag=(6, 6, 1))
    assert result.flag == Flag.TOO_FEW_WAITS_SO_STATIC_RATE
    assert float(result.p_region) == pytest.approx(1 - np.exp(-float(static.sum())))


def test_the_weibull_fit_recovers_its_parameters_and_censors_like_scipy():
    waits = 2.5 * np.random.default_rng(0).weibull(0.7, 20_000)
    assert waiting.fit_weibull(waits, 0) == pytest.approx((2.5, 0.7), rel=0.03)
    shape, _, tau = stats.weibull_min.fit(stats.CensoredData(waits[:8], right=[6.0]), floc=0)
    assert waiting.fit_weibull(waits[:8], 6.0) == pytest.approx((tau, shape), rel=1e-3)
    assert waiting.fit_weibull(np.ones(5), 0.5) is None


def test_waits_belong_to_the_state_in_which_they_begin():
    times, high = np.arange(10.0), np.array([0, 0, 1, 1, 1, 0, 0, 1, 0, 0], bool)
    finished, still_open = waiting.waits_in_present_state(times, high, np.array([0.5, 3.5, 8.25]))
    assert (finished.tolist(), still_open) == ([1.5, 2, 0.25], 0.75)
    chance, law, flag = waiting.temporal_factor(times, high, np.array([0.5, 3.5, 8.25]), 0.5)
    assert (chance, law, flag) == (pytest.approx(1 - np.exp(-0.5 / 1.5)), (1.5, 1), Flag.FITTED)
    assert waiting.Weibull(2, 2).probability(1, 2) == pytest.approx(1 - np.exp(0.25 - 2.25))


def test_bad_issue_times_are_refused():
    for times, message in [
        (["2012"], "after the cube's end"),
        (["2001", "2000"], "must rise"),
        ([], "empty"),
        (["1960"], "later than t0"),
    ]:
        with pytest.raises(ql.InputError, match=message):
            ql.eid2(cube_of(history(0, 99)), **OPTIONS, times=times)


def test_long_steps_are_pointed_out():
    with pytest.warns(ql.InputWarning, match="longer than a month"):
        ql.eid2(make.cube(history(0), GRID, "1970", "2010", "YS", (3, 7, 0.1)), **OPTIONS, times="2009")


def test_forecasts_for_two_horizons_share_their_risk_curve():
    cube = cube_of(history(0))
    short, long = (ql.eid2(cube, **OPTIONS, times="1990", horizon=horizon).p_region for horizon in ("6MS", "12MS"))
    risk_tasks = [{key for key in result.__dask_graph__() if key[0].startswith("risks")} for result in (short, long)]
    assert risk_tasks[0] == risk_tasks[1] != set()
    short, long = dask.compute(short, long)
    assert short.item() < long.item()
