"""The contingency table of an alarm that grows from the highest score down."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.evaluation.declaration import Option
from quakelazy.evaluation.ranking.cells import Cells
from quakelazy.evaluation.shared.reasons import Reason
from quakelazy.forecast.ranking import levels, reached
from quakelazy.grid.labels import grid_of
from quakelazy.grid.neighbours import moore_max
from quakelazy.grid.strip import is_strip
from quakelazy.grid.tiles import Quadtree, touching_pairs
from quakelazy.results import Array, Field

MOORE = Option("moore", bool, False, "Let an alarm catch targets in the cells around it.")
RATE_FIELDS = {"hit_rate": Field("hit rate, a / (a + c)"), "false_alarm_rate": Field("false alarm rate, b / (b + d)")}


class Neighbourhood(NamedTuple):
    """Where an alarm catches targets: in its cell, or with `moore` also in the cells or tiles that touch it."""

    moore: bool
    wraps: bool = False
    touching_tiles: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, score: xr.DataArray, moore: bool) -> "Neighbourhood":
        if not moore:
            return cls(moore=False)
        if is_strip(score):
            return cls(moore=True, touching_tiles=touching_pairs(Quadtree(score["key"].values)))
        wraps = {"lat", "lon"} <= set(score.coords) and score.sizes["lon"] > 1 and grid_of(score).wraps
        return cls(moore=True, wraps=wraps)

    def greatest(self, values: Array) -> Array:
        if not self.moore:
            return values
        if self.touching_tiles is None:
            return moore_max(values, wraps=self.wraps)
        tile, neighbour = self.touching_tiles
        greatest = values.copy()
        np.maximum.at(greatest.T, tile, values.T[neighbour])
        return greatest


class GrowingAlarm(NamedTuple):
    """The table before any threshold is reached, and after each."""

    thresholds: Array
    cells_at_each: Array
    a: Array  # hits
    b: Array  # false alarms
    c: Array  # misses
    d: Array  # the rest
    hit_rate: Array
    false_alarm_rate: Array
    reason: Reason


def growing_alarm(neighbourhood: Neighbourhood, cells: Cells) -> GrowingAlarm:
    thresholds, place = levels(cells.score[cells.valid])
    count = len(thresholds)
    struck = cells.targets > 0
    rank = np.zeros(cells.score.shape, np.int32)  # 0 where a cell is never under alarm
    rank[cells.valid] = count - place
    near_a_target = neighbourhood.greatest(struck)
    best_rank_nearby = neighbourhood.greatest(rank)
    alarms = reached(place, count)
    a = reached(place[near_a_target[cells.valid]], count)
    b = alarms - a
    c = struck.sum() - reached(count - best_rank_nearby[struck], count)
    d = cells.valid.sum() - alarms - c
    with np.errstate(invalid="ignore"):
        hit_rate = a / (a + c)
        false_alarm_rate = b / (b + d)
    # Under the Moore rule every alarm can end up a hit, which leaves no negatives and no false alarms.
    if neighbourhood.moore and d[0]:
        false_alarm_rate[b + d == 0] = 0
    if not struck.any():
        reason = Reason.NO_EVENTS
    elif not d[0]:
        reason = Reason.EVERY_CELL_IS_A_TARGET
    else:
        reason = Reason.DEFINED
    return GrowingAlarm(thresholds, np.diff(alarms).astype(np.int64), a, b, c, d, hit_rate, false_alarm_rate, reason)
