"""The tasks of Pattern Informatics, each on one tile of the grid.

A tile is read once to rank its cells, and again for each pass of the variant, so that only a
block or two are in memory. What its neighbours need, the entries on its rim, is kept from the first reading.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from quakelazy.cube.entries import Entries, Tile, joined
from quakelazy.grid.neighbours import moore_cells
from quakelazy.models.pattern.intensity import no_events
from quakelazy.models.pattern.pi.series import CellSeries, pooled_series
from quakelazy.models.pattern.pi.variants import (
    VARIANTS,
    AnalysedCells,
    Measured,
    ScoreScale,
    TimeSteps,
    Variant,
    score_of,
)
from quakelazy.results import Array

_KEPT_ENTRIES = 10_000_000  # between the passes of one task; more is read again


class PiSettings(NamedTuple):
    """What every task of one PI map needs to know."""

    variant_name: str
    steps: TimeSteps
    fraction: float
    rows: int
    columns: int
    wraps: bool

    @property
    def variant(self) -> Variant[Any]:
        return VARIANTS[self.variant_name]


class TileCounts(NamedTuple):
    """A tile's cells with events, by the tile's numbering, and their counts."""

    cells: Array
    counts: Array
    rim: list[Entries]  # by period, with the grid's cell numbers
    region_cells: int


class ActiveCells(NamedTuple):
    """Which cells of the whole region are analysed, and what they were chosen from."""

    least_count: float
    analysed: int
    cells_with_events: int
    region_cells: int
    events: float


class TileScores(NamedTuple):
    """The scores of a tile's analysed cells, and what it takes to lay them out as a map."""

    cells: Array
    score: Array
    shape: tuple[int, int]
    packed_region: Array | None


def count_events(tile: Tile, settings: PiSettings) -> TileCounts:
    has_neighbours = settings.variant.smooths and tile.shape != (settings.rows, settings.columns)
    on_rim = np.ones(tile.shape, bool)
    on_rim[1:-1, 1:-1] = False
    counts = np.zeros(on_rim.size)
    rim = []
    for entries in tile.each():
        counts += np.bincount(entries.cell, entries.count, len(counts))
        if has_neighbours:
            kept = np.flatnonzero(on_rim.ravel()[entries.cell])
            grid_cells = tile.grid_cells(entries.cell[kept], settings.columns).astype(np.int32)
            rim.append(Entries(entries.step[kept], grid_cells, entries.mag, entries.count[kept]))
    cells = np.flatnonzero(counts).astype(np.int32)
    return TileCounts(cells, counts[cells], rim, int(tile.region.sum()))


def select_cells(tiles: list[TileCounts], settings: PiSettings) -> ActiveCells:
    counts = np.concatenate([tile.counts for tile in tiles])
    if not len(counts):
        raise no_events()
    region_cells = sum(tile.region_cells for tile in tiles)
    least_count = settings.variant.least_count(counts, region_cells, settings.fraction)
    return ActiveCells(
        least_count=least_count,
        analysed=int((counts >= least_count).sum()),
        cells_with_events=len(counts),
        region_cells=region_cells,
        events=float(counts.sum()),
    )


def _analysed_cells(tile: Tile, cells: Array, around: list[TileCounts], settings: PiSettings) -> AnalysedCells:
    grid_cells = tile.grid_cells(cells, settings.columns)
    if settings.variant.smooths:
        members = moore_cells(grid_cells, (settings.rows, settings.columns), wraps=settings.wraps)
    else:
        members = grid_cells[:, None]
    kept: dict[int, CellSeries] = {}

    def periods() -> Iterator[CellSeries]:
        for period in reversed(range(len(tile.periods))):
            series = kept.get(period)
            if series is None:
                rims = [other.rim[period] for other in around]
                entries = joined([tile.read(period, columns=settings.columns), *rims])
                series = pooled_series(entries, members, *tile.periods[period])
                if not kept or sum(len(one.step) for one in (series, *kept.values())) < _KEPT_ENTRIES:
                    kept[period] = series
            yield series

    return AnalysedCells(periods, len(cells), settings.steps)


def measure(
    tile: Tile, own: TileCounts, around: list[TileCounts], selection: ActiveCells, settings: PiSettings
) -> Measured | None:
    """The variant's first stage; None for a tile without analysed cells."""
    cells = own.cells[own.counts >= selection.least_count]
    if not len(cells):
        return None
    return settings.variant.measure(_analysed_cells(tile, cells, around, settings))


def combine(tiles: list[Measured | None], selection: ActiveCells, settings: PiSettings) -> object:
    """The variant's normalisation over space."""
    sums = np.asarray(sum(tile.sums for tile in tiles if tile is not None))
    population = settings.variant.population(selection.analysed, selection.region_cells)
    return settings.variant.combine(sums, population, settings.steps)


def score(
    tile: Tile,
    own: TileCounts,
    around: list[TileCounts],
    selection: ActiveCells,
    measured: Measured | None,
    over_space: object,
    settings: PiSettings,
) -> TileScores:
    cells = own.cells[own.counts >= selection.least_count]
    change = np.empty(0)
    if measured is not None:
        analysed = _analysed_cells(tile, cells, around, settings)
        change = settings.variant.mean_change(analysed, measured.over_time, over_space)
    return TileScores(cells, score_of(change), tile.shape, tile.packed_region)


def background(tiles: list[TileScores], selection: ActiveCells, settings: PiSettings) -> ScoreScale:
    scores = np.concatenate([tile.score for tile in tiles])
    return settings.variant.background(scores, selection.region_cells)


def score_map(tile: TileScores) -> Array:
    scores = np.zeros(tile.shape)
    scores.flat[tile.cells] = tile.score
    if tile.packed_region is not None:
        outside = np.unpackbits(tile.packed_region, count=scores.size) == 0
        scores[outside.reshape(tile.shape)] = np.nan
    return scores


def delta_map(tile: TileScores, background: ScoreScale) -> Array:
    return background.delta(score_map(tile))


def analysed_map(tile: TileScores) -> Array:
    analysed = np.zeros(tile.shape, bool)
    analysed.flat[tile.cells] = True
    return analysed


def hotspot_map(tile: TileScores, background: ScoreScale, threshold: float) -> Array:
    hotspot = np.zeros(tile.shape, bool)
    hotspot.flat[tile.cells] = background.delta(tile.score) > threshold
    return hotspot
