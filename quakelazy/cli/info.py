"""`info`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import quakelazy as ql
from quakelazy.cli import options as o
from quakelazy.cli.outputs import parameters_of, write_figure, write_map
from quakelazy.cli.shell import computing, emit, reading_options

if TYPE_CHECKING:
    import polars as pl
    import xarray as xr


def info(
    paths: Annotated[list[str], Argument(metavar="PATH...", help="Catalog files, a store or a forecast file.")],
    plot: Annotated[
        str | None, Option(metavar="PNG", help="Draw a catalog's magnitudes, or else a map; by default nothing.")
    ] = None,
    resolution: o.Resolution = None,
    overwrite: o.Overwrite = False,
    format: o.Format = None,
    column: o.Column = None,
    dayfirst: o.DayFirst = None,
    timezone: o.Timezone = None,
    errors: o.Errors = "raise",
    crs: o.Crs = None,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    json: o.Json = False,
) -> None:
    """Describe a catalog, a cube, a map or a forecast. A cube is read whole, which verifies it."""
    from quakelazy.catalog.statistics.description import describe_catalog

    with computing(scheduler, workers, "Reading"):
        gridded = _read_gridded(paths[0], format) if len(paths) == 1 else None
        if gridded is None:
            rows = ql.read_catalog(paths, **reading_options(format, column, dayfirst, timezone, errors, crs))
            facts = describe_catalog(rows, resolution)
            if plot:
                _plot_catalog(rows, resolution, plot, overwrite)
        else:
            facts, cells = _describe_gridded(*gridded)
            if plot:
                write_map(cells, plot, overwrite)
    emit(facts, json)


def _read_gridded(path: str, catalog_format: str | None) -> "tuple[str, xr.DataArray] | None":
    """The kind of thing that a path holds, and the thing; None for a catalog."""
    from quakelazy.cube.store.location import is_store
    from quakelazy.forecast.files.formats import is_forecast, read_map, read_unscaled

    if not catalog_format and is_forecast(path):
        cells = read_map(path)
        return ("forecast", read_unscaled(path)) if cells is None else ("map", cells)
    return ("cube", ql.open_cube(path)) if is_store(path) else None


def _describe_gridded(kind: str, array: "xr.DataArray") -> "tuple[dict[str, object], xr.DataArray]":
    """The facts, and the map of the totals."""
    from quakelazy.forecast.convention import has_period, periods
    from quakelazy.forecast.files.formats import describe_quadtree
    from quakelazy.grid.labels import grid_of

    if "cell" in array.dims:
        if kind == "map":
            return {"kind": kind, "grid": "quadtree", "shape": dict(array.sizes)}, array
        return describe_quadtree(array), array.sum("time", min_count=1) if "time" in array.dims else array
    grid = grid_of(array)
    summed = [dim for dim in ("time", "mag") if dim in array.dims]
    # A cell that is masked in every bin stays masked.
    cells = array.sum(summed, min_count=None if kind == "cube" else 1).compute() if summed else array
    facts: dict[str, object] = {
        "kind": kind,
        "shape": dict(array.sizes),
        "lat": grid.bounds[0],
        "lon": grid.bounds[1],
        "step": dict(zip(("lat", "lon"), grid.step, strict=True)),
        "region_cells": int(grid.region.sum()),
    }
    if has_period(array):
        starts, ends = periods(array)
        facts["time"] = [starts[0], ends.max()]
    if "mag" in array.dims:
        facts["mag_edges"] = [float(array.mag[0]), float(array.mag[-1])]
    facts |= parameters_of(array)
    facts["events" if kind == "cube" else "total"] = cells.sum().item()
    return facts, cells.assign_attrs(long_name=array.attrs.get("long_name", ""))


def _plot_catalog(rows: "pl.DataFrame", resolution: float | None, path: str, overwrite: bool) -> None:
    from quakelazy.plot.magnitudes import overview

    write_figure(overview, ql.earthquakes(rows), resolution, size=(11.0, 5.6), path=path, overwrite=overwrite)
