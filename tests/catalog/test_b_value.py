"""b by differences, by a completeness table and through time; and completeness by the KS test."""

import json
import warnings

import numpy as np
import polars as pl
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import quakelazy as ql
from quakelazy.catalog.statistics.description import describe_catalog
from quakelazy.catalog.statistics.magnitudes import ks_p_value
from quakelazy.grid.time import YEAR

TABLE = {"1700": 5.0, "1900": 4.0, "1980": 3.0}


def poisson(count, seed=0, b=1.0, start="1700", years=300):
    """In tenths from M 3.0."""
    random = np.random.default_rng(seed)
    time = np.datetime64(start, "us") + np.sort(random.random(count)) * years * YEAR
    return pl.DataFrame({"time": time, "mag": np.round(2.95 + random.exponential(1 / (b * np.log(10)), count), 1)})


def recorded(events, seed=0):
    """As TABLE says, with a tenth of the smaller events."""
    year = pl.col("time").dt.year()
    mc = pl.when(year < 1900).then(5.0).when(year < 1980).then(4.0).otherwise(3.0)
    return events.filter((pl.col("mag") >= mc) | pl.Series(np.random.default_rng(seed).random(len(events)) < 0.1))


@pytest.fixture(scope="module")
def tenths(california):
    return california.with_columns(pl.col("mag").round(1))


@pytest.mark.parametrize(
    ("options", "b"),
    [({"mc": 3.0, "method": "positive"}, 1.017767), ({"mc": 3.0, "method": "more-positive"}, 1.015701)],
)
def test_differences_give_what_seismostats_1_0_1_gives(tenths, options, b):
    assert ql.b_value(tenths, **options).b == pytest.approx(b, abs=1e-6)


def test_a_table_gives_about_what_seismostats_1_0_1_gives(tenths):
    """It leaves empty bins out of Weichert's sums, which lowers b a little."""
    assert ql.b_value(tenths, mc={"1932": 4.0, "1974": 3.0}).b == pytest.approx(1.040548, abs=0.001)


def test_ks_gives_what_seismostats_1_0_1_gives(data):
    with warnings.catch_warnings(action="ignore"):
        swiss = ql.read_catalog(data / "etas" / "switzerland_1972_2021.csv")
    assert ql.completeness(swiss.select(pl.col("mag").round(1)), method="ks").mc == 2.7


@given(st.integers(0, 999), st.sampled_from([0.1, 0.2, 0.25]), st.sampled_from(["positive", "more-positive"]))
def test_differences_equal_the_loop_over_events(seed, difference, method):
    events = poisson(200, seed)
    tenths = np.rint(events["mag"].to_numpy() * 10)
    least = np.ceil(difference * 10)
    rises = []
    for number, size in enumerate(tenths):
        later = tenths[number + 1 : number + 2] if method == "positive" else tenths[number + 1 :]
        rises += list(later[later >= size + least][:1] - size)
    shuffled = events.sample(fraction=1, shuffle=True, seed=0)
    fit = ql.b_value(shuffled, mc=3.0, method=method, difference=difference)
    assert fit.b == pytest.approx(10 * np.log10(1 + 1 / (np.mean(rises) - least)))
    assert fit.events == len(rises)


@pytest.mark.parametrize("method", ["positive", "more-positive"])
def test_differences_find_b_where_each_event_hides_the_smaller_ones_after_it(method):
    events = poisson(60_000)
    seen = events.filter(pl.col("mag") >= pl.col("mag").rolling_max(20, min_samples=1) - 0.5)
    fit = ql.b_value(seen, mc=3.0, method=method)
    assert fit.b == pytest.approx(1.0, abs=0.04)
    assert ql.b_value(seen.select("mag"), mc=3.0).b < 0.6


@pytest.mark.parametrize("step", [0.1, 0])
def test_a_table_equals_weicherts_equations(step):
    events = recorded(poisson(30_000))
    time, mag = events["time"].to_numpy(), events["mag"].to_numpy()
    centres = np.round(3 + 0.1 * np.arange(200), 1)
    since = np.select([centres >= 5, centres >= 4], ["1700", "1900"], "1980").astype("datetime64[us]")
    years = (time.max() - since) / YEAR
    counts = np.array([np.sum((mag == size) & (time >= start)) for size, start in zip(centres, since, strict=True)])

    def mean(beta, power=1):
        return np.average(centres**power, weights=years * np.exp(-beta * centres))

    beta = brentq(lambda beta: mean(beta) - np.average(centres, weights=counts), 1, 4)
    error = 1 / np.sqrt(counts.sum() * (mean(beta, 2) - mean(beta) ** 2))
    rate = counts.sum() * np.exp(-beta * centres).sum() / (years @ np.exp(-beta * centres))
    fit = ql.b_value(events, mc=TABLE, step=step)
    assert [fit.b, fit.error, fit.rate] == pytest.approx([beta / np.log(10), error / np.log(10), rate])
    assert (fit.events, fit.mc) == (counts.sum(), 3.0)
    assert fit.a == pytest.approx(np.log10(rate * years.max()) + 2.95 * float(fit.b))


def test_a_table_finds_the_truth_and_one_mc_warns(tmp_path):
    events = recorded(poisson(300_000))
    with warnings.catch_warnings(action="error"):
        fit = ql.b_value(events, mc=TABLE)
    assert abs(fit.b - 1) < 2.5 * fit.error < 0.015
    assert fit.rate == pytest.approx(1000, rel=0.02)
    fit.to_netcdf(tmp_path / "fit.nc")
    assert json.loads(xr.load_dataset(tmp_path / "fit.nc").mc_table)["1900-01-01"] == 4.0
    with pytest.warns(ql.InputWarning, match=r"mc=3 is clearly below .* in \d+-19.* give mc as a table"):
        assert ql.b_value(events, mc=3).b < 0.9


def test_each_period_has_its_own_rounding():
    """Halves from 5.0 are every event from 4.75, and unrounded values from 3.0 start there."""
    random = np.random.default_rng(0)
    events = poisson(600_000).with_columns(mag=3 + random.exponential(1 / np.log(10), 600_000))
    is_old = pl.col("time").dt.year() < 1980
    events = events.with_columns(mag=pl.when(is_old).then((pl.col("mag") * 2).round() / 2).otherwise("mag"))
    fit = ql.b_value(events, mc={"1700": 5.0, "1980": 3.0})
    assert [fit.b, fit.rate] == pytest.approx([1, 2000], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "count", "least"),
    [("table", 5000, 0.93), ("positive", 500, 0.93), ("more-positive", 500, 0.90), ("more-positive", 100, 0.84)],
)
def test_the_95_percent_range_holds_the_true_b_about_as_often(method, count, least):
    options = {"mc": TABLE} if method == "table" else {"mc": 3.0, "method": method}
    fits = [ql.b_value(poisson(count, seed), **options) for seed in range(1000)]
    covered = np.mean([abs(fit.b.item() - 1) < 1.96 * fit.error.item() for fit in fits])
    print(f"{method}, {count} events: {covered:.1%}")
    assert least < covered < 0.97


def test_a_table_may_be_spelt_in_many_ways():
    events = recorded(poisson(30_000))
    fit = ql.b_value(events, mc=TABLE)
    assert ql.b_value(events.lazy(), mc={1980: 3, np.datetime64("1700"): 5, "1900-01-01": 4, 2500: 1}).identical(fit)
    modern = events.filter(pl.col("time").dt.year() >= 1980)
    assert ql.b_value(events, mc={"1980": 3.0}).b == pytest.approx(ql.b_value(modern, mc=3).b.item())
    history = ql.completeness_history(events)
    by_hand = dict(zip(history.time.values, history.mc.values, strict=True))
    with warnings.catch_warnings(action="ignore"):
        assert ql.b_value(events, mc=history).identical(ql.b_value(events, mc=by_hand))
        assert ql.b_value(events, mc=history.mc).identical(ql.b_value(events, mc=by_hand))


def test_a_period_of_unknown_completeness_is_not_used():
    events = poisson(30_000)
    history = xr.Dataset({"mc": ("time", [np.nan, 3.0])}, {"time": np.array(["1700", "1900"], "datetime64[us]")})
    assert ql.b_value(events, mc=history).equals(ql.b_value(events, mc={"1900": 3.0}))


def test_a_table_that_promises_too_much_is_named():
    with pytest.warns(ql.InputWarning, match="from 1000-01-01 has 0 complete events where"):
        ql.b_value(recorded(poisson(30_000)), mc={1000: 5.0, **TABLE})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mc": [(1900, 4)]}, "or a table such as"),
        ({"mc": {}}, "is empty"),
        ({"mc": {1900: 4, "1900": 5}}, "names a time twice"),
        ({"mc": {4.0: 1900}}, "a start in the table mc=4.0 is not a time"),
        ({"mc": {4: 1900}}, r"mc\[4\]=1900 cannot be used"),
        ({"mc": {"2100": 4}}, "covers none of the time"),
        ({"mc": {"1900": 9.5}}, "the 0 events that are complete"),
        ({"mc": xr.Dataset({"mc": 3.0})}, "without an mc by time"),
        ({"mc": 3, "method": "postive"}, "did you mean 'positive'"),
        ({"mc": 3, "method": "positive", "difference": 5}, "lower mc or difference"),
        ({"mc": 9, "method": "more-positive"}, "the 0 events from mc"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(ql.InputError, match=message):
        ql.b_value(poisson(1000), **options)


@pytest.mark.parametrize("method", ["classic", "positive", "more-positive"])
def test_each_value_of_a_history_is_the_b_of_its_window(method):
    events = poisson(1030)
    history = ql.b_value_history(events, mc=3.0, method=method)
    assert history.sizes["time"] == 12
    for time in history.time.values[[0, 4, -1]]:
        at = history.sel(time=time)
        window = events.filter(pl.col("time").is_between(at.time_start.values[()], time))
        fit = ql.b_value(window, mc=3.0, method=method)
        assert [len(window), at.b, at.error] == pytest.approx([500, float(fit.b), float(fit.error)])
    assert ql.b_value_history(events[:800], mc=3.0, method=method).equals(history.isel(time=slice(7)))


@pytest.mark.parametrize("method", ["classic", "positive"])
def test_a_history_shows_a_change_of_b_and_none_of_completeness(method):
    events = recorded(pl.concat([poisson(500_000, years=290), poisson(10_000, b=1.4, start="1990", years=10)]))
    history = ql.b_value_history(events, mc=TABLE, window=3000, method=method)
    assert history.b.sel(time=slice("1989")).values == pytest.approx(1.0, abs=0.1)
    assert history.b[-1] == pytest.approx(1.4, abs=0.1)


def test_a_history_needs_a_full_window():
    with pytest.raises(ql.InputError, match="window=500 is more than the 100 events"):
        ql.b_value_history(poisson(100), mc=3)


def test_the_ks_p_value_equals_that_of_simulated_magnitudes():
    random = np.random.default_rng(1)
    bins = random.geometric(1 - 10**-0.1, (3001, 200)) - 1
    law = 1 - 10 ** (-0.1 * np.arange(1, 81))
    distances = np.abs((bins[:, :, None] <= np.arange(80)).mean(axis=1) - law).max(axis=1)
    for row, distance in zip(bins[:4], distances, strict=False):
        assert ks_p_value(np.bincount(row), 1.0, 0.1) == pytest.approx(np.mean(distances >= distance), abs=0.03)


def test_ks_finds_where_a_rounded_catalog_fades_out():
    events = poisson(50_000)
    chance = 10 ** (2 * (events["mag"].to_numpy() - 3.5))
    fit = ql.completeness(events.filter(np.random.default_rng(0).random(len(events)) < chance), method="ks")
    assert fit.mc == 3.5
    assert abs(fit.b - 1) < 2 * fit.error
    with pytest.raises(ql.InputError, match="passes the KS test from no magnitude"):
        ql.completeness(events[:30], method="ks")


def test_info_has_them_all():
    events = ql.simulate_catalog(3000, seed=0)
    facts = describe_catalog(events)
    assert facts["by_ks"]["mc"] == ql.completeness(events, method="ks").mc
    for method in ("positive", "more-positive"):
        b = ql.b_value(events, mc=3.0, method=method).b.item()
        assert facts[f"b_{method.replace('-', '_')}"]["b"] == pytest.approx(b, abs=5e-4)
    assert [part["b"] for part in facts["b_through_time"]] == pytest.approx([1] * 5, abs=0.2)
    assert describe_catalog(events[:5])["b_positive"].startswith("not found")


def test_the_figures_show_the_results():
    events = recorded(poisson(30_000))
    history = ql.b_value_history(events, mc=TABLE)
    assert ql.plot.b_value_history(history).lines[0].get_ydata() == pytest.approx(history.b.values)
    cumulative, _, law = ql.plot.frequency_magnitude(events, mc=TABLE).lines
    assert cumulative.get_ydata()[[0, 10, 20]] == pytest.approx([100, 10, 1], rel=0.1)
    assert law.get_ydata()[0] == ql.b_value(events, mc=TABLE).rate
    with pytest.raises(ql.InputError, match="takes a result of b_value_history"):
        ql.plot.b_value_history(events)
