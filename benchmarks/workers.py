"""Where the CPU time goes on a cluster of two workers, each of one thread and 2 GB, beside threads (Linux).

python -m benchmarks.workers [world] [daily] [etas] [static-gr]
"""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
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


@contextlib.contextmanager
def cluster() -> Iterator[tuple[str, list[psutil.Popen]]]:
    """The address of a scheduler, and its process followed by those of two workers."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    dask = [sys.executable, "-m", "dask"]
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, "--nthreads", "1", "--memory-limit", "2GB", "--no-nanny", *loopback]
    scheduler = [*dask, "scheduler", "--port", str(port), *loopback]
    processes = [psutil.Popen(one, stderr=subprocess.DEVNULL) for one in (scheduler, worker, worker)]
    try:
        with Client(address) as client:
            client.wait_for_workers(2)
        yield address, processes
    finally:
        for process in processes:
            process.kill()


def on_cluster(experiment: Path, out: Path) -> float:
    """Print the shares, and give the CPU time of all processes. That of starting the cluster is left out."""
    with cluster() as (address, processes):
        before = [sum(process.cpu_times()[:2]) for process in processes]
        caller = command("run", experiment, "--out", out, "--compact", "--scheduler", address)
        scheduler, *workers = (sum(one.cpu_times()[:2]) - then for one, then in zip(processes, before, strict=True))
        peak = max(_peak_megabytes(process) for process in processes[1:])
    total = caller.cpu_seconds + scheduler + sum(workers)
    print(
        f"  two workers: {caller.seconds:.0f} s and {total:.0f} CPU-s, of which {caller.cpu_seconds:.1f} in the caller "
        f"and {scheduler:.1f} in the scheduler ({1 - sum(workers) / total:.0%}); a worker's peak is {peak:,.0f} MB, "
        f"the caller's {caller.megabytes:,.0f} MB"
    )
    return total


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
    on_cluster(write_world(folder), folder / "world")


def daily(folder: Path) -> None:
    print("A year of daily windows on the RELM grid, relative intensity and static GR")
    experiment = write_experiment(folder, ["ri", "static-gr"], 365)
    threads = command("run", experiment, "--out", folder / "threads", "--compact")
    print(f"  threads: {threads.seconds:.0f} s and {threads.cpu_seconds:.0f} CPU-s")
    ratio = on_cluster(experiment, folder / "daily") / threads.cpu_seconds
    same = (folder / "threads/results.json").read_bytes() == (folder / "daily/results.json").read_bytes()
    print(f"  {ratio:.2f} times the CPU time of threads; the results are {'the same' if same else 'DIFFERENT'}")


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
    cases = {"world": world, "daily": daily, "etas": etas, "static-gr": static_gr}
    compile_kernels()
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or cases:
            cases[name](Path(folder))


if __name__ == "__main__":
    main()
