import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import quakelazy as ql
from tests import make

RANDOM = np.random.default_rng(0)
STARTS = np.array(pd.date_range("2000", periods=40, freq="30D"), "datetime64[us]")
RATES = RANDOM.lognormal(-3.3, 1, (1, 8, 8, 1)) * RANDOM.lognormal(0, 0.4, (40, 1, 1, 1))
OVERLAPPING = make.forecast(RATES, STARTS, STARTS + np.timedelta64(90, "D"))


def catalog_from(forecast, seed):
    """Each 30 days are drawn from the latest forecast issued; the last one runs to its end."""
    random, rows = np.random.default_rng(seed), []
    for step in range(42):
        counts = random.poisson(forecast.values[min(step, 39), :, :, 0] / 3)
        time = STARTS[0] + np.timedelta64(30 * step + 9, "D")
        rows += [
            (time, lat + 0.5, lon + 0.5, 5.5)
            for lat, lon in zip(*np.nonzero(counts), strict=True)
            for _ in range(counts[lat, lon])
        ]
    return make.catalog(*rows)


@pytest.mark.parametrize("view", ["combined", "spatial", "temporal"])
def test_exceedance_is_uniform_on_catalogs_from_the_forecast(view):
    values = [
        float(
            ql.reliability(
                OVERLAPPING, catalog_from(OVERLAPPING, seed), view=view, simulations=300, seed=seed
            ).exceedance
        )
        for seed in range(100)
    ]
    assert stats.kstest(values, "uniform").pvalue > 0.01


def test_three_times_too_high_is_rejected_except_where_only_places_count():
    events = catalog_from(OVERLAPPING, 0)
    exceedance = {
        view: float(ql.reliability(3 * OVERLAPPING, events, view=view, seed=0).exceedance)
        for view in ("combined", "temporal", "spatial")
    }
    assert exceedance["combined"] == exceedance["temporal"] == 0
    assert exceedance["spatial"] > 0.05


def test_groups_hold_equal_shares_and_every_earthquake_counts_once():
    events = catalog_from(OVERLAPPING, 1)
    result = ql.reliability(OVERLAPPING, events, seed=0)
    assert float(result.events.sum()) == pytest.approx(events.height)
    np.testing.assert_allclose(result.observed * result.frequency * RATES.size, result.events)
    shares = result.predicted * result.frequency
    np.testing.assert_allclose(shares / shares.sum(), 0.25, atol=0.04)
    assert ((result.lower < result.predicted) & (result.predicted < result.upper)).all()
    assert float(result.simulated.mean()) == pytest.approx(4, abs=0.01)


def test_labels_and_the_weight_of_an_earthquake_in_three_windows():
    high = xr.DataArray(np.arange(40) >= 10, {"time": STARTS})
    event = make.catalog((STARTS[10] + np.timedelta64(1, "D"), 0.5, 0.5, 5.5))
    result = ql.reliability(OVERLAPPING.chunk(time=7), event, groups=high.chunk(), view="temporal", seed=0).compute()
    assert result.group.values.tolist() == [False, True]
    np.testing.assert_allclose(
        [result.events, result.frequency, result.observed], [[2 / 3, 1 / 3], [0.25, 0.75], [2 / 30, 1 / 90]]
    )


def test_equal_probabilities_stay_together():
    result = ql.reliability(make.forecast(np.full((5, 5, 1), 0.1)), make.catalog(), seed=0)
    assert sorted(result.frequency.values) == [0, 0, 0, 1]
    assert float(result.chi2) == pytest.approx(2.5, rel=0.05)  # (0 - 2.5)² / 2.5


def test_counts_serve_as_well_as_a_catalog():
    apart, events = OVERLAPPING[::3], catalog_from(OVERLAPPING, 2)
    for view in ("combined", "spatial"):
        xr.testing.assert_equal(
            *(ql.reliability(apart, seen, view=view, seed=0) for seen in (events, ql.observe(events, apart)))
        )
    with pytest.raises(ql.InputError, match="give the catalog"):
        ql.reliability(OVERLAPPING, ql.observe(events, OVERLAPPING), view="spatial")


def test_risk_test_by_hand():
    events = make.catalog(
        *[(time, 34, -118, 6.5) for time in ("2000-06", "2001-03", "2001-09", "2003-05")], ("2001-04", 34, -118, 5)
    )
    risk = xr.DataArray([np.nan, 0.0, -1, -1], {"time": pd.to_datetime(["2000", "2001", "2002", "2003"])})
    result = ql.risk_test(risk, make.cube(events, mag=(3, 7, 1)))
    assert [float(result[name]) for name in ("time_share", "event_share", "p_value")] == pytest.approx(
        [1 / 3, 2 / 3, 7 / 27]
    )


@pytest.mark.parametrize("rate", [0, 1e-9])
def test_an_earthquake_where_no_simulation_has_one_rejects(rate):
    forecast, events = make.forecast([[[rate], [2.0]]]), make.catalog(("2020-06", 0.5, 0.5, 5.5))
    for result in (
        ql.reliability(forecast * rate, events),
        ql.reliability(forecast, events, groups=forecast[..., 0] > 1),
    ):
        assert (float(result.chi2), float(result.exceedance)) == (np.inf, 0)
