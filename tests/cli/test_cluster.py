"""A real `dask scheduler` and two `dask worker` processes, on loopback."""

import time
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client, get_task_stream

import quakelazy as ql
from tests import everything, make

REGION = "--lat 30 50 --lon 170 190"
LEARNING = "--t0 1970 --mc 3"
PERIOD = "--start 2005 --end 2010 --mag 4.95 6.95 0.5"
COMMANDS = [
    f"ingest ../events.parquet --out c.zarr {REGION} --freq MS --start 1970 --end 2005",
    "ingest ../events.parquet --out c.zarr --append",
    "info c.zarr",
    f"forecast ri c.zarr {LEARNING} --t2 2005 --out ri.nc",
    f"forecast pi c.zarr {LEARNING} --t1 1990 --t2 2005 --variant chen --out pi.nc",
    f"forecast relm c.zarr {LEARNING} --t1 1990 --t2 2005 {PERIOD} --out relm.nc",
    f"forecast static-gr c.zarr {LEARNING} {PERIOD} --floor 0.01 --out static.nc",
    f"forecast static-gr c.zarr {LEARNING} --start 2000 --end 2005 --floor 0.01 --out earlier.nc",
    f"forecast eid2 c.zarr {LEARNING} --start 1993 --end 1993-04 --out eid2.nc",
    f"forecast adaptive ../events.parquet {REGION} {PERIOD} --width 9 --kernel power --declustering none "
    "--completeness none --half-life inf --floor 0.01 --out smooth.nc",
    "forecast ensemble static.nc pi.nc --fit earlier.nc --fit ri.nc --catalog ../events.parquet "
    "--kind multiplicative --out blend.nc",
    "evaluate static.nc relm.nc smooth.nc --catalog ../events.parquet --tests all --alarm-cells 50 --simulations 300",
    "evaluate eid2.nc --catalog ../events.parquet --tests N,reliability --simulations 300",
    "evaluate pi.nc ri.nc --catalog ../events.parquet --start 2005 --end 2010 --moore",
]


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and the worker processes."""
    with make.real_cluster(tmp_path) as started:
        yield started


@pytest.mark.slow
def test_every_command_gives_the_local_result(quakelazy, cluster, tmp_path, monkeypatch):
    ql.write_catalog(everything.EVENTS, "events.parquet")
    printed = {}
    monkeypatch.setattr("quakelazy.cli.ingest._STREAM_ROWS", 1000)
    monkeypatch.setattr("quakelazy.catalog.read.parts.BATCH_ROWS", everything.EVENTS.height // 4)
    for place, flag in [("local", ""), ("cluster", f"--scheduler {cluster[0]}")]:
        (tmp_path / place).mkdir()
        monkeypatch.chdir(tmp_path / place)
        with Client(cluster[0], set_as_default=False) as client:
            for command in COMMANDS:
                with get_task_stream(client) as stream:
                    printed[place, command] = quakelazy(f"{command} {flag} --json")
                assert bool(stream.data) == bool(flag), command
    for command in COMMANDS:
        assert printed["cluster", command] == printed["local", command], command
    for file in Path().glob("*.nc"):
        xr.testing.assert_identical(xr.load_dataset(file), xr.load_dataset(tmp_path / "local" / file))


@pytest.mark.slow
def test_an_experiment_on_local_workers_gives_the_same_numbers(quakelazy):
    from tests.experiment.test_run import EVENTS, HEAD, STATIC

    ql.write_catalog(EVENTS, "events.parquet")
    Path("e.toml").write_text(HEAD + STATIC)
    assert quakelazy("run e.toml --out two --workers 2 --json") == quakelazy("run e.toml --json")


@pytest.mark.slow
def test_an_experiments_windows_tests_figures_and_files_are_jobs_on_the_workers(quakelazy, cluster):
    from tests.experiment.test_run import EVENTS, HEAD, STATIC

    ql.write_catalog(EVENTS, "events.parquet")
    Path("e.toml").write_text(HEAD.replace("[tests]", 'length = "2YS"\n[tests]') + STATIC)
    with Client(cluster[0], set_as_default=False) as client, get_task_stream(client) as stream:
        printed = quakelazy(f"run e.toml --out two --compact --scheduler {cluster[0]} --json")
    assert printed == quakelazy("run e.toml --out threads --compact --json")
    assert Path("two/report.html").read_bytes() == Path("threads/report.html").read_bytes()
    jobs = [task for task in stream.data if str(task["key"]).startswith("job-")]
    assert len(jobs) == 6 + 2 + 2 + 2  # forecasts, scores, sets of figures, files
    assert len(stream.data) == len(jobs) + 4  # and what the jobs of each stage share


@pytest.mark.slow
@pytest.mark.parametrize(("tile", "jobs"), [(180, 2), (5, 0)])
def test_only_large_maps_are_tested_by_graphs_when_jobs_would_leave_threads_idle(
    quakelazy, cluster, monkeypatch, tile, jobs
):
    from tests.experiment.test_run import EVENTS, HEAD, STATIC

    ql.write_catalog(EVENTS, "events.parquet")
    Path("e.toml").write_text(HEAD + STATIC)
    monkeypatch.setattr("quakelazy.experiment.scoring.TILE", tile)
    monkeypatch.setattr(Client, "nthreads", lambda client: {"a worker": 8})
    with Client(cluster[0], set_as_default=False) as client, get_task_stream(client) as stream:
        printed = quakelazy(f"run e.toml --out two --compact --scheduler {cluster[0]} --json")
    assert printed == quakelazy("run e.toml --out threads --compact --json")
    assert sum(str(task["key"]).startswith("job-scored") for task in stream.data) == jobs


@pytest.mark.slow
def test_a_worker_killed_mid_run_changes_no_result(cluster, tmp_path):
    cube = ql.build_cube(everything.EVENTS, everything.GRID, **everything.BINS, store=tmp_path / "c.zarr").chunk(
        lat=45, lon=45
    )
    forecast = ql.relm_forecast(cube, t0="1970", t1="1990", t2="2005", mc=3, start="2005", end="2010")
    result = ql.l_test(forecast, everything.EVENTS, simulations=2000, seed=0)
    expected = result.compute(scheduler="threads")
    with Client(cluster[0]) as client:
        future, deadline = client.compute(result), time.monotonic() + 120
        while min(map(len, client.has_what().values())) < 3 and time.monotonic() < deadline:
            time.sleep(0.005)
        cluster[1][0].kill()
        assert not future.done()
        xr.testing.assert_identical(future.result(120), expected)
        assert len(client.nthreads()) == 1
