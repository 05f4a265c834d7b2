"""Two passes over a window's catalogs: one pools them, and one scores each catalog's places against that pool."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from quakelazy.cube.block import nonzero
from quakelazy.errors import InputError
from quakelazy.evaluation.shared.observed import TargetBins
from quakelazy.graph import Chunks, block_slices
from quakelazy.internals.recipes import Recipe
from quakelazy.results import Array


class CatalogEntries(NamedTuple):
    """The occupied bins of one tile of cells, in order. `cell` counts within the tile."""

    box: tuple[slice, ...]
    catalog: Array
    cell: Array
    mag: Array
    events: Array


class CatalogChunk:
    """Some catalogs over all cells. Its blocks are made again for each pass, one at a time."""

    def __init__(self, recipes: Sequence[Recipe], catalogs: int, cell_chunks: Chunks, region: Array) -> None:
        self._recipes = recipes
        self._boxes = block_slices(cell_chunks)
        self.catalogs = catalogs
        self.region = region

    def __iter__(self) -> Iterator[CatalogEntries]:
        for recipe, box in zip(self._recipes, self._boxes, strict=True):
            block = nonzero(recipe())
            if not len(block.index):
                continue
            if block.values.min() < 0:
                raise InputError(f"the forecast holds {block.values.min()}; give counts of simulated events")
            place, mag = np.divmod(block.index, block.shape[3])
            catalog, cell = np.divmod(place, block.shape[1] * block.shape[2])
            columns = [catalog, cell, mag, block.values.astype(np.float64)]
            counts = self.region[box].ravel()[cell]
            yield CatalogEntries(box, *(columns if counts.all() else (column[counts] for column in columns)))


class ChunkCounts(NamedTuple):
    by_mag: Array  # (catalog, magnitude bin)
    cells: Array  # the flat numbers of those that hold events
    by_cell: Array


class Pool(NamedTuple):
    """All catalogs of a window, and what was observed in the region."""

    by_mag: Array  # (catalog, magnitude bin)
    by_cell: Array  # a map
    targets: TargetBins
    masked: int

    @property
    def observed_by_mag(self) -> Array:
        return np.bincount(self.targets.mag, self.targets.events, self.by_mag.shape[1])

    @property
    def unreached(self) -> int:
        return int(self.targets.events[self.by_cell.ravel()[self.targets.cell] == 0].sum())


def count_chunk(chunk: CatalogChunk, magnitude_bins: int) -> ChunkCounts:
    by_mag = np.zeros(chunk.catalogs * magnitude_bins)
    by_cell = np.zeros(chunk.region.shape)
    for entries in chunk:
        np.add.at(by_mag, entries.catalog * magnitude_bins + entries.mag, entries.events)
        tile = by_cell[entries.box]
        tile[...] = np.bincount(entries.cell, entries.events, tile.size).reshape(tile.shape)
    cells = np.flatnonzero(by_cell)
    return ChunkCounts(by_mag.reshape(-1, magnitude_bins).astype(np.int32), cells, by_cell.ravel()[cells])


def pooled(chunks: list[ChunkCounts], region: Array, targets: TargetBins) -> Pool:
    by_cell = np.zeros(region.size)
    for chunk in chunks:
        by_cell[chunk.cells] += chunk.by_cell
    inside = region.ravel()[targets.cell]
    by_mag = np.concatenate([chunk.by_mag for chunk in chunks])
    return Pool(by_mag, by_cell.reshape(region.shape), targets.take(inside), int(targets.events[~inside].sum()))


class Sums(NamedTuple):
    """A sum over events, for each simulated catalog and for the observed one."""

    simulated: Array
    observed: float


class LogShares(NamedTuple):
    """CSEP's score of a place: ln(r_k / R), with the share `floor` spread by area."""

    by_cell: Array

    @classmethod
    def of(cls, pool: Pool, area: Array, floor: float) -> "LogShares":
        total = pool.by_cell.sum()
        with np.errstate(divide="ignore"):
            return cls(np.log((1 - floor) * pool.by_cell / total + floor * area if total else pool.by_cell))

    def sums(self, entries: CatalogEntries, sizes: Array) -> Array:
        terms = entries.events * self.by_cell[entries.box].ravel()[entries.cell]
        return np.bincount(entries.catalog, terms, len(sizes))


class LeaveOneOut(NamedTuple):
    """The log density that all other catalogs give to a place. The observed one is among them, so all are alike."""

    by_cell: Array
    total: float
    area: Array  # each cell's share
    floor: float

    @classmethod
    def of(cls, pool: Pool, area: Array, floor: float) -> "LeaveOneOut":
        by_cell = pool.by_cell.copy()
        np.add.at(by_cell.reshape(-1), pool.targets.cell, pool.targets.events)
        return cls(by_cell, float(by_cell.sum()), area, floor)

    def sums(self, entries: CatalogEntries, sizes: Array) -> Array:
        tile = self.by_cell[entries.box]
        firsts = np.flatnonzero(np.diff(entries.catalog * tile.size + entries.cell, prepend=-1))
        catalog = entries.catalog[firsts]
        cell = entries.cell[firsts]
        own = np.add.reduceat(entries.events, firsts)
        share = (tile.ravel()[cell] - own) / np.maximum(self.total - sizes[catalog], 1)
        density = (1 - self.floor) * share / self.area[entries.box].ravel()[cell] + self.floor
        return np.bincount(catalog, own * np.log(density), len(sizes))


PlaceScore = LogShares | LeaveOneOut  # `sums` adds it up over the events of each catalog, whose sizes are given


def chunk_sums(chunk: CatalogChunk, counts: ChunkCounts, score: PlaceScore) -> Array:
    sizes = counts.by_mag.sum(axis=1)
    return sum((score.sums(entries, sizes) for entries in chunk), np.zeros(chunk.catalogs))


def with_observed(chunks: list[Array], pool: Pool, score: PlaceScore) -> Sums:
    cell, mag, events = pool.targets
    entries = CatalogEntries((slice(None), slice(None)), np.zeros_like(cell), cell, mag, events)
    return Sums(np.concatenate(chunks), float(score.sums(entries, np.array([events.sum()]))[0]))
