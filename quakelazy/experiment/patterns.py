"""Keeping the patterns of an experiment's forecasts in its cache. Windows that have the same one share a file."""

import functools
import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numcodecs import Blosc

from quakelazy.errors import InputError
from quakelazy.experiment.cache import Cache
from quakelazy.files import writing
from quakelazy.forecast.products import Box
from quakelazy.results import Array

_CODEC = Blosc("zstd", clevel=1, shuffle=Blosc.SHUFFLE)


@dataclass(frozen=True)
class StoredPattern:
    """Reads a pattern, as `lazy_series` asks. Its file is named by its content."""

    path: Path
    shape: tuple[int, ...]

    def __call__(self, box: Box) -> Array:
        return _decoded(self)[box]

    @property
    def is_map(self) -> bool:
        return self.shape[-1] == 1


@functools.lru_cache(maxsize=4)  # the tiles of a window, and the windows of a constant forecast, follow each other
def _decoded(pattern: StoredPattern) -> Array:
    try:
        values = _CODEC.decode(pattern.path.read_bytes())
        return np.frombuffer(values, "<f8").reshape(pattern.shape)
    except FileNotFoundError:
        raise InputError(
            f"{pattern.path} cannot be found; on a cluster, write the results to a disk that the workers share (--out)"
        ) from None
    except (RuntimeError, ValueError):
        raise InputError(f"{pattern.path} is damaged; delete it and run the experiment again") from None


def store_pattern(pattern: Array, cache: Cache) -> StoredPattern:
    values = np.ascontiguousarray(pattern, "<f8")
    name = hashlib.sha256(repr(values.shape).encode())
    name.update(values.data)
    path = cache.path(f"pattern-{name.hexdigest()[:24]}")
    if not path.exists():
        with writing(path, overwrite=True) as scratch:
            scratch.write_bytes(_CODEC.encode(values))
    return StoredPattern(path.absolute(), values.shape)
