"""Tests that ask only whether a bin had an event, and so care less about aftershocks (Bayona et al. 2022).

Each simulated catalog has as many different bins as the observed one. These tests hold a window's
unmasked rates in memory.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from quakelazy.evaluation.consistency.quantile import quantile_test
from quakelazy.evaluation.declaration import Declaration
from quakelazy.evaluation.shared import kernels
from quakelazy.evaluation.shared.observed import Observed
from quakelazy.evaluation.shared.rates import WindowBlocks, WindowRates
from quakelazy.evaluation.shared.simulation import Draws, SimulatedTest, Statistics
from quakelazy.evaluation.shared.submission import Aspect
from quakelazy.evaluation.shared.wiring import ForecastWithTargets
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

    Parameters
    ----------
    forecast : xarray.DataArray
        Expected counts by (lat, lon, mag), for one window or a series.
    observed : polars.DataFrame or xarray.DataArray
        A catalog, or counts on the forecast's bins.
    simulations : int
        Number of catalogs drawn from the forecast.
    seed : int, optional
        Seed of the simulations. By default one is drawn, and recorded in `attrs`.
    cumulative : bool
        For a series, score all windows up to each one rather than each alone.

    Returns
    -------
    xarray.Dataset
        `statistic` of the observed catalog; `simulated`, that of each drawn one; `quantile_score`, the share of
        those that are at most the observed one; the numbers of events `observed` and `masked`; and `reason`.

    References
    ----------
    Bayona et al. (2022).

    Examples
    --------
    >>> forecast = xr.DataArray([[[np.log(2), 1.0]]], dims=("lat", "lon", "mag"))
    >>> bool(np.isclose(ql.binary_cl_test(forecast, 3 * (forecast < 1), seed=0).statistic, np.log(0.5) - 1))
    True
    """
    test = SimulatedTest("binary CL", _binary_cl, divisible=False)
    return test.run(ForecastWithTargets(forecast, observed), simulations, seed, cumulative)


def binary_s_test(
    forecast: xr.DataArray,
    observed: Observed,
    *,
    simulations: int = 10_000,
    seed: int | None = None,
    cumulative: bool = False,
) -> xr.Dataset:
    """The binary CL-test on cells. As in pyCSEP, the rates are not scaled to the observed number.

    Parameters
    ----------
    forecast : xarray.DataArray
        Expected counts by (lat, lon, mag), for one window or a series.
    observed : polars.DataFrame or xarray.DataArray
        A catalog, or counts on the forecast's bins.
    simulations : int
        Number of catalogs drawn from the forecast.
    seed : int, optional
        Seed of the simulations. By default one is drawn, and recorded in `attrs`.
    cumulative : bool
        For a series, score all windows up to each one rather than each alone.

    Returns
    -------
    xarray.Dataset
        `statistic` of the observed catalog; `simulated`, that of each drawn one; `quantile_score`, the share of
        those that are at most the observed one; the numbers of events `observed` and `masked`; and `reason`.

    References
    ----------
    Bayona et al. (2022).

    Examples
    --------
    >>> forecast = xr.DataArray([[[9.0], [1.0]]], dims=("lat", "lon", "mag"))
    >>> round(float(ql.binary_s_test(forecast, forecast == 1, seed=0).quantile_score), 1)
    0.1
    """
    test = SimulatedTest("binary S", _binary_s, reads_bins=False, needs_events=True, divisible=False)
    return test.run(ForecastWithTargets(forecast, observed), simulations, seed, cumulative)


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

    Parameters
    ----------
    forecast : xarray.DataArray
        Expected counts by (lat, lon, mag), for one window or a series.
    observed : polars.DataFrame or xarray.DataArray
        A catalog, or counts on the forecast's bins.
    simulations : int
        Number of catalogs drawn from the forecast.
    seed : int, optional
        Seed of the simulations. By default one is drawn, and recorded in `attrs`.
    cumulative : bool
        For a series, score all windows up to each one rather than each alone.

    Returns
    -------
    xarray.Dataset
        `statistic` of the observed catalog; `simulated`, that of each drawn one; `quantile_score`, the share of
        those that are at most the observed one; the numbers of events `observed` and `masked`; and `reason`.

    Examples
    --------
    >>> forecast = xr.DataArray([[[np.log(2)]]], dims=("lat", "lon", "mag"))
    >>> float(ql.brier_score(forecast, forecast > 0, seed=0).statistic)
    -0.5
    """
    test = SimulatedTest("Brier", _brier, measure="Brier score", divisible=False)
    return test.run(ForecastWithTargets(forecast, observed), simulations, seed, cumulative)


def _statistics(
    draws: Draws, events: int, rates: Array, active: Array, empty: float, gain: Callable[[Array], Array]
) -> Statistics:
    """`active` are the rates of the active bins, which are those with events.

    `empty` is the score of a catalog without events, and `gain` what a bin adds to it by having one.
    """
    size = min(len(active), int(np.count_nonzero(rates)))
    tree = kernels.weight_tree(rates)
    simulated = []
    for uniforms, ends in draws.batches(draws.sizes(size, fixed=True), 1):
        drawn = kernels.sample_distinct(tree, uniforms.reshape(len(ends), size))
        simulated.append(gain(drawn).sum(axis=1))
    return Statistics(empty + gain(active).sum(), empty + np.concatenate(simulated), events)


def _likelihood_gain(rates: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(-np.expm1(-rates)) + rates


def _binary_cl(draws: Draws, rates: WindowRates, blocks: WindowBlocks) -> Statistics:
    return _statistics(draws, rates.observed, blocks.unmasked(), rates.at_targets, -rates.total, _likelihood_gain)


def _binary_s(draws: Draws, rates: WindowRates) -> Statistics:
    cells = rates.by_cell.ravel()
    active = cells[np.unique(rates.targets.cell)]
    return _statistics(draws, rates.observed, cells[~np.isnan(cells)], active, -rates.total, _likelihood_gain)


def _brier(draws: Draws, rates: WindowRates, blocks: WindowBlocks) -> Statistics:
    unmasked = blocks.unmasked()
    empty = -2 * np.mean(np.expm1(-unmasked) ** 2)

    def gain(active: Array) -> Array:
        return -2 * (1 + 2 * np.expm1(-active)) / len(unmasked)

    return _statistics(draws, rates.observed, unmasked, rates.at_targets, empty, gain)


def _declared(name: str, test: Callable[..., xr.Dataset], subject: str, position: int, needs: Aspect) -> Declaration:
    """These tests need the rates, but simulate the observed number of bins, so they do not question the number."""
    declared = quantile_test(name, test, subject, position=position, needs=needs & ~Aspect.NUMBER)
    return replace(declared, needs=needs)


BINARY_S_TEST = _declared("binary-S", binary_s_test, "which cells had an earthquake", 150, Aspect.NUMBER | Aspect.PLACE)
BINARY_CL_TEST = _declared("binary-CL", binary_cl_test, "which bins had an earthquake", 160, Aspect.ALL)
BRIER_SCORE = _declared("Brier", brier_score, "the Brier score", 170, Aspect.ALL)
