"""Work kept from earlier runs of an experiment, under names made from all that it depends on."""

import contextlib
import functools
import hashlib
import io
import json
import platform
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

import xarray as xr

from quakelazy.files import AnyPath, remove, write_file, writing
from quakelazy.notes import collected_notes, warn

FOLDER = ".quakelazy"
_PACKAGES = ("quakelazy", "numpy", "scipy", "polars", "xarray", "dask", "zarr", "numba")


def digest(*inputs: object) -> str:
    return hashlib.sha256(json.dumps(inputs, default=str, sort_keys=True).encode()).hexdigest()[:24]


def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: metadata.version(name) for name in _PACKAGES}}


@functools.cache
def code_digest() -> str:
    """Of this package's source and the libraries' versions: a corrected method must not meet its old results."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return digest([hashlib.sha256(file.read_bytes()).hexdigest() for file in files], versions())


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

    @contextlib.contextmanager
    def keeping_notes(self, name: str) -> Iterator[None]:
        """Keep the warnings of a piece of work with it, so that a rerun can give them again."""
        with collected_notes() as notes:
            yield
        if notes:
            write_file(self.path(f"{name}.notes"), json.dumps(list(map(str, notes))))

    def give_notes(self, name: str) -> None:
        file = self.path(f"{name}.notes")
        if file.exists():
            for note in json.loads(file.read_bytes()):
                warn(note)

    def save(self, name: str, results: dict[str, xr.Dataset]) -> None:
        with writing(self.path(name), overwrite=True) as scratch:
            xr.DataTree.from_dict(results).to_netcdf(scratch, engine="h5netcdf")

    def load(self, name: str) -> dict[str, xr.Dataset]:
        content = io.BytesIO(self.path(name).read_bytes())
        with xr.open_datatree(
            content, engine="h5netcdf", decode_times=xr.coders.CFDatetimeCoder(time_unit="us")
        ) as tree:
            return {str(test): node.to_dataset().load() for test, node in tree.children.items()}

    def prune(self) -> None:
        """Drop what this run did not use, apart from downloads."""
        for path in list[AnyPath](self.folder.iterdir()):
            if path not in self._used and not path.name.startswith("catalog-"):
                remove(path)
