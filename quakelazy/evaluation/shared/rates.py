"""The forecast side of a test: one pass over a window's blocks, and looking bins up in them again."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from quakelazy.errors import InputError
from quakelazy.evaluation.shared import kernels
from quakelazy.evaluation.shared.observed import TargetBins
from quakelazy.forecast.convention import bad_rate
from quakelazy.graph import Chunks, block_starts, stitched
from quakelazy.internals.recipes import Recipe
from quakelazy.results import Array


class Marginals(NamedTuple):
    by_cell: Array  # NaN where a whole cell is masked
    by_mag: Array  # the sums, and their rounding errors


class RatesBlock(NamedTuple):
    """Rates by (lat, lon, mag)."""

    rates: Array

    def whole(self) -> Array:
        return self.rates

    def masked(self) -> Array:
        return np.isnan(self.rates)

    def at(self, row: Array, col: Array, mag: Array) -> Array:
        return self.rates[row, col, mag]

    def of_cells(self, cell: Array) -> tuple[Array, Array]:
        """Rates by (cell, mag) that include these cells, and the row of each."""
        return self.rates.reshape(-1, self.rates.shape[-1]), cell

    def marginals(self) -> Marginals:
        by_cell, by_mag, wrong = kernels.marginals(self.rates)
        if wrong:
            raise bad_rate(wrong)
        return Marginals(by_cell, by_mag)


class MapBlock(NamedTuple):
    """The same as a map times a magnitude law. It gives the same numbers, and spells out fewer."""

    cells: Array
    by_magnitude: Array

    def whole(self) -> Array:
        return self.cells[:, :, None] * self.by_magnitude

    def masked(self) -> Array:
        return np.isnan(self.cells)[:, :, None]

    def at(self, row: Array, col: Array, mag: Array) -> Array:
        return self.cells[row, col] * self.by_magnitude[mag]

    def of_cells(self, cell: Array) -> tuple[Array, Array]:
        if len(cell) > self.cells.size:
            return RatesBlock(self.whole()).of_cells(cell)
        return self.cells.ravel()[cell, None] * self.by_magnitude, np.arange(len(cell))

    def marginals(self) -> Marginals:
        by_cell = kernels.map_totals(self.cells, self.by_magnitude)
        if (
            (self.cells < 0).any()
            or (self.by_magnitude < 0).any()
            or np.isinf(self.cells).any()
            or np.isinf(by_cell).any()
        ):
            return RatesBlock(self.whole()).marginals()  # which names the rate that is not allowed
        return Marginals(by_cell, kernels.map_magnitudes(self.cells, self.by_magnitude))


ForecastBlock = RatesBlock | MapBlock


class BlockParts(NamedTuple):
    """A block is the result of a recipe, times a factor for each magnitude."""

    pattern: Recipe
    factors: Array
    is_map: bool

    def made(self) -> ForecastBlock:
        block = np.asarray(self.pattern())
        values = np.reshape(block, np.shape(block)[-3:])
        if self.is_map and not np.isnan(self.factors).any():
            return MapBlock(values[:, :, 0], np.array(self.factors, np.float64))
        return RatesBlock(np.ascontiguousarray(values if (self.factors == 1).all() else values * self.factors))


class BlockSource(NamedTuple):
    """In a comparison, a block is also masked wherever the rival's is."""

    own: BlockParts
    rival: BlockParts | None = None

    def made(self) -> ForecastBlock:
        own = self.own.made()
        if self.rival is None:
            return own
        rival = self.rival.made()
        if isinstance(own, MapBlock) and isinstance(rival, MapBlock):
            return MapBlock(np.where(np.isnan(rival.cells), np.nan, own.cells), own.by_magnitude)
        masked = rival.masked()
        if not (masked > own.masked()).any():
            return own
        return RatesBlock(np.where(masked, np.nan, own.whole()))


class WindowRates(NamedTuple):
    """All that most tests need of one window of a forecast. Its numbers do not depend on the chunks."""

    by_cell: Array  # NaN where a whole cell is masked
    by_mag: Array
    total: float
    targets: TargetBins  # those that are unmasked
    at_targets: Array  # the rates of those bins
    masked: int  # events in masked bins

    @property
    def observed(self) -> int:
        return int(self.targets.events.sum())

    def at_events(self, cell: Array, mag: Array) -> Array:
        """The rate of each observed event's bin; NaN where it is masked."""
        if not len(cell):  # as in most windows of a long series
            return np.empty(0)
        wanted = cell * len(self.by_mag) + mag
        known = self.targets.cell * len(self.by_mag) + self.targets.mag
        unmasked = np.isin(wanted, known)
        rates = np.full(len(wanted), np.nan)
        rates[unmasked] = self.at_targets[np.searchsorted(known, wanted[unmasked])]
        return rates


class BlockRates(NamedTuple):
    """One block's part of a WindowRates."""

    by_cell: Array
    by_mag: Array  # the sums, and their rounding errors
    targets: Array  # which of the window's target bins are in the block
    at_targets: Array


def block_rates(source: BlockSource, origin: tuple[int, int], columns: int, targets: TargetBins) -> BlockRates:
    block = source.made()
    by_cell, by_mag = block.marginals()
    first_row, first_col = origin
    row = targets.cell // columns - first_row
    col = targets.cell % columns - first_col
    inside = np.flatnonzero((row >= 0) & (row < by_cell.shape[0]) & (col >= 0) & (col < by_cell.shape[1]))
    return BlockRates(by_cell, by_mag, inside, block.at(row[inside], col[inside], targets.mag[inside]))


def window_rates(blocks: list[BlockRates], across: int, targets: TargetBins) -> WindowRates:
    by_cell = blocks[0].by_cell if len(blocks) == 1 else stitched([block.by_cell for block in blocks], across)
    if np.isnan(by_cell).all():
        raise InputError("every bin is masked, in the forecast or in one of the pair; there is nothing to test")
    at_targets = np.empty(len(targets.cell))
    for block in blocks:
        at_targets[block.targets] = block.at_targets
    terms = np.concatenate([block.by_mag for block in blocks])
    by_mag = np.array([math.fsum(column) for column in terms.T.tolist()])
    masked = np.isnan(at_targets)
    left_out = int(targets.events[masked].sum())
    return WindowRates(by_cell, by_mag, math.fsum(by_mag), targets.take(~masked), at_targets[~masked], left_out)


class WindowBlocks:
    """One window of a forecast, whose blocks are made again whenever they are needed."""

    def __init__(self, sources: Sequence[BlockSource], chunks: Chunks) -> None:
        self._sources = sources
        self._heights, self._widths = chunks

    def __iter__(self) -> Iterator[Array]:
        return (source.made().whole() for source in self._sources)

    def _visit(self, cell: Array) -> Iterator[tuple[Array | slice, Array, Array]]:
        """For each block with some of the cells: which they are, rates by (cell, mag), and their rows in those."""
        if not len(cell):
            return
        if len(self._sources) == 1:
            yield slice(None), *self._sources[0].made().of_cells(cell)
            return
        first_rows = block_starts(self._heights)
        first_cols = block_starts(self._widths)
        across = len(self._widths)
        band_of_row = np.repeat(np.arange(len(self._heights)), self._heights)
        strip_of_col = np.repeat(np.arange(across), self._widths)
        row, col = np.divmod(cell.astype(np.int32), first_cols[-1])
        # A narrow integer lets the stable sort go by radix.
        block = (band_of_row[row] * across + strip_of_col[col]).astype(np.min_scalar_type(len(self._sources)))
        groups = np.split(np.argsort(block, kind="stable"), np.cumsum(np.bincount(block))[:-1])
        for number, own in enumerate(groups):
            if len(own):
                band, strip = divmod(number, across)
                local = (row[own] - first_rows[band]) * self._widths[strip] + col[own] - first_cols[strip]
                yield own, *self._sources[number].made().of_cells(local.astype(np.int64))

    @functools.cached_property
    def whole_map(self) -> MapBlock | None:
        """None unless the window is a map times a law."""
        blocks = []
        for source in self._sources:
            if not isinstance(block := source.made() if source.own.is_map else None, MapBlock):
                return None
            blocks.append(block)
        return MapBlock(stitched([block.cells for block in blocks], len(self._widths)), blocks[0].by_magnitude)

    def cell_totals(self) -> Array:
        """As `by_cell` of the window's WindowRates."""
        if (whole := self.whole_map) is not None:
            return kernels.map_totals(*whole)
        return stitched([source.made().marginals().by_cell for source in self._sources], len(self._widths))

    def rates_at(self, cell: Array, mag: Array) -> Array:
        found = np.empty(len(cell))
        for own, rates, local in self._visit(cell):
            found[own] = rates[local, mag[own]]
        return found

    def sample_magnitudes(self, cell: Array, uniforms: Array, cell_totals: Array) -> tuple[Array, Array]:
        """For events in these cells, the magnitude bin that each one's uniform stands for, and its rate."""
        if (whole := self.whole_map) is not None:
            mag = kernels.SamplingTable.of(whole.by_magnitude).bins(uniforms)
            return mag, whole.cells.ravel()[cell] * whole.by_magnitude[mag]
        amounts = uniforms * cell_totals[cell]
        mag = np.empty(len(cell), np.int32)
        found = np.empty(len(cell))
        for own, rates, local in self._visit(cell):
            mag[own], found[own] = kernels.sample_magnitudes(rates, local, amounts[own])
        return mag, found

    def unmasked(self) -> Array:
        """Every unmasked rate, in C order."""
        across = len(self._widths)
        bands = []
        for first in range(0, len(self._sources), across):
            band = np.concatenate([source.made().whole() for source in self._sources[first : first + across]], axis=1)
            bands.append(band[~np.isnan(band)])
        return np.concatenate(bands)
