"""`forecast`, with a subcommand for each model."""

from typing import Annotated, Any

from typer import Argument, Option, Typer

import quakelazy as ql
from quakelazy.cli import options as o
from quakelazy.cli.shell import choose_grid, computing, emit, load_events, reading_options
from quakelazy.errors import InputError

app = Typer(help="Make a forecast or a map.", no_args_is_help=True, rich_markup_mode=None)

Store = Annotated[str, Argument(help="A cube written by `quakelazy ingest`.")]
Out = Annotated[str, Option(metavar="FILE", help="The forecast to write: .dat, .dat.gz, .zarr or .nc.")]
MapOut = Annotated[str, Option(metavar="FILE", help="The NetCDF file (.nc) to write.")]
T0 = Annotated[str, Option("--t0", metavar="TIME", help="Learn from this time on.")]
T1 = Annotated[str, Option("--t1", metavar="TIME", help="Start of the change interval.")]
T2 = Annotated[str, Option("--t2", metavar="TIME", help="Learn up to this time.")]
Mc = Annotated[float, Option(help="Learn from events of this magnitude and above.")]
Every = Annotated[
    str | None, Option(metavar="STEP", help="Issue a series, this far apart (MS, YS...), from start until end.")
]
Horizon = Annotated[str, Option(metavar="STEP", help="Length of each window of a series.")]
_RELM_BINS = (4.95, 8.95, 0.1)


def _check_out(out: str, overwrite: bool, *, is_map: bool = False) -> None:
    """Fail before the work, not after it."""
    from pathlib import Path

    from quakelazy.files import check_target
    from quakelazy.forecast.files import forecast_format

    if is_map and not out.endswith(".nc"):
        raise InputError(f"{out} is not a NetCDF name; end it in .nc")
    forecast_format(out)
    check_target(Path(out).expanduser(), overwrite)


def _save(forecast: Any, out: str, overwrite: bool) -> dict[str, Any]:
    from quakelazy.experiment.forecasts import held

    forecast = held(forecast)
    ql.write_forecast(forecast, out, overwrite=overwrite)
    parameters = {name: value for name, value in forecast.attrs.items() if name not in ("long_name", "units")}
    # A large forecast is cheaper to read back than to make again.
    forecast = ql.read_forecast(out) if forecast.chunks and out.rstrip("/").endswith(".zarr") else forecast
    return {"forecast": out, "shape": dict(forecast.sizes), **parameters, "total": float(forecast.sum())}


def _save_maps(maps: Any, out: str, overwrite: bool) -> Any:
    from quakelazy.files import writing

    maps = maps.compute()
    with writing(out, overwrite=overwrite) as scratch:
        maps.to_netcdf(scratch, engine="h5netcdf")
    return maps


def _issue_times(start: str, end: str, every: str) -> Any:
    from quakelazy.grid.time import as_duration, as_period, steps_from

    return steps_from(*as_period(start, end), as_duration("every", every))[:-1]


def _pi_counts(cube: Any, pi: Any) -> dict[str, int]:
    from quakelazy.cube.entries import Window
    from quakelazy.grid.labels import grid_of
    from quakelazy.grid.neighbours import moore_max

    window, grid = Window.of(cube, pi.attrs["t0"], pi.attrs["t2"], pi.attrs["mc"]), grid_of(cube)
    counts = (
        cube[window.first : window.first + window.steps, :, :, window.first_mag :].sum(["time", "mag"]).values
        * grid.region
    )
    near = moore_max(pi.hotspot.values, wraps=grid.wraps) & grid.region
    found = {
        "cells_with_events": counts > 0,
        "analysed": pi.analysed.values,
        "hotspots": pi.hotspot.values,
        "with_neighbours": near,
    }
    return {"events": int(counts.sum()), **{name: int(cells.sum()) for name, cells in found.items()}}


@app.command(no_args_is_help=True)
def relm(
    store: Store,
    out: Out,
    t0: T0,
    t1: T1,
    t2: T2,
    mc: Mc,
    start: o.Start,
    end: o.End,
    total: Annotated[float, Option(help="Expected number of events in the period.")] = 30,
    b: Annotated[float, Option("--b", help="Gutenberg-Richter b-value.")] = 1,
    mag: o.Mag = _RELM_BINS,
    hotspots_only: Annotated[
        bool, Option("--hotspots-only", help="Mask all but hotspots and their neighbours.")
    ] = False,
    overwrite: o.Overwrite = False,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    json: o.Json = False,
) -> None:
    """The RELM composite: PI hotspots on top of relative intensity."""
    _check_out(out, overwrite)
    cube, learning = ql.open_cube(store), dict[str, Any](t0=t0, t1=t1, t2=t2, mc=mc)
    with computing(scheduler, workers, "Forecasting"):
        forecast = ql.relm_forecast(
            cube, **learning, start=start, end=end, total=total, b=b, mag=mag, hotspots_only=hotspots_only
        )
        result = _save(forecast, out, overwrite) | _pi_counts(cube, ql.pattern_informatics(cube, **learning).compute())
    emit(result, json)


@app.command(no_args_is_help=True)
def pi(
    store: Store,
    out: MapOut,
    t0: T0,
    t1: T1,
    t2: T2,
    mc: Mc,
    variant: Annotated[str, Option(help="relm, chen or classic.")] = "relm",
    fraction: Annotated[float | None, Option(help="Share of cells to analyse.")] = None,
    overwrite: o.Overwrite = False,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    json: o.Json = False,
) -> None:
    """Pattern Informatics maps: score, delta, analysed and hotspot."""
    _check_out(out, overwrite, is_map=True)
    cube = ql.open_cube(store)
    with computing(scheduler, workers, "Mapping"):
        maps = _save_maps(
            ql.pattern_informatics(cube, t0=t0, t1=t1, t2=t2, mc=mc, variant=variant, fraction=fraction), out, overwrite
        )
        result = {"map": out, **maps.attrs, **_pi_counts(cube, maps)}
    emit(result, json)


@app.command(no_args_is_help=True)
def ri(
    store: Store,
    out: MapOut,
    t0: T0,
    t2: T2,
    mc: Mc,
    overwrite: o.Overwrite = False,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    json: o.Json = False,
) -> None:
    """The relative intensity map."""
    _check_out(out, overwrite, is_map=True)
    with computing(scheduler, workers, "Mapping"):
        cells = _save_maps(ql.relative_intensity(ql.open_cube(store), t0=t0, t2=t2, mc=mc), out, overwrite)
    emit({"map": out, "cells_with_events": int((cells > 0).sum())}, json)


@app.command("static-gr", no_args_is_help=True)
def static_gr(
    store: Store,
    out: Out,
    t0: T0,
    mc: Mc,
    start: o.Start,
    end: o.End,
    every: Every = None,
    horizon: Horizon = "12MS",
    mag: o.Mag = _RELM_BINS,
    method: Annotated[str, Option(help="least_squares or likelihood.")] = "least_squares",
    sigma: Annotated[float, Option(metavar="KM", help="Width of the Gaussian smoothing.")] = 20.0,
    floor: Annotated[float, Option(help="Share of the total that is spread evenly.")] = 0.0,
    overwrite: o.Overwrite = False,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    json: o.Json = False,
) -> None:
    """Static Gutenberg-Richter: a constant rate, placed by smoothed past counts."""
    import numpy as np

    _check_out(out, overwrite)
    cube, learning = ql.open_cube(store), dict[str, Any](t0=t0, mc=mc, method=method)
    first, last = (_issue_times(start, end, every), horizon) if every else (start, end)
    with computing(scheduler, workers, "Forecasting"):
        result = _save(
            ql.static_gr(cube, **learning, start=first, end=last, mag=mag, sigma=sigma, floor=floor), out, overwrite
        )
        fit = ql.fit_gr(cube, **learning, times=np.ravel(first)[-1]).compute()
    emit(result | {"a": float(fit.a), "b": float(fit.b)}, json)


@app.command(no_args_is_help=True)
def eid2(
    store: Store,
    out: Out,
    t0: T0,
    mc: Mc,
    start: Annotated[str, Option(metavar="TIME", help="The first issue time.")],
    end: Annotated[str | None, Option(metavar="TIME", help="Issue a series, up to but not at this time.")] = None,
    every: Annotated[str, Option(metavar="STEP", help="Time between issues.")] = "MS",
    horizon: Annotated[str, Option(metavar="STEP", help="Length of each window.")] = "6MS",
    m_large: Annotated[float, Option(help="Least magnitude forecast.")] = 6.0,
    f_max: Annotated[float | None, Option(help="Compare ROC areas up to this false alarm rate.")] = None,
    overwrite: o.Overwrite = False,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    json: o.Json = False,
) -> None:
    """EID2: time-dependent probabilities of large earthquakes."""
    from quakelazy.experiment.forecasts import held
    from quakelazy.models.eid2.waiting import Flag

    _check_out(out, overwrite)
    times = _issue_times(start, end, every) if end else [start]
    with computing(scheduler, workers, "Forecasting"):
        result = held(
            ql.eid2(ql.open_cube(store), t0=t0, mc=mc, times=times, horizon=horizon, m_large=m_large, f_max=f_max)
        )
        series = result[["risk", "high_risk", "p_region", "flag"]].compute()
        if series.p_region.isnull().all():
            raise InputError(
                "the history is too short at every issue time: EID2 needs 13 years and then 1,000 events; start later"
            )
        facts = _save(result.forecast, out, overwrite)
    facts |= {"high_risk_share": float(series.high_risk.mean()), "last_p_region": float(series.p_region[-1])}
    facts["flags"] = {flag.name.lower(): count for flag in Flag if (count := int((series.flag == flag).sum()))}
    emit(
        facts | ({"series": {name: series[name].values for name in ("time", *series.data_vars)}} if json else {}), json
    )


@app.command(no_args_is_help=True)
def adaptive(
    catalogs: Annotated[list[str], Argument(metavar="CATALOG...", help="Catalog files or globs.")],
    out: Out,
    start: o.Start,
    end: o.End,
    region: o.RegionName = None,
    lat: o.Lat = None,
    lon: o.Lon = None,
    step: o.Step = 0.1,
    mag: o.Mag = _RELM_BINS,
    t0: Annotated[str | None, Option("--t0", metavar="TIME", help="Learn from this time on.")] = None,
    mc: Annotated[float | None, Option(help="Learn from this magnitude on.")] = None,
    mainshocks: Annotated[bool, Option("--mainshocks", help="Forecast mainshocks only.")] = False,
    kernel: Annotated[str | None, Option(help="power or gaussian.")] = None,
    k: Annotated[int | None, Option("--k", help="A kernel reaches to this neighbour.")] = None,
    min_width: Annotated[float | None, Option(metavar="KM", help="Least kernel width.")] = None,
    width: Annotated[float | None, Option(metavar="KM", help="One width for all kernels.")] = None,
    half_life: Annotated[
        float | None, Option(metavar="YEARS", help="An event's weight halves in this time; inf for never.")
    ] = None,
    declustering: Annotated[str | None, Option(help="thinning, reasenberg, gardner-knopoff or none.")] = None,
    completeness: Annotated[str | None, Option(help="space-time, space or none.")] = None,
    floor: Annotated[float | None, Option(help="Share of the total that is spread evenly.")] = None,
    max_depth: o.MaxDepth = None,
    format: o.Format = None,
    column: o.Column = None,
    dayfirst: o.DayFirst = None,
    timezone: o.Timezone = None,
    errors: o.Errors = "raise",
    overwrite: o.Overwrite = False,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    json: o.Json = False,
) -> None:
    """Adaptive smoothing of a catalog. Settings that are left out are chosen on held-out periods."""
    _check_out(out, overwrite)
    grid = choose_grid(region, lat, lon, step)
    settings: dict[str, Any] = {
        "kernel": kernel,
        "k": k,
        "min_width": min_width,
        "width": width,
        "half_life": half_life,
        "floor": floor,
    }
    settings |= {
        "declustering": declustering,
        "completeness": completeness,
        "t0": t0,
        "mc": mc,
        "mainshocks": mainshocks,
    }
    with computing(scheduler, workers, "Choosing settings and smoothing"):
        events, _ = load_events(catalogs, reading_options(format, column, dayfirst, timezone, errors), max_depth)
        result = _save(ql.adaptive_smoothing(events, grid, start=start, end=end, mag=mag, **settings), out, overwrite)
    emit(result, json)


@app.command(no_args_is_help=True)
def ensemble(
    members: Annotated[
        list[str], Argument(metavar="MEMBER...", help="Forecast files and maps; the first is a forecast.")
    ],
    out: Out,
    kind: Annotated[str, Option(help="additive or multiplicative.")] = "additive",
    weight: Annotated[list[float] | None, Option(help="A member's weight; once for each.")] = None,
    fit: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="A member as made for an earlier period (.zarr, .nc); once for each."),
    ] = None,
    catalog: Annotated[list[str] | None, Option(metavar="FILE", help="The events to fit the weights on.")] = None,
    start: o.MaybeStart = None,
    end: o.MaybeEnd = None,
    overwrite: o.Overwrite = False,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    json: o.Json = False,
) -> None:
    """Blend forecasts and maps, by given weights or by weights fitted on an earlier period."""
    from quakelazy.forecast.files import read_forecast_or_map

    if bool(weight) == bool(fit) or (fit and (not catalog or len(fit) != len(members))):
        raise InputError("the weights are not clear; give --weight for each member, or --fit for each and --catalog")
    _check_out(out, overwrite)
    with computing(scheduler, workers, "Blending"):
        arrays, weights = [read_forecast_or_map(path, start=start, end=end) for path in members], weight
        arrays = [array.chunk() if scheduler or workers else array for array in arrays]
        if fit and catalog:
            weights = ql.fit_ensemble(
                [read_forecast_or_map(path) for path in fit], load_events(catalog, {})[0], kind=kind
            ).compute()  # type: ignore[assignment]
        result = _save(ql.ensemble(arrays, weights or [], kind=kind), out, overwrite)
    emit(
        result
        | {"members": dict(zip(members, result.pop("weights"), strict=True)), "weights": "fitted" if fit else "given"},
        json,
    )
