"""Python, the commands and experiments give the same forecast for every model, and leave out the same rows."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import quakelazy as ql
from quakelazy.experiment import run as running
from quakelazy.forecast.files.formats import read_forecast_or_map
from quakelazy.models.declaration import Source, declared_models
from tests.cli.conftest import quakelazy  # noqa: F401

GRID = ql.Grid((34, 36), (-118, -116), 0.5)
MAG = (4.0, 6.0, 1.0)
DAY = np.timedelta64(1, "D")
OPTIONS = {
    "relative_intensity": {},
    "pattern_informatics": {"t1": "1995-01-01", "fraction": 1.0},
    "relm_forecast": {"t1": "1995-01-01", "total": 3.0, "fraction": 1.0},
    "eid2": {"m_large": 4.0, "n_c": 100},
    "static_gr": {"sigma": 30.0},
    "asperity_forecast": {"radius": 60.0},
    "ebel_forecast": {"block": 1.0},
    "kagan_forecast": {},
    "adaptive_smoothing": {"width": 20.0, "kernel": "power", "declustering": "none", "completeness": "none"},
    "etas": {"t1": "1982-01-01", "form": "plain", "background": "uniform"},
}
MODELS = [model for model in declared_models() if model.name and model.command]
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::quakelazy.InputWarning")]


def in_python(name, events, start):
    cube = ql.build_cube(events, GRID, start="1980", end=start, mag=(3, 9.5, 0.1))
    options = {"t0": "1980", "mc": 3.0, **OPTIONS[name]}
    window = {"start": start, "end": start + DAY, "mag": MAG}
    if name == "etas":
        return ql.etas_forecast(ql.fit_etas(events, GRID, t2=start, **options), events, **window)
    if name == "eid2":
        return ql.eid2(cube, times=[start], horizon="1D", **options).forecast
    if name == "pattern_informatics":
        return ql.pattern_informatics(cube, t2=start, **options).score
    if name == "relative_intensity":
        return ql.relative_intensity(cube, t2=start, **options)
    if name == "relm_forecast":
        return ql.relm_forecast(cube, t2=start, **options, **window)
    source = [cube] if name in ("static_gr", "asperity_forecast") else [events, GRID]
    return getattr(ql, name)(*source, **options, **window)


def by_command(quakelazy, model, start):  # noqa: F811
    region = "--lat 34 36 --lon -118 -116 --step 0.5"
    source = f"events.parquet {region}"
    if model.source is Source.CUBE:
        source = "cube.zarr"
        quakelazy(
            f"ingest events.parquet --out {source} {region} --start 1980 --end {start} --mag 3 9.5 0.1 --overwrite"
        )
    offered = {"t0": 1980, "mc": 3, "t2": start, "start": start, "end": start + DAY, "mag": "4 6 1"}
    if model.name == "eid2":
        offered = {"t0": 1980, "mc": 3, "start": start, "horizon": "1D"}
    taken = {option.name: offered[option.name] for option in model.options if option.name in offered}
    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in (taken | OPTIONS[model.name]).items())
    quakelazy(f"forecast {model.command} {source} {flags} --out made.nc --overwrite")
    return read_forecast_or_map("made.nc")


def by_experiment(name, start, windows):
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in OPTIONS[name].items())
    Path("e.toml").write_text(f"""
        catalog.path = "events.parquet"
        region = {{ lat = [34, 36], lon = [-118, -116], step = 0.5 }}
        learning = {{ t0 = 1980-01-01, mc = 3.0 }}
        windows = {{ start = {start}, end = {start + windows * DAY}, length = "1D", mag = {list(MAG)} }}
        tests.run = ["N"]
        [[models]]
        name = "one"
        method = "{name}"
        {keys}
        {"floor = 0" if name in ("relative_intensity", "pattern_informatics") else ""}
    """)
    ql.run_experiment("e.toml", out="out", compact=True)
    forecast = ql.read_forecast("out/forecasts/one.zarr")
    return forecast.isel(time=0) if windows > 1 else forecast


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
@settings(
    max_examples=3, deadline=None, derandomize=True, phases=[Phase.generate], suppress_health_check=list(HealthCheck)
)
@given(
    seed=st.integers(0, 99), day=st.integers(0, 300), rounding=st.sampled_from([1, 2]), windows=st.sampled_from([14, 1])
)
def test_the_three_doors_agree(model, quakelazy, monkeypatch, seed, day, rounding, windows):  # noqa: F811
    monkeypatch.setattr(running, "write_report", lambda *_: None)  # its figures take most of the time
    quakes = ql.simulate_catalog(1500, grid=GRID, start="1980", end="2003", seed=seed)
    quakes = quakes.select("time", "lat", "lon", pl.col("mag").round(rounding), type=pl.lit("earthquake"))
    blasts = quakes.gather_every(3).with_columns(lat=34.1, type=pl.lit("quarry blast"))
    pl.concat([quakes, blasts]).sort("time").write_parquet("events.parquet")
    start = np.datetime64("2001-01-01") + day * DAY

    expected = in_python(
        model.name, quakes.filter(pl.col("time") < pl.lit(start.astype("datetime64[us]"))), start
    ).values
    assert np.nansum(expected) > 0
    np.testing.assert_array_equal(in_python(model.name, pl.read_parquet("events.parquet"), start), expected)
    np.testing.assert_array_equal(by_command(quakelazy, model, start), expected)
    issued = by_experiment(model.name, start, windows)
    if model.is_map:
        issued, expected = issued.sum("mag") / issued.sum(), expected / expected.sum()
    if model.name == "eid2":  # its one bin is spread over the experiment's
        issued, expected = issued.sum("mag"), expected[0, :, :, 0]
    # ETAS sums its past in another order for many windows than for one.
    np.testing.assert_allclose(issued, expected, rtol=1e-6 if model.name == "etas" else 1e-12)
