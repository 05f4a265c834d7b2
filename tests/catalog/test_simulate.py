import numpy as np
import polars as pl
import pytest

import quakelazy as ql
from tests import literal, make


def test_a_seed_gives_one_catalog_of_the_size_and_period_asked_for():
    events = ql.simulate_catalog(5000, start="2000", end="2010", mc=2.5, seed=0)
    assert events.equals(ql.simulate_catalog(5000, start="2000", end="2010", mc=2.5, seed=0))
    assert not events.equals(ql.simulate_catalog(5000, start="2000", end="2010", mc=2.5, seed=1))
    assert (events.height, events["time"].dt.year().min(), events["time"].dt.year().max()) == (5000, 2000, 2009)
    assert events["time"].is_sorted()
    assert events["mag"].min() >= 2.5


def test_branching_makes_clusters():
    def dispersion(branching):
        counts = (
            ql.simulate_catalog(20_000, branching=branching, seed=0)["time"].dt.truncate("1mo").value_counts()["count"]
        )
        return counts.var() / counts.mean()

    assert dispersion(0) == pytest.approx(1, abs=0.2)
    assert dispersion(0.5) > 3


def test_events_scatter_around_their_sources():
    events = ql.simulate_catalog(5000, sources=make.catalog(("2000", 70, 180, 5)), branching=0, scatter=30, seed=0)
    km = literal.arc(70, 180, events["lat"].to_numpy(), events["lon"].to_numpy())
    assert np.sqrt((km**2).mean() / 2) == pytest.approx(30, rel=0.03)


def test_a_modified_catalog_uses_each_events_errors_and_independence():
    events = make.catalog(*[("2000", 60, 180, 5)] * 8000).with_columns(
        depth=10.0,
        horizontal_error=pl.Series([None, 20.0] * 4000),
        mag_error=pl.Series([0.0, None] * 4000),
        independence=0.25,
    )
    moved = ql.modified_catalog(events, seed=0)
    km = literal.arc(60, 180, moved["lat"].to_numpy(), moved["lon"].to_numpy())
    assert np.sqrt((km.reshape(-1, 2) ** 2).mean(0) / 2) == pytest.approx([2, 20], rel=0.03)
    assert moved["mag"].to_numpy().reshape(-1, 2).std(0) == pytest.approx([0, 0.1], rel=0.05)
    assert moved["depth"].std() == pytest.approx(5, rel=0.03)
    assert ql.modified_catalog(events, mainshocks=True, seed=0).height == pytest.approx(2000, abs=120)
    with pytest.raises(ql.InputError, match=r"ql\.independence"):
        ql.modified_catalog(events.drop("independence"), mainshocks=True)
