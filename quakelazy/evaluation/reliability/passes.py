"""The passes of a reliability test over a series: two find the groups, and one counts.

A short series is held between them. A long one is made again, some windows at a time.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import dask.array as da
import numpy as np

from quakelazy.evaluation.reliability.counting import (
    CountingPlan,
    Design,
    GroupCounts,
    ObservedEvents,
    Timeline,
    probabilities,
)
from quakelazy.evaluation.reliability.shares import Histogram, Undecided, group_starts
from quakelazy.evaluation.shared import batches, kernels
from quakelazy.evaluation.shared.batches import Batch, batch_sizes, batch_windows, merged
from quakelazy.evaluation.shared.observed import TargetBins
from quakelazy.evaluation.shared.rates import WindowBlocks, WindowRates
from quakelazy.evaluation.shared.wiring import ForecastWithTargets, Values
from quakelazy.forecast.observe import Placed
from quakelazy.graph import ArrayData, Graph, Later, is_lazy
from quakelazy.internals.recipes import is_computed_from_others
from quakelazy.results import Array


class _Survey(NamedTuple):
    """What the first pass finds in some windows."""

    targets: list[TargetBins]  # of each, that are unmasked
    masked: int
    histogram: Histogram  # empty if the groups are given

    @classmethod
    def of(cls, windows: list[WindowRates], view: str, needs_groups: bool) -> "_Survey":
        parts = [np.empty(0)]
        if needs_groups:
            parts = [probabilities(rates.by_cell.ravel(), view, has_events=rates.observed > 0) for rates in windows]
        histogram = Histogram.of(np.concatenate(parts)).bounded()
        return cls([rates.targets for rates in windows], sum(rates.masked for rates in windows), histogram)

    def merged(self, later: "_Survey") -> "_Survey":
        histogram = self.histogram.merged(later.histogram).bounded()
        return _Survey(self.targets + later.targets, self.masked + later.masked, histogram)


def diagram(
    tested: ForecastWithTargets, labels: ArrayData | None, placed: Placed | None, timeline: Timeline, design: Design
) -> tuple[Graph, Later[Values]]:
    """A graph, and in it the result. `labels` are group numbers that broadcast to (window, lat, lon)."""
    forecast = tested.forecast
    shape = (len(timeline.first), forecast.sizes["lat"], forecast.sizes["lon"])
    sizes = batch_sizes(shape)
    windows = batch_windows(sizes)
    source, maps = _maps_again(tested, shape, sizes)
    label_source = label_batches = None
    if labels is not None and labels.shape == shape:
        label_source, label_batches = batches.batches("labels", [labels], sizes)

    graph = tested.start("reliability", placed, timeline, design, after=[source, labels, label_source])
    surveys = [graph.add(_Survey.of, tested.rates[own], design.view, labels is None) for own in windows]
    survey = merged(graph, _Survey.merged, surveys)
    plan = graph.add(_plan, survey, placed, (*shape, forecast.sizes["mag"]), timeline, design)
    starts = None
    if labels is None:
        histogram = graph.inline(getattr, survey, "histogram")
        undecided = graph.add(Undecided.of, histogram, design.groups)
        details = [graph.add(_detail, batch, own, undecided, plan) for batch, own in zip(maps, windows, strict=True)]
        starts = graph.add(group_starts, histogram, undecided, merged(graph, Histogram.merged, details), design.groups)
    elif label_batches is None:
        whole = graph.whole(labels)
        label_batches = [graph.inline(_cut_labels, whole, own) for own in windows]

    tally: Later[GroupCounts | None] = None
    for number, batch in enumerate(maps):
        tally = graph.add(_counted, tally, plan, batch, label_batches[number] if label_batches else None, starts)
    return graph, graph.add(_result, tally, survey)


def _maps_again(
    tested: ForecastWithTargets, shape: tuple[int, int, int], sizes: tuple[int, ...]
) -> tuple[Graph, list[Later[Batch]]]:
    """A graph, and in it the batches of rates by cell for the later passes."""
    data = tested.forecast.data
    is_long = len(sizes) > 1 and math.prod(shape) > batches.MOST_HELD
    # The tests' own way to make a window again is quicker, but Dask would keep what a model made for each.
    if is_long and isinstance(data, da.Array) and is_computed_from_others(data):
        return batches.batches("cell-rates", [_cell_rates(data)], sizes)
    graph = tested.start("cell-rates", sizes, is_long)
    if is_long and is_lazy(data):
        blocks = [window.blocks for window in tested.windows]
        return graph, [graph.inline(functools.partial, _remade_maps, blocks[own]) for own in batch_windows(sizes)]
    return graph, [graph.inline(functools.partial, _held_maps, tested.rates[own]) for own in batch_windows(sizes)]


def _cell_rates(forecast: da.Array) -> da.Array:
    return forecast.rechunk({3: -1}).map_blocks(_totals_by_cell, drop_axis=3, meta=np.empty((0, 0, 0)))


def _totals_by_cell(block: Array) -> Array:
    """Added up just as in the first pass, so that each probability is the same to the last bit."""
    return np.array([kernels.marginals(np.ascontiguousarray(window))[0] for window in np.asarray(block)])


def _held_maps(windows: list[WindowRates]) -> list[list[Array]]:
    return [[rates.by_cell for rates in windows]]


def _remade_maps(windows: list[WindowBlocks]) -> list[list[Array]]:
    return [[blocks.cell_totals() for blocks in windows]]


def _cut_labels(labels: Array, windows: slice) -> Batch:
    count = windows.stop - windows.start
    own = labels[windows] if len(labels) > 1 else np.broadcast_to(labels, (count, *labels.shape[1:]))
    return functools.partial(list, [own])


def _by_window(batch: Batch) -> Iterator[Array]:
    return map(np.ravel, batch()[0])


def _plan(
    survey: _Survey, placed: Placed | None, shape: tuple[int, int, int, int], timeline: Timeline, design: Design
) -> CountingPlan:
    targets = survey.targets
    window = np.repeat(np.arange(len(targets)), [len(own.cell) for own in targets])
    cell, mag, events = map(np.concatenate, zip(*targets, strict=True))
    if placed is None:
        return CountingPlan.of(design, timeline, ObservedEvents(window, cell, events, segment=None))
    windows, rows, columns, magnitude_bins = shape
    flat_shape = (windows, rows * columns, magnitude_bins)
    unmasked_bins = np.ravel_multi_index((window, cell, mag), flat_shape)
    kept = np.isin(np.ravel_multi_index((placed.window, placed.cell, placed.mag), flat_shape), unmasked_bins)
    segment = np.searchsorted(timeline.edges, placed.events.time[kept], "right") - 1
    counted = ObservedEvents(placed.window[kept], placed.cell[kept], np.ones(kept.sum()), segment)
    return CountingPlan.of(design, timeline, counted)


def _detail(batch: Batch, windows: slice, undecided: Undecided, plan: CountingPlan) -> Histogram:
    parts = [np.empty(0)]
    if len(undecided.least):
        for window, rates in enumerate(_by_window(batch), windows.start):
            parts.append(undecided.among(probabilities(rates, plan.design.view, plan.has_events(window))))
    return Histogram.of(np.concatenate(parts))


def _counted(
    before: GroupCounts | None, plan: CountingPlan, batch: Batch, labels: Batch | None, starts: Array | None
) -> GroupCounts:
    tally = GroupCounts(plan.design) if before is None else before.copy()
    own_labels = None if labels is None else _by_window(labels)
    for rates in _by_window(batch):
        tally.add(plan, rates, None if own_labels is None else next(own_labels), starts)
    return tally


def _result(tally: GroupCounts, survey: _Survey) -> Values:
    return tally.summary() | {"masked": survey.masked}
