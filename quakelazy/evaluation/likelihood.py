"""The Poisson likelihood tests: L and R (Schorlemmer et al. 2010, 3), and CL, S and M (Zechar et al. 2010)."""

import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaln, xlogy

from quakelazy.cube.block import merge_equal
from quakelazy.errors import InputError, check_count, check_seed
from quakelazy.evaluation import kernels
from quakelazy.evaluation.observed import Observed
from quakelazy.evaluation.simulation import FIELDS, MOST_SIMULATIONS, Outcome, Share, joined, quantile_score
from quakelazy.evaluation.survey import Blocks, Survey
from quakelazy.evaluation.trial import Trial
from quakelazy.results import Array

_SIMULATIONS_PER_TASK = 500
_MOST_TASKS = 32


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

    >>> forecast = xr.DataArray([[[0.5, 1.5]]], dims=("lat", "lon", "mag"))
    >>> float(ql.l_test(forecast, forecast * 0, seed=0).statistic)
    -2.0
    """
    return simulated_test("L", _l, Trial(observed, forecast), simulations, seed, cumulative)


def cl_test(
    forecast: xr.DataArray,
    observed: Observed,
    *,
    simulations: int = 10_000,
    seed: int | None = None,
    cumulative: bool = False,
) -> xr.Dataset:
    """The L-test with as many events in each simulated catalog as were observed.

    >>> forecast = xr.DataArray([[[2.0]]], dims=("lat", "lon", "mag"))
    >>> bool(np.isclose(ql.cl_test(forecast, forecast / 2, seed=0).statistic, np.log(2) - 2))
    True
    """
    return simulated_test("CL", _cl, Trial(observed, forecast), simulations, seed, cumulative)


def s_test(
    forecast: xr.DataArray,
    observed: Observed,
    *,
    simulations: int = 10_000,
    seed: int | None = None,
    cumulative: bool = False,
) -> xr.Dataset:
    """Are the events where the forecast put them? The CL-test on cells, scaled to the observed number.

    >>> forecast = xr.DataArray([[[9.0], [1.0]]], dims=("lat", "lon", "mag"))
    >>> round(float(ql.s_test(forecast, forecast == 1, seed=0).quantile_score), 1)
    0.1
    """
    return simulated_test("S", _s, Trial(observed, forecast), simulations, seed, cumulative)


def m_test(
    forecast: xr.DataArray,
    observed: Observed,
    *,
    simulations: int = 10_000,
    seed: int | None = None,
    cumulative: bool = False,
) -> xr.Dataset:
    """Are the magnitudes as forecast? The CL-test on magnitude bins, scaled to the observed number.

    >>> forecast = xr.DataArray([[[9.0, 1.0]]], dims=("lat", "lon", "mag"))
    >>> float(ql.m_test(forecast, forecast == 9, seed=0).quantile_score)
    1.0
    """
    return simulated_test("M", _m, Trial(observed, forecast), simulations, seed, cumulative)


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

    >>> forecast = xr.DataArray([[[5.0], [0.1]]], dims=("lat", "lon", "mag"))
    >>> other = 5.1 - forecast
    >>> float(ql.r_test(forecast, other, other.round(), seed=0).quantile_score)
    0.0
    """
    return simulated_test("R", _r, Trial(observed, forecast, other), simulations, seed, cumulative)


def r_table(
    forecasts: Mapping[str, xr.DataArray],
    observed: Observed,
    *,
    simulations: int = 10_000,
    seed: int | None = None,
    cumulative: bool = False,
) -> xr.Dataset:
    """The R-test of every named forecast against every other, along the dimensions `forecast` and `other`.

    A small `quantile_score` rejects the row in favour of the column. The diagonal is NaN.

    >>> one = xr.DataArray([[[5.0], [0.1]]], dims=("lat", "lon", "mag"))
    >>> ql.r_table({"right": one, "wrong": 5.1 - one}, one.round(), seed=0).quantile_score.sel(forecast="wrong").values
    array([ 0., nan])
    """
    if not isinstance(forecasts, Mapping) or len(forecasts) < 2:
        raise InputError("the table needs two or more forecasts; give a dict from names to forecasts")
    options: dict[str, Any] = {"simulations": simulations, "seed": check_seed(seed), "cumulative": cumulative}
    pairs = {
        (null, rival): r_test(forecasts[null], forecasts[rival], observed, **options)[["statistic", "quantile_score"]]
        for null, rival in itertools.permutations(forecasts, 2)
    }
    blank = xr.full_like(next(iter(pairs.values())), np.nan)
    rows = [xr.concat([pairs.get((null, rival), blank) for rival in forecasts], "other") for null in forecasts]
    names = np.array(list(forecasts), object)
    return xr.concat(rows, "forecast").assign_coords(forecast=names, other=names)


def simulated_test(
    name: str, method: Any, trial: Trial, simulations: int, seed: int | None, cumulative: bool
) -> xr.Dataset:
    """Run `method(share, surveys, blocks)` on each window. Only tests that look bins up get the blocks."""
    simulations, seed = check_count("simulations", simulations, most=MOST_SIMULATIONS), check_seed(seed)
    graph = trial.start(f"{name.lower().replace(' ', '-')}-test", simulations, seed, cumulative)
    divided = trial.is_tiled and name in ("L", "CL", "S", "M", "R")
    parts = min(-(-simulations // _SIMULATIONS_PER_TASK), _MOST_TASKS) if divided else 1
    outcomes = []
    for window in range(len(trial.surveys[0])):
        surveys = [surveys[window] for surveys in trial.surveys]
        blocks = [] if name in ("S", "M", "binary S") else [blocks[window] for blocks in trial.blocks]
        shares = (Share(seed, window, simulations, part, parts) for part in range(parts))
        outcomes.append(graph.add(joined, [graph.add(method, share, surveys, blocks) for share in shares]))
    finish = functools.partial(quantile_score, needs_events=name in ("S", "M", "binary S"))
    parameters = {"test": name, "simulations": simulations, "seed": seed}
    return trial.result(
        graph, outcomes, finish, FIELDS, cumulative=cumulative, sizes={"simulation": simulations}, **parameters
    )


def log_likelihood(events: Array, rates: Array, total: float) -> float:
    """Of the bins that have events, given the total rate of all bins."""
    return float((xlogy(events, rates) - gammaln(events + 1)).sum() - total)


def _draw(share: Share, survey: Survey, blocks: Blocks, sizes: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Cell, magnitude bin and rate of simulated events, and where each catalog ends. The cell is drawn first."""
    weights = np.nan_to_num(survey.by_cell.ravel())
    table = kernels.sampling_table(weights if survey.total else weights + 1)
    for uniforms, ends in share.batches(sizes, 2):
        cell = kernels.sample(*table, uniforms[:, 0])
        yield cell, *blocks.sample_magnitudes(cell, uniforms[:, 1] * weights[cell]), ends


def _joint(share: Share, survey: Survey, blocks: Blocks, *, conditional: bool) -> Outcome:
    events = int(survey.hits.events.sum())
    statistic = log_likelihood(survey.hits.events, survey.rates, survey.total)
    sizes = share.sizes(events if conditional and survey.total else survey.total, fixed=conditional)
    simulated = [
        kernels.catalog_sums(np.log(rates), ends) - kernels.log_factorials(cell * len(survey.by_mag) + mag, ends)
        for cell, mag, rates, ends in _draw(share, survey, blocks, sizes)
    ]
    return Outcome(statistic, np.concatenate(simulated) - survey.total, events)


def _l(share: Share, surveys: list[Survey], blocks: list[Blocks]) -> Outcome:
    return _joint(share, surveys[0], blocks[0], conditional=False)


def _cl(share: Share, surveys: list[Survey], blocks: list[Blocks]) -> Outcome:
    return _joint(share, surveys[0], blocks[0], conditional=True)


def _r(share: Share, surveys: list[Survey], blocks: list[Blocks]) -> Outcome:
    (null, other), simulated = surveys, []
    for cell, mag, rates, ends in _draw(share, null, blocks[0], share.sizes(null.total, fixed=False)):
        with np.errstate(divide="ignore"):
            simulated.append(kernels.catalog_sums(np.log(rates) - np.log(blocks[1].rates_at(cell, mag)), ends))
    first, second = (log_likelihood(part.hits.events, part.rates, part.total) for part in surveys)
    return Outcome(first - second, np.concatenate(simulated) - (null.total - other.total), int(null.hits.events.sum()))


def _marginal(share: Share, weights: Array, survey: Survey, bins: Array) -> Outcome:
    bins, events, _ = merge_equal(bins, survey.hits.events)
    count = int(events.sum())
    if not count or not survey.total:
        return Outcome(-np.inf if count else 0.0, np.zeros(share.simulations)[share.span], count)
    table, scale, simulated = kernels.sampling_table(weights), count / survey.total, []
    for uniforms, ends in share.batches(share.sizes(count, fixed=True), 1):
        drawn = kernels.sample(*table, uniforms[:, 0])
        simulated.append(
            kernels.catalog_sums(np.log(weights[drawn] * scale), ends) - kernels.log_factorials(drawn, ends)
        )
    return Outcome(log_likelihood(events, weights[bins] * scale, count), np.concatenate(simulated) - count, count)


def _s(share: Share, surveys: list[Survey], blocks: list[Blocks]) -> Outcome:
    return _marginal(share, np.nan_to_num(surveys[0].by_cell.ravel()), surveys[0], surveys[0].hits.cell)


def _m(share: Share, surveys: list[Survey], blocks: list[Blocks]) -> Outcome:
    return _marginal(share, surveys[0].by_mag, surveys[0], surveys[0].hits.mag)
