"""A rerun after any change of input equals a fresh run, and no warning is lost or given to another experiment."""

import json
import tempfile
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import quakelazy as ql
from quakelazy.experiment import cache
from quakelazy.experiment import run as running
from tests import make

GRID = ql.Grid((34, 36), (-118, -116), 1)
EVENTS = ql.simulate_catalog(600, grid=GRID, start="1998", end="2002", seed=0).with_columns(mag_type=pl.lit("ml"))
EXPERIMENT = """
catalog = { path = "events.parquet" }
region = { lat = [34, 36], lon = [-118, -116], step = 1 }
learning = { t0 = 1998-01-01, mc = 3.0 }
windows = { start = 2001-01-01, end = 2001-03-01, length = "MS", mag = [4.0, 5.0, 1.0] }
tests = { run = ["N"] }
models = [{ name = "one", function = "mine.py:partial" }]
"""
MINE = """
import functools
import warnings
import xarray as xr
import quakelazy as ql

SCALE = 1

def flat(events, grid, *, start, end, more=0):
    total = (SCALE + more) * (1 + (events["mag_type"] == "mw").sum())
    cells = xr.DataArray(grid.area, grid.coords, ("lat", "lon"))
    return ql.forecast_from_map(cells, total=total, start=start, end=end, law=ql.gutenberg_richter((4, 5, 1)))

class Flat:
    def __call__(self, events, grid, *, start, end):
        return flat(events, grid, start=start, end=end)

partial = functools.partial(flat, more=1)
instance = Flat()
"""
pytestmark = pytest.mark.filterwarnings("ignore::quakelazy.InputWarning")


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr(running, "write_report", lambda *_: None)  # its figures take most of the time


def run(folder, text=EXPERIMENT, source=MINE, events=EVENTS):
    """The results, and what provenance.json says of the models and the notes."""
    folder.mkdir(exist_ok=True)
    (folder / "mine.py").write_text(source)
    (folder / "e.toml").write_text(text)
    events.write_parquet(folder / "events.parquet")
    results = ql.run_experiment(folder / "e.toml", out=folder / "out")
    provenance = json.loads((folder / "out" / "provenance.json").read_text())
    return results, provenance["models"], provenance["notes"]


INSTANCE = EXPERIMENT.replace(":partial", ":instance")
ETAS = EXPERIMENT.replace('function = "mine.py:partial"', 'method = "etas", form = "plain", background = "uniform"')
CHANGES = {
    "a partial": (EXPERIMENT, {"source": MINE.replace("more=1", "more=2")}),
    "a callable object": (INSTANCE, {"source": MINE.replace("SCALE = 1", "SCALE = 3")}),
    "another column": (EXPERIMENT, {"events": EVENTS.with_columns(mag_type=pl.lit("mw"))}),
    "the start of refits": (ETAS, {"text": ETAS.replace("start = 2001-01-01", "start = 2001-02-01")}),
}


@pytest.mark.parametrize(("text", "change"), CHANGES.values(), ids=CHANGES)
def test_a_rerun_equals_a_fresh_run(text, change, tmp_path):
    first = run(tmp_path / "again", text)
    changed = {"text": text} | change
    assert first != run(tmp_path / "again", **changed) == run(tmp_path / "fresh", **changed)


EVERY_KIND = """
seed = 1
classes = ["all"]
compact = true
catalog = { path = "events.parquet", max_depth = 50 }
declustering = { method = "reasenberg" }
region = { lat = [34, 36], lon = [-118, -116], step = 1 }
learning = { t0 = 1998-01-01, mc = 3.0, freq = "1D" }
windows = { start = 2001-01-01, end = 2001-01-15, length = "1D", mag = [4.0, 5.0, 1.0] }
tests = { run = ["N", "L"], simulations = 50 }
models = [
  { name = "ri", method = "relative_intensity", floor = 0.1 },
  { name = "gr", method = "static_gr", fit = "likelihood", refit = "7D" },
  { name = "mine", function = "mine.py:partial", refit = "YS" },
  { name = "blend", method = "ensemble", members = ["ri", "gr"], refit = "YS" },
]
"""
# The ensemble fits its weights on the window before its first, which must hold a target.
LAST_DAYS = make.catalog(("2000-12-31T12:00", 34.5, -117.5, 5.2), ("2001-01-01T12:00", 34.5, -116.5, 6.2))
WITH_TARGETS = pl.concat([EVENTS, LAST_DAYS.with_columns(depth=5.0)], how="diagonal_relaxed").sort("time")
EDITS = [
    ("seed = 1", "seed = 2"),
    ("compact = true", "compact = false"),
    ('["all"]', '["mainshocks"]'),
    ("max_depth = 50", "max_depth = 8"),
    ("max_depth =", "resolution = 0.1, max_depth ="),
    ('"reasenberg"', '"gardner-knopoff"'),
    ("lat = [34, 36]", "lat = [34, 35]"),
    ("t0 = 1998-01-01", "t0 = 1998-06-01"),
    ("mc = 3.0", "mc = 3.2"),
    ('freq = "1D"', 'freq = "MS"'),
    ("start = 2001-01-01", "start = 2001-01-02"),
    ("end = 2001-01-15", "end = 2001-01-17"),
    ('length = "1D"', 'length = "2D"'),
    ("mag = [4.0, 5.0, 1.0]", "mag = [5.0, 5.0, 1.0]"),
    ("simulations = 50", "simulations = 60"),
    ("floor = 0.1", "floor = 0.3"),
    ('"likelihood"', '"least_squares"'),
    ('refit = "7D"', 'refit = "3D"'),
    ('["ri", "gr"]', '["gr", "ri"]'),
    ("more=1", "more=2"),
]
REVISIONS = [
    lambda events: events.with_columns(mag_type=pl.lit("mw")),
    lambda events: events.with_columns(type=pl.when(pl.col("lat") > 35.5).then(pl.lit("quarry blast"))),
    lambda events: events.with_columns(pl.col("mag") + 0.1 * (pl.col("time").dt.year() == 2001)),
    lambda events: events.filter(pl.col("time").dt.ordinal_day() != 5),
]


def written(folder):
    return {path.name: ql.read_forecast(path).values.tobytes() for path in folder.glob("out/forecasts/*.zarr")}


@pytest.mark.slow
@settings(max_examples=20, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.lists(st.sampled_from(EDITS + REVISIONS), min_size=1, max_size=3, unique=True), st.integers(0, 2))
def test_a_rerun_after_any_change_of_input_equals_a_fresh_run(changes, made_before):
    def changed(changes):
        text, source, events = EVERY_KIND, MINE, WITH_TARGETS
        for change in changes:
            if callable(change):
                events = change(events)
            else:
                text, source = text.replace(*change), source.replace(*change)
        return {"text": text, "source": source, "events": events}

    with tempfile.TemporaryDirectory() as folder:
        again, fresh = Path(folder, "again"), Path(folder, "fresh")
        run(again, **changed(changes[: min(made_before, len(changes) - 1)]))
        assert run(again, **changed(changes)) == run(fresh, **changed(changes))
        assert written(again) == written(fresh) != {}


def test_a_module_that_the_function_imports_is_watched(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    results = []
    for scale in (1, 2):
        (tmp_path / "my_parts.py").write_text(f"SCALE = {scale}")
        results.append(run(tmp_path, source=MINE.replace("SCALE = 1", "from my_parts import SCALE"))[0])
    assert results[0] != results[1] == run(tmp_path / "fresh", source=MINE.replace("SCALE = 1", "SCALE = 2"))[0]


def test_work_is_not_reused_under_other_versions(tmp_path, monkeypatch):
    run(tmp_path)
    monkeypatch.setattr(cache.platform, "python_version", lambda: "9.9")
    monkeypatch.setattr("quakelazy.experiment.calls.code_digest", cache.code_digest.__wrapped__)
    assert running.run(tmp_path / "e.toml", None, tmp_path / "out", progress=False).cache.reused == 0


def warning_source(text):
    return MINE.replace("    total =", f"    warnings.warn({text!r}, RuntimeWarning)\n    total =")


def test_a_models_own_warning_is_shown_and_kept(tmp_path):
    with pytest.warns(RuntimeWarning, match="did not converge"):
        run(tmp_path, source=warning_source("did not converge"))
    with pytest.warns(ql.InputWarning, match="RuntimeWarning: did not converge"):
        run(tmp_path, source=warning_source("did not converge"))


def test_two_experiments_in_two_threads_keep_their_own_notes(tmp_path, monkeypatch):
    monkeypatch.setattr(warnings, "both_running", threading.Barrier(2, timeout=60), raising=False)

    def notes_of(name):
        source = warning_source(name).replace(
            "    warnings.warn", "    warnings.both_running.wait()\n    warnings.warn"
        )
        return [note for note in run(tmp_path / name, source=source)[2] if note.startswith("RuntimeWarning")]

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with ThreadPoolExecutor(2) as pool:
            assert list(pool.map(notes_of, "ab")) == [["RuntimeWarning: a"], ["RuntimeWarning: b"]]
        warnings.warn("afterwards", stacklevel=1)
    assert str(caught[-1].message) == "afterwards"
