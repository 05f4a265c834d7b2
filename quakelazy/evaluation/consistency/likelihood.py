"""The Poisson likelihood tests: L (Schorlemmer et al. 2010, 3), and CL, S and M (Zechar et al. 2010)."""

import numpy as np
import xarray as xr

from quakelazy.cube.block import merge_equal
from quakelazy.evaluation.consistency.quantile import quantile_test
from quakelazy.evaluation.shared import kernels
from quakelazy.evaluation.shared.observed import Observed
from quakelazy.evaluation.shared.rates import WindowBlocks, WindowRates
from quakelazy.evaluation.shared.simulation import Draws, SimulatedTest, Statistics, log_likelihood, simulated_events
from quakelazy.evaluation.shared.submission import Aspect
from quakelazy.evaluation.shared.wiring import ForecastWithTargets
from quakelazy.results import Array


def l_test(
    forecast: xr.DataArray,
    observed: Observed,
    *,
    simulations: int = 10_000,
    seed: int | None = None,
    cumulative: bool = False,
) -> xr.Dataset:
    """Are the events as likely as those of catalogs drawn from the forecast?

    The statistic is the sum over bins of n ln(rate) - rate - ln(n!). A small `quantile_score` rejects.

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
    Schorlemmer et al. (2010), First results of the Regional Earthquake Likelihood Models experiment, section 3.

    Examples
    --------
    >>> forecast = xr.DataArray([[[0.5, 1.5]]], dims=("lat", "lon", "mag"))
    >>> float(ql.l_test(forecast, forecast * 0, seed=0).statistic)
    -2.0
    """
    return LIKELIHOOD.run(ForecastWithTargets(forecast, observed), simulations, seed, cumulative)


def cl_test(
    forecast: xr.DataArray,
    observed: Observed,
    *,
    simulations: int = 10_000,
    seed: int | None = None,
    cumulative: bool = False,
) -> xr.Dataset:
    """The L-test with as many events in each simulated catalog as were observed.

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
    Zechar et al. (2010).

    Examples
    --------
    >>> forecast = xr.DataArray([[[2.0]]], dims=("lat", "lon", "mag"))
    >>> bool(np.isclose(ql.cl_test(forecast, forecast / 2, seed=0).statistic, np.log(2) - 2))
    True
    """
    test = SimulatedTest("CL", _conditional)
    return test.run(ForecastWithTargets(forecast, observed), simulations, seed, cumulative)


def s_test(
    forecast: xr.DataArray,
    observed: Observed,
    *,
    simulations: int = 10_000,
    seed: int | None = None,
    cumulative: bool = False,
) -> xr.Dataset:
    """Are the events where the forecast put them? The CL-test on cells, scaled to the observed number.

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
    Zechar et al. (2010).

    Examples
    --------
    >>> forecast = xr.DataArray([[[9.0], [1.0]]], dims=("lat", "lon", "mag"))
    >>> round(float(ql.s_test(forecast, forecast == 1, seed=0).quantile_score), 1)
    0.1
    """
    test = SimulatedTest("S", _spatial, reads_bins=False, needs_events=True)
    return test.run(ForecastWithTargets(forecast, observed), simulations, seed, cumulative)


def m_test(
    forecast: xr.DataArray,
    observed: Observed,
    *,
    simulations: int = 10_000,
    seed: int | None = None,
    cumulative: bool = False,
) -> xr.Dataset:
    """Are the magnitudes as forecast? The CL-test on magnitude bins, scaled to the observed number.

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
    Zechar et al. (2010).

    Examples
    --------
    >>> forecast = xr.DataArray([[[9.0, 1.0]]], dims=("lat", "lon", "mag"))
    >>> float(ql.m_test(forecast, forecast == 9, seed=0).quantile_score)
    1.0
    """
    test = SimulatedTest("M", _magnitude, reads_bins=False, needs_events=True)
    return test.run(ForecastWithTargets(forecast, observed), simulations, seed, cumulative)


def _joint(draws: Draws, rates: WindowRates, blocks: WindowBlocks, sizes: Array) -> Statistics:
    observed = log_likelihood(rates.targets.events, rates.at_targets, rates.total)
    if not sizes.any():
        return Statistics(observed, np.zeros(len(draws.catalogs)) - rates.total, rates.observed)
    simulated = []
    for events in simulated_events(draws, rates, blocks, sizes):
        bins = events.cell * len(rates.by_mag) + events.mag
        simulated.append(_catalog_likelihoods(events.rate, bins, events.ends))
    return Statistics(observed, np.concatenate(simulated) - rates.total, rates.observed)


def _unconditional(draws: Draws, rates: WindowRates, blocks: WindowBlocks) -> Statistics:
    return _joint(draws, rates, blocks, draws.sizes(rates.total, fixed=False))


def _conditional(draws: Draws, rates: WindowRates, blocks: WindowBlocks) -> Statistics:
    # No event can be drawn from a forecast of zero.
    return _joint(draws, rates, blocks, draws.sizes(rates.observed if rates.total else 0, fixed=True))


def _marginal(draws: Draws, rates: WindowRates, weights: Array, target_bins: Array) -> Statistics:
    """The CL-test on cells or on magnitudes, whose rates are `weights`."""
    count = rates.observed
    if not count or not rates.total:
        return Statistics(-np.inf if count else 0.0, np.zeros(len(draws.catalogs)), count)
    table = kernels.SamplingTable.of(weights)
    scale = count / rates.total
    simulated = []
    for uniforms, ends in draws.batches(draws.sizes(count, fixed=True), 1):
        drawn = table.bins(uniforms[:, 0])
        simulated.append(_catalog_likelihoods(weights[drawn] * scale, drawn, ends))
    bins, events, _ = merge_equal(target_bins, rates.targets.events)
    return Statistics(log_likelihood(events, weights[bins] * scale, count), np.concatenate(simulated) - count, count)


def _spatial(draws: Draws, rates: WindowRates) -> Statistics:
    return _marginal(draws, rates, np.fmax(rates.by_cell.ravel(), 0.0), rates.targets.cell)


def _magnitude(draws: Draws, rates: WindowRates) -> Statistics:
    return _marginal(draws, rates, rates.by_mag, rates.targets.mag)


def _catalog_likelihoods(rates: Array, bins: Array, ends: Array) -> Array:
    """Each catalog's log-likelihood but for the total rate, from the rate and the bin of each event."""
    return kernels.catalog_sums(np.log(rates), ends) - kernels.log_factorials(bins, ends)


LIKELIHOOD = SimulatedTest("L", _unconditional)
L_TEST = quantile_test("L", l_test, "overall likelihood", position=110, needs=Aspect.ALL, usual=True)
CL_TEST = quantile_test(
    "CL", cl_test, "place and magnitude", position=120, needs=Aspect.PLACE | Aspect.MAGNITUDE, usual=True
)
S_TEST = quantile_test("S", s_test, "place", position=130, needs=Aspect.PLACE, usual=True)
M_TEST = quantile_test("M", m_test, "magnitude", position=140, needs=Aspect.MAGNITUDE, usual=True)
