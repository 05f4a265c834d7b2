import json
import re

import numpy as np
import polars as pl
import pytest
import xarray as xr

import quakelazy as ql
from quakelazy.experiment.run import run
from tests import make
from tests.fdsn_server import serving

GRID = ql.Grid((34, 36), (-118, -116), 0.2)
EVENTS = ql.simulate_catalog(4000, grid=GRID, start="1980", end="2010", seed=0)
HEAD = """
title = "A <b>bold</b> & plain title"
seed = 7
[catalog]
path = "events.parquet"
[region]
lat = [34, 36]
lon = [-118, -116]
step = 0.2
[learning]
t0 = 1980-01-01
mc = 3.0
freq = "MS"
[windows]
start = 2004-01-01
end = 2010-01-01
mag = [4.0, 6.0, 0.5]
[tests]
simulations = 200
run = ["N", "L", "T"]
[[models]]
name = "RI"
method = "relative_intensity"
"""
STATIC = '[[models]]\nname = "GR"\nmethod = "static_gr"\nfloor = 0.01\n'


@pytest.fixture
def experiment(tmp_path):
    ql.write_catalog(EVENTS, tmp_path / "events.parquet")

    def write_and_run(text, catalog=None):
        (tmp_path / "e.toml").write_text(text)
        results, _, cache = run(tmp_path / "e.toml", catalog, tmp_path / "out", progress=False)
        return results["groups"], cache

    return write_and_run


def strict_json(path):
    return json.loads(path.read_text(), parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_the_numbers_are_the_librarys_and_all_files_are_written(experiment, tmp_path):
    (group,), _ = experiment(HEAD + STATIC)
    cube = ql.build_cube(EVENTS, GRID, start="1980", end="2004", freq="MS", mag=(3, 9.5, 0.1))
    forecast = ql.static_gr(cube, t0="1980", mc=3, start="2004", end="2010", mag=(4, 6, 0.5), floor=0.01).compute()
    direct, found = ql.l_test(forecast, EVENTS, simulations=200, seed=7), group["models"]["GR"]["tests"]["L"]
    assert (found["statistic"], found["quantile_score"]) == (direct.statistic, direct.quantile_score)
    for name in ("gr.zarr", "gr.dat"):
        xr.testing.assert_equal(ql.read_forecast(tmp_path / "out/forecasts" / name, start="2004", end="2010"), forecast)
    assert strict_json(tmp_path / "out/results.json")["groups"] == [group]
    provenance = strict_json(tmp_path / "out/provenance.json")
    assert (provenance["seed"], provenance["versions"]["quakelazy"]) == (7, ql.__version__)
    assert len(provenance["catalog"]["files"][0]["sha256"]) == 64
    assert provenance["models"]["GR"]["parameters"]["all"][0]["sigma"] == 20


def test_a_rerun_reuses_what_has_not_changed(experiment, tmp_path):
    first, cache = experiment(HEAD + STATIC)
    files = {
        name: (tmp_path / "out" / name).read_bytes() for name in ("results.json", "provenance.json", "report.html")
    }
    assert (cache.made, cache.reused) == (4, 0)
    again, cache = experiment(HEAD + STATIC)
    assert (again, cache.made, cache.reused) == (first, 0, 4)
    assert all((tmp_path / "out" / name).read_bytes() == content for name, content in files.items())
    assert experiment(HEAD + STATIC + "sigma = 30")[1].made == 2
    ql.write_catalog(
        EVENTS.filter((pl.col("time").dt.year() != 2008) | (pl.col("mag") < 4)), tmp_path / "revised.parquet"
    )
    revised, cache = experiment(HEAD + STATIC + "sigma = 30", tmp_path / "revised.parquet")
    assert (cache.made, cache.reused) == (2, 2)  # the scores, but not the forecasts
    assert revised[0]["models"]["RI"]["tests"]["N"]["observed"] < first[0]["models"]["RI"]["tests"]["N"]["observed"]
    experiment(HEAD)
    assert sorted(path.name for path in (tmp_path / "out/forecasts").iterdir()) == ["ri.dat", "ri.zarr"]


def test_classes_rolling_windows_and_a_late_entry(experiment, tmp_path):
    text = HEAD.replace("seed = 7", 'classes = ["all", "mainshocks"]').replace("[tests]", 'length = "2YS"\n[tests]')
    groups, _ = experiment(text + STATIC + 'from = 2007-01-01\nclasses = ["all"]')
    assert [(group["class"], group["start"], list(group["models"])) for group in groups] == [
        ("all", "2004-01-01", ["RI"]), ("all", "2007-01-01", ["RI", "GR"]), ("mainshocks", "2004-01-01", ["RI"]),
    ]  # fmt: skip
    whole, late, mainshocks = (group["models"]["RI"]["tests"] for group in groups)
    assert late["N by window"]["time"] == ["2007-01-01", "2008-01-01"]
    assert late["N by window"]["expected"] == pytest.approx(np.multiply(whole["N by window"]["expected"][1:], [0.5, 1]))
    targets = ql.reasenberg(EVENTS).filter(
        pl.col("mag") >= 4, pl.col("time").dt.year() >= 2004, GRID.locate(EVENTS["lat"], EVENTS["lon"])[0] >= 0
    )
    assert (whole["N"]["observed"], mainshocks["N"]["observed"]) == (targets.height, targets["mainshock"].sum())
    assert ql.read_forecast(tmp_path / "out/forecasts/ri.zarr").sizes["time"] == 3


def test_overlapping_windows_count_each_event_once(experiment):
    text = HEAD.replace("[tests]", 'length = "2YS"\nevery = "YS"\n[tests]').replace('"T"', '"reliability", "ROC"')
    tests = experiment(text)[0][0]["models"]["RI"]["tests"]
    assert (
        tests["N"]["observed"]
        == sum(tests["N by window"]["observed"][::2])
        == pytest.approx(sum(tests["reliability"]["events"]))
    )


def test_every_method_an_ensemble_a_file_and_a_function(experiment, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numpy as np, xarray as xr\n"
        "def counts(events, grid, *, start, end, power=1):\n"
        "    assert events['time'].to_numpy().max() < start\n"
        "    return xr.DataArray(grid.area**power, grid.coords, ('lat', 'lon'))\n"
    )
    part = ql.Grid((34, 35), (-118, -116), 0.2)
    cells = xr.DataArray(np.ones(part.shape), part.coords, ("lat", "lon"))
    ql.write_forecast(
        ql.forecast_from_map(cells, total=10, start="2000", end="2001", law=ql.gutenberg_richter((3, 8, 0.1))),
        tmp_path / "theirs.dat",
    )
    models = {
        "flat": 'method = "uniform"',
        "mine": 'function = "mine.py:counts"\npower = 1\nfloor = 0',
        "file": 'file = "theirs.dat"\nstart = 2001-01-01\nend = 2002-01-01',
        "PI": 'method = "pattern_informatics"\nt1 = "10YS"\nvariant = "classic"',
        "composite": 'method = "relm_forecast"\nt1 = 1995-01-01\ntotal = 50',
        "EID2": 'method = "eid2"\nm_large = 5.0\nn_c = 200',
        "smooth": 'method = "adaptive_smoothing"\nwidth = 10\nkernel = "power"\ndeclustering = "none"',
        "blend": 'method = "ensemble"\nmembers = ["RI", "flat"]',
    }
    found = experiment(HEAD + "".join(f'[[models]]\nname = "{name}"\n{keys}\n' for name, keys in models.items()))[0][0][
        "models"
    ]
    expected = {name: model["tests"]["N"]["expected"] for name, model in found.items()}
    assert [expected["file"], expected["composite"]] == pytest.approx([2192 / 365, 50])
    assert expected["blend"] == pytest.approx(expected["flat"])
    assert found["mine"]["tests"]["L"]["statistic"] == pytest.approx(found["flat"]["tests"]["L"]["statistic"])
    assert found["flat"]["tests"]["T"]["information_gain"] < found["blend"]["tests"]["T"]["information_gain"]
    assert found["file"]["tests"]["N"]["masked"] > 0


def test_the_report_stands_alone_keeps_text_as_text_and_json_holds_infinity(experiment, tmp_path):
    name = r"../<script>alert(1)</script> $\\x$ 台灣"
    (tmp_path / "zero.py").write_text(
        "import xarray as xr\ndef f(events, grid, start, end):\n"
        "    return xr.DataArray(grid.area * (grid.lon < -117.8), grid.coords, ('lat', 'lon'))"
    )
    experiment(HEAD + f'[[models]]\nname = "{name}"\nfunction = "zero:f"\nfloor = 0')
    page = (tmp_path / "out/report.html").read_text()
    assert "<script" not in page
    assert "A &lt;b&gt;bold&lt;/b&gt; &amp; plain title" in page
    assert "台灣" in page
    assert {source[:22] for source in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:image/png;base64,"}
    assert page.index("It gave zero rate") < page.index("<img")
    tests = list(strict_json(tmp_path / "out/results.json")["groups"][0]["models"].values())[1]["tests"]
    assert (tests["L"]["statistic"], tests["T"]["lower"], tests["T"]["reason"]) == (
        "-Infinity",
        "NaN",
        "event_in_zero_rate_bin",
    )
    assert (tmp_path / "out/forecasts/script-alert-1-script-x.dat").exists()


def test_a_downloaded_catalog_is_fetched_once(experiment):
    with serving(EVENTS) as server:
        text = HEAD.replace('path = "events.parquet"', f'fdsn = {{ service = "{server.url}" }}')
        fetched, asked = experiment(text)[0], len(server.requests)
        assert experiment(text)[0] == fetched
        assert len(server.requests) == asked
    assert (
        fetched[0]["models"]["RI"]["tests"]["L"]["statistic"]
        == experiment(HEAD)[0][0]["models"]["RI"]["tests"]["L"]["statistic"]
    )


@pytest.mark.parametrize(
    ("kept", "note"),
    [
        (pl.col("time").dt.year() < 2007, "may not cover the test period"),
        (pl.col("time").dt.year() > 1990, "may not cover the learning period"),
        (pl.col("mag") > 4.3, "targets start at M 4 "),
    ],
)
def test_a_catalog_that_falls_short_is_noted(experiment, tmp_path, kept, note):
    ql.write_catalog(EVENTS.filter(kept), tmp_path / "short.parquet")
    with pytest.warns(ql.InputWarning, match=note):
        experiment(HEAD, tmp_path / "short.parquet")
    assert note in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed =", "sead =", "unknown key sead; did you mean 'seed'"),
        ("simulations", "simulatons", "unknown key tests.simulatons; did you mean 'simulations'"),
        ("[windows]", "[window]", "did you mean 'windows'"),
        ('path = "events.parquet"', "fdsn = { servce = 'isc' }", "did you mean 'service'"),
        ("method =", "metod =", "did you mean 'method'"),
        ("relative_intensity", "relative_intensty", "did you mean 'relative_intensity'"),
        ('"relative_intensity"', '"static_gr"\nsigm = 5', "model 'RI': unknown key sigm; did you mean 'sigma'"),
        ('"relative_intensity"', '"static_gr"\nsigma = "wide"', "sigma='wide'"),
        ('"relative_intensity"', '"relm_forecast"', "t1 is missing"),
        ('"relative_intensity"', '"relative_intensity"\nt2 = 2005-01-01', "only from earlier events"),
        ('"relative_intensity"', '"relative_intensity"\nfrom = 2020-01-01', "enters outside"),
        ('"relative_intensity"', '"ensemble"\nmembers = ["RI", "GR"]', "members"),
        ('method = "relative_intensity"', 'file = "gone.dat"', "does not exist"),
        ('method = "relative_intensity"', 'function = "gone.py:f"', "cannot be loaded"),
        ('"L"', '"molchen"', "did you mean 'molchan'"),
        ("run =", 'reference = "IR"\nrun =', "reference='IR'"),
        ("end = 2010-01-01", "end = 2003-01-01", "is empty"),
        ("end = 2010-01-01", 'end = "soon"', "windows.end = 'soon' is not a time"),
        ("mc = 3.0", "", "learning.mc is missing"),
        ("step = 0.2", "step = 0.3", "whole number of steps"),
        ("events.parquet", "lost.csv", "no file matches"),
        ("[tests]", "[tests", "not valid TOML"),
    ],
)
def test_mistakes_are_found_before_any_work(experiment, tmp_path, old, new, message):
    with make.no_compute(), pytest.raises(ql.InputError, match=re.escape(message)):
        experiment(HEAD.replace(old, new))
    assert not (tmp_path / "out").exists()


def test_other_peoples_files_are_not_overwritten(experiment, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/report.html").write_text("precious")
    with pytest.raises(ql.InputError, match="not overwritten"):
        experiment(HEAD)


def test_eid2_without_enough_history_says_so(experiment):
    with pytest.raises(ql.InputError, match=r"model 'EID2', window from 2004-01-01: .* needs 13 years"):
        experiment(HEAD + '[[models]]\nname = "EID2"\nmethod = "eid2"\nt0 = 1995-01-01')
