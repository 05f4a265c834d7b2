"""The one pass over a forecast, or a pair of them, that the tests share.

A task takes a batch of windows: a long series of small windows would otherwise spend its time in the scheduler.
"""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import dask.array as da
import xarray as xr
from dask.task_spec import TaskRef
from dask.typing import Key

from quakelazy.context import set_within
from quakelazy.cube.frame import block_boxes
from quakelazy.evaluation.shared.blocks import BlockSource
from quakelazy.evaluation.shared.observed import Observed, TargetBins, common_limits, targets_of
from quakelazy.evaluation.shared.rates import WindowBlocks, WindowRates, block_rates, window_rates
from quakelazy.forecast.convention import as_forecast, matched, on_bins_of
from quakelazy.forecast.products import makes_product
from quakelazy.graph import ArrayData, Chunks, Graph, Later, chunks_of, is_lazy
from quakelazy.internals.recipes import Recipe

_Value = TypeVar("_Value")
_MOST_NUMBERS = 2**22  # that the windows of a batch may hold
_MOST_WINDOWS = 32  # in a batch
_FEWEST_BATCHES = 16  # so that a short series keeps the workers busy


class ForecastWindow(NamedTuple):
    """One window of one forecast."""

    rates: Later[WindowRates]
    remade_rates: Later[WindowRates]  # made inside the task that takes them, so that a later pass holds nothing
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
    arrays = [_in_whole_cells(array) for array in arrays]
    tiles = chunks_of(arrays[0])[-3:-1]
    is_tiled = len(tiles[0]) * len(tiles[1]) > 1
    targets = targets_of(on_bins_of(given, observed), forecast)
    own_targets = targets.by_window
    if targets.graph.lazy:
        graph = Graph("rates", after=[targets.graph, *arrays])
    else:
        graph = Graph("rates", own_targets, after=arrays)
        own_targets = [graph.share(part) for part in own_targets] if is_tiled else own_targets

    recipes = [_recipes(graph, array) for array in arrays]
    cells = forecast.sizes["lat"] * forecast.sizes["lon"]
    # Other blocks may be whole inputs of their batch's task, or slow to make.
    numbers = cells if all(makes_product(own[0]) for own in recipes) else cells * forecast.sizes["mag"]
    batches = batches_of(len(own_targets), 1 if is_tiled else _MOST_NUMBERS // numbers)

    def windows(*own_and_rival: list[Later[Recipe]]) -> list[ForecastWindow]:
        sources = [graph.inline(BlockSource, *block) for block in zip(*own_and_rival, strict=True)]
        return _windows(graph, sources, tiles, own_targets, batches)

    own_windows = windows(*recipes)
    other_windows = [] if other is None else windows(*reversed(recipes))
    firsts = [(one[batch.start].batch, batch.start) for one in (own_windows, other_windows) if one for batch in batches]
    first_windows = {task.key: first for task, first in firsts if isinstance(task, TaskRef)}
    return Pass(forecast, graph, batches, own_windows, other_windows, is_tiled, targets.left_out, first_windows)


def batches_of(windows: int, most: int = _MOST_WINDOWS) -> list[slice]:
    size = max(min(most, _MOST_WINDOWS, windows // _FEWEST_BATCHES), 1)
    return [slice(first, min(first + size, windows)) for first in range(0, windows, size)]


def _recipes(graph: Graph, array: ArrayData) -> list[Later[Recipe]]:
    parts = [array] if is_lazy(array) or array.ndim == 3 else list(array)
    return [recipe for part in parts for recipe in graph.recipes(part).values()]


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

    def rates_of(window: int, *, task_for_each_block: bool) -> Later[WindowRates]:
        add = graph.add if task_for_each_block else graph.inline
        blocks = [
            add(block_rates, source, origin, columns, targets[window])
            for source, origin in zip(own_sources(window), origins, strict=True)
        ]
        return graph.inline(window_rates, blocks, across, targets[window])

    windows = []
    for batch in batches:
        numbers = range(batch.start, batch.stop)
        made = [rates_of(window, task_for_each_block=len(origins) > 1) for window in numbers]
        shared = graph.add(_batch_rates, made)
        for place, window in enumerate(numbers):
            has_tasks = graph.lazy and len(origins) > 1
            remade = rates_of(window, task_for_each_block=False) if has_tasks else made[place]
            blocks = graph.inline(WindowBlocks, own_sources(window), tiles)
            windows.append(ForecastWindow(graph.inline(_of_batch, shared, place), remade, blocks, shared))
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


def _in_whole_cells(array: ArrayData) -> ArrayData:
    """Blocks of one window and all magnitudes."""
    if not isinstance(array, da.Array):
        return array
    return array.rechunk({0: 1, 3: -1} if array.ndim == 4 else {2: -1})
