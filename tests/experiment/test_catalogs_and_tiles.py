"""Simulated catalogs and quadtrees in ql.evaluate, on the command line and in experiments."""

import json
import runpy
import sys

import numpy as np
import polars as pl
import pytest
import xarray as xr
from typer.testing import CliRunner

import quakelazy as ql
from quakelazy.cli.app import app
from tests import make
from tests.conftest import ROOT

GRID = ql.Grid((34, 36), (-118, -116), 0.5)
MAG = (3, 5, 0.5)
YEARS = ["2000", "2001", "2002"]
EXPERIMENT = """
catalog = {{ path = "events.csv" }}
region = {{ lat = [34, 36], lon = [-118, -116], step = 0.5{region} }}
windows = {{ start = 2000-01-01, end = 2002-01-01, length = "YS", mag = [3, 5, 0.5] }}
tests = {{ run = ["N", "S", "T"], simulations = 100 }}
models = [{{ name = "flat", method = "uniform", total = 20 }}, {models}]
"""
MODEL = """
import polars as pl
import quakelazy as ql

def frame(events, grid, *, start, end, catalogs=200):
    return ql.read_catalog(__file__.replace("model.py", f"sim_{str(start)[:10]}.csv"))

def counted(events, grid, *, start, end):
    return ql.catalog_forecast(frame(events, grid, start=start, end=end), grid, start=start, end=end, mag=(3, 5, 0.5))
"""
pytestmark = pytest.mark.filterwarnings("ignore::quakelazy.InputWarning")


def simulated(year, catalogs=200):
    """About 20 events in each. The places favoured are the same in every year."""
    events = make.scattered(20 * catalogs, GRID, start=year, end=str(int(year) + 1))
    return events.with_columns(catalog=np.random.default_rng(int(year)).integers(0, catalogs, events.height))


def counted(events, year="2000", catalogs=200):
    return ql.catalog_forecast(events, GRID, start=year, end=str(int(year) + 1), mag=MAG, catalogs=catalogs)


@pytest.fixture(scope="module")
def observed():
    return pl.concat(simulated(year).filter(catalog=7).drop("catalog") for year in YEARS[:2])


@pytest.fixture
def folder(tmp_path, observed, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ql.write_catalog(observed, "events.csv")
    for year in YEARS[:2]:
        ql.write_catalog(simulated(year), f"sim_{year}-01-01.csv")
    tree = ql.Quadtree.from_catalog(simulated("2000"), threshold=100, level=9)
    flat = ql.forecast_from_map(
        xr.DataArray(tree.area, tree.coords, "cell"), total=1e5, start="2000", end="2002", law=ql.gutenberg_richter(MAG)
    )
    ql.write_forecast(flat, "tiles.csv")
    (tmp_path / "model.py").write_text(MODEL)
    return tmp_path


def test_catalogs_are_judged_by_their_own_scatter(observed):
    true = simulated("2000")
    forecasts = {
        "true": counted(true),
        "few": counted(true.gather_every(5)),
        "elsewhere": counted(true.with_columns(lat=70 - pl.col("lat"))),
        "large": counted(true.with_columns(mag=pl.col("mag") + 0.45)),
        "too few catalogs": counted(true.gather_every(5).filter(pl.col("catalog") < 30), catalogs=30),
        "gridded": counted(true).mean("catalog"),
    }
    result = ql.evaluate(forecasts, observed, tests=["N", "S", "M", "T"], simulations=100, seed=0)
    words = dict(zip(forecasts, result.verdict.values, strict=True))
    assert result.rejected.values[:5].tolist() == [False, True, True, True, False]
    assert words["true"].startswith("Consistent with the earthquakes. ")
    assert "too few earthquakes" in words["few"]
    assert "wrong places" in words["elsewhere"]
    assert "too large" in words["large"]
    assert "too few to reject it" in words["too few catalogs"]
    assert not result.conclusive.sel(model="too few catalogs")
    assert result["catalog-S"][0] == ql.catalog_s_test(forecasts["true"], observed).delta2
    assert np.isnan(result["N"][0]) and np.isnan(result["catalog-N"][-1])  # noqa: PT018
    assert np.isfinite(result["T"][1:]).all()


def test_every_test_runs_on_a_quadtree_with_a_map_and_a_number(folder, observed):
    tiles = ql.read_forecast("tiles.csv", start="2000", end="2002") / 2500
    series = ql.rescale(ql.regrid(counted(simulated("2000")), tiles).fillna(1e-6), start=YEARS[:2], end="YS")
    forecasts = {
        "flat": ql.rescale(tiles, start=YEARS[:2], end="YS"),
        "true": series,
        "map": series[0].sum("mag"),
        "40": 40,
    }
    forecasts["map"] = forecasts["map"].drop_vars(["time", "time_end"])
    result = ql.evaluate(forecasts, observed, tests="all", moore=True, alarm_cells=5, simulations=50, seed=0)
    assert result["Molchan"].values[:3] == pytest.approx([0.5, 1, 1], abs=1e-3)
    assert (result.targets == observed.height).all()
    assert result["T"][1] > 5


def test_the_command_takes_a_file_for_each_window(folder):
    command = "evaluate sim_{start}.csv tiles.csv --catalog events.csv --start 2000 --end 2002 --length YS --tests N,T"
    for year in YEARS[:2]:
        (folder / f"yearly_{year}.csv").write_bytes((folder / "tiles.csv").read_bytes())
    run = CliRunner().invoke(app, [*command.split(), "yearly_{start:%Y}.csv", "--json"])
    models = json.loads(run.stdout)["models"]
    assert models["sim"]["tests"]["catalog-N"]["expected"] == 40
    assert models["tiles"]["tests"]["N"]["expected"] == pytest.approx(1e5)
    assert models["yearly"]["tests"]["N"]["expected"] == pytest.approx(2e5)
    run = CliRunner().invoke(
        app, [*command.split(), *["--regrid", "--lat", "34", "36", "--lon", "-118", "-116", "--figures", "plots"]]
    )
    assert "Calibration p-value" in run.stdout
    assert (folder / "plots" / "catalog-n-calibration.png").exists()


def run(folder, models, region=""):
    (folder / "e.toml").write_text(EXPERIMENT.format(models=models, region=region))
    return ql.run_experiment("e.toml", progress=False)["groups"][0]["models"]


def test_an_experiment_takes_files_and_functions_of_catalogs(folder, monkeypatch):
    monkeypatch.setattr("quakelazy.experiment.report.draw_groups", lambda groups, *_: [[] for _ in groups])
    models = """{ name = "files", file = "sim_{start}.csv" }, { name = "frame", function = "model.py:frame" },
        { name = "counts", function = "model.py:counted" }, { name = "tiles", file = "tiles.csv" }"""
    first = run(folder, models)
    for test in ("catalog-N", "catalog-S", "catalog-place", "T"):
        assert first["files"]["tests"][test] == first["frame"]["tests"][test] == first["counts"]["tests"][test]
    assert first["files"]["tests"]["catalog-N"]["expected"] == 40
    assert first["tiles"]["tests"]["S"]["statistic"] == pytest.approx(first["flat"]["tests"]["S"]["statistic"])
    assert "simulated catalogs" in (folder / "e-results" / "report.html").read_text()
    (folder / "sim_2001-01-01.csv").unlink()
    with pytest.raises(ql.InputError, match=r"sim_2001-01-01\.csv does not exist"):
        run(folder, models)


def test_an_experiment_on_a_quadtree(folder, monkeypatch):
    monkeypatch.setattr("quakelazy.experiment.report.draw_groups", lambda groups, *_: [[] for _ in groups])
    models = run(folder, '{ name = "files", file = "sim_{start}.csv" }', ', quadtree = "tiles.csv"')
    flat = ql.read_forecast(folder / "e-results" / "forecasts" / "flat.zarr")
    assert flat.dims == ("time", "cell", "mag")
    assert flat.west.min() >= -118
    assert 0 < models["files"]["tests"]["catalog-N"]["observed"] == models["flat"]["tests"]["N"]["observed"]


def test_the_kaikoura_example_gives_the_figures_of_the_docs(data, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", str(data / "catalog_forecasts"), str(tmp_path / "figure.png")])
    runpy.run_path(str(ROOT / "examples" / "kaikoura.py"))
    assert "Calibration of number: p = 0.008" in capsys.readouterr().out
    assert (tmp_path / "figure.png").exists()
