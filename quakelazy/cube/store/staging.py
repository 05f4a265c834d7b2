"""All-or-nothing writing of a Zarr group: write it aside, then commit.

A local store is committed by renaming, under a lock that is freed if the writer dies.
Object stores cannot rename; `journal` commits those.
"""

import contextlib
import itertools
import json
import math
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import fsspec
from fsspec import AbstractFileSystem
from zarr.abc.store import Store

from quakelazy.cube.store import journal
from quakelazy.cube.store.location import LOCAL_FOLDER, Location, finish_local_change, locate, work_folder
from quakelazy.errors import InputError
from quakelazy.files import PathLike, make_parent
from quakelazy.graph import BlockIndex
from quakelazy.locks import Lock, locked
from quakelazy.remote import ABSENT, network_errors, remove_objects

CUBE_MARK = "quakelazy_format_version"
_SYNCS_AT_ONCE = 16  # a disk serves those that wait together in one go


@dataclass(frozen=True)
class Stage:
    """Where a group is written before it is committed. Each write has its own, so a late task harms no later write."""

    folder: Location
    write_id: str
    is_change: bool = False  # whether it holds only the files of a store that change
    synced_folders: set[str] = field(default_factory=set)  # whose files have all been given to `sync`

    @property
    def store(self) -> Store:
        return self.folder.zarr_store(read_only=False)

    @property
    def scratch(self) -> Location:
        """A folder for temporary files. On an object store it must be empty at the commit."""
        if self.folder.system is None:
            return Location(None, f"{self.folder.path}.scratch")
        return self.folder.child(".scratch")

    def sync(self, files: Iterable[str]) -> None:
        """Have the data on the disk before its name is, or a power cut could leave empty files."""
        if self.folder.system is None:
            with ThreadPoolExecutor(_SYNCS_AT_ONCE) as pool:
                list(pool.map(_sync, (Path(self.folder.path, file) for file in files)))

    def sync_the_rest(self) -> None:
        self.sync(file for file in self._files() if file.rpartition("/")[0] not in self.synced_folders)

    def _files(self) -> set[str]:
        system, path = self.folder
        if system is None:
            return {file.relative_to(path).as_posix() for file in Path(path).rglob("*") if file.is_file()}
        return {name.removeprefix(f"{path}/") for name in system.find(path)}

    def missing_chunks(self) -> dict[str, list[BlockIndex]]:
        """By array, the chunks that this process does not find."""
        files = self._files()
        missing = {}
        for array in sorted(file.partition("/")[0] for file in files if file.endswith("/zarr.json")):
            metadata = json.loads(self.folder.child(f"{array}/zarr.json").read() or b"")
            lengths = zip(metadata["shape"], metadata["chunk_grid"]["configuration"]["chunk_shape"], strict=True)
            chunks = itertools.product(*(range(math.ceil(length / max(chunk, 1))) for length, chunk in lengths))
            if absent := [index for index in chunks if "/".join([array, "c", *map(str, index)]) not in files]:
                missing[array] = absent
        return missing

    def check_whole(self, name: PathLike) -> None:
        """Zarr would read a missing chunk as its fill value, so no group is committed with one."""
        for array, absent in self.missing_chunks().items():
            raise OSError(
                f"{len(absent):,} chunks of {array} did not reach {name}, which is left as it was; "
                "check that its disk is sound and that nothing else removes files there"
            )

    def discard(self) -> None:
        """Remove what was written after the writer gave up."""
        system, path = self.folder
        with contextlib.suppress(OSError):
            if system is None:
                shutil.rmtree(path)
                Path(path).parent.rmdir()
            elif not journal.is_committed(system, path):
                remove_objects(system, system.find(path))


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
        with _working_beside(Path(path), str(store)) as (work, lock):
            _check_target(fsspec.filesystem("file"), path, str(store), overwrite, kind)
            stage = Stage(Location(None, str(work / write_id)), write_id)
            yield stage
            lock.check()
            stage.check_whole(store)
            stage.sync_the_rest()
            if Path(path).exists():
                Path(path).rename(work / "previous")
            (work / write_id).rename(path)
        return
    with network_errors(store):
        base = journal.settled(system, path)
        _check_target(system, journal.committed(system, path), str(store), overwrite, kind)
        with journal.committing(system, path, write_id, base) as folder:
            stage = Stage(Location(system, folder), write_id)
            yield stage
            stage.check_whole(store)


@contextlib.contextmanager
def staged_change(store: PathLike) -> Iterator[Stage]:
    """Give a place to write files that replace or join those of `store` if the block ends without an error."""
    system, path = locate(store)
    write_id = uuid.uuid4().hex
    if system is None:
        with _working_beside(Path(path), str(store)) as (work, lock):
            finish_local_change(Path(path))
            stage = Stage(Location(None, str(work / write_id)), write_id, is_change=True)
            yield stage
            lock.check()
            stage.sync_the_rest()
            (work / write_id).rename(Path(path, LOCAL_FOLDER))
            finish_local_change(Path(path))
        return
    with network_errors(store):
        base = journal.finished(system, path, write_id)
        with journal.committing(system, path, write_id, base, is_change=True) as folder:
            yield Stage(Location(system, folder), write_id, is_change=True)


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
    except (*ABSENT, ValueError, KeyError, TypeError):
        replaceable = False
    if not replaceable:
        raise InputError(
            f"{name} is not a store of this kind, so it is not overwritten; choose another path or remove it"
        )


@contextlib.contextmanager
def _working_beside(path: Path, name: str) -> Iterator[tuple[Path, Lock]]:
    """Lock a local store, and give an empty folder next to it."""
    make_parent(path)
    work = work_folder(path)
    with locked(path.parent / f".{path.name}.lock", name) as lock:
        _tidy(path, work)
        try:
            work.mkdir(exist_ok=True)  # a task of a writer that died may have made it again
            yield work, lock
        finally:
            if lock.is_held():
                _tidy(path, work)


def _tidy(path: Path, work: Path) -> None:
    """Put back a store that was moved aside but not replaced, and remove the rest."""
    if (work / "previous").exists():
        (work / "previous").rename(work / "discarded" if path.exists() else path)
    shutil.rmtree(work, ignore_errors=True)


def _sync(file: Path) -> None:
    with file.open("rb+") as stream:
        os.fsync(stream.fileno())
