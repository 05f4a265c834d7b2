"""Tests that ask only whether a bin had an event, and so care less about aftershocks (Bayona et al. 2022).

Each simulated catalog has as many different bins as the observed one. These tests hold a window's
unmasked rates in memory.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

from quakelazy.evaluation import kernels
from quakelazy.evaluation.likelihood import simulated_test
from quakelazy.evaluation.observed import Observed
from quakelazy.evaluation.simulation import Outcome, Share
from quakelazy.evaluation.survey import Blocks, Survey
from quakelazy.evaluation.trial import Trial
from quakelazy.results import Array


def binary_cl_test(
    forecast: xr.DataArray,
    observed: Observed,
    *,
    simulations: int = 10_000,
    seed: int | None = None,
    cumulative: bool = False,
) -> xr.Dataset:
    """The CL-test with ln(1 - exp(-rate)) for a bin with events and -rate for one without.

    >>> forecast = xr.DataArray([[[np.log(2), 1.0]]], dims=("lat", "lon", "mag"))
    >>> bool(np.isclose(ql.binary_cl_test(forecast, 3 * (forecast < 1), seed=0).statistic, np.log(0.5) - 1))
    True
    """
    return simulated_test("binary CL", _binary_cl, Trial(observed, forecast), simulations, seed, cumulative)


def binary_s_test(
    forecast: xr.DataArray,
    observed: Observed,
    *,
    simulations: int = 10_000,
    seed: int | None = None,
    cumulative: bool = False,
) -> xr.Dataset:
    """The binary CL-test on cells. As in pyCSEP, the rates are not scaled to the observed number.

    >>> forecast = xr.DataArray([[[9.0], [1.0]]], dims=("lat", "lon", "mag"))
    >>> round(float(ql.binary_s_test(forecast, forecast == 1, seed=0).quantile_score), 1)
    0.1
    """
    return simulated_test("binary S", _binary_s, Trial(observed, forecast), simulations, seed, cumulative)


def brier_score(
    forecast: xr.DataArray,
    observed: Observed,
    *,
    simulations: int = 10_000,
    seed: int | None = None,
    cumulative: bool = False,
) -> xr.Dataset:
    """The Brier score as CSEP defines it, -2 mean((p - o)²) with p = 1 - exp(-rate), and its quantile.

    The score is `statistic`; 0 is perfect. Cumulated scores are the sum over windows.

    >>> forecast = xr.DataArray([[[np.log(2)]]], dims=("lat", "lon", "mag"))
    >>> float(ql.brier_score(forecast, forecast > 0, seed=0).statistic)
    -0.5
    """
    return simulated_test("Brier", _brier, Trial(observed, forecast), simulations, seed, cumulative)


def _outcome(
    share: Share, survey: Survey, rates: Array, active: Array, empty: float, gain: Callable[[Array], Array]
) -> Outcome:
    """`empty` is the score of a catalog without events, and `gain` what a bin adds to it by having one."""
    size = min(len(active), int(np.count_nonzero(rates)))
    tree, simulated = kernels.weight_tree(rates), []
    for uniforms, ends in share.batches(share.sizes(size, fixed=True), 1):
        simulated.append(gain(kernels.sample_distinct(tree, uniforms.reshape(len(ends), size))).sum(axis=1))
    return Outcome(empty + gain(active).sum(), empty + np.concatenate(simulated), int(survey.hits.events.sum()))


def _likelihood_gain(rates: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(-np.expm1(-rates)) + rates


def _binary_cl(share: Share, surveys: list[Survey], blocks: list[Blocks]) -> Outcome:
    return _outcome(share, surveys[0], blocks[0].unmasked(), surveys[0].rates, -surveys[0].total, _likelihood_gain)


def _binary_s(share: Share, surveys: list[Survey], blocks: list[Blocks]) -> Outcome:
    survey, rates = surveys[0], surveys[0].by_cell.ravel()
    active = rates[np.unique(survey.hits.cell)]
    return _outcome(share, survey, rates[~np.isnan(rates)], active, -survey.total, _likelihood_gain)


def _brier(share: Share, surveys: list[Survey], blocks: list[Blocks]) -> Outcome:
    rates = blocks[0].unmasked()
    empty = -2 * np.mean(np.expm1(-rates) ** 2)
    return _outcome(
        share, surveys[0], rates, surveys[0].rates, empty, lambda own: -2 * (1 + 2 * np.expm1(-own)) / len(rates)
    )
