"""The world forecast that benchmarks.evaluation tests. It stands apart so that its process need not load pyCSEP."""

from typing import Any

import dask
import polars as pl
import xarray as xr

import quakelazy as ql
from benchmarks.harness import WORLD_BINS, plate_boundary_catalog

PERIOD: dict[str, Any] = {"start": "2015", "end": "2020"}


def world_inputs(step: float) -> tuple[list[xr.DataArray], pl.DataFrame]:
    """Two lazy forecasts with the real Earth's rate of M >= 4.95, about 9,000 in five years, and their catalog."""
    events = plate_boundary_catalog(100_000).with_columns(pl.col("mag") + 1.9)
    cube = ql.build_cube(events, ql.Grid.named("global", step=step), **WORLD_BINS | {"mag": (4.9, 9.0, 0.1)})
    return [ql.static_gr(cube, t0="1970", mc=4.9, **PERIOD, sigma=sigma, floor=0.01) for sigma in (30, 50)], events


def world_tests(step: float) -> str:
    (first, second), events = world_inputs(step)
    number, *_ = dask.compute(
        ql.n_test(first, events),
        ql.l_test(first, events, simulations=1000, seed=0),
        ql.s_test(first, events, simulations=1000, seed=0),
        ql.t_test(first, second, events),
    )
    return f"{first.nbytes / 1e9:.2f} GB dense, {int(number.observed):,} targets"
