"""What has been released keeps working. released.json lists it: add to that with each release, and never take away."""

import ast
import functools
import inspect
import json
import re
from pathlib import Path

import polars as pl
import pytest
import xarray as xr

import quakelazy as ql
from quakelazy.experiment.description import Description
from quakelazy.experiment.forecasters.base import MAP_OPTIONS
from quakelazy.models.declaration import declared_models
from tests.cli.conftest import quakelazy  # noqa: F401
from tests.conftest import ROOT
from tests.models.etas import cases

RELEASED = json.loads((ROOT / "tests" / "released.json").read_text())
EXPERIMENT = """
catalog.path = "events.parquet"
region = { lat = [34, 36], lon = [-118, -116] }
learning = { t0 = 1970-01-01, mc = 3.0 }
windows = { start = 2010-01-01, end = 2020-01-01, length = "5YS" }
models = [{ name = "RI", method = "relative_intensity" }, { name = "GR", method = "static_gr", floor = 0.01 }]
tests.simulations = 100
"""


@pytest.mark.parametrize("call", RELEASED["calls"], ids=lambda call: call.partition("(")[0])
def test_a_call_keeps_its_arguments_and_their_defaults(call):
    name, _, arguments = call.partition("(")
    released = ast.parse(f"def released({arguments}: pass").body[0].args
    now = inspect.signature(functools.reduce(getattr, name.split("."), ql)).parameters
    assert list(now)[: len(released.args)] == [one.arg for one in released.args]
    required = [None] * (len(released.args) - len(released.defaults))
    defaults = dict(
        zip(released.args + released.kwonlyargs, required + released.defaults + released.kw_defaults, strict=True)
    )
    assert {one.arg for one in defaults} <= set(now)
    for argument, default in defaults.items():
        assert default is None or now[argument.arg].default == ast.literal_eval(default)
    needed = {key for key, one in now.items() if one.default is one.empty and one.kind is not one.VAR_KEYWORD}
    assert needed <= {argument.arg for argument, default in defaults.items() if default is None}


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_keeps_its_flags(command, quakelazy):  # noqa: F811
    usage, _ = quakelazy(f"{command} --help")
    assert set(RELEASED["flags"][command].split()) <= set(re.findall(r"--[\w-]+", usage))


@pytest.mark.parametrize("method", RELEASED["model_keys"])
def test_a_method_keeps_its_keys(method):
    (model,) = (model for model in declared_models() if model.name == method)
    options = (*model.options, *MAP_OPTIONS) if model.is_map else model.options
    keys = {option.key or option.name for option in options if option.in_experiments}
    assert set(RELEASED["model_keys"][method].split()) <= keys


def test_an_experiment_file_keeps_its_keys():
    schema = Description.model_json_schema()

    def keys(table, prefix=""):
        for key, kind in table.get("properties", {}).items():
            yield prefix + key
            for inner in re.findall(r"\$defs/(\w+)", json.dumps(kind)):
                yield from keys(schema["$defs"][inner], f"{prefix}{key}.")

    assert set(RELEASED["experiment_keys"].split()) <= set(keys(schema))


def key_paths(value, prefix=""):
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, prefix)}
    if not isinstance(value, dict):
        return set()
    named = {prefix + key.replace(" ", "_"): item for key, item in value.items()}
    return {path for name, item in named.items() for path in [name, *key_paths(item, f"{name}.")]}


def write_inputs():
    events = ql.simulate_catalog(4000, grid=ql.Grid((34, 36), (-118, -116)), start="1970", end="2020", seed=0)
    ql.write_catalog(events, "events.parquet")
    Path("one.toml").write_text(EXPERIMENT)


@pytest.mark.slow
def test_commands_and_experiments_keep_what_their_json_holds(quakelazy):  # noqa: F811
    write_inputs()
    for command, keys in RELEASED["json"].items():
        printed = quakelazy(f"{command} --json")
        assert set(keys.split()) <= key_paths(printed), command
    assert json.loads(Path("out/results.json").read_text()) == printed  # the last command runs the experiment


def test_a_saved_etas_model_of_format_1_gives_the_numbers_that_it_gave():
    """The numbers are those of the release that wrote the file."""
    model = xr.load_dataset(ROOT / "tests" / "models" / "etas" / "version-1.nc")
    events = cases.catalog().filter(pl.col("time").dt.year() < 2004).with_columns(pl.col("mag").round(1))
    score = ql.etas_likelihood(model, events, start="2003", end="2004")
    scores = [float(score[name]) for name in ("temporal", "spatial", "expected")]
    assert scores == pytest.approx([-1.2419623267903819, -8.788277243091006, 192.63227490969513], rel=1e-9)
    week = {"start": "2004", "end": "7D"}
    by_size = ql.etas_forecast(model, events, **week, mag=(4, 6, 1)).sum(["lat", "lon"]).values
    assert by_size == pytest.approx([0.4304369138845887, 0.04869484657003934, 0.006205265526742789], rel=1e-9)
    simulated = ql.simulate_etas(model, events, **week, catalogs=100, seed=1)
    assert (len(simulated), simulated["mag"].sum()) == (325, pytest.approx(1133.7))
