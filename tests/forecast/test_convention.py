import numpy as np
import pytest
import xarray as xr

import quakelazy as ql
from tests import make


def test_the_submitted_pi_rates_of_table_4():
    """Schorlemmer et al. (2010), Tables 1 and 4: 14.4205 events over 637 equal cells."""
    rates = ql.gutenberg_richter().sel(mag=[4.95, 5.05, 5.15, 5.35, 5.45]) * 14.4205 / 637
    np.testing.assert_allclose(rates, [4.66e-3, 3.70e-3, 2.94e-3, 1.85e-3, 1.47e-3], atol=5e-6)


def test_truncated_and_tapered_laws():
    np.testing.assert_allclose(ql.gutenberg_richter((5, 8, 1), m_max=7), np.array([0.9, 0.09, 0, 0]) / 0.99)
    tapered = ql.gutenberg_richter((5, 8, 1), corner=8)
    assert float(tapered[-1]) == pytest.approx(1e-3 * np.exp(10**-4.5 - 1))
    assert float(tapered.sum()) == pytest.approx(1)


def test_rescaling_compounds_and_leaves_its_input_alone():
    forecast = make.forecast([2, np.nan], "2021-01-01", "2021-01-09")
    half = ql.rescale(forecast, start="2021-01-01", end="2021-01-05")
    np.testing.assert_array_equal(ql.rescale(half, start="2030-01-01", end="2030-01-03"), [[[0.5, np.nan]]])
    assert ql.rescale(forecast, start=["2021", "2022"], end="4D")[:, 0, 0, 0].values.tolist() == [1, 1]
    assert forecast[0, 0, 0] == 2


@pytest.mark.parametrize("lazy", [False, True])
def test_observe_counts_each_window_and_leaves_masked_bins_empty(lazy):
    forecast = make.forecast([[[[1, np.nan], [1, 1]]]] * 2, ["2020", "2020-07"], ["2021", "2021-07"])
    rows = [
        ("2020-08", 0, 0, 5),
        ("2020-02", 0, 1, 9),
        ("2020-08", 0, 0, 6),
        ("2021-07", 0, 0, 5),
        ("2020", 1, 0, 5),
        ("2020", 0, 0, 4.9),
    ]
    with make.no_compute():
        counts = ql.observe(make.catalog(*rows), forecast.chunk(lon=1, time=1) if lazy else forecast)
    assert counts.values.tolist() == [[[[1, 0], [0, 1]]], [[[1, 0], [0, 0]]]]
    assert [counts.attrs[f"left_out_{why}"] for why in ("outside_time", "outside_region", "below_magnitude")] == [
        1,
        1,
        1,
    ]
    assert lazy or (counts.attrs["left_out_masked"], counts.attrs["events"], counts.attrs["left_out"]) == (1, 2, 4)


def test_a_map_needs_weight():
    for weights, message in [
        (make.row(0, 0), "zero or masked"),
        (make.row(1, -1), "at least 0"),
        (xr.Dataset({"score": make.row(1)}), "score"),
    ]:
        with pytest.raises(ql.InputError, match=message):
            ql.forecast_from_map(weights, total=1, start="2020", end="2021")
