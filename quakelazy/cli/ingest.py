"""`ingest`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import quakelazy as ql
from quakelazy.cli import options as o
from quakelazy.cli.shell import choose_grid, computing, emit, load_events, reading_options
from quakelazy.errors import InputError

if TYPE_CHECKING:
    from quakelazy.grid.time import TimeLike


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
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    json: o.Json = False,
) -> None:
    """Count a catalog into a cube in a Zarr store.

    Rows whose type says that they are no earthquake are dropped. By default the steps cover the catalog.
    """
    import polars as pl

    from quakelazy.cube.attributes import is_row_count
    from quakelazy.cube.layout import StoreLayout, cube_period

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
    with computing(scheduler, workers, "Ingesting"):
        reading = reading_options(format, column, dayfirst, timezone, errors)
        events, dropped = load_events(catalogs, reading, stream=True)
        first, last = cube_period(events, first, end, freq)
        streams = isinstance(events, pl.LazyFrame) and not append
        cube = ql.build_cube(
            events,
            grid,
            start=first,
            end=last,
            freq=freq,
            mag=mag,
            resolution=resolution,
            max_depth=max_depth,
            store=out if streams else None,
            overwrite=overwrite,
        )
        if append:
            ql.append_cube(cube, out)
        elif not streams:
            ql.write_cube(cube, out, overwrite=overwrite)
    counts = {name: value for name, value in cube.attrs.items() if is_row_count(name)}
    # Here the rows that are too deep stand beside the others that were dropped before binning.
    dropped["too_deep"] = counts.pop("left_out_too_deep", 0)
    counts["left_out"] -= dropped["too_deep"]
    facts = {"store": out, "shape": dict(cube.sizes), "time": [first, last], **counts, **dropped}
    emit(facts | {"mag_resolution": cube.attrs["mag_resolution"]}, json)
