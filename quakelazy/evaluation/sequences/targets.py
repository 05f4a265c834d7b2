"""The unmasked targets of all windows with their sequences, and what every test on sequences reports."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.catalog.schema import Events
from quakelazy.evaluation.sequences.grouping import FEWEST_SEQUENCES, Sequences, group
from quakelazy.evaluation.shared.rates import WindowRates
from quakelazy.evaluation.shared.reasons import MASKED, Reason
from quakelazy.evaluation.shared.submission import Submission
from quakelazy.evaluation.shared.wiring import ForecastWithTargets, Values
from quakelazy.forecast.convention import periods
from quakelazy.graph import Graph, Later
from quakelazy.results import Array, Field

COUNT_FIELDS = {
    "targets": Field("number of target earthquakes", dtype="int64"),
    "sequences": Field("number of sequences among the targets", dtype="int64"),
    "largest_share": Field("share of the targets that the largest sequence holds"),
    "effective_sequences": Field("number of sequences of equal size that would tell as much"),
    **MASKED,
}


class RatesAtEvents(NamedTuple):
    """A forecast over one window or several, without its map."""

    rates: Array  # of each placed event's bin; NaN where that is masked
    by_mag: Array
    total: float


class GroupedTargets(NamedTuple):
    rows: Array  # which of the placed events are unmasked
    sequences: Sequences
    masked: int


class ForecastWithSequences(ForecastWithTargets):
    """A forecast, or a pair, with its targets grouped. Tests that are computed together share the grouping."""

    def __init__(self, model: Submission, other: Submission | None = None) -> None:
        self.placed = model.targets if other is None else model.targets_with(other)
        super().__init__(model.forecast, self.placed, None if other is None else other.forecast)
        starts, ends = periods(model.forecast)
        graph = self.start("sequences", self.placed.events, starts, ends)
        self.totals = graph.add(_joined, self.at_events(graph, self.placed, _rates_at_events))
        self.targets = graph.add(_grouped, self.placed.events, self.placed.cell, self.totals, starts[0], ends[-1])
        self.graphs.append(graph)

    def dataset(
        self, graph: Graph, values: Later[Values], fields: Mapping[str, Field], moments: int = 0, /, **attrs: object
    ) -> xr.Dataset:
        """One result for all windows, with the numbers of targets and sequences."""
        counted = graph.add(_with_counts, values, self.targets)
        return graph.dataset(counted, {**fields, **COUNT_FIELDS}, {"moment": moments}, **attrs)


def count_targets(model: Submission) -> xr.Dataset:
    """The numbers of targets and sequences alone."""
    grouped = ForecastWithSequences(model)
    return grouped.dataset(grouped.start("count-sequences"), {}, {})


def _joined(windows: list[RatesAtEvents]) -> RatesAtEvents:
    rates = np.concatenate([window.rates for window in windows])
    by_mag = np.sum([window.by_mag for window in windows], axis=0)
    return RatesAtEvents(rates, by_mag, sum(window.total for window in windows))


def shortage(sequences: Sequences) -> Reason:
    """Whether there is too little for a test to mean anything, as when one sequence holds most of the targets."""
    if not sequences.events:
        return Reason.NO_EVENTS
    return Reason.TOO_FEW_SEQUENCES if sequences.effective < FEWEST_SEQUENCES else Reason.DEFINED


def _rates_at_events(rates: WindowRates, cell: Array, mag: Array) -> RatesAtEvents:
    return RatesAtEvents(rates.at_events(cell, mag), rates.by_mag, rates.total)


def _grouped(
    events: Events, cell: Array, forecast: RatesAtEvents, start: np.datetime64, end: np.datetime64
) -> GroupedTargets:
    rows = np.flatnonzero(~np.isnan(forecast.rates))
    return GroupedTargets(rows, group(events.take(rows), cell[rows], start, end), len(cell) - len(rows))


def _with_counts(values: Values, targets: GroupedTargets) -> Values:
    sizes = targets.sequences.sizes
    return values | {
        "targets": len(targets.rows),
        "sequences": len(sizes),
        "largest_share": sizes.max() / len(targets.rows) if len(sizes) else np.nan,
        "effective_sequences": targets.sequences.effective,
        "masked": targets.masked,
    }
