"""Long series of windows: the same forecasts as the library's, compact files, and the room that they need."""

import collections
import shutil
import warnings

import numpy as np
import polars as pl
import pytest
import xarray as xr

import quakelazy as ql
from quakelazy.experiment import run as running
from tests import make

GRID = ql.Grid((34, 36), (-118, -116), 0.5)
MAG = (4.0, 6.0, 0.5)
EVENTS = ql.simulate_catalog(3000, grid=GRID, start="1998", end="2002", seed=0).with_columns(pl.col("mag").round(1))
DAYS = np.arange("2000-12-27", "2001-01-06", dtype="datetime64[D]").astype("datetime64[us]")
DAY = np.timedelta64(1, "D")
HEAD = """
catalog = { path = "events.parquet" }
region = { lat = [34, 36], lon = [-118, -116], step = 0.5 }
learning = { t0 = 1998-01-01, mc = 3.0 }
windows = { start = 2000-12-27, end = 2001-01-06, length = "1D", mag = [4.0, 6.0, 0.5] }
tests = { run = ["N"] }
"""
MODELS = """
models = [
  { name = "ri", method = "relative_intensity", total = 2, floor = 0 },
  { name = "gr", method = "static_gr", t0 = 1999-01-01, mc = 3.2 },
  { name = "fixed", method = "pattern_informatics", t1 = "1YS", t2 = 2000-06-01 },
  { name = "weekly", method = "static_gr", t0 = 1999-01-01, mc = 3.2, refit = "7D" },
  { name = "mixed", function = "mine.py:mixed" },
]
"""
MINE = """
import xarray as xr
import quakelazy as ql

def mixed(events, grid, *, start, end):
    cells = xr.DataArray(grid.area, grid.coords, ("lat", "lon"))
    law = ql.gutenberg_richter((4, 6, 0.5))
    forecast = ql.forecast_from_map(cells, total=len(events), start=start, end=end, law=law)
    if str(start) >= "2001":
        forecast[0, 0, 0] = 7  # no map times a law any more
    return forecast
"""
pytestmark = pytest.mark.filterwarnings("ignore::quakelazy.InputWarning")


@pytest.fixture
def experiment(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "write_report", lambda *_: None)  # its figures take most of the time
    (tmp_path / "mine.py").write_text(MINE)

    def run(text, events=EVENTS, out="out", **options):
        ql.write_catalog(events, tmp_path / "events.parquet", overwrite=True)
        (tmp_path / "e.toml").write_text(text)
        ql.run_experiment(tmp_path / "e.toml", out=tmp_path / out, **options)
        return {path.stem: ql.read_forecast(path).compute() for path in (tmp_path / out).glob("forecasts/*.zarr")}

    return run


def test_compact_files_hold_the_librarys_forecasts_to_the_last_bit(experiment, tmp_path):
    whole = experiment(HEAD + MODELS)
    compact = experiment("compact = true" + HEAD + MODELS)
    assert sorted(path.suffix for path in (tmp_path / "out/forecasts").iterdir()) == [".zarr"] * 5
    for name, forecast in whole.items():
        xr.testing.assert_identical(compact[name], forecast)
    with xr.open_zarr(tmp_path / "out/forecasts/fixed.zarr", consolidated=False) as plain:
        assert plain.patterns.shape == (1, 4, 4)
        np.testing.assert_array_equal(plain.patterns[plain.pattern_of[3].values] * plain.factors[3], whole["fixed"][3])
    assert (compact["mixed"][:, 0, 0, 0] == 7).values.tolist() == [False] * 5 + [True] * 5
    np.testing.assert_array_equal(compact["weekly"], compact["gr"][[0] * 7 + [7] * 3])

    for day in DAYS[[0, 4, 5, 9]]:
        past = EVENTS.filter(pl.col("time") < day)
        cube = ql.build_cube(past, GRID, start="1998", end=day, mag=(3, 9.5, 0.1))
        static = ql.static_gr(cube, t0="1999", mc=3.2, start=day, end=day + DAY, mag=MAG)
        np.testing.assert_array_equal(compact["gr"].sel(time=day), static)
        intensity = ql.relative_intensity(cube, t0="1998", t2=day, mc=3).values
        np.testing.assert_allclose(compact["ri"].sel(time=day).sum("mag"), 2 * intensity / intensity.sum(), rtol=1e-12)


def test_later_events_change_no_window(experiment):
    text = HEAD + 'models = [{ name = "ri", method = "relative_intensity" }, { name = "gr", method = "static_gr" }]'
    swarm = make.scattered(500, GRID, start="2001-01-01", end="2001-01-02").select("time", "lat", "lon", "mag")
    changed = pl.concat([EVENTS, swarm], how="diagonal_relaxed")
    usual = experiment(text, compact=True)
    for name, forecast in experiment(text, changed, out="other", compact=True).items():
        assert (forecast == usual[name]).all(["lat", "lon", "mag"]).values.tolist() == [True] * 6 + [False] * 4


@pytest.mark.parametrize(
    ("free", "problem", "message"),
    [
        (10**10, ql.InputError, r"need about 87\.\d GB .* 10.0 GB are free; set compact = true"),
        (10**12, ql.InputWarning, r"3,653 forecasts will take about 87\.\d GB"),
    ],
)
def test_a_large_output_is_refused_or_announced_before_any_work(
    experiment, tmp_path, monkeypatch, free, problem, message
):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: collections.namedtuple("Usage", "free")(free))
    text = """
    catalog = { path = "events.parquet" }
    region = { name = "relm" }
    windows = { start = 2000-01-01, end = 2010-01-01, length = "1D" }
    models = [{ name = "flat", method = "uniform", total = 1 }]
    """
    with make.no_compute(), pytest.raises(problem, match=message), warnings.catch_warnings(action="error"):
        experiment(text)
    assert not (tmp_path / "out").exists()


def test_etas_windows_that_are_made_together_see_only_their_own_past(experiment, monkeypatch):
    model = ql.etas_model(GRID, mc=4, b=1, mu=1e-5, k0=2e-3, a=1.6, c=0.005, omega=0.05, tau=1e3, d=0.3, gamma=1, rho=1)
    model = model.assign(converged=1).assign_attrs(t0="1998")
    monkeypatch.setattr("quakelazy.models.etas.fitting.period.fit_etas", lambda *_, **__: model)
    shock = make.catalog(("2001-01-03T01:00", 35, -117, 7.0)).select("time", "lat", "lon", "mag")
    events = pl.concat([EVENTS, shock], how="diagonal_relaxed")
    text = HEAD.replace("2001-01-06", "2001-01-12") + 'models = [{ name = "etas", method = "etas", mc = 4 }]'
    series = experiment(text, events, compact=True)["etas"]
    alone = ql.etas_forecast(model, EVENTS, start="2001-01-03", end="1D", mag=MAG)
    np.testing.assert_allclose(series.sel(time="2001-01-03"), alone, rtol=1e-6)
    assert series.sel(time="2001-01-04").sum() > 1.1 * series.sel(time="2001-01-03").sum()  # the shock does trigger


def test_overlapping_months_that_end_on_one_day_are_made_together(experiment):
    text = HEAD.replace(
        'start = 2000-12-27, end = 2001-01-06, length = "1D"',
        'start = 2001-01-10, end = 2001-03-05, length = "MS", every = "1D"',
    )
    series = experiment(text + 'models = [{ name = "gr", method = "static_gr" }]', compact=True)["gr"]
    assert (series.time_end == np.datetime64("2001-02-28")).sum() == 4
    cube = ql.build_cube(EVENTS, GRID, start="1998", end="2002", mag=(3, 9.5, 0.1))
    for start, end in zip(series.time.values[[0, 21]], series.time_end.values[[0, 21]], strict=True):
        alone = ql.static_gr(cube, t0="1998", mc=3, start=start, end=end, mag=MAG)
        np.testing.assert_array_equal(series.sel(time=start), alone)


def test_rates_that_are_too_large_for_memory_give_the_same_forecasts(experiment, monkeypatch):
    text = HEAD.replace("2001-01-06", "2000-12-29") + 'models = [{ name = "cells", method = "asperity_forecast" }]'
    usual = experiment(text, compact=True)["cells"]
    monkeypatch.setattr("quakelazy.forecast.convention._IN_MEMORY_BYTES", 10)
    for compact in (True, False):
        xr.testing.assert_identical(experiment(text, out="large", compact=compact)["cells"], usual)
