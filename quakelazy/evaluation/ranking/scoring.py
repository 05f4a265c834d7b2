"""The Dask wiring of the alarm-based scores: window by window, or with `pooled` as one set of cells.

The length of a lazy curve must be known before its ties are, so it has a point for every cell. Where that would be
too long it has a fixed number of points: its corners, with the last repeated.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.evaluation.ranking.alarms import Neighbourhood
from quakelazy.evaluation.ranking.steps import AlarmSteps, Catches, RankedCells, TargetCells, matched_targets
from quakelazy.evaluation.shared import batches
from quakelazy.evaluation.shared.batches import Batch, batch_sizes, batch_windows, merged, series_dataset, stacked
from quakelazy.evaluation.shared.reasons import MASKED, REASON
from quakelazy.evaluation.shared.wiring import Values
from quakelazy.graph import ArrayData, Graph, Later
from quakelazy.grid.labels import region_of
from quakelazy.results import Array, Field

THRESHOLD = {"threshold": Field("least score of a cell under alarm", ("point",))}
_CORNERS_IN_ALL = 2**20
_LEAST_CORNERS = 256  # of one window's curve


class Method(NamedTuple):
    """An alarm-based score. `finish` gives each field along `point` before the first step and after each."""

    name: str
    finish: Callable[[Catches, AlarmSteps], Values]
    fields: Mapping[str, Field]
    neighbourhood: Neighbourhood = Neighbourhood(moore=False)
    fixed_bends: Array | None = None  # if they are known beforehand, which saves a pass
    check: Callable[[RankedCells], None] | None = None

    def catches(self, cells: RankedCells, targets: TargetCells) -> Catches:
        if self.check is not None:
            self.check(cells)
        return self.neighbourhood.catches(cells, targets)

    def bends(self, catches: Catches) -> Array:
        return catches.bends() if self.fixed_bends is None else self.fixed_bends

    def result(self, catches: Catches, steps: AlarmSteps, points: int) -> Values:
        """With `points` along each curve."""
        steps = steps.occupied()
        values = self.finish(catches, steps) | {"masked": catches.masked}
        curves = [name for name, field in self.fields.items() if field.dims]
        if curves:
            values["threshold"] = np.append(np.inf, steps.threshold)
        return _Result(values, curves, steps, points)


class _Result(dict[str, object]):
    """A curve gets its points only when it is asked for. For the world, each takes 50 MB."""

    def __init__(self, values: Values, curves: list[str], steps: AlarmSteps, points: int) -> None:
        super().__init__(values)
        self._curves = curves
        self._shown = functools.partial(_shown_points, steps, points)

    def __getitem__(self, name: str) -> object:
        value = super().__getitem__(name)
        return np.asarray(value)[self._shown()] if name in self._curves else value


class _Weighing(NamedTuple):
    """Which cells count, and how much."""

    region: Array | None
    by_cell: Array | None
    by_window: Array | None

    def cells(self, score: Array, windows: slice | int) -> RankedCells:
        weights = self.by_cell
        if weights is not None and self.by_window is not None:
            weights = weights * self.by_window[windows]
        return RankedCells.of(np.asarray(score), self.region, weights)


def scored(
    method: Method,
    score: xr.DataArray,
    targets: xr.DataArray,
    parameters: Mapping[str, object],
    weights: ArrayData | None = None,
    window_weights: Array | None = None,
) -> xr.Dataset:
    """Apply the method to each window, or to all at once if the parameter `pooled` is true."""
    targets = matched_targets(score, targets)
    is_series = "time" in score.dims
    arrays = [array.data if is_series else array.data[None] for array in (score, targets)]
    windows, *map_shape = arrays[0].shape
    is_long = windows > 1 and score.size > batches.MOST_HELD
    sizes = batch_sizes(arrays[0].shape) if is_long else (windows,)
    source, parts = batches.batches(method.name, arrays, sizes)

    score_source, score_parts = source, parts
    if is_long and parameters["pooled"] and method.fixed_bends is None:
        score_source, score_parts = batches.batches(method.name, arrays[:1], sizes)

    region = region_of(score)
    if region is not None and region.all():
        region = None
    graph = Graph(method.name, method, parameters, region, window_weights, after=[source, score_source, weights])
    by_cell = None if weights is None else graph.whole(weights)
    weighing = graph.add(_Weighing, region, by_cell, window_weights)
    fields = {**method.fields, **REASON, **MASKED}
    parameters = {"test": method.name, **parameters}

    if is_series and not parameters["pooled"]:
        points = math.prod(map_shape) + 1
        if is_long:
            points = min(points, max(_CORNERS_IN_ALL // windows, _LEAST_CORNERS))
        results = [graph.add(_each_window, method, part, weighing, points) for part in parts]
        times = {name: coord for name, coord in score.coords.items() if coord.dims == ("time",)}
        return series_dataset(graph, results, sizes, fields, {"point": points}, parameters).assign_coords(times)
    if is_long:
        points = _CORNERS_IN_ALL
        catches, steps = _pooled(graph, method, parts, score_parts, batch_windows(sizes), weighing)
        result = graph.add(method.result, catches, steps, points)
    else:
        points = score.size + 1
        result = graph.add(_all_windows, method, parts[0], weighing, points)
    return graph.dataset(result, fields, {"point": points}, **parameters)


def _each_window(method: Method, batch: Batch, weighing: _Weighing, points: int) -> Values:
    score, counts = map(np.asarray, batch())
    return stacked([_at_once(method, weighing.cells(score[n], n), counts[n], points) for n in range(len(score))])


def _all_windows(method: Method, batch: Batch, weighing: _Weighing, points: int) -> Values:
    score, counts = batch()
    return _at_once(method, weighing.cells(score, slice(None)), counts, points)


def _at_once(method: Method, cells: RankedCells, counts: Array, points: int) -> Values:
    catches = method.catches(cells, TargetCells.of(counts, cells.valid))
    if points > cells.score.size and method.fixed_bends is None:
        return method.result(catches, AlarmSteps.at_every_score(cells), points)
    return method.result(catches, AlarmSteps.around(method.bends(catches), cells), points)


def _pooled(
    graph: Graph,
    method: Method,
    with_targets: list[Later[Batch]],
    scores: list[Later[Batch]],
    windows: list[slice],
    weighing: Later[_Weighing],
) -> tuple[Later[Catches], Later[AlarmSteps]]:
    firsts = [graph.add(_first_pass, method, *batch, weighing) for batch in zip(with_targets, windows, strict=True)]
    catches = merged(graph, Catches.merged, [graph.inline(getattr, first, "catches") for first in firsts])
    if method.fixed_bends is None:
        bends = graph.add(method.bends, catches)
        steps = [graph.add(_second_pass, bends, *batch, weighing) for batch in zip(scores, windows, strict=True)]
    else:
        steps = [graph.inline(getattr, first, "steps") for first in firsts]
    return catches, merged(graph, AlarmSteps.merged, steps)


class _FirstPass(NamedTuple):
    catches: Catches
    steps: AlarmSteps | None


def _first_pass(method: Method, batch: Batch, windows: slice, weighing: _Weighing) -> _FirstPass:
    score, counts = batch()
    cells = weighing.cells(score, windows)
    catches = method.catches(cells, TargetCells.of(np.asarray(counts), cells.valid))
    return _FirstPass(catches, None if method.fixed_bends is None else AlarmSteps.around(method.fixed_bends, cells))


def _second_pass(bends: Array, batch: Batch, windows: slice, weighing: _Weighing) -> AlarmSteps:
    return AlarmSteps.around(bends, weighing.cells(batch()[0], windows))


def _shown_points(steps: AlarmSteps, points: int) -> Array:
    """Which step's point stands at each place of a curve; 0 is that before the first step."""
    count = len(steps.cells) + 1
    if count > points:
        return np.linspace(0, count - 1, points).round().astype(np.int64)
    # Each point once for each of its cells if there is room, and the last for the rest.
    repeats = np.append(1, steps.cells) if steps.cells.sum() < points else np.ones(count, np.int64)
    repeats[-1] += points - repeats.sum()
    return np.repeat(np.arange(count), repeats)
