"""Would one more earthquake, in the least likely bin, overturn the L-test? (Schorlemmer et al. 2010, 5)"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.evaluation.consistency.likelihood import LIKELIHOOD
from quakelazy.evaluation.declaration import Context, Declaration, Number, on_forecast
from quakelazy.evaluation.shared.observed import Observed
from quakelazy.evaluation.shared.rates import WindowBlocks, WindowRates
from quakelazy.evaluation.shared.simulation import FIELDS, Draws, Statistics, condensed, quantile_score
from quakelazy.evaluation.shared.wiring import ForecastWithTargets, Values
from quakelazy.results import Field

_FIELDS = FIELDS | {
    "statistic": Field("log-likelihood with one more event in the least likely bin"),
    "quantile_score": Field("quantile score of the L-test with one more event in the least likely bin"),
    "original_quantile_score": Field("quantile score of the L-test of the observed catalog"),
    "lowest_rate": Field("expected number of events in the least likely bin"),
}


class _LeastLikelyBin(NamedTuple):
    """Ordered so that the least of several is the one to take: of equal rates, the one with fewest events."""

    rate: float
    events: int


class _WindowLikelihoods(NamedTuple):
    likelihoods: Statistics
    least_likely: _LeastLikelyBin


def stability_test(
    forecast: xr.DataArray,
    observed: Observed,
    *,
    simulations: int = 10_000,
    seed: int | None = None,
    cumulative: bool = False,
) -> xr.Dataset:
    """The L-test with one more event, in the unmasked bin of lowest rate.

    A forecast that passes the L-test and fails this one is a single surprise from rejection, as peaked
    forecasts often are. A bin of zero rate gives minus infinity.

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
        For a series, score all windows up to each one, with one more event in all of them together.

    Returns
    -------
    xarray.Dataset
        The fields of `l_test`, with `statistic` and `quantile_score` for the catalog with the added event, which
        `observed` does not count; `original_quantile_score`, without it; and the bin's `lowest_rate`.

    References
    ----------
    Schorlemmer et al. (2010), First results of the Regional Earthquake Likelihood Models experiment, section 5.

    Examples
    --------
    >>> forecast = xr.DataArray([[[2.0, 1e-6]]], dims=("lat", "lon", "mag"))
    >>> result = ql.stability_test(forecast, forecast.round(), seed=0)
    >>> float(result.original_quantile_score), float(result.quantile_score)
    (1.0, 0.0)
    """
    tested = ForecastWithTargets(forecast, observed)
    draws = Draws.checked(simulations, seed)
    graph = tested.start("stability-test", draws)
    likelihoods = LIKELIHOOD.by_window(tested, graph, draws)
    states = [
        graph.inline(_with_least_likely_bin, own, window.rates, window.blocks)
        for own, window in zip(likelihoods, tested.windows, strict=True)
    ]
    sizes = {"simulation": draws.simulations}
    attrs = {"test": "stability", **draws.attrs}
    return tested.result(graph, states, _with_one_more, _FIELDS, cumulative, sizes, _condensed, **attrs)


def _with_least_likely_bin(likelihoods: Statistics, rates: WindowRates, blocks: WindowBlocks) -> _WindowLikelihoods:
    lowest = np.inf
    ties = 0
    for block in blocks:
        own = np.fmin.reduce(block, axis=None)
        if own < lowest:
            lowest = own
            ties = 0
        ties += int(np.count_nonzero(block == lowest))
    in_lowest = rates.targets.events[rates.at_targets == lowest]
    events = int(in_lowest.min()) if len(in_lowest) == ties else 0
    return _WindowLikelihoods(likelihoods, _LeastLikelyBin(lowest, events))


def _condensed(windows: list[_WindowLikelihoods]) -> list[_WindowLikelihoods]:
    (likelihoods,) = condensed([window.likelihoods for window in windows])
    return [_WindowLikelihoods(likelihoods, min(window.least_likely for window in windows))]


def _with_one_more(windows: list[_WindowLikelihoods]) -> Values:
    ((likelihoods, chosen),) = _condensed(windows)
    with np.errstate(divide="ignore"):
        change = np.log(chosen.rate / (chosen.events + 1))
    added = Statistics(change, np.zeros_like(likelihoods.simulated), events=0)
    original = quantile_score([likelihoods])["quantile_score"]
    return quantile_score([likelihoods, added]) | {"original_quantile_score": original, "lowest_rate": chosen.rate}


def _remark(result: xr.Dataset, context: Context) -> str:
    if result.quantile_score < context.settings.significance <= result.original_quantile_score:
        return "One more earthquake, in its least likely bin, would make it fail the L-test."
    return ""


STABILITY_TEST = Declaration(
    name="stability",
    explanation="Stability: the L-test's quantile with one more earthquake in the least likely bin.",
    run=on_forecast(stability_test),
    position=190,
    headline=Number("Stability (quantile)", "quantile_score"),
    remark=_remark,
)
