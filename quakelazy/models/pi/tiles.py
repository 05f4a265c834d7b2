"""The tasks of Pattern Informatics, each on one tile of the grid.

A tile is read once to rank its cells, and again for each pass of the variant, so that only a
block or two are in memory. What its neighbours need, the entries on its rim, is kept from the first reading.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from quakelazy.cube.entries import Entries, Tile, joined
from quakelazy.grid.neighbours import moore_cells
from quakelazy.models.intensity import no_events
from quakelazy.models.pi import kernels
from quakelazy.models.pi.kernels import Series
from quakelazy.models.pi.variants import VARIANTS, Pieces, Span, excess, squared
from quakelazy.results import Array

_KEPT_ENTRIES = 10_000_000  # between the passes of one task; more is read again


class Job(NamedTuple):
    variant: str
    span: Span
    fraction: float
    shape: tuple[int, int]
    wraps: bool


class Census(NamedTuple):
    """A tile's cells with events, by the tile's numbering, and their counts."""

    cells: Array
    counts: Array
    rim: list[Entries]  # by period, with the grid's cell numbers
    shape: tuple[int, int]
    packed_region: Array | None
    region_cells: int


def census(tile: Tile, job: Job) -> Census:
    counts, rim, on_rim = np.zeros(tile.shape[0] * tile.shape[1]), [], np.ones(tile.shape, bool)
    on_rim[1:-1, 1:-1] = False
    for entries in tile.each():
        counts += np.bincount(entries.cell, entries.count, len(counts))
        if VARIANTS[job.variant].smooths and tile.shape != job.shape:
            rows = np.flatnonzero(on_rim.ravel()[entries.cell])
            cells = tile.grid_cells(entries.cell[rows], job.shape[1]).astype(np.int32)
            rim.append(Entries(entries.step[rows], cells, entries.mag, entries.count[rows]))
    cells = np.flatnonzero(counts).astype(np.int32)
    return Census(cells, counts[cells], rim, tile.shape, tile.packed_region, int(tile.region.sum()))


def cut(censuses: list[Census], job: Job) -> tuple[float, int]:
    """The least count of an analysed cell, and the number of them."""
    counts = np.concatenate([part.counts for part in censuses])
    if not len(counts):
        raise no_events()
    least = VARIANTS[job.variant].least_count(counts, sum(part.region_cells for part in censuses), job.fraction)
    return least, int((counts >= least).sum())


def _pieces(tile: Tile, cells: Array, around: list[Census], job: Job) -> Pieces:
    cells = tile.grid_cells(cells, job.shape[1])
    members = moore_cells(cells, job.shape, wraps=job.wraps) if VARIANTS[job.variant].smooths else cells[:, None]

    kept: dict[int, Series] = {}

    def pieces() -> Iterator[Series]:
        for period in reversed(range(len(tile.periods))):
            series = kept.get(period)
            if series is None:
                entries = joined([tile.read(period, columns=job.shape[1]), *(part.rim[period] for part in around)])
                series = pooled_series(entries, members, *tile.periods[period])
                if not kept or sum(len(one.step) for one in (series, *kept.values())) < _KEPT_ENTRIES:
                    kept[period] = series
            yield series

    return pieces


def pooled_series(entries: Entries, members: Array, low: int, high: int) -> Series:
    """For each row of cell numbers, the sum of those cells' counts by step."""
    cell = entries.cell
    first, last = (int(cell.min()), int(cell.max())) if len(cell) else (0, 0)
    grouped = kernels.by_cell(cell, entries.step, entries.count, first, last - first + 1)
    return kernels.pooled(*grouped, members.astype(np.int64) - first, low, high)


def measure(tile: Tile, own: Census, around: list[Census], cut: tuple[float, int], job: Job) -> tuple[Any, Any]:
    cells = own.cells[own.counts >= cut[0]]
    if not len(cells):
        return None, 0.0
    return VARIANTS[job.variant].measure(_pieces(tile, cells, around, job), len(cells), job.span)


def combine(measured: list[tuple[Any, Any]], cut: tuple[float, int], job: Job) -> Any:
    total: Any = sum(sums for _, sums in measured)
    return VARIANTS[job.variant].combine(total, cut[1], job.span)


class Scored(NamedTuple):
    cells: Array
    score: Array
    shape: tuple[int, int]
    packed_region: Array | None


def score(tile: Tile, own: Census, around: list[Census], cut: Any, measured: Any, shared: Any, job: Job) -> Scored:
    cells, change = own.cells[own.counts >= cut[0]], np.empty(0)
    if len(cells):
        change = VARIANTS[job.variant].change(
            _pieces(tile, cells, around, job), len(cells), job.span, measured[0], shared
        )
    return Scored(cells, squared(change), own.shape, own.packed_region)


def background(parts: list[Scored]) -> tuple[float, float]:
    return excess(np.concatenate([part.score for part in parts]))


def paint(field: str, part: Scored, background: tuple[float, float] | None, threshold: float) -> Array:
    """One variable of the result on one tile."""
    size = part.shape[0] * part.shape[1]
    analysed, values = np.zeros(size, bool), np.zeros(size)
    analysed[part.cells], values[part.cells] = True, part.score
    if part.packed_region is not None:
        values[np.unpackbits(part.packed_region, count=size) == 0] = np.nan
    if background is not None:
        values = (values - background[0]) * background[1]
    chosen = {"analysed": analysed, "hotspot": analysed & (values > threshold)}.get(field, values)
    return chosen.reshape(part.shape)
