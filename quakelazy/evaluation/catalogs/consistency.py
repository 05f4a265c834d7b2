"""CSEP's tests of catalog-based forecasts: N, S, M and pseudo-likelihood (Savran et al. 2020)."""

import functools
from collections.abc import Callable, Iterator, Mapping

import xarray as xr

from quakelazy.errors import check_seed
from quakelazy.evaluation.catalogs import statistics
from quakelazy.evaluation.catalogs.calibration import calibration_test
from quakelazy.evaluation.catalogs.passes import LogShares
from quakelazy.evaluation.catalogs.statistics import WindowStatistics
from quakelazy.evaluation.catalogs.wiring import CatalogsWithTargets
from quakelazy.evaluation.consistency.quantile import not_below, smaller_tail
from quakelazy.evaluation.declaration import PER_WINDOW, Context, Declaration, Figure, Number, Results, Table
from quakelazy.evaluation.shared.observed import Observed
from quakelazy.evaluation.shared.reasons import REASON
from quakelazy.evaluation.shared.wiring import Values
from quakelazy.forecast.catalogs.counts import CatalogForecast
from quakelazy.forecast.catalogs.mean import COMPARISON_FLOOR, check_floor
from quakelazy.options import Option
from quakelazy.results import Field, time_text

_FIELDS = {
    "statistic": Field("statistic of the observed catalog"),
    "delta1": Field("share of the simulated statistics at or above the observed one"),
    "delta2": Field("share of the simulated statistics at or below the observed one"),
    "simulated": Field("statistic of each simulated catalog", ("simulation",)),
    "observed": Field("observed number of events", dtype="int64"),
    "expected": Field("mean number of events in a catalog"),
    "unreached": Field("observed events in cells where no catalog went", dtype="int64"),
    **REASON,
}
# What a figure must know of each test: the meaning of its statistic, and which small deltas reject.
_NUMBER = {"test": "catalog-N", "statistic": "number of earthquakes", "rejects": "delta1 delta2"}
_SPATIAL = {"test": "catalog-S", "statistic": "mean log share of the cells", "rejects": "delta2"}
_PSEUDO_LIKELIHOOD = {"test": "catalog-PL", "statistic": "pseudo-likelihood", "rejects": "delta2"}
_MAGNITUDE = {"test": "catalog-M", "statistic": "misfit of the magnitudes", "rejects": "delta1"}
_RESAMPLED = _MAGNITUDE | {"test": "resampled-M"}
_SECTION = "Simulated catalogs"


def catalog_n_test(forecast: CatalogForecast, observed: Observed, *, cumulative: bool = False) -> xr.Dataset:
    """Is the number of events like those of the simulated catalogs?

    A small `delta1` says that they hold too few, a small `delta2` too many.

    Parameters
    ----------
    forecast : xarray.DataArray or list of them
        From `catalog_forecast`; a list holds one for each window.
    observed : polars.DataFrame or xarray.DataArray
        A catalog, or counts on the forecast's bins.
    cumulative : bool
        For a series, score all windows up to each one rather than each alone.

    Returns
    -------
    xarray.Dataset
        `statistic` of the observed catalog; `simulated`, that of each catalog, empty ones included;
        `delta1` and `delta2`, the shares of those at or above it and at or below it; the numbers of events
        `observed`, `expected`, `masked`, and `unreached` in cells where no catalog went; and `reason`.

    References
    ----------
    Savran et al. (2020).

    Examples
    --------
    >>> counts = xr.DataArray([[[[3], [0]]], [[[1], [0]]]], dims=("catalog", "lat", "lon", "mag"))
    >>> result = ql.catalog_n_test(counts, counts[0])
    >>> float(result.delta1), float(result.delta2)
    (0.5, 1.0)
    """
    return _tested(forecast, observed, statistics.number, cumulative, _NUMBER)


def catalog_s_test(
    forecast: CatalogForecast, observed: Observed, *, floor: float = 0.0, cumulative: bool = False
) -> xr.Dataset:
    """Are the events where the simulated catalogs put theirs?

    The statistic is the mean over events of ln(r_k / R), where r_k is the mean count in the event's cell and R the
    sum of those. A small `delta2` rejects.

    Parameters
    ----------
    forecast : xarray.DataArray or list of them
        From `catalog_forecast`; a list holds one for each window.
    observed : polars.DataFrame or xarray.DataArray
        A catalog, or counts on the forecast's bins.
    floor : float
        The share of the expected number that is spread over the region by area, such as 0.01. Without it, an event
        in a cell where no catalog went gives minus infinity.
    cumulative : bool
        For a series, score all windows up to each one rather than each alone.

    Returns
    -------
    xarray.Dataset
        `statistic` of the observed catalog; `simulated`, that of each catalog, NaN for an empty one;
        `delta1` and `delta2`, the shares of those at or above it and at or below it; the numbers of events
        `observed`, `expected`, `masked`, and `unreached` in cells where no catalog went; and `reason`.

    References
    ----------
    Savran et al. (2020).

    Examples
    --------
    >>> counts = xr.DataArray([[[[3], [0]]], [[[1], [0]]]], dims=("catalog", "lat", "lon", "mag"))
    >>> missed = ql.catalog_s_test(counts, counts[0] == 0)
    >>> float(missed.statistic), int(missed.unreached)
    (-inf, 1)
    >>> round(float(ql.catalog_s_test(counts, counts[0] == 0, floor=0.02).statistic), 3)
    -4.605
    """
    return _tested(forecast, observed, statistics.spatial, cumulative, _SPATIAL, check_floor("floor", floor))


def catalog_pl_test(
    forecast: CatalogForecast, observed: Observed, *, floor: float = 0.0, cumulative: bool = False
) -> xr.Dataset:
    """Are number and places together like those of the simulated catalogs?

    The statistic is the sum over events of ln r_k, the mean count in the event's cell, less the sum of all r_k.
    A small `delta2` rejects.

    Parameters
    ----------
    forecast : xarray.DataArray or list of them
        From `catalog_forecast`; a list holds one for each window.
    observed : polars.DataFrame or xarray.DataArray
        A catalog, or counts on the forecast's bins.
    floor : float
        The share of the expected number that is spread over the region by area, such as 0.01. Without it, an event
        in a cell where no catalog went gives minus infinity.
    cumulative : bool
        For a series, score all windows up to each one rather than each alone.

    Returns
    -------
    xarray.Dataset
        `statistic` of the observed catalog; `simulated`, that of each catalog, empty ones included;
        `delta1` and `delta2`, the shares of those at or above it and at or below it; the numbers of events
        `observed`, `expected`, `masked`, and `unreached` in cells where no catalog went; and `reason`.

    References
    ----------
    Savran et al. (2020).

    Examples
    --------
    >>> counts = xr.DataArray([[[[3], [0]]], [[[1], [0]]]], dims=("catalog", "lat", "lon", "mag"))
    >>> bool(np.isclose(ql.catalog_pl_test(counts, counts[1]).statistic, np.log(2) - 2))
    True
    """
    floor = check_floor("floor", floor)
    return _tested(forecast, observed, statistics.pseudo_likelihood, cumulative, _PSEUDO_LIKELIHOOD, floor)


def catalog_m_test(
    forecast: CatalogForecast,
    observed: Observed,
    *,
    resampled: bool = False,
    seed: int | None = None,
    cumulative: bool = False,
) -> xr.Dataset:
    """Are the magnitudes like those of the simulated catalogs?

    The statistic is the sum over magnitude bins of the squared difference in log10(1 + count) between a catalog and
    all catalogs pooled, both scaled to the observed number. A small `delta1` rejects.

    Parameters
    ----------
    forecast : xarray.DataArray or list of them
        From `catalog_forecast`; a list holds one for each window.
    observed : polars.DataFrame or xarray.DataArray
        A catalog, or counts on the forecast's bins.
    resampled : bool
        Take the distribution from catalogs of the observed size, drawn from the pooled magnitudes. Otherwise a wrong
        number of events shifts the result of this test too.
    seed : int, optional
        Seed of the resampling. By default one is drawn, and recorded in `attrs`.
    cumulative : bool
        For a series, score all windows up to each one rather than each alone.

    Returns
    -------
    xarray.Dataset
        `statistic` of the observed catalog; `simulated`, that of each catalog, NaN for an empty one;
        `delta1` and `delta2`, the shares of those at or above it and at or below it; the numbers of events
        `observed`, `expected`, `masked`, and `unreached` in cells where no catalog went; and `reason`.

    References
    ----------
    Savran et al. (2020); Serafini et al. (2024) for resampling.

    Examples
    --------
    >>> counts = xr.DataArray([[[[3, 0]]], [[[0, 1]]]], dims=("catalog", "lat", "lon", "mag"))
    >>> float(ql.catalog_m_test(counts, counts[1]).delta1)
    0.5
    """
    if not resampled:
        return _tested(forecast, observed, statistics.magnitude, cumulative, _MAGNITUDE)
    seed = check_seed(seed)
    statistic = functools.partial(statistics.magnitude, seed=seed)
    return _tested(forecast, observed, statistic, cumulative, {**_RESAMPLED, "seed": seed})


def _tested(
    forecast: CatalogForecast,
    observed: Observed,
    statistic: Callable[[WindowStatistics], Values],
    cumulative: bool,
    attrs: Mapping[str, object],
    floor: float | None = None,
) -> xr.Dataset:
    """Only the tests of place have a floor."""
    tested = CatalogsWithTargets(forecast, observed)
    graph, windows = tested.statistics("catalog-test", attrs, None if floor is None else LogShares, floor or 0.0)
    finish = functools.partial(_finish, statistic)
    sizes = {"simulation": tested.catalogs}
    attrs = {"floor": floor, **attrs, "catalogs": tested.catalogs}
    return tested.result(graph, windows, finish, _FIELDS, cumulative, sizes, statistics.condensed, **attrs)


def _finish(statistic: Callable[[WindowStatistics], Values], windows: list[WindowStatistics]) -> Values:
    return statistic(WindowStatistics.joined(*windows))


def _declared(
    attrs: Mapping[str, str],
    test: Callable[..., xr.Dataset],
    explanation: str,
    *,
    position: int,
    stands_for: str,
    options: tuple[Option, ...] = (),
    further_numbers: Mapping[str, Number] | None = None,
) -> Declaration:
    name = attrs["test"]
    deltas = attrs["rejects"].split()
    tail = deltas[0] if len(deltas) == 1 else smaller_tail
    headline = Number(f"{name} test", tail, meaning="the smaller of the two deltas")

    def figures(results: Results, context: Context) -> Iterator[Figure]:
        stem = name.lower()
        level = context.settings.significance
        caption = f"{name}-test. A bar is what the catalogs allow, and a dot what was observed; a cross is a rejection."
        yield Figure.of_bars(_SECTION, f"{stem}-test", caption, "catalog_test", results, significance=level)
        if by_window := context.scores.get(name + PER_WINDOW):
            caption = f"Quantiles of the {name}-test over the windows. A true forecast's lie near the diagonal."
            yield Figure(_SECTION, f"{stem}-calibration", caption, "calibration", _calibrated(by_window, context))

    def tables(results: Results, context: Context) -> Iterator[Table]:
        if by_window := context.scores.get(name + PER_WINDOW):
            rows = [["Window from", *by_window]]
            for n, start in enumerate(next(iter(by_window.values())).time.values):
                rows.append([time_text(start), *(_in_window(one.isel(time=n), headline) for one in by_window.values())])
            calibrated = _calibrated(by_window, context).values()
            rows.append(["Calibration p-value", *(headline.text(float(one.p_value)) for one in calibrated)])
            yield Table(f"{name}-test, by window", rows)

    return Declaration(
        name=name,
        explanation=explanation,
        run=lambda case: case.call(test, case.model.simulated, case.model.targets),
        position=position,
        stands_for=(stands_for,),
        options=options,
        headline=headline,
        further_numbers=further_numbers or {},
        passes=lambda result, significance: not_below(headline.of(result), significance / len(deltas)),
        figures=figures,
        tables=tables,
    )


def _calibrated(by_window: Results, context: Context) -> Results:
    return {model: calibration_test(result, seed=context.settings.seed) for model, result in by_window.items()}


def _in_window(result: xr.Dataset, headline: Number) -> str:
    score = headline.text(headline.of(result))
    if result.attrs["test"] != _NUMBER["test"]:
        return score
    return f"{score} ({int(result.observed):,} of {float(result.expected):,.1f})"


_FLOOR = Option(
    "floor",
    float,
    "For simulated catalogs, the share of the expected number that is spread over the region. "
    f"By default none in the catalog tests, and {COMPARISON_FLOOR:g} in comparisons and scores.",
    default=None,
    check=check_floor,
)
CATALOG_N_TEST = _declared(
    _NUMBER,
    catalog_n_test,
    "catalog-N: the share of catalogs with a number as extreme as the observed. It fails below half the significance.",
    position=190,
    stands_for="N",
    further_numbers={"catalog_mean": Number("Expected earthquakes", "expected", ".1f")},
)
CATALOG_S_TEST = _declared(
    _SPATIAL,
    catalog_s_test,
    "catalog-S: the share of catalogs whose places are no more likely than the observed. Without a floor, one "
    "earthquake in a cell that no catalog reached makes it 0.",
    position=191,
    stands_for="S",
    options=(_FLOOR,),
    further_numbers={"unreached": Number("In cells no catalog reached", "unreached", ",.0f")},
)
CATALOG_PL_TEST = _declared(
    _PSEUDO_LIKELIHOOD,
    catalog_pl_test,
    "catalog-PL (pseudo-likelihood): the share whose number and places together are no more likely than the observed.",
    position=192,
    stands_for="L",
    options=(_FLOOR,),
)
CATALOG_M_TEST = _declared(
    _MAGNITUDE,
    catalog_m_test,
    "catalog-M: the share whose magnitudes are at least as far from those of all catalogs as the observed are.",
    position=193,
    stands_for="M",
)
RESAMPLED_M_TEST = _declared(
    _RESAMPLED,
    functools.partial(catalog_m_test, resampled=True),
    "resampled-M: as catalog-M, among catalogs of the observed size.",
    position=194,
    stands_for="M",
)
