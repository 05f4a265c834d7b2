"""Simulated catalogs from an ETAS model: the checks, and the Dask wiring."""

import dask
import numpy as np
import polars as pl
import xarray as xr

from quakelazy.catalog.schema import SCHEMA, Catalog
from quakelazy.errors import InputError, check_count, check_seed
from quakelazy.graph import block_starts, even_chunks
from quakelazy.grid.time import DAY, TimeLike, as_duration, as_period, as_time, is_duration
from quakelazy.models.etas.forecasting.simulation import MOST_AT_ONCE, Drawn, Simulation
from quakelazy.models.etas.kernels.sources import in_days
from quakelazy.models.etas.model import Etas
from quakelazy.models.etas.past import Past
from quakelazy.results import Array

MOST_CATALOGS = 10_000_000
MOST_EVENTS = 200_000_000
_EVENTS_IN_TASK = 250_000


def simulate_etas(
    model: xr.Dataset,
    events: Catalog | None,
    *,
    start: TimeLike,
    end: TimeLike,
    catalogs: int = 10_000,
    seed: int | None = None,
) -> pl.DataFrame:
    """Catalogs that continue `events` through a window, as an ETAS model has it.

    Each holds the region's events from the model's `mc`, with magnitudes rounded as the catalog rounds them. Events
    that fall outside the region have aftershocks too, but are not listed. The catalogs are drawn at the call, on the
    current Dask scheduler, and one seed gives the same ones on any.

    Parameters
    ----------
    model : xarray.Dataset
        From `fit_etas` or `etas_model`.
    events : polars.DataFrame or polars.LazyFrame or None
        The catalog, of which the events before `start` are used; None for no past events.
    start, end : str or datetime
        The window. `end` may be its length, such as "7D".
    catalogs : int
        How many to draw.
    seed : int, optional
        Fixes the random numbers.

    Returns
    -------
    polars.DataFrame
        `time`, `lat`, `lon`, `depth` (null), `mag` and `catalog`, numbered from 0; in order of catalog and time.
        An empty catalog has no row, so give `catalogs` to `catalog_forecast` too.

    Examples
    --------
    >>> grid = ql.Grid(lat=(33, 35), lon=(-118, -116))
    >>> values = dict(mu=1e-5, k0=2e-3, a=1.6, c=0.005, omega=0.05, tau=1000, d=0.3, gamma=1.0, rho=0.6)
    >>> model = ql.etas_model(grid, mc=3, b=1, **values)
    >>> shock = pl.DataFrame({"time": np.array(["2020-01-01T23"], "datetime64[us]"), "lat": 34, "lon": -117, "mag": 7})
    >>> week = ql.simulate_etas(model, shock, start="2020-01-02", end="7D", seed=0)
    >>> chance_of_m5 = week.filter(pl.col("mag") >= 5)["catalog"].n_unique() / 10_000
    >>> round(chance_of_m5, 1)
    0.1
    """
    etas = Etas.of(model)
    first, last = as_period(start, as_duration("end", end).after(as_time("start", start)) if is_duration(end) else end)
    catalogs = check_count("catalogs", catalogs, most=MOST_CATALOGS)
    seed = check_seed(seed)
    simulation = Simulation(Past.before(etas, events, first, first), first, last)

    in_each = simulation.most_expected()
    if in_each * catalogs > MOST_EVENTS or in_each > MOST_AT_ONCE:
        raise InputError(
            f"{catalogs:,} catalogs would hold about {in_each * catalogs:.2g} events, and the limits are "
            f"{MOST_EVENTS:,} in all and {MOST_AT_ONCE:,} in one; draw fewer, or use a shorter window or a higher mc"
        )
    sizes = even_chunks(catalogs, max(int(_EVENTS_IN_TASK / max(in_each, 1)), 1))
    seeds = np.random.SeedSequence(seed).spawn(len(sizes))
    shared = dask.delayed(simulation, traverse=False)
    batches = dask.compute(*(shared.draw(size, one) for size, one in zip(sizes, seeds, strict=True)))
    first_numbers = block_starts(sizes)[:-1]
    return pl.concat(
        _frame(drawn, mag, number, first, last) for (drawn, mag), number in zip(batches, first_numbers, strict=True)
    )


def _frame(drawn: Drawn, mag: Array, first_catalog: int, start: np.datetime64, end: np.datetime64) -> pl.DataFrame:
    microsecond = np.timedelta64(1, "us")
    elapsed = ((drawn.days - in_days(start)) * (DAY / microsecond)).astype(np.int64) * microsecond
    columns = {"time": np.clip(start + elapsed, start, end - microsecond), "lat": drawn.lat, "lon": drawn.lon}
    return pl.DataFrame(columns).with_columns(
        depth=pl.lit(None, SCHEMA["depth"]), mag=pl.Series(mag), catalog=pl.Series(drawn.catalog + first_catalog)
    )
