"""The b-value map of the whole Earth at 0.1 degrees, from a million events: python -m benchmarks.b_value_map"""

import tempfile
import time
from pathlib import Path

import xarray as xr

import quakelazy as ql
from benchmarks.harness import WORLD_BINS, isolated, plate_boundary_catalog

LEARNING = {"t0": "1970", "t2": "2020", "mc": 3.0}


def cpu_seconds(store: Path, radius: float | None) -> tuple[float, float]:
    """The CPU time of a b-value map and its mean; without a radius, of relative intensity, which only counts."""
    cube = ql.open_cube(store)

    def mean(part: xr.DataArray) -> float:
        if radius is None:
            return float(ql.relative_intensity(part, **LEARNING).mean())
        return float(ql.b_value_map(part, **LEARNING, radius=radius).b.mean())

    mean(cube.sel(lat=slice(35, 37), lon=slice(140, 142)))  # loads the modules and kernels
    start = time.process_time()
    value = mean(cube)
    return time.process_time() - start, value


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "world.zarr"
        ql.build_cube(plate_boundary_catalog(10**6), ql.Grid.named("global"), **WORLD_BINS, store=store)
        counting, _ = isolated(cpu_seconds, store, None).value
        for radius in (20, 100):
            run = isolated(cpu_seconds, store, radius)
            seconds, mean_b = run.value
            print(
                f"radius {radius} km: {seconds:.1f} CPU seconds, {seconds / counting:.1f} times relative intensity; "
                f"{run.megabytes:.0f} MB; mean b {mean_b:.3f}"
            )


if __name__ == "__main__":
    main()
