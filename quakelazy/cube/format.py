"""The store format: a Zarr group in CF's "compression by gathering" form. docs/formats.md describes it."""

import contextlib
import json
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import zarr
from numpy.typing import DTypeLike
from zarr.codecs import BloscCodec, Crc32cCodec

from quakelazy.cube.block import Block, Shape, SparseBlock, settle
from quakelazy.cube.frame import COUNT_DTYPE, DIMS, Axes, block_boxes
from quakelazy.cube.kernels import reframe
from quakelazy.cube.location import Location, is_network_error, network_errors
from quakelazy.cube.staging import CUBE_MARK, Stage
from quakelazy.errors import InputError
from quakelazy.graph import Chunks
from quakelazy.grid.cells import Grid
from quakelazy.grid.time import TIME_DTYPE
from quakelazy.results import Array, plain_attrs

VERSION = 1
CHUNK_ENTRIES = 2**15
TIME_ATTRS = {"units": "microseconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}
_WRITE_ENTRIES = 32 * CHUNK_ENTRIES
# In the order in which they enter the store's checksum.
_SMALL_ARRAYS = ("time", "time_end", "lat", "lon", "mag", "region", "block_offset", "block_checksum")


class _Variable(NamedTuple):
    dims: Sequence[str]
    values: Array
    attrs: Mapping[str, object]


def _checksum(*arrays: Array) -> int:
    value = 0
    for array in arrays:
        value = zlib.crc32(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data, value)
    return value


def _layout_checksum(small_arrays: Mapping[str, Array], chunks: object, grid: object) -> int:
    """The checksum of all but the entries."""
    layout = np.frombuffer(json.dumps([chunks, grid]).encode(), np.uint8)
    return _checksum(*(small_arrays[name] for name in _SMALL_ARRAYS), layout)


def _create(
    group: zarr.Group,
    name: str,
    dims: Sequence[str],
    attrs: Mapping[str, object],
    *,
    shape: Shape,
    chunks: Shape,
    dtype: DTypeLike,
) -> zarr.Array:
    """No real value equals the fill value, so a chunk that has gone missing fails its checksum."""
    dtype = np.dtype(dtype)
    return group.create_array(
        name,
        shape=shape,
        dtype=dtype,
        chunks=chunks,
        dimension_names=dims,
        attributes=dict(attrs),  # type: ignore[arg-type]
        fill_value=np.nan if dtype.kind == "f" else np.iinfo(dtype.name).min,
        compressors=[BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()],
    )


class _EntryWriter:
    """Appends to `bin` and `counts`, in whole chunks so that none is written twice."""

    def __init__(self, group: zarr.Group, attrs: Mapping[str, object]) -> None:
        described = {"long_name": "flat index of a non-empty bin", "compress": " ".join(DIMS)}
        chunks = (CHUNK_ENTRIES,)
        self._bin = _create(group, "bin", ["bin"], described, shape=(0,), chunks=chunks, dtype=np.int64)
        self._counts = _create(group, "counts", ["bin"], attrs, shape=(0,), chunks=chunks, dtype=COUNT_DTYPE)
        self._waiting_bins: list[Array] = [np.empty(0, np.int64)]
        self._waiting_counts: list[Array] = [np.empty(0, COUNT_DTYPE)]
        self.entries = 0

    def add(self, bins: Array, counts: Array) -> None:
        self._waiting_bins.append(bins)
        self._waiting_counts.append(counts)
        self.entries += len(bins)
        waiting = self.entries - self._bin.shape[0]
        if waiting >= _WRITE_ENTRIES:
            self._write(waiting - waiting % CHUNK_ENTRIES)

    def finish(self) -> None:
        if waiting := self.entries - self._bin.shape[0]:
            self._write(waiting)

    def _write(self, size: int) -> None:
        for array, waiting in ((self._bin, self._waiting_bins), (self._counts, self._waiting_counts)):
            values = np.concatenate(waiting)
            array.append(values[:size])
            waiting[:] = [values[size:].copy()]


def write_store(
    stage: Stage, axes: Axes, chunks: Chunks, blocks: Iterable[SparseBlock], attrs: Mapping[str, object]
) -> None:
    """Write blocks, given in C order. One process writes everything, so no two writers share a chunk."""
    group = zarr.create_group(stage.store, zarr_format=3)
    writer = _EntryWriter(group, plain_attrs(attrs))
    offsets = [0]
    checksums = []
    for block, box in zip(blocks, block_boxes(chunks), strict=True):
        bins = block.index.copy()
        reframe(bins, box.shape, box.origin, axes.shape)
        writer.add(bins, block.values)
        offsets.append(writer.entries)
        checksums.append(_checksum(bins, block.values))
    writer.finish()

    small = _small_arrays(axes, offsets, checksums)
    for name, (dims, values, described) in small.items():
        _create(group, name, dims, described, shape=values.shape, chunks=values.shape, dtype=values.dtype)[...] = values
    grid = [*axes.grid.bounds, axes.grid.step]
    checksum = _layout_checksum({name: variable.values for name, variable in small.items()}, chunks, grid)
    layout = json.dumps({"write_id": stage.write_id, "checksum": checksum, "chunks": chunks, "grid": grid})
    group.attrs.update(
        {"Conventions": "CF-1.11", "coordinates": "time_end region", CUBE_MARK: VERSION, "quakelazy_layout": layout}
    )


def _small_arrays(axes: Axes, offsets: list[int], checksums: list[int]) -> dict[str, _Variable]:
    cells = axes.grid.coords
    microseconds = axes.time_edges.view(np.int64)
    region = axes.grid.region.astype(np.int8)
    return {
        "time": _Variable(["time"], microseconds[:-1], {"long_name": "start of the step", **TIME_ATTRS}),
        "time_end": _Variable(["time"], microseconds[1:], {"long_name": "end of the step", **TIME_ATTRS}),
        "lat": _Variable(["lat"], axes.grid.lat, cells["lat"].attrs),
        "lon": _Variable(["lon"], axes.grid.lon, cells["lon"].attrs),
        "mag": _Variable(["mag"], axes.mag_edges, {"long_name": "lower edge of the magnitude bin", "units": "1"}),
        "region": _Variable(["lat", "lon"], region, {**cells["region"].attrs, "dtype": "bool"}),
        "block_offset": _Variable(
            ["block_edge"], np.array(offsets, np.int64), {"long_name": "where each block begins in bin"}
        ),
        "block_checksum": _Variable(
            ["block"], np.array(checksums, np.int64), {"long_name": "CRC-32 of a block's bins and counts"}
        ),
    }


@dataclass(frozen=True)
class BlockReader:
    """Reads and verifies one block. It is all that a task needs, and holds no data."""

    name: str
    bin: zarr.Array
    counts: zarr.Array
    cube_shape: Shape

    def __call__(self, origin: Shape, shape: Shape, first: int, stop: int, checksum: int) -> Block:
        if stop == first:
            return settle(np.empty(0, np.int64), np.empty(0, COUNT_DTYPE), shape)
        entries = f"entries {first:,} to {stop:,}"
        with _reading(self.name, entries):
            bins = np.asarray(self.bin[first:stop])
            counts = np.asarray(self.counts[first:stop])
        if _checksum(bins, counts) != checksum:
            raise _damaged(self.name, f"{entries} fail their checksum")
        reframe(bins, self.cube_shape, tuple(-start for start in origin), shape)
        return settle(bins, counts, shape)


def _damaged(name: str, detail: str) -> InputError:
    return InputError(
        f"the store {name} is damaged or was replaced while open ({detail}); "
        "open it again, restore it from a copy, or build it again"
    )


@contextlib.contextmanager
def _reading(name: str, what: str) -> Iterator[None]:
    try:
        with network_errors(name):
            yield
    except Exception as error:  # each codec has its own way to fail
        if is_network_error(error) or isinstance(error, MemoryError):
            raise
        raise _damaged(name, f"{what} cannot be read: {error!r}") from error


@dataclass(frozen=True)
class Contents:
    """All of a store but its entries, and the means to read those."""

    path: str
    axes: Axes
    chunks: Chunks
    offsets: Array
    checksums: Array
    reader: BlockReader
    write_id: str
    attrs: dict[str, object]


def read_contents(name: str, location: Location) -> Contents:
    """Read and verify all of a store but its entries."""
    group = _open_group(name, location)
    with _reading(name, "its layout"):
        layout = json.loads(str(group.attrs["quakelazy_layout"]))
    arrays = {key: _open_array(name, group, key) for key in (*_SMALL_ARRAYS, "bin", "counts")}
    small = {}
    for key in _SMALL_ARRAYS:
        with _reading(name, key):
            small[key] = np.asarray(arrays[key][...])
    if _layout_checksum(small, layout["chunks"], layout["grid"]) != layout["checksum"]:
        raise _damaged(name, "its coordinates or block offsets fail their checksum")
    lat, lon, step = layout["grid"]
    time_edges = np.append(small["time"], small["time_end"][-1]).view(TIME_DTYPE)
    axes = Axes(Grid(lat, lon, step, small["region"].view(bool)), time_edges, small["mag"])
    return Contents(
        path=location.path,
        axes=axes,
        chunks=tuple(map(tuple, layout["chunks"])),
        offsets=small["block_offset"],
        checksums=small["block_checksum"],
        reader=BlockReader(name, arrays["bin"], arrays["counts"], axes.shape),
        write_id=layout["write_id"],
        attrs=dict(arrays["counts"].attrs),
    )


def _open_group(name: str, location: Location) -> zarr.Group:
    try:
        with network_errors(name):
            store = location.zarr_store(read_only=True)
            group = zarr.open_group(store, mode="r", zarr_format=3, use_consolidated=False)
        version = group.attrs[CUBE_MARK]
    except (OSError, ValueError, KeyError, TypeError) as error:
        if is_network_error(error):
            raise
        raise InputError(
            f"{name} is not a quakelazy cube, or its zarr.json is damaged; give a store written by "
            "ql.write_cube or `quakelazy ingest`"
        ) from None
    if version != VERSION:
        raise InputError(
            f"{name} has store format version {version}, and this release reads version {VERSION}; upgrade quakelazy"
        )
    return group


def _open_array(name: str, group: zarr.Group, key: str) -> zarr.Array:
    with _reading(name, key):
        array = group[key]
    if not isinstance(array, zarr.Array):
        raise _damaged(name, f"{key} is not an array")
    return array
