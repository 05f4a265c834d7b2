"""The workers' share of the CPU time of fits and searches, on two workers of one thread and 2 GB each.

The scheduler runs in the calling process, so that process's time is that of both.
"""

import time
import warnings
from collections.abc import Callable

import polars as pl
from distributed import Client

import quakelazy as ql
from benchmarks.harness import CALIFORNIA, peak_megabytes

RELM = ql.Grid.named("relm")


def calls(events: pl.DataFrame, mc: float) -> dict[str, Callable[[], object]]:
    def fit() -> object:
        return ql.fit_etas(events, RELM, t0="1975", t1="1981", t2="2001", mc=mc)

    model = fit()
    return {
        "fit_etas": fit,
        "etas_likelihood": lambda: ql.etas_likelihood(model, events, start="2001", end="2011"),
        "adaptive_smoothing": lambda: ql.adaptive_smoothing(events, RELM, start="2006", end="2011", mc=mc),
    }


def on_cluster(client: Client, call: Callable[[], object]) -> str:
    workers_before = client.run(time.process_time)
    wall, own = time.perf_counter(), time.process_time()
    call()
    wall, own = time.perf_counter() - wall, time.process_time() - own
    workers = [after - workers_before[worker] for worker, after in client.run(time.process_time).items()]
    each = " + ".join(f"{seconds:.1f}" for seconds in workers)
    share = sum(workers) / (sum(workers) + own)
    return f"{wall:.1f} s; CPU {each} s on the workers and {own:.1f} s here, a share of {share:.0%}"


def main() -> None:
    warnings.simplefilter("ignore", ql.InputWarning)
    events = ql.read_catalog(CALIFORNIA).filter(pl.col("time").dt.year() >= 1975)
    small, large = calls(events, mc=4.0), calls(events, mc=3.0)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, memory_limit="2GB", **loopback) as client:
        for call in small.values():  # imports and compiling are not timed, here or on the workers
            call()
            for worker in client.nthreads():
                client.submit(call, workers=worker, pure=False).result()
        for name, call in large.items():
            print(f"{name}: {on_cluster(client, call)}")
        print(f"a worker's peak: {max(client.run(peak_megabytes).values()):,.0f} MB")


if __name__ == "__main__":
    main()
