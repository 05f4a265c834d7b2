"""Two worker processes against one. The scheduler and the client share the same cores."""

import tempfile

import pandas as pd
from distributed import Client, get_task_stream

import quakelazy as ql
from benchmarks.harness import (
    CALIFORNIA,
    WORLD_BINS,
    WORLD_TIMES,
    best_of,
    compile_kernels,
    peak_megabytes,
    plate_boundary_catalog,
)


def main() -> None:
    compile_kernels()
    with tempfile.TemporaryDirectory() as folder:
        world = ql.build_cube(
            plate_boundary_catalog(3 * 10**7), ql.Grid.named("global"), **WORLD_BINS, store=f"{folder}/w.zarr"
        )
        california = ql.build_cube(
            ql.read_catalog(CALIFORNIA), ql.Grid.named("relm"), start="1932", end="2011", store=f"{folder}/c.zarr"
        )
        jobs = {
            "world PI, 3e7 events": ql.pattern_informatics(world, **WORLD_TIMES),
            "EID2, California, monthly 1960-2008": ql.eid2(
                california, t0="1932", mc=3, times=pd.date_range("1960", "2008-12", freq="MS")
            ).forecast,
        }
        seconds: dict[str, list[float]] = {name: [] for name in jobs}
        for workers in (1, 2):
            with Client(
                n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
            ) as client:
                for name, job in jobs.items():
                    with get_task_stream() as stream:
                        job.compute()
                    seconds[name].append(best_of(job.compute, 2))
                    peak = max(client.run(peak_megabytes).values())
                    print(
                        f"{name}, {workers} workers: {seconds[name][-1]:.1f} s, {len(stream.data):,} tasks, "
                        f"worker peak {peak:,.0f} MB"
                    )
    for name, (one, two) in seconds.items():
        print(f"{name}: two workers are {one / two:.2f} times as fast")


if __name__ == "__main__":
    main()
