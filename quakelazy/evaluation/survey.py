"""The forecast side of a test: one pass over a window's blocks, and looking bins up in them again."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from quakelazy.errors import InputError
from quakelazy.evaluation import kernels
from quakelazy.evaluation.observed import Hits
from quakelazy.forecast.convention import bad_rate
from quakelazy.graph import Chunks, Recipe, block_starts, stitched
from quakelazy.results import Array


class Survey(NamedTuple):
    """All that most tests need of a forecast. Its numbers do not depend on the chunks."""

    by_cell: Array  # NaN where a whole cell is masked
    by_mag: Array
    total: float
    hits: Hits  # those in unmasked bins
    rates: Array  # of those bins
    masked: int  # events in masked bins


def _rates(recipe: Recipe) -> Array:
    block = np.asarray(recipe())
    return np.ascontiguousarray(block.reshape(block.shape[-3:]))


def survey_block(recipe: Recipe, origin: tuple[int, int], columns: int, hits: Hits) -> tuple[Array, ...]:
    rates = _rates(recipe)
    by_cell, by_mag, wrong = kernels.marginals(rates)
    if wrong:
        raise bad_rate(wrong)
    row, col = hits.cell // columns - origin[0], hits.cell % columns - origin[1]
    own = np.flatnonzero((row >= 0) & (row < rates.shape[0]) & (col >= 0) & (col < rates.shape[1]))
    return by_cell, by_mag, own, rates[row[own], col[own], hits.mag[own]]


def survey(parts: list[tuple[Array, ...]], across: int, hits: Hits) -> Survey:
    maps, by_mag, own, found = zip(*parts, strict=True)
    by_cell = stitched(maps, across)
    if np.isnan(by_cell).all():
        raise InputError("every bin is masked, in the forecast or in one of the pair; there is nothing to test")
    rates = np.empty(len(hits.cell))
    rates[np.concatenate(own)] = np.concatenate(found)
    masked, sums = np.isnan(rates), np.array([math.fsum(column) for column in np.concatenate(by_mag).T])
    return Survey(by_cell, sums, math.fsum(sums), hits.take(~masked), rates[~masked], int(hits.events[masked].sum()))


class Blocks:
    """One window of a forecast, whose blocks are made again whenever they are needed."""

    def __init__(self, recipes: Sequence[Recipe], chunks: Chunks) -> None:
        self._recipes, self._chunks = recipes, chunks

    def _visit(self, cell: Array) -> Iterator[tuple[Array | slice, Array, Array]]:
        """For each block with some of the cells: which they are, their numbers in it, and its (cell, mag) rates."""
        if len(self._recipes) == 1:
            rates = _rates(self._recipes[0])
            yield slice(None), cell, rates.reshape(-1, rates.shape[-1])
            return
        (rows, cols), across = map(block_starts, self._chunks), len(self._chunks[1])
        row, col = np.divmod(cell.astype(np.int32), cols[-1])
        band, strip = (np.repeat(np.arange(len(sizes)), sizes) for sizes in self._chunks)
        block = (band[row] * across + strip[col]).astype(np.min_scalar_type(len(self._recipes)))
        groups = np.split(np.argsort(block, kind="stable"), np.cumsum(np.bincount(block))[:-1])
        for number, own in enumerate(groups):
            if len(own):
                rates = _rates(self._recipes[number])
                local = (row[own] - rows[number // across]) * rates.shape[1] + col[own] - cols[number % across]
                yield own, local.astype(np.int64), rates.reshape(-1, rates.shape[-1])

    def rates_at(self, cell: Array, mag: Array) -> Array:
        found = np.empty(len(cell))
        for own, local, rates in self._visit(cell):
            found[own] = rates[local, mag[own]]
        return found

    def sample_magnitudes(self, cell: Array, amounts: Array) -> tuple[Array, Array]:
        mag, found = np.empty(len(cell), np.int32), np.empty(len(cell))
        for own, local, rates in self._visit(cell):
            mag[own], found[own] = kernels.sample_magnitudes(rates, local, amounts[own])
        return mag, found

    def unmasked(self) -> Array:
        """Every unmasked rate, in C order."""
        across, bands = len(self._chunks[1]), []
        for first in range(0, len(self._recipes), across):
            band = np.concatenate([_rates(recipe) for recipe in self._recipes[first : first + across]], axis=1)
            bands.append(band[~np.isnan(band)])
        return np.concatenate(bands)
