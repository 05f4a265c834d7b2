"""Writing the chunks of a lazy array: by the workers if they reach the store, and otherwise by the calling process."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import dask.array as da
import numpy as np
import zarr

from quakelazy.cluster import current_client
from quakelazy.cube.store.staging import Stage
from quakelazy.files import PathLike
from quakelazy.graph import BlockIndex, block_indices, block_slices
from quakelazy.notes import warn
from quakelazy.remote import is_refusal, network_errors
from quakelazy.results import Array

if TYPE_CHECKING:
    from distributed import Client

_BYTES_AT_ONCE = 2**31  # that wait on the workers for the calling process


def fill_array(stage: Stage, name: str, data: da.Array, store: PathLike) -> None:
    """Compute `data` into the staged array of that name, which has the same chunks."""
    with zarr.config.set({"array.write_empty_chunks": True}):
        array = zarr.open_array(stage.store, path=name, mode="r+")
    client = current_client()
    if client is None:
        da.store(data, array, lock=False)  # type: ignore[arg-type]
        return
    writer = _Writer(stage, array, str(store))
    if all(client.run(writer.reaches_store).values()):
        da.store(data, writer, lock=False)  # type: ignore[arg-type]
    # A worker may have joined since, or may read the folder and not write to it.
    missing = stage.missing_chunks().get(name, [])
    if not missing:
        return
    warn(
        "a worker cannot write to {store}, so its chunks pass through this process; "
        "for speed, write to an object store or a disk that the workers share",
        store=store,
    )
    boxes = dict(zip(block_indices(data.chunks), block_slices(data.chunks), strict=True))
    for index, block in _gathered(client, data, missing):
        array[boxes[index]] = block


class _Writer:
    """Where Dask stores blocks. A worker that lacks the staged folder must not make one of its own."""

    def __init__(self, stage: Stage, array: zarr.Array, name: str) -> None:
        self._mark = stage.folder.child("zarr.json")
        self._array = array
        self._name = name

    def reaches_store(self) -> bool:
        try:
            return self._mark.read() is not None
        except OSError:  # no credentials, or no route to the server
            return False

    def __setitem__(self, box: tuple[slice, ...], block: Array) -> None:
        try:
            if self.reaches_store():
                with network_errors(self._name):
                    self._array[box] = block
        except OSError as error:
            if not is_refusal(error):
                raise


def _gathered(client: "Client", data: da.Array, indices: Sequence[BlockIndex]) -> Iterator[tuple[BlockIndex, Array]]:
    """Blocks from the cluster, one at a time, as they are made."""
    from distributed import as_completed

    blocks = data.to_delayed()
    at_once = math.ceil(_BYTES_AT_ONCE / (math.prod(data.chunksize) * data.itemsize))
    for first in range(0, len(indices), at_once):
        batch = indices[first : first + at_once]
        places = dict(zip(client.compute([blocks[index] for index in batch]), batch, strict=True))
        for future in as_completed(places):
            yield places.pop(future), np.asarray(future.result())
            future.release()
