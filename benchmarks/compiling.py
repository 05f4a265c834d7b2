"""What a first run pays: `quakelazy demo`, and the kernels outside it, with empty caches and again with full ones.

    python -m benchmarks.compiling [OTHER_CHECKOUT]

Times are CPU seconds, the least of two rounds. With another checkout of the package, the two take turns.
"""

import os
import resource
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

ROUNDS = 2
OTHER_KERNELS = """
import dask
import quakelazy as ql

events = ql.simulate_catalog(3000, seed=0)
grid = ql.Grid((32, 42), (-125, -114), 0.5)
cube = ql.build_cube(events, grid, start="1970", end="2020", freq="MS", store="cube.zarr")
past = {"t0": "1970", "t2": "2015", "mc": 3.0}
window = {"start": "2015", "end": "2016"}
ql.reasenberg(events)
ql.gardner_knopoff(events)
model = ql.fit_etas(events, grid, t1="1980", **past)
ql.etas_likelihood(model, events, **window)
dask.compute(
    ql.eid2(cube, t0="1970", mc=3.0, times="2015", n_c=300),
    ql.b_value_map(cube, **past),
    ql.binary_cl_test(ql.etas_forecast(model, events, **window), events, simulations=9),
)
"""
JOBS = {"demo": ["-m", "quakelazy", "demo"], "ETAS, EID2, declustering, cube": ["-c", OTHER_KERNELS]}


def cpu_seconds(checkout: Path, arguments: list[str], caches: str) -> float:
    """Of a new process, in an empty folder. Numba keeps its machine code, and Matplotlib its fonts, in `caches`."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": caches, "MPLCONFIGDIR": caches}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(others: list[str]) -> None:
    checkouts = [Path(__file__).resolve().parents[1], *(Path(other).resolve() for other in others)]
    for name, arguments in JOBS.items():
        firsts = defaultdict(list)
        laters = defaultdict(list)
        for checkout in checkouts * ROUNDS:
            with tempfile.TemporaryDirectory() as caches:
                firsts[checkout].append(cpu_seconds(checkout, arguments, caches))
                laters[checkout].append(cpu_seconds(checkout, arguments, caches))
        for checkout in checkouts:
            first = min(firsts[checkout])
            later = min(laters[checkout])
            print(
                f"{name}, {checkout.name}: first {first:.1f} s, later {later:.1f} s, difference {first - later:.1f} s"
            )


if __name__ == "__main__":
    main(sys.argv[1:])
