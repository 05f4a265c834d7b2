"""Rounding, depths and declustering, on the command line and in experiments."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import quakelazy as ql
from tests import make
from tests.experiment.test_run import EVENTS, HEAD
from tests.models.test_rounding import rounded

BOX = "--lat 34 35.2 --lon -118 -116.6"
STATIC = "forecast static-gr c.zarr --t0 2000 --mc 3 --start 2004 --end 2005 --json"


def with_depths(*depths):
    return make.scattered(900).with_columns(depth=pl.Series(np.resize(depths, 900), dtype=pl.Float64).fill_nan(None))


def test_a_depth_limit_counts_the_unknown_and_goes_into_the_forecast_file(quakelazy):
    ql.write_catalog(with_depths(5, 50, np.nan), "events.parquet")
    _, err = quakelazy(f"ingest events.parquet --out c.zarr {BOX} --freq MS --max-depth 20")
    assert "dropped 300 rows deeper than 20 km" in err
    assert "300 of 900 depths are unknown" in err
    assert quakelazy(f"{STATIC} --out f.dat")["depth_max"] == 20
    assert Path("f.dat").read_text().split()[4:6] == ["0.0", "20.0"]


def test_appending_keeps_the_depth_limit_of_the_store(quakelazy):
    ql.write_catalog(with_depths(5, 50), "events.parquet")
    quakelazy(f"ingest events.parquet --out c.zarr {BOX} --freq MS --end 2002 --max-depth 20")
    _, err = quakelazy("ingest events.parquet --out c.zarr --append --max-depth 70", status=2)
    assert "down to 20" in err
    quakelazy("ingest events.parquet --out c.zarr --append")
    assert int(ql.open_cube("c.zarr").sum()) == 450


@pytest.mark.parametrize("command", ["ingest", "forecast adaptive --start 2004 --end 2005"])
def test_a_depth_limit_without_depths_is_refused(quakelazy, command):
    ql.write_catalog(with_depths(np.nan), "events.parquet")
    _, err = quakelazy(f"{command} events.parquet --out c.zarr {BOX} --max-depth 20", status=2)
    assert "all 900 depths are unknown" in err


@pytest.mark.parametrize(
    ("limits", "note"),
    [({"depth_max": 30}, r"1 of 3 .* deeper .* \(--max-depth 30\)"), ({"depth_min": 20}, "2 of 3 .* shallower")],
)
def test_targets_outside_the_forecasts_depths_are_counted_and_remarked(limits, note):
    events = make.catalog(*[("2020-06", 0.5, 0.5, 5.5)] * 3).with_columns(depth=pl.Series([-1.0, 10, 80]))
    with pytest.warns(ql.InputWarning, match=note):
        assert ql.n_test(make.forecast([1.0]).assign_attrs(limits), events).observed == 3


def test_an_event_above_a_closed_last_bin_is_left_out():
    events = make.catalog(*[("2020-06", 0.5, 0.5, mag) for mag in (6.9, 7.0, 8.0)])
    with pytest.warns(ql.InputWarning, match="ends at M 7; 2 larger events are left out"):
        counts = ql.observe(events, make.forecast([1.0, 0.1]).assign_attrs(mag_max=7.0))
    assert counts.values.ravel().tolist() == [0, 1]
    assert (counts.attrs["events"], counts.attrs["left_out"], counts.attrs["left_out_above_magnitude"]) == (1, 2, 2)


def test_info_shows_rounding_gaps_completeness_and_a_poor_fit(quakelazy):
    year = pl.col("time").dt.year()
    events = rounded(make.scattered(60_000, start="1980", end="2010"), [0.1])
    ql.write_catalog(
        events.filter(pl.col("mag") >= pl.when(year < 2005).then(4.2).otherwise(3.1), year != 1990), "e.csv"
    )
    facts = quakelazy("info e.csv --plot e.png --json")
    assert facts["mag_resolution"] == 0.1
    assert "1991-01" in facts["no_events"]
    assert "the law gives" in facts["by_curvature"]["poor_fit"]
    assert [(era["from"], era["mc"]) for era in facts["completeness"]] == [("1980-01-01", 4.2), ("2005-01-01", 3.1)]


def test_the_mc_that_info_prints_serves_the_models_in_japan(data):
    """Tenths from M 5.0: the forecast is the same for either spelling of mc, and its sizes are not rejected."""
    events = ql.earthquakes(ql.read_catalog(data / "global" / "comcat_m5_2013_2023.csv"))
    grid = ql.Grid((30, 46), (128, 148), 0.5)
    settings = {"width": 30, "kernel": "power", "declustering": "none", "completeness": "none", "half_life": np.inf}
    printed, lower = (
        ql.adaptive_smoothing(events, grid, start="2019", end="2023", mc=mc, floor=0.01, **settings).compute()
        for mc in (5.0, 4.95)
    )
    np.testing.assert_allclose(printed, lower)
    assert ql.m_test(printed, events, seed=0, simulations=1000).quantile_score > 0.05


def run(text, events=EVENTS):
    ql.write_catalog(events, "events.parquet", overwrite=True)
    Path("e.toml").write_text(text.replace('["N", "L", "T"]', '["N"]'))
    return ql.run_experiment("e.toml", out="out", progress=False)["groups"][0]["models"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_an_experiment_chooses_its_declustering(folder):
    head = HEAD.replace("seed = 7", 'classes = ["mainshocks"]')
    found = run(head + '[declustering]\nmethod = "gardner-knopoff"\nforeshocks = 0.5')["RI"]["tests"]["N"]
    targets = ql.observe(
        ql.gardner_knopoff(EVENTS, foreshocks=0.5).filter("mainshock"),
        ql.read_forecast("out/forecasts/ri_mainshocks.zarr"),
    )
    assert found["observed"] == int(targets.sum())
    standard = run(head)["RI"]["tests"]["N"]
    assert standard["observed"] > found["observed"]
    assert standard["expected"] > found["expected"]


@pytest.mark.parametrize(
    ("table", "message"),
    [("x_mef = 3", "did you mean 'x_meff'"), ("p = 2", "p=2"), ('method = "reasenburg"', "did you mean 'reasenberg'")],
)
def test_a_wrong_declustering_is_found_before_any_work(folder, table, message):
    with pytest.raises(ql.InputError, match=message):
        run(f"{HEAD}[declustering]\n{table}")
    assert not Path("out").exists()


def test_a_rerun_repeats_the_notes_of_the_forecasts_that_it_reuses(folder):
    events = EVENTS.filter((pl.col("time").dt.year() > 1990) | (pl.col("mag") > 3.6))
    for _ in range(2):
        with pytest.warns(ql.InputWarning, match="completeness in 1980-1990"):
            run(HEAD, events)
        assert any("1980-1990" in note for note in json.loads(Path("out/provenance.json").read_text())["notes"])


def test_an_experiments_totals_and_depths_follow_its_catalog(folder):
    """After a change from tenths to hundredths, M >= 4.0 means from 3.995 and not from 3.95."""
    is_early = pl.col("time").dt.year() < 1998
    changing = rounded(EVENTS.filter(is_early), [0.1]).vstack(rounded(EVENTS.filter(~is_early), [0.01]))
    head = HEAD.replace("[region]", "max_depth = 100\n[region]")
    found = run(head, changing)["RI"]["tests"]["N"]["expected"]
    as_reported = run(head.replace("[region]", "resolution = 0\n[region]"), changing)["RI"]["tests"]["N"]["expected"]
    assert found / as_reported == pytest.approx(10 ** (-0.045 * 18 / 24), abs=0.015)
    assert ql.read_forecast("out/forecasts/ri.zarr").attrs["depth_max"] == 100


@pytest.mark.parametrize(
    "command", [f"{STATIC} --every 6MS --out f.zarr", "forecast ri c.zarr --t0 2000 --t2 2004 --mc 3 --out m.nc --json"]
)
def test_a_forecast_command_draws_its_map(quakelazy, command):
    ql.write_cube(make.cube(make.scattered(900)), "c.zarr")
    assert quakelazy(f"{command} --plot map.png")["plot"] == "map.png"
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")
