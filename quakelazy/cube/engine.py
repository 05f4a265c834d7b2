"""``xr.open_dataset(store, engine="quakelazy")``.

xarray imports this module whenever it lists its engines, so it imports the rest only when used.
"""

import os
from collections.abc import Iterable

import xarray as xr
from xarray.backends import BackendEntrypoint
from xarray.coders import CFDatetimeCoder, CFTimedeltaCoder


class CubeEngine(BackendEntrypoint):
    description = "Open a quakelazy store as a lazy (time, lat, lon, mag) cube of earthquake counts"

    def open_dataset(  # type: ignore[override]
        self,
        filename_or_obj: str | os.PathLike[str],
        *,
        drop_variables: str | Iterable[str] | None = None,
        mask_and_scale: bool = True,
        decode_times: bool | CFDatetimeCoder = True,
        decode_timedelta: bool | CFTimedeltaCoder | None = None,
        concat_characters: bool = True,
        use_cftime: bool | None = None,
        decode_coords: bool | str = True,
    ) -> xr.Dataset:
        """A cube has no fill values, durations or text, so the options for those have nothing to act on."""
        from quakelazy.cube.store.cubes import open_cube
        from quakelazy.internals.xarray_parts import KeepsItsChunks

        cube = open_cube(filename_or_obj)
        coords = {str(name): coord.variable for name, coord in cube.coords.items()}
        if decode_times is not True or use_cftime:
            coords |= _times(cube, decode_times, use_cftime)
        variables: dict[str, xr.Variable] = {
            "counts": KeepsItsChunks(cube.dims, cube.data, cube.attrs, {"preferred_chunks": dict(cube.chunksizes)})
        }
        if not decode_coords:
            variables |= {name: coords.pop(name) for name in ("time_end", "region")}
        return xr.Dataset(variables, coords).drop_vars(drop_variables or [], errors="ignore")


def _times(cube: xr.DataArray, decode_times: bool | CFDatetimeCoder, use_cftime: bool | None) -> dict[str, xr.Variable]:
    """The times as the store holds them, decoded as xarray's options say."""
    from quakelazy.cube.store.format import TIME_ATTRS

    names = ("time", "time_end")
    stored = {name: ("time", cube[name].values.view("int64"), cube[name].attrs | TIME_ATTRS) for name in names}
    decoded = xr.decode_cf(xr.Dataset(stored), decode_times=decode_times, use_cftime=use_cftime)
    return {name: decoded[name].variable.load() for name in names}
