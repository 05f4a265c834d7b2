"""Experiments of daily windows on the RELM grid, with two models and the default tests: time, memory and disk.

python -m benchmarks.windows                       # ten years of relative intensity and static GR
python -m benchmarks.windows uniform etas --days 365 --workers 2
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

import quakelazy as ql
from benchmarks.harness import CALIFORNIA
from quakelazy.experiment.outputs import size_of

START = np.datetime64("2000-01-01")
MODELS = {
    "uniform": 'method = "uniform"',
    "ri": 'method = "relative_intensity"',
    "ri-fixed": f'method = "relative_intensity"\nt2 = {START}',
    "static-gr": 'method = "static_gr"',
    "pi": 'method = "pattern_informatics"\nt1 = "10YS"',
    "pi-fixed": f'method = "pattern_informatics"\nt1 = "10YS"\nt2 = {START}',
    "etas": 'method = "etas"\nmc = 3.5',
    "kagan": 'method = "kagan_forecast"',
    "adaptive": 'method = "adaptive_smoothing"',
    "adaptive-fixed": 'method = "adaptive_smoothing"\nrefit = "10YS"',
    "pi-monthly": 'method = "pattern_informatics"\nt1 = "10YS"\nrefit = "MS"',
    "function": 'function = "recent.py:recent"',
    "file": 'file = "model.nc"',
}
RECENT = """
import numpy as np
import xarray as xr

def recent(events, grid, *, start, end):
    late = events.tail(2000)
    row, col = grid.locate(late["lat"], late["lon"])
    counts = np.zeros(grid.shape)
    np.add.at(counts, (row[row >= 0], col[row >= 0]), 1)
    return xr.DataArray(counts, grid.coords, ("lat", "lon"))
"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float  # the peak of all its processes together

    def __str__(self) -> str:
        return f"{self.seconds:.0f} s, {self.cpu_seconds:.0f} CPU-s, {self.megabytes:,.0f} MB of memory"


def write_experiment(folder: Path, models: list[str], days: int) -> Path:
    grid = ql.Grid.named("relm")
    if "file" in models:
        cube = ql.build_cube(ql.read_catalog(CALIFORNIA), grid, start="1980", end=START)
        ql.write_forecast(
            ql.static_gr(cube, t0="1980", mc=3, start=START, end="2010"), folder / "model.nc", overwrite=True
        )
    (folder / "recent.py").write_text(RECENT)
    tables = [
        f"catalog = {{ path = '{CALIFORNIA.resolve()}' }}",
        'region = { name = "relm" }',
        "learning = { t0 = 1980-01-01, mc = 3.0 }",
        f'windows = {{ start = {START}, end = {START + np.timedelta64(days, "D")}, length = "1D" }}',
        *(f'[[models]]\nname = "{name}"\n{MODELS[name]}' for name in models),
    ]
    path = folder / "daily.toml"
    path.write_text("\n".join(tables))
    return path


def measured(*arguments: str) -> Cost:
    """Run the command line, and sample its tree of processes."""
    start = time.perf_counter()
    command = psutil.Popen([sys.executable, "-m", "quakelazy", *arguments], stdout=subprocess.DEVNULL)
    cpu_seconds = {}
    peak = 0
    while command.poll() is None:
        try:
            tree = [command, *command.children(recursive=True)]
            peak = max(peak, sum(process.memory_info().rss for process in tree))
            cpu_seconds |= {process.pid: sum(process.cpu_times()[:2]) for process in tree}
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.2)
    if command.returncode:
        raise SystemExit("the experiment failed")
    return Cost(time.perf_counter() - start, sum(cpu_seconds.values()), peak / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=["ri", "static-gr"], help=f"of {', '.join(MODELS)}")
    parser.add_argument("--days", type=int, default=3653)
    parser.add_argument("--workers", type=int, help="on a local cluster, and not on threads")
    parser.add_argument("--whole", action="store_true", help="write the default output, and not the compact one")
    parser.add_argument("--out", type=Path, help="keep the results there")
    given = parser.parse_args()
    flags = [] if given.whole else ["--compact"]
    if given.workers:
        flags += ["--workers", str(given.workers)]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        out = given.out or folder / "results"
        cost = measured("run", str(write_experiment(folder, given.models, given.days)), "--out", str(out), *flags)
        print(f"{' and '.join(given.models)}, {given.days:,} windows: {cost}, {size_of(out) / 1e6:,.0f} MB on disk")


if __name__ == "__main__":
    main()
