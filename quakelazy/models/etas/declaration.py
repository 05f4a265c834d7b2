"""ETAS on the command line and in experiments."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.catalog.depth import cut_depth
from quakelazy.catalog.schema import Catalog, event_arrays, in_memory
from quakelazy.errors import InputError, check_count, check_seed
from quakelazy.grid.bins import RELM_MAGNITUDES, MagnitudeBins, magnitude_edges, nudged
from quakelazy.grid.cells import Grid
from quakelazy.grid.time import TimeLike, as_duration, as_time, steps_from
from quakelazy.models.declaration import BareForecast, Model, Option, Options, Output, Request, Source
from quakelazy.models.etas.fit import BACKGROUNDS, FORMS, fit_etas
from quakelazy.models.etas.forecast import etas_forecast, forecast_parts
from quakelazy.models.etas.learning import Learning
from quakelazy.models.etas.model import Etas, note_stale
from quakelazy.models.etas.simulate import MOST_CATALOGS, as_window, simulate_etas
from quakelazy.models.options import MAG, MAX_DEPTH, RESOLUTION, B, learning_time
from quakelazy.results import time_text

_LARGE = (5, 6)  # the magnitudes whose chances the command gives
_REFIT = "YS"
_FEWEST_TOGETHER = 13  # windows; fewer are made no faster together


def _fitted(
    events: Catalog,
    grid: Grid,
    until: np.datetime64,
    *,
    t0: TimeLike | None = None,
    t1: TimeLike | None = None,
    mc: float | None = None,
    background: str = "smoothed",
    form: str = "auto",
    b: float | None = None,
    corner: float | None = None,
    resolution: float | None = None,
    max_depth: float | None = None,
) -> xr.Dataset:
    """`fit_etas`, with defaults for what it learns from."""
    learning = Learning.choose(event_arrays(cut_depth(events, max_depth)[0]), grid, t0, t1, until, mc)
    return fit_etas(
        events,
        grid,
        **learning._asdict(),
        background=background,
        form=form,
        b=b,
        corner=corner,
        resolution=resolution,
        max_depth=max_depth,
    )


def _for_command(
    events: Catalog,
    grid: Grid,
    *,
    start: str | None,
    end: str,
    mag: MagnitudeBins,
    simulations: int,
    seed: int | None,
    **fitting: Any,
) -> Output:
    events = in_memory(events)
    first, last = as_window(_end_of(events) if start is None else start, end)
    magnitude_edges(mag)
    catalogs = check_count("simulations", simulations, most=MOST_CATALOGS)
    seed = check_seed(seed)

    model = _fitted(events, grid, first, **fitting)
    events = _since_t0(events, model)
    forecast = etas_forecast(model, events, start=first, end=last, mag=mag)
    simulated = simulate_etas(model, events, start=first, end=last, catalogs=catalogs, seed=seed)
    facts = {name: model.attrs[name] for name in ("t0", "t1", "form")}
    facts |= {"fitted_events": int(model.observed), "converged": bool(model.converged)}
    facts |= {"branching_ratio": float(model.branching_ratio), "start": time_text(first), "end": time_text(last)}
    facts |= {"simulations": catalogs, "seed": seed}
    for least in _LARGE:
        if least >= model.attrs["threshold"]:
            large = simulated.filter(nudged(simulated["mag"].to_numpy()) >= least)
            facts[f"chance_of_m{least}"] = large["catalog"].n_unique() / catalogs
    return Output(forecast, report=lambda _: facts)


def _since_t0(events: pl.DataFrame, model: xr.Dataset) -> pl.DataFrame:
    """The events that the fit had as its history, and those since."""
    return events.filter(event_arrays(events).time >= as_time("t0", model.attrs["t0"]))


def _end_of(events: pl.DataFrame) -> np.datetime64:
    """The first whole minute after the catalog's last event."""
    times = event_arrays(events).time
    if np.isnat(times).all():
        raise InputError("the catalog has no events; give one that has")
    return np.nanmax(times).astype("datetime64[m]") + np.timedelta64(1, "m")


def _for_series(requests: Sequence[Request], options: Options) -> list[BareForecast]:
    """The windows up to the next refit. The events that trigger in each are all those before it."""
    first = requests[0]
    keywords = first.keywords(_fitted, options)
    step = as_duration("refit", keywords.pop("refit", _REFIT))
    if first.start < first.first_start:  # the period on which an ensemble fits its first weights
        t2 = first.start
        together = [first]
    else:
        refits = steps_from(first.first_start, requests[-1].end, step)
        t2 = refits[refits <= first.start][-1]
        together = [one for one in requests if refits[refits <= one.start][-1] == t2]
    if len(together) < _FEWEST_TOGETHER:
        together = [first]
    model = first.shared(("etas", t2, str(keywords)), lambda: _fitted(first.events(), first.grid, t2, **keywords))

    etas = Etas.of(model)
    events = _since_t0(together[-1].events(), model)
    starts = np.array([one.start for one in together])
    ends = np.array([one.end for one in together])
    catalog = etas.read(events)
    times = np.sort(catalog.time[catalog.complete])
    for start in starts:
        note_stale(times[: np.searchsorted(times, start)], start)
    edges = magnitude_edges(first.keywords(etas_forecast, {})["mag"])
    maps, shares, parameters = forecast_parts(etas, events, starts, ends, edges)
    parameters = {**parameters, "fitted_until": t2, "converged": int(model.converged)}
    return [BareForecast.of(cells, shares, **parameters) for cells in maps.compute()]


ETAS = Model(
    name="etas",
    command="etas",
    summary="ETAS: fit a catalog, map the week after it, and give the chances of M >= 5 and 6.",
    function=fit_etas,
    source=Source.CATALOG,
    options=(
        Option(
            "start",
            str,
            "Start of the period; by default the catalog's end.",
            "TIME",
            default=None,
            in_experiments=False,
        ),
        Option("end", str, "End of the period, or its length.", "TIME", default="7D", in_experiments=False),
        replace(MAG, default=RELM_MAGNITUDES),
        replace(
            learning_time("t0", "Events trigger from this time on; by default from when they are complete."),
            default=None,
        ),
        replace(
            learning_time("t1", "Fit the events from this time on; by default a tenth of the way from t0."),
            default=None,
        ),
        Option("mc", float, "Use the events of this magnitude or more; by default from completeness.", default=None),
        Option("background", str, "The background's map.", choices=BACKGROUNDS),
        Option("form", str, "The form of the triggering.", choices=FORMS),
        B,
        Option("corner", float, "Magnitude at which the law is tapered."),
        RESOLUTION,
        MAX_DEPTH,
        Option("simulations", int, "Simulated catalogs behind the chances.", default=10_000, in_experiments=False),
        Option("seed", int, "Fixes the simulations.", default=None, in_experiments=False),
        Option("refit", str, "Time between fits.", "STEP", check=as_duration, default=_REFIT, in_command=False),
    ),
    for_command=_for_command,
    for_series=_for_series,
)
