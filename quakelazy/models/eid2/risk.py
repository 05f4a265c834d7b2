"""The risk classifier and the spatial factor of EID2, on a history that is in memory.

Nothing here looks at a step from `stop` on, which is what keeps the future out of a forecast.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from quakelazy.cube.entries import Entries
from quakelazy.forecast.ranking import area_under, height_at, levels, reached
from quakelazy.grid.cells import Grid
from quakelazy.grid.neighbours import moore_cells
from quakelazy.grid.time import Duration
from quakelazy.models.pi.kernels import Series, selected
from quakelazy.models.pi.tiles import pooled_series
from quakelazy.models.pi.variants import VARIANTS, Span, excess
from quakelazy.models.relm import composite
from quakelazy.results import Array

CHANGE_INTERVAL = Duration(months=13 * 12)
_SPATIAL_FRACTION = 0.15


class Ensemble(NamedTuple):
    needs: tuple[int, ...]  # for each magnitude bin from mc, the number of events in a member's test window
    variant: str
    f_max: float | None


class History(NamedTuple):
    """The entries in time order, with cells numbered by their place in `cells`."""

    entries: Entries
    cells: Array
    series: dict[bool, Series]  # of the cells alone, and of their neighbourhoods
    first_steps: Array  # for each t2, as a step, the step that holds t1
    grid: Grid

    @classmethod
    def of(cls, entries: Entries, edges: Array, grid: Grid, smoothings: tuple[bool, ...]) -> "History":
        cells, place = np.unique(entries.cell, return_inverse=True)
        series = {}
        for smooths in smoothings:
            members = moore_cells(cells, grid.shape, wraps=grid.wraps) if smooths else cells[:, None]
            series[smooths] = pooled_series(entries, members, 0, len(edges) - 1)
        return cls(entries._replace(cell=place.astype(np.int32)), cells, series, t1_steps(edges), grid)

    def counts(self, stop: int) -> Array:
        known = np.searchsorted(self.entries.step, np.int32(stop))
        return np.bincount(self.entries.cell[:known], self.entries.count[:known], len(self.cells))

    def pattern(
        self, counts: Array, stop: int, variant: str, fraction: float, region_cells: int
    ) -> tuple[Array, Array]:
        """The analysed cells and their PI scores, with t2 at `stop` and t1 13 years before."""
        method, k1 = VARIANTS[variant], int(self.first_steps[stop])
        rows = np.flatnonzero(counts >= method.least_count(counts[counts > 0], region_cells, fraction))
        return rows, method.scores(selected(self.series[method.smooths], rows, stop), Span(stop, k1, k1))


def t1_steps(edges: Array) -> Array:
    return np.searchsorted(edges, CHANGE_INTERVAL.after(edges, -1), side="right") - 1


def risks(history: History, stops: Array, ensemble: Ensemble) -> Array:
    """The mean of area(RI) - area(PI) over the members, for issue times at these steps; NaN with no member."""
    entries, region_cells = history.entries, int(np.count_nonzero(history.grid.region))
    members: dict[int, list[tuple[int, int, Array]]] = defaultdict(list)
    large = entries
    for size, need in enumerate(ensemble.needs):
        large = Entries(*(column[large.mag >= size] for column in large))
        before = np.append(0, np.cumsum(large.count))
        for issue, end in enumerate(np.searchsorted(large.step, stops.astype(np.int32))):
            first = np.searchsorted(before, before[end] - need, side="right") - 1
            if first >= 0 and history.first_steps[t2 := large.step[first]] > 0:
                targets = large.cell[np.searchsorted(large.step, t2) : end]
                members[int(t2)].append((issue, size, targets.copy()))
    values = np.full((len(stops), len(ensemble.needs)), np.nan)
    for t2, sharing in members.items():
        maps = _ranked_maps(history, t2, ensemble.variant, region_cells)
        for issue, size, targets in sharing if maps else ():
            values[issue, size] = _area_difference(maps, np.unique(targets), region_cells, ensemble.f_max)
    present = np.isfinite(values).sum(axis=1)
    return np.divide(np.nansum(values, axis=1), present, out=np.full(len(stops), np.nan), where=present > 0)


def _ranked_maps(history: History, t2: int, variant: str, region_cells: int) -> list[tuple[Array, Array]]:
    """For RI and for PI: each cell's level, and the number of region cells under alarm as the levels enter."""
    counts = history.counts(t2)
    if not counts.any():
        return []
    rows, score = history.pattern(counts, t2, variant, VARIANTS[variant].fraction, region_cells)
    pattern, maps = np.zeros(len(counts)), []
    pattern[rows] = score
    for values in (counts, pattern):
        scoring = np.flatnonzero(values)
        distinct, ranks = levels(values[scoring])
        place = np.full(len(values), len(distinct))  # every other cell of the region ties at zero
        place[scoring] = ranks
        maps.append((place, np.append(reached(ranks, len(distinct)), region_cells)))
    return maps


def _area_difference(maps: list[tuple[Array, Array]], targets: Array, region_cells: int, f_max: float | None) -> float:
    if len(targets) == region_cells:
        return np.nan
    curves = []
    for place, alarms in maps:
        # Between levels that hold a target the curve is flat, so its corners are enough.
        hit_levels = np.sort(place[targets])
        corners = np.unique(np.concatenate([[0, len(alarms) - 1], hit_levels, hit_levels + 1]))
        hits = np.searchsorted(hit_levels, corners)
        curves.append(((alarms[corners] - hits) / (region_cells - len(targets)), hits / len(targets)))
    limit = _most_useful(curves) if f_max is None else f_max
    return area_under(*curves[0], limit) - area_under(*curves[1], limit)


def _most_useful(curves: list[tuple[Array, Array]]) -> float:
    """The smallest F at which the mean of the two hit rates exceeds F the most."""
    corners = np.union1d(curves[0][0], curves[1][0])
    lead = (height_at(*curves[0], corners) + height_at(*curves[1], corners)) / 2 - corners
    return float(corners[np.argmax(lead >= lead.max() - 1e-12)])


def spatial_factor(history: History, stop: int) -> Array:
    """The RELM composite with Chen's PI on the most active cells; NaN if the history is too short for it."""
    grid, counts = history.grid, history.counts(stop)
    if history.first_steps[stop] <= 0 or not counts.any():
        return np.full(grid.shape, np.nan)
    rows, score = history.pattern(counts, stop, "chen", _SPATIAL_FRACTION, 0)
    mean, scale = excess(score)
    intensity, hotspot = np.where(grid.region, 0.0, np.nan), np.zeros(grid.shape, bool)
    intensity.flat[history.cells] = counts / counts.max()
    hotspot.flat[history.cells[rows]] = (score - mean) * scale > 0
    return composite(intensity, hotspot, grid.wraps)
