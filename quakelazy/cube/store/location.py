"""From the name of a Zarr store to the place where it is: a disk, an object store, a web server or a zip.

Zarr is always handed a store object. Given text, it parses it as a URL in ways that differ between its
releases, and so takes "cube#2" for "cube".

A change to some files of a store is all or nothing. The new files are committed together, in a folder inside the
store, and then put in their places one by one. Until that is done, readers look in that folder first. If the writer
dies, the next one finishes its work.
"""

import contextlib
import io
import os
import re
import shutil
import zipfile
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import NamedTuple

import fsspec
from fsspec import AbstractFileSystem
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from fsspec.implementations.zip import ZipFileSystem
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from quakelazy.cube.store import journal
from quakelazy.errors import InputError
from quakelazy.files import ZIP_SIGNATURE, PathLike, as_path, local_path
from quakelazy.remote import ABSENT, RemotePath, file_system, network_errors

_GROUP_FILES = ("zarr.json", ".zgroup")  # Zarr formats 3 and 2
_ZIP_AND_FOLDER = re.compile(r"(.*?\.zip)(?:/(.*))?", re.IGNORECASE)
_ABSENT = (*ABSENT, KeyError)  # a zip raises KeyError
LOCAL_FOLDER = ".change"


class Location(NamedTuple):
    """A path, and the file system that it is on; None for a local disk."""

    system: AbstractFileSystem | None
    path: str

    @property
    def on_web(self) -> bool:
        return self.system is not None and "http" in self.system.protocol

    @property
    def in_zip(self) -> bool:
        return isinstance(self.system, ZipFileSystem)

    def child(self, name: str) -> "Location":
        return Location(self.system, f"{self.path}/{name}" if self.path else name)

    def read(self) -> bytes | None:
        """The content of the file here; None if there is none."""
        try:
            with network_errors(self.path):
                return Path(self.path).read_bytes() if self.system is None else self.system.cat_file(self.path)
        except _ABSENT:
            return None

    def zarr_store(self, *, read_only: bool, members: Sequence[str] = ()) -> Store:
        """With `members`, a remote store reports those as its arrays, and no server is asked to list them."""
        if self.system is None:
            return LocalStore(Path(self.path), read_only=read_only)
        if self.on_web or self.in_zip:
            # Zarr would make a web client of its own, and never close it.
            system = AsyncFileSystemWrapper(self.system, asynchronous=True)
            store = FsspecStore(system, read_only=True, path=self.path, allowed_exceptions=_ABSENT)
        else:
            store = FsspecStore.from_mapper(self.system.get_mapper(self.path), read_only=read_only)
        return _StoreOfKnownMembers(store, members) if members else store


class _StoreOfKnownMembers(FsspecStore):
    def __init__(self, store: FsspecStore, members: Sequence[str]) -> None:
        super().__init__(store.fs, read_only=True, path=store.path, allowed_exceptions=store.allowed_exceptions)
        self._members = tuple(members)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in self._members:
            yield name


def locate(store: PathLike) -> Location:
    """The place that a path or a URL names, whether or not anything is there."""
    if not isinstance(store, str | os.PathLike):
        raise InputError(f"the store is a {type(store).__name__}; give a path or a URL")
    if (path := local_path(store)) is not None:
        return Location(None, str(path.resolve()))
    location = Location(*file_system(os.fspath(store)))
    # A web client drops all that follows "#", and would ask for another file.
    return location._replace(path=location.path.replace("#", "%23")) if location.on_web else location


def work_folder(path: Path) -> Path:
    """Where a local store is written before it gets its name."""
    return path.with_name(f".{path.name}.writing")


def existing_store(store: PathLike, member: str) -> Location:
    """Like `find_store`, but a store that is not there is an error."""
    location = find_store(store, member)
    if location is not None:
        return location
    named = locate(store)
    if named.on_web and "?" in named.path:
        raise InputError(f"{store} has a query, which a store's URL cannot have; write a ? in a name as %3F")
    if not (named.on_web or named.in_zip) and as_path(store).is_file():
        raise InputError(f"{store} is a file that holds no Zarr store; give a store's folder, or a zip of it")
    raise InputError(f"the store {store} does not exist; check the {'path' if named.system is None else 'URL'}")


def find_store(store: PathLike, member: str) -> Location | None:
    """Where the last committed version of a store is, also after a writer died while committing.

    Of several stores in one zip, the one with an array called `member` is meant.
    """
    location = locate(store)
    if location.in_zip:
        return _store_in_zip(str(store), location, member)
    with network_errors(store):
        found = _store_on_disk(location) if location.system is None else _remote_store(location)
    if found is None and (archive := _as_zip(str(store), location)) is not None:
        return _store_in_zip(str(store), archive, member)
    return found


def is_store(name: str) -> bool:
    """Whether a name is meant as a store and not as a single file."""
    return name.rstrip("/").endswith(".zarr") or locate(name).on_web or find_store(name, "counts") is not None


def _store_on_disk(location: Location) -> Location | None:
    path = Path(location.path)
    if path.is_dir():
        return location
    moved_aside = work_folder(path) / "previous"
    return Location(None, str(moved_aside)) if not path.exists() and moved_aside.exists() else None


def _remote_store(location: Location) -> Location | None:
    assert location.system is not None
    if not location.on_web:
        # A public bucket may give its objects and refuse to list them.
        with contextlib.suppress(PermissionError):
            if not RemotePath(location.path, location.system, location.path).is_dir():
                return None
            return Location(location.system, journal.committed(location.system, location.path))
    elif "?" in location.path:
        return None
    try:
        is_group = any(location.child(name).read() is not None for name in _GROUP_FILES)
    except PermissionError:
        # Such hosts also refuse what does not exist, so the name may be a file's.
        if _ZIP_AND_FOLDER.fullmatch(location.path) or location.system.exists(location.path):
            return None
        raise
    return location if is_group else None


def _as_zip(name: str, location: Location) -> Location | None:
    """The place inside a zip that "archive.zip" or "archive.zip/folder" names; None if it is no zip."""
    is_file = location.system is None and os.path.isfile(location.path) and os.access(location.path, os.R_OK)
    parts = None if is_file else _ZIP_AND_FOLDER.fullmatch(location.path)
    if not (is_file or parts):
        return None
    file = Location(location.system, parts[1]) if parts else location
    folder = (parts[2] or "") if parts else ""
    system = file.system or fsspec.filesystem("file")
    try:
        with network_errors(name):
            head = system.cat_file(file.path, start=0, end=len(ZIP_SIGNATURE))
            if not head.startswith(ZIP_SIGNATURE):
                return None
            # A web server that cannot send part of a file has just sent all of it.
            is_whole = len(head) > len(ZIP_SIGNATURE)
            archive = io.BytesIO(head) if is_whole else fsspec.core.OpenFile(system, file.path)
            return Location(ZipFileSystem(archive), folder)
    except _ABSENT:
        return None
    except zipfile.BadZipFile as error:
        raise InputError(f"{name} is cut short or damaged ({error}); get the file again") from error


def _store_in_zip(name: str, location: Location, member: str) -> Location | None:
    assert location.system is not None
    files = set(location.system.find(location.path))
    groups = {folder for folder, _, file in (path.rpartition("/") for path in files) if file in _GROUP_FILES}
    if not groups:
        return None
    if location.path in groups:
        return location
    outermost = sorted(group for group in groups if not any(str(parent) in groups for parent in Path(group).parents))
    fitting = [group for group in outermost if f"{group}/{member}/zarr.json" in files] or outermost
    if len(fitting) > 1:
        raise InputError(
            f"{name} holds {len(fitting)} stores ({', '.join(fitting[:5])}); name one, as in archive.zip/{fitting[0]}"
        )
    return Location(location.system, fitting[0])


class _ChangedStore(WrapperStore[Store]):
    """A store as it will be when a change is in place."""

    def __init__(self, store: Store, change: Store) -> None:
        super().__init__(store)
        self._change = change

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        changed = await self._change.get(key, prototype, byte_range)
        return await self._store.get(key, prototype, byte_range) if changed is None else changed


def committed_store(location: Location) -> Store:
    """The store at a location, to read, with any change that is not yet in place."""
    store = location.zarr_store(read_only=True)
    change = _unfinished_change(location)
    if change is not None:
        with contextlib.suppress(FileNotFoundError):  # it has just been finished
            return _ChangedStore(store, change.zarr_store(read_only=True))
    return store


def _unfinished_change(location: Location) -> Location | None:
    if location.system is None:
        folder = location.child(LOCAL_FOLDER)
        return folder if Path(folder.path).is_dir() else None
    if location.on_web or location.in_zip:
        return None
    try:
        path = journal.unfinished_change(location.system, location.path)
    except PermissionError:  # a public bucket that cannot be listed
        return None
    return None if path is None else Location(location.system, path)


def finish_local_change(store: Path) -> None:
    folder = store / LOCAL_FOLDER
    if not folder.is_dir():
        return
    for file in [item for item in folder.rglob("*") if item.is_file()]:
        place = store / file.relative_to(folder)
        place.parent.mkdir(parents=True, exist_ok=True)
        file.replace(place)
    shutil.rmtree(folder)
