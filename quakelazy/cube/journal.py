"""Committing a Zarr group on an object store, where only single objects are atomic.

The group is first written whole under ``<store>/.writes/<id>/``. Creating the next numbered record in
``.writes`` is the commit: a conditional put, which only one writer can win. The winner then copies the
group to the root, its zarr.json last, and removes the staged one. Until then readers use the staged one.
"""

import contextlib
import json
import os
import re
import socket
import time
from collections.abc import Iterator
from typing import Any

import psutil

from quakelazy.errors import InputError

FOLDER = ".writes"
ABANDONED_SECONDS = 600
_BATCH = 64


def _latest(system: Any, path: str) -> tuple[int, dict[str, Any]]:
    """The number and content of the last commit; 0 before the first."""
    system.invalidate_cache()
    folder = f"{path}/{FOLDER}"
    names = system.ls(folder, detail=False) if system.exists(folder) else []
    number = max((int(match[1]) for name in names if (match := re.search(r"/(\d+)\.json$", name))), default=0)
    return number, json.loads(system.cat_file(f"{folder}/{number}.json")) if number else {"state": "done"}


def _record(system: Any, path: str, number: int, write_id: str, state: str, mode: str = "overwrite") -> None:
    record = {"id": write_id, "state": state, "host": socket.gethostname(), "pid": os.getpid(), "time": time.time()}
    system.pipe_file(f"{path}/{FOLDER}/{number}.json", json.dumps(record).encode(), mode=mode)


def committed(system: Any, path: str) -> str:
    """The path of the last committed group."""
    record = _latest(system, path)[1]
    return path if record["state"] == "done" else f"{path}/{FOLDER}/{record['id']}"


def settled(system: Any, path: str) -> int:
    """The number of the last commit, provided that its writer has stopped copying."""
    number, record = _latest(system, path)
    if record["state"] == "copying":
        died = record["host"] == socket.gethostname() and not psutil.pid_exists(record["pid"])
        if not died and time.time() - record["time"] < ABANDONED_SECONDS:
            raise InputError(
                f"another process is writing {path}; wait for it, or {ABANDONED_SECONDS // 60} minutes if it has died"
            )
    return number


@contextlib.contextmanager
def committing(system: Any, path: str, write_id: str, base: int) -> Iterator[str]:
    """Give a folder to write to, and commit it unless another writer has committed since `base`."""
    folder = f"{path}/{FOLDER}/{write_id}"
    try:
        yield folder
        _record(system, path, base + 1, write_id, "copying", mode="create")
    except BaseException as error:
        number, record = _latest(system, path)
        if record.get("id") == write_id:  # the put went through before the interruption
            _record(system, path, number, write_id, "stopped")
            raise
        with contextlib.suppress(OSError):
            system.rm(folder, recursive=True)
        if number > base and isinstance(error, Exception):
            raise InputError(f"another process wrote {path} first; its store stands, so try again") from error
        raise
    try:
        _publish(system, path, write_id, base + 1)
    except BaseException:
        with contextlib.suppress(OSError):
            if _latest(system, path)[1]["state"] == "copying":
                _record(system, path, base + 1, write_id, "stopped")
        raise


def _publish(system: Any, path: str, write_id: str, number: int) -> None:
    folder = f"{path}/{FOLDER}/{write_id}"
    system.invalidate_cache()
    everything = system.find(path)
    staged = [name[len(folder) :] for name in everything if name.startswith(f"{folder}/")]
    # Plain Zarr readers must see no group at the root while it is mixed.
    if f"{path}/zarr.json" in everything:
        system.rm_file(f"{path}/zarr.json")
    # As a group, the journal is passed over in silence by readers of the root.
    system.pipe_file(f"{path}/{FOLDER}/zarr.json", b'{"zarr_format": 3, "node_type": "group"}')
    parts = [name for name in staged if name != "/zarr.json"]
    for batch in [*(parts[n : n + _BATCH] for n in range(0, len(parts), _BATCH)), ["/zarr.json"]]:
        if _latest(system, path)[0] != number:
            raise InputError(f"another process took over {path}, as this one seemed to have died; try again")
        _record(system, path, number, write_id, "copying")
        system.copy([folder + name for name in batch], [path + name for name in batch], on_error="raise")
    current = {path + name for name in staged}
    if stale := [name for name in everything if name not in current and not name.startswith(f"{path}/{FOLDER}/")]:
        system.rm(stale)
    _record(system, path, number, write_id, "done")
    # Whatever was staged before this commit can never be committed now.
    system.rm([name for name in everything if re.match(rf"{re.escape(path)}/{FOLDER}/\w+/", name)])
