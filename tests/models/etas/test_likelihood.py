import numpy as np
import polars as pl
import pytest
from scipy import stats

import quakelazy as ql
from quakelazy.catalog.checks import event_arrays
from quakelazy.models.etas.history import History
from quakelazy.models.etas.kernels import sums
from quakelazy.models.etas.kernels.sources import positions
from tests import literal_etas as literal
from tests.models.etas import cases
from tests.models.etas.cases import AREA, GRID, MC, TRUTH

PERIOD = {"start": "2006", "end": "2010"}


@pytest.mark.parametrize("changes", [{}, {"omega": -0.4, "tau": 20, "k0": 1e-3}, {"omega": 0.6, "c": 0.3, "rho": 2}])
def test_the_scores_are_the_literal_sum_over_all_pairs(changes):
    events = cases.inside(cases.catalog())
    # Whole hours and hundredths of a degree give equal times and equal epicentres.
    events = events.with_columns(pl.col("time").dt.truncate("1h"), pl.col("lat", "lon").round(2)).pipe(cases.inside)
    score = ql.etas_likelihood(cases.model(**changes), events.sample(fraction=1, shuffle=True, seed=0), **PERIOD)
    period = literal.days(list(PERIOD.values()))
    expected = literal.scores(TRUTH | changes, literal.Shocks.of(events, MC), *period, AREA)
    assert (float(score.temporal), float(score.spatial)) == pytest.approx(expected, abs=1e-6)
    assert float(score.event_spatial.mean()) == pytest.approx(float(score.spatial))


def test_the_benchmarks_model_has_its_known_scores(data, monkeypatch):
    """EarthquakeNPP's San Jacinto set. Its Earth is 0.1% larger, which accounts for the rest."""
    monkeypatch.setattr(sums, "MOST_EXACT_PAIRS", 0)
    events = ql.read_catalog(data / "etas" / "san_jacinto_qtm_2008_2017.csv", timezone="UTC")
    events = events.with_columns(mag=(pl.col("mag") * 10 + 0.5 + 1e-9).floor() / 10)
    model = ql.etas_model(ql.Grid((33, 34), (-117, -116)), mc=1.0, **cases.SAN_JACINTO)
    score = ql.etas_likelihood(model, events, start="2016", end="2018")
    assert int(score.observed) == 4399
    assert (float(score.temporal), float(score.spatial)) == pytest.approx((1.13153, -5.39812), abs=0.003)


def test_sampled_pairs_give_the_rates_of_all_pairs(monkeypatch):
    exact = ql.etas_likelihood(cases.extended(), cases.catalog(), **PERIOD)
    monkeypatch.setattr(sums, "MOST_EXACT_PAIRS", 0)
    sampled = ql.etas_likelihood(cases.extended(), cases.catalog(), **PERIOD)
    assert 0 < np.abs(sampled.rate / exact.rate - 1).max() < 0.01
    assert float(sampled.total) == pytest.approx(float(exact.total), abs=1e-4)


def test_a_kernel_follows_the_line_of_earlier_events_and_keeps_its_mass():
    line = [(f"1990-01-{day:02}", -40 + 0.01 * (day - 10), 180 + 0.013 * (day - 10), 3.0) for day in range(1, 21)]
    past = cases.shocks(*line, ("2010-01-01", -40.0, 180.0, 6.0))
    probes = cases.shocks(("2010-01-02", -39.9, 180.13, 3.0), ("2010-01-02", -39.9, 179.87, 3.0))
    round_model = cases.model(mu=0)
    along, across = {}, {}
    for stretch in (0.0, 0.75):
        score = ql.etas_likelihood(
            round_model.assign(stretch=stretch), pl.concat([past, probes]), start="2010-01-02", end="2010-01-03"
        )
        across[stretch], along[stretch] = score.rate.values ** (-1 / (1 + TRUTH["rho"]))  # in proportion to q + spread
    # A stretch of 0.75 along a perfect line multiplies q by sqrt(1 + 0.75²) -+ 0.75.
    squared = literal.squared_chord(-40, 180, -39.9, 180.13)
    spread = literal.spread(TRUTH, 3.0)
    assert along[0.75] / along[0] == pytest.approx((0.5 * squared + spread) / (squared + spread), rel=0.01)
    assert across[0.75] / across[0] == pytest.approx((2 * squared + spread) / (squared + spread), rel=0.01)


def test_the_spacing_is_that_of_the_eight_nearest_earlier_events():
    events = cases.catalog().with_columns(pl.col("time").dt.truncate("1d"))
    history = History(event_arrays(events), GRID, MC, np.datetime64("2003"))
    xyz, time = positions(history.points), history.points["time"]
    squared = np.where(time < time[:, None], ((xyz - xyz[:, None]) ** 2).sum(axis=2), np.nan)
    np.testing.assert_allclose(history.neighbourhoods.spacing, np.sqrt(np.sort(squared)[:, :8].mean(axis=1)))


def test_in_transformed_time_the_right_model_gives_a_poisson_process_and_a_wrong_one_does_not():
    right = ql.etas_likelihood(cases.model(), cases.catalog(), start="2001", end="2010")
    wrong = ql.etas_likelihood(cases.model(k0=0, mu=1.5e-5), cases.catalog(), start="2001", end="2010")
    assert stats.kstest(np.diff(right.transformed_time), "expon").pvalue > 0.05
    assert stats.kstest(np.diff(wrong.transformed_time), "expon").pvalue < 1e-6
    assert abs(right.observed - right.expected) < 2.5 * np.sqrt(right.expected)

    curve = ql.plot.etas_residuals({"right": right, "wrong": wrong}).lines[1]
    assert curve.get_xydata()[-1] == pytest.approx([float(right.expected), float(right.observed - right.expected)])


def test_an_event_outside_triggers_with_only_its_share_in_the_region():
    outside = cases.shocks(("2010-01-01", -38.99, 180.0, 6.0), ("2010-01-05", -40.0, 180.0, 2.0))
    period = {"start": "2010-01-02", "end": "2010-01-03"}
    with pytest.warns(ql.InputWarning, match="no event of M >= 3"):
        score = ql.etas_likelihood(cases.model(mu=0), outside, **period)
    direct = literal.direct_map(TRUTH | {"mu": 0}, literal.Shocks.of(outside, MC), 3654, 3655, GRID, 30)
    assert float(score.expected) == pytest.approx(direct.sum(), rel=0.05)
    assert np.isnan(score.total)


@pytest.mark.parametrize(
    ("changes", "words"), [({"mu": -4.1}, "not its logarithm"), ({"omega": -1}, "above -1"), ({"rho": 0}, "rho=0")]
)
def test_impossible_values_are_refused(changes, words):
    with pytest.raises(ql.InputError, match=words):
        cases.model(**changes)


def test_the_branching_ratio_is_the_closed_form():
    beta = np.log(10) * TRUTH["b"]
    alpha = TRUTH["a"] - TRUTH["rho"] * TRUTH["gamma"]
    ratio = literal.over_plane(TRUTH, 0) * literal.omori_integral(TRUTH, 0, 1e6) * beta / (beta - alpha)
    assert float(cases.model().branching_ratio) == pytest.approx(ratio, rel=2e-3)
    with pytest.warns(ql.InputWarning, match="branching ratio is"):
        cases.model(k0=0.01)
    with pytest.raises(ql.InputError, match="without ETAS parameters"):
        ql.etas_likelihood(TRUTH, cases.catalog(), **PERIOD)
