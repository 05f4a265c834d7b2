"""A forecast that is a map times a magnitude law, as most are. Its parts are some forty times smaller than it is.

To its user it is a plain array of rates. But the array knows its parts, also once it is sliced or pickled, so tests,
files and experiments need not multiply them. It is always the same multiplication, so nothing is lost to rounding.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.task_spec import Task

from quakelazy.cube.frame import tile_chunks
from quakelazy.graph import ArrayData, Box, block_indices, block_slices, is_lazy
from quakelazy.internals.dask_arrays import Index, find_mark, set_mark, with_last_axis
from quakelazy.results import Array

PatternReader = Callable[[Box], Array]  # gives a rectangle of a pattern; it must pickle


class Factored(NamedTuple):
    """Window t is `patterns[pattern_of[t]] * factors[t]`."""

    patterns: ArrayData  # (pattern, lat, lon, 1) for maps, or else (pattern, lat, lon, mag); NaN where masked
    pattern_of: Array
    factors: ArrayData  # (time, mag); or (mag,) for a forecast of one window that has no time dimension

    @classmethod
    def of(cls, rates: ArrayData) -> "Factored":
        """The parts of any rates. Where none are known, the rates are their own patterns."""
        return known_parts(rates) or cls.of_whole(rates)

    @classmethod
    def of_whole(cls, rates: ArrayData) -> "Factored":
        patterns = rates if rates.ndim == 4 else rates[None]
        return cls(patterns, np.arange(len(patterns)), np.ones((*rates.shape[:-3], rates.shape[-1])))

    @property
    def has_maps(self) -> bool:
        return self.patterns.shape[-1] == 1

    def rates(self) -> ArrayData:
        if not is_lazy(self.patterns, self.factors):
            return _RatesInMemory.of(self)
        lazy = da.asarray(self.patterns)
        rates = lazy[0] * self.factors if self.factors.ndim == 1 else self._series(lazy)
        set_mark(rates, self)
        return rates

    def _series(self, patterns: da.Array) -> da.Array:
        if len(patterns) > 1 and not np.array_equal(self.pattern_of, np.arange(len(patterns))):
            patterns = patterns.rechunk({0: 1}).blocks[self.pattern_of]
        chunks = (patterns.chunks[0] if len(patterns) > 1 else 1, -1)
        factors = da.asarray(self.factors, chunks=chunks).rechunk(chunks)
        return patterns * factors[:, None, None, :]

    def scaled(self, ratios: Array) -> "Factored":
        """Times one number, or times one for each window. A single window then serves them all."""
        factors = self.factors.reshape(-1, self.factors.shape[-1]) * np.reshape(ratios, (-1, 1))
        return Factored(
            self.patterns, np.resize(self.pattern_of, len(factors)), factors if np.ndim(ratios) else factors[0]
        )

    def sliced(self, index: Index) -> "Factored":
        """The parts of `rates[index]`. Only time may be given a number."""
        *time, rows, columns, bins = index
        pattern_of = np.atleast_1d(self.pattern_of[*time])
        used = slice(pattern_of.min(), pattern_of.max() + 1)
        patterns = self.patterns[used, rows, columns, slice(None) if self.has_maps else bins]
        return Factored(patterns, pattern_of - used.start, self.factors[*time, bins])


class _RatesInMemory(np.ndarray):
    """The `base` of a plain array, which can have no attributes of its own."""

    parts: Factored | None = None

    @classmethod
    def of(cls, parts: Factored) -> Array:
        patterns = parts.patterns[parts.pattern_of if parts.factors.ndim == 2 else 0]
        factors = parts.factors[..., None, None, :]
        base = cls((*patterns.shape[:-1], factors.shape[-1]))
        base.parts = parts
        return np.multiply(patterns, factors, out=base.view(np.ndarray))


def spread(maps: ArrayData, by_magnitude: ArrayData) -> ArrayData:
    """A (lat, lon) map times the number in each magnitude bin; or both with a leading time."""
    maps = maps if maps.ndim == 3 else maps[None]
    patterns = with_last_axis(maps) if isinstance(maps, da.Array) else maps[..., None]
    return Factored(patterns, np.arange(len(maps)), by_magnitude).rates()


def known_parts(rates: ArrayData) -> Factored | None:
    """None unless `Factored.rates` made these, and they are unchanged. Rounding keeps division from finding them."""
    if not isinstance(rates, da.Array):
        parts = getattr(getattr(rates, "base", None), "parts", None)
        return parts if parts is not None and np.array_equal(rates, parts.rates(), equal_nan=True) else None
    marked = find_mark(rates) if rates.ndim >= 3 and rates.size else None
    if marked is None or not isinstance(parts := marked.mark, Factored):
        return None
    for index in marked.slicings:
        if not all(isinstance(part, slice) for part in index[-3:]):
            return None
        parts = parts.sliced(index)
    return parts


def read_patterns(name: str, readers: Sequence[PatternReader], shape: Sequence[int]) -> da.Array:
    """Lazy patterns of this (lat, lon, 1 or mag) shape. `name` must follow from what the readers give."""
    rows, columns, bins = shape
    chunks = ((1,) * len(readers), *tile_chunks((rows, columns)), (bins,))
    tasks = {
        (name, *index): Task((name, *index), _read_tile, readers[index[0]], box[1:3])
        for index, box in zip(block_indices(chunks), block_slices(chunks), strict=True)
    }
    return da.Array(tasks, name, chunks, meta=np.empty((0, 0, 0, 0)))


def _read_tile(read: PatternReader, box: Box) -> Array:
    return read(box)[None]
