"""What has been released keeps working. released.json lists it: add to that with each release, and never take away."""

import ast
import functools
import inspect
import json
import re

import pytest

import quakelazy as ql
from quakelazy.experiment.request import MAP_OPTIONS
from quakelazy.models.declaration import declared_models
from tests.cli.conftest import quakelazy  # noqa: F401
from tests.conftest import ROOT

RELEASED = json.loads((ROOT / "tests" / "released.json").read_text())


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
