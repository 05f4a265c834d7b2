"""The command line and experiments give what the Python calls give."""

from pathlib import Path

import pytest
import xarray as xr
from dask.callbacks import Callback

import quakelazy as ql
from quakelazy.cli.outputs import save
from quakelazy.models.declaration import Explanation
from tests import make
from tests.cli.conftest import quakelazy  # noqa: F401

EVENTS = ql.simulate_catalog(3000, grid=make.BOX, start="2000", end="2005", seed=0)
WINDOW = {"t0": "2000", "mc": 3.0, "start": "2004", "end": "2005", "mag": (4, 6, 0.5)}
FLAGS = "--t0 2000 --mc 3 --start 2004 --end 2005 --mag 4 6 0.5 --out f.nc --json"
BOX = "--lat 34 35.2 --lon -118 -116.6"


@pytest.fixture
def cube(quakelazy):  # noqa: F811
    ql.write_catalog(EVENTS, "events.parquet")
    return ql.build_cube(EVENTS, make.BOX, start="2000", end="2005", mag=(3, 9, 0.1), store="c.zarr")


def test_the_commands_write_what_the_calls_give(cube, quakelazy):  # noqa: F811
    expected = {
        "asperity c.zarr --no-local-mc --radius 30": ql.asperity_forecast(cube, **WINDOW, local_mc=False, radius=30),
        f"ebel events.parquet {BOX} --block 0.3": ql.ebel_forecast(EVENTS, make.BOX, **WINDOW, block=0.3),
        f"kagan events.parquet {BOX} --mainshocks": ql.kagan_forecast(EVENTS, make.BOX, **WINDOW, mainshocks=True),
    }
    for command, forecast in expected.items():
        printed = quakelazy(f"forecast {command} {FLAGS} --overwrite")
        assert printed["total"] == pytest.approx(float(forecast.sum()))
        xr.testing.assert_allclose(ql.read_forecast("f.nc"), forecast)

    command = "forecast b-value c.zarr --t0 2000 --t2 2004 --mc 3 --out b.nc --overwrite"
    maps = ql.b_value_map(cube, t0="2000", t2="2004", mc=3).compute()
    assert quakelazy(f"{command} --json")["median_b"] == pytest.approx(float(maps.b.median()))
    xr.testing.assert_allclose(xr.load_dataset("b.nc").drop_vars("crs"), maps)
    assert "no circle holds enough events" in quakelazy(f"{command} --min-events 9999", status=2)[1]


def test_the_composites_counts_cost_no_second_pi(cube, quakelazy):  # noqa: F811
    tasks = []
    with Callback(pretask=lambda key, *_: tasks.append(str(key))):
        printed = quakelazy(f"forecast relm c.zarr --t1 2002 --t2 2004 --fraction 0.3 {FLAGS}")
    pi = ql.pattern_informatics(cube, t0="2000", t1="2002", t2="2004", mc=3, fraction=0.3)
    assert (printed["analysed"], printed["hotspots"]) == (int(pi.analysed.sum()), int(pi.hotspot.sum()))
    assert sum("select_cells" in task for task in tasks) == 1


def test_experiments_run_them_on_both_classes(cube):
    Path("e.toml").write_text("""
        classes = ["all", "mainshocks"]
        catalog.path = "events.parquet"
        region = { lat = [34, 35.2], lon = [-118, -116.6] }
        learning = { t0 = 2000-01-01, mc = 3.0 }
        windows = { start = 2004-01-01, end = 2005-01-01, mag = [4, 6, 0.5] }
        tests = { run = ["N"], simulations = 100 }
        models = [
            { name = "A", method = "asperity_forecast" },
            { name = "E", method = "ebel_forecast", block = 0.3 },
            { name = "K", method = "kagan_forecast", reach = 50 },
        ]
    """)
    everything, mainshocks = (
        {name: model["tests"]["N"]["expected"] for name, model in group["models"].items()}
        for group in ql.run_experiment("e.toml", out="out")["groups"]
    )
    assert everything["A"] == pytest.approx(float(ql.asperity_forecast(cube, **WINDOW).sum()))
    assert everything["K"] == pytest.approx(ql.kagan_forecast(EVENTS, make.BOX, **WINDOW).attrs["total"])
    assert mainshocks["E"] == pytest.approx(
        ql.ebel_forecast(EVENTS, make.BOX, **WINDOW, mainshocks=True).attrs["total"]
    )
    assert mainshocks["E"] < everything["E"]


def test_a_large_forecast_is_written_compactly_or_announced(cube, quakelazy, monkeypatch):  # noqa: F811
    monkeypatch.setattr("quakelazy.cli.outputs._LARGE", 1000)
    monkeypatch.setattr("quakelazy.forecast.convention._IN_MEMORY_BYTES", 1000)
    assert quakelazy(f"forecast static-gr c.zarr {FLAGS.replace('f.nc', 'f.zarr')}")["layout"] == "compact"
    xr.testing.assert_equal(ql.read_forecast("f.zarr"), ql.static_gr(cube, **WINDOW))
    with pytest.warns(ql.InputWarning, match="GB of rates; as .zarr it is written compactly"):
        save(ql.static_gr(cube, **WINDOW), Explanation(), "f.nc", overwrite=True)


def test_a_series_of_intensity_maps_is_each_of_them_alone(cube, monkeypatch):
    monkeypatch.setattr("quakelazy.models.pattern.intensity._CELLS_PER_TASK", 2 * make.BOX.region.size)
    ends = ["2001-01-01", "2001-01-02", "2003-06-01", "2004-01-01", "2005-01-01"]
    series = ql.relative_intensity(cube, t0="2000", t2=ends, mc=3.5)
    for end in ends:
        xr.testing.assert_equal(series.sel(time=end, drop=True), ql.relative_intensity(cube, t0="2000", t2=end, mc=3.5))
