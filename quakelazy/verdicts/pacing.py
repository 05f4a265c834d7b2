"""Computing many tests of a long series together, so that none runs far ahead of another.

Left to itself, Dask finishes one test before it starts the next, and holds every window's rates for that one. So the
series is cut into stages.
"""

from collections.abc import Iterable, Mapping

import xarray as xr

from quakelazy.evaluation.shared.passes import Pass
from quakelazy.internals.stages import computed_in_stages

_CELLS_IN_STAGE = 2**21  # of all its windows
_MOST_WINDOWS = 128  # in a stage, since each also holds its simulations


def computed_in_step(results: Mapping[str, xr.Dataset], passes: Iterable[Pass]) -> dict[str, xr.Dataset]:
    """The same as `dask.compute`, for results that rest on these passes."""
    stages = {}
    for one in passes:
        cells = one.forecast.sizes["lat"] * one.forecast.sizes["lon"]
        windows = max(min(_CELLS_IN_STAGE // cells, _MOST_WINDOWS), 1)
        stages |= {key: first // windows for key, first in one.first_windows.items()}
    return computed_in_stages(results, stages)
