"""Committing a Zarr group on an object store, where only single objects are atomic.

The group is first written whole under ``<store>/.writes/<id>/``. Creating the next numbered record in
``.writes`` is the commit: a conditional put, which only one writer can win. The winner then copies the
group to the root, its zarr.json last, and removes the staged one. Until then readers use the staged one.
A commit may also be a change, which stages only the files that differ and leaves the others at the root.
"""

import contextlib
import json
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from fsspec import AbstractFileSystem

from quakelazy.errors import InputError
from quakelazy.locks import ABANDONED_SECONDS, SignOfLife
from quakelazy.notes import warn
from quakelazy.remote import remove_objects

FOLDER = ".writes"
_FILES_AT_ONCE = 64
State = Literal["copying", "stopped", "done"]
PutMode = Literal["create", "overwrite"]


class Commit(NamedTuple):
    """A numbered record: which write it commits, how far its copy has got, and who last said so."""

    number: int
    write_id: str
    is_change: bool = False
    state: State = "copying"
    writer: SignOfLife | None = None  # as it was read; a record is signed when it is written


def _latest(system: AbstractFileSystem, path: str) -> Commit:
    system.invalidate_cache()
    folder = f"{path}/{FOLDER}"
    names = system.ls(folder, detail=False) if system.exists(folder) else []
    numbers = [int(match[1]) for name in names if (match := re.search(r"/(\d+)\.json$", name))]
    if not numbers:
        return Commit(number=0, write_id="", state="done")
    record = json.loads(system.cat_file(f"{folder}/{max(numbers)}.json"))
    writer = SignOfLife(record["host"], record["pid"], record["time"])
    return Commit(max(numbers), record["id"], record.get("change", False), record["state"], writer)


def _record(system: AbstractFileSystem, path: str, write: Commit, state: State, mode: PutMode = "overwrite") -> None:
    record = {"id": write.write_id, "state": state, "change": write.is_change}
    who = SignOfLife.now()._asdict()
    system.pipe_file(f"{path}/{FOLDER}/{write.number}.json", json.dumps(record | who).encode(), mode=mode)


def committed(system: AbstractFileSystem, path: str) -> str:
    """The path of the last group that was committed whole."""
    commit = _latest(system, path)
    return path if commit.state == "done" or commit.is_change else f"{path}/{FOLDER}/{commit.write_id}"


def unfinished_change(system: AbstractFileSystem, path: str) -> str | None:
    """The path of the files that are committed but may not yet be at the root, if there are any."""
    commit = _latest(system, path)
    return f"{path}/{FOLDER}/{commit.write_id}" if commit.is_change and commit.state != "done" else None


def is_committed(system: AbstractFileSystem, folder: str) -> bool:
    """Whether a folder that `committing` gave is that of the last commit."""
    path, _, write_id = folder.rpartition(f"/{FOLDER}/")
    return _latest(system, path).write_id == write_id


def settled(system: AbstractFileSystem, path: str) -> int:
    """The number of the last commit, provided that its writer has stopped copying."""
    commit = _latest(system, path)
    if commit.state == "copying" and commit.writer and commit.writer.is_alive():
        raise InputError(
            f"another process is writing {path}; wait for it, or {ABANDONED_SECONDS // 60} minutes if it has died"
        )
    return commit.number


def finished(system: AbstractFileSystem, path: str, write_id: str) -> int:
    """Like `settled`, but first finish a copy that was given up, since a change needs the rest at the root.

    The staged files are committed again under the next number, so that only one writer takes them over.
    """
    base = settled(system, path)
    commit = _latest(system, path)
    if commit.number != base or commit.state == "done":
        return base
    write = commit._replace(number=base + 1)
    is_conditional = _conditional_put_fault(system, f"{path}/{FOLDER}/{write_id}/probe") is None
    try:
        _claim(system, path, write, is_conditional=is_conditional)
    except FileExistsError as error:
        raise InputError(f"another process is writing {path}; wait for it, and try again") from error
    _publish_or_stop(system, path, write)
    return write.number


def _claim(system: AbstractFileSystem, path: str, write: Commit, *, is_conditional: bool) -> None:
    """Create a commit's first record, unless another writer has."""
    # Without a conditional put, a last look leaves a rival a moment to slip in, and not the whole upload.
    if not is_conditional and _latest(system, path).number >= write.number:
        raise FileExistsError(f"{path}/{FOLDER}/{write.number}.json")
    _record(system, path, write, "copying", mode="create" if is_conditional else "overwrite")


@contextlib.contextmanager
def committing(
    system: AbstractFileSystem, path: str, write_id: str, base: int, *, is_change: bool = False
) -> Iterator[str]:
    """Give a folder to write to, and commit it unless another writer has committed since `base`."""
    folder = f"{path}/{FOLDER}/{write_id}"
    write = Commit(base + 1, write_id, is_change)
    fault = _conditional_put_fault(system, f"{folder}/probe")
    if fault:
        warn(
            "the object store that holds {path} {fault}, so of two writers that finish together one can be lost "
            "without notice; let one process at a time write there",
            path=path,
            fault=fault,
        )
    try:
        yield folder
        _claim(system, path, write, is_conditional=fault is None)
    except BaseException as error:
        latest = _latest(system, path)
        if latest.write_id == write_id:  # the put went through before the interruption
            _record(system, path, write, "stopped")
            raise
        with contextlib.suppress(OSError):
            remove_objects(system, system.find(folder))
        if latest.number > base and isinstance(error, Exception):
            raise InputError(f"another process wrote {path} first; its store stands, so try again") from error
        raise
    _publish_or_stop(system, path, write)


def _publish_or_stop(system: AbstractFileSystem, path: str, write: Commit) -> None:
    try:
        _publish(system, path, write)
    except BaseException:
        with contextlib.suppress(OSError):
            if _latest(system, path).state == "copying":
                _record(system, path, write, "stopped")
        raise


def _conditional_put_fault(system: AbstractFileSystem, probe: str) -> str | None:
    """Try to create one object twice. None if only the first try succeeds, and otherwise what is wrong."""
    fault = None
    try:
        system.pipe_file(probe, b"first", mode="create")
    except Exception as error:  # each service and each client has its own way to refuse
        # If a plain put fails too, the bucket or the permissions are at fault, and that error stands.
        system.pipe_file(probe, b"first")
        fault = f"refuses a conditional put ({error})"
    else:
        with contextlib.suppress(Exception):
            system.pipe_file(probe, b"second", mode="create")
            fault = "ignores the condition of a conditional put"
    remove_objects(system, [probe])
    return fault


def _publish(system: AbstractFileSystem, path: str, write: Commit) -> None:
    journal = f"{path}/{FOLDER}"
    folder = f"{journal}/{write.write_id}"
    system.invalidate_cache()
    everything = system.find(journal if write.is_change else path)  # a change leaves nothing stale at the root
    staged = [name.removeprefix(folder) for name in everything if name.startswith(f"{folder}/")]
    # Plain Zarr readers must see no group at the root while it is mixed. In a change, its arrays disagree instead.
    if not write.is_change and f"{path}/zarr.json" in everything:
        system.rm_file(f"{path}/zarr.json")
    # As a group, the journal is passed over in silence by readers of the root.
    system.pipe_file(f"{journal}/zarr.json", b'{"zarr_format": 3, "node_type": "group"}')

    arrays = [name for name in staged if name != "/zarr.json"]
    batches = [arrays[first : first + _FILES_AT_ONCE] for first in range(0, len(arrays), _FILES_AT_ONCE)]
    for batch in [*batches, ["/zarr.json"]]:
        latest = _latest(system, path)
        if (latest.number, latest.write_id) != (write.number, write.write_id):
            raise InputError(f"another process took over {path} while this one was copying; try again")
        _record(system, path, write, "copying")  # a sign of life
        system.copy([folder + name for name in batch], [path + name for name in batch], on_error="raise")

    current = {path + name for name in staged}
    remove_objects(system, [name for name in everything if name not in current and not name.startswith(f"{journal}/")])
    _record(system, path, write, "done")
    # Whatever was staged before this commit can never be committed now.
    remove_objects(system, [name for name in everything if re.match(rf"{re.escape(journal)}/\w+/", name)])
