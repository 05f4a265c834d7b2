"""`info`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import quakelazy as ql
from quakelazy.cli import options as o
from quakelazy.cli.shell import computing, emit, reading_options
from quakelazy.errors import InputError


def info(
    paths: Annotated[list[str], Argument(metavar="PATH...", help="Catalog files, a store or a forecast file.")],
    plot: Annotated[Path | None, Option(metavar="PNG", help="Draw a catalog's magnitudes, or else a map.")] = None,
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
    """Describe a catalog, a cube, a map or a forecast. A cube is read whole, which verifies it."""
    from quakelazy.forecast.files import is_forecast, read_map, read_unscaled

    with computing(scheduler, workers, "Reading"):
        if len(paths) == 1 and not format and is_forecast(paths[0]):
            cells = read_map(paths[0])
            facts, drawn = _gridded("forecast", read_unscaled(paths[0])) if cells is None else _gridded("map", cells)
        elif len(paths) == 1 and (
            "://" in paths[0] or Path(paths[0]).is_dir() or paths[0].rstrip("/").endswith(".zarr")
        ):
            facts, drawn = _gridded("cube", ql.open_cube(paths[0]))
        else:
            drawn = ql.read_catalog(paths, **reading_options(format, column, dayfirst, timezone, errors))
            facts = _catalog(drawn)
    if plot:
        from quakelazy.experiment.figures import render
        from quakelazy.files import writing

        with writing(plot, overwrite=overwrite) as scratch:
            draw = (
                (ql.plot.frequency_magnitude, ql.earthquakes(drawn))
                if facts["kind"] == "catalog"
                else (ql.plot.forecast_map, drawn)
            )
            scratch.write_bytes(render(*draw, size=(6.4, 5.0), format=plot.suffix[1:].lower()))
    emit(facts, json)


def _catalog(events: Any) -> dict[str, Any]:
    facts = {"kind": "catalog", "rows": events.height, "columns": " ".join(events.columns)}
    for name in ("time", "lat", "lon", "depth", "mag"):
        if events[name].count():
            facts[name] = [events[name].min(), events[name].max()]
    facts["without_magnitude"] = events["mag"].null_count()
    if "type" in events.columns:
        facts["types"] = dict(
            sorted(events["type"].fill_null("unknown").value_counts().rows(), key=lambda row: (-row[1], row[0]))
        )
    earthquakes = ql.earthquakes(events)
    for method in ("curvature", "stability"):
        try:
            fit = ql.completeness(earthquakes, method=method)
        except InputError as error:
            facts[f"by_{method}"] = f"not found: {str(error).partition(';')[0]}"
        else:
            binned = {"mc": float(fit.mc), "b": round(float(fit.b), 3), "error": round(float(fit.error), 3)}
            if fit.events:
                unbinned = ql.b_value(earthquakes, mc=float(fit.mc) - 0.05, step=0)
                binned["unbinned_b"] = round(float(unbinned.b), 3)
            facts[f"by_{method}"] = binned | {"events": int(fit.events)}
    return facts


def _gridded(kind: str, array: Any) -> tuple[dict[str, Any], Any]:
    from quakelazy.forecast.convention import has_period, periods
    from quakelazy.grid.labels import grid_of

    grid, others = grid_of(array), [dim for dim in ("time", "mag") if dim in array.dims]
    cells = (array.sum(others) if kind == "cube" else array.sum(others, min_count=1) if others else array).compute()
    facts: dict[str, Any] = {"kind": kind, "shape": dict(array.sizes), "lat": grid.bounds[0], "lon": grid.bounds[1]}
    facts |= {"step": dict(zip(("lat", "lon"), grid.step, strict=True)), "region_cells": int(grid.region.sum())}
    if has_period(array):
        facts["time"] = [periods(array)[0][0], periods(array)[1].max()]
    if "mag" in array.dims:
        facts["mag_edges"] = [float(array.mag[0]), float(array.mag[-1])]
    facts |= {name: value for name, value in array.attrs.items() if name not in ("long_name", "units")}
    facts["events" if kind == "cube" else "total"] = cells.sum().item()
    return facts, cells.assign_attrs(long_name=array.attrs.get("long_name", ""))
