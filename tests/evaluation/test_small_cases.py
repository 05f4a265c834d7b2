"""Cases that can be worked by hand."""

import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import quakelazy as ql
from quakelazy.evaluation.shared.reasons import Reason
from tests import make

ONE = make.catalog(("2020-06", 0.5, 0.5, 5.5))
NONE = make.catalog()


def test_an_event_in_a_masked_bin_is_left_out_and_reported():
    result = ql.n_test(make.forecast([1, np.nan]), make.catalog(("2020-06", 0, 0, 6.5), ("2020-06", 5, 0, 5.5)))
    assert [float(result[name]) for name in ("expected", "observed", "masked")] == [1, 0, 1]
    assert result.attrs["left_out_outside_grid"] == 1


def test_one_bin_with_one_event():
    result = ql.cl_test(make.forecast([2]), ONE)
    assert (float(result.statistic), float(result.quantile_score)) == (pytest.approx(np.log(2) - 2), 1)


def test_no_events():
    forecast = make.forecast([0.5, 1.5, 0])
    assert float(ql.l_test(forecast, NONE).statistic) == -2
    number = ql.n_test(forecast, NONE)
    assert (float(number.delta1), float(number.delta2)) == (1, pytest.approx(np.exp(-2)))
    for test in (ql.s_test, ql.m_test, ql.binary_s_test):
        result = test(forecast, NONE)
        assert np.isnan([result.statistic, result.quantile_score]).all()
        assert result.reason == Reason.NO_EVENTS
    assert (
        ql.t_test(forecast, forecast * 2, NONE).reason
        == ql.w_test(forecast, forecast * 2, NONE).reason
        == Reason.NO_EVENTS
    )


@pytest.mark.parametrize("test", [ql.l_test, ql.cl_test, ql.s_test, ql.m_test, ql.binary_cl_test, ql.binary_s_test])
@pytest.mark.parametrize("elsewhere", [0, 1])
def test_an_event_in_a_zero_rate_bin_gives_minus_infinity(test, elsewhere):
    result = test(make.forecast([[0, 0], [0, elsewhere]]), ONE, simulations=50)
    assert (float(result.statistic), float(result.quantile_score)) == (-np.inf, 0)


def test_one_event_gives_a_gain_but_no_interval():
    result = ql.t_test(make.forecast([0.01, 0.99]), make.forecast([0.01, 1.49]), ONE)
    assert float(result.information_gain) == pytest.approx(0.5)
    assert np.isnan([result.lower, result.upper]).all()
    assert result.reason == Reason.ONE_EVENT_GIVES_NO_INTERVAL


def test_a_pair_is_compared_where_both_are_unmasked():
    one, other, counts = make.forecast([1, np.nan, 4]), make.forecast([2, 7, np.nan]), make.forecast([3, 1, 1])
    expected = 3 * np.log(1 / 2) + 1
    ratio = ql.r_test(one, other, counts, seed=0)
    assert (float(ratio.statistic), int(ratio.masked)) == (pytest.approx(expected), 2)
    assert float(ratio.quantile_score) == pytest.approx(stats.poisson.sf(2, 1), abs=0.01)
    assert float(ql.t_test(one, other, counts).information_gain) == pytest.approx(expected / 3)
    assert float(ql.probability_gain(one, counts, reference=other).probability_gain) == pytest.approx(
        np.exp(expected / 3)
    )


def test_equal_forecasts_cannot_be_told_apart():
    forecast, counts = make.forecast([1, 2]), make.forecast([2, 1])
    assert float(ql.r_test(forecast, forecast, counts).quantile_score) == 1
    assert (
        ql.t_test(forecast, forecast, counts).reason
        == ql.w_test(forecast, forecast, counts).reason
        == Reason.FORECASTS_DO_NOT_DIFFER
    )


def test_quantiles_are_the_exact_probabilities_with_ties_counted():
    rates, counts = np.array([0.3, 0.3, 1.2]), np.array([0, 2, 1])
    outcomes = np.array(list(np.ndindex(12, 12, 12)))
    logs, observed = stats.poisson.logpmf(outcomes, rates).sum(1), stats.poisson.logpmf(counts, rates).sum()
    for test, allowed in [(ql.l_test, True), (ql.cl_test, outcomes.sum(1) == 3), (ql.m_test, outcomes.sum(1) == 3)]:
        exact = np.average(logs <= observed + 1e-9, weights=np.exp(logs) * allowed)
        result = test(make.forecast(rates), make.forecast(counts), simulations=200_000, seed=0)
        assert float(result.quantile_score) == pytest.approx(exact, abs=0.003)
        assert result.quantile_score == (result.simulated <= result.statistic).mean()


def test_the_negative_binomial():
    """Mean 2 and variance 6 are the geometric law with P(0) = 1/3."""
    result = ql.n_test(make.forecast([2]), ONE, variance=6)
    assert [float(result.delta1), float(result.delta2)] == pytest.approx([2 / 3, 5 / 9])
    with pytest.raises(ql.InputError, match="below the expected"):
        ql.n_test(make.forecast([2]), ONE, variance=1)
    counts = np.random.default_rng(0).negative_binomial(2.83, 0.15, 20_000)
    fit = ql.fit_counts(counts)
    assert [float(fit.tau), float(fit.nu)] == pytest.approx([2.83, 0.15], rel=0.04)
    assert float(fit.poisson_aic) == pytest.approx(2 - 2 * stats.poisson.logpmf(counts, counts.mean()).sum())
    steady = ql.fit_counts([4, 5, 4])
    assert (float(steady.tau), float(steady.negative_binomial_aic - steady.poisson_aic)) == (np.inf, pytest.approx(2))


def test_windows_are_tested_each_alone_and_cumulated():
    series = make.forecast([[[[1, 2]]], [[[3, 0.5]]]], ["2020", "2021"], ["2021", "2022"])
    events = make.catalog(("2021-03", 0, 0, 5), ("2021-04", 0, 0, 6))
    assert ql.n_test(series, events).expected.values.tolist() == [3, 3.5]
    assert ql.n_test(series, events, cumulative=True).delta2.values == pytest.approx(
        stats.poisson.cdf([0, 2], [3, 6.5])
    )
    each, running = (ql.l_test(series, events, seed=0, cumulative=flag) for flag in (False, True))
    assert each.statistic.values == pytest.approx([-3, np.log(1.5) - 3.5])
    np.testing.assert_allclose(running.simulated, each.simulated.cumsum("time"))
    assert abs(np.corrcoef(each.simulated)[0, 1]) < 0.05
    assert np.isnan(ql.m_test(series, events, cumulative=True).statistic.values).tolist() == [True, False]
    assert ql.t_test(series, series * 2, events, cumulative=True).information_gain[1] == pytest.approx(
        np.log(0.5) + 6.5 / 2
    )
    assert ql.residuals(series, events, cumulative=True).residual.values.ravel().tolist() == [-3, -4.5]
    assert ql.event_likelihoods(series, events).rate.values.tolist() == [3, 0.5]
    with pytest.raises(ql.InputError, match="overlap"):
        ql.n_test(series.assign_coords(time_end=series.time_end + np.timedelta64(1, "D")), events, cumulative=True)


def test_other_grids_are_an_error_and_other_orders_are_aligned():
    forecast = make.forecast(np.random.default_rng(0).random((3, 4, 2)), step=10)
    counts = make.drawn(forecast * 3, 0)
    shuffled = counts.isel(lat=[2, 0, 1], mag=[1, 0]).assign_coords(lon=counts.lon - 360).transpose("mag", "lon", "lat")
    xr.testing.assert_identical(
        ql.s_test(forecast.isel(lon=[3, 1, 0, 2]), shuffled, seed=0), ql.s_test(forecast, counts, seed=0)
    )
    for wrong, message in [
        (counts[1:], "different grids"),
        (counts.assign_coords(mag=[5, 5.5]), "different grids"),
        (ql.rescale(counts, start="2021", end="2022"), "one period"),
        (counts * 0.5, "whole numbers"),
        (counts.sum("mag"), "ql.observe"),
    ]:
        with pytest.raises(ql.InputError, match=message):
            ql.l_test(forecast, wrong)
    for wrong, message in [
        (-forecast, "at least 0"),
        (forecast * np.inf, "finite"),
        (forecast * np.nan, "every bin is masked"),
    ]:
        with pytest.raises(ql.InputError, match=message):
            ql.l_test(wrong, counts)


def test_bare_arrays_take_the_labels_of_what_they_are_given_with():
    forecast = make.forecast([[[3.0]], [[1.0]]]).isel(lat=[1, 0])
    assert float(ql.l_test(forecast, np.array([[[0]], [[1]]])).statistic) == pytest.approx(np.log(3) - 4)
    assert float(ql.roc(forecast[..., 0], np.array([[0], [1]])).area) == float(ql.roc(np.eye(2), np.eye(2)).area) == 1


def test_a_slice_of_a_cube_serves_as_observed_counts():
    events = make.scattered(500)
    cube = make.cube(events)
    forecast = ql.static_gr(cube, t0="2000", mc=3, start="2003", end="2004", mag=(4, 5, 0.5))
    counts = cube.sel(time="2003", mag=slice(4, None))
    xr.testing.assert_equal(ql.l_test(forecast, counts, seed=0), ql.l_test(forecast, events, seed=0))


def test_misleading_input_is_pointed_out():
    forecast = ql.forecast_from_map(make.row(1, 1), total=1, start="2020", end="2021")
    for changed, events, message in [
        (forecast.coarsen(mag=5, boundary="trim").sum(), ONE, "coord_func='min'"),
        (forecast.sel(mag=slice(None, 6)), ONE, "sliced off"),
        (forecast, make.catalog(("2020-06", 50, 50, 6)), "right catalog"),
        (forecast.where(forecast.lon > 1), ONE, "another mask"),
    ]:
        with pytest.warns(ql.InputWarning, match=message):
            ql.observe(events, changed)
    with warnings.catch_warnings(action="error"):
        ql.observe(ONE, forecast.sel(mag=slice(5.2, None)).coarsen(mag=2, coord_func="min").sum())
