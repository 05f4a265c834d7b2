"""Work kept from earlier runs of an experiment, under names made from all that it depends on."""

import dataclasses
import functools
import hashlib
import io
import json
import platform
import socket
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import Blosc

from quakelazy.cluster import borrow
from quakelazy.errors import InputError
from quakelazy.files import AnyPath, remove, write_file
from quakelazy.forecast.files.formats import write_forecast
from quakelazy.graph import Box
from quakelazy.notes import Note
from quakelazy.remote import is_access_failure
from quakelazy.results import Array

Content = bytes | xr.DataArray  # of a file; or rates, which are written as Zarr
FOLDER = ".quakelazy"
_PACKAGES = ("quakelazy", "numpy", "scipy", "polars", "xarray", "dask", "zarr", "numba", "matplotlib")
_CODEC = Blosc("zstd", clevel=1, shuffle=Blosc.SHUFFLE)


def digest(*inputs: object) -> str:
    return hashlib.sha256(json.dumps(inputs, default=_in_full, sort_keys=True).encode()).hexdigest()[:24]


def _in_full(value: object) -> object:
    return (
        value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
    )  # the text of a long array has gaps


def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: metadata.version(name) for name in _PACKAGES}}


@functools.cache
def code_digest() -> str:
    """Of this package's source and the libraries' versions: a corrected method must not meet its old results."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return digest([hashlib.sha256(file.read_bytes()).hexdigest() for file in files], versions())


def packed_datasets(datasets: Mapping[str, xr.Dataset]) -> bytes:
    """In NumPy's .npz, which is read twenty times as fast as NetCDF's many small variables, and runs no code."""
    layouts = {name: dataset.to_dict(data="array") for name, dataset in datasets.items()}
    arrays: dict[str, Any] = {}
    for layout in layouts.values():
        for variable in (*layout["coords"].values(), *layout["data_vars"].values()):
            values, variable["data"] = variable["data"], str(len(arrays))
            arrays[variable["data"]] = values.astype(str) if values.dtype == object else values
    content = io.BytesIO()
    np.savez(content, layouts=json.dumps(layouts, default=_in_full), **arrays)
    return content.getvalue()


def _note_or_dict(values: dict[str, Any]) -> object:
    return Note(**values) if values.keys() == {"kind", "values"} else values


class Cache:
    def __init__(self, out: AnyPath) -> None:
        self.folder = out / FOLDER
        self._used: set[AnyPath] = set()
        self.made = self.reused = 0

    def path(self, name: str) -> AnyPath:
        path = self.folder / name
        self._used.add(path)
        return path

    def has(self, name: str) -> bool:
        """Whether a piece of work can be reused; it is counted either way, once."""
        is_first_use = self.folder / name not in self._used
        found = self.path(name).exists()
        if is_first_use and found:
            self.reused += 1
        elif is_first_use:
            self.made += 1
        return found

    def store(self, name: str, content: Content) -> None:
        """A name follows from the content, so a file that is there is not written again."""
        path = self.path(name)
        if isinstance(content, xr.DataArray):
            write_forecast(content, path, overwrite=True)
        elif not path.exists():
            write_file(path, content)

    def write_json(self, name: str, content: object) -> None:
        write_file(self.path(name), json.dumps(content, default=dataclasses.asdict))

    def read_json(self, name: str) -> Any:
        """None if there is no such file. Notes come back as notes."""
        path = self.path(name)
        return json.loads(path.read_bytes(), object_hook=_note_or_dict) if path.exists() else None

    def load(self, name: str) -> dict[str, xr.Dataset]:
        """What `packed_datasets` made."""
        with np.load(io.BytesIO(self.path(name).read_bytes())) as arrays:
            layouts = json.loads(arrays["layouts"].item())
            for layout in layouts.values():
                for variable in (*layout["coords"].values(), *layout["data_vars"].values()):
                    variable["data"] = arrays[variable["data"]]
        return {key: xr.Dataset.from_dict(layout) for key, layout in layouts.items()}

    def prune(self) -> None:
        """Drop what this run did not use, apart from downloads."""
        for path in list[AnyPath](self.folder.iterdir()):
            if path not in self._used and not path.name.startswith("catalog-"):
                remove(path)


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
