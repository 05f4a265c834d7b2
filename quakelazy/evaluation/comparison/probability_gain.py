"""The probability gain per earthquake over a forecast or a map."""

import numpy as np
import xarray as xr

from quakelazy.evaluation.comparison.gains import GAIN_FIELDS, Gains, LogRatios, compared, log_ratio
from quakelazy.evaluation.declaration import Declaration, Number, on_forecast
from quakelazy.evaluation.shared.observed import Observed
from quakelazy.evaluation.shared.rates import WindowRates
from quakelazy.evaluation.shared.submission import Aspect
from quakelazy.evaluation.shared.wiring import ForecastWithTargets, Values
from quakelazy.forecast.convention import as_forecast, as_map, check_rates
from quakelazy.grid.geometry import any_grid_of, cell_areas
from quakelazy.grid.labels import aligned, check_dims
from quakelazy.results import Array, Field

_FIELDS = GAIN_FIELDS | {"probability_gain": Field("probability gain per earthquake")}


def probability_gain(
    forecast: xr.DataArray, observed: Observed, *, reference: xr.DataArray | None = None, cumulative: bool = False
) -> xr.Dataset:
    """The probability gain per earthquake over a reference, and its logarithm, the information gain.

    Parameters
    ----------
    forecast : xarray.DataArray
        Expected counts by (lat, lon, mag), for one window or a series.
    observed : polars.DataFrame or xarray.DataArray
        A catalog, or counts on the forecast's bins.
    reference : xarray.DataArray, optional
        Against a forecast, the gain is the T-test's. Against a (lat, lon) map it compares location alone, with
        both scaled to one total. The default is a map that is uniform by area.
    cumulative : bool
        For a series, score all windows up to each one rather than each alone.

    Returns
    -------
    xarray.Dataset
        `probability_gain`; `information_gain` in nats; the numbers of events `observed` and `masked`; and `reason`.

    References
    ----------
    Helmstetter et al. (2007).

    Examples
    --------
    >>> forecast = xr.DataArray([[[3.0], [1.0]]], dims=("lat", "lon", "mag"))
    >>> float(ql.probability_gain(forecast, forecast == 3, reference=xr.ones_like(forecast[..., 0])).probability_gain)
    1.5
    """
    if "mag" in getattr(reference, "dims", ()):
        return compared("gain", ForecastWithTargets(forecast, observed, reference), _gain, _FIELDS, cumulative)
    forecast = as_forecast("the forecast", forecast)
    if reference is None:
        weights = xr.DataArray(cell_areas(any_grid_of(forecast)))
    else:
        weights = check_dims("reference", as_map("reference", reference), ("lat", "lon"), "select one time")
        weights = aligned("the reference", weights, forecast, "the forecast")
        forecast = forecast.where(xr.DataArray(weights.notnull().variable)).assign_attrs(forecast.attrs)
    tested = ForecastWithTargets(forecast, observed)
    graph = tested.start("spatial-gain", after=[weights])
    whole = graph.whole(weights.data)
    states = [graph.inline(_spatial_ratios, rates, whole) for rates in tested.rates]
    return tested.result(graph, states, _gain, _FIELDS, cumulative, test="spatial gain")


def _spatial_ratios(rates: WindowRates, weights: Array) -> LogRatios:
    check_rates(weights, "the reference")
    weights = np.broadcast_to(weights, rates.by_cell.shape)
    total_weight = weights.sum(where=~np.isnan(rates.by_cell))
    cell = np.unravel_index(rates.targets.cell, rates.by_cell.shape)
    by_bin = log_ratio(rates.by_cell[cell] * total_weight, weights[cell] * rates.total)
    return LogRatios(np.repeat(by_bin, rates.targets.events), excess=0.0)


def _gain(windows: list[LogRatios]) -> Values:
    gains = Gains.of(windows)
    return gains.values | {"probability_gain": np.exp(gains.mean)}


PROBABILITY_GAIN = Declaration(
    name="gain",
    explanation="Gain is the probability gain per earthquake over a uniform map.",
    run=on_forecast(probability_gain),
    position=200,
    usual=True,
    needs=Aspect.PLACE,
    headline=Number("Gain", "probability_gain", ".2f"),
)
