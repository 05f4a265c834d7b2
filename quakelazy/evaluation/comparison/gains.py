"""The information gain at each event, which all comparisons but the R-test use, and the probability gain."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.evaluation.declaration import Context, Declaration, Figure, Number, Results, on_forecast
from quakelazy.evaluation.shared.observed import Observed
from quakelazy.evaluation.shared.rates import WindowRates
from quakelazy.evaluation.shared.reasons import REASON, Reason
from quakelazy.evaluation.shared.submission import Aspect
from quakelazy.evaluation.shared.wiring import Finish, ForecastWithTargets, Values
from quakelazy.forecast.convention import as_forecast, as_map, check_rates
from quakelazy.grid.geometry import any_grid_of, cell_areas
from quakelazy.grid.labels import aligned, check_dims
from quakelazy.results import Array, Field

GAIN_FIELDS = {
    "information_gain": Field("information gain per earthquake", units="nat"),
    "observed": Field("observed number of events", dtype="int64"),
    **REASON,
}
INTERVAL_FIELDS = {
    "lower": Field("lower confidence limit of the information gain", units="nat"),
    "upper": Field("upper confidence limit of the information gain", units="nat"),
}


class LogRatios(NamedTuple):
    """Two forecasts in one window."""

    at_events: Array  # ln(rate / other rate)
    excess: float  # of the total over the other's


class Gains(NamedTuple):
    by_event: Array
    mean: float
    reason: Reason

    @classmethod
    def of(cls, windows: list[LogRatios]) -> "Gains":
        ratios = np.concatenate([window.at_events for window in windows])
        if not len(ratios):
            return cls(ratios, np.nan, Reason.NO_EVENTS)
        gains = ratios - sum(window.excess for window in windows) / len(ratios)
        with np.errstate(invalid="ignore"):
            mean = gains.mean()
        return cls(gains, mean, Reason.DEFINED if np.isfinite(mean) else Reason.EVENT_IN_ZERO_RATE_BIN)

    @property
    def values(self) -> Values:
        return {"information_gain": self.mean, "observed": len(self.by_event), "reason": self.reason}


def log_ratio(rates: Array, others: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(rates) - np.log(others)


def compared(
    name: str, pair: ForecastWithTargets, finish: Finish, fields: Mapping[str, Field], cumulative: bool, **attrs: float
) -> xr.Dataset:
    """`finish` takes the LogRatios of some windows."""
    graph = pair.start(f"{name.lower()}-test", attrs)
    states = [graph.inline(_log_ratios, own, other) for own, other in zip(pair.rates, pair.other_rates, strict=True)]
    return pair.result(graph, states, finish, fields, cumulative, test=name, **attrs)


def gain_figure(stem: str, assumption: str, results: Results, context: Context) -> Figure:
    level = 1 - context.settings.significance
    caption = f"Information gain over {context.reference}, with {level:.0%} intervals that {assumption}."
    return Figure.of_bars("Comparison", stem, caption, "comparison", results, reference=context.reference)


def _log_ratios(rates: WindowRates, other: WindowRates) -> LogRatios:
    by_bin = log_ratio(rates.at_targets, other.at_targets)
    return LogRatios(np.repeat(by_bin, rates.targets.events), rates.total - other.total)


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
    explanation="Probability gain: how many times as likely each epicentre was as on a uniform map.",
    run=on_forecast(probability_gain),
    position=200,
    usual=True,
    needs=Aspect.PLACE,
    headline=Number("Probability gain", "probability_gain", ".2f"),
)
