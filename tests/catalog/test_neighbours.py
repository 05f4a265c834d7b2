"""Nearest-neighbour declustering."""

import dask
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import quakelazy as ql
from quakelazy.catalog.declustering import parent_search, proximity
from tests import make

PACIFIC = ql.Grid((60, 62), (179, 181))


def all_pairs(events, d, b):
    """By event and possible parent, with the haversine."""
    lat, lon = np.radians(events["lat"].to_numpy()), np.radians(events["lon"].to_numpy())
    time = events["time"].to_numpy()
    years = (time[:, None] - time) / np.timedelta64(31_557_600, "s")
    across = np.cos(lat[:, None]) * np.cos(lat) * np.sin((lon[:, None] - lon) / 2) ** 2
    km = 2 * 6371 * np.arcsin(np.sqrt(np.sin((lat[:, None] - lat) / 2) ** 2 + across))
    return np.where((years > 0) & (km > 1e-6), years * km**d * 10 ** (-b * events["mag"].to_numpy()), np.inf)


@pytest.mark.filterwarnings("ignore:.*repeat an earlier epicentre")
@given(
    st.integers(0, 999),
    st.sampled_from([1, 2, 17, 33, 400]),
    st.sampled_from([PACIFIC, ql.Grid.named("global", step=10)]),
    st.sampled_from([(1.6, 1.0), (0.8, 0.0), (2.5, 1.5)]),
    st.booleans(),
)
def test_the_search_equals_that_of_all_pairs(seed, count, grid, exponents, is_coarse):
    events = ql.simulate_catalog(count, grid=grid, start="2000", end="2001", seed=seed)
    if is_coarse:
        events = events.with_columns(pl.col("lat", "lon", "mag").round(1), pl.col("time").dt.truncate("1d"))
    events = events.sample(fraction=1, shuffle=True, seed=seed)
    d, b = exponents
    found = ql.nearest_neighbour(events, d=d, b=b, threshold=1e-5)
    pairs = all_pairs(events, d, b)
    assert found["proximity"].fill_null(np.inf).to_numpy() == pytest.approx(pairs.min(axis=1), rel=1e-4, abs=0)
    linked = found.with_row_index().drop_nulls("parent")
    assert pairs[linked["index"], linked["parent"]] == pytest.approx(linked["proximity"].to_numpy(), rel=1e-4, abs=0)


def test_tasks_change_nothing(monkeypatch):
    events = ql.simulate_catalog(3000, seed=0)
    whole = ql.nearest_neighbour(events)
    monkeypatch.setattr(parent_search, "_TASK_EVENTS", 700)
    tasks = []
    with dask.callbacks.Callback(pretask=lambda key, *_: tasks.append(key[0])):
        assert ql.nearest_neighbour(events).equals(whole)
    assert sum(name.startswith("parents") for name in tasks) >= 5


def test_clusters_are_the_trees_of_close_links():
    found = ql.nearest_neighbour(ql.simulate_catalog(3000, seed=0), threshold=1e-5).drop_nulls("parent")
    clusters = pl.concat([pl.Series([0]), found["cluster"]])
    assert ((clusters.gather(found["parent"]) == found["cluster"]) == (found["proximity"] < 1e-5)).all()


def test_parents_are_row_numbers_also_where_rows_are_unusable():
    events = make.catalog(("2000-01-02", 0, 0.01, 3), ("2000-01-01", 0, 0, None), ("2000-01-01", 0, 0, 5))
    with pytest.warns(ql.InputWarning, match="1 events lack"):
        found = ql.nearest_neighbour(events, threshold=1e-5)
    assert found.select("parent", "mainshock").rows() == [(2, False), (None, None), (None, True)]
    assert ql.nearest_neighbour(events.clear()).columns[-4:] == ["parent", "proximity", "cluster", "mainshock"]


def test_the_threshold_is_where_the_true_gaussians_cross():
    random = np.random.default_rng(0)
    logs = np.append(random.normal(-7.5, 1.4, 60_000), random.normal(-3.5, 0.7, 40_000))
    between = np.linspace(-7.5, -3.5, 4001)
    crossing = between[np.argmax(0.4 * norm.pdf(between, -3.5, 0.7) > 0.6 * norm.pdf(between, -7.5, 1.4))]
    assert np.log10(proximity._fitted_threshold(10**logs)) == pytest.approx(crossing, abs=0.02)


def test_planted_aftershocks_are_found_in_a_rounded_catalog():
    """The background is 3,000 events without clusters. Each of its 100 largest gets 20 aftershocks."""
    random = np.random.default_rng(0)
    background = ql.simulate_catalog(3000, branching=0, scatter=50, seed=0).select("time", "lat", "lon", "mag")
    aftershocks = pl.concat([background.top_k(100, by="mag")] * 20).with_columns(
        pl.col("time") + pl.duration(seconds=pl.Series(10 ** random.uniform(2, 6, 2000)).cast(pl.Int64)),
        pl.col("lat") + random.normal(0, 0.02, 2000),
        pl.col("lon") + random.normal(0, 0.02, 2000),
        mag=3 + random.exponential(1 / np.log(10), 2000).clip(max=1.3),
    )
    events = pl.concat([background, aftershocks]).with_columns(pl.col("mag").round(1), pl.col("lat", "lon").round(3))
    mainshock = ql.nearest_neighbour(events)["mainshock"]
    assert mainshock[:3000].mean() > 0.97
    assert mainshock[3000:].mean() < 0.03


def test_california_has_its_known_threshold(california):
    """Zaliapin and Ben-Zion (2013) part the two groups at 1e-5."""
    found = ql.nearest_neighbour(california)
    assert found["mainshock"].sum() == pytest.approx((found["proximity"] >= 1e-5).sum(), rel=0.02)


def test_what_makes_the_result_unsure_is_said():
    events = ql.simulate_catalog(2000, branching=0, seed=0)
    with pytest.warns(ql.InputWarning, match="give threshold"):
        ql.nearest_neighbour(events)
    with pytest.warns(ql.InputWarning, match="over 5% of the events repeat an earlier epicentre"):
        assert ql.nearest_neighbour(events.with_columns(lat=35.0, lon=-118.0))["mainshock"].all()


@pytest.mark.parametrize("option", [{"d": 0}, {"b": -1}, {"threshold": -5}])
def test_bad_options_are_named(option):
    with pytest.raises(ql.InputError, match=f"{next(iter(option))}="):
        ql.nearest_neighbour(ql.simulate_catalog(10, seed=0), **option)


def test_models_and_tests_offer_it():
    grid = ql.Grid((34, 36), (-118, -116), step=0.5)
    events = ql.simulate_catalog(3000, grid=grid, seed=0)
    window = {"start": "2010", "end": "2020", "mag": (4, 6, 0.5)}
    forecast = ql.ebel_forecast(events, grid, **window, mainshocks=True, declustering="nearest-neighbour")
    past = ql.nearest_neighbour(events.filter(pl.col("time").dt.year() < 2010)).filter("mainshock")
    given = ql.ebel_forecast(past, grid, **window, declustering="none")
    assert forecast.values == pytest.approx(given.values, rel=1e-3)
    verdict = ql.evaluate({"a": forecast}, events, tests=["N"], mainshocks={"method": "nearest-neighbour", "d": 1.4})
    assert verdict.targets == ql.observe(ql.nearest_neighbour(events, d=1.4).filter("mainshock"), forecast).sum()


def test_the_figure_holds_every_link_and_the_threshold():
    events = ql.simulate_catalog(1000, seed=0)
    ax = ql.plot.nearest_neighbour(events, threshold=1e-4)
    assert ax.collections[0].get_array().sum() == 999
    assert sum(ax.lines[0].get_xy1()) == pytest.approx(-4)
    with pytest.raises(ql.InputError, match="no event has an earlier one"):
        ql.plot.nearest_neighbour(events[:1])
