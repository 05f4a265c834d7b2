"""Keeping the patterns of an experiment's forecasts in its cache. Windows that have the same one share a file."""

import functools
import hashlib
import socket
from dataclasses import dataclass

import numpy as np
from numcodecs import Blosc

from quakelazy.cluster import borrow
from quakelazy.errors import InputError
from quakelazy.files import AnyPath
from quakelazy.graph import Box
from quakelazy.remote import is_access_failure
from quakelazy.results import Array

_CODEC = Blosc("zstd", clevel=1, shuffle=Blosc.SHUFFLE)


@dataclass(frozen=True)
class StoredPattern:
    """Reads a pattern, as `read_patterns` asks. Its file is named by its content."""

    path: AnyPath
    shape: tuple[int, ...]

    def __call__(self, box: Box) -> Array:
        return _decoded(self)[box]


@functools.lru_cache(maxsize=4)  # the tiles of a window, and the windows of a constant forecast, follow each other
def _decoded(pattern: StoredPattern) -> Array:
    content = _content(pattern.path)
    try:
        return np.frombuffer(_CODEC.decode(content), "<f8").reshape(pattern.shape)
    except (RuntimeError, ValueError):
        raise InputError(f"{pattern.path} is damaged; delete it and run the experiment again") from None


def _content(path: AnyPath) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        if (lent := borrow(path)) is not None:
            return lent
        if is_access_failure(error):
            raise
    raise InputError(
        f"{path} is not there for a process on {socket.gethostname()}; if that is a worker that joined late, "
        "write the results to an object store or a disk that all workers share (--out), or else run again"
    )


def encoded_pattern(pattern: Array) -> tuple[str, bytes]:
    """The name and the content of its file."""
    values = np.ascontiguousarray(pattern, "<f8")
    name = hashlib.sha256(repr(values.shape).encode())
    name.update(values.data)
    return f"pattern-{name.hexdigest()[:24]}", _CODEC.encode(values)
