"""Where the CPU time goes on a cluster of two workers, each of one thread and 2 GB, beside threads (Linux).

python -m benchmarks.workers [world] [daily] [daily-etas] [daily-four] [etas] [static-gr]
"""

import contextlib
import functools
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import polars as pl
import psutil
from distributed import Client

import quakelazy as ql
from benchmarks.harness import DATA, compile_kernels, isolated
from benchmarks.windows import write_experiment
from quakelazy.experiment.outputs import size_of

WORLD_CATALOG = DATA / "global" / "comcat_m5_2013_2023.csv"
OLDER_CATALOG = DATA / "global" / "kaggle_significant_1965_2016.csv"
WORLD = """
catalog = { path = "world.parquet" }
region = { name = "global" }
learning = { t0 = 1999-01-01, mc = 5.0 }
windows = { start = 2020-01-01, end = 2023-01-01, length = "YS" }
models = [
  { name = "RI", method = "relative_intensity", t0 = 2013-01-01 },
  { name = "PI", method = "pattern_informatics", t0 = 2013-01-01, t1 = "3YS" },
  { name = "GR", method = "static_gr", t0 = 2013-01-01, floor = 0.01 },
  { name = "EID2", method = "eid2", mc = 5.5, m_large = 7.0 },
  { name = "adaptive", method = "adaptive_smoothing", t0 = 2013-01-01 },
  { name = "ETAS", method = "etas", t0 = 2013-01-01 },
]
"""


class Use(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def command(*arguments: object) -> Use:
    """Run the command line. Its start-up is included."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "quakelazy", *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("the command failed")
    return Use(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


class Cluster(NamedTuple):
    address: str
    processes: list[psutil.Popen]  # the scheduler, and then the workers


class Shares(NamedTuple):
    seconds: float
    caller: float  # CPU seconds, as are the next two
    scheduler: float
    workers: float
    worker_megabytes: float  # the highest peak

    @property
    def cpu_seconds(self) -> float:
        return self.caller + self.scheduler + self.workers

    def __str__(self) -> str:
        return (
            f"{self.seconds:.0f} s and {self.cpu_seconds:.1f} CPU-s, of which {self.caller:.1f} in the caller and "
            f"{self.scheduler:.1f} in the scheduler ({1 - self.workers / self.cpu_seconds:.0%}); "
            f"a worker's peak is {self.worker_megabytes:,.0f} MB"
        )


@contextlib.contextmanager
def new_cluster(workers: int = 2) -> Iterator[Cluster]:
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    dask = [sys.executable, "-m", "dask"]
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, "--nthreads", "1", "--memory-limit", "2GB", "--no-nanny", *loopback]
    scheduler = [*dask, "scheduler", "--port", str(port), *loopback]
    processes = [psutil.Popen(one, stderr=subprocess.DEVNULL) for one in (scheduler, *[worker] * workers)]
    try:
        with Client(address) as client:
            client.wait_for_workers(workers)
        yield Cluster(address, processes)
    finally:
        for process in processes:
            process.kill()


def on_cluster(cluster: Cluster, experiment: Path, out: Path) -> Shares:
    """The CPU time of starting the cluster is left out."""
    before = [sum(process.cpu_times()[:2]) for process in cluster.processes]
    caller = command("run", experiment, "--out", out, "--compact", "--scheduler", cluster.address)
    scheduler, *workers = (sum(one.cpu_times()[:2]) - then for one, then in zip(cluster.processes, before, strict=True))
    peak = max(_peak_megabytes(process) for process in cluster.processes[1:])
    return Shares(caller.seconds, caller.cpu_seconds, scheduler, sum(workers), peak)


def _peak_megabytes(process: psutil.Process) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def write_world(folder: Path) -> Path:
    """EID2 needs over 13 years, so it alone also learns from the M 5.5 and above of the years before the catalog."""
    earlier = ql.read_catalog(OLDER_CATALOG).filter(pl.col("time").dt.year().is_between(1999, 2012))
    pl.concat([earlier, ql.read_catalog(WORLD_CATALOG)], how="diagonal").write_parquet(folder / "world.parquet")
    (folder / "world.toml").write_text(WORLD)
    return folder / "world.toml"


def world(folder: Path) -> None:
    print("The world at 0.1 degrees, six models, three yearly windows")
    with new_cluster() as cluster:
        print(" ", on_cluster(cluster, write_world(folder), folder / "world"))


def daily(folder: Path, models: Sequence[str] = ("ri", "static-gr"), workers: int = 2, rounds: int = 3) -> None:
    """A new cluster's workers have yet to import the package. Its second experiment is made anew in another folder."""
    print(f"A year of daily windows on the RELM grid, on {workers} workers: {', '.join(models)}")
    experiment = write_experiment(folder, list(models), 365)
    for _ in range(rounds):
        out = Path(tempfile.mkdtemp(dir=folder))
        threads = command("run", experiment, "--out", out / "threads", "--compact")
        print(f"  threads: {threads.seconds:.0f} s and {threads.cpu_seconds:.1f} CPU-s")
        with new_cluster(workers) as cluster:
            for turn in ("first", "second"):
                shares = on_cluster(cluster, experiment, out / turn)
                print(f"  {turn} on a cluster: {shares}; {shares.cpu_seconds / threads.cpu_seconds:.2f} times threads")
                if (out / turn / "results.json").read_bytes() != (out / "threads/results.json").read_bytes():
                    raise SystemExit("the results differ")


def etas(folder: Path) -> None:
    used = command("forecast", "etas", WORLD_CATALOG, "--region", "global", "--seed", 0, "--out", folder / "etas.zarr")
    print(
        f"forecast etas --region global: {used.seconds:.0f} s, {used.cpu_seconds:.0f} CPU-s, {used.megabytes:,.0f} MB, "
        f"{size_of(folder / 'etas.zarr') / 1e6:,.0f} MB written"
    )


def _static_gr_series() -> None:
    events = ql.read_catalog(OLDER_CATALOG)
    cube = ql.build_cube(events, ql.Grid.named("global"), start="1965", end="2017", mag=(5.5, 9, 0.1))
    ql.static_gr(cube, t0="1965", mc=5.5, start=pd.date_range("1997", periods=6945), end="1D")


def static_gr(folder: Path) -> None:
    print(f"static_gr of the world for 6,945 days, before anything is computed: {isolated(_static_gr_series)}")


def main() -> None:
    cases: dict[str, Callable[[Path], None]] = {
        "world": world,
        "daily": daily,
        "daily-etas": functools.partial(daily, models=("ri", "static-gr", "etas"), rounds=1),
        "daily-four": functools.partial(daily, workers=4, rounds=1),
        "etas": etas,
        "static-gr": static_gr,
    }
    compile_kernels()
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or cases:
            cases[name](Path(folder))


if __name__ == "__main__":
    main()
