"""Choosing a cube's bins from its catalog, or from the store that it is to extend."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.catalog.learning.coverage import Coverage
from quakelazy.cube.frame import Axes
from quakelazy.errors import InputError
from quakelazy.grid.bins import MagnitudeBins
from quakelazy.grid.cells import Grid
from quakelazy.grid.time import TimeLike, as_duration, as_period, as_time, step_start, steps_from
from quakelazy.notes import warn


class StoreLayout(NamedTuple):
    """What new steps must share with a store."""

    grid: Grid
    mag: MagnitudeBins
    freq: str
    end: np.datetime64
    max_depth: float | None

    @classmethod
    def of(cls, cube: xr.DataArray) -> "StoreLayout":
        axes = Axes.of(cube)
        times, sizes = axes.time_edges, axes.mag_edges
        months = times.astype("datetime64[M]")
        if (months == times).all():
            freq = f"{(months[-1] - months[-2]).astype(int)}MS"
        else:
            freq = f"{(times[-1] - times[-2]) // np.timedelta64(1, 's')}s"
        mag_step = round(sizes[1] - sizes[0], 9) if len(sizes) > 1 else 0.1
        return cls(axes.grid, (sizes[0], sizes[-1], mag_step), freq, times[-1], cube.attrs.get("depth_max"))


def cube_period(
    coverage: Coverage | None, start: TimeLike | None, end: TimeLike | None, freq: str
) -> tuple[np.datetime64, np.datetime64]:
    """A start or an end that is left out is chosen to cover the catalog. One that is given is checked against it."""
    if coverage is None:
        if start is None or end is None:
            raise InputError("the catalog has no events, so its period is not known; give --start and --end")
        warn("the catalog has no events")
        return as_period(start, end)
    step = as_duration("freq", freq)
    first = step_start(coverage.first, step) if start is None else as_time("start", start)
    just_after = max(coverage.last, first) + np.timedelta64(1, "us")
    period = as_period(first, steps_from(first, just_after, step)[-1] if end is None else end)
    if start is not None or end is not None:
        coverage.check(*period, "the cube")
    return period
