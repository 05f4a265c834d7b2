"""How models read a cube: the non-zero entries of a window, a block at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.catalog.learning.completeness_table import check_one_mc
from quakelazy.catalog.learning.summary import CatalogSummary
from quakelazy.cube.attributes import inherited_attrs
from quakelazy.cube.block import nonzero
from quakelazy.cube.frame import as_cube
from quakelazy.cube.kernels import cut_entries
from quakelazy.errors import InputError
from quakelazy.graph import Chunks, Graph, Later, block_starts, chunks_of
from quakelazy.grid.bins import LABEL_TOLERANCE, decimal, magnitude_cut
from quakelazy.grid.labels import cell_coords, labels, note_changed_magnitudes, region_of, time_edges
from quakelazy.grid.time import TimeLike, as_period, time_cut
from quakelazy.internals.recipes import Recipe
from quakelazy.results import Array


class Entries(NamedTuple):
    """Counts by step, cell and magnitude bin. `mag` is empty where the bins were added up."""

    step: Array
    cell: Array
    mag: Array
    count: Array  # type: ignore[assignment]


def joined(parts: Sequence[Entries]) -> Entries:
    return parts[0] if len(parts) == 1 else Entries(*map(np.concatenate, zip(*parts, strict=True)))


class BlockRecipe(NamedTuple):
    """How to make a block, and the window's first step and bin as the block counts them."""

    recipe: Recipe
    first_step: int
    first_mag: int


@dataclass(frozen=True)
class Tile:
    """The blocks that cover one rectangle of cells. Reading it again makes them again."""

    origin: tuple[int, int]
    shape: tuple[int, int]
    packed_region: Array | None
    periods: Sequence[tuple[int, int]]  # the window's steps in each row of blocks
    blocks: Sequence[Sequence[BlockRecipe]] = ()  # for each period

    @property
    def region(self) -> Array:
        cells = self.shape[0] * self.shape[1]
        return (
            np.ones(cells, bool)
            if self.packed_region is None
            else np.unpackbits(self.packed_region, count=cells).view(bool)
        )

    def read(self, period: int, *, by_mag: bool = False, columns: int | None = None) -> Entries:
        """Steps and bins count from the window's first. Cells are the tile's, or those of a grid of `columns`."""
        parts = []
        cells = np.arange(self.shape[0] * self.shape[1])
        numbers = np.where(self.region, self.grid_cells(cells, columns) if columns else cells, -1).astype(np.int32)
        for recipe, first_step, first_mag in self.blocks[period]:
            block = nonzero(recipe())
            steps = np.array([first_step, first_step + self.periods[-1][1]])
            within = slice(*np.searchsorted(block.index, steps * (len(cells) * block.shape[3])))
            index, values = block.index[within], block.values[within]
            values = values if values.dtype == np.int32 else values.astype(np.float64)
            *found, valid = cut_entries(index, values, block.shape[3], first_step, first_mag, numbers, by_mag)
            if not valid:
                raise InputError("the cube holds a negative or infinite value; give counts of events")
            parts.append(Entries(*found))
        return joined(parts)

    def each(self, *, by_mag: bool = False, columns: int | None = None) -> Iterator[Entries]:
        return (self.read(period, by_mag=by_mag, columns=columns) for period in range(len(self.periods)))

    def grid_cells(self, cell: Array, columns: int) -> Array:
        """The tile's cell numbers as the grid's."""
        row, col = np.divmod(cell.astype(np.int64), self.shape[1])
        return (row + self.origin[0]) * columns + col + self.origin[1]


def _tile(layout: Tile, offsets: Sequence[Sequence[tuple[int, int]]], recipes: list[Recipe]) -> Tile:
    """A tile that has all but its blocks, with those. They come as one flat list, which a task can be given."""
    pending = iter(recipes)
    return replace(layout, blocks=[[BlockRecipe(next(pending), step, mag) for step, mag in row] for row in offsets])


@dataclass(frozen=True)
class LearningPeriod:
    """The steps [first, stop) and the bins from `first_mag` of a cube."""

    cube: xr.DataArray
    edges: Array  # of the window's own steps
    first: int
    first_mag: int

    @classmethod
    def of(
        cls, cube: xr.DataArray, t0: TimeLike, t2: TimeLike, mc: float, *, name: str = "t2", cut: str = "mc"
    ) -> "LearningPeriod":
        """`name` and `cut` are the caller's names for t2 and mc, for messages."""
        cube = as_cube(cube)
        note_changed_magnitudes(cube, needs_tail=False)
        edges = time_edges(cube)
        t0, t2 = as_period(t0, t2, ("t0", name))
        first = time_cut("t0", t0, edges)
        stop = time_cut(name, t2, edges)
        window = cls(cube, edges[first : stop + 1], first, _first_bin(cube, t0, t2, cut, mc))
        window.summary.check_learning(t0, t2, float(window.mag_edges[0]))
        return window

    @classmethod
    def until(cls, cube: xr.DataArray, t0: TimeLike, time: TimeLike, mc: float, *, name: str) -> "LearningPeriod":
        """The steps from t0 that end by `time`, which need not be an edge."""
        return cls.of(cube, t0, last_edge_by(cube, t0, time, name), mc, name=name)

    @property
    def summary(self) -> CatalogSummary:
        return CatalogSummary.from_attrs(self.cube.attrs)

    @property
    def inherited_attrs(self) -> dict[str, object]:
        """To be added to the attrs of every map and forecast."""
        return inherited_attrs(self.cube.attrs)

    def true_mag_edges(self, t2: np.datetime64) -> Array:
        """The true magnitudes that `mag_edges` stand for in the steps up to t2."""
        return self.summary.rounding(self.edges[0], t2, float(self.mag_edges[0])).true_edges(self.mag_edges)

    @property
    def steps(self) -> int:
        return len(self.edges) - 1

    @property
    def mag_edges(self) -> Array:
        return labels(self.cube, "mag")[self.first_mag :]

    @property
    def chunks(self) -> Chunks:
        return chunks_of(self.cube)

    @property
    def map_coords(self) -> dict[str, xr.Variable]:
        return cell_coords(self.cube)

    def tiles(self) -> tuple[Graph, dict[tuple[int, int], Later[Tile]]]:
        """A graph, and in it a Tile for each (row, column) of blocks."""
        region = region_of(self.cube)
        region = None if region is None or region.all() else region > 0
        identity = (self.first, self.steps, self.first_mag, None if region is None else np.packbits(region))
        graph = Graph("tiles", *identity, after=[self.cube])
        times, rows, cols, mags = map(block_starts, self.chunks)
        stop = self.first + self.steps
        used_times = _blocks_between(times, self.first, stop)
        used_mags = _blocks_between(mags, self.first_mag, mags[-1])
        periods = [(max(times[n], self.first) - self.first, min(times[n + 1], stop) - self.first) for n in used_times]
        offsets = tuple(tuple((self.first - times[t], self.first_mag - mags[m]) for m in used_mags) for t in used_times)
        recipes = graph.recipes(self.cube.data)
        tiles = {}
        for y, x in np.ndindex(len(rows) - 1, len(cols) - 1):
            shape = (rows[y + 1] - rows[y], cols[x + 1] - cols[x])
            part = None if region is None else np.packbits(region[rows[y] : rows[y + 1], cols[x] : cols[x + 1]])
            blocks = [recipes[t, y, x, m] for t in used_times for m in used_mags]
            tiles[y, x] = graph.inline(_tile, Tile((rows[y], cols[x]), shape, part, periods), offsets, blocks)
        return graph, tiles

    def gather(self) -> tuple[Graph, Later[Entries]]:
        """A graph, and in it all the window's Entries by magnitude, with the grid's cell numbers, in time order."""
        source, tiles = self.tiles()
        graph = Graph("entries", after=[source])
        parts = [graph.add(_grid_entries, tile, self.cube.sizes["lon"]) for tile in tiles.values()]
        return graph, graph.add(_in_time_order, parts)


def _blocks_between(starts: list[int], first: int, stop: int) -> list[int]:
    """The blocks of an axis that hold some of the places from `first` up to `stop`."""
    return [n for n in range(len(starts) - 1) if max(starts[n], first) < min(starts[n + 1], stop)]


def _first_bin(cube: xr.DataArray, t0: np.datetime64, t2: np.datetime64, name: str, mc: float) -> int:
    """mc must be an edge, or select the same events as one, as 3.95 and 4.0 do in a catalog of tenths."""
    edges = labels(cube, "mag")
    mc = check_one_mc(name, decimal(mc))
    rounding = CatalogSummary.from_attrs(cube.attrs).rounding(t0, t2, mc)
    alike = np.flatnonzero(rounding.true_edges(edges) == rounding.true_edges(mc))
    if len(alike) and np.abs(edges - mc).min() > LABEL_TOLERANCE:
        return int(alike[0])
    return magnitude_cut(name, mc, edges)


def last_edge_by(cube: xr.DataArray, t0: TimeLike, time: TimeLike, name: str) -> np.datetime64:
    """The end of the last step that has ended by `time`. There must be such a step after t0."""
    t0, time = as_period(t0, time, ("t0", name))
    edges = time_edges(as_cube(cube))
    stop = np.searchsorted(edges, time, side="right") - 1
    if time_cut("t0", t0, edges) >= stop:
        raise InputError(f"no step of the cube lies between t0 and {name}; choose an earlier t0 or a later {name}")
    return edges[stop]


def _grid_entries(tile: Tile, columns: int) -> Entries:
    return joined(list(tile.each(by_mag=True, columns=columns)))


def _in_time_order(parts: list[Entries]) -> Entries:
    entries = joined(parts)
    cells = int(entries.cell.max(initial=0)) + 1
    mags = int(entries.mag.max(initial=0)) + 1
    order = np.argsort((entries.step.astype(np.int64) * cells + entries.cell) * mags + entries.mag)
    return Entries(*(column[order] for column in entries))
