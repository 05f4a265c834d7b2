"""Cubes and forecasts are found under any name, on a web server and in a zip."""

import functools
import http.server
import pickle
import shutil
import threading
import urllib.parse
import urllib.request
import zipfile
from pathlib import Path

import pytest
import xarray as xr

import quakelazy as ql
from quakelazy.cube.store.location import is_store
from quakelazy.forecast.files.formats import is_forecast
from tests import make

CUBE = make.cube(make.scattered(100), freq="YS")
FORECAST = make.forecast([[1, 2], [3, 4]], start="1970", end="1971").rename("forecast")


@pytest.mark.parametrize("name", ["cube#2", "cube?v=2%20[1] é;*", "cube::2"])
def test_every_character_of_a_path_is_part_of_the_name(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    ql.write_cube(CUBE * 2, "cube")
    ql.write_cube(CUBE, name)
    xr.testing.assert_identical(ql.open_cube(name), CUBE)
    for file in ("f.zarr", "f.nc", "f.dat"):
        ql.write_forecast(FORECAST, f"{name}-run/{file}")
        assert is_forecast(f"{name}-run/{file}")
        xr.testing.assert_equal(ql.read_forecast(f"{name}-run/{file}", start="1970", end="1971"), FORECAST)
    assert {item.name for item in tmp_path.iterdir()} == {"cube", name, f"{name}-run"}


def test_a_file_url_has_escapes(tmp_path):
    folder = tmp_path / "my run #2"
    ql.write_cube(CUBE, (folder / "c.zarr").as_uri())
    ql.write_forecast(FORECAST, (folder / "f.nc").as_uri())
    assert sorted(item.name for item in folder.iterdir()) == ["c.zarr", "f.nc"]
    xr.testing.assert_identical(ql.read_forecast((folder / "f.nc").as_uri()), FORECAST)
    for url in (f"file://{folder}/c.zarr", (folder / "c.zarr").as_uri().replace("://", "://localhost")):
        xr.testing.assert_identical(ql.open_cube(url), CUBE)
    folder.rename(tmp_path / "100%25")
    xr.testing.assert_identical(ql.open_cube(f"file://{tmp_path}/100%25/c.zarr"), CUBE)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Stores, single files, and zips with a store at the root, in a folder, and several in one."""
    root = tmp_path_factory.mktemp("hosted")
    stores = root / "run #1"
    ql.write_cube(CUBE, stores / "cube.zarr")
    for suffix in (".zarr", ".nc", ".dat.gz"):
        ql.write_forecast(FORECAST, stores / f"forecast{suffix}")
    for name in ("cube", "forecast"):
        shutil.make_archive(root / f"{name}[root]", "zip", stores / f"{name}.zarr")
    shutil.make_archive(root / "both", "zip", stores)
    return root


class PlainHost(http.server.SimpleHTTPRequestHandler):
    """Lists no folder, and sends only whole files."""

    missing = 404
    failing = ()

    def send_head(self):
        if any(part in self.path for part in self.failing):
            return self.send_error(503)
        return super().send_head() if Path(self.translate_path(self.path)).is_file() else self.send_error(self.missing)

    def log_message(self, *args):
        pass


@pytest.fixture(scope="module")
def host(folder):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(PlainHost, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def as_a_worker_gets_it(array):
    return pickle.loads(pickle.dumps(array))


@pytest.mark.parametrize(
    "name",
    [
        "{host}/run%20%231/{kind}.zarr/",
        "{host}/run #1/{kind}.zarr",
        "{host}/both.zip",
        "{folder}/{kind}[root].zip",
        "{folder}/both.zip",
        "{folder}/both.zip/{kind}.zarr",
        "zip://{kind}.zarr::{folder}/both.zip",
    ],
)
def test_stores_on_a_web_server_and_in_zips(folder, host, name):
    cube, forecast = (name.format(host=host, folder=folder, kind=kind) for kind in ("cube", "forecast"))
    xr.testing.assert_identical(as_a_worker_gets_it(ql.open_cube(cube)), CUBE)
    lazy = ql.read_forecast(forecast)
    assert lazy.chunks
    xr.testing.assert_identical(as_a_worker_gets_it(lazy), FORECAST)
    assert is_store(cube)
    assert is_forecast(forecast)
    assert is_forecast(cube) == (cube == forecast)
    with pytest.raises(ql.InputError, match="only read"):
        ql.append_cube(make.cube(make.catalog(), start="2004", end="2005", freq="YS"), cube)


@pytest.mark.parametrize("missing", [404, 403])
@pytest.mark.parametrize("file", ["forecast.zarr", "forecast.nc", "forecast.dat.gz?signature=1"])
def test_forecast_files_on_a_web_server(host, monkeypatch, file, missing):
    monkeypatch.setattr(PlainHost, "missing", missing)
    forecast = ql.read_forecast(f"{host}/run%20%231/{file}", start="1970", end="1971")
    xr.testing.assert_equal(forecast, FORECAST)
    assert "signature" not in str(forecast.attrs)


def test_a_failing_server_is_not_taken_for_a_missing_or_damaged_store(host, monkeypatch):
    url = f"{host}/run%20%231/cube.zarr"
    with pytest.raises(ql.InputError, match="does not exist"):
        ql.open_cube(f"{host}/nothing.zarr")
    with pytest.raises(ql.InputError, match="has a query"):
        ql.open_cube(f"{url}?token=1")
    for failing in ("zarr.json", "counts/c/"):
        monkeypatch.setattr(PlainHost, "failing", [failing])
        with pytest.raises(ConnectionError, match="503"):
            ql.open_cube(url).sum().compute()


def test_a_zip_that_is_not_one_whole_store(folder, tmp_path):
    with zipfile.ZipFile(folder / "cube[root].zip") as whole:
        files = {name: whole.read(name) for name in whole.namelist()}

    def packed(files):
        with zipfile.ZipFile(tmp_path / "c.zip", "w") as archive:
            for name, content in files.items():
                archive.writestr(name, content)
        return tmp_path / "c.zip"

    with pytest.raises(ql.InputError, match=r"holds 2 stores \(a, b\)"):
        ql.open_cube(packed({f"{store}/{name}": content for store in "ab" for name, content in files.items()}))
    with pytest.raises(ql.InputError, match="damaged"):
        ql.open_cube(packed({name: content for name, content in files.items() if name != "counts/c/0"})).compute()
    with pytest.raises(ql.InputError, match="holds no Zarr store"):
        ql.open_cube(packed({"catalog.csv": b"time,lat,lon,mag"}))
    assert not is_store(str(tmp_path / "c.zip"))
    with pytest.raises(ql.InputError, match="inside a file"):
        ql.write_cube(CUBE, tmp_path / "c.zip" / "cube.zarr")


def test_a_file_url_is_not_cut_at_a_hash_or_a_question_mark(tmp_path, monkeypatch):
    """Python 3.14's url2pathname does that, so on older ones it is imitated."""
    monkeypatch.setattr(
        urllib.request, "url2pathname", lambda url: urllib.parse.unquote(urllib.parse.urlsplit(url).path)
    )
    ql.write_cube(CUBE * 2, tmp_path / "cube.zarr")
    for name in ("cube.zarr#2", "cube.zarr?3"):
        ql.write_cube(CUBE, f"file://{tmp_path}/{name}")
        xr.testing.assert_identical(ql.open_cube(tmp_path / name), CUBE)
