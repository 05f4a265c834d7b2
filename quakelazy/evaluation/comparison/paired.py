"""Which of two forecasts is better: the paired T and W tests (Rhoades et al. 2011)."""

import functools
from collections.abc import Callable

import numpy as np
import scipy
import xarray as xr

from quakelazy.errors import check_number
from quakelazy.evaluation.comparison.gains import GAIN_FIELDS, INTERVAL_FIELDS, Gains, LogRatios, compared, gain_figure
from quakelazy.evaluation.declaration import Case, Declaration, Number, Rivals
from quakelazy.evaluation.shared.observed import Observed
from quakelazy.evaluation.shared.reasons import Reason
from quakelazy.evaluation.shared.wiring import ForecastWithTargets, Values
from quakelazy.results import Field

_FIELDS = GAIN_FIELDS | {"statistic": Field("test statistic"), "p_value": Field("two-sided p-value of no gain")}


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
    unmasked. The interval takes the events as independent; `evaluate` gives one that allows for sequences.

    Parameters
    ----------
    forecast : xarray.DataArray
        Expected counts by (lat, lon, mag), for one window or a series.
    other : xarray.DataArray
        The forecast to compare with, on the same bins and for the same period.
    observed : polars.DataFrame or xarray.DataArray
        A catalog, or counts on the forecast's bins.
    significance : float
        The interval's confidence is 1 less this.
    cumulative : bool
        For a series, score all windows up to each one rather than each alone.

    Returns
    -------
    xarray.Dataset
        `information_gain` in nats, with its limits `lower` and `upper`; Student's `statistic` and its two-sided
        `p_value`; the numbers of events `observed` and `masked`; and `reason`.

    References
    ----------
    Rhoades et al. (2011).

    Examples
    --------
    >>> forecast = xr.DataArray([[[0.01, 0.99]]], dims=("lat", "lon", "mag"))
    >>> result = ql.t_test(forecast, forecast + [0, 0.5], forecast == 0.01)
    >>> float(result.information_gain), float(result.lower)
    (0.5, nan)
    """
    significance = check_number("significance", significance, above=0, most=1)
    pair = ForecastWithTargets(forecast, observed, other)
    finish = functools.partial(_student, significance)
    return compared("T", pair, finish, _FIELDS | INTERVAL_FIELDS, cumulative, significance=significance)


def w_test(forecast: xr.DataArray, other: xr.DataArray, observed: Observed, *, cumulative: bool = False) -> xr.Dataset:
    """Wilcoxon's signed-rank test that the median gain is 0, for gains that are not normal.

    Parameters
    ----------
    forecast : xarray.DataArray
        Expected counts by (lat, lon, mag), for one window or a series.
    other : xarray.DataArray
        The forecast to compare with, on the same bins and for the same period.
    observed : polars.DataFrame or xarray.DataArray
        A catalog, or counts on the forecast's bins.
    cumulative : bool
        For a series, score all windows up to each one rather than each alone.

    Returns
    -------
    xarray.Dataset
        `information_gain` in nats, whose sign says which forecast is ahead; `statistic`, the z of the normal
        approximation, which wants ten events or more and as in pyCSEP is never positive; its two-sided `p_value`;
        the numbers of events `observed` and `masked`; and `reason`.

    References
    ----------
    Rhoades et al. (2011).

    Examples
    --------
    >>> forecast = xr.DataArray([[np.arange(1.0, 21)]], dims=("lat", "lon", "mag"))
    >>> bool(ql.w_test(forecast, forecast * 0 + 10.5, forecast > 11).p_value < 0.05)
    True
    """
    return compared("W", ForecastWithTargets(forecast, observed, other), _wilcoxon, _FIELDS, cumulative)


def _student(significance: float, windows: list[LogRatios]) -> Values:
    gains = Gains.of(windows)
    count = len(gains.by_event)
    result = gains.values | {"lower": np.nan, "upper": np.nan, "statistic": np.nan, "p_value": np.nan}
    if gains.reason != Reason.DEFINED:
        return result
    if count == 1:
        return result | {"reason": Reason.ONE_EVENT_GIVES_NO_INTERVAL}
    error = gains.by_event.std(ddof=1) / np.sqrt(count)
    width = scipy.stats.t.isf(significance / 2, count - 1) * error
    result |= {"lower": gains.mean - width, "upper": gains.mean + width}
    if not gains.by_event.any():
        return result | {"reason": Reason.FORECASTS_DO_NOT_DIFFER}
    statistic = gains.mean / error if error else np.copysign(np.inf, gains.mean)
    return result | {"statistic": statistic, "p_value": 2 * scipy.stats.t.sf(abs(statistic), count - 1)}


def _wilcoxon(windows: list[LogRatios]) -> Values:
    gains = Gains.of(windows)
    if np.isnan(gains.by_event).any() or not gains.by_event.any():
        reason = gains.reason or Reason.FORECASTS_DO_NOT_DIFFER
        return gains.values | {"statistic": np.nan, "p_value": np.nan, "reason": reason}
    test = scipy.stats.wilcoxon(gains.by_event, correction=False, method="asymptotic")
    return gains.values | {"statistic": -abs(test.zstatistic), "p_value": test.pvalue}


def _against_reference(test: Callable[..., xr.Dataset], case: Case) -> xr.Dataset:
    return case.call(test, case.forecast, case.reference.forecast, case.model.targets_with(case.reference))


T_TEST = Declaration(
    name="T",
    explanation="T-test: the information gain per earthquake over the reference. Above 0 is better.",
    run=functools.partial(_against_reference, t_test),
    position=210,
    usual=True,
    rivals=Rivals.REFERENCE,
    brings=("sequence-T",),
    headline=Number("T-test (information gain)", "information_gain", "+.2f"),
    figures=lambda results, context: [gain_figure("t-test", "take every earthquake as independent", results, context)],
)
W_TEST = Declaration(
    name="W",
    explanation="W-test: the p-value of Wilcoxon's test that the median gain over the reference is 0.",
    run=functools.partial(_against_reference, w_test),
    position=220,
    rivals=Rivals.REFERENCE,
    brings=("sequence-T",),
    headline=Number("W-test (p-value)", "p_value"),
)
