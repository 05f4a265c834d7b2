"""Where a forecast gained and lost: by event, and by cell."""

import functools
from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr
from scipy.special import gammaln, xlogy

from quakelazy.catalog.schema import Catalog
from quakelazy.evaluation.shared.observed import Observed
from quakelazy.evaluation.shared.rates import WindowRates
from quakelazy.evaluation.shared.wiring import ForecastWithTargets, Values, added_maps
from quakelazy.forecast.convention import as_forecast, periods
from quakelazy.forecast.observe import place
from quakelazy.grid.labels import cell_coords
from quakelazy.grid.strip import unstripped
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
    """The rate and log-likelihood of each target event's bin. Events that share a bin share its log-likelihood.

    Parameters
    ----------
    forecast : xarray.DataArray
        Expected counts by (lat, lon, mag), for one window or a series.
    events : polars.DataFrame
        The catalog.

    Returns
    -------
    xarray.Dataset
        Along `event`: its bin's `rate` (NaN if masked), `events_in_bin` and `log_likelihood`. The coordinates are
        the event's `time`, `lat`, `lon` and `mag`, and `window`, the start of the window that holds it.

    References
    ----------
    Schorlemmer et al. (2010), First results of the Regional Earthquake Likelihood Models experiment, Tables 4 and 9.

    Examples
    --------
    >>> cells = xr.DataArray(np.ones((2, 2)), ql.Grid(lat=(0, 2), lon=(0, 2), step=1).coords, ("lat", "lon"))
    >>> forecast = ql.forecast_from_map(cells, total=4, start="2020", end="2021", law=ql.gutenberg_richter((5, 5, 1)))
    >>> events = ql.as_catalog({"time": ["2020-06-01"], "lat": [1.5], "lon": [0.5], "mag": [6.0]})
    >>> ql.event_likelihoods(forecast, events).log_likelihood.values
    array([-1.])
    """
    forecast = as_forecast("the forecast", forecast)
    placed = place(events, forecast)
    tested = ForecastWithTargets(forecast, placed)
    graph = tested.start("event-likelihoods", placed.window, placed.cell, placed.mag)
    rates = tested.at_events(graph, placed, WindowRates.at_events)
    table = graph.add(_event_table, rates, np.column_stack([placed.window, placed.cell, placed.mag]))
    result = graph.dataset(table, _EVENT_FIELDS, {"event": len(placed.cell)}, **tested.left_out)
    coords = placed.events._asdict() | {"window": periods(forecast)[0][placed.window]}
    return result.assign_coords({name: ("event", values) for name, values in coords.items()})


def _event_table(rates_by_window: list[Array], bins: Array) -> Values:
    rate = np.concatenate(rates_by_window)
    _, which, counts = np.unique(bins, axis=0, return_inverse=True, return_counts=True)
    return {
        "rate": rate,
        "events_in_bin": counts[which],
        "log_likelihood": scipy.stats.poisson.logpmf(counts[which], rate),
    }


def residuals(forecast: xr.DataArray, observed: Observed, *, cumulative: bool = False) -> xr.Dataset:
    """Maps of observed and expected counts, their raw and Pearson residuals, and each cell's log-likelihood.

    Parameters
    ----------
    forecast : xarray.DataArray
        Expected counts by (lat, lon, mag), for one window or a series.
    observed : polars.DataFrame or xarray.DataArray
        A catalog, or counts on the forecast's bins.
    cumulative : bool
        For a series, score all windows up to each one rather than each alone.

    Returns
    -------
    xarray.Dataset
        By (lat, lon): the `expected` and `observed` counts; `residual`, observed less expected; `pearson`, that over
        the square root of expected; and the count's Poisson `log_likelihood`. `masked` counts the events left out.

    Examples
    --------
    >>> forecast = xr.DataArray([[[4.0], [np.nan]]], dims=("lat", "lon", "mag"))
    >>> ql.residuals(forecast, xr.ones_like(forecast)).pearson.values
    array([[-1.5,  nan]])
    """
    tested = ForecastWithTargets(forecast, observed)
    graph = tested.start("residuals")
    sizes = {dim: tested.forecast.sizes[dim] for dim in ("lat", "lon")}
    counts = [graph.inline(_ExpectedAndSeen.of, rates) for rates in tested.rates]
    result = tested.result(graph, counts, _cell_maps, _CELL_FIELDS, cumulative, sizes, _added)
    return unstripped(result.assign_coords(cell_coords(tested.forecast)))


class _ExpectedAndSeen(NamedTuple):
    """Of one window, or of several together."""

    expected: Array  # NaN where every window is masked
    cell: Array  # of each bin with targets
    events: Array

    @classmethod
    def of(cls, rates: WindowRates) -> "_ExpectedAndSeen":
        return cls(rates.by_cell, rates.targets.cell, rates.targets.events)


def _added(windows: list[_ExpectedAndSeen]) -> list[_ExpectedAndSeen]:
    maps, cells, events = zip(*windows, strict=True)
    return [_ExpectedAndSeen(functools.reduce(added_maps, maps), np.concatenate(cells), np.concatenate(events))]


def _cell_maps(windows: list[_ExpectedAndSeen]) -> Values:
    expected, cell, events = _added(windows)[0]
    observed = expected * 0
    np.add.at(observed.reshape(-1), cell, events)
    with np.errstate(divide="ignore", invalid="ignore"):
        pearson = np.where(observed == expected, 0.0, (observed - expected) / np.sqrt(expected))
    return {
        "expected": expected,
        "observed": observed,
        "residual": observed - expected,
        "pearson": pearson,
        "log_likelihood": xlogy(observed, expected) - gammaln(observed + 1) - expected,
    }
