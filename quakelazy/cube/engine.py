"""``xr.open_dataset(store, engine="quakelazy")``.

xarray imports this module whenever it lists its engines, so it imports the rest only when used.
"""

from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint


class CubeEngine(BackendEntrypoint):
    description = "Open a quakelazy store as a lazy (time, lat, lon, mag) cube of earthquake counts"

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: str | Iterable[str] | None = None) -> xr.Dataset:
        from quakelazy.cube.store import open_cube

        cube = open_cube(filename_or_obj)
        cube.encoding["preferred_chunks"] = dict(cube.chunksizes)
        return cube.to_dataset().drop_vars(drop_variables or [], errors="ignore")
