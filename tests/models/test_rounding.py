"""However a catalog rounds its magnitudes, every model finds the true b and the number that the catalog will report."""

import functools

import numpy as np
import polars as pl
import pytest
import xarray as xr

import quakelazy as ql
from quakelazy.models.pattern.eid2.temporal import Flag
from tests import make

B, LEAST, EVENTS, YEARS = 1.0, 3.5, 200_000, 40
LEARNING = {"t0": "1980", "start": "2020", "end": "2024"}
SMOOTHING = {"declustering": "none", "completeness": "none", "half_life": np.inf, "kernel": "power", "floor": 0.01}
ROUNDINGS = {"none": [0], "hundredths": [0.01], "tenths": [0.1], "half of each": [0.1, 0.01]}


def rounded(events, steps):
    """Rows take the steps in turn."""
    step = np.resize(steps, events.height)
    mag = events["mag"].to_numpy()
    return events.with_columns(mag=np.where(step, (np.floor(mag / (step + (step == 0)) + 0.5) * step).round(2), mag))


@functools.cache
def catalog(rounding):
    """The magnitudes are the law's quantiles, shuffled, so that only a model's own bias is left."""
    quantiles = np.random.default_rng(0).permutation((np.arange(EVENTS) + 0.5) / EVENTS)
    events = make.scattered(EVENTS, start="1980", end="2020").with_columns(mag=LEAST - np.log10(quantiles) / B)
    return rounded(events, ROUNDINGS[rounding])


@functools.cache
def cube(rounding, mc):
    return make.cube(catalog(rounding), start="1980", end="2020", mag=(mc, mc + 5, 0.1))


def static_gr(method):
    def model(rounding, mc, mag):
        forecast = ql.static_gr(cube(rounding, mc), mc=mc, mag=mag, method=method, **LEARNING)
        return forecast, ql.fit_gr(cube(rounding, mc), t0="1980", mc=mc, times="2020", method=method).b

    return model


def adaptive(rounding, mc, mag):
    events = catalog(rounding).filter(pl.col("mag") > 3.85)
    forecast = ql.adaptive_smoothing(
        events, ql.Grid(*make.BOX.bounds, 0.2), mc=mc, mag=mag, width=500, **LEARNING, **SMOOTHING
    )
    return forecast, forecast.attrs["b"]


def from_larger_events(function, **options):
    def model(rounding, mc, mag):
        forecast = function(
            catalog(rounding).filter(pl.col("mag") > 3.85), make.BOX, mc=mc, mag=mag, **LEARNING, **options
        )
        return forecast, forecast.attrs["b"]

    return model


def asperity(rounding, mc, mag):
    forecast = ql.asperity_forecast(cube(rounding, mc), mc=mc, mag=mag, radius=40, **LEARNING)
    return forecast, ql.b_value_map(cube(rounding, mc), t0="1980", t2="2020", mc=mc, radius=200).b[0, 0]


MODELS = {
    "least squares": static_gr("least_squares"),
    "likelihood": static_gr("likelihood"),
    "adaptive": adaptive,
    "ebel": from_larger_events(ql.ebel_forecast, declustering="none"),
    "kagan": from_larger_events(ql.kagan_forecast),
    "asperity": asperity,
}


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("mc", "least_target"), [(4.0, 4.95), (4.0, 5.0), (3.95, 4.95), (3.95, 5.0)])
def test_b_and_the_expected_number_are_true(model, rounding, mc, least_target):
    forecast, b = MODELS[model](rounding, mc, (least_target, least_target + 3, 0.1))
    reported = (catalog(rounding)["mag"] >= least_target).sum() * 4 / YEARS
    assert float(b) == pytest.approx(B, rel=0.01)
    assert float(forecast.sum()) == pytest.approx(reported, rel=0.015)


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("mc", [4.0, 3.95])
@pytest.mark.parametrize("step", [0, 0.01, 0.1, 0.25])
def test_b_value_and_fit_gr_mean_the_same_mc(rounding, mc, step):
    fit = ql.b_value(catalog(rounding), mc=mc, step=step)
    by_cube = ql.fit_gr(cube(rounding, mc), t0="1980", mc=mc, times="2020", method="likelihood").compute()
    assert int(fit.events) == int(by_cube.events) == (catalog(rounding)["mag"] >= mc).sum()
    assert float(fit.b) == pytest.approx(B, rel=0.01)
    assert float(fit.a) == pytest.approx(np.log10(EVENTS) + B * LEAST, abs=0.03)
    assert float(by_cube.a) == pytest.approx(np.log10(EVENTS / YEARS) + B * LEAST, abs=0.03)


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize(("mc", "m_large"), [(4.0, 5.0), (3.95, 4.95)])
def test_the_static_rate_of_eid2_is_true(rounding, mc, m_large):
    """In the first month with a risk state no wait has finished yet, so the static rate stands in."""
    result = ql.eid2(cube(rounding, mc), t0="1980", mc=mc, times="1993-04", horizon="1D", m_large=m_large, n_c=100)
    result = result[["flag", "p_region"]].compute().squeeze()
    reported = (catalog(rounding)["mag"] >= m_large).sum() / (YEARS * 365.25)
    assert result.flag == Flag.TOO_FEW_WAITS_SO_STATIC_RATE
    assert -np.log1p(-float(result.p_region)) == pytest.approx(reported, rel=0.03)


@pytest.mark.filterwarnings("ignore:.*defined on daily steps")
@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_the_composite_shares_its_total_as_the_catalog_fills_the_bins(rounding):
    bins = {"t1": "2000", "t2": "2020", "mc": 4.0, "mag": (4.95, 5.4, 0.15), "total": 1}
    forecast = ql.relm_forecast(cube(rounding, 4.0), **LEARNING, **bins)
    reported = np.histogram(catalog(rounding)["mag"] + 1e-9, [4.95, 5.1, 5.25, 5.4, 99])[0]
    np.testing.assert_allclose(forecast.sum(["lat", "lon"]), reported / reported.sum(), rtol=0.03)


@pytest.mark.parametrize("resolution", [0, 0.01, 0.05, 0.1, 0.2, 0.25, 0.5])
def test_the_resolution_is_found_and_kept_in_the_store(resolution, tmp_path):
    events = rounded(make.scattered(2000), [resolution])
    ql.write_cube(make.cube(events), tmp_path / "cube.zarr")
    assert ql.open_cube(tmp_path / "cube.zarr").attrs["mag_resolution"] == resolution
    assert ql.b_value(events, mc=3.5).attrs["resolution"] == resolution


def total(cube, mc=4.0, least_target=4.95):
    return float(ql.static_gr(cube, mc=mc, mag=(least_target, least_target + 3, 0.1), **LEARNING).sum())


def test_a_cube_without_a_resolution_is_taken_as_unrounded_until_one_is_stated():
    """Tenths from 4.0 are true magnitudes from 3.95, so taking them as they stand gives 10**0.05 too many."""
    found = cube("tenths", 4.0)
    bare = found.drop_attrs(deep=False)
    assert total(bare) == pytest.approx(total(found) * 10**0.05, rel=0.002)
    assert total(bare.assign_attrs(mag_resolution=0.1)) == total(found)
    assert total(found.assign_attrs(mag_resolution=0)) == total(bare)
    stated = ql.build_cube(
        catalog("tenths"), make.BOX, start="1980", end="2020", freq="YS", mag=(4, 9, 0.1), resolution=0
    )
    assert total(stated) == pytest.approx(total(bare))


def test_the_resolution_survives_work_on_the_cube():
    whole = cube("tenths", 4.0)
    worked = whole.where(whole.region, 0).coarsen(lat=2, lon=2).sum().sel(time=slice("1980", None))
    assert total(worked) == pytest.approx(total(whole))


def test_in_tenths_mc_may_be_written_either_way():
    assert total(cube("tenths", 4.0), mc=3.95) == total(cube("tenths", 4.0), mc=4.0)
    with pytest.raises(ql.InputError, match="not a magnitude edge"):
        total(cube("hundredths", 4.0), mc=3.95)


def test_a_forecast_follows_the_latest_rounding_and_never_a_later_one():
    is_early = pl.col("time").dt.year() < 2000
    events = catalog("tenths").filter(is_early).vstack(catalog("hundredths").filter(~is_early))
    changing = make.cube(events, start="1980", end="2020", mag=(4, 9, 0.1))
    reported = (catalog("hundredths")["mag"] >= 5).sum() * 4 / YEARS
    assert total(changing, least_target=5.0) == pytest.approx(reported, rel=0.015)
    before = {"t0": "1980", "mc": 4.0, "start": "2000", "end": "2001", "mag": (5, 8, 0.1)}
    xr.testing.assert_equal(ql.static_gr(changing, **before), ql.static_gr(cube("tenths", 4.0), **before))


def test_bins_finer_than_the_rounding_are_remarked():
    with pytest.warns(ql.InputWarning, match="rounded to 0.1, so 2 of the forecast's bins can hold no event"):
        forecast = ql.static_gr(cube("tenths", 4.0), mc=4.0, mag=(5, 5.2, 0.05), **LEARNING)
    assert (forecast.sum(["lat", "lon"]) > 0).values.tolist() == [True, False, True, False, True]


def test_a_stated_resolution_that_the_magnitudes_belie_is_remarked():
    with pytest.warns(ql.InputWarning, match="look rounded to 0.01"):
        ql.b_value(catalog("hundredths"), mc=4, resolution=0.1)


def test_tenths_that_passed_through_float32_are_remarked():
    events = rounded(make.scattered(500), [0.1])
    with pytest.warns(ql.InputWarning, match="float32"):
        make.cube(events.with_columns(pl.col("mag").cast(pl.Float32).cast(pl.Float64)))
