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
from typing import Any

import filelock
import fsspec

from quakelazy.cube import journal
from quakelazy.errors import InputError
from quakelazy.files import PathLike

CUBE_MARK = "quakelazy_format_version"


@dataclass(frozen=True)
class Stage:
    url: str  # where to write the group
    write_id: str
    scratch: Path | None  # a local folder for temporary files, on the store's own disk if it has one


def locate(store: PathLike) -> tuple[Any, str]:
    """A store's file system, None if it is local, and its path there."""
    if not isinstance(store, str | os.PathLike):
        raise InputError(f"the store is a {type(store).__name__}; give a path or a URL")
    name = os.fspath(store).removeprefix("file://")
    if "://" not in name:
        return None, str(Path(name).expanduser().resolve())
    try:
        system, path = fsspec.core.url_to_fs(name, use_listings_cache=False)
    except (ImportError, ValueError) as error:
        raise InputError(f"{name} cannot be opened ({error}); for S3, install quakelazy's s3 extra") from None
    return system, path.rstrip("/")


def readable_url(store: PathLike) -> str:
    """Where the last committed version of a store is, also after a writer died while committing."""
    system, path = locate(store)
    if system is not None:
        if not system.exists(path):
            raise InputError(f"the store {store} does not exist; check the URL")
        return str(system.unstrip_protocol(journal.committed(system, path)))
    for candidate in (Path(path), _work_folder(Path(path)) / "previous"):
        if candidate.exists():
            return str(candidate)
    raise InputError(f"the store {store} does not exist; check the path")


@contextlib.contextmanager
def staged(store: PathLike, *, overwrite: bool, kind: str = CUBE_MARK) -> Iterator[Stage]:
    """Give a place to write a group that becomes `store` if the block ends without an error.

    Only an empty folder, or a group whose attributes include `kind`, is ever replaced.
    """
    system, path = locate(store)
    write_id = uuid.uuid4().hex
    if system is None:
        with _renaming(Path(path), str(store), overwrite, kind) as work:
            yield Stage(str(work / "next"), write_id, work)
        return
    base = journal.settled(system, path)
    _check_target(system, journal.committed(system, path), str(store), overwrite, kind)
    with journal.committing(system, path, write_id, base) as folder:
        yield Stage(system.unstrip_protocol(folder), write_id, None)


def _check_target(system: Any, path: str, name: str, overwrite: bool, kind: str) -> None:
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


def _work_folder(path: Path) -> Path:
    return path.with_name(f".{path.name}.writing")


@contextlib.contextmanager
def _renaming(path: Path, name: str, overwrite: bool, kind: str) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    work = _work_folder(path)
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
