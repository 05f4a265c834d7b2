"""The N-test, and distributions of past counts for it."""

import functools
from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from quakelazy.errors import InputError, check_number
from quakelazy.evaluation.consistency.quantile import bar_figure, smaller_tail
from quakelazy.evaluation.declaration import PER_WINDOW, Context, Declaration, Number, Results, Table, on_forecast
from quakelazy.evaluation.shared.observed import Observed, check_counts
from quakelazy.evaluation.shared.rates import WindowRates
from quakelazy.evaluation.shared.submission import Aspect
from quakelazy.evaluation.shared.wiring import ForecastWithTargets, Values
from quakelazy.graph import Graph
from quakelazy.options import Option
from quakelazy.results import Array, Field, time_text

_MOST_ROWS = 100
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


class _Numbers(NamedTuple):
    observed: int
    expected: float
    variance: float


def n_test(
    forecast: xr.DataArray, observed: Observed, *, variance: float | None = None, cumulative: bool = False
) -> xr.Dataset:
    """Is the number of events consistent with the forecast?

    A small `delta1` says that it forecast too few, a small `delta2` too many.

    Parameters
    ----------
    forecast : xarray.DataArray
        Expected counts by (lat, lon, mag), for one window or a series.
    observed : polars.DataFrame or xarray.DataArray
        A catalog, or counts on the forecast's bins.
    variance : float, optional
        Of the number of events in a window, which makes it negative binomial (see `fit_counts`).
        By default it is Poisson.
    cumulative : bool
        For a series, score all windows up to each one rather than each alone.

    Returns
    -------
    xarray.Dataset
        The numbers `observed`, `expected` and `masked`; the `variance`; and the probabilities `delta1` of at least
        and `delta2` of at most the observed number.

    References
    ----------
    Schorlemmer et al. (2010), First results of the Regional Earthquake Likelihood Models experiment, section 3.2.

    Examples
    --------
    >>> forecast = xr.DataArray([[[2.0]]], dims=("lat", "lon", "mag"))
    >>> round(float(ql.n_test(forecast, forecast * 0).delta2), 4)
    0.1353
    """
    variance = None if variance is None else check_number("variance", variance, above=0)
    tested = ForecastWithTargets(forecast, observed)
    graph = tested.start("n-test", variance)
    states = [graph.inline(_numbers, rates, variance) for rates in tested.rates]
    return tested.result(graph, states, _deltas, _FIELDS, cumulative, test="N", variance=variance)


def _numbers(rates: WindowRates, variance: float | None) -> _Numbers:
    if variance is not None and variance < rates.total * (1 - 1e-9):
        raise InputError(
            f"variance={variance:g} is below the expected number, {rates.total:g}, which no negative binomial "
            "allows; leave it out for the Poisson test"
        )
    return _Numbers(rates.observed, rates.total, rates.total if variance is None else variance)


def count_distribution(mean: float, variance: float) -> tuple["scipy.stats.rv_discrete", tuple[float, ...]]:
    """A SciPy distribution with these moments, and its arguments."""
    if variance <= mean * (1 + 1e-9) or not mean:
        return scipy.stats.poisson, (mean,)
    return scipy.stats.nbinom, (mean**2 / (variance - mean), mean / variance)


def count_tails(observed: int, mean: float, variance: float) -> tuple[float, float]:
    """The probabilities of at least and of at most the observed number."""
    law, shape = count_distribution(mean, variance)
    return law.sf(observed - 1, *shape), law.cdf(observed, *shape)


def _deltas(windows: list[_Numbers]) -> Values:
    total = _Numbers(*map(sum, zip(*windows, strict=True)))
    delta1, delta2 = count_tails(*total)
    return total._asdict() | {"delta1": delta1, "delta2": delta2}


def fit_counts(counts: ArrayLike) -> xr.Dataset:
    """Fit Poisson and negative binomial laws to past counts. The lower AIC is the better fit.

    Parameters
    ----------
    counts : array_like
        Numbers of events in two or more periods of equal length.

    Returns
    -------
    xarray.Dataset
        The `mean`; the negative binomial's `variance`, size `tau` and probability `nu`; `poisson_aic` and
        `negative_binomial_aic`. `variance` can go to `n_test` if the periods are as long as its window.

    References
    ----------
    Schorlemmer et al. (2010), First results of the Regional Earthquake Likelihood Models experiment, section 4.1.

    Examples
    --------
    >>> fit = ql.fit_counts([3, 30, 8, 12, 45, 9, 14])
    >>> bool(fit.negative_binomial_aic < fit.poisson_aic)
    True
    """
    data = counts.data if isinstance(counts, xr.DataArray) else np.asarray(counts)
    if data.ndim != 1 or len(data) < 2 or data.dtype.kind not in "iuf":
        raise InputError(f"counts has shape {data.shape}; give a series of two or more numbers of events")
    graph = Graph("fit-counts", after=[data])
    return graph.dataset(graph.add(_fitted, graph.whole(data)), _FIT_FIELDS, {}, periods=len(data))


def _fitted(counts: Array) -> Values:
    check_counts(counts)
    mean = counts.mean()
    poisson_likelihood = scipy.stats.poisson.logpmf(counts, mean).sum()
    if counts.var() > mean:
        found = scipy.optimize.minimize_scalar(
            functools.partial(_cost, counts), bounds=(-12, 18), options={"xatol": 1e-9}
        )
        tau = np.exp(found.x)
        likelihood = -found.fun
    else:  # the likelihood is greatest in the Poisson limit
        tau = np.inf
        likelihood = poisson_likelihood
    return {
        "mean": mean,
        "variance": mean + mean**2 / tau,
        "tau": tau,
        "nu": 1 / (1 + mean / tau),
        "poisson_aic": 2 - 2 * poisson_likelihood,
        "negative_binomial_aic": 4 - 2 * likelihood,
    }


def _cost(counts: Array, log_tau: float) -> float:
    tau = np.exp(log_tau)
    return float(-scipy.stats.nbinom.logpmf(counts, tau, tau / (tau + counts.mean())).sum())


def _tables(results: Results, context: Context) -> list[Table]:
    by_window = context.scores.get("N" + PER_WINDOW)
    if not by_window:
        return []
    starts = next(iter(by_window.values())).time.values
    labels, unit = _row_labels(starts)
    names, firsts = np.unique(labels, return_index=True)
    columns = []
    for one in by_window.values():
        observed = np.add.reduceat(one.observed.values, firsts)
        expected = np.add.reduceat(one.expected.values, firsts)
        columns.append([f"{count} of {mean:.1f}" for count, mean in zip(observed, expected, strict=True)])
    texts = map(time_text, names) if unit is None else np.datetime_as_string(names)
    rows = [
        ["Window from" if unit is None else "Windows from", *by_window],
        *map(list, zip(texts, *columns, strict=True)),
    ]
    grouping = "by window" if unit is None else f"summed over the windows that start in each {unit}"
    return [Table(f"Observed of expected earthquakes, {grouping}", rows)]


def _row_labels(starts: Array) -> tuple[Array, str | None]:
    """Each window's row of the table: its own, or that of its day, month or year if the rows would be too many."""
    if len(starts) <= _MOST_ROWS:
        return starts, None
    for unit, code in {"day": "D", "month": "M"}.items():
        labels = starts.astype(f"datetime64[{code}]")
        if len(np.unique(labels)) <= _MOST_ROWS:
            return labels, unit
    return starts.astype("datetime64[Y]"), "year"


VARIANCE = Option(
    "variance",
    float,
    "Variance of a window's number of events, for a negative binomial N-test. By default the test is Poisson.",
    default=None,
    check=functools.partial(check_number, above=0),
)
N_TEST = Declaration(
    name="N",
    explanation="N-test: the chance of a number as extreme as the observed. It fails below half the significance.",
    run=on_forecast(n_test),
    position=100,
    usual=True,
    needs=Aspect.NUMBER,
    options=(VARIANCE,),
    brings=("sequence-N",),
    headline=Number("N-test (number)", smaller_tail, meaning="probability of the observed number or one further out"),
    further_numbers={
        "expected": Number("Expected earthquakes", "expected", ".1f"),
        "observed": Number("Observed earthquakes", "observed", ".0f"),
    },
    passes=lambda result, significance: smaller_tail(result) >= significance / 2,
    tables=_tables,
    figures=functools.partial(bar_figure, "N", "n_test"),
)
