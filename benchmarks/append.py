"""A year of daily appends to a store of the world with 2e7 events: python -m benchmarks.append"""

import datetime as dt
import itertools
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import polars as pl
import xarray as xr

import quakelazy as ql
from benchmarks.harness import WORLD_BINS, best_of, compile_kernels, plate_boundary_catalog

WORLD = ql.Grid.named("global")
EVENTS = 2 * 10**7
DAYS = [dt.datetime(2020, 1, 1) + dt.timedelta(days=day) for day in range(367)]
READS: dict[str, Callable[[xr.DataArray], object]] = {
    "a map of all counts": lambda cube: cube.sum(["time", "mag"]).compute(),
    "RI": lambda cube: ql.relative_intensity(cube, t0="1970", t2="2021", mc=3).compute(),
    "one region": lambda cube: cube.sel(lat=slice(30, 45), lon=slice(130, 144)).sum().compute(),
}


def append_days(year: pl.DataFrame, store: Path) -> list[float]:
    """Seconds for each day, with the building of its cube."""
    seconds = []
    for day, next_day in itertools.pairwise(DAYS):
        events = year.filter(pl.col("time").is_between(day, next_day, closed="left"))
        start = time.perf_counter()
        ql.append_cube(ql.build_cube(events, WORLD, start=day, end=next_day, mag=WORLD_BINS["mag"]), store)
        seconds.append(time.perf_counter() - start)
    return seconds


def main(folder: Path) -> None:
    compile_kernels()
    past = plate_boundary_catalog(EVENTS)
    year = past.filter(pl.col("time").dt.year() == 2016).with_columns(pl.col("time").dt.offset_by("4y"))
    appended = folder / "appended.zarr"
    at_once = folder / "at-once.zarr"
    build = best_of(lambda: ql.build_cube(past, WORLD, **WORLD_BINS, store=appended, overwrite=True), 2)
    seconds = append_days(year, appended)
    print(f"Building {EVENTS:.0e} events: {build:.1f} s; a day has about {year.height // len(seconds):,}")
    for name, value in {"first": seconds[0], "median": statistics.median(seconds), "slowest": max(seconds)}.items():
        print(f"Appending a day, {name}: {value:.3f} s, {value / build:.1%}")

    ql.build_cube(pl.concat([past, year]), WORLD, **WORLD_BINS | {"end": "2021"}, store=at_once)
    for name, read in READS.items():
        assert read(ql.open_cube(appended)).equals(read(ql.open_cube(at_once)))
        times: dict[Path, list[float]] = {appended: [], at_once: []}
        for _, store in itertools.product(range(7), times):
            times[store].append(best_of(lambda read=read, store=store: read(ql.open_cube(store)), 1))
        after, fresh = (statistics.median(times[store]) for store in (appended, at_once))
        print(
            f"Opening and reading {name}: {after:.3f} s, and {fresh:.3f} s if built at once ({after / fresh:.2f} times)"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
