"""One block of a window of a forecast, made whenever a test needs it."""

from typing import NamedTuple

import numpy as np

from quakelazy.evaluation.shared import kernels
from quakelazy.forecast.convention import bad_rate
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
        unmasked = ~np.isnan(self.cells)
        found = RatesBlock(self.cells[unmasked][None, :, None] * self.by_magnitude).marginals()
        by_cell = np.full(self.cells.shape, np.nan)
        by_cell[unmasked] = found.by_cell[0]
        return Marginals(by_cell, found.by_mag)


ForecastBlock = RatesBlock | MapBlock


class BlockParts(NamedTuple):
    """A block is the result of a recipe, times a factor for each magnitude."""

    pattern: Recipe
    factors: Array

    def made(self) -> ForecastBlock:
        values: Array = np.asarray(self.pattern())
        values = values.reshape(values.shape[-3:])
        if values.shape[-1] == 1 and not np.isnan(self.factors).any():
            return MapBlock(values[:, :, 0], self.factors)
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
