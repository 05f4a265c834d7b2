"""ETAS on the command line and in experiments. The command gives the chances first, and then the map."""

import functools
from dataclasses import replace

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.errors import check_count, check_seed
from quakelazy.forecast.convention import periods
from quakelazy.grid.bins import RELM_MAGNITUDES, MagnitudeBins, magnitude_edges
from quakelazy.grid.time import DAY, YEAR, Times, as_duration
from quakelazy.models.declaration import (
    CORNER,
    FITTED_B,
    MAG,
    MAX_DEPTH,
    MC_OR_TABLE,
    RESOLUTION,
    START,
    Drawing,
    Explanation,
    Model,
    Source,
    by_default,
    learning_time,
)
from quakelazy.models.etas.fitting.fit import BACKGROUNDS, FORMS
from quakelazy.models.etas.fitting.period import fitted, since_t0
from quakelazy.models.etas.forecasting.chances import CompletePeriod, caveats, chance_text
from quakelazy.models.etas.forecasting.counting import Counting
from quakelazy.models.etas.forecasting.forecast import etas_forecast
from quakelazy.models.etas.forecasting.simulate import MOST_CATALOGS
from quakelazy.models.etas.model import Etas
from quakelazy.models.etas.past import Past
from quakelazy.notes import held_notes
from quakelazy.options import Option
from quakelazy.results import Array, time_text

_ALWAYS_IN_JSON = (5.0, 6.0)  # magnitudes
_SHOWN_MAGNITUDES = 4
_RECENT = 30 * DAY
_MARKED_EVENTS = 10
_DECADES = 3  # of the colour scale, on either side of the busiest cell of an ordinary period


def explain(
    forecast: xr.DataArray,
    dataset: xr.Dataset,
    events: pl.DataFrame,
    *,
    mag: MagnitudeBins,
    simulations: int,
    seed: int | None,
    relative: bool,
    **others: object,
) -> Explanation:
    (first,), (last,) = periods(forecast)
    seed = check_seed(seed)
    past = Past.before(Etas.of(dataset), since_t0(events, dataset), first, first)
    shown = _suitable_magnitudes(past)
    counted = np.union1d(shown, [least for least in _ALWAYS_IN_JSON if least >= past.law.threshold])
    chances = dict(zip(counted, Counting(past, first, last, counted).counts(simulations, seed).chances, strict=True))

    facts = {name: dataset.attrs[name] for name in ("t0", "t1", "form", "at_limit") if name in dataset.attrs}
    if "converged" in dataset:
        facts |= {"fitted_events": int(dataset.observed), "converged": bool(dataset.converged)}
    facts |= {"branching_ratio": float(dataset.branching_ratio)}
    facts |= {"start": time_text(first), "end": time_text(last), "simulations": simulations, "seed": seed}
    return Explanation(
        report=lambda _: facts,
        headline=_headline(dataset, past, {least: chances[least] for least in shown}, first, last),
        headline_values={f"chance_of_m{least:g}": chance for least, chance in chances.items()},
        drawing=functools.partial(_drawing, dataset, past, first, last, mag, relative),
    )


def _forecast(model: xr.Dataset, events: pl.DataFrame, *, start: Times, end: Times, mag: MagnitudeBins) -> xr.DataArray:
    return etas_forecast(model, since_t0(events, model), start=start, end=end, mag=mag)


ETAS = Model(
    name="etas",
    command="etas",
    summary="Epidemic-type aftershock sequences: the next days' chances.",
    fit=fitted,
    function=_forecast,
    takes_series=True,
    source=Source.CATALOG,
    options=(
        replace(by_default(START, "the catalog's end"), default=None),
        Option("end", str, "End of the period, or its length.", "TIME", default="7D", in_experiments=False),
        replace(MAG, default=RELM_MAGNITUDES),
        learning_time("t0", "Events trigger from this time on; by default from when they are complete."),
        learning_time("t1", "Fit the events from this time on; by default a tenth of the way from t0."),
        by_default(MC_OR_TABLE, "the magnitude from which the catalog is complete"),
        Option("background", str, "The map of the events that no other triggers.", choices=BACKGROUNDS),
        Option("form", str, "Plain ETAS, or extended to follow faults; auto picks the better fit.", choices=FORMS),
        FITTED_B,
        CORNER,
        RESOLUTION,
        MAX_DEPTH,
        Option(
            "simulations",
            int,
            "Simulated catalogs behind the chances.",
            default=10_000,
            check=functools.partial(check_count, most=MOST_CATALOGS),
            in_experiments=False,
        ),
        Option(
            "seed",
            int,
            "Seed of the simulations; by default a new one.",
            default=None,
            check=lambda _, seed: check_seed(seed),
            in_experiments=False,
        ),
        Option(
            "model",
            str,
            "A saved model, which has its region; by default one is fitted.",
            "FILE",
            default=None,
            in_experiments=False,
        ),
        Option("save_model", str, "Its .nc file; by default not saved.", "FILE", default=None, in_experiments=False),
        Option("relative", bool, "Draw the rate over that of an ordinary period.", default=False, in_experiments=False),
        Option("refit", str, "Time between fits.", "STEP", check=as_duration, default="YS", in_command=False),
    ),
    explain=explain,
)


def _suitable_magnitudes(past: Past) -> Array:
    """Whole ones from mc, up to the next above the largest event so far."""
    mc = past.law.mc
    top = np.floor(past.history.events.mag.max(initial=mc + 1)) + 1
    return np.arange(max(top - _SHOWN_MAGNITUDES + 1, np.ceil(mc - 0.05)), top + 1)


def _period(start: np.datetime64, end: np.datetime64) -> str:
    first, last = (time_text(time.astype("datetime64[m]")).replace("T", " ") for time in (start, end))
    return f"{first} to {last} UTC"


def _headline(
    model: xr.Dataset, past: Past, chances: dict[float, float], start: np.datetime64, end: np.datetime64
) -> list[str]:
    record = CompletePeriod.of_model(model)
    above = past.law.reported_from(list(chances))
    ordinary = np.full(len(above), np.nan) if record is None else record.chances((end - start) / DAY, above)
    lines = [f"Chance of one or more earthquakes in the region, {_period(start, end)}"]
    for (least, chance), usual in zip(chances.items(), ordinary, strict=True):
        beside = "" if np.isnan(usual) else f"ordinarily {chance_text(usual)}"
        lines.append(f"  M {least:g} or more  {chance_text(chance):17}  {beside}".rstrip())
    return [*lines, *caveats(model.attrs, past.law.b), "help(quakelazy.etas_model) explains the parameters below."]


def _drawing(
    model: xr.Dataset,
    past: Past,
    start: np.datetime64,
    end: np.datetime64,
    mag: MagnitudeBins,
    relative: bool,
    forecast: xr.DataArray,
) -> Drawing:
    """The colours are set by an ordinary period, so that they mean the same on every day."""
    least = magnitude_edges(mag)[0]
    record = CompletePeriod.of_model(model)
    span = YEAR if record is None else max(record.end - record.start, YEAR)  # long enough for all generations
    with held_notes():
        long_run = etas_forecast(model, None, start=start, end=start + span, mag=(least, least, 1))
    ordinary = long_run.sum("mag", skipna=False).values * ((end - start) / span)
    cells = forecast.sum("mag", skipna=False)

    events = past.history.events
    recent = events.take(past.history.in_region & (events.time >= start - _RECENT))
    largest = recent.take(np.argsort(recent.mag)[-_MARKED_EVENTS:])
    title = f"M ≥ {least:g}, {_period(start, end)}"
    if len(largest.mag):
        title += "\nCircles: the largest events of the 30 days before"
    marked = pl.DataFrame(largest._asdict())
    if relative:
        ratio = cells.copy(data=cells.values / np.where(ordinary > 0, ordinary, np.nan))
        return Drawing(ratio, marked, title, "times the rate of an ordinary period", (1.0, 10.0**_DECADES))
    busiest = float(np.nanmax(ordinary)) or float(cells.max()) or 1.0
    limits = (busiest / 10**_DECADES, busiest * 10**_DECADES)
    return Drawing(cells, marked, title, "expected earthquakes per cell", limits)
