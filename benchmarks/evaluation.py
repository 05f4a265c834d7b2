"""The likelihood tests beside pyCSEP: on the RELM grid, and on the whole Earth.

python -m benchmarks.evaluation [STEP], where STEP is the cell size for pyCSEP's world.
"""

import functools
import sys
from typing import Any

import csep
import dask
import numpy as np
import polars as pl
from csep.core import poisson_evaluations as poisson
from csep.core import regions
from csep.core.catalogs import CSEPCatalog
from csep.core.forecasts import GriddedForecast
from csep.utils import datasets

import quakelazy as ql
from benchmarks.harness import CALIFORNIA, best_of, compile_kernels, isolated
from benchmarks.world_forecast import PERIOD, world_inputs, world_tests

PAIRS = {
    "L": (ql.l_test, poisson.likelihood_test),
    "CL": (ql.cl_test, poisson.conditional_likelihood_test),
    "S": (ql.s_test, poisson.spatial_test),
    "M": (ql.m_test, poisson.magnitude_test),
}


def as_csep(events: pl.DataFrame, region: Any) -> Any:
    rows = [
        (str(n), 0, lat, lon, 10, mag) for n, (lat, lon, mag) in enumerate(events.select("lat", "lon", "mag").rows())
    ]
    return CSEPCatalog(data=rows, region=region).filter_spatial().filter("magnitude >= 4.95")


def relm() -> None:
    file = datasets.helmstetter_aftershock_fname
    ours, theirs = ql.read_forecast(file, start="2006", end="2011"), csep.load_gridded_forecast(file)
    events = ql.read_catalog(CALIFORNIA).filter(pl.col("time").dt.year() >= 2006, pl.col("mag") >= 4.95)
    catalog = as_csep(events, theirs.region)
    timed = {
        "read .dat": (
            lambda: ql.read_forecast(file, start="2006", end="2011"),
            lambda: csep.load_gridded_forecast(file),
        )
    }
    for name, (test, reference) in PAIRS.items():
        timed[name] = (
            functools.partial(test, ours, events),
            functools.partial(reference, theirs, catalog, num_simulations=10_000),
        )
    for name, (fast, slow) in timed.items():
        seconds, reference_seconds = best_of(fast, 7), best_of(slow, 1 if "L" in name else 3)
        print(
            f"{name:10} {seconds:7.3f} s, pyCSEP {reference_seconds:6.2f} s: "
            f"{reference_seconds / seconds:.1f} times faster"
        )


def pycsep_world(step: float) -> float:
    """The same four tests. Only pyCSEP's own work is timed, without building its region."""
    forecasts, events = world_inputs(step)
    region = regions.global_region(step, magnitudes=forecasts[0].mag.values)
    # pyCSEP lists the cells by longitude, then latitude.
    arrays = [
        np.ascontiguousarray(one.transpose("lon", "lat", "mag")).reshape(-1, 41) for one in dask.compute(*forecasts)
    ]
    first, second = (GriddedForecast(data=data, region=region, magnitudes=region.magnitudes) for data in arrays)
    catalog = as_csep(events.filter(pl.col("time").dt.year() >= int(PERIOD["start"])), region)
    tests = [functools.partial(poisson.number_test, first), functools.partial(poisson.paired_t_test, first, second)]
    tests += [
        functools.partial(test, first, num_simulations=1000) for test in (poisson.likelihood_test, poisson.spatial_test)
    ]
    return best_of(lambda: [test(catalog) for test in tests], 1)


def main() -> None:
    compile_kernels()
    relm()
    finest = float(sys.argv[1]) if len(sys.argv) > 1 else 0.25
    for step in sorted({0.1, finest}):
        run = isolated(world_tests, step)
        print(f"world at {step} degrees, N, L, S and T: {run}; {run.value}")
    run = isolated(pycsep_world, finest)
    print(
        f"pyCSEP at {finest} degrees: {run.value:.0f} s for the tests, {run.seconds:.0f} s in all, "
        f"{run.megabytes:,.0f} MB"
    )


if __name__ == "__main__":
    main()
