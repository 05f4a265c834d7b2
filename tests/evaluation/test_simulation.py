import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import quakelazy as ql
from quakelazy.evaluation.shared.kernels import SamplingTable
from tests import make

RATES = np.random.default_rng(0).lognormal(-3.5, 1.2, (12, 10, 6)) * 0.6 ** np.arange(6)
RATES[0, :3], RATES[5, 5, 2], RATES[7] = np.nan, np.nan, 0
FORECAST = make.forecast(RATES * 3)
TESTS = {
    **{
        test.__name__: test
        for test in (ql.l_test, ql.cl_test, ql.s_test, ql.m_test, ql.binary_cl_test, ql.binary_s_test, ql.brier_score)
    },
    "r_test": lambda forecast, counts, **options: ql.r_test(forecast, forecast**0.8, counts, **options),
}


@pytest.mark.parametrize("name", TESTS)
def test_catalogs_from_the_forecast_are_rejected_at_the_stated_level(name):
    quantiles = [
        float(TESTS[name](FORECAST / 2, make.drawn(FORECAST / 2, seed), simulations=200, seed=seed).quantile_score)
        for seed in range(400)
    ]
    assert np.mean(np.less(quantiles, 0.05)) == pytest.approx(0.05, abs=0.03)
    assert stats.kstest(quantiles, "uniform").statistic < 0.09


@pytest.mark.parametrize("name", TESTS)
@settings(max_examples=5)
@given(
    st.fixed_dictionaries({"lat": st.integers(3, 12), "lon": st.integers(3, 10), "mag": st.integers(2, 6)}),
    st.integers(0, 2),
)
def test_one_seed_gives_one_result_whatever_the_chunks_and_batches(monkeypatch, name, chunks, seed):
    counts = make.drawn(FORECAST, seed)
    expected = TESTS[name](FORECAST, counts, simulations=1100, seed=seed)
    with monkeypatch.context() as patch:
        patch.setattr("quakelazy.evaluation.shared.simulation._EVENTS_AT_ONCE", 5000)
        patch.setattr("quakelazy.evaluation.shared.simulation._EVENTS_FOR_BLOCKS", 5000)
        patch.setattr("quakelazy.evaluation.shared.simulation._SIMULATIONS_PER_TASK", 500)
        result = TESTS[name](FORECAST.chunk(chunks), counts.chunk(lat=5), simulations=1100, seed=seed).compute()
    xr.testing.assert_identical(result, expected)


@given(st.lists(st.sampled_from([0.0, 1e-12, 0.25, 1.0, 7.0]), min_size=1, max_size=9).filter(any), st.integers(1, 600))
def test_a_table_gives_the_bin_that_a_plain_search_finds(weights, repeats):
    weights = np.repeat(weights, repeats)
    cumulative = np.cumsum(weights) / np.cumsum(weights)[-1]
    edges = np.concatenate([cumulative, np.arange(1025) / 1024])
    uniforms = np.concatenate([edges[edges < 1], np.nextafter(edges, 0), np.random.default_rng(0).random(2000)])
    bins = SamplingTable.of(weights).bins(uniforms)
    np.testing.assert_array_equal(bins, np.searchsorted(cumulative, uniforms, side="right"))
    assert weights[bins].all()


def test_a_result_records_the_seed_that_it_drew():
    counts = make.drawn(FORECAST, 0)
    first, second = (ql.l_test(FORECAST, counts, simulations=50) for _ in range(2))
    assert not first.simulated.equals(second.simulated)
    xr.testing.assert_identical(first, ql.l_test(FORECAST, counts, simulations=50, seed=first.attrs["seed"]))


def test_the_r_table_holds_each_pair():
    forecasts, counts = {"true": FORECAST, "flat": FORECAST**0.3 / 4, "high": FORECAST * 3}, make.drawn(FORECAST, 0)
    table = ql.r_table(forecasts, counts, simulations=500, seed=1).quantile_score
    assert (
        table.sel(forecast="high", other="true")
        == ql.r_test(forecasts["high"], FORECAST, counts, simulations=500, seed=1).quantile_score
    )
    assert (table.sel(forecast="true") < 0.05).sum() == 0
    assert (table.sel(other="true") < 0.05).sum() == 2


def test_the_spread_over_modified_catalogs():
    """An event on the lowest magnitude edge is a target half the time, and one of independence 0.3 that often."""
    forecast = make.forecast([[[1.0]]])
    events = make.catalog(("2020-06", 0.5, 0.5, 5.0), ("2020-07", 0.5, 0.5, 7.0)).with_columns(
        independence=np.array([1, 0.3])
    )
    with make.no_compute():
        spread = ql.catalog_uncertainty(ql.n_test, forecast, events, catalogs=400, mainshocks=True, seed=0)
        pairs = ql.catalog_uncertainty(
            ql.r_test, [forecast, forecast.chunk() * 2], events, catalogs=30, seed=0, simulations=99
        )
    assert float(spread.observed.mean()) == pytest.approx(0.8, abs=0.1)
    np.testing.assert_allclose(spread.delta2, stats.poisson.cdf(spread.observed, 1))
    np.testing.assert_allclose(pairs.statistic, 1 - np.log(2) * pairs.observed)
    xr.testing.assert_identical(pairs.compute(), pairs.compute(scheduler="synchronous"))
