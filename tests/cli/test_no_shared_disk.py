"""A cluster whose workers have disks of their own, with the data on S3 or only with the caller."""

import json
import re
import shutil
import warnings
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr
from distributed import Client, get_task_stream

import quakelazy as ql
from quakelazy.cli.app import app
from quakelazy.cluster import workers_share
from quakelazy.models.declaration import declared_models
from tests import make
from tests.conftest import ROOT
from tests.experiment.test_run import EVENTS, HEAD, STATIC
from tests.fdsn_server import serving

pytestmark = pytest.mark.slow

REGION = "--lat 34 36 --lon -118 -116 --step 0.2"
LEARNING = "--t0 1980 --mc 3"
PERIOD = "--start 2004 --end 2010 --mag 4 6 0.5"
ETAS = "--start 2004 --mag 4 6 0.5 --simulations 200 --seed 0"
# "@" stands for a folder or a bucket.
COMMANDS = [
    f"ingest '@/parts/*' --out @/c.zarr {REGION} --freq MS --start 1980 --end 2004",
    "ingest @/events.parquet --out @/c.zarr --append",
    "info @/c.zarr",
    "info @/events.parquet --plot @/magnitudes.png",
    f"forecast ri @/c.zarr {LEARNING} --t2 2004 --out @/ri.nc --plot @/ri.png",
    f"forecast static-gr @/c.zarr {LEARNING} {PERIOD} --floor 0.01 --out @/static.zarr",
    f"forecast adaptive @/events.parquet {REGION} {PERIOD} --width 9 --kernel power --declustering none "
    "--completeness none --half-life inf --floor 0.01 --out @/smooth.dat.gz",
    f"forecast pi @/c.zarr {LEARNING} --t1 1995 --t2 2004 --variant chen --out @/pi.nc",
    f"forecast relm @/c.zarr {LEARNING} --t1 1995 --t2 2004 {PERIOD} --out @/relm.dat",
    f"forecast eid2 @/c.zarr {LEARNING} --start 2003 --m-large 5 --out @/eid2.zarr",
    f"forecast b-value @/c.zarr {LEARNING} --t2 2004 --out @/b.nc",
    f"forecast asperity @/c.zarr {LEARNING} {PERIOD} --out @/asperity.nc",
    f"forecast kagan @/events.parquet {REGION} {PERIOD} --mc 3 --out @/kagan.zarr",
    f"forecast ebel @/events.parquet {REGION} {PERIOD} --out @/ebel.nc",
    f"forecast etas @/events.parquet {REGION} --mc 3.5 {ETAS} --out @/etas.zarr --save-model @/model.nc",
    f"forecast etas @/events.parquet --model @/model.nc {ETAS} --out @/again.nc --plot @/etas.png",
    "forecast ensemble @/static.zarr @/ri.nc --weight 0.5 --weight 0.5 --out @/blend.nc",
    "info @/static.zarr",
    "evaluate @/static.zarr @/smooth.dat.gz @/blend.nc --catalog @/events.parquet --start 2004 --end 2010 "
    "--tests N,T --simulations 100 --figures @/figures",
    "run @/e.toml --out @/results",
    "demo --out @/demo",
]
WITHOUT_SCHEDULER = [
    "aftershocks @/events.parquet --model @/model.nc --days 7 --seed 0 --out @/bulletin",
    "fetch --out @/fetched.parquet --start 1980 --end 1981 --lat 34 36 --lon -118 -116 --service {url}",
]
EXPERIMENT = (HEAD + STATIC).replace("mag = [", 'length = "3YS"\nmag = [').replace('"L", ', "")
FROM_FILE = '[[models]]\nname = "file"\nfile = "static.zarr"\n'
ENSEMBLE = '[[models]]\nname = "blend"\nmethod = "ensemble"\nmembers = ["RI", "GR"]\n'
FORECAST = make.forecast(np.arange(1.0, 13).reshape(3, 2, 1, 2), ["2020", "2021", "2022"], ["2021", "2022", "2023"])


@pytest.fixture(scope="module")
def address(s3, tmp_path_factory):
    with make.real_cluster(tmp_path_factory.mktemp("cluster"), "--preload", ROOT / "tests" / "own_disk.py") as started:
        yield started[0]


@pytest.fixture
def disk(quakelazy, tmp_path, monkeypatch):
    """The working folder, which only this process has. The workers must leave nothing in theirs."""
    for name in ("callers-disk", "workers-disk"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "callers-disk")
    yield tmp_path / "callers-disk"
    assert list((tmp_path / "workers-disk").iterdir()) == []


@pytest.fixture
def client(address, disk):
    with Client(address) as client:
        assert not workers_share(disk)
        yield client


@pytest.fixture
def no_report_figures(monkeypatch):
    monkeypatch.setattr("quakelazy.experiment.report.draw_groups", lambda groups, *_: [[] for _ in groups])


def test_no_command_is_left_out():
    wanted = [one.name or one.callback.__name__ for one in app.registered_commands]
    wanted += [f"forecast {model.command}" for model in declared_models() if model.command]
    listed = [*COMMANDS, *WITHOUT_SCHEDULER]
    assert [name for name in wanted if not any(line.startswith(f"{name} ") for line in listed)] == []
    assert {"fetch", "forecast etas"} < set(wanted)


def test_every_command_on_s3_gives_the_result_of_threads_on_a_disk(quakelazy, s3, address, disk, monkeypatch):
    monkeypatch.setattr("quakelazy.cli.ingest._STREAM_ROWS", 1000)
    monkeypatch.setattr("quakelazy.forecast.convention._IN_MEMORY_BYTES", 0)  # so that the workers write Zarr
    monkeypatch.setattr("quakelazy.catalog.read.parts.BATCH_ROWS", 1500)
    bucket, system = f"{s3}/commands", fsspec.filesystem("s3", use_listings_cache=False)
    ql.write_catalog(EVENTS, "events.parquet")
    ql.write_catalog(EVENTS[:2000], "parts/first.parquet")
    ql.write_catalog(EVENTS[2000:], "parts/second.csv")
    Path("e.toml").write_text(EXPERIMENT + FROM_FILE)
    system.put(f"{disk}/", bucket, recursive=True)

    with Client(address, set_as_default=False) as client:
        for command in COMMANDS:
            expected = quakelazy(f"{command.replace('@', str(disk))} --json")
            with get_task_stream(client) as stream:
                found = quakelazy(f"{command.replace('@', bucket)} --scheduler {address} --json")
            assert json.dumps(found).replace(bucket, str(disk)) == json.dumps(expected), command
            tasks = " ".join(str(task["key"]) for task in stream.data)
            assert tasks or command.startswith("info @/events"), command
            assert "@/parts" not in command or "write-" in tasks  # the last step, so the workers did them all

    with serving(EVENTS) as server:
        for command in (f"{line.format(url=server.url)} --json" for line in WITHOUT_SCHEDULER):
            expected = quakelazy(command.replace("@", str(disk))) | {"creationTime": 0}
            found = quakelazy(command.replace("@", bucket)) | {"creationTime": 0}
            assert json.dumps(found).replace(bucket, str(disk)) == json.dumps(expected), command

    def visible(names):
        return {name for name in names if "/." not in name}

    on_disk = visible(f"/{file.relative_to(disk)}" for file in disk.rglob("*") if file.is_file())
    assert visible(f"s3://{name}".removeprefix(bucket) for name in system.find(bucket)) == on_disk
    for name in ("static.zarr", "blend.nc", "etas.zarr", "again.nc", "results/forecasts/file.zarr"):
        xr.testing.assert_identical(ql.read_forecast(f"{bucket}/{name}"), ql.read_forecast(name))
    for name in ("ri.png", "bulletin/map.png", "results/results.json", "results/forecasts/gr_2004-01-01.dat"):
        assert system.cat_file(f"{bucket}/{name}") == Path(name).read_bytes()
    out, _ = quakelazy(f"run {bucket}/e.toml --out {bucket}/results")
    assert "0 made" in out
    assert f"Report: {bucket}/results/report.html" in out


@pytest.mark.parametrize("is_large", [False, True])
def test_an_experiment_whose_files_only_the_caller_has(
    quakelazy, address, disk, monkeypatch, no_report_figures, is_large
):
    ql.write_catalog(EVENTS, "events.parquet")
    cube = ql.build_cube(EVENTS, ql.Grid((34, 36), (-118, -116), 0.2), start="1980", end="2004", freq="YS")
    ql.write_forecast(ql.static_gr(cube, t0="1980", mc=3, start="2004", end="2010", mag=(4, 6, 0.5)), "static.zarr")
    Path("e.toml").write_text(EXPERIMENT + FROM_FILE + ENSEMBLE)
    if is_large:
        monkeypatch.setattr("quakelazy.forecast.convention._IN_MEMORY_BYTES", 0)
    expected = quakelazy("run e.toml --out threads --compact --json")
    with Client(address, set_as_default=False) as client:
        with get_task_stream(client) as stream:
            _, notes = quakelazy(f"run e.toml --out cluster --compact --scheduler {address}")
        assert not client.list_datasets()
    assert json.loads(Path("cluster/results.json").read_text()) == expected
    assert ("tests them alone" in notes) == is_large
    assert any("job-scored" in str(task["key"]) for task in stream.data) != is_large


@pytest.mark.parametrize("is_known", [True, False], ids=["at the start", "joined later"])
def test_a_forecast_is_written_through_the_caller_if_a_worker_lacks_the_disk(client, monkeypatch, is_known):
    ql.write_forecast(FORECAST * 2, "f.zarr")
    if not is_known:
        monkeypatch.setattr(client, "run", lambda function: {})
    monkeypatch.setattr("quakelazy.forecast.files.chunk_writing._BYTES_AT_ONCE", 64)
    with pytest.warns(ql.InputWarning, match="pass through this process"):
        ql.write_forecast(FORECAST.chunk(), "f.zarr", overwrite=True)
    xr.testing.assert_equal(ql.read_forecast("f.zarr").compute(scheduler="threads"), FORECAST)


def test_workers_write_a_forecast_to_s3_themselves(s3, client):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ql.InputWarning)
        ql.write_forecast(FORECAST.chunk(), f"{s3}/forecast-by-workers.zarr")
    xr.testing.assert_equal(ql.read_forecast(f"{s3}/forecast-by-workers.zarr").compute(), FORECAST)


def test_a_command_writes_and_sums_a_large_forecast_on_the_callers_disk(quakelazy, address, disk, monkeypatch):
    monkeypatch.setattr("quakelazy.forecast.convention._IN_MEMORY_BYTES", 0)
    ql.write_forecast(FORECAST.isel(time=0), "f.nc")
    blend = "forecast ensemble f.nc f.nc --weight 0.5 --weight 0.5 --out f.zarr"
    assert quakelazy(f"{blend} --scheduler {address} --json")["total"] == pytest.approx(10)


@pytest.mark.parametrize("name", ["f.zarr", "f.zip", "compact.zarr", "foreign.zarr", "c.zarr"])
def test_a_store_that_the_workers_do_not_see_is_named_as_such(client, name):
    ql.write_forecast(FORECAST, "f.zarr")
    shutil.make_archive("f", "zip", "f.zarr")
    shutil.unpack_archive(ROOT / "tests" / "forecast" / "version-2.zip")
    Path("maps.zarr").rename("compact.zarr")
    FORECAST.to_dataset(name="rates").to_zarr("foreign.zarr", zarr_format=2, consolidated=False)
    ql.write_cube(make.cube(make.scattered(100)), "c.zarr")
    lazy = ql.open_cube(name) if name == "c.zarr" else ql.read_forecast(name)
    with pytest.raises(ql.InputError, match=rf"a worker on \S+ does not see {re.escape(name)}.*; put it on an object"):
        lazy.sum().compute()
