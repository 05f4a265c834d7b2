"""The passes of a reliability test over a series: two find the groups, and one counts.

A short series is held between them. A long one is made again, some windows at a time.

The probabilities are summed in narrow ranges. The few ranges in which a group ends are then summed again, value by
value, which gives the same groups as sorting all of them would.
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
from quakelazy.evaluation.shared import batches, kernels
from quakelazy.evaluation.shared.batches import Batch, batch_sizes, batch_windows, merged
from quakelazy.evaluation.shared.observed import TargetBins
from quakelazy.evaluation.shared.rates import WindowBlocks, WindowRates
from quakelazy.evaluation.shared.wiring import ForecastWithTargets, Values
from quakelazy.forecast.factored import Factored
from quakelazy.forecast.observe import Placed
from quakelazy.graph import ArrayData, Graph, Later, is_lazy
from quakelazy.internals.recipes import is_computed_from_others
from quakelazy.results import Array

_MOST_RANGES = 2**18


class Histogram(NamedTuple):
    """Probabilities in rising ranges. Those in one range are equal but for their last `dropped_bits`."""

    least: Array  # the start of each range
    bins: Array
    total: Array
    dropped_bits: int = 0

    @classmethod
    def of(cls, probability: Array) -> "Histogram":
        distinct, counts = np.unique(probability, return_counts=True)
        return cls(distinct, counts, distinct * counts)

    def merged(self, other: "Histogram") -> "Histogram":
        order = np.argsort(np.append(self.least, other.least), kind="stable")
        both = Histogram(
            least=np.append(self.least, other.least)[order],
            bins=np.append(self.bins, other.bins)[order],
            total=np.append(self.total, other.total)[order],
        )
        return both._without_bits(max(self.dropped_bits, other.dropped_bits))

    def bounded(self) -> "Histogram":
        """With ranges wide enough to be few."""
        bits = self.dropped_bits
        # Neighbours are in different ranges as long as they differ in a bit that is kept.
        differences = self.least.view(np.int64)[1:] ^ self.least.view(np.int64)[:-1]
        if len(differences) >= _MOST_RANGES:
            bits = int(np.partition(differences, -_MOST_RANGES)[-_MOST_RANGES]).bit_length()
        return self if bits == self.dropped_bits else self._without_bits(bits)

    def _without_bits(self, bits: int) -> "Histogram":
        least = _range_starts(self.least, bits)
        firsts = np.flatnonzero(np.diff(least, prepend=-1))
        bins = np.add.reduceat(self.bins, firsts)
        total = np.add.reduceat(self.total, firsts) if bits else least[firsts] * bins
        return Histogram(least[firsts], bins, total, bits)


class Undecided(NamedTuple):
    """The ranges in which a group ends, if they may hold several values."""

    least: Array
    dropped_bits: int

    @classmethod
    def of(cls, histogram: Histogram, groups: int) -> "Undecided":
        if not histogram.dropped_bits:
            return cls(np.empty(0), 0)
        reached = np.cumsum(histogram.total)
        ends = np.searchsorted(reached, reached[-1] * np.arange(1, groups) / groups)
        return cls(histogram.least[np.unique(ends)], histogram.dropped_bits)

    def among(self, probability: Array) -> Array:
        starts = _range_starts(probability, self.dropped_bits)
        return probability[np.isin(starts, self.least)]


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
        values = np.concatenate(parts)
        # A histogram takes several times the memory of its values, so a large map is taken in pieces.
        pieces = np.array_split(values, len(values) // batches.CELLS_IN_BATCH + 1)
        histogram = functools.reduce(Histogram.merged, (Histogram.of(piece).bounded() for piece in pieces)).bounded()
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
    if is_long and isinstance(data, da.Array) and is_computed_from_others(da.asarray(Factored.of(data).patterns)):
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


def group_starts(histogram: Histogram, undecided: Undecided, detail: Histogram, groups: int) -> Array:
    """The least probability of each group but the first. `detail` has the values in the undecided ranges."""
    decided = ~np.isin(histogram.least, undecided.least)
    least = np.append(histogram.least[decided], detail.least)
    order = np.argsort(least)
    return equal_shares(least[order], np.append(histogram.total[decided], detail.total)[order], groups)


def equal_shares(rising: Array, totals: Array, groups: int) -> Array:
    """The value at which each later group starts, so that all hold equal shares as nearly as ties allow.

    >>> equal_shares(np.array([0.1, 0.2, 0.4]), np.array([0.2, 0.2, 0.4]), 2).tolist()
    [0.4]
    """
    middle = (np.cumsum(totals) - totals / 2) / (totals.sum() or 1)
    return np.append(rising, np.inf)[np.searchsorted(middle, np.arange(1, groups) / groups)]


def _range_starts(probability: Array, dropped_bits: int) -> Array:
    """Doubles that are not negative are in the same order as their bits."""
    return (probability.view(np.int64) & -(1 << dropped_bits)).view(np.float64)
