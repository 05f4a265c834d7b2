"""Adaptive smoothing: California with its search, and the world against the direct sum."""

from typing import Any

import numpy as np

import quakelazy as ql
from benchmarks.harness import CALIFORNIA, compile_kernels, isolated, plate_boundary_catalog
from quakelazy.models.smoothed.adaptive.smoothing import smoothed_map
from quakelazy.models.smoothed.adaptive.sources import PastEvents, SmoothingSettings
from tests import literal

WORLD, SETTINGS = ql.Grid.named("global"), SmoothingSettings()


def california() -> None:
    ql.adaptive_smoothing(ql.read_catalog(CALIFORNIA), ql.Grid.named("relm"), start="2006", end="2011").compute()


def world() -> Any:
    forecast = ql.adaptive_smoothing(
        plate_boundary_catalog(100_000), WORLD, start="2020", end="2025", **SETTINGS._asdict()
    )
    return float(forecast.sum())


def errors() -> Any:
    """Against the sum of all 1e5 kernels, without the floor, in 100 random cells and 100 that hold an event."""
    events, random = plate_boundary_catalog(100_000), np.random.default_rng(0)
    sources = PastEvents(events, np.datetime64("2020", "us"), None).sources(SETTINGS)[1]
    shares, some = smoothed_map(sources, WORLD, SETTINGS._replace(floor=0.0)).compute(), events.sample(100, seed=0)
    cells = np.append(random.integers(WORLD.shape, size=(100, 2)).T, WORLD.locate(some["lat"], some["lon"]), axis=1)
    total = sources[:, 4] @ (1 - sources[:, 3] / np.hypot(2 * 6371, sources[:, 3]))  # each kernel's mass on the sphere
    direct = [literal.kernel_masses(sources, WORLD, *cell, False, 10) / total for cell in cells.T]
    return np.abs(shares[*cells] / direct - 1)


def main() -> None:
    compile_kernels()
    print(f"California, choosing its settings: {isolated(california)}")
    print(f"world at 0.1 degrees, 1e5 events:  {isolated(world)}")
    print(f"largest difference from the direct sum: {errors().max():.2%}")


if __name__ == "__main__":
    main()
