"""A region's past events in memory, and the RI and PI maps that EID2 makes of them.

Nothing here looks at a step from `stop` on, which is what keeps the future out of a forecast.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from quakelazy.cube.entries import Entries
from quakelazy.grid.cells import Grid
from quakelazy.grid.neighbours import moore_cells
from quakelazy.grid.time import Duration
from quakelazy.models.pattern.pi.series import CellSeries, pooled_series, selected
from quakelazy.models.pattern.pi.variants import VARIANTS, TimeSteps
from quakelazy.models.pattern.relm import composite
from quakelazy.results import Array

CHANGE_INTERVAL = Duration(months=13 * 12)
SPATIAL_VARIANT = "chen"
_SPATIAL_FRACTION = 0.15


class Pattern(NamedTuple):
    """A PI map: the analysed cells, by their place in the history's cells, and their scores."""

    analysed: Array
    score: Array


class RegionHistory(NamedTuple):
    """The entries in time order, with cells numbered by their place in `cells`."""

    entries: Entries
    cells: Array  # the grid's numbers of the cells with events
    series: dict[str, CellSeries]  # what each PI variant reads
    t1_steps: Array  # for each t2, as a step, the step that holds t1
    grid: Grid
    region_cells: int

    @classmethod
    def of(cls, entries: Entries, edges: Array, grid: Grid, variants: Iterable[str]) -> "RegionHistory":
        cells, place = np.unique(entries.cell, return_inverse=True)
        by_smoothing = {}
        for smooths in {VARIANTS[variant].smooths for variant in variants}:
            members = moore_cells(cells, grid.shape, wraps=grid.wraps) if smooths else cells[:, None]
            by_smoothing[smooths] = pooled_series(entries, members, 0, len(edges) - 1)
        return cls(
            entries=entries._replace(cell=place.astype(np.int32)),
            cells=cells,
            series={variant: by_smoothing[VARIANTS[variant].smooths] for variant in variants},
            t1_steps=t1_steps(edges),
            grid=grid,
            region_cells=int(np.count_nonzero(grid.region)),
        )

    def places(self, grid_cells: Array) -> Array:
        """Where some of the grid's cells stand in `cells`; one past the end for those without events."""
        place = np.searchsorted(self.cells, grid_cells)
        has_events = self.cells.take(place, mode="clip") == grid_cells
        return np.where(has_events, place, len(self.cells))

    def counts(self, stop: int) -> Array:
        """Each cell's number of events before step `stop`."""
        known = np.searchsorted(self.entries.step, np.int32(stop))
        return np.bincount(self.entries.cell[:known], self.entries.count[:known], len(self.cells))

    def pattern(self, counts: Array, stop: int, variant: str, fraction: float) -> Pattern:
        """PI with t2 at `stop` and t1 13 years before, given the counts up to there."""
        method = VARIANTS[variant]
        least_count = method.least_count(counts[counts > 0], self.region_cells, fraction)
        analysed = np.flatnonzero(counts >= least_count)
        t1_step = int(self.t1_steps[stop])
        steps = TimeSteps(t1=t1_step, t2=stop, bases=t1_step)
        series = selected(self.series[variant], analysed, stop)
        return Pattern(analysed, method.scores(series, steps, self.region_cells))


def t1_steps(edges: Array) -> Array:
    """For each edge as t2, the step that holds t1. It is not above 0 where the history is too short for PI."""
    return np.searchsorted(edges, CHANGE_INTERVAL.after(edges, -1), side="right") - 1


def spatial_factor(history: RegionHistory, stop: int) -> Array:
    """The RELM composite with Chen's PI on the most active cells; NaN if the history is too short for it."""
    grid = history.grid
    counts = history.counts(stop)
    if history.t1_steps[stop] <= 0 or not counts.any():
        return np.full(grid.shape, np.nan)
    intensity = np.where(grid.region, 0.0, np.nan)
    intensity.flat[history.cells] = counts / counts.max()

    pattern = history.pattern(counts, stop, SPATIAL_VARIANT, _SPATIAL_FRACTION)
    background = VARIANTS[SPATIAL_VARIANT].background(pattern.score, history.region_cells)
    hotspot = np.zeros(grid.shape, bool)
    hotspot.flat[history.cells[pattern.analysed]] = background.delta(pattern.score) > 0
    return composite(intensity, hotspot, grid.wraps)
