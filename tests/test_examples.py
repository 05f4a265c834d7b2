"""The examples run on the real catalogs, and still give the figures that the docs quote."""

import itertools
import json
import re
import runpy
import subprocess
import sys

import polars as pl
import pytest

import quakelazy as ql
from tests.conftest import ROOT

CALIFORNIA = "california/m3_1932_2010.csv"
pytestmark = pytest.mark.slow


def numbers(text):
    """As they are written, and not the digits in names such as GEAR1."""
    return re.findall(r"(?<![\w.])[-+]?\d+(?:\.\d+)?", re.sub(r"(?<=\d),(?=\d{3})", "", text.replace("−", "-")))


def rows(printed, label):
    """The numbers that follow a label, in each line that starts with it."""
    found = [numbers(rest) for rest in re.findall(rf"(?m)^ *{label}(.*)", printed)]
    assert found, f"no line starts with {label!r} in\n{printed}"
    return found


def rounds_to(printed, written):
    """The docs may give fewer digits, but not make a small number whole."""
    digits, fewer = (len(number.partition(".")[2]) for number in (printed, written))
    if fewer >= digits or (fewer == 0 and abs(float(printed)) < 10):
        return float(printed) == float(written)
    return abs(float(printed) - float(written)) <= 0.5 * 10**-fewer + 1e-9


def assert_quoted(*figures):
    """Some paragraph or row of a table, on any page, has these numbers in this order."""
    # Somewhere a number rounds to any lone figure, so that one must be there in full.
    matches = rounds_to if len(figures) > 1 else str.__eq__
    for page in (ROOT / "docs").rglob("*.md"):
        for passage in re.split(r"\n\n|\n(?=\|)", page.read_text(encoding="utf-8")):
            remaining = iter(numbers(passage))
            if all(any(matches(str(figure), written) for written in remaining) for figure in figures):
                return
    pytest.fail(f"the example gives {figures}, which no page of the docs has")


@pytest.fixture
def example(tmp_path):
    """Run a script in an empty folder, and give what it printed."""

    def run(script, *arguments, writes="."):
        command = [sys.executable, ROOT / "examples" / script, *arguments]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert result.returncode == 0, result.stderr
        assert (tmp_path / writes).exists()
        return result.stdout

    return run


def test_cube_with_xarray(data, example):
    assert "1992-06-28" in example("cube_with_xarray.py", data / CALIFORNIA, writes="cube.png")  # the day of Landers


def test_eid2(data, example):
    plain = example("eid2_california.py", data / CALIFORNIA, writes="eid2-results/risk-south.png")
    moore = example("eid2_california.py", data / CALIFORNIA, "--moore")
    assert "south   spatial   EID2        0.30" in plain

    def exceedances(printed, model, view, regions):
        return [rows(printed, f"{region} +{view} +{model}")[0][-1] for region in regions]

    halves = ["south", "north"]
    for where in [("Figure 3", ["north"]), ("temporal", halves), ("combined", halves), ("combined", ["both"])]:
        ours = exceedances(plain, "EID2", *where) + exceedances(moore, "EID2", *where)
        assert_quoted(*ours, *exceedances(plain, "Static GR", *where))
    spatial = exceedances(plain, "EID2", "spatial", halves)
    assert exceedances(moore, "EID2", "spatial", halves) == spatial
    assert_quoted(*spatial, *exceedances(plain, "Static GR", "spatial", halves))
    for share, _, _, *hits_and_p_value in rows(plain + moore, "(?:south|north):"):
        assert_quoted(share, *hits_and_p_value)


def test_does_pi_add_information(data, example):
    printed = example("does_pi_add_information.py", data / CALIFORNIA)
    for blend in ("additive", "multiplicative"):
        ((*weights_and_gain, earthquakes),) = rows(printed, blend)
        assert_quoted(*weights_and_gain)
        assert earthquakes == "137"


def test_world(data, example):
    printed = example("world.py", data / "global/kaggle_significant_1965_2016.csv", writes="world.png")
    _, observed, quantiles, gains, _ = zip(*rows(printed, "(?:Adaptive|Static|PI)"), strict=True)
    assert_quoted(observed[0], *gains)
    assert [float(quantile) >= 0.05 for quantile in quantiles] == [True, False, False]


def test_world_quadtree(data, example):
    printed = example("world_quadtree.py", data, writes="world_quadtree.png")
    assert_quoted(rows(printed, "2014-2023:")[0][0], rows(printed, "2018-2023:")[0][0])
    for model in ("WHEEL", "TEAM", "Adaptive smoothing"):
        all_years, last_years = rows(printed, model)
        assert_quoted(all_years[0], *all_years[2:5], *last_years[2:5])
    _, wheel, _, smoothing = rows(printed, "Weights of the additive")[0]
    percents = [round(100 * float(weight)) for weight in (smoothing, wheel)]
    assert_quoted(*percents, *rows(printed, "Additive blend")[0][2:5])
    _, wheel, _, smoothing = rows(printed, "Weights of the multiplicative")[0]
    assert_quoted(smoothing, wheel, *rows(printed, "Multiplicative blend")[0][2:5])
    (large, _, _, too_deep), (with_moment, at_fixed_depth, _) = rows(printed, "Of ")
    assert_quoted(too_deep, large, at_fixed_depth)
    assert_quoted(with_moment)
    assert re.findall(r"(?m)^(\w+) .*too large", printed) == ["GEAR1", "WHEEL", "TEAM", "Multiplicative"]
    assert re.findall(r"(?m)^(\w+) .*wrong places", printed) == ["TEAM", "TEAM"]


def test_etas_california(data, example):
    printed = example("etas_california.py", data / CALIFORNIA, writes="etas-results/etas.png")
    targets = rows(printed, "Next")
    for least_and_observed, expected_and_gain in zip(targets, rows(printed, "ETAS"), strict=True):
        assert_quoted(*least_and_observed, *expected_and_gain)
    assert_quoted(*targets[-1], *rows(printed, "EID2")[0])


def test_kaikoura(data, example):
    printed = example("kaikoura.py", data / "catalog_forecasts", writes="kaikoura.png")
    observed, expected, number, _, unreached, place, magnitude = zip(*rows(printed, r"2016-11-\d\d"), strict=True)
    for days in (observed, expected, unreached):
        assert_quoted(*days)
    for days, calibration in zip((number, place, magnitude), rows(printed, "Calibration"), strict=True):
        assert_quoted(*days, *calibration)
    assert_quoted(*rows(printed, "Gain in place")[0])


def test_the_models_score_as_the_docs_say(data, example):
    targets = ["--targets", data / "relm/relm_targets_zechar2013.txt"]
    cells = ["--submitted-cells", data / "relm/holliday_pi_cells_digitised.csv"]
    printed = example("relm_models.py", data / CALIFORNIA, *targets, *cells, writes="relm-models.png")
    scores = rows(printed, r".{25}(?= +[\d.]+ +[\d.]+  )")
    assert len(scores) == 10
    for expected_and_gains in scores:
        assert_quoted(*expected_and_gains)
    consistent = ["Adaptive smoothing", "Helmstetter", "PI, submitted cells", "Ebel, 0.3° blocks"]
    assert re.findall(r"(?m)^(.*): Consistent", printed) == consistent
    assert printed.count("wrong places") == 6


def test_california(data, tmp_path):
    """The totals show that the file's settings reach the models."""
    experiment = tmp_path / "california.toml"
    experiment.write_text(re.sub(r"run = .*", 'run = ["N", "gain"]', (ROOT / "examples/california.toml").read_text()))
    (group,) = ql.run_experiment(experiment, catalog=data / CALIFORNIA, out=tmp_path / "out")["groups"]
    tests = {name: model["tests"] for name, model in group["models"].items()}
    totals = {"PI composite": 30, "Static GR": 28.5, "Asperity": 37.2, "Ebel": 27.3, "Kagan": 27.3}
    assert {name: tests[name]["N"]["expected"] for name in totals} == pytest.approx(totals, abs=0.05)
    quoted = ("Adaptive smoothing", "Relative intensity", "Static GR", "Asperity")
    assert_quoted(tests["Kagan"]["N"]["observed"], *(tests[name]["gain"]["probability_gain"] for name in quoted))


def test_taiwan(data, tmp_path):
    catalog = data / "taiwan/cwb_m3_1990_2018.csv"
    (group,) = ql.run_experiment(ROOT / "examples/taiwan.toml", catalog=catalog, out=tmp_path)["groups"]
    pi, ri = (group["models"][name]["tests"]["contingency"] for name in ("PI-30M", "RI"))
    assert [pi[name] for name in "abcd"] == [2, 52, 16, 40 * 30 - 70]
    (gain,) = re.findall(r"<td>([-+]\d+)%</td>", (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert_quoted(pi["a"], ri["a"], gain)
    assert (tmp_path / "figures/roc-gain.png").exists()


@pytest.mark.parametrize(
    ("study", "catalog"),
    [("california", "california/western_us_m4_1769_2006.csv"), ("world", "global/iscgem_v1.05_1900_2009.csv")],
)
def test_history_scores_as_the_docs_say(data, example, study, catalog):
    lines = rows(example("does_history_help.py", study, data / catalog), r"(?:\d{4}|all) ")
    for modern, no_table, table in zip(lines[::3], lines[1::3], lines[2::3], strict=True):
        assert_quoted(*modern[:2], no_table[1], table[1], no_table[-1], table[-1])


def test_the_floatcsep_model_writes_what_pycsep_reads(tmp_path):
    """Its input is laid out as floatCSEP 0.5.2 leaves it."""
    import csep

    events = ql.simulate_catalog(500, start="2000", end="2010", seed=0)
    ql.write_catalog(events, tmp_path / "input/catalog.csv")
    args = {"start_date": "2010-01-01T00:00:00", "end_date": "2011-01-01T00:00:00", "n_sims": 20, "seed": 0}
    args |= {"region": "relm", "t0": "2000", "t1": "2001", "mc": 3.0}
    (tmp_path / "input/args.json").write_text(json.dumps(args))
    runpy.run_path(ROOT / "examples/floatcsep/etas/floatcsep_etas.py")["main"](tmp_path)
    forecast = csep.load_catalog_forecast(str(tmp_path / "forecasts/etas_2010-01-01_2011-01-01.csv"))
    counts = [catalog.event_count for catalog in forecast]
    assert len(counts) == 20
    assert sum(counts) / 20 == pytest.approx(50, rel=0.4)


def test_the_floatcsep_model_expects_what_the_docs_say(data, tmp_path):
    """With the days and the arguments of config.yml and models.yml."""
    main = runpy.run_path(ROOT / "examples/floatcsep/etas/floatcsep_etas.py")["main"]
    events = ql.read_catalog(data / CALIFORNIA).filter(pl.col("mag") >= 3.5)
    args = {"region": "relm", "t0": "1981", "t1": "1985", "mc": 3.5, "n_sims": 1000, "seed": 0}
    grid = ql.Grid.named("relm")
    ql.write_catalog(events, tmp_path / "input/catalog.csv")
    expected, observed = [], []
    for start, end in itertools.pairwise(f"2010-04-0{day}" for day in range(5, 9)):
        (tmp_path / "input/args.json").write_text(json.dumps(args | {"start_date": start, "end_date": end}))
        main(tmp_path)
        file = tmp_path / f"forecasts/etas_{start}_{end}.csv"
        forecast = ql.catalog_forecast(file, grid, start=start, end=end, mag=(3.5, 9.0, 0.1), catalogs=1000)
        number = ql.catalog_n_test(forecast, events).compute()
        expected.append(float(number.expected))
        observed.append(int(number.observed))
    assert_quoted(*(f"{number:.1f}" for number in expected), *observed)
