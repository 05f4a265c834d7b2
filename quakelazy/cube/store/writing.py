"""Writing the arrays of a store. `format` reads them."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from quakelazy.cube.block import SparseBlock
from quakelazy.cube.frame import COUNT_ATTRS, COUNT_DTYPE, DIMS, Axes, Box, block_boxes
from quakelazy.cube.positions import Shape
from quakelazy.cube.store.format import CHUNK_ENTRIES, TIME_ATTRS, VERSION, StoredEntries, layout_checksum, move_bins
from quakelazy.cube.store.staging import CUBE_MARK, Stage
from quakelazy.graph import Chunks
from quakelazy.results import plain_attrs

_WRITE_ENTRIES = 32 * CHUNK_ENTRIES
_FIXED_ARRAYS = ("lat", "lon", "mag", "region")  # which no append changes


class BlockTable(NamedTuple):
    """Where a store's blocks lie, in C order."""

    chunks: Chunks
    offsets: Sequence[int]
    checksums: Sequence[int]
    appended_rows: int = 0  # how many of the last rows of blocks in time came from appends alone


def _create(group: zarr.Group, name: str, like: xr.Variable, chunks: Shape) -> zarr.Array:
    """No real value equals the fill value, so a chunk that has gone missing fails its checksum."""
    return group.create_array(
        name,
        shape=like.shape,
        dtype=like.dtype,
        chunks=chunks,
        dimension_names=list(map(str, like.dims)),
        attributes=like.attrs,
        fill_value=np.nan if like.dtype.kind == "f" else np.iinfo(like.dtype.name).min,
        compressors=[BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()],
        config={"write_empty_chunks": True},  # which spares Zarr a search of each chunk for the fill value
    )


def create_entries(group: zarr.Group, length: int, attrs: Mapping[str, object]) -> tuple[zarr.Array, zarr.Array]:
    """`bin` and `counts`, with no chunk written yet."""
    described = {"long_name": "flat index of a non-empty bin", "compress": " ".join(DIMS)}
    bins = xr.Variable("bin", np.broadcast_to(np.int64(0), length), described)
    counts = xr.Variable("bin", np.broadcast_to(COUNT_DTYPE(0), length), plain_attrs({**COUNT_ATTRS, **attrs}))
    return _create(group, "bin", bins, (CHUNK_ENTRIES,)), _create(group, "counts", counts, (CHUNK_ENTRIES,))


def stored_entries(block: SparseBlock, box: Box, cube_shape: Shape) -> StoredEntries:
    """A block's entries by their places in the whole cube."""
    bins = block.index.copy()
    move_bins(bins, box.shape, box.origin, cube_shape)
    return StoredEntries(bins, block.values)


class EntryWriter:
    """Appends to `bin` and `counts`, in whole chunks so that none is written twice."""

    def __init__(self, bins: zarr.Array, counts: zarr.Array) -> None:
        self._bins = bins
        self._counts = counts
        self._waiting: list[StoredEntries] = []
        self._written = bins.shape[0]
        self.entries = bins.shape[0]

    def add(self, entries: StoredEntries) -> None:
        self._waiting.append(entries)
        self.entries += len(entries.bins)
        waiting = self.entries - self._written
        if waiting >= _WRITE_ENTRIES:
            self._write(waiting - waiting % CHUNK_ENTRIES)

    def add_blocks(self, blocks: Iterable[StoredEntries], offsets: list[int], checksums: list[int]) -> None:
        """Add the end and the checksum of each to the lists."""
        for block in blocks:
            self.add(block)
            offsets.append(self.entries)
            checksums.append(block.checksum)

    def finish(self) -> None:
        if waiting := self.entries - self._written:
            self._write(waiting)

    def _write(self, size: int) -> None:
        bins, counts = StoredEntries.joined(self._waiting)
        self._bins.append(bins[:size])
        self._counts.append(counts[:size])
        self._waiting = [StoredEntries(bins[size:].copy(), counts[size:].copy())]
        self._written += size


def write_store(
    stage: Stage, axes: Axes, chunks: Chunks, blocks: Iterable[SparseBlock], attrs: Mapping[str, object]
) -> None:
    """Write blocks, given in C order, from this process."""
    group = zarr.create_group(stage.store, zarr_format=3)
    writer = EntryWriter(*create_entries(group, 0, attrs))
    offsets = [0]
    checksums: list[int] = []
    placed = zip(blocks, block_boxes(chunks), strict=True)
    writer.add_blocks((stored_entries(block, box, axes.shape) for block, box in placed), offsets, checksums)
    writer.finish()
    finish_store(group, stage, axes, BlockTable(chunks, offsets, checksums))


def finish_store(group: zarr.Group, stage: Stage, axes: Axes, table: BlockTable) -> None:
    """Write all but the entries."""
    small = _small_arrays(axes, table)
    for name, variable in small.items():
        if not (stage.is_change and name in _FIXED_ARRAYS):
            _create(group, name, variable, chunks=variable.shape)[...] = variable.values
    grid = [*axes.grid.bounds, axes.grid.step]
    checksum = layout_checksum({name: variable.values for name, variable in small.items()}, table.chunks, grid)
    layout = {"write_id": stage.write_id, "checksum": checksum, "chunks": table.chunks, "grid": grid}
    if table.appended_rows:
        layout["appended_rows"] = table.appended_rows
    described = {"Conventions": "CF-1.11", "coordinates": "time_end region"}
    group.update_attributes({**described, CUBE_MARK: VERSION, "quakelazy_layout": json.dumps(layout)})


def _small_arrays(axes: Axes, table: BlockTable) -> dict[str, xr.Variable]:
    cells = axes.grid.coords
    microseconds = axes.time_edges.view(np.int64)
    region = axes.grid.region.astype(np.int8)
    offsets, checksums = np.array(table.offsets, np.int64), np.array(table.checksums, np.int64)
    return {
        "time": xr.Variable(["time"], microseconds[:-1], {"long_name": "start of the step", **TIME_ATTRS}),
        "time_end": xr.Variable(["time"], microseconds[1:], {"long_name": "end of the step", **TIME_ATTRS}),
        "lat": cells["lat"],
        "lon": cells["lon"],
        "mag": xr.Variable(["mag"], axes.mag_edges, {"long_name": "lower edge of the magnitude bin", "units": "1"}),
        "region": xr.Variable(["lat", "lon"], region, {**cells["region"].attrs, "dtype": "bool"}),
        "block_offset": xr.Variable(["block_edge"], offsets, {"long_name": "where each block begins in bin"}),
        "block_checksum": xr.Variable(["block"], checksums, {"long_name": "CRC-32 of a block's bins and counts"}),
    }
