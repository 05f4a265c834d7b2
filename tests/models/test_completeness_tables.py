"""Models that learn from a catalog whose completeness changes over centuries."""

import json
import warnings
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import quakelazy as ql
from quakelazy.models.etas.fitting.period import fitted
from tests.cli.conftest import quakelazy  # noqa: F401

GRID = ql.Grid((34, 36), (-118, -116), step=0.25)
TABLE = {"1500": 5.5, "1900": 4.5, "1980": 3.0}
WINDOW = {"start": "2000", "end": "2010", "mag": (4.95, 7.95, 0.5)}
FIXED = {"kernel": "power", "width": 5, "half_life": np.inf, "declustering": "none", "completeness": "space"}
MODELS = {
    "adaptive": lambda events, **options: ql.adaptive_smoothing(events, GRID, **WINDOW, **FIXED, floor=0.01, **options),
    "ebel": lambda events, **options: ql.ebel_forecast(events, GRID, **WINDOW, block=1, **options),
    "kagan": lambda events, **options: ql.kagan_forecast(events, GRID, **WINDOW, reach=20, **options),
}


def centuries(seed=0):
    """200 events a year from M 2.95 with b = 1, in tenths; so 2 a year from M 4.95. TABLE says which are recorded."""
    random = np.random.default_rng(seed)
    year = np.sort(random.uniform(1500, 2010, 510 * 200))
    mag = np.round(2.95 + random.exponential(1 / np.log(10), len(year)), 1)
    time = np.datetime64("1500", "us") + ((year - 1500) * 31_556_952e6).astype("timedelta64[us]")
    lat, lon = random.uniform((34, -118), (36, -116), (len(year), 2)).T
    mc = np.select([year < 1900, year < 1980], [5.5, 4.5], 3.0)
    events = pl.DataFrame({"time": time, "lat": lat, "lon": lon, "mag": mag})
    return events.filter((mag >= mc) | (random.random(len(year)) < 0.002))


EVENTS = centuries()


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_a_table_gives_the_true_b_and_total_and_one_mc_warns(model):
    with warnings.catch_warnings(action="error"):
        forecast = model(EVENTS, mc=TABLE)
    assert forecast.b == pytest.approx(1, abs=0.06)
    assert float(forecast.sum()) == pytest.approx(20, rel=0.1)
    assert json.loads(forecast.mc_table) == {"1500-01-01": 5.5, "1900-01-01": 4.5, "1980-01-01": 3.0}
    with pytest.warns(ql.InputWarning, match="below the catalog's magnitude of completeness .* as mc"):
        assert model(EVENTS, mc=3.0).b < 0.8


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_old_events_add_to_the_map_only_if_they_were_complete(model):
    def with_old(mag):
        old = EVENTS[:100].with_columns(lat=34.125, lon=-117.875, mag=mag)
        return model(pl.concat([EVENTS, old]), mc=TABLE).sum("mag")

    plain = model(EVENTS, mc=TABLE).sum("mag")
    assert with_old(5.4).values == pytest.approx(plain.values)
    assert (with_old(6.0) / with_old(6.0).sum())[0, 0] > 1.04 * (plain / plain.sum())[0, 0]


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_t0_cuts_the_table_and_later_events_change_nothing(model):
    with pytest.warns(ql.InputWarning, match="t0 leaves out its periods before 1950"):
        forecast = model(EVENTS, mc=TABLE, t0="1950")
    past = EVENTS.filter(pl.col("time").dt.year() < 2000)
    assert model(past, mc={"1950": 4.5, "1980": 3.0, "2005": 2.0}).values == pytest.approx(forecast.values)
    one_row, one_mc = model(EVENTS, mc={"1980": 3.0}), model(EVENTS, mc=3.0, t0="1980")
    assert [one_row.b, one_row.total] == pytest.approx([one_mc.b, one_mc.total], rel=1e-3)
    with pytest.raises(ql.InputError, match="covers none of the time"):
        model(EVENTS, mc={"2005": 3.0})


def test_settings_are_chosen_on_the_years_that_hold_the_events():
    forecast = ql.adaptive_smoothing(EVENTS, GRID, **WINDOW, **FIXED, mc=TABLE)
    assert forecast.held_out_start > "1980"


@pytest.mark.filterwarnings("ignore::quakelazy.InputWarning")
def test_etas_takes_a_table_as_its_column_of_completeness():
    events = ql.simulate_catalog(600, grid=GRID, start="1990", end="2000", seed=0)
    stated = events.with_columns(mc_current=pl.when(pl.col("time").dt.year() < 1995).then(3.4).otherwise(3.0))
    table, until = {"1980": 3.4, "1995": 3.0}, np.datetime64("2000", "us")
    model = fitted(events, GRID, start=until, mc=table, form="plain")
    assert model.identical(fitted(stated, GRID, start=until, form="plain"))
    assert model.observed < 450
    with pytest.raises(ql.InputError, match="must cover all the time from t0"):
        ql.fit_etas(events, GRID, t0="1970", t1="1991", t2="2000", mc=table)


def test_a_cube_says_what_to_do():
    cube = ql.build_cube(EVENTS, GRID, start="1980", end="2000", freq="YS")
    with pytest.raises(ql.InputError, match=r"a cube's counts have one mc; .* adaptive_smoothing"):
        ql.static_gr(cube, t0="1980", mc=TABLE, start="2000", end="2010")


@pytest.mark.slow
def test_commands_and_experiments_take_a_table(quakelazy):  # noqa: F811
    ql.write_catalog(EVENTS, "events.parquet")
    total = MODELS["kagan"](EVENTS, mc=TABLE).total
    command = "forecast kagan events.parquet --lat 34 36 --lon -118 -116 --step 0.25 --start 2000 --end 2010 --json"
    assert quakelazy(f"{command} --mc {{1500=5.5,1900=4.5,1980=3}} --out a.nc")["total"] == pytest.approx(total)
    assert quakelazy(f"{command} --mc 4. --t0 1980 --out b.nc")["mc"] == 4

    experiment = """
    catalog.path = "events.parquet"
    region = { lat = [34, 36], lon = [-118, -116], step = 0.25 }
    learning = { t0 = 1980-01-01, mc = 3.0 }
    windows = { start = 2000-01-01, end = 2010-01-01 }
    models = [{ name = "K", method = "kagan_forecast", t0 = "1500", mc = { 1500 = 5.5, 1900 = 4.5, 1980 = 3.0 } }]
    tests.run = ["N"]
    """
    Path("one.toml").write_text(experiment)
    (group,) = ql.run_experiment("one.toml", out="out", progress=False)["groups"]
    assert group["models"]["K"]["tests"]["N"]["expected"] == pytest.approx(total)
    Path("one.toml").write_text(experiment.replace("mc = 3.0", "mc = { 1980 = 3.0 }"))
    with pytest.raises(ql.InputError, match="in each model that learns from the catalog"):
        ql.run_experiment("one.toml", out="other")
