"""ETAS on the command line and in experiments."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quakelazy.grid.bins import RELM_MAGNITUDES, magnitude_edges
from quakelazy.grid.time import as_duration, steps_from
from quakelazy.models.declaration import BareForecast, Model, Options, Request, Source
from quakelazy.models.etas.command import run_command
from quakelazy.models.etas.fitting.fit import BACKGROUNDS, FORMS, fit_etas
from quakelazy.models.etas.fitting.period import fitted, since_t0
from quakelazy.models.etas.forecasting.forecast import etas_forecast, forecast_parts
from quakelazy.models.etas.model import Etas, note_stale
from quakelazy.models.options import MAG, MAX_DEPTH, MC_OR_TABLE, RESOLUTION, B, learning_time
from quakelazy.options import Option

_REFIT = "YS"
_FEWEST_TOGETHER = 13  # windows; fewer are made no faster together


def _for_series(requests: Sequence[Request], options: Options) -> list[BareForecast]:
    """The windows up to the next refit. The events that trigger in each are all those before it."""
    first = requests[0]
    keywords = first.keywords(fitted, options)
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
    model = first.shared(("etas", t2, str(keywords)), lambda: fitted(first.events(), first.grid, t2, **keywords))

    etas = Etas.of(model)
    events = since_t0(together[-1].events(), model)
    starts = np.array([one.start for one in together])
    ends = np.array([one.end for one in together])
    catalog, _ = etas.read(events)
    times = np.sort(catalog.time[catalog.complete])
    for start in starts:
        note_stale(times[: np.searchsorted(times, start)], start)
    edges = magnitude_edges(first.keywords(etas_forecast, {})["mag"])
    maps, shares, parameters = forecast_parts(etas, events, starts, ends, edges)
    parameters = {**parameters, "fitted_until": t2, "converged": int(model.converged)}
    return [BareForecast.of(cells, sizes, **parameters) for cells, sizes in zip(maps.compute(), shares, strict=True)]


ETAS = Model(
    name="etas",
    command="etas",
    summary="ETAS: the chances of large events in the week after a catalog, and their map.",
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
        replace(MC_OR_TABLE, help=f"{MC_OR_TABLE.help} By default from completeness.", default=None),
        Option("background", str, "The background's map.", choices=BACKGROUNDS),
        Option("form", str, "The form of the triggering.", choices=FORMS),
        B,
        Option("corner", float, "Magnitude at which the law is tapered."),
        RESOLUTION,
        MAX_DEPTH,
        Option("simulations", int, "Simulated catalogs behind the chances.", default=10_000, in_experiments=False),
        Option("seed", int, "Fixes the simulations.", default=None, in_experiments=False),
        Option(
            "model", str, "A saved model, in place of a fit and a region.", "FILE", default=None, in_experiments=False
        ),
        Option("save_model", str, "Write the model to this .nc file.", "FILE", default=None, in_experiments=False),
        Option("relative", bool, "Draw the rate over that of an ordinary period.", default=False, in_experiments=False),
        Option("refit", str, "Time between fits.", "STEP", check=as_duration, default=_REFIT, in_command=False),
    ),
    for_command=run_command,
    for_series=_for_series,
)
