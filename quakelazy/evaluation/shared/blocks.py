"""One block of a window of a forecast, made whenever a test needs it."""

from typing import NamedTuple

import numpy as np

from quakelazy.evaluation.shared import kernels
from quakelazy.forecast.convention import bad_rate
from quakelazy.forecast.products import makes_product, product_of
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


class BlockSource(NamedTuple):
    """How to make a block. In a comparison it is also masked wherever the rival's block is."""

    recipe: Recipe
    rival: Recipe | None = None

    def made(self) -> ForecastBlock:
        own = _made(self.recipe)
        if self.rival is None:
            return own
        rival = _made(self.rival)
        if isinstance(own, MapBlock) and isinstance(rival, MapBlock):
            return MapBlock(np.where(np.isnan(rival.cells), np.nan, own.cells), own.by_magnitude)
        masked = rival.masked()
        if not (masked > own.masked()).any():
            return own
        return RatesBlock(np.where(masked, np.nan, own.whole()))


def _made(recipe: Recipe) -> ForecastBlock:
    if makes_product(recipe):
        product = product_of(recipe)
        if product.is_map and not np.isnan(product.factors).any():
            return MapBlock(np.asarray(product.pattern)[:, :, 0], np.asarray(product.factors))
        rates = np.asarray(product.rates())
    else:
        rates = np.asarray(recipe())
    return RatesBlock(np.ascontiguousarray(rates.reshape(rates.shape[-3:])))
