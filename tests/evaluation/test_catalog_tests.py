"""The tests of catalog-based forecasts: known values, pyCSEP's, and the level of the verdict."""

import dask
import numpy as np
import polars as pl
import pytest
import xarray as xr
from scipy import stats

import quakelazy as ql
from quakelazy.evaluation.shared.reasons import Reason
from tests import make

GRID = ql.Grid((0, 1), (0, 3), 1)
A, B, C = 0.5, 1.5, 2.5  # the longitudes of its cells
TESTS = {"N": ql.catalog_n_test, "S": ql.catalog_s_test, "PL": ql.catalog_pl_test, "M": ql.catalog_m_test}
SMALL = [[(A, 4.5), (A, 4.5), (B, 5.5)], [], [(A, 4.5)], [(B, 4.5), (A, 6.5)]]


def events(*rows, year=2020):
    return make.catalog(*((f"{year}-06-01", 0.5, lon, mag) for lon, mag in rows))


def counted(catalogs, grid=GRID, year=2020):
    frame = pl.concat(events(*rows, year=year).with_columns(catalog=n) for n, rows in enumerate(catalogs))
    return ql.catalog_forecast(frame, grid, start=str(year), end=str(year + 1), mag=(4, 6, 1), catalogs=len(catalogs))


def numbers(result):
    return [float(result[name]) for name in ("statistic", "delta1", "delta2")]


@pytest.mark.parametrize("form", ["lazy", "computed", "rechunked", "quadtree"])
def test_four_catalogs_worked_by_hand(form):
    # Keys of the two tiles of level 8 that hold A and B.
    forecast = counted(SMALL, ql.Quadtree(["12222222", "12222223"]) if form == "quadtree" else GRID)
    if form == "computed":
        forecast = forecast.compute()
    elif form == "rechunked":
        forecast = forecast.chunk(catalog=3, lon=1, mag=2)
    with make.no_compute():
        results = {name: test(forecast, events((A, 4.5), (B, 5.5))) for name, test in TESTS.items()}
    results = dask.compute(results)[0]
    assert numbers(results["N"]) == [2, 1 / 2, 3 / 4]
    assert numbers(results["S"]) == pytest.approx([-0.7520386984, 1, 1 / 3])
    assert numbers(results["PL"]) == pytest.approx([-2.1931471806, 1, 1 / 2])
    assert numbers(results["M"]) == pytest.approx([0.0510996921, 1 / 3, 1])
    assert np.isnan(results["S"].simulated.values).tolist() == [False, True, False, False]


def test_landers_gives_the_values_of_pycsep(california):
    """From pyCSEP 0.8.0, which benchmarks/catalog_forecasts.py also runs."""
    from csep.utils import datasets

    period = {"start": "1992-06-28T11:57:35", "end": "1992-07-28T11:57:35"}
    forecast = ql.catalog_forecast(datasets.ucerf3_ascii_format_landers_fname, ql.Grid.named("relm"), **period)
    results = dask.compute({name: test(forecast, california) for name, test in TESTS.items()})[0]
    expected = {
        "N": (19, 0.0805, 0.9316),
        "S": (-5.884960107802, 0.637052, 0.362948),
        "PL": (-83.916731815356, 0.9831, 0.0169),
        "M": (0.867479689374, 0.662610, 0.337390),
    }
    for name, (statistic, *deltas) in expected.items():
        assert numbers(results[name])[0] == pytest.approx(statistic, abs=1e-9)
        assert numbers(results[name])[1:] == pytest.approx(deltas, abs=1e-6)


def test_an_event_where_no_catalog_went_is_reported_and_can_be_floored():
    forecast = counted(SMALL)
    observed = events((A, 4.5), (C, 4.5))
    for test in (ql.catalog_s_test, ql.catalog_pl_test):
        result = test(forecast, observed).compute()
        assert numbers(result) == [-np.inf, 1, 0]
        assert (result.unreached, result.observed, result.reason) == (1, 2, Reason.EVENT_IN_ZERO_RATE_BIN)
    floored = ql.catalog_s_test(forecast, observed, floor=0.03).compute()
    assert float(floored.statistic) == pytest.approx(np.log([0.97 * 4 / 6 + 0.01, 0.01]).mean())
    assert (floored.unreached, floored.attrs["floor"]) == (1, 0.03)


def test_events_outside_the_region_are_counted_apart_also_for_the_mean():
    forecast = counted(SMALL, ql.Grid((0, 1), (0, 3), 1, [[True, True, False]]))
    observed = events((A, 4.5), (C, 4.5))
    for result in (ql.catalog_s_test(forecast, observed), ql.s_test(forecast.mean("catalog"), observed, seed=0)):
        assert (int(result.observed), int(result.masked)) == (1, 1)
        assert np.isfinite(result.statistic)


def test_nothing_observed_or_nothing_simulated():
    quiet = {name: test(counted(SMALL), events()).compute() for name, test in TESTS.items()}
    assert numbers(quiet["N"]) == [0, 1, 1 / 4]
    assert numbers(quiet["PL"])[0] == -1.5
    assert quiet["S"].reason == quiet["M"].reason == Reason.NO_EVENTS
    empty = {name: test(counted([[], []]), events((A, 4.5))).compute() for name, test in TESTS.items()}
    assert numbers(empty["N"]) == [1, 0, 1]
    assert empty["S"].statistic == empty["PL"].statistic == -np.inf
    assert empty["M"].reason == Reason.EVERY_CATALOG_IS_EMPTY


def test_resampling_draws_catalogs_of_the_observed_size():
    forecast = counted([[(A, 4.5)] * 3 + [(A, 5.5)]]).compute().isel(catalog=[0] * 4000)
    result = ql.catalog_m_test(forecast, events((A, 5.5), (A, 5.5)), resampled=True, seed=1).compute()
    assert float(result.delta1) == pytest.approx(1 / 16, abs=0.012)
    assert len(np.unique(result.simulated)) == 3


def test_a_series_is_a_list_or_a_time_dimension():
    windows = [counted(SMALL), counted(SMALL[::-1], year=2021)]
    observed = pl.concat([events((A, 4.5), (B, 5.5)), events((B, 4.5), year=2021)])
    listed = ql.catalog_pl_test(windows[::-1], observed).compute()
    joined = xr.concat(windows, "time", coords=["time_end"], compat="override")
    xr.testing.assert_identical(ql.catalog_pl_test(joined, observed).compute(), listed)
    assert listed.statistic.values == pytest.approx([np.log(0.5) - 1.5] * 2)
    total = ql.catalog_n_test(windows, observed, cumulative=True).isel(time=-1)
    assert (total.simulated.values.tolist(), int(total.statistic)) == ([5, 1, 1, 5], 3)
    assert ql.catalog_n_test([windows[0], windows[1][:3]], observed).sizes["simulation"] == 3


def test_calibration():
    quantiles = [0.1, 0.35, np.nan, 0.4, 0.99]
    result = ql.calibration_test(quantiles)
    expected = stats.kstest([0.1, 0.35, 0.4, 0.99], "uniform")
    assert (result.statistic, result.p_value, result.windows) == (expected.statistic, expected.pvalue, 4)
    counts = np.random.default_rng(0).poisson(0.2, 200)
    quiet = xr.Dataset(
        {"delta1": ("time", stats.poisson.sf(counts - 1, 0.2)), "delta2": ("time", stats.poisson.cdf(counts, 0.2))}
    )
    assert ql.calibration_test(quiet.delta2).p_value < 1e-9 < 0.05 < ql.calibration_test(quiet, seed=0).p_value
    with pytest.raises(ql.InputError, match="from 0 to 1"):
        ql.calibration_test([0.5, 50])


def test_a_comparison_takes_the_mean():
    forecast = counted(SMALL)
    flat = ql.mean_forecast(forecast) * 0 + 1.5 / 9
    assert float(ql.t_test(forecast, flat, events((A, 4.5))).information_gain) == pytest.approx(np.log(0.75 * 6))
    floored = ql.mean_forecast(forecast, floor=0.03)
    assert floored.min() > 0
    assert floored.sum("mag").values[0] == pytest.approx(1.5 * (0.97 * np.array([4, 2, 0]) / 6 + 0.01))
    with pytest.warns(ql.InputWarning, match="as a Poisson forecast"):
        ql.n_test(forecast, events())
    with pytest.raises(ql.InputError, match="catalog_forecast"):
        ql.catalog_n_test(flat, events())


def clustered(random, catalogs):
    """Counts by (catalog, 12, 12, 4): a few sequences, of heavy-tailed sizes, each in one cell."""
    counts = np.zeros((catalogs, 144, 4), int)
    weights = 0.97 ** np.arange(144)
    catalog = np.repeat(np.arange(catalogs), random.poisson(4, catalogs))
    cell = random.choice(144, len(catalog), p=weights / weights.sum())
    sizes = np.minimum(random.zipf(2, len(catalog)), 200)
    np.add.at(counts, (catalog, cell), random.multinomial(sizes, [0.6, 0.25, 0.1, 0.05]))
    return xr.DataArray(counts.reshape(-1, 12, 12, 4), dims=("catalog", "lat", "lon", "mag"))


def test_the_ranks_hold_their_level_with_few_clustered_catalogs():
    from quakelazy.evaluation.catalogs import ranks
    from quakelazy.evaluation.catalogs.wiring import CatalogsWithTargets

    counts = clustered(np.random.default_rng(0), 40)
    p_values = []
    for own in range(40):  # each in turn is the observed one, so the ranks are all there are
        tested = CatalogsWithTargets(counts.drop_isel(catalog=own), counts[own])
        _, (window,) = tested.statistics("ranks", None, ranks.LeaveOneOut, ranks._FLOOR)
        p_values.append(
            [rank(window, 0.1).p_value for rank in (ranks.number_rank, ranks.place_rank, ranks.magnitude_rank)]
        )
    for found in np.transpose(p_values):
        found = np.sort(found[~np.isnan(found)])
        assert (found >= np.arange(1, len(found) + 1) / len(found) - 1e-12).all()
        assert found[0] <= 0.15
