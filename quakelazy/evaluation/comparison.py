"""Which of two forecasts is better: the paired T and W tests (Rhoades et al. 2011), and the probability gain."""

import functools
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from quakelazy.errors import check_number
from quakelazy.evaluation.observed import Observed
from quakelazy.evaluation.reasons import REASON, Reason
from quakelazy.evaluation.survey import Survey
from quakelazy.evaluation.trial import Trial
from quakelazy.forecast.convention import as_forecast, as_map, check_rates
from quakelazy.grid.labels import aligned, check_dims, grid_of
from quakelazy.results import Array, Field

_GAIN = {
    "information_gain": Field("information gain per earthquake", units="nat"),
    "observed": Field("observed number of events", dtype="int64"),
    **REASON,
}
_TEST = _GAIN | {"statistic": Field("test statistic"), "p_value": Field("two-sided p-value of no gain")}
_INTERVAL = {
    name: Field(f"{name} confidence limit of the information gain", units="nat") for name in ("lower", "upper")
}
_RATIO = {"probability_gain": Field("probability gain per earthquake")}


class _Ratios(NamedTuple):
    logs: Array  # ln(rate / other rate) at each event
    excess: float  # of the total over the other's


def t_test(
    forecast: xr.DataArray,
    other: xr.DataArray,
    observed: Observed,
    *,
    significance: float = 0.05,
    cumulative: bool = False,
) -> xr.Dataset:
    """The information gain per earthquake of `forecast` over `other`, with Student's confidence interval.

    The gain is (sum over events of ln(rate / other rate) - (total - other total)) / N, where both are
    unmasked. `forecast` is the better if `lower` is above 0.

    >>> forecast = xr.DataArray([[[0.01, 0.99]]], dims=("lat", "lon", "mag"))
    >>> result = ql.t_test(forecast, forecast + [0, 0.5], forecast == 0.01)
    >>> float(result.information_gain), float(result.lower)
    (0.5, nan)
    """
    significance = check_number("significance", significance, above=0, most=1)
    finish = functools.partial(_student, significance)
    return _compare(
        "T", Trial(observed, forecast, other), finish, _TEST | _INTERVAL, cumulative, significance=significance
    )


def w_test(forecast: xr.DataArray, other: xr.DataArray, observed: Observed, *, cumulative: bool = False) -> xr.Dataset:
    """Wilcoxon's signed-rank test that the median gain is 0, for gains that are not normal.

    `statistic` is z in the normal approximation, which wants ten events or more. As in pyCSEP it is
    never positive; the sign of `information_gain` says which forecast is ahead.

    >>> forecast = xr.DataArray([[np.arange(1.0, 21)]], dims=("lat", "lon", "mag"))
    >>> bool(ql.w_test(forecast, forecast * 0 + 10.5, forecast > 11).p_value < 0.05)
    True
    """
    return _compare("W", Trial(observed, forecast, other), _wilcoxon, _TEST, cumulative)


def probability_gain(
    forecast: xr.DataArray, observed: Observed, *, reference: xr.DataArray | None = None, cumulative: bool = False
) -> xr.Dataset:
    """The probability gain per earthquake over a reference, and its logarithm, the information gain.

    Against a forecast it is the T-test's gain. Against a (lat, lon) map it compares location alone, with
    both scaled to one total (Helmstetter et al. 2007). The default map is uniform by area.

    >>> forecast = xr.DataArray([[[3.0], [1.0]]], dims=("lat", "lon", "mag"))
    >>> float(ql.probability_gain(forecast, forecast == 3, reference=xr.ones_like(forecast[..., 0])).probability_gain)
    1.5
    """
    if "mag" in getattr(reference, "dims", ()):
        return _compare("gain", Trial(observed, forecast, reference), _gain, _GAIN | _RATIO, cumulative)
    forecast = as_forecast("the forecast", forecast)
    if reference is None:
        trial, weights = Trial(observed, forecast), xr.DataArray(grid_of(forecast).area[:, :1])
    else:
        weights = check_dims("reference", as_map("reference", reference), ("lat", "lon"), "select one time")
        weights = aligned("the reference", weights, forecast, "the forecast")
        trial = Trial(observed, forecast.where(xr.DataArray(weights.notnull().variable)))
    graph = trial.start("spatial-gain", cumulative, after=[weights])
    whole = graph.whole(weights.data)
    states = [graph.add(_spatial_ratios, survey, whole) for survey in trial.surveys[0]]
    return trial.result(graph, states, _gain, _GAIN | _RATIO, cumulative=cumulative, test="spatial gain")


def _compare(
    name: str, trial: Trial, finish: Any, fields: dict[str, Field], cumulative: bool, **parameters: Any
) -> xr.Dataset:
    graph = trial.start(f"{name.lower()}-test", cumulative, parameters)
    states = [graph.add(_ratios, *pair) for pair in zip(*trial.surveys, strict=True)]
    return trial.result(graph, states, finish, fields, cumulative=cumulative, test=name, **parameters)


def _log_ratios(rates: Array, others: Array, events: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.repeat(np.log(rates) - np.log(others), events)


def _ratios(survey: Survey, other: Survey) -> _Ratios:
    return _Ratios(_log_ratios(survey.rates, other.rates, survey.hits.events), survey.total - other.total)


def _spatial_ratios(survey: Survey, weights: Array) -> _Ratios:
    check_rates(weights, "the reference")
    weights, cell = (
        np.broadcast_to(weights, survey.by_cell.shape),
        np.unravel_index(survey.hits.cell, survey.by_cell.shape),
    )
    total = weights.sum(where=~np.isnan(survey.by_cell))
    return _Ratios(_log_ratios(survey.by_cell[cell] * total, weights[cell] * survey.total, survey.hits.events), 0.0)


def _gains(states: list[_Ratios]) -> tuple[Array, dict[str, Any]]:
    """Each event's gain, and what all three comparisons report."""
    logs = np.concatenate([state.logs for state in states])
    gains = logs - sum(state.excess for state in states) / max(len(logs), 1)
    with np.errstate(invalid="ignore"):
        mean = gains.mean() if len(gains) else np.nan
    reason = (
        Reason.NO_EVENTS if not len(gains) else Reason.DEFINED if np.isfinite(mean) else Reason.EVENT_IN_ZERO_RATE_BIN
    )
    return gains, {"information_gain": mean, "observed": len(gains), "reason": reason}


def _gain(states: list[_Ratios]) -> dict[str, Any]:
    result = _gains(states)[1]
    return result | {"probability_gain": np.exp(result["information_gain"])}


def _student(significance: float, states: list[_Ratios]) -> dict[str, Any]:
    gains, result = _gains(states)
    result |= dict.fromkeys(["lower", "upper", "statistic", "p_value"], np.nan)
    if result["reason"] or len(gains) == 1:
        return result | {"reason": result["reason"] or Reason.ONE_EVENT_GIVES_NO_INTERVAL}
    mean, error = gains.mean(), gains.std(ddof=1) / np.sqrt(len(gains))
    width = stats.t.isf(significance / 2, len(gains) - 1) * error
    result |= {"lower": mean - width, "upper": mean + width}
    if not gains.any():
        return result | {"reason": Reason.FORECASTS_DO_NOT_DIFFER}
    statistic = mean / error if error else np.copysign(np.inf, mean)
    return result | {"statistic": statistic, "p_value": 2 * stats.t.sf(abs(statistic), len(gains) - 1)}


def _wilcoxon(states: list[_Ratios]) -> dict[str, Any]:
    gains, result = _gains(states)
    if np.isnan(gains).any() or not gains.any():
        return result | {
            "statistic": np.nan,
            "p_value": np.nan,
            "reason": result["reason"] or Reason.FORECASTS_DO_NOT_DIFFER,
        }
    test = stats.wilcoxon(gains, correction=False, method="asymptotic")
    return result | {"statistic": -abs(test.zstatistic), "p_value": test.pvalue}
