import datetime
import json
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl
import pytest
import xarray as xr

import quakelazy as ql
from quakelazy.cli import bulletin
from quakelazy.models.aftershocks import default_model
from quakelazy.models.aftershocks.mainshock import Mainshock
from quakelazy.models.aftershocks.reasenberg_jones import REGIMES
from quakelazy.models.etas.forecasting import counting
from quakelazy.models.etas.model import Etas
from quakelazy.models.etas.past import Past
from tests.cli.conftest import quakelazy  # noqa: F401
from tests.models.etas import cases
from tests.models.etas.cases import sequence, with_sequences

ALASKA = cases.shocks(("2025-07-16T20:37:41", 54.5, -160.5, 7.3))
DAY_ON = "2005-01-02"


def test_usgss_generic_forecast_is_reproduced(data):
    model = ql.reasenberg_jones_model(regime="SZ-ONSHORE", update=False)
    forecast = ql.aftershock_forecast(ALASKA, start="2025-07-16T20:50", model=model)
    for row in pl.read_csv(data / "aftershocks" / "usgs_forecast_m7.3.csv").iter_rows(named=True):
        period = forecast.sel(days=row["days"])
        if row["median"] is None:
            assert float(period.probability_larger) == pytest.approx(row["probability"], abs=0.0005)
            continue
        cell = period.sel(mag=row["magnitude"])
        assert float(cell.probability) == pytest.approx(row["probability"], abs=0.0005)
        counts = [int(cell[name]) for name in ("median", "lower", "upper")]
        assert counts == pytest.approx([row["median"], row["p95minimum"], row["p95maximum"]], rel=0.01, abs=1)
    assert forecast.ordinary_probability.isnull().all()
    listed = pl.read_csv(data / "aftershocks" / "usgs_regimes.csv").drop("b")
    assert {name: tuple(values) for name, *values in listed.rows()} == REGIMES


def test_a_fixed_productivity_gives_poisson_counts():
    model = ql.reasenberg_jones_model(a=-2.0, a_sigma=0, p=1.0, c=0.05, update=False)
    cell = ql.aftershock_forecast(ALASKA, start=ALASKA["time"][0], days=7, mag=6, model=model).squeeze()
    mean = 10 ** (-2 + 1.3) * np.log(7.05 / 0.05)
    assert [float(cell.expected), float(cell.probability)] == pytest.approx([mean, 1 - np.exp(-mean)], rel=1e-6)


@pytest.mark.parametrize("productivity", [0.2, 5.0])
def test_reasenberg_jones_learns_from_the_sequence(productivity):
    events = sequence(productivity)
    model = ql.reasenberg_jones_model(regime="CAL-SCSN", p=1.1, c=0.01)
    cell = ql.aftershock_forecast(events, start=DAY_ON, days=7, mag=3, model=model).squeeze()
    came = events["time"].is_between(datetime.datetime(2005, 1, 2), datetime.datetime(2005, 1, 9)).sum()
    assert cell.lower < came < cell.upper < 15 * cell.lower


def test_reasenberg_jones_does_not_take_missing_data_for_a_quiet_sequence():
    first_hours = sequence(5.0).filter(pl.col("time") < datetime.datetime(2005, 1, 1, 6))
    request = {"start": "2005-01-08", "days": 7, "mag": 4}
    with pytest.warns(ql.InputWarning, match="taken to end there"):
        stale = ql.aftershock_forecast(first_hours, **request)
    assert stale.expected.item() == pytest.approx(
        ql.aftershock_forecast(sequence(5.0), **request).expected.item(), rel=0.4
    )
    generic = ql.aftershock_forecast(sequence()[0], **request, model=ql.reasenberg_jones_model(update=False))
    xr.testing.assert_identical(ql.aftershock_forecast(sequence()[0], **request), generic)


@pytest.mark.parametrize("first_events", [20, 10**6], ids=["small events stood in for", "all events drawn"])
def test_the_table_is_that_of_the_simulated_catalogs(first_events, monkeypatch):
    monkeypatch.setattr(counting, "_FIRST_EVENTS", first_events)
    model, start = with_sequences(), "2005-01-01T02"
    forecast = ql.aftershock_forecast(sequence(0.5), start=start, days=1, mag=(3, 5), model=model, seed=0).squeeze()
    simulated = ql.simulate_etas(model, sequence(0.5), start=start, end="1D", catalogs=2000, seed=1)
    simulated = simulated.filter(
        Mainshock.of_forecast(forecast).zone.holds(simulated["lat"].to_numpy(), simulated["lon"].to_numpy())
    )
    counts = np.bincount(simulated["catalog"], minlength=2000)
    small = forecast.sel(mag=3)
    assert float(small.expected) == pytest.approx(counts.mean(), rel=0.06)
    assert [int(small["median"]), int(small.upper)] == pytest.approx(np.quantile(counts, [0.5, 0.975]), rel=0.12)
    chance = simulated.filter(pl.col("mag") >= 5)["catalog"].n_unique() / 2000
    assert float(forecast.probability.sel(mag=5)) == pytest.approx(chance, abs=0.04)


@pytest.mark.filterwarnings("ignore:the catalog ends")
def test_a_forecast_is_ordered_and_ignores_later_events_and_blasts():
    request = {"start": DAY_ON, "days": (30, 1), "mag": (2, 4, 7), "model": with_sequences(), "seed": 3}
    past = sequence().filter(pl.col("time") < datetime.datetime(2005, 1, 2))
    forecast = ql.aftershock_forecast(past, **request)
    assert (forecast.expected.diff("days") > 0).all()
    assert (forecast.expected.diff("mag") < 0).all()
    assert ((forecast.probability > 0) & (forecast.probability_larger < forecast.probability)).all()
    others = cases.shocks(("2005-01-01T12", -40.0, 180.0, 7.5), ("2005-01-03", -40.0, 180.0, 8.0))
    whole = pl.concat([sequence(), others.with_columns(type=pl.Series(["quarry blast", "earthquake"]))], how="diagonal")
    with pytest.warns(ql.InputWarning, match="dropped 1 rows"):
        xr.testing.assert_identical(ql.aftershock_forecast(whole.reverse().lazy(), **request), forecast)


@pytest.mark.parametrize("which", [None, "main", "2005-01-01", "2005-01-01T00:00:30"])
def test_the_mainshock_is_found_by_id_time_or_size(which):
    older = cases.shocks(("2004-11-01", -40.5, 179.5, 7.9))
    events = pl.concat([older, sequence(0.2)]).with_columns(id=pl.when(pl.col("mag") == 7.3).then(pl.lit("main")))
    attrs = ql.aftershock_forecast(events, mainshock=which, start=DAY_ON, days=1).attrs
    assert (attrs["mainshock_mag"], attrs["mainshock_id"], attrs["model"]) == (7.3, "main", "reasenberg-jones")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"mainshock": "nonesuch"}, "no id in the catalog"),
        ({"mainshock": "2004-05-05"}, "no event at"),
        ({"mainshock": "2005-01-01", "start": "2004"}, "before the mainshock"),
        ({"start": "2004"}, "must hold the mainshock"),
        ({"days": (0, 7)}, "days"),
        ({"mag": ()}, "mag is empty"),
        ({"model": "etas"}, "without ETAS parameters"),
        ({"mainshock": "2005-01-01", "model": cases.model(ql.Grid((0, 1), (0, 1)))}, "far outside the model's region"),
    ],
)
def test_bad_requests_are_refused(arguments, words):
    with pytest.raises(ql.InputError, match=words):
        ql.aftershock_forecast(sequence(0.2), **arguments)


@pytest.mark.parametrize(
    ("arguments", "words"), [({"model": cases.model()}, "plain ETAS"), ({"mainshock": "2004-12-31"}, "has followed")]
)
def test_a_doubtful_forecast_is_remarked(arguments, words):
    events = pl.concat([cases.shocks(("2004-12-31T12", -40.0, 180.0, 5.5)), sequence(0.2)])
    with pytest.warns(ql.InputWarning, match=words):
        ql.aftershock_forecast(events, start=DAY_ON, days=1, **arguments)


def test_the_plot_runs_from_the_count_so_far_into_the_range():
    forecast = ql.aftershock_forecast(sequence(), start=DAY_ON, days=(1, 7), mag=(3, 4))
    so_far, median, came, _ = ql.plot.aftershocks(forecast, sequence(), mag=4).lines
    count = sequence()[1:].filter(pl.col("mag") >= 4, pl.col("time") < datetime.datetime(2005, 1, 2)).height
    assert so_far.get_ydata()[-1] == median.get_ydata()[0] == came.get_ydata()[0] == count
    assert median.get_xydata()[-1].tolist() == [8, count + forecast["median"].sel(days=7, mag=4)]


@pytest.mark.parametrize(("lat", "lon"), [(-30.0, -179.9), (-30.0, 180.5), (89.5, 10.0)])
def test_a_bulletin_can_be_made_across_180_degrees_and_at_a_pole(lat, lon, quakelazy):  # noqa: F811
    cases.shocks(("2020-01-01", lat - 0.2, lon - 0.3, 5.0), ("2020-01-02", lat, lon, 7.5)).write_parquet("two.parquet")
    assert quakelazy("aftershocks two.parquet --out now")[0].startswith("After the M 7.5 of 2020-01-02")


def test_the_bulletins_map_is_the_gridded_forecast_while_events_are_hidden(quakelazy, monkeypatch):  # noqa: F811
    sequence().write_parquet("events.parquet")
    with_sequences().to_netcdf("model.nc")
    monkeypatch.setattr(bulletin, "zone_map", draw := mock.Mock())
    quakelazy("aftershocks events.parquet --out now --model model.nc --start 2005-01-01T01 --days 7 --mag 3")
    *_, per_area, label = draw.call_args.args
    assert label == "expected M ≥ 3 in the next week, per 100 km²"
    forecast = ql.etas_forecast(with_sequences(), sequence(), start="2005-01-01T01", end="7D", mag=(3, 3, 1))
    np.testing.assert_allclose(per_area * Etas.of(with_sequences()).grid.area / 100, forecast.sum("mag"), rtol=1e-9)


def test_a_bulletin_works_out_the_past_once(quakelazy, monkeypatch):  # noqa: F811
    sequence(0.2).write_parquet("events.parquet")
    with_sequences().to_netcdf("model.nc")
    monkeypatch.setattr(Past, "of", mock.Mock(wraps=Past.of))
    quakelazy(f"aftershocks events.parquet --out now --model model.nc --start {DAY_ON} --days 7")
    assert Past.of.call_count == 1


def test_a_fit_that_fails_says_why_and_leaves_reasenberg_jones(monkeypatch):
    poisson = ql.simulate_etas(cases.model(k0=0, mu=5e-6), None, start="2000", end="2005", catalogs=1, seed=0)
    events = pl.concat([poisson.select("time", "lat", "lon", "mag"), cases.shocks(cases.MAINSHOCK)])
    searches = mock.Mock(wraps=default_model.surroundings)
    monkeypatch.setattr("quakelazy.models.aftershocks.forecast.surroundings", searches)
    with pytest.warns(ql.InputWarning, match="could not be fitted: the ETAS fit has not converged: [^;]+$"):
        forecast = ql.aftershock_forecast(events, days=7)
    assert forecast.attrs["model"] == "reasenberg-jones"
    assert forecast.ordinary_probability.notnull().all()
    assert searches.call_count == 1


def test_a_mainshock_alone_gives_a_bulletin(quakelazy):  # noqa: F811
    ALASKA.write_parquet("shock.parquet")
    command = "aftershocks shock.parquet --out now --regime SZ-ONSHORE --start 2025-07-16T20:50"
    printed = quakelazy(f"{command} --json")
    assert printed == json.loads(Path("now/forecast.json").read_text())
    week = printed["forecast"][1]
    assert (week["label"], week["timeStart"], week["timeEnd"]) == ("1 Week", 1752699000000, 1753303800000)
    assert week["bins"][3] == {"magnitude": 6, "p95minimum": 0, "p95maximum": 5, "probability": 0.4232, "median": 0}
    assert printed["expireTime"] == printed["forecast"][-1]["timeEnd"]
    page = Path("now/bulletin.html").read_text(encoding="utf-8")
    assert "M 6 or more in this area is <strong>42%</strong>" in page
    assert "No prediction" in page
    assert "exists" in quakelazy(command, status=2)[1]


@pytest.mark.slow
def test_landers_is_forecast_and_updated_from_the_saved_model(california, quakelazy):  # noqa: F811
    """647 events of M 3 or more came in the week from an hour after it."""
    california.filter(pl.col("time").dt.year() >= 1984).write_parquet("events.parquet")
    command = "aftershocks events.parquet --out now --seed 0 --json --start 1992-06-28T12:57:34"
    first = quakelazy(command)
    assert first["model"]["name"].startswith("ETAS")
    week = first["forecast"][1]["bins"][0]
    assert week["p95minimum"] < 647 < week["p95maximum"]
    assert "In an ordinary week it is 1 in" in Path("now/bulletin.html").read_text(encoding="utf-8")
    assert quakelazy(f"{command} --model now/model.nc --overwrite")["forecast"] == first["forecast"]
    assert Path("now/map.png").read_bytes().startswith(b"\x89PNG")
