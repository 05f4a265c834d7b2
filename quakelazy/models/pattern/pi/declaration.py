"""Pattern Informatics on the command line and in experiments."""

from typing import Any

import xarray as xr

from quakelazy.cube.entries import LearningPeriod
from quakelazy.models.declaration import Explanation, Model, taken_by
from quakelazy.models.options import MC, T0, T1, T2, learning_time
from quakelazy.models.pattern.pi.model import analyse, pattern_informatics
from quakelazy.models.pattern.pi.variants import VARIANTS
from quakelazy.options import Option

VARIANT = Option("variant", str, "The form of PI.", choices=VARIANTS)
HOTSPOT_OPTIONS = (
    Option("fraction", float, "Share of cells to analyse."),
    learning_time("t_max", "End of the base times; by default t1."),
    Option("threshold", float, "A hotspot's delta is above this."),
)


def count_cells(result: object, cube: xr.DataArray, *, t0: str, t2: str, mc: float, **options: Any) -> Explanation:
    """The same arguments give the same tasks, so the counts repeat none of the result's work."""
    analysis = analyse(LearningPeriod.of(cube, t0, t2, mc), mc=mc, **taken_by(analyse, options))
    return Explanation(analysis.counts())


PATTERN_INFORMATICS = Model(
    name="pattern_informatics",
    command="pi",
    summary="Pattern Informatics maps: score, delta, analysed and hotspot.",
    function=pattern_informatics,
    is_map=True,
    options=(T0, T1, T2, MC, VARIANT, *HOTSPOT_OPTIONS),
    explain=count_cells,
)
