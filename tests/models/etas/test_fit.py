import numpy as np
import polars as pl
import pytest
import xarray as xr

import quakelazy as ql
from quakelazy.models.etas.fitting import search
from tests.models.etas import cases
from tests.models.etas.cases import GRID, MC, PERIODS, TRUTH


def fit(events, grid=GRID, **options):
    return ql.fit_etas(events, grid, **PERIODS | {"mc": MC} | options)


def deviations(model):
    """From the truth, in standard errors; on a logarithmic scale for the parameters that have one."""
    found = []
    for name, true in TRUTH.items():
        value, error = float(model[name]), float(model[f"{name}_error"])
        is_scale = name in ("mu", "k0", "c", "tau", "d", "rho")
        found.append(np.log(value / true) * value / error if is_scale else (value - true) / error)
    return np.array(found)


def test_known_parameters_are_recovered_within_the_stated_errors():
    models = [fit(cases.catalog(seed), background="uniform", form="plain") for seed in range(5)]
    scatter = np.array([deviations(model) for model in models])
    assert all(model.converged for model in models)
    assert np.abs(scatter).max() < 3.5
    assert 0.7 < np.sqrt((scatter**2).mean()) < 1.3
    assert np.abs(scatter.mean(axis=0)).max() < 1.5


def test_the_defaults_find_no_extension_and_little_pattern_where_there_is_none():
    model = cases.fitted()
    assert model.attrs["form"] == "plain"
    assert np.abs(deviations(model)).max() < 3
    assert float(model.uniform_share) > 0.5
    assert float(model.background.sum()) == pytest.approx(1)
    # At the maximum, the events' chances add up to the background that the model expects.
    assert float(model.background_probability.sum()) == pytest.approx(float(model.mu) * cases.AREA * 3287, rel=0.005)


def test_the_fits_likelihood_is_that_of_all_pairs():
    model = fit(cases.catalog(), background="uniform", form="extended")
    score = ql.etas_likelihood(model, cases.catalog(), start="2001", end="2010")
    exact = np.log(score.rate).sum() - score.expected
    assert abs(model.log_likelihood - exact) / model.observed < 0.001


def test_the_gradient_is_that_of_the_likelihood(monkeypatch):
    def compare(self, objective, start, free, offspring):
        start = np.where(start == 0, 0.2, start)  # away from the plain form
        steps = 1e-5 * np.eye(len(start))
        rises = [objective(start + step).log_likelihood - objective(start - step).log_likelihood for step in steps]
        np.testing.assert_allclose(objective(start).gradient, np.array(rises) / 2e-5, rtol=1e-4, atol=1e-3)
        raise StopIteration

    monkeypatch.setattr(search.Search, "_climb", compare)
    with pytest.raises(StopIteration):
        fit(cases.catalog(), t2="2004")


def test_a_smoothed_background_finds_a_fault_and_scores_better_in_later_years():
    strip = ql.Grid((-40.25, -40), cases.BOX[2:], 0.25)
    events = ql.simulate_etas(cases.model(strip, mu=4e-5), None, start="2000", end="2014", catalogs=1, seed=0)
    smoothed, uniform = (fit(events, background=kind, form="plain") for kind in ("smoothed", "uniform"))
    assert float(smoothed.background.sel(lat=-40.125).sum()) > 0.8
    later = [ql.etas_likelihood(model, events, start="2010", end="2014").total for model in (smoothed, uniform)]
    assert later[0] > later[1] + 0.1


def test_forecasts_keep_the_level_at_which_the_background_ended():
    assert cases.fitted().attrs["background_level"] == 1
    busier = cases.catalog(1).filter(pl.col("time").dt.year() >= 2006)
    model = fit(pl.concat([cases.catalog(), busier]), background="uniform", form="plain")
    year = ql.etas_forecast(
        model.assign(k0=0).assign_attrs(sequence_rate=1e-9), None, start="2010", end="365D", mag=(3, 3, 1)
    )
    assert float(year.sum()) == pytest.approx(2 * cases.TRUTH["mu"] * cases.AREA * 365, rel=0.15)


def test_rounded_times_places_and_magnitudes_give_the_same_forecast():
    exact = cases.fitted()
    # Magnitudes from 3.0 are put in tenths from 3.05, and then shifted so that 3.0 stands for 2.95 to 3.05.
    rounded = cases.catalog().with_columns(
        pl.col("time").dt.truncate("1m"), pl.col("lat", "lon").round(2), mag=((pl.col("mag") * 10).floor() / 10)
    )
    model = fit(rounded, form="plain")
    assert model.converged
    assert model.attrs["threshold"] == 2.95
    assert float(model.b) == pytest.approx(float(exact.b), abs=0.01)
    assert exact.d < model.d < 2  # errors of about a kilometre widen the kernel; equal epicentres would collapse it
    window = {"start": "2010", "end": "2011", "mag": (5, 5, 1)}
    totals = [float(ql.etas_forecast(one, None, **window).sum()) for one in (model, exact)]
    assert totals[0] == pytest.approx(totals[1], rel=0.05)


def test_times_in_whole_days_are_remarked():
    with pytest.warns(ql.InputWarning, match="have the time of another"):
        fit(cases.catalog().with_columns(pl.col("time").dt.truncate("1d")), t2="2003", form="plain")


def test_events_that_go_unrecorded_leave_b_and_productivity_unbiased():
    large = cases.shocks(*((f"{year}-06-01", -40.0 + (year - 2005) / 5, 180.0, 7.5) for year in (2002, 2005, 2008)))
    truth = cases.model(a=2.4, k0=1.6e-3, mu=4e-6, corner=6.5)
    parts = [ql.simulate_etas(truth, None, start="2000", end="2010", catalogs=1, seed=0), large]
    for seed, time in enumerate(large["time"]):
        after = np.datetime64(time) + np.timedelta64(1, "us")
        parts.append(ql.simulate_etas(truth.assign(mu=0), large[seed], start=after, end="2010", catalogs=1, seed=seed))
    events = pl.concat(part.select(large.columns) for part in parts)
    since = (events["time"].to_numpy()[:, None] - large["time"].to_numpy()) / np.timedelta64(1, "D")
    threshold = (7.5 - 4.5 - 0.75 * np.log10(np.where(since > 0, since, np.inf))).max(axis=1)  # Helmstetter's
    recorded = events.filter(events["mag"].to_numpy() >= threshold)
    assert len(recorded) < 0.85 * len(events)

    model = fit(recorded, background="uniform")
    assert model.attrs["form"] == "plain"  # c need not grow with magnitude to stand for them
    assert abs(model.b - 1) < 2.5 * model.b_error
    assert float(model.alpha) == pytest.approx(1.7, abs=0.15)


def test_the_order_of_rows_later_events_and_saving_change_nothing(tmp_path):
    options = {"t2": "2005", "form": "plain"}
    model = fit(cases.catalog(), **options)
    earlier = cases.catalog().filter(pl.col("time").dt.year() < 2005).reverse()
    xr.testing.assert_identical(model, fit(earlier.lazy(), **options))
    model.to_netcdf(tmp_path / "model.nc")
    saved = xr.load_dataset(tmp_path / "model.nc")
    week = {"start": "2005", "end": "7D"}
    xr.testing.assert_identical(ql.etas_forecast(saved, earlier, **week), ql.etas_forecast(model, earlier, **week))


def test_a_catalog_that_keeps_growing_stays_subcritical_and_says_so():
    with pytest.warns(ql.InputWarning, match="branching ratio is"):
        explosive = cases.model(k0=8e-3, omega=-0.3, mu=1e-6, a=1.5, tau=200, corner=5)
    events = ql.simulate_etas(explosive, None, start="2000", end="2003", catalogs=1, seed=0).head(1200)
    with pytest.warns(ql.InputWarning, match="held at its limit"):
        model = fit(events, t1="2000", t2=events["time"][-1], background="uniform", form="plain")
    assert float(model.branching_ratio) == pytest.approx(0.99, abs=1e-3)


def test_a_fit_says_when_it_has_not_converged(monkeypatch):
    poisson = ql.simulate_etas(cases.model(k0=0, mu=5e-7), None, start="2000", end="2010", catalogs=1, seed=0)
    with pytest.warns(ql.InputWarning, match="not converged: only about"):
        model = fit(poisson)
    assert not model.converged
    assert float(ql.etas_forecast(model, poisson, start="2010", end="2020", mag=(3, 3, 1)).sum()) == pytest.approx(
        len(poisson), rel=0.25
    )
    monkeypatch.setattr(search, "MOST_TURNS", 1)
    with pytest.warns(ql.InputWarning, match="still moving"):
        assert not fit(cases.catalog(), t2="2004", form="plain").converged


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mc": 6}, "a fit needs 20"),
        ({"t0": "2002"}, "is after t1"),
        ({"t2": "2000"}, "must be later"),
        ({"background": "smooth"}, "did you mean 'smoothed'"),
        ({"grid": ql.Grid((0, 1), (0, 1))}, "the region has 0 events"),
    ],
)
def test_bad_requests_are_refused(options, words):
    with pytest.raises(ql.InputError, match=words):
        fit(cases.catalog(), **options)
