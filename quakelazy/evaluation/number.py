"""The N-test, and distributions of past counts for it."""

import functools
from typing import Any

import numpy as np
import xarray as xr
from scipy import optimize, stats

from quakelazy.errors import InputError, check_number
from quakelazy.evaluation.observed import Observed, check_counts
from quakelazy.evaluation.survey import Survey
from quakelazy.evaluation.trial import Trial
from quakelazy.graph import Graph
from quakelazy.results import Array, Field

_FIELDS = {
    "observed": Field("observed number of events", dtype="int64"),
    "expected": Field("expected number of events"),
    "variance": Field("variance of the number of events"),
    "delta1": Field("probability of at least the observed number"),
    "delta2": Field("probability of at most the observed number"),
}
_FIT_FIELDS = {
    "mean": Field("mean count, which both fits share"),
    "variance": Field("variance of the fitted negative binomial"),
    "tau": Field("negative binomial size; infinite if the counts vary no more than Poisson ones"),
    "nu": Field("negative binomial probability"),
    "poisson_aic": Field("AIC of the Poisson fit"),
    "negative_binomial_aic": Field("AIC of the negative binomial fit"),
}


def n_test(
    forecast: xr.DataArray, observed: Observed, *, variance: float | None = None, cumulative: bool = False
) -> xr.Dataset:
    """Is the number of events consistent with the forecast? (Schorlemmer et al. 2010, 3.2)

    A small `delta1` says that it forecast too few, a small `delta2` too many. The number is Poisson, or
    negative binomial if its `variance` in a window is given (see `fit_counts`).

    >>> forecast = xr.DataArray([[[2.0]]], dims=("lat", "lon", "mag"))
    >>> round(float(ql.n_test(forecast, forecast * 0).delta2), 4)
    0.1353
    """
    variance = None if variance is None else check_number("variance", variance, above=0)
    trial = Trial(observed, forecast)
    graph = trial.start("n-test", variance, cumulative)
    states = [graph.add(_numbers, survey, variance) for survey in trial.surveys[0]]
    return trial.result(graph, states, _deltas, _FIELDS, cumulative=cumulative, test="N", variance=variance)


def _numbers(survey: Survey, variance: float | None) -> tuple[int, float, float]:
    if variance is not None and variance < survey.total * (1 - 1e-9):
        raise InputError(
            f"variance={variance:g} is below the expected number, {survey.total:g}, which no negative binomial "
            "allows; leave it out for the Poisson test"
        )
    return int(survey.hits.events.sum()), survey.total, survey.total if variance is None else variance


def count_distribution(mean: float, variance: float) -> tuple[Any, tuple[float, ...]]:
    """A SciPy distribution with these moments, and its arguments."""
    if variance <= mean * (1 + 1e-9) or not mean:
        return stats.poisson, (mean,)
    return stats.nbinom, (mean**2 / (variance - mean), mean / variance)


def _deltas(states: list[tuple[int, float, float]]) -> dict[str, float]:
    count, mean, variance = map(sum, zip(*states, strict=True))
    law, shape = count_distribution(mean, variance)
    deltas = {"delta1": law.sf(count - 1, *shape), "delta2": law.cdf(count, *shape)}
    return {"observed": count, "expected": mean, "variance": variance, **deltas}


def fit_counts(counts: Any) -> xr.Dataset:
    """Fit Poisson and negative binomial laws to past counts in equal periods (Schorlemmer et al. 2010, 4.1).

    The lower AIC is the better fit. `variance` can go to `n_test` if the periods are as long as its window.

    >>> fit = ql.fit_counts([3, 30, 8, 12, 45, 9, 14])
    >>> bool(fit.negative_binomial_aic < fit.poisson_aic)
    True
    """
    data = counts.data if isinstance(counts, xr.DataArray) else np.asarray(counts)
    if data.ndim != 1 or len(data) < 2 or data.dtype.kind not in "iuf":
        raise InputError(f"counts has shape {data.shape}; give a series of two or more numbers of events")
    graph = Graph("fit-counts", after=[data])
    return graph.dataset(graph.add(_fitted, graph.whole(data)), _FIT_FIELDS, {}, periods=len(data))


def _fitted(counts: Array) -> dict[str, float]:
    check_counts(counts)
    mean = counts.mean()
    poisson = stats.poisson.logpmf(counts, mean).sum()
    tau, best = np.inf, poisson
    if counts.var() > mean:  # otherwise the likelihood is greatest in the Poisson limit
        found = optimize.minimize_scalar(functools.partial(_cost, counts), bounds=(-12, 18), options={"xatol": 1e-9})
        tau, best = np.exp(found.x), -found.fun
    aic = {"poisson_aic": 2 - 2 * poisson, "negative_binomial_aic": 4 - 2 * best}
    return {"mean": mean, "variance": mean + mean**2 / tau, "tau": tau, "nu": 1 / (1 + mean / tau), **aic}


def _cost(counts: Array, log_tau: float) -> float:
    tau = np.exp(log_tau)
    return float(-stats.nbinom.logpmf(counts, tau, tau / (tau + counts.mean())).sum())
