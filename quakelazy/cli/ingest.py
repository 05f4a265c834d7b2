"""`ingest`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import quakelazy as ql
from quakelazy.cli import options as o
from quakelazy.cli.shell import choose_grid, computing, emit, reading_options
from quakelazy.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from quakelazy.grid.time import TimeLike

_STREAM_ROWS = 5_000_000


def ingest(
    catalogs: Annotated[list[str], Argument(metavar="CATALOG...", help="Catalog files or globs.")],
    out: Annotated[str, Option(metavar="STORE", help="The Zarr store to write: a path or a URL.")],
    region: o.RegionName = None,
    lat: o.Lat = None,
    lon: o.Lon = None,
    step: o.Step = 0.1,
    start: o.MaybeStart = None,
    end: o.MaybeEnd = None,
    freq: Annotated[str, Option(help="Time step: 6h, 1D, 7D, MS, YS...")] = "1D",
    mag: o.Mag = (3.0, 9.0, 0.1),
    max_depth: o.MaxDepth = None,
    resolution: o.Resolution = None,
    append: Annotated[
        bool, Option("--append", help="Add steps to the store, on its own grid and magnitude bins.")
    ] = False,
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
    """Count a catalog into a cube in a Zarr store.

    Rows whose type says that they are no earthquake are dropped. By default the steps cover the catalog.
    """
    from quakelazy.catalog.learning.coverage import Coverage
    from quakelazy.catalog.learning.summary import CatalogSummary
    from quakelazy.catalog.read.files import expand
    from quakelazy.catalog.read.parts import is_large
    from quakelazy.catalog.selection import Selection
    from quakelazy.cube.build import StoreLayout, count_catalog, cube_period
    from quakelazy.cube.frame import Axes
    from quakelazy.grid.bins import magnitude_edges
    from quakelazy.grid.time import step_edges

    if append and overwrite:
        raise InputError("--append and --overwrite were both given; choose one")
    first: TimeLike | None = start
    if append:
        layout = StoreLayout.of(ql.open_cube(out))
        grid = choose_grid(region, lat, lon, step) if region or lat or lon else layout.grid
        mag, freq = layout.mag, layout.freq
        first = start or layout.end
        max_depth = layout.max_depth if max_depth is None else max_depth
    else:
        grid = choose_grid(region, lat, lon, step)
    mag_edges = magnitude_edges(mag)

    def covering(coverage: Coverage | None) -> Axes:
        return Axes(grid, step_edges(*cube_period(coverage, first, end, freq), freq), mag_edges)

    # A period that is given needs no pass over the catalog to find it, and is checked afterwards.
    given = None if first is None or end is None else Axes(grid, step_edges(first, end, freq), mag_edges)
    with computing(scheduler, workers, "Ingesting"):
        files = expand(catalogs)
        streams = is_large(files, _STREAM_ROWS)
        read = ql.scan_catalog if streams else ql.read_catalog
        rows = read(files, **reading_options(format, column, dayfirst, timezone, errors, crs))
        store = out if streams and not append else None
        selection = Selection(max_depth)
        cube, not_earthquakes = count_catalog(
            rows, given or covering, selection, resolution, store, overwrite=overwrite
        )
        if given:
            cube_period(CatalogSummary.from_attrs(cube.attrs).coverage, first, end, freq)
        if append:
            ql.append_cube(cube, out)
        elif store is None:
            ql.write_cube(cube, out, overwrite=overwrite)
    emit({"store": out, **_facts(cube, not_earthquakes)}, json)


def _facts(cube: "xr.DataArray", not_earthquakes: int) -> dict[str, object]:
    from quakelazy.cube.attributes import is_row_count
    from quakelazy.grid.labels import time_edges

    counts = {name: value for name, value in cube.attrs.items() if is_row_count(name)}
    # Here the rows that are too deep stand beside the others that were dropped before binning.
    too_deep = counts.pop("left_out_too_deep", 0)
    counts["left_out"] -= too_deep
    edges = time_edges(cube)
    return {
        "shape": dict(cube.sizes),
        "time": [edges[0], edges[-1]],
        **counts,
        "not_earthquakes": not_earthquakes,
        "too_deep": too_deep,
        "mag_resolution": cube.attrs["mag_resolution"],
    }
