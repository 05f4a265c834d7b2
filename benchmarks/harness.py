"""Timing, peak memory and task counts."""

import multiprocessing
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import dask
import polars as pl
from dask.callbacks import Callback

import quakelazy as ql

DATA = Path(os.environ.get("QUAKELAZY_DATA", Path(__file__).parents[2] / "shared" / "data"))
CALIFORNIA = DATA / "california" / "m3_1932_2010.csv"
WORLD_BINS: dict[str, Any] = {"start": "1970", "end": "2020", "freq": "1D", "mag": (3.0, 7.9, 0.1)}
WORLD_TIMES: dict[str, Any] = {"t0": "1970", "t1": "2000", "t2": "2015", "mc": 3.0}


class Run(NamedTuple):
    seconds: float
    megabytes: float
    tasks: int
    value: Any

    def __str__(self) -> str:
        return f"{self.seconds:8.2f} s {self.megabytes:6,.0f} MB {self.tasks:6,} tasks"


def best_of(function: Callable[[], Any], repeats: int = 3) -> float:
    """Seconds, the least of several calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes() -> float:
    """Of this process (Linux). getrusage would include the parent's peak, which a child inherits."""
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return int(peak.split()[1]) * 1024 / 1e6


def _measured(function: Callable[..., Any], args: tuple[Any, ...]) -> Run:
    tasks: list[Any] = []
    with Callback(pretask=lambda key, *_: tasks.append(key)):
        start = time.perf_counter()
        value = function(*args)
    seconds = time.perf_counter() - start
    return Run(seconds, peak_megabytes(), len(tasks), value)


def isolated(function: Callable[..., Any], *args: Any) -> Run:
    """Run in a new process (Linux). The time includes loading the library's modules and compiled kernels."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, function, args).result()


def plate_boundary_catalog(count: int, seed: int = 0) -> pl.DataFrame:
    """Simulated events around the real epicentres of 1965-2016."""
    sources = ql.read_catalog(DATA / "global" / "kaggle_significant_1965_2016.csv")
    return ql.simulate_catalog(count, sources=sources, scatter=50, seed=seed)


def compile_kernels() -> None:
    """Numba compiles on first use and keeps the result on disk; no benchmark should time that."""
    events, grid = ql.simulate_catalog(3000, seed=0), ql.Grid.named("relm")
    cube = ql.build_cube(events, grid, **WORLD_BINS)
    static = ql.static_gr(cube, t0="1970", mc=3, start="2015", end="2020").chunk(lat=60)
    dask.compute(
        ql.pattern_informatics(cube, **WORLD_TIMES),
        ql.eid2(cube, t0="1970", mc=3, times="2019"),
        ql.adaptive_smoothing(events, grid, start="2015", end="2020", width=9, half_life=9, declustering="reasenberg"),
        [test(static, events, simulations=9) for test in (ql.l_test, ql.s_test, ql.m_test)],
    )
