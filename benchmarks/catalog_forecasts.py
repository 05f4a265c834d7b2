"""Catalog-based forecasts and quadtrees, against pyCSEP and at scale: python -m benchmarks.catalog_forecasts [EVENTS]

The large case writes a Parquet file of about 25 bytes an event to the temporary folder.
"""

import datetime
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import dask
import numpy as np
import polars as pl
import xarray as xr

import quakelazy as ql
from benchmarks.cluster import peak_megabytes
from benchmarks.harness import CALIFORNIA, DATA, isolated, plate_boundary_catalog

LANDERS = {"start": "1992-06-28T11:57:35", "end": "1992-07-28T11:57:35"}
WORLD = {"start": "1970", "end": "2020", "mag": (3.0, 7.0, 0.1)}
EVENTS_IN_A_CATALOG = 1000
PARTS = 50


class Timed(NamedTuple):
    seconds: float
    cpu_seconds: float
    value: object

    def __str__(self) -> str:
        return f"{self.seconds:.4g} s ({self.cpu_seconds:.4g} s of CPU)"


def timed(function: Callable[[], object], repeats: int = 1) -> Timed:
    """The fastest of some calls."""
    runs = []
    for _ in range(repeats):
        start = time.perf_counter()
        cpu_start = time.process_time()
        value = function()
        runs.append(Timed(time.perf_counter() - start, time.process_time() - cpu_start, value))
    return min(runs, key=lambda run: run.seconds)


def compare(title: str, ours: Timed, theirs: Timed) -> None:
    ratios = f"{theirs.seconds / ours.seconds:,.0f} times as fast, {theirs.cpu_seconds / ours.cpu_seconds:,.0f} by CPU"
    print(f"{title}: {ours}; pyCSEP {theirs}; {ratios}", flush=True)


def four_tests(forecast: xr.DataArray, events: pl.DataFrame) -> list[list[float]]:
    tests = (ql.catalog_n_test, ql.catalog_s_test, ql.catalog_pl_test, ql.catalog_m_test)
    results = dask.compute(*(test(forecast, events) for test in tests))
    return [[float(result[name]) for name in ("statistic", "delta1", "delta2")] for result in results]


def in_pycsep(events: pl.DataFrame) -> object:
    from csep.core.catalogs import CSEPCatalog

    rows = events.select(pl.col("time").dt.epoch("ms"), "lat", "lon", "depth", "mag").fill_null(0).rows()
    return CSEPCatalog(data=[(number, *row) for number, row in enumerate(rows)])


def landers() -> None:
    import csep
    from csep.core import catalog_evaluations as theirs
    from csep.core import regions
    from csep.utils import datasets

    file = datasets.ucerf3_ascii_format_landers_fname
    start, end = (datetime.datetime.fromisoformat(when) for when in LANDERS.values())
    events = ql.read_catalog(CALIFORNIA).filter(pl.col("time").is_between(start, end), pl.col("mag") >= 4.95)
    grid = ql.Grid.named("relm")
    region = regions.create_space_magnitude_region(
        regions.california_relm_region(), regions.magnitude_bins(4.95, 8.95, 0.1)
    )
    observed = in_pycsep(events).filter_spatial(region)
    first, last = (int(when.replace(tzinfo=datetime.UTC).timestamp() * 1000) for when in (start, end))
    filters = [f"origin_time >= {first}", f"origin_time < {last}", "magnitude >= 4.95"]

    def by_pycsep() -> list[list[float]]:
        forecast = csep.load_catalog_forecast(
            file, region=region, filters=filters, filter_spatial=True, apply_filters=True
        )
        tests = (theirs.number_test, theirs.spatial_test, theirs.pseudolikelihood_test, theirs.magnitude_test)
        results = [test(forecast, observed) for test in tests]
        return [[result.observed_statistic, *result.quantile] for result in results]

    ours = timed(lambda: four_tests(ql.catalog_forecast(file, grid, **LANDERS), events), 5)
    reference = timed(by_pycsep)
    compare("Landers, from the file to four tests", ours, reference)
    difference = np.abs(np.subtract(ours.value, reference.value)).max()
    print(f"  largest difference in a statistic or a delta: {difference:.1e}")


def quadtree() -> None:
    from csep.core.regions import QuadtreeGrid2D

    events = ql.read_catalog(DATA / "global" / "kaggle_significant_1965_2016.csv").filter(pl.col("lat").abs() < 85)
    catalog = in_pycsep(events)
    ours = timed(lambda: ql.Quadtree.from_catalog(events, threshold=10, level=11), 5)
    theirs = timed(lambda: QuadtreeGrid2D.from_catalog(catalog, 10, zoom=11))
    assert ours.value.keys.tolist() == list(theirs.value.quadkeys)
    compare(f"Building {len(ours.value):,} tiles from {events.height:,} events", ours, theirs)
    lat = events["lat"].to_numpy()
    lon = events["lon"].to_numpy()
    located = timed(lambda: ours.value.locate(lat, lon), 5)
    by_pycsep = timed(lambda: theirs.value.get_index_of(lon, lat))
    assert np.array_equal(located.value, by_pycsep.value)
    compare("Locating those events", located, by_pycsep)


def write_world(path: Path, events: int) -> None:
    """Parts that are one simulation, each moved a little, on the world's plate boundaries."""
    catalogs = events // EVENTS_IN_A_CATALOG // PARTS
    numbers = np.sort(np.random.default_rng(0).integers(0, catalogs, events // PARTS))
    part = plate_boundary_catalog(events // PARTS).select("time", "lat", "lon", "mag", catalog=pl.Series(numbers))
    moved = [
        part.lazy().with_columns(pl.col("lon") + 0.013 * number, pl.col("catalog") + catalogs * number)
        for number in range(PARTS)
    ]
    pl.concat(moved).sink_parquet(path, compression="lz4")


def world(path: Path, observed: pl.DataFrame, workers: int) -> str:
    reading = timed(lambda: ql.catalog_forecast(path, ql.Grid.named("global"), **WORLD))
    forecast = reading.value
    if not workers:
        testing = timed(lambda: four_tests(forecast, observed))
        size = f"{forecast.attrs['events']:,} events in {forecast.sizes['catalog']:,} catalogs"
        return f"{size} read in {reading}, tested in {testing}: {testing.value}"
    from distributed import Client

    warnings.filterwarnings("ignore", "Sending large graph")
    with Client(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        testing = timed(lambda: four_tests(forecast, observed))
        peak = max(client.run(peak_megabytes).values())
        cpu = sum(client.run(time.process_time).values())
    return f"tested in {testing} and {cpu:.0f} s of the workers' CPU, worker peak {peak:,.0f} MB: {testing.value}"


def main() -> None:
    events = int(float(sys.argv[1])) if len(sys.argv) > 1 else 10**8
    landers()
    quadtree()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "world.parquet"
        write_world(path, events)
        observed = pl.scan_parquet(path).head(5 * EVENTS_IN_A_CATALOG).filter(catalog=0).drop("catalog").collect()
        for title, workers in {"The globe at 0.1 degrees": 0, "The same on two workers": 2}.items():
            run = isolated(world, path, observed, workers)
            print(f"{title}: {run.seconds:.1f} s, peak {run.megabytes:,.0f} MB\n  {run.value}", flush=True)


if __name__ == "__main__":
    main()
