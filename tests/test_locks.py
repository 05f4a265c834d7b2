"""One writer at a time, with or without flock, and no lock outlives its writer."""

import errno
import fcntl
import json
import os
import socket
import subprocess
import sys
import threading
import time
import uuid
from pathlib import Path

import pytest

import quakelazy as ql
from quakelazy import locks
from quakelazy.cube.store import cubes as store
from quakelazy.files import as_path, remove, write_file
from tests import make
from tests.experiment.test_run import EVENTS, HEAD

CUBE = make.cube(make.scattered(100))


@pytest.fixture
def no_flock(monkeypatch, request):
    def refuse(*args):
        raise OSError(getattr(request, "param", errno.ENOSYS), "flock is not there")

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.fixture(params=["flock", "no flock", "object store"])
def folder(request, tmp_path):
    if request.param == "no flock":
        request.getfixturevalue("no_flock")
    return as_path(f"memory://{uuid.uuid4().hex}") if request.param == "object store" else tmp_path


def test_a_second_holder_is_refused_and_nothing_is_left(folder):
    for _ in range(2):
        with (
            locks.locked(folder / "lock", "the thing"),
            pytest.raises(ql.InputError, match="another process is writing the thing"),
            locks.locked(folder / "lock", "the thing"),
        ):
            pass
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize("no_flock", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], indirect=True)
def test_stores_are_written_without_flock(tmp_path, no_flock):
    ql.write_cube(CUBE, tmp_path / "c.zarr")
    ql.append_cube(
        make.cube(make.scattered(7, start="2004", end="2005"), start="2004", end="2005"), tmp_path / "c.zarr"
    )
    assert int(ql.open_cube(tmp_path / "c.zarr").sum()) == 107
    assert os.listdir(tmp_path) == ["c.zarr"]


def leave_claim(folder, host, pid, age):
    claim = folder / f".c.zarr.lock-{uuid.uuid4().hex}"
    write_file(claim, json.dumps({"host": host, "pid": pid, "time": time.time() - age}))
    return claim


def test_without_flock_the_lock_of_a_dead_writer_is_freed(tmp_path, no_flock):
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    leave_claim(tmp_path, socket.gethostname(), ended.pid, age=0)
    leave_claim(tmp_path, "another machine", os.getpid(), age=locks.ABANDONED_SECONDS + 1)
    leave_claim(tmp_path, "cut off", 1, age=0).write_text("")
    ql.write_cube(CUBE, tmp_path / "c.zarr")
    assert os.listdir(tmp_path) == ["c.zarr"]
    claim = leave_claim(tmp_path, "another machine", ended.pid, age=0)
    with pytest.raises(ql.InputError, match=f"on another machine.* remove {claim}"):
        ql.write_cube(CUBE, tmp_path / "c.zarr", overwrite=True)


def test_a_claim_is_renewed(tmp_path, no_flock, monkeypatch):
    monkeypatch.setattr(locks, "_RENEWAL_SECONDS", 0.01)
    renewed, sign = threading.Event(), locks._sign
    with locks.locked(tmp_path / "lock", "it") as lock:
        monkeypatch.setattr(locks, "_sign", lambda claim: (sign(claim), renewed.set()))
        assert renewed.wait(60)
        assert lock.is_held()


def test_a_writer_that_has_lost_its_claim_commits_nothing(tmp_path, no_flock, monkeypatch):
    write = store.write_store

    def write_and_be_overtaken(*args):
        write(*args)
        monkeypatch.setattr(store, "write_store", write)
        remove(next(tmp_path.glob(".c.zarr.lock-*")))
        ql.write_cube(CUBE * 2, tmp_path / "c.zarr")

    monkeypatch.setattr(store, "write_store", write_and_be_overtaken)
    with pytest.raises(ql.InputError, match="took over"):
        ql.write_cube(CUBE, tmp_path / "c.zarr")
    assert int(ql.open_cube(tmp_path / "c.zarr").sum()) == 200


def test_an_experiment_holds_its_folder_before_any_work(folder, tmp_path, monkeypatch):
    ql.write_catalog(EVENTS, tmp_path / "events.parquet")
    (tmp_path / "e.toml").write_text(HEAD)

    def start_another(*args):
        ql.run_experiment(tmp_path / "e.toml", out=folder / "out")

    monkeypatch.setattr("quakelazy.experiment.run.load_catalog", start_another)
    with pytest.raises(ql.InputError, match=r"another process is writing \S+out"):
        start_another()
    assert not (folder / "out").exists() if isinstance(folder, Path) else folder.files() == []
