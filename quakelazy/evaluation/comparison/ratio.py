"""The likelihood-ratio test (Schorlemmer et al. 2010, 3)."""

import itertools
from collections.abc import Mapping

import numpy as np
import xarray as xr

from quakelazy.errors import InputError, check_seed
from quakelazy.evaluation.comparison.gains import log_ratio
from quakelazy.evaluation.declaration import Case, Context, Declaration, Number, Results, Rivals, Table
from quakelazy.evaluation.shared import kernels
from quakelazy.evaluation.shared.observed import Observed
from quakelazy.evaluation.shared.rates import WindowBlocks, WindowRates
from quakelazy.evaluation.shared.simulation import Draws, SimulatedTest, Statistics, log_likelihood, simulated_events
from quakelazy.evaluation.shared.wiring import ForecastWithTargets


def r_test(
    forecast: xr.DataArray,
    other: xr.DataArray,
    observed: Observed,
    *,
    simulations: int = 10_000,
    seed: int | None = None,
    cumulative: bool = False,
) -> xr.Dataset:
    """Should `forecast`, the null hypothesis, be rejected in favour of `other`?

    The statistic is L(forecast) - L(other) where both are unmasked, and catalogs are drawn from
    `forecast`. A small `quantile_score` rejects it.

    Parameters
    ----------
    forecast : xarray.DataArray
        Expected counts by (lat, lon, mag), for one window or a series.
    other : xarray.DataArray
        The forecast to compare with, on the same bins and for the same period.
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
    >>> forecast = xr.DataArray([[[5.0], [0.1]]], dims=("lat", "lon", "mag"))
    >>> other = 5.1 - forecast
    >>> float(ql.r_test(forecast, other, other.round(), seed=0).quantile_score)
    0.0
    """
    pair = ForecastWithTargets(forecast, observed, other)
    return SimulatedTest("R", _ratios, measure="log-likelihood ratio").run(pair, simulations, seed, cumulative)


def r_table(
    forecasts: Mapping[str, xr.DataArray],
    observed: Observed,
    *,
    simulations: int = 10_000,
    seed: int | None = None,
    cumulative: bool = False,
) -> xr.Dataset:
    """The R-test of every named forecast against every other.

    Parameters
    ----------
    forecasts : dict of str to xarray.DataArray
        Two or more forecasts by name, on the same bins and for the same period.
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
        `statistic` and `quantile_score` along `forecast` and `other`. A small `quantile_score` rejects the row in
        favour of the column. The diagonal is NaN.

    References
    ----------
    Schorlemmer et al. (2010), First results of the Regional Earthquake Likelihood Models experiment, section 3.

    Examples
    --------
    >>> one = xr.DataArray([[[5.0], [0.1]]], dims=("lat", "lon", "mag"))
    >>> ql.r_table({"right": one, "wrong": 5.1 - one}, one.round(), seed=0).quantile_score.sel(forecast="wrong").values
    array([ 0., nan])
    """
    if not isinstance(forecasts, Mapping) or len(forecasts) < 2:
        raise InputError("the table needs two or more forecasts; give a dict from names to forecasts")
    seed = check_seed(seed)
    pairs = {}
    for null, rival in itertools.permutations(forecasts, 2):
        result = r_test(
            forecasts[null], forecasts[rival], observed, simulations=simulations, seed=seed, cumulative=cumulative
        )
        pairs[null, rival] = result[["statistic", "quantile_score"]]
    blank = xr.full_like(next(iter(pairs.values())), np.nan)
    rows = [xr.concat([pairs.get((null, rival), blank) for rival in forecasts], "other") for null in forecasts]
    names = np.array(list(forecasts), object)
    return xr.concat(rows, "forecast").assign_coords(forecast=names, other=names)


def _ratios(
    draws: Draws, null: WindowRates, null_blocks: WindowBlocks, other: WindowRates, other_blocks: WindowBlocks
) -> Statistics:
    simulated = []
    for events in simulated_events(draws, null, null_blocks, draws.sizes(null.total, fixed=False), reads_blocks=True):
        log_ratios = log_ratio(events.rate, other_blocks.rates_at(events.cell, events.mag))
        simulated.append(kernels.catalog_sums(log_ratios, events.ends))
    first = log_likelihood(null.targets.events, null.at_targets, null.total)
    second = log_likelihood(other.targets.events, other.at_targets, other.total)
    return Statistics(first - second, np.concatenate(simulated) - (null.total - other.total), null.observed)


def _run(case: Case) -> xr.Dataset:
    row = [
        case.call(r_test, case.forecast, other.forecast, case.model.targets_with(other)).drop_dims("simulation")
        for other in case.rivals
    ]
    return xr.concat(row, "other").assign_coords(other=np.array([other.name for other in case.rivals], object))


def _remark(result: xr.Dataset, context: Context) -> str:
    winners = result.other.values[result.quantile_score.values < context.settings.significance]
    return f"The classical R-test favours {', '.join(winners)} over it." if len(winners) else ""


def _tables(results: Results, context: Context) -> list[Table]:
    rows = [["Model", *results]]
    for name, result in results.items():
        quantiles = dict(zip(result.other.values, result.quantile_score.values, strict=True))
        rows.append([name, *(f"{quantiles[other]:.3f}" if other in quantiles else "" for other in results)])
    return [Table("R-test: a small value rejects the row in favour of the column", rows)]


R_TEST = Declaration(
    name="R",
    explanation="R-test: the likelihood ratio of each model to every other, in a table of its own.",
    run=_run,
    position=230,
    rivals=Rivals.ALL_OTHERS,
    brings=("sequence-T",),
    headline=Number(
        "", lambda result: float(result.quantile_score.min()), meaning="least quantile score of the R-tests"
    ),
    remark=_remark,
    tables=_tables,
)
