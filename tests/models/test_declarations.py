"""A model is declared once, and the command line and experiments follow."""

import inspect
import sys
from pathlib import Path

import pytest

import quakelazy as ql
from quakelazy import models
from quakelazy.cli import forecast
from quakelazy.models.declaration import declared_models
from tests import make
from tests.cli.conftest import quakelazy  # noqa: F401

NEW_MODEL = """
from quakelazy.models.declaration import Model
from quakelazy.options import Option
from quakelazy.models.pattern.intensity import relative_intensity
from quakelazy.models.declaration import MC, T0, T2


def polynomial(cube, *, t0, t2, mc, terms=(0, 1), label="none"):
    intensity = relative_intensity(cube, t0=t0, t2=t2, mc=mc)
    return sum(term * intensity**power for power, term in enumerate(terms)).assign_attrs(label=label, terms=list(terms))


POLYNOMIAL = Model(
    name="polynomial",
    command="polynomial",
    summary="A polynomial in relative intensity.",
    function=polynomial,
    is_map=True,
    options=(T0, T2, MC, Option("terms", list, "Coefficients."), Option("label", str, "Any text.")),
)
"""


@pytest.mark.parametrize("model", declared_models(), ids=lambda model: model.name or model.command)
def test_every_keyword_of_a_model_is_declared(model):
    parameters = inspect.signature(model.function).parameters.values()
    keywords = {one.name for one in parameters if one.kind is one.KEYWORD_ONLY}
    assert keywords - {option.name for option in model.options} <= {"times", "t2"}  # both follow from the window


@pytest.fixture
def new_model(tmp_path, monkeypatch):
    (tmp_path / "more").mkdir()
    (tmp_path / "more" / "polynomial.py").write_text(NEW_MODEL)
    monkeypatch.setattr(models, "__path__", [*models.__path__, str(tmp_path / "more")])
    caches = (declared_models, forecast._subcommands)
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()
    sys.modules.pop("quakelazy.models.polynomial", None)


def test_one_file_adds_a_model_with_options_of_any_kind(new_model, quakelazy):  # noqa: F811
    ql.write_catalog(make.scattered(500), "events.parquet")
    ql.write_cube(make.cube(make.scattered(500)), "c.zarr")
    made = quakelazy("forecast polynomial c.zarr --t0 2000 --t2 2003 --mc 3 --terms '[1, 0, 2]' --out m.nc --json")
    assert (made["terms"], made["label"]) == ([1, 0, 2], "none")
    experiment = """
        catalog.path = "events.parquet"
        region = { lat = [34, 35.2], lon = [-118, -116.6] }
        learning = { t0 = 2000-01-01, mc = 3.0 }
        windows = { start = 2003-01-01, end = 2004-01-01, mag = [3, 5, 1] }
        tests.run = ["N"]
        models = [{ name = "P", method = "polynomial", terms = [1, 0, 2], label = "squared" }]
    """
    Path("e.toml").write_text(experiment)
    quakelazy("run e.toml --out out")
    assert ql.read_forecast("out/forecasts/p.zarr").attrs["label"] == "squared"
    Path("e.toml").write_text(experiment.replace("[1, 0, 2]", "3"))
    assert "terms=3 cannot be used; give a value of type list" in quakelazy("run e.toml --out out", status=2)[1]
