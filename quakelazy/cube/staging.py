"""All-or-nothing writing of a Zarr group: write it aside, then commit.

A local store is committed by renaming, under a lock that the system frees if the writer dies.
Object stores cannot rename; `journal` commits those.
"""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import filelock
import fsspec
from fsspec import AbstractFileSystem
from zarr.abc.store import Store

from quakelazy.cube import journal
from quakelazy.cube.location import Location, locate, work_folder
from quakelazy.errors import InputError
from quakelazy.files import PathLike, make_parent

CUBE_MARK = "quakelazy_format_version"


@dataclass(frozen=True)
class Stage:
    store: Store  # where to write the group
    write_id: str
    scratch: Path | None  # a local folder for temporary files, on the store's own disk if it has one


@contextlib.contextmanager
def staged(store: PathLike, *, overwrite: bool, kind: str = CUBE_MARK) -> Iterator[Stage]:
    """Give a place to write a group that becomes `store` if the block ends without an error.

    Only an empty folder, or a group whose attributes include `kind`, is ever replaced.
    """
    location = locate(store)
    check_writable(store, location)
    system, path = location
    write_id = uuid.uuid4().hex
    if system is None:
        with _renaming(Path(path), str(store), overwrite, kind) as work:
            yield Stage(Location(None, str(work / "next")).zarr_store(read_only=False), write_id, work)
        return
    base = journal.settled(system, path)
    _check_target(system, journal.committed(system, path), str(store), overwrite, kind)
    with journal.committing(system, path, write_id, base) as folder:
        yield Stage(Location(system, folder).zarr_store(read_only=False), write_id, None)


def check_writable(store: PathLike, location: Location) -> None:
    if location.on_web:
        raise InputError(f"{store} is on a web server, where stores are only read; write to a disk and upload that")
    if location.in_zip:
        raise InputError(f"{store} is in a zip, where stores are only read; write to a folder and pack that")


def _check_target(system: AbstractFileSystem, path: str, name: str, overwrite: bool, kind: str) -> None:
    if not system.exists(path):
        return
    if system.isdir(path) and all(item.endswith(journal.FOLDER) for item in system.ls(path, detail=False)):
        return
    if not overwrite:
        raise InputError(f"{name} exists; choose another path, or pass overwrite=True (--overwrite)")
    try:
        replaceable = kind in json.loads(system.cat_file(f"{path}/zarr.json"))["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        replaceable = False
    if not replaceable:
        raise InputError(
            f"{name} is not a store of this kind, so it is not overwritten; choose another path or remove it"
        )


@contextlib.contextmanager
def _renaming(path: Path, name: str, overwrite: bool, kind: str) -> Iterator[Path]:
    make_parent(path)
    work = work_folder(path)
    with _locked(path, name):
        _tidy(path, work)
        _check_target(fsspec.filesystem("file"), str(path), name, overwrite, kind)
        try:
            work.mkdir()
            yield work
            _sync(work / "next")
            if path.exists():
                path.rename(work / "previous")
            (work / "next").rename(path)
        finally:
            _tidy(path, work)


@contextlib.contextmanager
def _locked(path: Path, name: str) -> Iterator[None]:
    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"))
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"another process is writing {name}; wait for it, or choose another path") from None
    try:
        yield
    finally:
        # Unlinked while held: filelock makes a waiter that holds the old file try again.
        with contextlib.suppress(OSError):
            os.unlink(lock.lock_file)
        lock.release()


def _tidy(path: Path, work: Path) -> None:
    """Put back a store that was moved aside but not replaced, and remove the rest."""
    if (work / "previous").exists():
        (work / "previous").rename(work / "discarded" if path.exists() else path)
    shutil.rmtree(work, ignore_errors=True)


def _sync(folder: Path) -> None:
    """Have the data on the disk before its name is, or a power cut could leave empty files."""
    for file in (item for item in folder.rglob("*") if item.is_file()):
        with file.open("rb+") as stream:
            os.fsync(stream.fileno())
