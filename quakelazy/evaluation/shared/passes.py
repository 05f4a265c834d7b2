"""The one pass over a forecast, or a pair of them, that the tests share.

A task takes a batch of windows: a long series of small windows would otherwise spend its time in the scheduler.
"""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import TaskRef
from dask.typing import Key

from quakelazy.context import set_within
from quakelazy.cube.frame import block_boxes
from quakelazy.evaluation.shared.observed import Observed, TargetBins, common_limits, targets_of
from quakelazy.evaluation.shared.rates import (
    BlockParts,
    BlockSource,
    WindowBlocks,
    WindowRates,
    block_rates,
    window_rates,
)
from quakelazy.forecast.convention import as_forecast, matched, on_bins_of
from quakelazy.forecast.factored import Factored
from quakelazy.graph import ArrayData, Chunks, Graph, Later, chunks_of, is_lazy
from quakelazy.results import Array

_Value = TypeVar("_Value")
_MOST_NUMBERS = 2**22  # that the windows of a batch may hold
_MOST_WINDOWS = 32  # in a batch
_FEWEST_BATCHES = 16  # so that a short series keeps the workers busy


class ForecastWindow(NamedTuple):
    """One window of one forecast."""

    rates: Later[WindowRates]
    blocks: Later[WindowBlocks]
    batch: Later[list[WindowRates]]  # the rates of its batch


class Pass(NamedTuple):
    forecast: xr.DataArray
    graph: Graph
    batches: list[slice]
    windows: list[ForecastWindow]
    other_windows: list[ForecastWindow]  # of the forecast that it is compared with
    is_tiled: bool
    left_out: dict[str, int]
    first_windows: dict[Key, int]  # of the batch whose rates each task gives


class _Known(NamedTuple):
    arguments: tuple[object, ...]  # held, so that no other object takes their ids
    found: Pass


_KNOWN: contextvars.ContextVar[dict[tuple[int, ...], _Known] | None] = contextvars.ContextVar("passes", default=None)


@contextlib.contextmanager
def sharing_passes() -> Iterator[list[Pass]]:
    """Within the block, tests of the very same objects set up their pass once. The objects must not change.

    When the block ends, the list has the passes.
    """
    outer = _KNOWN.get()
    known = {} if outer is None else outer
    passes: list[Pass] = []
    with set_within(_KNOWN, known):
        yield passes
    passes += [one.found for one in known.values()]


def pass_over(forecast: xr.DataArray, observed: Observed, other: xr.DataArray | None) -> Pass:
    known = _KNOWN.get()
    if known is None:
        return _new_pass(forecast, observed, other)
    arguments = (forecast, observed, other)
    key = tuple(map(id, arguments))
    if key not in known:
        known[key] = _Known(arguments, _new_pass(forecast, observed, other))
    return known[key].found


def _new_pass(given: xr.DataArray, observed: Observed, other: xr.DataArray | None) -> Pass:
    forecast = as_forecast("the forecast", given)
    arrays = [forecast.data]
    if other is not None:
        other = matched("the other forecast", as_forecast("the other forecast", other), forecast, "the forecast")
        forecast = forecast.assign_attrs(common_limits(forecast, other))
        arrays = _chunked_alike(forecast, other)
    tiles = chunks_of(arrays[0])[-3:-1]
    parts = [_in_whole_cells(array, tiles) for array in arrays]
    inputs = [part for own in parts for part in own]
    is_tiled = len(tiles[0]) * len(tiles[1]) > 1
    targets = targets_of(on_bins_of(given, observed), forecast)
    own_targets = targets.by_window
    if targets.graph.lazy:
        graph = Graph("rates", after=[targets.graph, *inputs])
    else:
        graph = Graph("rates", own_targets, after=inputs)
        own_targets = [graph.share(part) for part in own_targets] if is_tiled else own_targets

    blocks = [_block_parts(graph, own) for own in parts]
    cells = forecast.sizes["lat"] * forecast.sizes["lon"]
    # Other blocks may be whole inputs of their batch's task, or slow to make.
    numbers = cells if all(own.has_maps for own in parts) else cells * forecast.sizes["mag"]
    batches = batches_of(len(own_targets), 1 if is_tiled else _MOST_NUMBERS // numbers)

    def windows(*own_and_rival: list[Later[BlockParts]]) -> list[ForecastWindow]:
        sources = [graph.inline(BlockSource, *block) for block in zip(*own_and_rival, strict=True)]
        return _windows(graph, sources, tiles, own_targets, batches)

    own_windows = windows(*blocks)
    other_windows = [] if other is None else windows(*reversed(blocks))
    firsts = [(one[batch.start].batch, batch.start) for one in (own_windows, other_windows) if one for batch in batches]
    first_windows = {task.key: first for task, first in firsts if isinstance(task, TaskRef)}
    return Pass(forecast, graph, batches, own_windows, other_windows, is_tiled, targets.left_out, first_windows)


def batches_of(windows: int, most: int = _MOST_WINDOWS) -> list[slice]:
    size = max(min(most, _MOST_WINDOWS, windows // _FEWEST_BATCHES), 1)
    return [slice(first, min(first + size, windows)) for first in range(0, windows, size)]


def _block_parts(graph: Graph, parts: Factored) -> list[Later[BlockParts]]:
    """By window, and then by tile."""
    arrays = [parts.patterns] if is_lazy(parts.patterns) else list(parts.patterns)
    recipes = [recipe for array in arrays for recipe in graph.recipes(array).values()]
    tiles = len(recipes) // len(parts.patterns)
    lazy_factors = graph.whole(parts.factors) if is_lazy(parts.factors) else None
    blocks = []
    for window, pattern in enumerate(parts.pattern_of):
        factors = graph.inline(_row, lazy_factors, window) if lazy_factors else _row(parts.factors, window)
        own = recipes[pattern * tiles : (pattern + 1) * tiles]
        blocks += [graph.inline(BlockParts, recipe, factors, parts.has_maps) for recipe in own]
    return blocks


def _row(factors: ArrayData, window: int) -> Array:
    return np.atleast_2d(factors)[window]


def _windows(
    graph: Graph,
    sources: list[Later[BlockSource]],
    tiles: Chunks,
    targets: list[Later[TargetBins]],
    batches: list[slice],
) -> list[ForecastWindow]:
    origins = [origin for origin, _ in block_boxes(tiles)]
    across = len(tiles[1])
    columns = sum(tiles[1])

    def own_sources(window: int) -> list[Later[BlockSource]]:
        return sources[window * len(origins) : (window + 1) * len(origins)]

    def rates_of(window: int) -> Later[WindowRates]:
        add = graph.add if len(origins) > 1 else graph.inline
        blocks = [
            add(block_rates, source, origin, columns, targets[window])
            for source, origin in zip(own_sources(window), origins, strict=True)
        ]
        return graph.inline(window_rates, blocks, across, targets[window])

    windows = []
    for batch in batches:
        numbers = range(batch.start, batch.stop)
        shared = graph.add(_batch_rates, [rates_of(window) for window in numbers])
        for place, window in enumerate(numbers):
            blocks = graph.inline(WindowBlocks, own_sources(window), tiles)
            windows.append(ForecastWindow(graph.inline(_of_batch, shared, place), blocks, shared))
    return windows


def _batch_rates(windows: list[WindowRates]) -> list[WindowRates]:
    return windows


def _of_batch(batch: list[_Value], place: int) -> _Value:
    return batch[place]


def _chunked_alike(forecast: xr.DataArray, other: xr.DataArray) -> list[ArrayData]:
    if not is_lazy(forecast, other):
        return [forecast.data, other.data]
    chunks = (forecast if is_lazy(forecast) else other).chunksizes
    first, second = (one.data if is_lazy(one) else one.chunk(chunks).data for one in (forecast, other))
    axes = tuple(range(first.ndim))
    _, arrays = da.unify_chunks(first, axes, second, axes, warn=False)
    return list(arrays)


def _in_whole_cells(rates: ArrayData, tiles: Chunks) -> Factored:
    """With blocks of one pattern and all magnitudes. Rates that are in memory are used as they are."""
    if not isinstance(rates, da.Array):
        return Factored.of_whole(rates)
    parts = Factored.of(rates)
    return parts._replace(patterns=da.asarray(parts.patterns).rechunk((1, *tiles, -1)))
