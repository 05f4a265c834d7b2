"""Catalogs that lack years, small events, depths or part of the region are remarked; whole ones are not."""

import warnings

import numpy as np
import polars as pl
import pytest

import quakelazy as ql
from tests import make
from tests.models.test_rounding import SMOOTHING, rounded

RELM = ql.Grid.named("relm")
EVENTS = ql.simulate_catalog(20_000, start="1970", end="2020", seed=0)
YEAR = pl.col("time").dt.year()


def notes(call, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ql.InputWarning)
        call(*args, **options)
    return sorted({str(item.message) for item in caught if item.category is ql.InputWarning})


def cube_of(events, mc=3.0):
    return ql.build_cube(events, RELM, start="1920", end="2030", freq="YS", mag=(mc, 8, 0.1))


MODELS = {
    "RI": lambda events, t0, t2, mc: ql.relative_intensity(cube_of(events, mc), t0=t0, t2=t2, mc=mc),
    "PI": lambda events, t0, t2, mc: ql.pattern_informatics(
        cube_of(events, mc), t0=t0, t1="2005", t2=t2, mc=mc, variant="classic"
    ),
    "static GR": lambda events, t0, t2, mc: ql.static_gr(cube_of(events, mc), t0=t0, mc=mc, start=t2, end="YS"),
    "risk": lambda events, t0, t2, mc: ql.risk_classifier(cube_of(events, mc), t0=t0, mc=mc, times=t2),
    "adaptive": lambda events, t0, t2, mc: ql.adaptive_smoothing(
        events, RELM, t0=t0, mc=mc, start=t2, end="2040", width=10, **SMOOTHING
    ),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("kept", "t0", "t2", "mc", "note"),
    [
        (True, "1920", "2020", 3.0, "starts on 1970-01-0. and may not cover the learning period, which starts at 1920"),
        (True, "1970", "2030", 3.0, "ends on 2019-12-.. and may not cover the learning period, which ends at 2030"),
        (~YEAR.is_between(1990, 1991), "1970", "2020", 3.0, "no events from (1989-12|1990-01)-.. to 1992-01-0."),
        ((YEAR > 1984) | (pl.col("mag") > 3.5), "1970", "2020", 3.0, r"in 1970-1984 \(about M 3.5\)"),
        ((YEAR != 1999) | (pl.col("mag") > 4), "1970", "2020", 3.0, r"in 1999 \(about M 4"),
        (True, "1970", "2020", 2.8, "smallest magnitude in the learning period, 3,"),
    ],
    ids=["starts late", "ends early", "gap", "early years", "one year", "mc below all"],
)
def test_every_model_warns_of_a_faulty_learning_period(model, kept, t0, t2, mc, note):
    with pytest.warns(ql.InputWarning, match=note) as caught:
        MODELS[model](EVENTS.filter(kept), t0, t2, mc)
    assert sum("learning period" in str(one.message) or "completeness" in str(one.message) for one in caught) == 1


@pytest.mark.parametrize("seed", range(12))
def test_whole_catalogs_are_not_remarked_however_clustered(seed):
    count, b, steps = [300, 3000, 30_000][seed % 3], [0.8, 1.2][seed % 2], [[0], [0.1], [0.1, 0.01], [0.5]][seed % 4]
    events = rounded(ql.simulate_catalog(count, mc=2.7, b=b, branching=0.7, seed=seed), steps)
    assert notes(MODELS["RI"], events.filter(pl.col("mag") >= 3), "1970", "2020", 3.0) == []


def test_faults_outside_the_learning_period_or_below_mc_are_not_remarked():
    events = EVENTS.filter((YEAR > 1984) | (pl.col("mag") > 3.5), YEAR != 2015)
    assert notes(MODELS["RI"], events, "1985", "2014", 3.0) == []
    assert notes(MODELS["RI"], events, "1970", "2014", 3.5) == []


def test_a_streamed_cube_has_the_same_summary(monkeypatch):
    events = rounded(EVENTS.filter(YEAR != 1990), [0.1, 0.01])
    whole = cube_of(events)
    monkeypatch.setattr("quakelazy.catalog.read.parts.BATCH_ROWS", 3000)
    assert cube_of(events.lazy()).attrs == whole.attrs


def test_the_history_follows_a_detection_limit_that_falls():
    """Half of the events are detected at the limit, and 98% from 0.3 above it."""
    events = make.scattered(200_000, start="1990", end="2020")
    limit = pl.when(YEAR < 2000).then(4.2).when(YEAR < 2010).then(3.8).otherwise(3.4)
    noise = np.random.default_rng(0).normal(0, 0.15, events.height)
    history = ql.completeness_history(events.filter(pl.col("mag") + noise > limit), freq="10YS")
    assert history.mc.values == pytest.approx([4.5, 4.1, 3.7], abs=0.11)


def test_switzerland_beside_the_completeness_that_its_file_states(data):
    """mc_current is 2.7 until 1991 and 2.3 since: a safe bound, which the network has long outgrown."""
    file = data / "etas" / "switzerland_1972_2021.csv"
    events = ql.read_catalog(file, timezone="UTC", columns={"depth": None})
    stated = pl.read_csv(file).group_by(year=pl.col("time").str.head(4).cast(int)).agg(pl.col("mc_current").max())
    history = ql.completeness_history(events)
    margin = np.array([dict(stated.rows())[year] for year in history.time.dt.year.values]) - history.mc.values
    early = history.time.dt.year.values < 2002
    assert margin.min() >= 0
    assert np.median(margin[early]) <= 0.4 + 1e-9
    assert history.mc.values[-5:].max() < 1.3

    cube = ql.build_cube(events, ql.Grid((45, 49), (5, 12), 0.5), start="1972", end="2022", freq="YS", mag=(1, 6, 0.1))
    assert notes(ql.relative_intensity, cube, t0="1972", t2="2021", mc=2.7) == []
    assert notes(ql.relative_intensity, cube, t0="1992", t2="2021", mc=2.3) == []
    for mc in (1.5, 2.0):
        (note,) = notes(ql.relative_intensity, cube, t0="1972", t2="2021", mc=mc)
        assert "completeness in 1972-" in note


def test_a_law_that_misses_the_data_is_marked():
    mixed = EVENTS.filter((YEAR > 2012) | (pl.col("mag") > 4.2))
    with pytest.warns(ql.InputWarning, match="misses the data"):
        assert "Poor fit" in ql.plot.frequency_magnitude(mixed).get_title()
    assert notes(ql.plot.frequency_magnitude, EVENTS) == []


def test_a_catalog_cut_inside_the_region_is_remarked(data, california):
    inland = ql.read_catalog(data / "california" / "comcat_m2.5_1979_2010.csv")
    (note,) = notes(cube_of, inland)
    assert "in the west at lon -124.3" in note
    assert notes(cube_of, california) == []
    world = ql.earthquakes(ql.read_catalog(data / "global" / "comcat_m5_2013_2023.csv"))
    assert notes(make.cube, world, ql.Grid.named("global", step=5), "2013", "2023") == []


def test_a_catalog_cut_across_180_is_remarked():
    events = make.scattered(5000, ql.Grid((-40, -30), (175, 185), 1)).with_columns((pl.col("lon") + 180) % 360 - 180)
    (note,) = notes(make.cube, events, ql.Grid((-40, -30), (175, 190), 1))
    assert "in the east at lon 18" in note
    assert notes(make.cube, events, ql.Grid((-40, -30), (175, 185), 1)) == []


def test_epicentres_as_coarse_as_the_grid_are_remarked():
    (note,) = notes(cube_of, EVENTS.with_columns(pl.col("lat", "lon").round(1)))
    assert "100% of the epicentres are rounded onto corners" in note
    assert notes(cube_of, EVENTS.with_columns(pl.col("lat", "lon").round(2))) == []


def test_a_modified_catalog_keeps_its_rounding_and_so_its_thresholds():
    """Without that, half of the events at M 4.0 would fall below 4.0, and none at 3.9 would make up for them."""
    events = rounded(make.scattered(100_000), [0.1])
    modified = ql.modified_catalog(events, mag_error=0.02, seed=0)
    assert (modified["mag"] >= 4).sum() == pytest.approx((events["mag"] >= 4).sum(), rel=0.01)
