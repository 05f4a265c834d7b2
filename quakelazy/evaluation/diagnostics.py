"""Where a forecast gained and lost: by event, and by cell."""

import numpy as np
import xarray as xr
from scipy import stats

from quakelazy.catalog.schema import Catalog
from quakelazy.evaluation.observed import Observed
from quakelazy.evaluation.survey import Survey
from quakelazy.evaluation.trial import Trial
from quakelazy.forecast.convention import as_forecast, periods
from quakelazy.forecast.observe import place
from quakelazy.grid.labels import cell_coords
from quakelazy.results import Array, Field

_EVENT_FIELDS = {
    "rate": Field("expected number of events in the event's bin; NaN if it is masked", ("event",)),
    "events_in_bin": Field("observed number of events in that bin", ("event",), "int64"),
    "log_likelihood": Field("log-likelihood of that bin", ("event",)),
}
_CELL_FIELDS = {
    name: Field(long_name, ("lat", "lon"))
    for name, long_name in {
        "expected": "expected number of events",
        "observed": "observed number of events",
        "residual": "observed less expected",
        "pearson": "residual over the square root of expected",
        "log_likelihood": "Poisson log-likelihood of the cell's count",
    }.items()
}


def event_likelihoods(forecast: xr.DataArray, events: Catalog) -> xr.Dataset:
    """The rate and log-likelihood of each target event's bin (Schorlemmer et al. 2010, Tables 4 and 9).

    Events that share a bin share its log-likelihood. `window` is the start of the window that holds each.

    >>> cells = xr.DataArray(np.ones((2, 2)), ql.Grid(lat=(0, 2), lon=(0, 2), step=1).coords, ("lat", "lon"))
    >>> forecast = ql.forecast_from_map(cells, total=4, start="2020", end="2021", law=ql.gutenberg_richter((5, 5, 1)))
    >>> events = ql.as_catalog({"time": ["2020-06-01"], "lat": [1.5], "lon": [0.5], "mag": [6.0]})
    >>> ql.event_likelihoods(forecast, events).log_likelihood.values
    array([-1.])
    """
    forecast = as_forecast("the forecast", forecast)
    placed = place(events, forecast)
    trial = Trial(placed, forecast)
    bins = np.column_stack([placed.window, placed.cell * forecast.sizes["mag"] + placed.mag])
    graph = trial.start("event-likelihoods", bins)
    table = graph.add(_event_table, list(trial.surveys[0]), bins)
    coords = placed.events._asdict() | {"window": periods(forecast)[0][placed.window]}
    result = graph.dataset(table, _EVENT_FIELDS, {"event": len(bins)}, **trial.left_out)
    return result.assign_coords({name: ("event", values) for name, values in coords.items()})


def _event_table(surveys: list[Survey], bins: Array) -> dict[str, Array]:
    rate = np.full(len(bins), np.nan)
    for window, survey in enumerate(surveys):
        known = survey.hits.cell * len(survey.by_mag) + survey.hits.mag
        own = np.flatnonzero((bins[:, 0] == window) & np.isin(bins[:, 1], known))
        rate[own] = survey.rates[np.searchsorted(known, bins[own, 1])]
    _, which, counts = np.unique(bins, axis=0, return_inverse=True, return_counts=True)
    return {"rate": rate, "events_in_bin": counts[which], "log_likelihood": stats.poisson.logpmf(counts[which], rate)}


def residuals(forecast: xr.DataArray, observed: Observed, *, cumulative: bool = False) -> xr.Dataset:
    """Maps of observed and expected counts, their raw and Pearson residuals, and each cell's log-likelihood.

    >>> forecast = xr.DataArray([[[4.0], [np.nan]]], dims=("lat", "lon", "mag"))
    >>> ql.residuals(forecast, xr.ones_like(forecast)).pearson.values
    array([[-1.5,  nan]])
    """
    trial = Trial(observed, forecast)
    graph, sizes = (
        trial.start("residuals", cumulative),
        dict(zip(("lat", "lon"), trial.forecast.shape[-3:], strict=False)),
    )
    result = trial.result(graph, list(trial.surveys[0]), _cell_maps, _CELL_FIELDS, cumulative=cumulative, sizes=sizes)
    return result.assign_coords(cell_coords(trial.forecast))


def _cell_maps(surveys: list[Survey]) -> dict[str, Array]:
    maps = np.array([survey.by_cell for survey in surveys])
    expected = np.where(np.isnan(maps).all(axis=0), np.nan, np.nansum(maps, axis=0))
    observed = expected * 0
    for survey in surveys:
        np.add.at(observed.reshape(-1), survey.hits.cell, survey.hits.events)
    with np.errstate(divide="ignore", invalid="ignore"):
        pearson = np.where(observed == expected, 0.0, (observed - expected) / np.sqrt(expected))
    likelihood = stats.poisson.logpmf(observed, expected)
    return dict(zip(_CELL_FIELDS, (expected, observed, observed - expected, pearson, likelihood), strict=True))
