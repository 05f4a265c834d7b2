"""From forecasts and a catalog to verdicts."""

from collections.abc import Mapping

import polars as pl
import xarray as xr

from quakelazy.catalog.checks import in_memory
from quakelazy.catalog.declustering.methods import Declustering
from quakelazy.catalog.learning.coverage import check_period, check_sizes
from quakelazy.catalog.schema import Catalog
from quakelazy.catalog.selection import select_events
from quakelazy.errors import InputError
from quakelazy.evaluation.shared.submission import Submission
from quakelazy.forecast.convention import periods
from quakelazy.grid.time import TimeLike
from quakelazy.notes import warn
from quakelazy.verdicts.evaluation import Evaluation
from quakelazy.verdicts.submissions import Given, Scope, submissions
from quakelazy.verdicts.suite import TARGETS, Suite
from quakelazy.verdicts.summaries import as_dataset

_MASKED = "{name}: {events:,} events are in masked bins or outside its region, and are left out"


def evaluate(
    forecasts: Mapping[str, Given],
    events: Catalog,
    *,
    tests: str | list[str] | None = None,
    reference: str | None = None,
    significance: float = 0.05,
    simulations: int = 10_000,
    seed: int | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    min_mag: float | None = None,
    max_depth: float | None = None,
    mainshocks: bool | str | Mapping[str, object] = False,
    **options: object,
) -> xr.Dataset:
    """Test forecasts against a catalog, and give each one verdict that allows for aftershocks.

    The targets are grouped into sequences. Tests of number, place and magnitude take the sequence as the
    independent unit and share the significance. The classical tests, which take every earthquake as independent,
    stand beside them and play no part in the verdict. The work is done at the call, block by block for lazy forecasts.

    Parameters
    ----------
    forecasts : dict of str to xarray.DataArray or float
        Forecasts by name. One that is only a (lat, lon) map, or only an expected number, takes the tests that make
        sense for it, on the period, the magnitudes and (a number) the region of the first whole forecast.
        One from `catalog_forecast`, or a list of those for a series, is judged by its own catalogs: it takes the
        catalog tests in place of the Poisson ones, and its mean is scored and compared.
    events : polars.DataFrame
        The catalog. It need not be cut to the forecasts' period, region or magnitudes.
    tests : list of str, optional
        Names of tests, or "all". By default N, L, CL, S, M, reliability, gain, T, ROC and Molchan. Each brings the
        tests on sequences that ask its question, so with "N" alone the verdict is on the number alone.
    reference : str, optional
        The forecast that the others are compared with; by default the first.
    significance : float
        The chance of rejecting a true forecast, and of naming a winner between two equally good ones.
    simulations : int
        Number of simulated catalogs for each test.
    seed : int, optional
        Seed of the simulations. By default one is drawn, and recorded in `attrs`.
    start : str or datetime, optional
        Start of the period tested, where no forecast states it; by default the catalog's, with a warning.
    end : str or datetime, optional
        Its end, which is not part of it.
    min_mag : float, optional
        The least magnitude of a target, where no forecast states it; by default the catalog's, with a warning.
    max_depth : float, optional
        Leave out events deeper than this, in km.
    mainshocks : bool or str or dict
        Test on mainshocks only. True takes Reasenberg's standard; or name the method, "reasenberg",
        "gardner-knopoff" or "nearest-neighbour"; or give it with its parameters, as in
        `{"method": "reasenberg", "tau_max": 15}`.
    **options
        Options of single tests: `variance` for N; `groups` and `view` for reliability; `moore`, `f_max` and
        `alarm_cells` for ROC and the contingency table; `floor` for simulated catalogs.

    Returns
    -------
    xarray.Dataset
        Along `model`: the `verdict` in words; `rejected`, and the `p_value` behind it; `conclusive`, false where
        there were too few sequences or no test to decide; `versus_reference`, 1 for better, -1 for worse and 0 for
        not told apart, with the limits `gain_lower` and `gain_upper` in nats per earthquake; `rejected_by`, the
        classical tests that it fails; the numbers of `targets`, `sequences`, `effective_sequences` and `masked`
        events, and the `largest_share` of one sequence; and under each test's name its headline number, which is
        NaN where the test does not apply.

    Examples
    --------
    >>> grid = ql.Grid((34, 38), (-120, -116), 0.5)
    >>> events = ql.simulate_catalog(300, grid=grid, mc=4.95, seed=0)
    >>> result = ql.evaluate({"fair": 280, "high": 900}, events, start="1970", end="2020", min_mag=4.95, seed=0)
    >>> result.rejected.values.tolist()
    [False, True]
    """
    suite = Suite.of(
        tests, reference=reference, significance=significance, simulations=simulations, seed=seed, options=options
    )
    events, _ = select_events(in_memory(events), max_depth)
    return as_dataset(run_suite(forecasts, events, suite, Scope(start, end, min_mag), _declustering(mainshocks)))


def run_suite(
    forecasts: Mapping[str, Given], events: pl.DataFrame, suite: Suite, scope: Scope, declustering: Declustering | None
) -> Evaluation:
    """Run the suite, with warnings wherever the catalog does not suit the forecasts. `events` are selected already."""
    events = events.drop("type", strict=False)  # or each forecast would look through the types again
    targets = events if declustering is None else declustering.mainshocks(events)
    models = submissions(forecasts, targets, scope, suite.floor)
    suite.check(models)
    _check_coverage(events, models)
    scores = {name: suite.scores(name, models) for name in models}
    for name, own in scores.items():
        if masked := int(own[TARGETS].masked):
            warn(_MASKED, name=name, events=masked)
    return Evaluation(models, scores, suite, declustering)


def _declustering(mainshocks: object) -> Declustering | None:
    if isinstance(mainshocks, bool):
        return Declustering() if mainshocks else None
    if isinstance(mainshocks, str):
        return Declustering(mainshocks)
    if isinstance(mainshocks, Mapping):
        options = dict(mainshocks)
        return Declustering(options.pop("method", Declustering.method), options)
    raise InputError(
        f"mainshocks={mainshocks!r} cannot be used; give True, a method's name, or a dict with its parameters"
    )


def _check_coverage(events: pl.DataFrame, models: Mapping[str, Submission]) -> None:
    spans = [periods(model.forecast) for model in models.values()]
    check_period(events, min(starts[0] for starts, _ in spans), max(ends.max() for _, ends in spans), "the test period")
    check_sizes(events, min(float(model.forecast.mag[0]) for model in models.values()))
