"""The passes of a reliability test over a series: two find the groups, and one counts.

A short series is held between them. A long one is made again, some windows at a time.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import dask.array as da
import numpy as np

from quakelazy.evaluation.reliability.counting import CountedEvents, Design, Plan, Tally, Timeline, probabilities
from quakelazy.evaluation.reliability.shares import Histogram, Undecided, group_starts
from quakelazy.evaluation.shared import batches, kernels
from quakelazy.evaluation.shared.batches import Batch, batch_sizes, batch_windows, merged
from quakelazy.evaluation.shared.observed import TargetBins
from quakelazy.evaluation.shared.rates import WindowRates
from quakelazy.evaluation.shared.wiring import ForecastWithTargets, Values
from quakelazy.graph import ArrayData, Graph, Later
from quakelazy.results import Array


class DatedEvents(NamedTuple):
    """A catalog's targets, listed once for each window that holds them."""

    window: Array
    cell: Array
    mag: Array
    segment: Array  # of the timeline


class _Seen(NamedTuple):
    """The unmasked targets of each of some windows, and the number of the others."""

    targets: list[TargetBins]
    masked: int


def diagram(
    tested: ForecastWithTargets, labels: ArrayData | None, dated: DatedEvents | None, timeline: Timeline, design: Design
) -> tuple[Graph, Later[Values]]:
    """A graph, and in it the result. `labels` are group numbers that broadcast to (window, lat, lon)."""
    forecast = tested.forecast
    shape = (len(timeline.first), forecast.sizes["lat"], forecast.sizes["lon"])
    sizes = batch_sizes(shape)
    windows = batch_windows(sizes)
    rates = tested.rates
    sources: list[object] = [labels]
    remade = None
    if isinstance(forecast.data, da.Array) and len(sizes) > 1 and np.prod(shape) > batches.MOST_HELD:
        source, remade = batches.batches("cell-rates", [_cell_rates(forecast.data)], sizes)
        sources.append(source)
    label_batches = None
    if labels is not None and labels.shape == shape:
        source, label_batches = batches.batches("labels", [labels], sizes)
        sources.append(source)

    graph = tested.start("reliability", dated, timeline, design, after=sources)
    maps = remade or [graph.inline(_held_maps, rates[own]) for own in windows]
    seen = [graph.add(_seen, rates[own]) for own in windows]
    plan = graph.add(_plan, seen, dated, (*shape, forecast.sizes["mag"]), timeline, design)
    starts = None
    if labels is None:
        histograms = [graph.add(_histogram, rates[own], design.view) for own in windows]
        histogram = merged(graph, _bounded_merge, histograms)
        undecided = graph.add(Undecided.of, histogram, design.groups)
        details = [graph.add(_detail, batch, own, undecided, plan) for batch, own in zip(maps, windows, strict=True)]
        starts = graph.add(group_starts, histogram, undecided, merged(graph, Histogram.merged, details), design.groups)
    elif label_batches is None:
        whole = graph.whole(labels)
        label_batches = [graph.inline(_cut_labels, whole, own) for own in windows]

    tally: Later[Tally | None] = None
    for number, batch in enumerate(maps):
        tally = graph.add(_counted, tally, plan, batch, label_batches[number] if label_batches else None, starts)
    return graph, graph.add(_result, tally, seen)


def _cell_rates(forecast: da.Array) -> da.Array:
    return forecast.rechunk({3: -1}).map_blocks(_totals_by_cell, drop_axis=3, meta=np.empty((0, 0, 0)))


def _totals_by_cell(block: Array) -> Array:
    """Added up just as in the first pass, so that each probability is the same to the last bit."""
    return np.array([kernels.marginals(np.ascontiguousarray(window))[0] for window in np.asarray(block)])


def _held_maps(windows: list[WindowRates]) -> Batch:
    return functools.partial(list, [[rates.by_cell for rates in windows]])


def _cut_labels(labels: Array, windows: slice) -> Batch:
    count = windows.stop - windows.start
    own = labels[windows] if len(labels) > 1 else np.broadcast_to(labels, (count, *labels.shape[1:]))
    return functools.partial(list, [own])


def _by_window(batch: Batch) -> Iterator[Array]:
    return map(np.ravel, batch()[0])


def _seen(windows: list[WindowRates]) -> _Seen:
    return _Seen([rates.targets for rates in windows], sum(rates.masked for rates in windows))


def _plan(
    seen: list[_Seen], dated: DatedEvents | None, shape: tuple[int, int, int, int], timeline: Timeline, design: Design
) -> Plan:
    targets = [own for part in seen for own in part.targets]
    window = np.repeat(np.arange(len(targets)), [len(own.cell) for own in targets])
    cell, mag, events = map(np.concatenate, zip(*targets, strict=True))
    if dated is None:
        return Plan.of(design, timeline, CountedEvents(window, cell, events, segment=None))
    windows, rows, columns, magnitude_bins = shape
    flat_shape = (windows, rows * columns, magnitude_bins)
    unmasked_bins = np.ravel_multi_index((window, cell, mag), flat_shape)
    kept = np.isin(np.ravel_multi_index((dated.window, dated.cell, dated.mag), flat_shape), unmasked_bins)
    counted = CountedEvents(dated.window[kept], dated.cell[kept], np.ones(kept.sum()), dated.segment[kept])
    return Plan.of(design, timeline, counted)


def _histogram(windows: list[WindowRates], view: str) -> Histogram:
    parts = [probabilities(rates.by_cell.ravel(), view, is_struck=rates.observed > 0) for rates in windows]
    return Histogram.of(np.concatenate(parts)).bounded()


def _bounded_merge(first: Histogram, second: Histogram) -> Histogram:
    return first.merged(second).bounded()


def _detail(batch: Batch, windows: slice, undecided: Undecided, plan: Plan) -> Histogram:
    parts = [np.empty(0)]
    if len(undecided.least):
        for window, rates in enumerate(_by_window(batch), windows.start):
            parts.append(undecided.among(probabilities(rates, plan.design.view, plan.is_struck(window))))
    return Histogram.of(np.concatenate(parts))


def _counted(before: Tally | None, plan: Plan, batch: Batch, labels: Batch | None, starts: Array | None) -> Tally:
    tally = Tally(plan.design) if before is None else before.copy()
    own_labels = None if labels is None else _by_window(labels)
    for rates in _by_window(batch):
        tally.add(plan, rates, None if own_labels is None else next(own_labels), starts)
    return tally


def _result(tally: Tally, seen: list[_Seen]) -> Values:
    return tally.summary() | {"masked": sum(part.masked for part in seen)}
