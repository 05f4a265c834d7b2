"""Files of records that the tasks of one build hand to each other."""

import contextlib
import os
import uuid
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from quakelazy.cube.store.location import Location
from quakelazy.results import Array

_OPEN_MARK = "open"


class Stretch(NamedTuple):
    """Records of one file."""

    file: str
    first: int
    stop: int


class MemoryScratch:
    """For the threads of one process."""

    def __init__(self) -> None:
        self._files: dict[str, Array] = {}
        self._is_open = True

    def is_open(self) -> bool:
        return self._is_open

    def open(self) -> None:
        self._is_open = True

    def close(self) -> None:
        self._is_open = False

    def write(self, file: str, records: Array) -> None:
        self._files[file] = records

    def read(self, stretches: Sequence[Stretch], dtype: np.dtype[np.void]) -> Array:
        found = [self._files[file][first:stop] for file, first, stop in stretches]
        return np.concatenate([np.empty(0, dtype), *found])

    def remove(self, files: Iterable[str]) -> None:
        for file in files:
            del self._files[file]


class FolderScratch:
    """A folder on a disk or an object store. A mark in it tells a task that it sees the folder, and may go on."""

    def __init__(self, folder: Location) -> None:
        self._folder = folder
        if folder.system is None:
            Path(folder.path).mkdir(exist_ok=True)
        self.open()

    def open(self) -> None:
        self.write(_OPEN_MARK, np.zeros(1, np.uint8))

    def is_open(self) -> bool:
        try:
            return self._folder.child(_OPEN_MARK).read() is not None
        except Exception:  # without credentials, each client has its own way to fail
            return False

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self.remove([_OPEN_MARK])

    def write(self, file: str, records: Array) -> None:
        """At once, since Dask runs a task twice if it loses sight of a worker."""
        system, path = self._folder.child(file)
        if system is not None:
            system.pipe_file(path, records.tobytes())
            return
        unfinished = Path(f"{path}.{uuid.uuid4().hex}")
        unfinished.write_bytes(records.view(np.uint8).data)
        unfinished.replace(path)

    def read(self, stretches: Sequence[Stretch], dtype: np.dtype[np.void]) -> Array:
        paths = [self._folder.child(stretch.file).path for stretch in stretches]
        starts = [stretch.first * dtype.itemsize for stretch in stretches]
        ends = [stretch.stop * dtype.itemsize for stretch in stretches]
        if self._folder.system is None:
            contents = list(map(_bytes_between, paths, starts, ends))
        else:
            contents = self._folder.system.cat_ranges(paths, starts, ends, on_error="raise") if paths else []
        for content, path, start, end in zip(contents, paths, starts, ends, strict=True):
            if isinstance(content, BaseException):  # asynchronous file systems return it, whatever they are told
                raise content
            if len(content) != end - start:
                raise OSError(f"the temporary file {path} is cut short; check its disk, and build the cube again")
        return np.frombuffer(b"".join(contents), dtype)

    def remove(self, files: Iterable[str]) -> None:
        for file in files:
            system, path = self._folder.child(file)
            with contextlib.suppress(FileNotFoundError):  # by an earlier run of the same task
                if system is None:
                    os.unlink(path)
                else:
                    system.rm_file(path)


Scratch: TypeAlias = MemoryScratch | FolderScratch


def _bytes_between(path: str, start: int, end: int) -> bytes:
    with open(path, "rb") as file:
        file.seek(start)
        return file.read(end - start)


class SortedRun(NamedTuple):
    """A file whose records are sorted into numbered slots."""

    file: str
    packed_sizes: bytes  # compressed, since the calling process holds those of all runs

    @classmethod
    def written(cls, scratch: Scratch, file: str, records: Array, slot_sizes: Array) -> "SortedRun":
        scratch.write(file, records)
        return cls(file, zlib.compress(slot_sizes.astype(np.int32).tobytes(), level=1))

    @property
    def slot_sizes(self) -> Array:
        return np.frombuffer(zlib.decompress(self.packed_sizes), np.int32)


def total_sizes(runs: Iterable[SortedRun], slots: int) -> Array:
    """The records in each slot, over all runs."""
    totals = np.zeros(slots, np.int64)
    for run in runs:
        totals += run.slot_sizes
    return totals


def stretches_of(runs: Iterable[SortedRun], first_slots: Sequence[int]) -> list[list[Stretch]]:
    """Where the records of each group of slots lie. A group reaches from its first slot to that of the next."""
    groups: list[list[Stretch]] = [[] for _ in first_slots]
    for run in runs:
        first = 0
        for group, size in zip(groups, np.add.reduceat(run.slot_sizes, first_slots).tolist(), strict=True):
            if size:
                group.append(Stretch(run.file, first, first + size))
            first += size
    return groups
