import numpy as np
import pytest

import quakelazy as ql
from tests import make

DRAWN = {"simulations": 500, "seed": 0}


@pytest.mark.parametrize("events_there", [0, 2])
def test_it_is_the_l_test_with_one_more_event_in_the_least_likely_bin_of_all_windows(events_there):
    rates = np.random.default_rng(0).lognormal(-1, 1, (2, 4, 4, 2))
    rates[0, 0, 0] = np.nan
    rates[1, 2, 3, 1] = 1e-3
    forecast = make.forecast(rates, ["2020", "2021"], ["2021", "2022"])
    counts = make.drawn(forecast, 1)
    counts[1, 2, 3, 1] = events_there
    found = ql.stability_test(forecast.chunk(lat=2), counts, cumulative=True, **DRAWN).isel(time=-1).compute()
    before = ql.l_test(forecast, counts, cumulative=True, **DRAWN).isel(time=-1)
    counts[1, 2, 3, 1] += 1
    after = ql.l_test(forecast, counts, cumulative=True, **DRAWN).isel(time=-1)
    assert float(found.statistic) == pytest.approx(float(after.statistic))
    assert (found.quantile_score, found.original_quantile_score) == (after.quantile_score, before.quantile_score)
    assert found.lowest_rate == 1e-3


def test_a_bin_of_zero_rate_gives_minus_infinity():
    forecast = make.forecast([2.0, 0.0])
    assert ql.stability_test(forecast, forecast, **DRAWN).statistic == -np.inf
