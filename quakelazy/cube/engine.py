"""``xr.open_dataset(store, engine="quakelazy")``.

xarray imports this module whenever it lists its engines, so it imports the rest only when used.
"""

from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint
from xarray.core.indexing import ExplicitlyIndexed


class _KeepsItsBlocks(xr.Variable):
    """open_dataset wraps each variable's data in a cache that hides its Dask chunks and reads them as dense."""

    __slots__ = ()

    @property
    def data(self) -> Any:
        return super().data

    @data.setter
    def data(self, data: Any) -> None:
        if not isinstance(data, ExplicitlyIndexed):
            vars(xr.Variable)["data"].fset(self, data)


class CubeEngine(BackendEntrypoint):
    description = "Open a quakelazy store as a lazy (time, lat, lon, mag) cube of earthquake counts"

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: str | Iterable[str] | None = None) -> xr.Dataset:
        from quakelazy.cube.store import open_cube

        cube = open_cube(filename_or_obj)
        counts = _KeepsItsBlocks(cube.dims, cube.data, cube.attrs, {"preferred_chunks": dict(cube.chunksizes)})
        return xr.Dataset({"counts": counts}, cube.coords).drop_vars(drop_variables or [], errors="ignore")
