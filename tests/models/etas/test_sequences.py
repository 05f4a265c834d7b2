"""Each sequence has its own productivity and rupture, and its mainshock hides small events."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy.integrate import quad

import quakelazy as ql
from quakelazy.models.etas.forecasting.chances import CompletePeriod
from tests.conftest import ROOT
from tests.models.etas import cases
from tests.models.etas.cases import GRID, MC, sequence, with_sequences

SIZES = (3, 5, 1)
HOUR_ON = {"start": "2005-01-01T01", "end": "1D"}


def between(events, start, days):
    start = np.datetime64(start, "us")
    return events.filter(pl.col("time").is_between(start, start + np.timedelta64(days, "D")))


def test_the_likelihood_of_a_lone_sequence_is_the_gamma_poisson_one():
    """Without other events, forgetting or blindness, the productivity integrates out in closed form."""
    events = sequence(0.3).filter(pl.col("mag").is_between(4.5, 7, "none").not_())
    model = with_sequences(ql.Grid.named("global", step=10), forgetting=0.0, gap=20.0).assign(k0=0.0, mu=0.0)
    score = ql.etas_likelihood(model, events, start="2005-01-01T00:00:00.001", end="2005-01-31")
    ages = (score.event_time - np.datetime64("2005")).values / np.timedelta64(1, "D")

    def rate(age):
        return 0.002 * 10 ** (7.3 - 2.95) * (age + 0.01) ** -1.1 * np.exp(-age / 100)

    shape, expected = 1.5, quad(rate, 0, 30, points=[0.01, 1])[0]  # so large a mainshock has the greatest shape
    marginal = np.log(rate(ages) * (shape + np.arange(len(ages)))).sum()
    marginal += shape * np.log(shape) - (shape + len(ages)) * np.log(shape + expected)
    assert float(score.temporal) == pytest.approx(marginal / len(ages), abs=0.002)


@pytest.mark.parametrize("productivity", [0.2, 5.0])
def test_a_sequence_is_learnt_from_its_first_day(productivity):
    events = sequence(productivity)
    came = len(between(events, "2005-01-02", 7))
    model = with_sequences().assign(k0=1e-4)
    week = {"start": "2005-01-02", "end": "7D"}
    counts = ql.simulate_etas(model, events, **week, catalogs=200, seed=0)["catalog"].value_counts()["count"]
    assert counts.quantile(0.025) < came < counts.quantile(0.975)
    cells = ql.etas_forecast(model, events, **week, mag=SIZES).sum("mag").compute()
    assert float(cells.sum()) == pytest.approx(came, rel=0.35)
    assert cells.sel(lat=-39.625).sum() > 5 * cells.sel(lat=-40.375).sum()  # the rupture ran north


def test_forecasts_and_simulations_agree_while_the_catalog_is_blind():
    model, catalogs = with_sequences(), 2000
    forecast = ql.etas_forecast(model, sequence(), **HOUR_ON, mag=SIZES).compute()
    simulated = ql.simulate_etas(model, sequence(), **HOUR_ON, catalogs=catalogs, seed=0)
    by_size = forecast.sum(["lat", "lon"]).values
    assert np.histogram(simulated["mag"], [2.95, 3.95, 4.95, 10])[0] / catalogs == pytest.approx(by_size, rel=0.05)
    by_row = np.bincount(GRID.locate(simulated["lat"], simulated["lon"])[0], minlength=8) / catalogs
    assert by_row == pytest.approx(forecast.sum(["lon", "mag"]).values, rel=0.07, abs=0.2)
    assert by_size[0] / by_size[1] < 0.85 * 10  # a whole catalog has ten times as many in the lower bin


def test_the_likelihood_expects_what_a_forecast_does():
    events = sequence().filter(pl.col("time") < datetime.datetime(2005, 1, 1, 3))
    model = with_sequences(rate=1e-3).assign(k0=1e-3)
    second = {"start": "2005-01-01T03", "end": "2005-01-01T03:00:01"}
    with pytest.warns(ql.InputWarning):
        score = ql.etas_likelihood(model, events, **second)
    assert float(score.expected) == pytest.approx(
        float(ql.etas_forecast(model, events, **second, mag=SIZES).sum()), rel=0.04
    )


@pytest.mark.filterwarnings("ignore::quakelazy.InputWarning")
def test_a_series_through_a_sequence_is_its_windows_from_their_own_pasts():
    model = with_sequences()
    events = pl.concat([cases.catalog().filter(pl.col("time").dt.year() == 2004), sequence()])
    starts = pd.date_range("2004-12-31T21:00", periods=15, freq="5h")
    series = ql.etas_forecast(model, events, start=starts, end="1D", mag=SIZES).compute()
    for window in (0, 1, 14):
        past = events.filter(pl.col("time") < starts[window])
        day = {"start": starts[window], "end": "1D"}
        np.testing.assert_allclose(series[window], ql.etas_forecast(model, past, **day, mag=SIZES), rtol=1e-5)
        drawn = [ql.simulate_etas(model, one, **day, catalogs=5, seed=0) for one in (past, events)]
        assert drawn[0].equals(drawn[1])
    scores = [ql.etas_likelihood(model, events, start="2005", end=end) for end in ("2005-01-02", "2005-02")]
    for name in ("rate", "event_temporal"):
        np.testing.assert_allclose(scores[0][name], scores[1][name][: scores[0].sizes["event"]], rtol=1e-9)


def test_a_catalog_that_stops_during_a_sequence_is_remarked():
    first_hour = sequence().filter(pl.col("time") < datetime.datetime(2005, 1, 1, 1))
    with pytest.warns(ql.InputWarning, match="That silence lowers the forecast"):
        ql.etas_forecast(with_sequences(), first_hour, start="2005-01-02", end="1D")


def test_a_fit_finds_the_blindness_and_the_law_of_mainshocks():
    shifts = {2002: 1.0, 2005: 2.0, 2008: 0.5}
    shifted = [
        sequence(productivity, year).with_columns(pl.col("time").dt.offset_by(f"{year - 2005}y"))
        for year, productivity in shifts.items()
    ]
    quiet = cases.catalog().with_columns(mag=(pl.col("mag") * 10).floor() / 10)
    model = ql.fit_etas(pl.concat([quiet, *shifted]), GRID, **cases.PERIODS, mc=MC, background="uniform", form="plain")
    assert model.attrs["sequence_gap"] == pytest.approx(4.5, abs=0.15)
    assert abs(model.b - 1) < 2.5 * model.b_error
    assert 0.0005 < model.attrs["sequence_rate"] < 0.004


def test_a_stated_completeness_gives_the_fit_of_the_whole_catalog():
    whole = cases.fitted()
    stated = cases.catalog().with_columns(mc_current=pl.when(pl.col("time").dt.year() < 2006).then(3.4).otherwise(3.0))
    partial = stated.filter(pl.col("mag") >= pl.col("mc_current") - 0.1)
    with pytest.warns(ql.InputWarning, match="below the catalog's mc_current"):
        model = ql.fit_etas(partial, GRID, **cases.PERIODS, mc=MC, form="plain")
    assert model.observed < 0.75 * whole.observed
    assert abs(model.b - whole.b) < model.b_error
    in_long_run = [float(one.mu / (1 - one.branching_ratio)) for one in (model, whole)]
    assert in_long_run[0] == pytest.approx(in_long_run[1], rel=0.07)
    ordinary = [CompletePeriod.of_model(one).chances(30, np.array([0.01])) for one in (model, whole)]
    assert ordinary[0] == pytest.approx(ordinary[1], rel=0.1)
    score = ql.etas_likelihood(model, partial, start="2001", end="2006")
    assert float(score.expected) == pytest.approx(int(score.observed), rel=0.1)


@pytest.mark.filterwarnings("ignore:the scored epicentres")
@pytest.mark.parametrize("share", [1.0, 0.5])
@pytest.mark.parametrize("model", [cases.fitted, lambda: cases.model(d=0.01, k0=1e-4)], ids=["fitted", "given"])
def test_rounding_the_scored_epicentres_is_not_rewarded(model, share):
    events = cases.catalog()
    is_rounded = (pl.col("time").dt.year() >= 2008) & pl.Series(np.random.default_rng(0).random(len(events)) < share)
    rounded = events.with_columns(
        pl.when(is_rounded).then(pl.col("lat", "lon").round(1)).otherwise(pl.col("lat", "lon"))
    )
    exact, coarse = (ql.etas_likelihood(model(), one, start="2008", end="2010").spatial for one in (events, rounded))
    assert coarse < exact


def test_a_saved_model_of_format_2_gives_the_numbers_that_it_gave():
    """The numbers are those of the release that wrote the file."""
    model = xr.load_dataset(ROOT / "tests" / "models" / "etas" / "version-2.nc")
    score = ql.etas_likelihood(model, sequence(), start="2005", end="2005-01-30")
    assert [float(score.temporal), float(score.spatial)] == pytest.approx([2.23879877, -6.86100418], rel=1e-6)
    by_size = ql.etas_forecast(model, sequence(), **HOUR_ON, mag=SIZES).sum(["lat", "lon"]).values
    assert by_size == pytest.approx([98.17270212, 12.88034376, 1.52063417], rel=1e-6)
    with pytest.raises(ql.InputError, match=r"format 3.*upgrade"):
        ql.etas_forecast(model.assign_attrs(format_version=3), None, **HOUR_ON)
