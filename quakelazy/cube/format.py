"""The store format: a Zarr group in CF's "compression by gathering" form. docs/formats.md describes it."""

import json
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from quakelazy.cube.block import SparseBlock, settle
from quakelazy.cube.frame import COUNT_DTYPE, DIMS, Axes, block_boxes
from quakelazy.cube.kernels import reframe
from quakelazy.cube.staging import CUBE_MARK, Stage
from quakelazy.errors import InputError
from quakelazy.graph import Chunks
from quakelazy.grid.cells import Grid
from quakelazy.grid.time import TIME_DTYPE
from quakelazy.results import Array, plain_attrs

VERSION = 1
CHUNK_ENTRIES = 2**15
_WRITE_ENTRIES = 32 * CHUNK_ENTRIES
_TIME_ATTRS = {"units": "microseconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}
_SMALL_ARRAYS = ("time", "time_end", "lat", "lon", "mag", "region", "block_offset", "block_checksum")


def _checksum(*arrays: Array) -> int:
    value = 0
    for array in arrays:
        value = zlib.crc32(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data, value)
    return value


def _create(group: zarr.Group, name: str, dims: Any, shape: Any, dtype: Any, chunks: Any, attrs: Any) -> Any:
    """No real value equals the fill value, so a chunk that has gone missing fails its checksum."""
    return group.create_array(
        name,
        shape=shape,
        dtype=dtype,
        chunks=chunks,
        dimension_names=dims,
        attributes=attrs,
        fill_value=np.nan if np.dtype(dtype).kind == "f" else np.iinfo(dtype).min,
        compressors=[BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()],
    )


def write_store(
    stage: Stage, axes: Axes, chunks: Chunks, blocks: Iterable[SparseBlock], attrs: Mapping[str, Any]
) -> None:
    """Write blocks, given in C order. One process writes everything, so no two writers share a chunk."""
    group = zarr.create_group(stage.url, zarr_format=3)
    described = {"long_name": "flat index of a non-empty bin", "compress": " ".join(DIMS)}
    index = _create(group, "bin", ["bin"], (0,), np.int64, (CHUNK_ENTRIES,), described)
    count = _create(group, "counts", ["bin"], (0,), COUNT_DTYPE, (CHUNK_ENTRIES,), plain_attrs(attrs))
    offsets, checksums = [0], []
    waiting = [(np.empty(0, np.int64), np.empty(0, COUNT_DTYPE))]
    for block, (origin, shape) in zip(blocks, block_boxes(chunks), strict=True):
        waiting.append((block.index.copy(), block.values))
        reframe(waiting[-1][0], shape, origin, axes.shape)
        offsets.append(offsets[-1] + len(block.index))
        checksums.append(_checksum(*waiting[-1]))
        if offsets[-1] - index.shape[0] >= _WRITE_ENTRIES:
            waiting = [_flush(waiting, index, count, multiple=CHUNK_ENTRIES)]
    _flush(waiting, index, count, multiple=1)
    small = _small_arrays(axes, offsets, checksums)
    for name, (dims, values, described) in small.items():
        _create(group, name, dims, values.shape, values.dtype, values.shape, described)[...] = values
    layout = {"chunks": chunks, "grid": [*axes.grid.bounds, axes.grid.step]}
    checksum = _checksum(*(small[name][1] for name in _SMALL_ARRAYS), _text_bytes(layout))
    description = json.dumps({"write_id": stage.write_id, "checksum": checksum, **layout})
    conventions = {"Conventions": "CF-1.11", "coordinates": "time_end region"}
    group.attrs.update({**conventions, CUBE_MARK: VERSION, "quakelazy_layout": description})


def _text_bytes(layout: Mapping[str, Any]) -> Array:
    return np.frombuffer(json.dumps([layout["chunks"], layout["grid"]]).encode(), np.uint8)


def _flush(waiting: list[tuple[Array, Array]], index: Any, count: Any, multiple: int) -> tuple[Array, Array]:
    """Append whole chunks, and return what is left over."""
    positions, values = (np.concatenate(parts) for parts in zip(*waiting, strict=True))
    size = len(positions) // multiple * multiple
    if size:
        index.append(positions[:size])
        count.append(values[:size])
    return positions[size:].copy(), values[size:].copy()


def _small_arrays(axes: Axes, offsets: list[int], checksums: list[int]) -> dict[str, tuple[Any, Array, Any]]:
    cells, ticks = axes.grid.coords, axes.time_edges.view(np.int64)
    return {
        "time": (["time"], ticks[:-1], {"long_name": "start of the step", **_TIME_ATTRS}),
        "time_end": (["time"], ticks[1:], {"long_name": "end of the step", **_TIME_ATTRS}),
        "lat": (["lat"], axes.grid.lat, cells["lat"].attrs),
        "lon": (["lon"], axes.grid.lon, cells["lon"].attrs),
        "mag": (["mag"], axes.mag_edges, {"long_name": "lower edge of the magnitude bin", "units": "1"}),
        "region": (["lat", "lon"], axes.grid.region.astype(np.int8), {**cells["region"].attrs, "dtype": "bool"}),
        "block_offset": (["block_edge"], np.array(offsets, np.int64), {"long_name": "where each block begins in bin"}),
        "block_checksum": (
            ["block"],
            np.array(checksums, np.int64),
            {"long_name": "CRC-32 of a block's bins and counts"},
        ),
    }


@dataclass(frozen=True)
class BlockReader:
    """Reads and verifies one block. It is all that a task needs, and holds no data."""

    name: str
    index: Any
    count: Any
    shape: tuple[int, ...]

    def __call__(self, origin: tuple[int, ...], shape: tuple[int, ...], low: int, high: int, checksum: int) -> Any:
        index, count = np.empty(0, np.int64), np.empty(0, COUNT_DTYPE)
        if high > low:
            where = f"entries {low:,} to {high:,}"
            index, count = (_read(self.name, where, array, slice(low, high)) for array in (self.index, self.count))
            if _checksum(index, count) != checksum:
                raise _damaged(self.name, f"{where} fail their checksum")
            reframe(index, self.shape, tuple(-first for first in origin), shape)
        return settle(index, count, shape)


def _damaged(name: str, detail: str) -> InputError:
    return InputError(
        f"the store {name} is damaged or was replaced while open ({detail}); "
        "open it again, restore it from a copy, or build it again"
    )


def _read(name: str, what: str, source: Any, key: Any) -> Any:
    try:
        return source[key]
    except (PermissionError, ConnectionError, TimeoutError, MemoryError):
        raise
    except Exception as error:  # each codec has its own way to fail
        raise _damaged(name, f"{what} cannot be read: {error!r}") from error


@dataclass(frozen=True)
class Contents:
    axes: Axes
    chunks: Chunks
    offsets: Array
    checksums: Array
    reader: BlockReader
    write_id: str
    attrs: dict[str, Any]


def read_contents(name: str, url: str) -> Contents:
    """Read and verify all of a store but its entries."""
    try:
        group = zarr.open_group(url, mode="r", zarr_format=3, use_consolidated=False)
        version = group.attrs[CUBE_MARK]
        description: Any = json.loads(str(group.attrs["quakelazy_layout"])) if version == VERSION else None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{name} is not a quakelazy cube, or its zarr.json is damaged; give a store written by "
            "ql.write_cube or `quakelazy ingest`"
        ) from None
    if version != VERSION:
        raise InputError(
            f"{name} has store format version {version}, and this release reads version {VERSION}; upgrade quakelazy"
        )
    arrays = {key: _read(name, key, group, key) for key in (*_SMALL_ARRAYS, "bin", "counts")}
    small = {key: _read(name, key, arrays[key], ...) for key in _SMALL_ARRAYS}
    if _checksum(*small.values(), _text_bytes(description)) != description["checksum"]:
        raise _damaged(name, "its coordinates or block offsets fail their checksum")
    edges = np.append(small["time"], small["time_end"][-1]).view(TIME_DTYPE)
    lat, lon, step = description["grid"]
    axes = Axes(Grid(lat, lon, step, small["region"].view(bool)), edges, small["mag"])
    return Contents(
        axes,
        tuple(map(tuple, description["chunks"])),
        small["block_offset"],
        small["block_checksum"],
        BlockReader(name, arrays["bin"], arrays["counts"], axes.shape),
        description["write_id"],
        dict(arrays["counts"].attrs),
    )
