"""The examples run on the real catalogs, and still give the figures that the docs quote."""

import subprocess
import sys

import pytest

import quakelazy as ql
from tests.conftest import ROOT

CALIFORNIA = "california/m3_1932_2010.csv"


@pytest.mark.parametrize(
    ("script", "catalog", "printed", "written"),
    [
        ("cube_with_xarray.py", CALIFORNIA, "1992-06-28", "cube.png"),  # the day of the Landers earthquake
        (
            "eid2_california.py",
            CALIFORNIA,
            "96% of 1960-2008 at high risk, with 14 of 14",
            "eid2-results/risk-south.png",
        ),
        ("does_pi_add_information.py", CALIFORNIA, "(137 earthquakes)", "."),
        ("world.py", "global/kaggle_significant_1965_2016.csv", "1103", "world.png"),
    ],
)
def test_scripts(data, tmp_path, script, catalog, printed, written):
    command = [sys.executable, ROOT / "examples" / script, data / catalog]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert printed in result.stdout
    assert (tmp_path / written).exists()


def test_california(data, tmp_path):
    (group,) = ql.run_experiment(ROOT / "examples/california.toml", catalog=data / CALIFORNIA, out=tmp_path)["groups"]
    assert list(group["models"]) == ["PI composite", "Relative intensity", "Static GR", "Adaptive smoothing"]
    assert group["models"]["PI composite"]["tests"]["N"]["expected"] == pytest.approx(30)
    assert group["models"]["Adaptive smoothing"]["verdict"].endswith("Better than Static GR.")


def test_the_default_smoothing_scores_as_the_docs_say(california, helmstetter, relm_targets):
    forecast = ql.adaptive_smoothing(california, ql.Grid.named("relm"), start="2006", end="2011")
    gain = ql.t_test(forecast, helmstetter[1], relm_targets).compute()
    assert [float(gain[name]) for name in ("lower", "information_gain", "upper")] == pytest.approx(
        [0.01, 0.16, 0.31], abs=0.005
    )


def test_taiwan(data, tmp_path):
    (group,) = ql.run_experiment(
        ROOT / "examples/taiwan.toml", catalog=data / "taiwan/cwa_m4_1990_2025.csv", out=tmp_path
    )["groups"]
    table = group["models"]["PI-30M"]["tests"]["contingency"]
    assert (table["a"] + table["b"], sum(table[name] for name in "abcd")) == (54, 40 * 30)
    assert (tmp_path / "figures/roc-gain.png").exists()
