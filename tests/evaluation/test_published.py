"""The published values: Schorlemmer et al. (2010), Zechar et al. (2013), and pyCSEP 0.8.0 on the same input."""

import polars as pl
import pytest
import xarray as xr

import quakelazy as ql
from tests import make

MAINSHOCKS = ["1", "2", "3", "4", "5", "6", "7", "11", "12"]


@pytest.fixture(scope="module")
def halfway(relm_targets):
    """The twelve events of Table 2."""
    return relm_targets.head(12)


def test_mainshock_class_at_half_time(helmstetter, halfway):
    forecast, events = helmstetter[0] / 2, halfway.filter(pl.col("id").is_in(MAINSHOCKS))
    result = ql.l_test(forecast, events, seed=0)
    assert float(result.statistic) == pytest.approx(-73.061885, abs=1e-6)
    assert float(result.quantile_score) == pytest.approx(0.723, abs=0.015)
    assert float(ql.n_test(forecast, events).delta2) == pytest.approx(0.389579, abs=1e-6)
    table_4 = ql.event_likelihoods(forecast, events)
    assert table_4.rate.values == pytest.approx(
        [4.59e-3, 6.45e-3, 2.92e-4, 4.14e-3, 2.06e-4, 9.86e-4, 8.50e-3, 8.20e-5, 1.44e-4], rel=0.005
    )
    assert table_4.log_likelihood.values == pytest.approx(
        [-5.39, -5.05, -8.14, -5.49, -8.49, -6.92, -4.78, -9.41, -8.85], rel=0.005
    )


def test_aftershock_class_at_half_time(helmstetter, halfway):
    forecast = helmstetter[1] / 2
    result = ql.l_test(forecast, halfway, seed=0)
    assert float(result.statistic) == pytest.approx(-91.964738, abs=1e-6)
    assert float(result.quantile_score) == pytest.approx(0.949, abs=0.01)
    assert float(ql.n_test(forecast, halfway).delta2) == pytest.approx(0.103218, abs=1e-6)
    table_9 = ql.event_likelihoods(forecast, halfway).isel(event=[0, 1, 2, 3, 4, 5, 6, 8, 10, 11])
    assert table_9.rate.values == pytest.approx(
        [7.71e-3, 1.14e-2, 4.90e-4, 7.13e-3, 3.63e-4, 1.63e-3, 1.48e-2, 4.03e-3, 1.45e-4, 2.41e-4], rel=0.005
    )
    assert table_9.log_likelihood.values == pytest.approx(
        [-4.87, -4.49, -7.62, -4.95, -7.92, -6.42, -9.13, -11.73, -8.84, -8.33], rel=0.005
    )


@pytest.mark.parametrize(
    ("test", "statistic", "quantile"),
    [(ql.l_test, -219.824912, 0.801), (ql.s_test, -149.871400, 0.415), (ql.m_test, -26.277322, 0.345)],
)
def test_aftershock_class_after_five_years(helmstetter, relm_targets, test, statistic, quantile):
    result = test(helmstetter[1], relm_targets, seed=0)
    assert float(result.statistic) == pytest.approx(statistic, abs=1e-6)
    assert float(result.quantile_score) == pytest.approx(quantile, abs=0.015)


def test_number_and_gain_after_five_years(helmstetter, relm_targets):
    number = ql.n_test(helmstetter[1], relm_targets)
    assert [float(number.delta1), float(number.delta2)] == pytest.approx([0.793, 0.261], abs=0.001)
    equal_cells = xr.ones_like(helmstetter[1].isel(mag=0, drop=True))
    assert float(
        ql.probability_gain(helmstetter[1], relm_targets, reference=equal_cells).probability_gain
    ) == pytest.approx(7.08, abs=0.005)


@pytest.mark.parametrize(
    ("total", "events", "delta"),
    [(14.4205, 6, 0.011), (5.9998, 2, 0.063), (9.4812, 2, 0.004)],
    ids=["Holliday", "Kagan", "Ward combo"],
)
def test_delta_from_the_totals_of_table_1(total, events, delta):
    assert float(ql.n_test(make.forecast([total]), make.forecast([events])).delta2) == pytest.approx(delta, abs=0.005)
