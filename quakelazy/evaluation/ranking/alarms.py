"""The contingency table of an alarm that grows from the highest score down."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.evaluation.ranking.steps import AlarmSteps, Catches, RankedCells, TargetCells
from quakelazy.evaluation.shared.reasons import Reason
from quakelazy.forecast.ranking import running_total
from quakelazy.grid.labels import grid_of
from quakelazy.grid.neighbours import moore_max
from quakelazy.grid.strip import is_strip
from quakelazy.grid.tiles import Quadtree, touching_pairs
from quakelazy.options import Option
from quakelazy.results import Array, Field


def _check_bool(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name}={value!r} cannot be used; give a bool")


MOORE = Option("moore", bool, "Let an alarm catch targets in the cells around it.", default=False, check=_check_bool)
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
        if self.touching_tiles is None:
            return moore_max(values, wraps=self.wraps)
        tile, neighbour = self.touching_tiles
        greatest = values.copy()
        np.maximum.at(greatest.T, tile, values.T[neighbour])
        return greatest

    def catches(self, cells: RankedCells, targets: TargetCells) -> Catches:
        own_scores = cells.score.flat[targets.cell]
        if not self.moore:
            return Catches(own_scores, own_scores, targets.events, targets.masked)
        has_target = np.zeros(cells.score.shape, bool)
        has_target.flat[targets.cell] = True
        near_a_target = self.greatest(has_target) & cells.valid
        hits = cells.score[near_a_target]
        distinct, place = np.unique(hits, return_inverse=True)
        rank = np.zeros(cells.score.shape, np.int32)  # 0 where a cell can catch nothing
        rank[near_a_target] = place + 1
        best_rank_nearby = self.greatest(rank).flat[targets.cell]
        return Catches(hits, distinct[best_rank_nearby - 1], targets.events, targets.masked)


class Tables(NamedTuple):
    """The table before any threshold is reached, and after each."""

    a: Array  # hits
    b: Array  # false alarms
    c: Array  # misses
    d: Array  # the rest
    hit_rate: Array
    false_alarm_rate: Array
    reason: Reason


def growing_alarm(catches: Catches, steps: AlarmSteps, moore: bool) -> Tables:
    alarms = running_total(steps.cells)
    a = steps.reached(catches.hits)
    b = alarms - a
    c = len(catches.caught) - steps.reached(catches.caught)
    d = alarms[-1] - alarms - c
    with np.errstate(invalid="ignore"):
        hit_rate = a / (a + c)
        false_alarm_rate = b / (b + d)
    # Under the Moore rule every alarm can end up a hit, which leaves no negatives and no false alarms.
    if moore and d[0]:
        false_alarm_rate[b + d == 0] = 0
    if not len(catches.caught):
        reason = Reason.NO_EVENTS
    elif not d[0]:
        reason = Reason.EVERY_CELL_IS_A_TARGET
    else:
        reason = Reason.DEFINED
    return Tables(a, b, c, d, hit_rate, false_alarm_rate, reason)
