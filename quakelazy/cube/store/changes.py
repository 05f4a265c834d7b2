"""Changing some files of a store, all or nothing.

The new files are committed together, in a folder inside the store, and then put in their places one by one. Until
that is done, readers look in that folder first. If the writer dies, the next one finishes its work.
"""

import contextlib
import shutil
from pathlib import Path

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.storage import WrapperStore

from quakelazy.cube.store import journal
from quakelazy.cube.store.location import Location

LOCAL_FOLDER = ".change"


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
