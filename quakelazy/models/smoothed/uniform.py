"""The forecast that knows nothing: the same rate per area everywhere."""

import xarray as xr

from quakelazy.grid.cells import Grid
from quakelazy.models.declaration import Model, Source


def area_map(grid: Grid) -> xr.DataArray:
    return xr.DataArray(grid.area, grid.coords, ("lat", "lon"))


UNIFORM = Model(
    name="uniform",
    command=None,
    summary="The same rate per area everywhere.",
    function=area_map,
    options=(),
    source=Source.GRID,
    is_map=True,
)
