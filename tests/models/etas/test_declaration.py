from pathlib import Path

import numpy as np
import polars as pl
import pytest

import quakelazy as ql
from quakelazy.catalog.checks import event_arrays
from quakelazy.models.etas.fitting.period import FitPeriod
from tests.cli.conftest import quakelazy  # noqa: F401
from tests.models.etas import cases

EXPERIMENT = """
[catalog]
path = "events.parquet"
[region]
lat = [-41, -39]
lon = [179, 181]
step = 0.25
[learning]
t0 = 2000-01-01
mc = 3.0
[windows]
start = 2004-01-01
end = 2004-05-01
length = "MS"
mag = [3.5, 6.5, 0.5]
[[models]]
name = "ETAS"
method = "etas"
form = "plain"
refit = "3MS"
[tests]
run = ["N"]
"""


def test_one_command_gives_the_next_weeks_map_and_chances(quakelazy):  # noqa: F811
    shock = cases.shocks(("2004-01-01T12:00:30", -40.1, 179.6, 6.8))
    pl.concat([cases.catalog().filter(pl.col("time").dt.year() < 2004), shock]).write_parquet("events.parquet")
    facts = quakelazy(
        "forecast etas events.parquet --lat -41 -39 --lon 179 181 --step 0.25 --out week.nc --seed 0 --json"
    )
    assert (facts["start"], facts["end"], facts["mc"]) == ("2004-01-01T12:01", "2004-01-08T12:01", 3.0)
    assert facts["converged"]
    # Events cluster, so the chance of any is below their mean number.
    assert 0 < facts["chance_of_m6"] < facts["chance_of_m5"] < facts["total"]
    cells = ql.read_forecast("week.nc").sum("mag")
    assert cells.sel(lat=-40.125, lon=179.625) == cells.max()


def test_a_saved_model_gives_the_same_forecast_with_its_chances_first(quakelazy):  # noqa: F811
    cases.catalog().filter(pl.col("time").dt.year() < 2003).write_parquet("events.parquet")
    command = "forecast etas events.parquet --seed 0 --simulations 1000"
    quakelazy(f"{command} --lat -41 -39 --lon 179 181 --step 0.25 --form plain --out a.nc --save-model model.nc")
    out, _ = quakelazy(f"{command} --model model.nc --out b.nc --end 1min --plot b.svg --relative")
    assert out.startswith("Chance of one or more earthquakes in the region, 2002-12-")
    assert "M 6 or more  under 1 in 10,000" in out
    assert all(words in Path("b.svg").read_text(encoding="utf-8") for words in ("M ≥ 4.95, 2002-12-", "times the rate"))
    quakelazy(f"{command} --model model.nc --out c.nc")
    assert ql.read_forecast("c.nc").equals(ql.read_forecast("a.nc"))
    refusals = {"model.nc --mc 4": "--mc is for a fit", "model.nc --region relm": "other cells", "a.nc": "without ETAS"}
    for flags, words in refusals.items():
        assert words in quakelazy(f"{command} --out d.nc --model {flags}", status=2)[1]


def test_an_experiment_refits_at_its_interval_and_not_for_each_window(tmp_path, monkeypatch):
    fitted_until = []

    def recorded(events, grid, **options):
        fitted_until.append(str(options["t2"])[:10])
        return ql.fit_etas(events, grid, **options)

    monkeypatch.setattr("quakelazy.models.etas.fitting.period.fit_etas", recorded)
    cases.catalog().write_parquet(tmp_path / "events.parquet")
    (tmp_path / "etas.toml").write_text(EXPERIMENT)
    results = ql.run_experiment(tmp_path / "etas.toml", out=tmp_path / "out")
    assert fitted_until == ["2004-01-01", "2004-04-01"]
    assert "ETAS" in results["groups"][0]["models"]


@pytest.mark.parametrize(
    ("given", "year", "mc"), [({}, "2010", 3.0), ({"mc": 4.0}, "2000", 4.0), ({"t0": "2005"}, "2005", 4.0)]
)
def test_the_default_years_and_mc_leave_the_most_complete_events(given, year, mc):
    grid = ql.Grid.named("relm")
    events = ql.simulate_catalog(80_000, start="2000", end="2020", seed=0)
    events = event_arrays(events.filter((pl.col("mag") >= 4) | (pl.col("time").dt.year() >= 2010)))
    learning = FitPeriod.choose(events, grid, given.get("t0"), None, np.datetime64("2020", "us"), given.get("mc"))
    assert (str(learning.t0)[:4], learning.mc) == (year, mc)
