"""How much a test's result depends on the catalog's errors (Schorlemmer et al. 2010, 3.6)."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence

import dask.array as da
import numpy as np
import xarray as xr
from dask.local import get_sync

from quakelazy.catalog.checks import in_memory
from quakelazy.catalog.perturb import Uncertain
from quakelazy.catalog.schema import Catalog
from quakelazy.catalog.selection import select_events
from quakelazy.errors import InputError, check_count, check_seed
from quakelazy.evaluation.shared.observed import common_limits
from quakelazy.forecast.convention import as_forecast, fits_in_memory, matched, periods
from quakelazy.forecast.observe import counts_of, place
from quakelazy.graph import ArrayData, Graph, is_lazy
from quakelazy.results import Array, plain_attrs

_CATALOGS_PER_TASK = 25


def catalog_uncertainty(
    test: Callable[..., xr.Dataset],
    forecast: xr.DataArray | Sequence[xr.DataArray],
    events: Catalog,
    *,
    catalogs: int = 1000,
    mainshocks: bool = False,
    horizontal_error: float = 2.0,
    mag_error: float = 0.1,
    seed: int | None = None,
    **options: object,
) -> xr.Dataset:
    """Run a test on many modified catalogs (see `modified_catalog`), as one lazy graph.

    Each task holds the forecasts in memory. A lazy one of over 256 MB is instead made again for each catalog.

    Parameters
    ----------
    test : callable
        Any function `test(forecast, counts, **options)` that returns a Dataset.
    forecast : xarray.DataArray or a pair of them
        The forecast, or two for a comparison.
    events : polars.DataFrame
        The whole catalog and not only the targets, since events cross the limits both ways.
    catalogs : int
        Number of modified catalogs.
    mainshocks : bool
        Keep each event with the probability in its `independence` column.
    horizontal_error : float
        Standard deviation of an epicentre in km, where the catalog gives none.
    mag_error : float
        Standard deviation of a magnitude, where the catalog gives none.
    seed : int, optional
        Seed of the modifications and of the tests. By default one is drawn, and recorded in `attrs`.
    **options
        Passed on to the test.

    Returns
    -------
    xarray.Dataset
        The test's variables, less simulated values and curves, along `catalog`.

    References
    ----------
    Schorlemmer et al. (2010), First results of the Regional Earthquake Likelihood Models experiment, section 3.6.

    Examples
    --------
    >>> grid, events = ql.Grid.named("relm"), ql.simulate_catalog(5000, seed=0)
    >>> uniform = xr.DataArray(grid.area, grid.coords, ("lat", "lon"))
    >>> forecast = ql.forecast_from_map(uniform, total=30, start="1990", end="2020")
    >>> spread = ql.catalog_uncertainty(ql.n_test, forecast, events, catalogs=20, seed=0)
    >>> bool(spread.observed.std("catalog") > 0)
    True
    """
    if not callable(test):
        raise InputError(
            f"test is a {type(test).__name__}; give the function first, as in (ql.l_test, forecast, events)"
        )
    forecasts = _aligned(forecast if isinstance(forecast, Sequence) else [forecast])
    catalogs = check_count("catalogs", catalogs)
    seed = check_seed(seed)
    starts, ends = periods(forecasts[0])
    events, _ = select_events(in_memory(events))
    place(events, forecasts[0])  # for its warnings, which the tasks cannot give
    errors = {"horizontal_error": horizontal_error, "mag_error": mag_error}
    uncertain = Uncertain.of(events, mainshocks, depth_error=0, **errors)
    uncertain = uncertain.take((uncertain.events.time >= starts[0]) & (uncertain.events.time < ends.max()))
    # On lazy input a test describes its result without running.
    shells = [one.copy(data=da.zeros(one.shape, chunks=-1)) for one in forecasts]
    template = _kept(test(*shells, shells[0].astype(np.int32), **options))
    graph = Graph("catalog-uncertainty", test, options, uncertain, catalogs, seed, shells, after=forecasts, lazy=True)
    rates = [
        graph.copy_of(one.data) if is_lazy(one) and not fits_in_memory(one) else graph.whole(one.data)
        for one in forecasts
    ]
    inputs = (test, options, graph.share(shells), rates, graph.share(uncertain), seed)
    groups = np.array_split(np.arange(catalogs), math.ceil(catalogs / _CATALOGS_PER_TASK))
    parts = [graph.add(_run, *inputs, group) for group in groups]
    variables = {}
    for name, variable in template.data_vars.items():
        chunks = (tuple(map(len, groups)), *((length,) for length in variable.shape))
        values = graph.array(parts, chunks, variable.dtype, str(name))
        variables[name] = (("catalog", *variable.dims), values, variable.attrs)
    attrs = template.attrs | plain_attrs({"catalogs": catalogs, "mainshocks": mainshocks, "seed": seed, **errors})
    return xr.Dataset(variables, template.coords, attrs)


def _aligned(forecasts: Sequence[xr.DataArray]) -> list[xr.DataArray]:
    """On the bins of the first, which also takes the limits that they share."""
    first, *others = [as_forecast("the forecast", one) for one in forecasts]
    others = [matched("the other forecast", other, first, "the forecast") for other in others]
    return [first.assign_attrs(common_limits(first, *others)), *others]


def _kept(result: object) -> xr.Dataset:
    if not isinstance(result, xr.Dataset):
        raise InputError(f"the test returns a {type(result).__name__}; give one that returns an xarray.Dataset")
    return result.drop_dims(["simulation", "point"], errors="ignore")


def _run(
    test: Callable[..., xr.Dataset],
    options: Mapping[str, object],
    shells: list[xr.DataArray],
    rates: list[ArrayData],
    uncertain: Uncertain,
    seed: int,
    numbers: Array,
) -> dict[str, Array]:
    forecasts = [shell.copy(data=data) for shell, data in zip(shells, rates, strict=True)]
    results = []
    for number in numbers:
        random = np.random.default_rng([seed, number])
        moved, _, kept = uncertain.draw(random)
        seeded = {"seed": int(random.integers(2**53))} if "seed" in inspect.signature(test).parameters else {}
        counts = counts_of(place(moved.take(kept), forecasts[0]), forecasts[0])
        results.append(_kept(test(*forecasts, counts, **seeded, **options)).compute(scheduler=get_sync))
    return {str(name): np.array([result[name].values for result in results]) for name in results[0].data_vars}
