"""Reading a Zarr store so that nothing is made up for what cannot be read, and the true cause is named.

Zarr gives the fill value for any chunk that it does not find, also on a worker that lacks the whole store.
"""

import functools
import json
import os
import pickle
import socket
from collections.abc import Callable, Mapping
from typing import Any

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.storage import WrapperStore

from quakelazy.errors import InputError
from quakelazy.remote import network_errors

_METADATA = ("zarr.json", ".zarray", ".zattrs", ".zgroup", ".zmetadata")  # Zarr looks for those of both its formats
# Says, from an array's name and its zarr.json, whether each of its chunks was written.
HasEveryChunk = Callable[[str, Mapping[str, Any]], bool]


class GuardedStore(WrapperStore[Store]):
    """A group of arrays, to read.

    With `has_every_chunk`, a lost chunk is an error, and so is one from another group than was opened. Without it,
    the caller must check what it gets, as a cube does by its checksums.
    """

    def __init__(self, store: Store, name: str, has_every_chunk: HasEveryChunk | None = None) -> None:
        super().__init__(store)
        self._name = name
        self._has_every_chunk = has_every_chunk
        self._opener = _this_process()
        self._group: bytes | None = None

    def __getstate__(self) -> dict[str, object]:
        """The inner store is unpickled only to be read. A zip opens its file then, which a scheduler may lack."""
        state = dict(vars(self))
        if "_store" in state:
            state["_pickled"] = pickle.dumps(state.pop("_store"))
        return state

    @functools.cached_property
    def _store(self) -> Store:  # type: ignore[override]
        return pickle.loads(vars(self)["_pickled"])

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        content = await self._fetch(key, prototype, byte_range)
        if key == "zarr.json" and content is not None:
            self._group = self._group or content.to_bytes()
        if key.endswith(_METADATA):
            return content
        if self._has_every_chunk and self._group:
            group = await self._fetch("zarr.json", prototype)
            if group is None or group.to_bytes() != self._group:
                raise self._out_of_reach()
        if content is None:
            await self._check_left_out(key, prototype)
        return content

    async def _check_left_out(self, key: str, prototype: BufferPrototype) -> None:
        array = key.partition("/")[0]
        metadata = await self._fetch(f"{array}/zarr.json", prototype)
        if metadata is None:
            if await self._fetch(f"{array}/.zarray", prototype) is None:
                raise self._out_of_reach()
        elif self._has_every_chunk and self._has_every_chunk(array, json.loads(metadata.to_bytes())):
            raise InputError(f"the chunk {key} of {self._name} is missing; restore it from a copy, or write it again")

    async def _fetch(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        try:
            with network_errors(self._name):
                return await self._store.get(key, prototype, byte_range)
        except FileNotFoundError:  # the whole folder or zip
            return None

    def _out_of_reach(self) -> InputError:
        if _this_process() == self._opener:
            return InputError(f"{self._name} was moved, removed or replaced while it was open; open it again")
        return InputError(
            f"a worker on {socket.gethostname()} does not see {self._name} as it was opened; put it on an object store "
            "such as s3:// or on a disk that the workers have at the same path, and open it again"
        )


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()
