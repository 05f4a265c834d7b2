"""A new test is one file."""

import subprocess
import sys

import quakelazy as ql
from tests import make

NEW_TEST = """
from quakelazy.evaluation.declaration import Declaration
from quakelazy.evaluation.declaration import Figure
from quakelazy.evaluation.declaration import Number
from quakelazy.options import Option
import quakelazy as ql

def run(case):
    counts = ql.n_test(case.forecast, case.model.targets, cumulative=case.cumulative)
    return counts.assign(ratio=counts.observed / counts.expected / case.settings.options["slack"])

def bars(results, *, ax):
    ax.bar(list(results), [float(result.ratio) for result in results.values()])

RATIO = Declaration(
    name="ratio",
    explanation="Ratio is observed over expected.",
    run=run,
    options=(Option("slack", float, "Divides the ratio.", default=1.0),),
    headline=Number("Ratio", "ratio"),
    passes=lambda result, significance: bool(result.ratio > 0.5),
    figures=lambda results, context: [Figure("Mine", "ratio", "Ratios.", bars, results)],
)
"""
EXPERIMENT = """
catalog = { path = "events.csv" }
region = { lat = [0, 1], lon = [0, 2], step = 1 }
windows = { start = 2020-01-01, end = 2021-01-01, mag = [5, 5, 1] }
models = [{ name = "f", file = "f.nc" }]
tests = { run = ["ratio"], slack = 4 }
"""
SCRIPT = """
import quakelazy.evaluation
quakelazy.evaluation.__path__.append("added")
from quakelazy.cli.app import app
app("evaluate f.nc --catalog events.csv --tests ratio --slack 2".split(), standalone_mode=False)
app("run e.toml --out out".split(), standalone_mode=False)
"""


def test_a_declared_test_reaches_the_command_line_experiments_and_the_report(tmp_path):
    (tmp_path / "added").mkdir()
    (tmp_path / "added/ratio.py").write_text(NEW_TEST)
    (tmp_path / "e.toml").write_text(EXPERIMENT)
    ql.write_forecast(make.forecast([[[0.5], [0.5]]]), tmp_path / "f.nc")
    ql.write_catalog(make.catalog(("2020-06", 0.5, 0.5, 5.5)), tmp_path / "events.csv")
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, encoding="utf-8", check=False
    )
    assert done.returncode == 0, done.stderr
    assert "0.500 FAIL" in done.stdout
    assert "0.250 FAIL" in done.stdout
    assert "Ratio is observed over expected." in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert (tmp_path / "out/figures/ratio.png").exists()
