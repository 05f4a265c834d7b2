"""Reading the store format: a Zarr group in CF's "compression by gathering" form. docs/formats.md describes it."""

import contextlib
import functools
import itertools
import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import zarr

from quakelazy.cube.block import Block, Shape, settle
from quakelazy.cube.frame import COUNT_DTYPE, Axes
from quakelazy.cube.kernels import reframe
from quakelazy.cube.store.guard import GuardedStore
from quakelazy.cube.store.location import Location, committed_store, existing_store
from quakelazy.cube.store.staging import CUBE_MARK
from quakelazy.errors import InputError
from quakelazy.files import PathLike
from quakelazy.graph import Chunks
from quakelazy.grid.cells import Grid
from quakelazy.grid.time import TIME_DTYPE
from quakelazy.remote import is_access_failure, network_errors
from quakelazy.results import Array

VERSION = 1
CHUNK_ENTRIES = 2**15
TIME_ATTRS = {"units": "microseconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}
_FEW_ENTRIES = 5000
_CHUNKS_KEPT = 32  # which is 13 MB
# In the order in which they enter the store's checksum.
_SMALL_ARRAYS = ("time", "time_end", "lat", "lon", "mag", "region", "block_offset", "block_checksum")


class StoredEntries(NamedTuple):
    """Occupied bins, by their flat index in the whole cube, and their counts."""

    bins: Array
    counts: Array

    @classmethod
    def joined(cls, parts: Sequence["StoredEntries"]) -> "StoredEntries":
        """In new arrays, which the caller may change."""
        bins = np.concatenate([np.empty(0, np.int64), *(part.bins for part in parts)])
        return cls(bins, np.concatenate([np.empty(0, COUNT_DTYPE), *(part.counts for part in parts)]))

    @property
    def checksum(self) -> int:
        return _checksum(self.bins, self.counts)


class Neighbours(NamedTuple):
    """Blocks that follow each other in a store."""

    offsets: list[int]  # where each begins, and where the last ends
    checksums: list[int]


def move_bins(bins: Array, shape: Shape, shift: Shape, new_shape: Shape) -> None:
    """Turn flat positions in one array, in place, into those in another, whose origin is `shift` bins earlier."""
    if len(bins) > _FEW_ENTRIES:
        reframe(bins, shape, shift, new_shape)
    elif len(bins):  # NumPy is done before Numba could load its code
        places = [place + offset for place, offset in zip(np.unravel_index(bins, shape), shift, strict=True)]
        bins[:] = np.ravel_multi_index(places, new_shape)


def _checksum(*arrays: Array) -> int:
    value = 0
    for array in arrays:
        value = zlib.crc32(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data, value)
    return value


def layout_checksum(small_arrays: Mapping[str, Array], chunks: object, grid: object) -> int:
    """The checksum of all but the entries."""
    layout = np.frombuffer(json.dumps([chunks, grid]).encode(), np.uint8)
    return _checksum(*(small_arrays[name] for name in _SMALL_ARRAYS), layout)


class BlockReader:
    """Reads and verifies blocks. It is all that a task needs, and travels without data.

    Small blocks share a chunk, and models read a block several times, so the last chunks of such blocks are kept.
    """

    def __init__(self, name: str, bins: zarr.Array, counts: zarr.Array, cube_shape: Shape) -> None:
        self.name = name
        self.bin = bins
        self.counts = counts
        self.cube_shape = cube_shape
        self._kept = functools.lru_cache(_CHUNKS_KEPT)(functools.partial(_read_chunk, bins, counts))

    def __reduce__(self) -> tuple[object, ...]:
        return BlockReader, (self.name, self.bin, self.counts, self.cube_shape)

    def __call__(
        self, origin: Shape, shape: Shape, first: int, stop: int, checksum: int, later: StoredEntries | None = None
    ) -> Block:
        """One block. `later` has the entries that were appended to its tile, for which `shape` has room."""
        entries = self._verified(self.entries(first, stop), first, checksum)
        bins, counts = entries if later is None else StoredEntries.joined([entries, later])
        move_bins(bins, self.cube_shape, tuple(-start for start in origin), shape)
        return settle(bins, counts, shape)

    def by_tile(self, rows: Sequence[Neighbours], tiles: int) -> list[StoredEntries]:
        """The entries of some tiles over several rows of blocks, with one read for each row."""
        found: list[list[StoredEntries]] = [[] for _ in range(tiles)]
        for offsets, checksums in rows:
            bins, counts = self.entries(offsets[0], offsets[-1])
            for blocks, (first, stop), checksum in zip(found, itertools.pairwise(offsets), checksums, strict=True):
                place = slice(first - offsets[0], stop - offsets[0])
                blocks.append(self._verified(StoredEntries(bins[place], counts[place]), first, checksum))
        return [StoredEntries.joined(blocks) for blocks in found]

    def entries(self, first: int, stop: int) -> StoredEntries:
        """Any stretch. Only whole blocks have a checksum, so this is not verified."""
        if stop == first:
            return StoredEntries.joined([])
        start = first - first % CHUNK_ENTRIES
        with _reading(self.name, f"entries {first:,} to {stop:,}"):
            if stop > start + CHUNK_ENTRIES:
                return _read(self.bin, self.counts, slice(first, stop))
            bins, counts = self._kept(start)
        place = slice(first - start, stop - start)
        return StoredEntries(bins[place].copy(), counts[place].copy())

    def _verified(self, block: StoredEntries, first: int, checksum: int) -> StoredEntries:
        if block.checksum != checksum:
            self._kept.cache_clear()  # the store may yet be restored
            raise _damaged(self.name, f"entries {first:,} to {first + len(block.bins):,} fail their checksum")
        return block


def _read(bins: zarr.Array, counts: zarr.Array, place: slice) -> StoredEntries:
    return StoredEntries(np.asarray(bins[place]), np.asarray(counts[place]))


def _read_chunk(bins: zarr.Array, counts: zarr.Array, start: int) -> StoredEntries:
    return _read(bins, counts, slice(start, start + CHUNK_ENTRIES))


def _damaged(name: str, detail: str) -> InputError:
    return InputError(
        f"the store {name} is damaged or was replaced while open ({detail}); "
        "open it again, restore it from a copy, or build it again"
    )


@contextlib.contextmanager
def _reading(name: str, what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each codec has its own way to fail
        if is_access_failure(error) or isinstance(error, InputError | MemoryError):
            raise
        raise _damaged(name, f"{what} cannot be read: {error!r}") from error


class Contents:
    """All of a store but its entries, read and verified, and the means to read those."""

    def __init__(self, store: PathLike) -> None:
        name, location = str(store), existing_store(store, "counts")
        group = _open_group(name, location)
        with _reading(name, "its layout"):
            layout = json.loads(str(group.attrs["quakelazy_layout"]))
        arrays = {key: _open_array(name, group, key) for key in (*_SMALL_ARRAYS, "bin", "counts")}
        small = {}
        for key in _SMALL_ARRAYS:
            with _reading(name, key):
                small[key] = np.asarray(arrays[key][...])
        if layout_checksum(small, layout["chunks"], layout["grid"]) != layout["checksum"]:
            raise _damaged(name, "its coordinates or block offsets fail their checksum")

        lat, lon, step = layout["grid"]
        time_edges = np.append(small["time"], small["time_end"][-1]).view(TIME_DTYPE)
        self.path = location.path
        self.axes = Axes(Grid(lat, lon, step, small["region"].view(bool)), time_edges, small["mag"])
        self.chunks: Chunks = tuple(map(tuple, layout["chunks"]))
        self.offsets, self.checksums = small["block_offset"], small["block_checksum"]
        self.reader = BlockReader(name, arrays["bin"], arrays["counts"], self.axes.shape)
        self.write_id: str = layout["write_id"]
        self.attrs: dict[str, object] = dict(arrays["counts"].attrs)
        self.appended_rows: int = layout.get("appended_rows", 0)  # the last rows of blocks, from appends alone
        self.tiles = len(self.checksums) // len(self.chunks[0])  # the blocks in a row
        self.block_sizes = np.diff(self.offsets).reshape(-1, self.tiles)  # the number of entries, by row and tile

    def stretches(self, first_row: int, tiles: range) -> list[Neighbours]:
        """The blocks of some tiles, in each row from one on."""
        rows = []
        for row in range(first_row, len(self.chunks[0])):
            first = row * self.tiles + tiles.start
            stop = first + len(tiles)
            rows.append(Neighbours(self.offsets[first : stop + 1].tolist(), self.checksums[first:stop].tolist()))
        return rows


def _open_group(name: str, location: Location) -> zarr.Group:
    try:
        with network_errors(name):
            store = GuardedStore(committed_store(location), name)
            group = zarr.open_group(store, mode="r", zarr_format=3, use_consolidated=False)
        version = group.attrs[CUBE_MARK]
    except (OSError, ValueError, KeyError, TypeError) as error:
        if is_access_failure(error):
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
