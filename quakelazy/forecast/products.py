"""Forecasts that are a pattern times a factor for each magnitude bin, as most are a map times one magnitude law.

The two parts are some forty times smaller than their product, which is spelt out only where it is needed. It is
always the same multiplication, so nothing is lost, not even to rounding.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.task_spec import Task

from quakelazy.context import set_within
from quakelazy.cube.frame import tile_chunks
from quakelazy.graph import ArrayData, block_indices, block_slices
from quakelazy.internals.recipes import Recipe
from quakelazy.results import Array

Box = tuple[slice, ...]
PatternReader = Callable[[Box], Array]  # gives a rectangle of a pattern's cells; it must pickle


class Product(NamedTuple):
    """One window of a forecast, or some cells of it."""

    pattern: ArrayData  # (lat, lon, 1) for a map, or else (lat, lon, mag); NaN where masked
    factors: ArrayData  # (mag,)

    @property
    def is_map(self) -> bool:
        return self.pattern.shape[-1] == 1

    def rates(self) -> ArrayData:
        return self.pattern * self.factors


class _Spreading(NamedTuple):
    product: Product
    rates: ArrayData


_SPREADINGS: contextvars.ContextVar[list[_Spreading] | None] = contextvars.ContextVar("spreadings", default=None)


def spread(cells: ArrayData, by_magnitude: ArrayData) -> ArrayData:
    """A (lat, lon) map times the number in each magnitude bin. `finding_products` can take it apart again."""
    product = Product(cells[:, :, None], by_magnitude)
    rates = product.rates()
    if (latest := _SPREADINGS.get()) is not None:
        latest[:] = [_Spreading(product, rates)]
    return rates


@contextlib.contextmanager
def finding_products() -> Iterator[Callable[[ArrayData], Product | None]]:
    """Give a function that finds the parts of some rates, if they are the last that `spread` made in the block.

    Rounding keeps the parts from being found by division, and a forecast is a plain array that cannot carry them.
    """
    latest: list[_Spreading] = []

    def parts_of(rates: ArrayData) -> Product | None:
        return latest[0].product if latest and _is_unchanged(rates, latest[0]) else None

    with set_within(_SPREADINGS, latest):
        yield parts_of


def _is_unchanged(rates: ArrayData, made: _Spreading) -> bool:
    if isinstance(rates, da.Array):
        # Assigning to a Dask array renames it in place, so the name is worked out anew.
        return isinstance(made.rates, da.Array) and rates.name == da.asarray(made.product.rates()).name
    return isinstance(made.rates, np.ndarray) and np.array_equal(rates, made.product.rates(), equal_nan=True)


def lazy_series(name: str, patterns: Sequence[PatternReader], factors: Array, cells: tuple[int, int]) -> da.Array:
    """(time, lat, lon, mag) from each window's pattern and row of factors. `name` must follow from them."""
    tiles = tile_chunks(cells)
    boxes = list(zip(block_indices(tiles), block_slices(tiles), strict=True))
    tasks = {}
    for window, read in enumerate(patterns):
        for index, box in boxes:
            key = (name, window, *index, 0)
            tasks[key] = Task(key, _spelt_out, read, box, factors[window])
    chunks = ((1,) * len(patterns), *tiles, (factors.shape[1],))
    return da.Array(tasks, name, chunks, meta=np.empty((0, 0, 0, 0)))


def _spelt_out(read: PatternReader, box: Box, factors: Array) -> Array:
    return (read(box) * factors)[None]


def makes_product(recipe: object) -> bool:
    """Whether this is the Recipe for a block of `lazy_series`."""
    return isinstance(recipe, Recipe) and getattr(recipe.tasks.get(recipe.key), "func", None) is _spelt_out


def product_of(recipe: Recipe) -> Product:
    """The parts of such a block, which is not spelt out."""
    task = recipe.tasks[recipe.key]
    assert isinstance(task, Task)
    read, box, factors = task.args
    return Product(read(box), factors)
