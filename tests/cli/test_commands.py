import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xarray as xr

import quakelazy as ql
from tests import make
from tests.fdsn_server import serving

BOX = "--lat 34 35.2 --lon -118 -116.6"


def test_help_imports_no_heavy_library():
    code = "import sys; from quakelazy.cli.app import app; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"numpy", "polars", "xarray", "dask", "matplotlib", "numba"}.isdisjoint(loaded)


def test_california_from_the_csv_to_its_scores(quakelazy, data):
    csv = data / "california" / "m3_1932_2010.csv"
    ingested = quakelazy(f"ingest {csv} --out ca.zarr --region relm --start 1932-01-01 --json")
    assert quakelazy("info ca.zarr --json")["events"] == ingested["events"] == 35_006 - 998 - 658
    made = quakelazy(
        "forecast relm ca.zarr --t0 1950 --t1 1985 --t2 2005-08-01 --mc 3 --start 2006 --end 2011 --out pi.dat --json"
    )
    assert [made[name] for name in ("events", "cells_with_events", "analysed", "hotspots", "with_neighbours")] == [
        26_929,
        2_798,
        781,
        193,
        734,
    ]
    assert quakelazy("info pi.dat --json")["total"] == pytest.approx(30)
    tests = quakelazy(f"evaluate pi.dat --catalog {csv} --start 2006 --end 2011 --json")["models"]["pi"]["tests"]
    forecast, events = ql.read_forecast("pi.dat", start="2006", end="2011"), ql.read_catalog(csv)
    assert tests["N"]["delta1"] == ql.n_test(forecast, events).delta1
    assert tests["L"]["quantile_score"] == ql.l_test(forecast, events, seed=0).quantile_score
    assert tests["ROC"]["area"] == ql.roc(forecast, ql.observe(events, forecast)).area


def test_evaluate_prints_verdicts_for_many_files_and_draws_figures(quakelazy):
    forecast = make.forecast(np.full((1, 26, 2), [0.4, 0.04]))
    ql.write_forecast(forecast, "good.nc")
    ql.write_forecast(forecast * 9, "high.dat")
    apart = [(f"2020-{month:02}", 0.5, 0.5 + 2 * month, 5.5) for month in range(1, 13)]
    ql.write_catalog(make.catalog(*apart), "events.csv")
    out, _ = quakelazy(
        "evaluate good.nc high.dat --catalog events.csv --start 2020 --end 2021 --tests all "
        "--significance 0.01 --figures plots"
    )
    assert "significance 0.01" in out
    assert "good: Consistent with the earthquakes." in out
    assert "high: Rejected: it forecasts too many earthquakes" in out
    assert {"roc.png", "map-good.png", "t-test.png"} <= {path.name for path in Path("plots").iterdir()}


def test_evaluate_on_part_of_a_period_with_a_negative_binomial(quakelazy):
    """Halved to mean 2, and with variance 6, the chance of no event is 1/3."""
    ql.write_forecast(make.forecast([4.0]), "f.dat")
    ql.write_catalog(make.catalog(("2020", 9, 9, 5), ("2023", 9, 9, 5)), "events.csv")
    period = "--start 2021 --end 2022 --rates-for 2021 2023"
    result = quakelazy(f"evaluate f.dat --catalog events.csv {period} --tests N --variance 6 --json")
    assert result["models"]["f"]["tests"]["N"]["delta2"] == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("total", "flags", "is_noted"),
    [(25, "", True), (100, "", False), (2, "", False), (25, "--rates-for 2000 2001", False)],
)
def test_evaluate_says_when_a_rejected_file_may_hold_yearly_rates(quakelazy, total, flags, is_noted):
    grid = ql.Grid((30, 50), (-130, -110), 2)
    events = make.scattered(100, grid).with_columns(mag=5.0)
    ql.write_catalog(events, "events.csv")
    cells = xr.DataArray(np.ones(grid.shape), grid.coords, ("lat", "lon"))
    ql.write_forecast(ql.forecast_from_map(cells, total=total, start="2000", end="2004"), "f.dat")
    _, notes = quakelazy(f"evaluate f.dat --catalog events.csv --start 2000 --end 2004 --tests N {flags}")
    assert ("as yearly rates they would give the right number" in notes) == is_noted


def test_evaluate_takes_a_map_a_number_and_a_choice_of_declustering(quakelazy):
    events = make.scattered(300)
    ql.write_catalog(events, "events.csv")
    ql.write_cube(make.cube(events), "c.zarr")
    quakelazy("forecast ri c.zarr --t0 2000 --t2 2004 --mc 3 --out ri.nc")
    mainshocks = "--mainshocks --declustering gardner-knopoff --declustering-option foreshocks=0.5"
    models = quakelazy(
        f"evaluate ri.nc 900 --catalog events.csv --start 2000 --end 2004 --min-mag 3 {mainshocks} --json"
    )["models"]
    assert list(models["ri"]["tests"]) == ["sequence-S", "S", "gain", "ROC", "Molchan"]
    assert list(models["900"]["tests"]) == ["sequence-N", "N"]
    assert models["900"]["targets"] == ql.gardner_knopoff(events, foreshocks=0.5)["mainshock"].sum()
    assert models["900"]["verdict"].startswith("Rejected: it forecasts too many")


def test_ingest_drops_blasts_says_so_and_appends(quakelazy):
    events = (
        make.scattered(600)
        .sort("time")
        .with_columns(type=pl.Series(["earthquake", "earthquake", "quarry blast"] * 200))
    )
    ql.write_catalog(events, "events.parquet")
    _, err = quakelazy(f"ingest events.parquet --out c.zarr {BOX} --freq MS --end 2002")
    assert "dropped 200 rows whose type" in err
    quakelazy("ingest events.parquet --out c.zarr --append")
    xr.testing.assert_equal(ql.open_cube("c.zarr"), make.cube(ql.earthquakes(events), mag=(3, 9, 0.1)))


def test_a_large_catalog_is_streamed(quakelazy, monkeypatch):
    monkeypatch.setattr("quakelazy.cli.ingest._STREAM_ROWS", 10)
    ql.write_catalog(make.scattered(300).with_columns(depth=pl.Series([5.0, 50.0, None] * 100)), "events.parquet")
    monkeypatch.setattr(ql, "read_catalog", None)
    result = quakelazy(f"ingest events.parquet --out c.zarr {BOX} --max-depth 30 --json")
    assert (result["events"], result["too_deep"]) == (200, 100)


def test_info_on_a_catalog(quakelazy):
    ql.write_catalog(make.scattered(20_000, b=1.2).with_columns(pl.col("mag") - 0.05), "events.csv")
    facts = quakelazy("info events.csv --plot fmd.png --json")
    assert (facts["rows"], facts["by_curvature"]["mc"]) == (20_000, 3)
    assert [facts["by_stability"]["b"], facts["by_curvature"]["unbinned_b"]] == pytest.approx([1.2, 1.2], abs=0.03)
    assert Path("fmd.png").read_bytes().startswith(b"\x89PNG")


def test_info_on_a_map(quakelazy):
    ql.write_cube(make.cube(make.scattered(99)), "c.zarr")
    quakelazy("forecast pi c.zarr --t0 2000 --t1 2002 --t2 2004 --mc 3 --out pi.nc")
    assert quakelazy("info pi.nc --plot pi.png --json")["shape"] == {"lat": 12, "lon": 14}
    assert Path("pi.png").exists()


def test_fetch(quakelazy):
    with serving(make.scattered(50)) as server:
        assert (
            quakelazy(f"fetch --out e.parquet --start 2000 --end 2004 --region relm --service {server.url} --json")[
                "events"
            ]
            == 50
        )


def test_demo_says_that_it_is_simulated_and_writes_figures(quakelazy):
    out, _ = quakelazy("demo")
    assert "simulated" in out
    assert "ROC area" in out
    assert "The catalog is simulated" in Path("quakelazy-demo/report.html").read_text()
    assert Path("quakelazy-demo/figures/roc.png").exists()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("forecast pi c.zarr --t0 2000 --t1 2001 --t2 2000 --mc 3 --out p.nc", "is empty"),
        ("forecast pi c.zarr --t0 2000 --t1 2003 --t2 2002 --mc 3 --out p.nc", "t0 < t1 < t2"),
        ("forecast ri c.zarr --t0 2000 --t2 2002 --mc 3.2 --out p.nc", "nearest edges"),
        ("forecast ri . --t0 2000 --t2 2002 --mc 3 --out p.nc", "not a quakelazy cube"),
        ("forecast static-gr c.zarr --t0 2000 --mc 3 --start 2004 --end 2005 --out f.txt", "which format"),
        ("forecast eid2 c.zarr --t0 2000 --mc 3 --start 2004 --m-large 5 --out e.nc", "too short"),
        ("ingest events.csv --out new.zarr --lat -118 -116 --lon 34 35", "swapped"),
        (f"ingest events.csv --out c.zarr {BOX}", "exists"),
        ("ingest events.csv --out new.zarr", "--region"),
        ("info nothing.csv", "no file matches"),
        ("evaluate events.csv --catalog events.csv --start 2000 --end 2001", "holds catalogs of events"),
        ("evaluate f.nc --catalog events.csv --tests R,T", "two or more"),
        ("evaluate f.nc --catalog events.csv --tests contingency", "--alarm-cells"),
        ("evaluate f.nc --catalog events.csv --mainshocks --declustering-option tau=1", "has no option tau"),
        ("evaluate 30 --catalog events.csv", "give --start and --end"),
        ("run nothing.toml", "does not exist"),
        ("info c.zarr --workers 1 --scheduler tcp://127.0.0.1:1", "choose one"),
    ],
)
def test_bad_input_is_one_line_and_status_2_and_writes_nothing(quakelazy, command, message):
    ql.write_catalog(make.scattered(99), "events.csv")
    ql.write_cube(make.cube(make.scattered(99)), "c.zarr")
    ql.write_forecast(make.forecast([1.0]), "f.nc")
    out, err = quakelazy(command, status=2)
    assert (out, err.count("\n")) == ("", 1)
    assert err.startswith("error: ")
    assert message in err
    assert sorted(path.name for path in Path().iterdir()) == ["c.zarr", "events.csv", "f.nc"]
