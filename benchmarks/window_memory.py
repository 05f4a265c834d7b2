"""Peak memory of every evaluation that takes a series, with few windows and with many.

    python -m benchmarks.window_memory [world | relm] [threads | workers] [EVALUATION ...]

The forecast is a lazy `static_gr` series, so each window has a map of its own. Each run has a fresh process with two
threads, or two fresh workers of one thread and 1.5 GB each, which may neither spill to disk nor be restarted.
"""

import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import dask
import numpy as np
import polars as pl
import xarray as xr
from distributed import Client

import quakelazy as ql
from benchmarks.harness import compile_kernels, isolated, plate_boundary_catalog

WINDOWS = {"world": (3, 12), "relm": (730, 3650)}
DRAWS = {"simulations": 100, "seed": 0}
MAG = (4.95, 6.95, 1.0)  # few bins, since they cost time and are never held
CATALOGS = 1000
STRICT_WORKERS = {
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.scheduler.allowed-failures": 0,
}


class Series(NamedTuple):
    forecast: xr.DataArray
    events: pl.DataFrame
    cube: xr.DataArray
    grid: ql.Grid

    @classmethod
    def of(cls, region: str, windows: int) -> "Series":
        if region == "world":
            grid = ql.Grid.named("global")
            events = plate_boundary_catalog(30_000).with_columns(pl.col("mag") + 1.9)
            length = np.timedelta64(30, "D")
        else:
            grid = ql.Grid.named("relm")
            events = ql.simulate_catalog(3000, mc=4.5, seed=0)
            length = np.timedelta64(1, "D")
        cube = ql.build_cube(events, grid, start="1970", end="2020", freq="YS", mag=(4.9, 9.0, 0.1))
        starts = np.datetime64("2010-01-01") + np.arange(windows) * length
        forecast = ql.static_gr(cube, t0="1970", mc=4.9, start=starts, end=starts + length, mag=MAG, floor=0.01)
        return cls(forecast, events, cube, grid)

    @property
    def counts(self) -> xr.DataArray:
        return ql.observe(self.events, self.forecast)

    @property
    def other(self) -> xr.DataArray:
        return self.forecast * 1.1

    @property
    def alarm(self) -> xr.DataArray:
        return self.forecast.sum("mag") > 1e-6

    @property
    def risk(self) -> xr.DataArray:
        return xr.DataArray(np.cos(np.arange(self.forecast.sizes["time"])), {"time": self.forecast.time.values})

    @property
    def catalogs(self) -> list[xr.DataArray]:
        """One set of simulated catalogs, moved into each window."""
        numbered = self.events.with_columns(catalog=pl.int_range(pl.len()) % CATALOGS)
        counts = ql.catalog_forecast(numbered, self.grid, start="1970", end="2020", catalogs=CATALOGS)
        periods = zip(self.forecast.time.values, self.forecast.time_end.values, strict=True)
        return [counts.assign_coords(time=start, time_end=end) for start, end in periods]


def _last(result: xr.Dataset) -> xr.Dataset:
    return result.isel(time=-1)


def _simulated(test: Callable[..., xr.Dataset]) -> Callable[[Series], object]:
    return lambda s: _last(test(s.forecast, s.events, cumulative=True, **DRAWS))


def _compared(test: Callable[..., xr.Dataset]) -> Callable[[Series], object]:
    return lambda s: _last(test(s.forecast, s.other, s.events, cumulative=True))


def _of_catalogs(test: Callable[..., xr.Dataset]) -> Callable[[Series], object]:
    return lambda s: _last(test(s.catalogs, s.events, cumulative=True))


SIMULATED = (
    ql.l_test,
    ql.cl_test,
    ql.s_test,
    ql.m_test,
    ql.binary_cl_test,
    ql.binary_s_test,
    ql.brier_score,
    ql.stability_test,
)
OF_CATALOGS = (ql.catalog_n_test, ql.catalog_s_test, ql.catalog_m_test, ql.catalog_pl_test)
EVALUATIONS: dict[str, Callable[[Series], object]] = {
    "molchan-pooled": lambda s: ql.molchan(s.forecast, s.counts, pooled=True),
    "molchan": lambda s: ql.molchan(s.forecast, s.counts),
    "roc-pooled": lambda s: ql.roc(s.forecast, s.counts, moore=True, pooled=True),
    "roc": lambda s: ql.roc(s.forecast, s.counts),
    "contingency-pooled": lambda s: ql.contingency(s.alarm, s.counts, moore=True, pooled=True),
    "contingency": lambda s: ql.contingency(s.alarm, s.counts),
    "reliability": lambda s: ql.reliability(s.forecast, s.events, **DRAWS),
    "reliability-spatial": lambda s: ql.reliability(s.forecast, s.events, view="spatial", **DRAWS),
    "reliability-labels": lambda s: ql.reliability(s.forecast, s.events, groups=s.alarm, **DRAWS),
    "risk_test": lambda s: ql.risk_test(s.risk, s.cube),
    # The result is maps by window, so it is reduced as it comes.
    "residuals": lambda s: ql.residuals(s.forecast, s.events).pearson.max(["lat", "lon"]),
    "residuals-cumulative": lambda s: _last(ql.residuals(s.forecast, s.events, cumulative=True)),
    "event_likelihoods": lambda s: ql.event_likelihoods(s.forecast, s.events),
    "catalog_uncertainty": lambda s: ql.catalog_uncertainty(ql.n_test, s.forecast, s.events, catalogs=2, seed=0),
    "n_test": lambda s: ql.n_test(s.forecast, s.events, cumulative=True),
    "probability_gain": lambda s: ql.probability_gain(s.forecast, s.events, cumulative=True),
    **{test.__name__: _simulated(test) for test in SIMULATED},
    **{test.__name__: _compared(test) for test in (ql.t_test, ql.w_test)},
    "r_test": lambda s: _last(ql.r_test(s.forecast, s.other, s.events, cumulative=True, **DRAWS)),
    "r_table": lambda s: ql.r_table({"one": s.forecast, "other": s.other}, s.events, cumulative=True, **DRAWS),
    **{test.__name__: _of_catalogs(test) for test in OF_CATALOGS},
    "evaluate": lambda s: ql.evaluate({"one": s.forecast, "other": s.other}, s.events, **DRAWS),
}


def _peak_megabytes() -> float:
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _on_threads(name: str, region: str, windows: int) -> float:
    with dask.config.set(num_workers=2):
        dask.compute(EVALUATIONS[name](Series.of(region, windows)))
    return _peak_megabytes()


def _on_workers(name: str, region: str, windows: int) -> float:
    cluster = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1.5GB", "host": "127.0.0.1"}
    with dask.config.set(STRICT_WORKERS), Client(**cluster, dashboard_address="127.0.0.1:0") as client:
        dask.compute(EVALUATIONS[name](Series.of(region, windows)))
        return max(client.run(_peak_megabytes).values())


RUNNERS = {"threads": _on_threads, "workers": _on_workers}


def _row(name: str, region: str, runner: str) -> str:
    cells = []
    peaks = []
    for windows in WINDOWS[region]:
        start = time.perf_counter()
        try:
            peaks.append(isolated(RUNNERS[runner], name, region, windows).value)
        except Exception as error:  # a killed worker is a result
            return f"{name:22} {windows:,} windows: {type(error).__name__}: {str(error)[:100]}"
        cells.append(f"{windows:5,} windows {peaks[-1]:6,.0f} MB {time.perf_counter() - start:5.0f} s")
    return f"{name:22} {'   '.join(cells)}   memory x {peaks[-1] / peaks[0]:.2f}"


def main(arguments: list[str]) -> None:
    if unknown := set(arguments) - {*WINDOWS, *RUNNERS, *EVALUATIONS}:
        sys.exit(f"unknown: {', '.join(sorted(unknown))}; the evaluations are {', '.join(EVALUATIONS)}")

    def chosen(names: Iterable[str]) -> list[str]:
        return [name for name in names if name in arguments] or list(names)

    compile_kernels()
    for region in chosen(WINDOWS):
        for runner in chosen(RUNNERS):
            print(f"{region}, on {runner}")
            for name in chosen(EVALUATIONS):
                print(_row(name, region, runner), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
