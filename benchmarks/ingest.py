"""From Parquet to a store of the world, on threads and on workers: python -m benchmarks.ingest [--large] [FOLDER]

1e8 events need 6 GB of disk. --large adds one run of 3e8, which needs 18 GB. The catalog is kept in FOLDER, if given.
"""

import os
import shutil
import statistics
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from distributed import Client, get_task_stream

import quakelazy as ql
from benchmarks.harness import WORLD_BINS, isolated, peak_megabytes, plate_boundary_catalog

WORLD = ql.Grid.named("global")
FILE_EVENTS = 10**7
ROUNDS = 3


class ClusterRun(NamedTuple):
    seconds: float
    worker_cpu: float
    caller_cpu: float  # with the scheduler, which runs in the same process
    worker_megabytes: float
    caller_megabytes: float
    task_seconds: Counter[str]  # by step

    def __str__(self) -> str:
        share = self.worker_cpu / (self.worker_cpu + self.caller_cpu)
        steps = ", ".join(f"{step} {seconds:.1f} s" for step, seconds in self.task_seconds.items())
        return (
            f"{self.seconds:.1f} s; CPU {self.worker_cpu:.1f} s on workers ({share:.0%}) and {self.caller_cpu:.1f} s "
            f"in the caller; peaks {self.worker_megabytes:,.0f} MB and {self.caller_megabytes:,.0f} MB; tasks: {steps}"
        )


def catalog_files(folder: Path, events: int) -> list[Path]:
    files = [folder / f"{seed}.parquet" for seed in range(events // FILE_EVENTS)]
    for seed, file in enumerate(files):
        if not file.exists():
            plate_boundary_catalog(FILE_EVENTS, seed).write_parquet(file)
    return files


def build(files: list[Path], store: Path) -> None:
    cube = ql.build_cube(ql.scan_catalog(files), WORLD, **WORLD_BINS, store=store)
    assert cube.attrs["events"] + cube.attrs["left_out"] == len(files) * FILE_EVENTS


def on_cluster(files: list[Path], store: Path, workers: int) -> ClusterRun:
    """The workers are started before the clock, but have not yet imported quakelazy."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=workers, threads_per_worker=1, memory_limit="1GB", **loopback) as client:
        worker_cpu = sum(client.run(time.process_time).values())
        caller_cpu = time.process_time()
        start = time.perf_counter()
        with get_task_stream() as stream:
            build(files, store)
        seconds = time.perf_counter() - start
        caller_cpu = time.process_time() - caller_cpu
        worker_cpu = sum(client.run(time.process_time).values()) - worker_cpu
        worker_megabytes = max(client.run(peak_megabytes).values())
    task_seconds = Counter[str]()
    for task in stream.data:
        step = task["key"][0].rpartition("-")[0]
        task_seconds[step] += sum(part["stop"] - part["start"] for part in task["startstops"] if step)
    return ClusterRun(seconds, worker_cpu, caller_cpu, worker_megabytes, peak_megabytes(), +task_seconds)


def timed_on_cluster(files: list[Path], store: Path, workers: int) -> ClusterRun:
    clear(store)
    run: ClusterRun = isolated(on_cluster, files, store, workers).value
    print(f"{len(files) * FILE_EVENTS:.0e} events, {workers} workers: {run}", flush=True)
    return run


def clear(store: Path) -> None:
    shutil.rmtree(store, ignore_errors=True)
    os.sync()


def main(folder: Path) -> None:
    store = folder / "ingested.zarr"
    files = catalog_files(folder, 10**8)
    ratios = []
    for _ in range(ROUNDS):
        clear(store)
        print(f"1e+08 events, threads: {isolated(build, files, store)}", flush=True)
        one = timed_on_cluster(files, store, workers=1)
        two = timed_on_cluster(files, store, workers=2)
        ratios.append(one.seconds / two.seconds)
    print(f"Two workers against one: {statistics.median(ratios):.2f} times ({min(ratios):.2f} to {max(ratios):.2f})")
    if "--large" in sys.argv:
        run = timed_on_cluster(catalog_files(folder, 3 * 10**8), store, workers=2)
        scale = 10**9 / (3 * 10**8)
        shared = run.task_seconds.total() * scale / 32
        serial = max(run.seconds - run.task_seconds.total() / 2, run.caller_cpu) * scale
        print(f"1e9 events on 32 workers, in proportion: {shared:.0f} s of tasks and up to {serial:.0f} s besides")
    clear(store)


if __name__ == "__main__":
    kept = [argument for argument in sys.argv[1:] if argument != "--large"]
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(kept[0] if kept else temporary))
