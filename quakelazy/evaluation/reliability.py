"""Reliability diagrams: do events happen as often as the forecast says? (Holliday et al. 2012)"""

from typing import Any

import numpy as np
import xarray as xr

from quakelazy.errors import InputError, check_choice, check_count, check_seed
from quakelazy.evaluation.observed import Observed
from quakelazy.evaluation.reasons import MASKED, REASON
from quakelazy.evaluation.reliability_counts import Sightings, Timeline, diagram
from quakelazy.evaluation.simulation import MOST_SIMULATIONS
from quakelazy.evaluation.survey import Survey
from quakelazy.evaluation.trial import Trial
from quakelazy.forecast.convention import as_forecast, has_period, on_bins_of, periods
from quakelazy.forecast.observe import place
from quakelazy.graph import is_lazy
from quakelazy.grid.labels import aligned
from quakelazy.results import Array, Field

VIEWS = ("combined", "spatial", "temporal")
MOST_GROUPS = 1000
_FIELDS = {
    "predicted": Field("mean simulated number of events per bin", ("group",)),
    "observed": Field("observed number of events per bin", ("group",)),
    "lower": Field("16% point of the simulated number per bin", ("group",)),
    "upper": Field("84% point of the simulated number per bin", ("group",)),
    "frequency": Field("share of the bins that are in the group", ("group",)),
    "events": Field("observed number of events in the group", ("group",)),
    "chi2": Field("chi-squared of the observed departures"),
    "simulated": Field("chi-squared of each simulated catalog", ("simulation",)),
    "exceedance": Field("share of simulated catalogs whose chi-squared is at least the observed one"),
    **REASON,
    **MASKED,
}


def reliability(
    forecast: xr.DataArray,
    observed: Observed,
    *,
    groups: int | xr.DataArray = 4,
    view: str = "combined",
    simulations: int = 10_000,
    seed: int | None = None,
) -> xr.Dataset:
    """Compare forecast and observed frequencies in groups of bins, against catalogs drawn from the forecast.

    A bin is a cell in a window ("combined"), the same given that the window has an earthquake ("spatial"),
    or a whole window ("temporal"). `groups` is a number of groups of equal total probability, or labels
    along time, lat and lon, such as `high_risk`. Windows may overlap: an earthquake in k of them counts
    1/k in each. A small `exceedance` rejects the forecast.

    >>> forecast = xr.DataArray(np.linspace(0.01, 0.5, 400).reshape(20, 20, 1), dims=("lat", "lon", "mag"))
    >>> observed = forecast.copy(data=np.random.default_rng(0).poisson(forecast))
    >>> [bool(ql.reliability(forecast * k, observed, seed=0).exceedance < 0.01) for k in (1, 3)]
    [False, True]
    """
    observed = on_bins_of(forecast, observed)
    forecast, view = (as_forecast("the forecast", forecast), check_choice("view", view, VIEWS))
    simulations, seed = (check_count("simulations", simulations, least=2, most=MOST_SIMULATIONS), check_seed(seed))
    windows = np.arange(forecast.sizes.get("time", 1))
    timeline = Timeline.of(*(periods(forecast) if has_period(forecast) else (windows, windows + 1)))
    placed = None if isinstance(observed, xr.DataArray) else place(observed, forecast)
    if placed is None and view == "spatial" and timeline.covers.sum(axis=1).max() > 1:
        raise InputError("the spatial view of overlapping windows needs the times of the events; give the catalog")
    trial, (labels, names) = (Trial(observed if placed is None else placed, forecast), _labels(groups, forecast, view))
    dated = placed and (
        placed.window,
        placed.cell,
        placed.mag,
        np.searchsorted(timeline.edges, placed.events.time, "right") - 1,
    )
    options = (dated, timeline, view, len(names), simulations, seed)
    graph = trial.start("reliability", *options, after=[labels])
    result = graph.add(_diagram, list(trial.surveys[0]), None if labels is None else graph.whole(labels), *options)
    parameters = {"test": "reliability", "view": view, "simulations": simulations, "seed": seed, **trial.left_out}
    return graph.dataset(result, _FIELDS, {"group": len(names), "simulation": simulations}, **parameters).assign_coords(
        group=names
    )


def _labels(groups: Any, forecast: xr.DataArray, view: str) -> tuple[Any, Array]:
    """Group numbers that broadcast to (window, cell), or None for equal shares; and the groups' names."""
    if np.ndim(groups) == 0:
        return None, np.arange(check_count("groups", groups, most=MOST_GROUPS))
    dims = forecast.dims[:-1]
    if not isinstance(groups, xr.DataArray):
        groups = xr.DataArray(np.asarray(groups), dims={1: ["time"], 2: ["lat", "lon"]}.get(np.ndim(groups), dims))
    if not set(groups.dims) <= ({"time"} & set(dims) if view == "temporal" else set(dims)):
        raise InputError(
            f"groups has dimensions {groups.dims}; label the forecast's {dims}, or time alone for the temporal view"
        )
    variable = aligned("groups", groups, forecast, "the forecast").variable
    if variable.dtype == bool:
        names, variable = np.array([False, True]), variable.astype(np.int16)
    elif is_lazy(variable):
        raise InputError("the number of groups must be known; give boolean labels, or compute them first")
    else:
        names, numbers = np.unique(variable.values, return_inverse=True)
        if len(names) > MOST_GROUPS:
            raise InputError(
                f"groups has {len(names):,} different labels, over the limit of {MOST_GROUPS:,}; use fewer"
            )
        variable = variable.copy(data=numbers.reshape(variable.shape))
    cells = {dim: forecast.sizes[dim] if variable.dims != ("time",) else 1 for dim in ("lat", "lon")}
    return variable.set_dims({"time": variable.sizes.get("time", 1), **cells}).data, names


def _diagram(surveys: list[Survey], labels: Array | None, dated: Any, *options: Any) -> dict[str, Any]:
    rates, bins = np.array([survey.by_cell.ravel() for survey in surveys]), len(surveys[0].by_mag)
    window = np.repeat(np.arange(len(surveys)), [len(survey.rates) for survey in surveys])
    cell, mag, events = map(np.concatenate, zip(*(survey.hits for survey in surveys), strict=True))
    seen, masked = Sightings(window, cell, events, None), sum(survey.masked for survey in surveys)
    if dated is not None:
        unmasked = np.isin(
            (dated[0] * rates.shape[1] + dated[1]) * bins + dated[2], (window * rates.shape[1] + cell) * bins + mag
        )
        seen = Sightings(dated[0][unmasked], dated[1][unmasked], np.ones(unmasked.sum()), dated[3][unmasked])
    return diagram(rates, None if labels is None else labels.reshape(len(labels), -1), seen, *options) | {
        "masked": masked
    }
