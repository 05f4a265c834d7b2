"""Reading labels that are lazy, without giving any scheduler a task."""

import xarray as xr

from quakelazy.internals.dask_arrays import read_now


def with_labels_read(array: xr.DataArray) -> xr.DataArray:
    """.chunk() makes the labels lazy along with the data."""
    lazy = {name: coord.variable for name, coord in array.coords.items() if coord.chunks is not None}
    if not lazy:
        return array
    return array.assign_coords({name: coord.copy(data=read_now(coord.data)) for name, coord in lazy.items()})
