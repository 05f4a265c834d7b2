"""`ingest`."""

from typing import Annotated, Any

from typer import Argument, Option

import quakelazy as ql
from quakelazy.cli import options as o
from quakelazy.cli.shell import choose_grid, computing, emit, load_events, reading_options
from quakelazy.errors import InputError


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

    from quakelazy.catalog.coverage import check_period
    from quakelazy.grid.time import as_period

    if append and overwrite:
        raise InputError("--append and --overwrite were both given; choose one")
    if append:
        grid, mag, first, freq = _layout_of(out)
        grid, start = choose_grid(region, lat, lon, step) if region or lat or lon else grid, start or first
    else:
        grid = choose_grid(region, lat, lon, step)
    with computing(scheduler, workers, "Ingesting"):
        events, dropped = load_events(
            catalogs, reading_options(format, column, dayfirst, timezone, errors), max_depth, stream=True
        )
        bins: dict[str, Any] = {**_period(events, start, end, freq), "freq": freq, "mag": mag}
        if start or end:
            check_period(events, *as_period(bins["start"], bins["end"]), "the cube")
        if isinstance(events, pl.LazyFrame) and not append:
            cube = ql.build_cube(events, grid, **bins, store=out, overwrite=overwrite)
        else:
            cube = ql.build_cube(events, grid, **bins)
            ql.append_cube(cube, out) if append else ql.write_cube(cube, out, overwrite=overwrite)
    tally = {name: value for name, value in cube.attrs.items() if name.startswith(("events", "left_out_"))}
    emit({"store": out, "shape": dict(cube.sizes), "time": [bins["start"], bins["end"]], **tally, **dropped}, json)


def _layout_of(store: str) -> tuple[Any, Any, Any, str]:
    """A store's grid and magnitude bins, its end, and its time step."""
    import numpy as np

    from quakelazy.cube.frame import Axes

    axes = Axes.of(ql.open_cube(store))
    edges, sizes, months = axes.time_edges, axes.mag_edges, axes.time_edges.astype("datetime64[M]")
    freq = (
        f"{int((months[-1] - months[-2]).astype(int))}MS"
        if (months == edges).all()
        else f"{(edges[-1] - edges[-2]) // np.timedelta64(1, 's')}s"
    )
    return (axes.grid, (sizes[0], sizes[-1], round(sizes[1] - sizes[0], 9) if len(sizes) > 1 else 0.1), edges[-1], freq)


def _period(events: Any, start: Any, end: Any, freq: str) -> dict[str, Any]:
    import numpy as np
    import polars as pl

    from quakelazy.grid.time import as_duration, as_time, steps_from

    if start is None or end is None:
        span = (
            events.lazy()
            .select(first=pl.col("time").min(), last=pl.col("time").max())
            .collect(engine="streaming")
            .row(0)
        )
        if span[0] is None:
            raise InputError("the catalog has no events, so its period is not known; give --start and --end")
        step = as_duration("freq", freq)
        unit = "D" if not step.months else "M" if step.months % 12 else "Y"
        start = as_time("start", np.datetime64(span[0]).astype(f"datetime64[{unit}]") if start is None else start)
        end = end or steps_from(start, max(np.datetime64(span[1], "us"), start) + np.timedelta64(1, "us"), step)[-1]
    return {"start": start, "end": end}
