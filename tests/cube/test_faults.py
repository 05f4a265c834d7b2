"""Writes are all or nothing, on a local disk and on S3."""

import contextlib
import errno
import itertools
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
import uuid
import warnings
from pathlib import Path
from unittest.mock import Mock

import fsspec
import pytest
import xarray as xr
import zarr

import quakelazy as ql
from quakelazy import locks
from quakelazy.cube.store import append, journal, staging
from quakelazy.cube.store import cubes as store
from tests import make
from tests.conftest import ROOT

OLD, NEW, MORE = (
    make.cube(make.scattered(100)),
    make.cube(make.scattered(200, seed=1)),
    make.cube(make.scattered(50, start="2004", end="2005"), start="2004", end="2005"),
)


@pytest.fixture(params=["disk", "s3"])
def path(request, tmp_path):
    return (
        str(tmp_path / "c.zarr")
        if request.param == "disk"
        else f"{request.getfixturevalue('s3')}/{uuid.uuid4().hex}.zarr"
    )


def events_in(path):
    try:
        cube = ql.open_cube(path)
    except ql.InputError:
        return None
    return int(cube.sum())


def test_write_overwrite_append_and_forecast(path):
    ql.write_cube(OLD, path)
    with pytest.raises(ql.InputError, match="exists"):
        ql.write_cube(NEW, path)
    ql.build_cube(
        make.scattered(200, seed=1).lazy(),
        make.BOX,
        start="2000",
        end="2004",
        freq="MS",
        mag=(3, 5, 0.5),
        store=path,
        overwrite=True,
    )
    ql.append_cube(MORE, path)
    xr.testing.assert_equal(ql.open_cube(path), xr.concat([NEW, MORE], "time", coords="minimal", compat="override"))
    assert int(xr.open_zarr(path, consolidated=False)["counts"].sum()) == 250
    forecast = ql.static_gr(ql.open_cube(path), t0="2000", mc=3, start="2005", end="2006")
    ql.write_forecast(forecast, f"{path}.forecast.zarr")
    xr.testing.assert_identical(ql.read_forecast(f"{path}.forecast.zarr"), forecast)


@pytest.mark.parametrize(
    "fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()], ids=["full", "ctrl-c"]
)
@pytest.mark.parametrize("existing", [False, True])
def test_a_full_disk_or_ctrl_c_leaves_no_half_written_store(path, monkeypatch, fault, existing):
    if existing:
        ql.write_cube(OLD, path)
    system, root = fsspec.core.url_to_fs(path, use_listings_cache=False)
    before = system.find(root)

    def fail(*args, **kwargs):
        raise fault

    with monkeypatch.context() as patch:
        patch.setattr(zarr.Array, "__setitem__", fail)
        with pytest.raises(type(fault)):
            ql.append_cube(MORE, path) if existing else ql.write_cube(NEW, path)
    assert events_in(path) == (100 if existing else None)
    assert system.find(root) == before
    assert "://" in path or os.listdir(os.path.dirname(path)) == ["c.zarr"] * existing


WRITER = """
import itertools, os, pathlib, shutil, signal, sys
import zarr
import quakelazy as ql
from tests.cube.test_faults import NEW

def write(last_call):
    calls = itertools.count()
    def dying(function):
        def call(*args, **kwargs):
            if next(calls) == last_call:
                os.kill(os.getpid(), signal.SIGKILL)
            return function(*args, **kwargs)
        return call
    for owner, name in [(pathlib.Path, "rename"), (shutil, "rmtree"), (zarr.Array, "append")]:
        setattr(owner, name, dying(getattr(owner, name)))
    from quakelazy.cube.store import journal
    from quakelazy.cube.store import staging
    journal._record = dying(journal._record)
    if system := staging.locate(sys.argv[1])[0]:
        system.copy, system.rm = dying(system.copy), dying(system.rm)
    ql.write_cube(NEW, sys.argv[1], overwrite=True)

write(int(sys.argv[2]))
"""


@pytest.mark.slow
def test_a_writer_killed_at_any_point_leaves_a_whole_store(path):
    seen = set()
    for call in itertools.count():
        ql.write_cube(OLD, path, overwrite=True)  # so the debris of each death does not block the next writer
        writer = subprocess.run([sys.executable, "-c", WRITER, path, str(call)], cwd=ROOT, check=False)
        if writer.returncode != -signal.SIGKILL:
            break
        seen.add(events_in(path))
    assert writer.returncode == 0
    assert seen == {100, 200}
    assert events_in(path) == 200


class PowerCut(BaseException):
    pass


@pytest.fixture(params=["disk", "memory"])
def quick_path(request, tmp_path):
    """Memory takes the way of an object store, and is much faster than an imitation of S3."""
    return str(tmp_path / "c.zarr") if request.param == "disk" else f"memory://{uuid.uuid4().hex}/c.zarr"


def append_until(last_call, path):
    """Append, and lose power at one step of the commit. True if there were fewer steps."""
    system = staging.locate(path).system
    steps = [(journal, "_record"), (system, "copy")] if system else [(Path, "rename"), (Path, "replace")]
    calls = itertools.count()

    def stopping(function):
        def call(*args, **kwargs):
            # Zarr renames the files that it writes too, from a thread of its own.
            if threading.current_thread() is threading.main_thread() and next(calls) == last_call:
                raise PowerCut
            return function(*args, **kwargs)

        return call

    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(PowerCut):
        for owner, name in steps:
            patch.setattr(owner, name, stopping(getattr(owner, name)))
        ql.append_cube(MORE, path)
        return True
    return False


def assert_next_append_tidies_up(path):
    ql.append_cube(make.cube(make.scattered(7, start="2005", end="2006"), start="2005", end="2006"), path)
    assert events_in(path) == int(xr.open_zarr(path, consolidated=False)["counts"].sum()) == 157


def test_an_append_that_stops_on_the_way_leaves_the_old_or_the_new_steps(quick_path):
    seen = set()
    for last_call in [0, 1, 4, 13] if "://" not in quick_path else range(6):
        ql.write_cube(OLD, quick_path, overwrite=True)
        assert not append_until(last_call, quick_path)
        seen.add(events := events_in(quick_path))
        if events == 150:
            assert_next_append_tidies_up(quick_path)
    assert seen == {100, 150}


@pytest.mark.slow
def test_an_append_that_stops_on_s3_is_finished_by_the_next(s3):
    path = f"{s3}/stopped.zarr"
    ql.write_cube(OLD, path)
    assert not append_until(3, path)
    assert events_in(path) == 150
    assert_next_append_tidies_up(path)


def test_an_append_follows_a_write_whose_copy_was_given_up(monkeypatch):
    path = f"memory://{uuid.uuid4().hex}/c.zarr"
    ql.write_cube(NEW, path)
    with monkeypatch.context() as patch:
        patch.setattr(journal, "_publish", Mock(side_effect=PowerCut))
        with pytest.raises(PowerCut):
            ql.write_cube(OLD, path, overwrite=True)
    ql.append_cube(MORE, path)
    assert events_in(path) == 150


def test_a_writer_whose_files_were_tidied_away_by_an_append_cannot_commit(monkeypatch):
    path = f"memory://{uuid.uuid4().hex}/c.zarr"
    ql.write_cube(OLD, path)
    assert not append_until(3, path)
    upload = store.write_store

    def upload_and_meet_an_append(*args):
        upload(*args)
        with pytest.raises(ql.InputError, match="overlap"):  # after it has finished the one that stopped
            ql.append_cube(MORE, path)

    monkeypatch.setattr(store, "write_store", upload_and_meet_an_append)
    with pytest.raises(ql.InputError, match="another process wrote"):
        ql.write_cube(NEW, path, overwrite=True)
    assert events_in(path) == 150


def test_of_two_appends_one_is_refused(quick_path, monkeypatch):
    path = quick_path
    ql.write_cube(OLD, path)
    finish = append.finish_store
    refusals = []

    def finish_and_be_overtaken(*args):
        finish(*args)
        monkeypatch.setattr(append, "finish_store", finish)
        try_to_append()

    def try_to_append():
        try:
            ql.append_cube(MORE, path)
        except ql.InputError as error:
            refusals.append(str(error))

    monkeypatch.setattr(append, "finish_store", finish_and_be_overtaken)
    try_to_append()
    assert ["another process" in refusal for refusal in refusals] == [True]
    assert events_in(path) == 150


@pytest.mark.slow
def test_workers_build_a_store_on_s3_and_leave_nothing_else(s3, tmp_path, monkeypatch):
    monkeypatch.setattr("quakelazy.catalog.read.parts.BATCH_ROWS", 80)
    ql.write_catalog(make.scattered(200, seed=1), tmp_path / "a.parquet")
    path = f"{s3}/by-workers.zarr"
    with make.threaded_cluster(), warnings.catch_warnings():
        warnings.simplefilter("error", ql.InputWarning)
        make.cube(ql.scan_catalog(tmp_path / "a.parquet"), store=path)
    xr.testing.assert_identical(ql.open_cube(path), NEW)
    system, root = staging.locate(path)
    assert [name for name in system.find(root) if re.search(r"scratch|\.writes/\w+/", name)] == []


def test_two_writers_cannot_mix(path, monkeypatch):
    staged, finish, original, outcome = threading.Event(), threading.Event(), store.write_store, []

    def slow(*args):
        original(*args)
        if threading.current_thread().name == "first":
            staged.set()
            finish.wait(60)

    def write(cube):
        try:
            ql.write_cube(cube, path, overwrite=True)
            outcome.append(cube.attrs["events"])
        except ql.InputError as error:
            outcome.append(str(error))

    monkeypatch.setattr(store, "write_store", slow)
    first = threading.Thread(target=write, args=[OLD], name="first")
    first.start()
    staged.wait(60)
    write(NEW)
    finish.set()
    first.join()
    (winner,), (refusal,) = ([item for item in outcome if isinstance(item, kind)] for kind in (int, str))
    assert "another process" in refusal
    assert events_in(path) == winner


def test_a_writer_still_copying_on_s3_is_waited_for(s3, monkeypatch):
    path = f"{s3}/busy.zarr"
    monkeypatch.setattr(journal, "_publish", lambda *args: None)
    ql.write_cube(OLD, path)
    monkeypatch.undo()
    assert events_in(path) == 100
    with pytest.raises(ql.InputError, match="another process is writing"):
        ql.write_cube(NEW, path, overwrite=True)
    now = time.time()
    monkeypatch.setattr(locks, "time", type("Later", (), {"time": lambda: now + locks.ABANDONED_SECONDS + 1}))
    ql.write_cube(NEW, path, overwrite=True)
    assert events_in(path) == 200
    system, root = staging.locate(path)
    assert [
        name
        for name in system.find(f"{root}/{journal.FOLDER}")
        if not name.endswith(("1.json", "2.json", ".writes/zarr.json"))
    ] == []


def test_an_odd_name_on_s3_touches_no_other_store(s3):
    name = "run[1] #2?x=%20::/f.zarr"
    system, root = fsspec.core.url_to_fs(f"{s3}/odd", use_listings_cache=False)
    neighbour = f"{root}/{name.replace('[1]', '1')}/lat/stale"  # which the name matches, if taken for a pattern
    system.pipe_file(neighbour, b"")
    system.pipe_file(f"{root}/{name}/lat/stale", b"")
    system.pipe_file(f"{root}/{name}/zarr.json", b'{"attributes": {"quakelazy_forecast_version": 1}}')
    ql.write_forecast(make.forecast([3]), f"{s3}/odd/{name}", overwrite=True)
    assert float(ql.read_forecast(f"{s3}/odd/{name}").sum()) == 3
    files = system.find(root)
    assert [file for file in files if not file.startswith(f"{root}/{name}/")] == [neighbour]
    assert [file for file in files if re.search(r"stale|\.writes/\w+/", file)] == [neighbour]


@pytest.mark.parametrize("habit", ["ignores", "refuses"])
def test_a_store_without_conditional_puts_is_named_before_the_upload(monkeypatch, habit):
    path = f"memory://{uuid.uuid4().hex}/c.zarr"
    system = staging.locate(path).system
    put, upload = system.pipe_file, store.write_store

    def careless_put(name, data, mode="overwrite"):
        if mode == "create" and habit == "refuses":
            raise OSError(errno.ENOSYS, "A header you provided implies functionality that is not implemented")
        put(name, data)

    def upload_and_be_overtaken(*args):
        assert habit in str(caught[0].message)
        upload(*args)
        monkeypatch.setattr(store, "write_store", upload)
        ql.write_cube(NEW, path)

    monkeypatch.setattr(system, "pipe_file", careless_put)
    monkeypatch.setattr(store, "write_store", upload_and_be_overtaken)
    with pytest.warns(ql.InputWarning) as caught, pytest.raises(ql.InputError, match="another process wrote"):
        ql.write_cube(OLD, path)
    assert events_in(path) == 200


def test_a_zip_on_s3_is_read(s3, tmp_path):
    ql.write_cube(OLD, tmp_path / "c.zarr")
    fsspec.filesystem("s3").put_file(shutil.make_archive(tmp_path / "c", "zip", tmp_path, "c.zarr"), f"{s3}/c.zip")
    assert events_in(f"{s3}/c.zip") == 100


def test_a_bucket_that_cannot_be_listed_is_read(s3, monkeypatch):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ql.InputWarning)  # this server keeps the condition of a put
        ql.write_forecast(make.forecast([1, 2]), f"{s3}/public-forecast.zarr")
    system_class = type(staging.locate(s3).system)
    call = system_class._call_s3

    async def no_listing(self, method, *args, **kwargs):
        if method.startswith("list_"):
            raise PermissionError("Access Denied")
        return await call(self, method, *args, **kwargs)

    async def no_pages(*args, **kwargs):
        raise PermissionError("Access Denied")

    monkeypatch.setattr(system_class, "_call_s3", no_listing)
    monkeypatch.setattr(system_class, "_lsdir", no_pages)
    assert float(ql.read_forecast(f"{s3}/public-forecast.zarr").sum()) == 3
