"""Whatever takes a path takes a URL, and a server that fails is never taken for missing or damaged data."""

import os
import socket
import uuid
from pathlib import Path

import fsspec
import pytest
import xarray as xr

import quakelazy as ql
from quakelazy.forecast.files.formats import is_forecast
from tests import make
from tests.cli.conftest import quakelazy  # noqa: F401
from tests.experiment.test_run import EVENTS, HEAD
from tests.fdsn_server import serving

FORECAST = make.forecast([[1, 2], [3, 4]])


@pytest.fixture
def bucket(tmp_path, monkeypatch):
    """Memory takes the way of an object store. Nothing may land in the working folder."""
    monkeypatch.chdir(tmp_path)
    yield f"memory://{uuid.uuid4().hex}"
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("name", ["f.dat", "f.dat.gz", "run[1] #2?/f.nc"])
def test_forecast_files(bucket, name):
    ql.write_forecast(FORECAST * 2, f"{bucket}/{name}")
    with pytest.raises(ql.InputError, match="exists"):
        ql.write_forecast(FORECAST, f"{bucket}/{name}")
    ql.write_forecast(FORECAST, f"{bucket}/{name}", overwrite=True)
    xr.testing.assert_equal(ql.read_forecast(f"{bucket}/{name}", start="2020", end="2021"), FORECAST)


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_catalogs(bucket, suffix, monkeypatch):
    monkeypatch.setattr("quakelazy.catalog.read.parts.BATCH_ROWS", 700)
    ql.write_catalog(EVENTS[:1500], f"{bucket}/a/1.{suffix}")
    ql.write_catalog(EVENTS[1500:], f"{bucket}/b/2.{suffix}")
    assert ql.read_catalog(f"{bucket}/*/?.{suffix}").equals(EVENTS)
    assert ql.scan_catalog(f"{bucket}/**/*.{suffix}").select(EVENTS.columns).collect().equals(EVENTS)
    with pytest.raises(ql.InputError, match="is a folder"):
        ql.read_catalog(f"{bucket}/a")
    with pytest.raises(ql.InputError, match="no file matches"):
        ql.read_catalog(f"{bucket}/a/3.{suffix}")


def test_a_parquet_file_that_is_cut_short(bucket):
    fsspec.filesystem("memory").pipe_file(f"{bucket}/events.parquet", b"PAR1 and no more")
    with pytest.raises(ql.InputError, match="not a whole Parquet file"):
        ql.scan_catalog(f"{bucket}/events.parquet")


def test_fetch(quakelazy, bucket):  # noqa: F811
    with serving(EVENTS[:50]) as server:
        found = quakelazy(f"fetch --start 1980 --end 2010 --service {server.url} --out {bucket}/e.parquet --json")
    assert found == {"catalog": f"{bucket}/e.parquet", "events": 50}
    assert ql.read_catalog(f"{bucket}/e.parquet").height == 50
    assert len(fsspec.filesystem("memory").find(bucket)) == 1


def test_demo(quakelazy, bucket, monkeypatch):  # noqa: F811
    runs = []
    monkeypatch.setattr("quakelazy.cli.experiments.run", lambda file, out, **_: runs.append((file, out)))
    quakelazy(f"demo --out {bucket}/demo")
    assert runs == [(f"{bucket}/demo/demo.toml", f"{bucket}/demo")]
    assert b"[[models]]" in fsspec.filesystem("memory").cat_file(runs[0][0])


def test_aftershocks_and_its_saved_model(quakelazy, bucket):  # noqa: F811
    ql.write_catalog(make.catalog(("2020-01-01", 35, -117, 7.0)), f"{bucket}/shock.parquet")
    command = f"aftershocks {bucket}/shock.parquet --start 2020-01-01T01:00 --days 7 --seed 0 --json"
    first = quakelazy(f"{command} --regime SZ-ONSHORE --out {bucket}/first")
    second = quakelazy(f"{command} --model {bucket}/first/model.nc --out {bucket}/second")
    assert second["forecast"] == first["forecast"]
    assert len(fsspec.filesystem("memory").find(f"{bucket}/second")) == 4


def test_no_code_is_run_from_a_url(bucket):
    model = '[[models]]\nname = "own"\nfunction = "own.py:forecast"'
    fsspec.filesystem("memory").pipe_file(f"{bucket}/e.toml", (HEAD + model).encode())
    with pytest.raises(ql.InputError, match="no code is run"):
        ql.run_experiment(f"{bucket}/e.toml")


@pytest.mark.parametrize(
    ("folder", "fault"),
    [(Path("s3://bucket"), "lost a slash"), ("https://127.0.0.1", "only read"), ("nowhere://bucket", "check the URL")],
)
@pytest.mark.parametrize("name", ["f.zarr", "f.nc", "events.csv"])
def test_a_url_that_cannot_be_written_makes_no_local_folder(bucket, folder, fault, name):
    write, data = (ql.write_catalog, EVENTS) if name == "events.csv" else (ql.write_forecast, FORECAST)
    with pytest.raises(ql.InputError, match=fault):
        write(data, f"{folder}/{name}")


@pytest.fixture(scope="module")
def stored(s3):
    ql.write_cube(make.cube(make.scattered(100)), f"{s3}/failing/c.zarr")
    for name in ("f.zarr", "f.nc"):
        ql.write_forecast(FORECAST, f"{s3}/failing/{name}")
    for name in ("e.parquet", "e.csv"):
        ql.write_catalog(EVENTS, f"{s3}/failing/{name}")
    return f"{s3}/failing"


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["500", "dropped"])
@pytest.mark.parametrize(
    ("failing", "use"),
    [
        ("c.zarr", lambda url: ql.open_cube(f"{url}/c.zarr")),
        ("lat/c/0", lambda url: ql.open_cube(f"{url}/c.zarr")),
        ("counts/c/0", lambda url: ql.open_cube(f"{url}/c.zarr").compute()),
        ("forecast/zarr.json", lambda url: ql.read_forecast(f"{url}/f.zarr")),
        ("forecast/c/0", lambda url: ql.read_forecast(f"{url}/f.zarr").compute()),
        ("forecast/c/0", lambda url: ql.write_forecast(FORECAST.chunk(), f"{url}/f.zarr", overwrite=True)),
        ("f.zarr/zarr.json", lambda url: ql.write_forecast(FORECAST, f"{url}/f.zarr", overwrite=True)),
        ("f.nc", lambda url: is_forecast(f"{url}/f.nc")),
        ("f.nc", lambda url: ql.write_forecast(FORECAST, f"{url}/f.nc")),
        ("e.csv", lambda url: ql.read_catalog(f"{url}/e.csv")),
        ("GET /cubes/failing/e.parquet", lambda url: ql.scan_catalog(f"{url}/e.parquet")),
    ],
)
def test_a_failing_server_is_named(stored, monkeypatch, fault, failing, use):
    from moto.server import DomainDispatcherApplication
    from s3fs import S3FileSystem

    answer = DomainDispatcherApplication.__call__

    def fail_or_answer(self, request, start_response):
        if failing not in f"{request['REQUEST_METHOD']} {request['PATH_INFO']}":
            return answer(self, request, start_response)
        if fault == "dropped":
            request["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        start_response("500 Internal Server Error", [("Content-Length", "0")])
        return []

    with monkeypatch.context() as patch:
        patch.setattr(S3FileSystem, "retries", 1)
        patch.setattr(DomainDispatcherApplication, "__call__", fail_or_answer)
        with pytest.raises(ConnectionError, match=r"the server of .*failing.* failed or cannot be reached"):
            use(stored)
    xr.testing.assert_equal(ql.read_forecast(f"{stored}/f.zarr"), FORECAST)
