"""Are the sequences where the forecast put them?

Each simulated catalog has the observed sequences, with their sizes, and drops each one whole into a cell drawn from
the forecast. No real sequence is more tightly bound than that, so the test errs on the forecast's side.

The likelihood of a place cannot fault a flat map, for which all places are alike. This can.
"""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.evaluation.declaration import Case, Decision, Declaration, Number, OverWindows
from quakelazy.evaluation.ranking.steps import areas as cell_areas
from quakelazy.evaluation.sequences.grouping import FEWEST_SEQUENCES, Sequences
from quakelazy.evaluation.sequences.targets import ForecastWithSequences, GroupedTargets, shortage
from quakelazy.evaluation.shared import kernels
from quakelazy.evaluation.shared.rates import WindowRates
from quakelazy.evaluation.shared.reasons import REASON, Reason
from quakelazy.evaluation.shared.simulation import MOST_SIMULATIONS, Draws
from quakelazy.evaluation.shared.submission import Aspect
from quakelazy.evaluation.shared.wiring import Values
from quakelazy.results import Array, Field

_FIELDS = {
    "p_likelihood": Field("p-value of the earthquakes being in cells of low rate"),
    "p_crowding": Field("p-value of different sequences crowding into the same areas"),
    "p_value": Field("p-value of the places, with sequences as the unit"),
}
_LEVELS_PER_NAT = 8
_HALVINGS = 6
_AREAS = 2**_HALVINGS
_SCALES = (4, 16, _AREAS)  # the numbers of areas at which pairs are counted


class Areas(NamedTuple):
    """Boxes with shares of the forecast as equal as its cells allow. Neighbouring numbers are halves of one box."""

    of_cell: Array
    shares: Array

    @classmethod
    def of(cls, rates: Array) -> "Areas":
        """`rates` is a map without NaN."""
        of_cell = np.zeros(rates.shape, np.int8)
        shares = np.zeros(_AREAS)
        boxes = [(rates, of_cell)]
        for _ in range(_HALVINGS):
            boxes = [half for box in boxes for half in _halves(*box)]
        for number, (own_rates, own_cells) in enumerate(boxes):
            own_cells[...] = number
            shares[number] = own_rates.sum()
        return cls(of_cell.ravel(), shares / shares.sum())

    def crowding(self, sequences: Sequences, cell: Array) -> float:
        """The pairs of events of different sequences that share an area, each over the chance of that area."""
        area = self.of_cell[cell].astype(np.int64)
        total = 0.0
        for count, weights in self._scales():
            coarse = area // (_AREAS // count)
            keys, together = np.unique(sequences.of_event * count + coarse, return_counts=True)
            total += weights @ np.bincount(coarse, minlength=count) ** 2 - weights[keys % count] @ together**2
        return total

    def crowding_if_whole(self, sizes: Array, area: Array) -> Array:
        """The same for catalogs in which each sequence is in one area, given by (catalog, sequence)."""
        catalogs = len(area)
        flat = (area + _AREAS * np.arange(catalogs)[:, None]).ravel()
        events = np.bincount(flat, np.tile(sizes, catalogs), catalogs * _AREAS)
        own_pairs = np.bincount(flat, np.tile(sizes**2, catalogs), catalogs * _AREAS)
        total = np.zeros(catalogs)
        for count, weights in self._scales():
            shape = (catalogs, count, -1)
            total += (events.reshape(shape).sum(axis=2) ** 2 - own_pairs.reshape(shape).sum(axis=2)) @ weights
        return total

    def _scales(self) -> list[tuple[int, Array]]:
        """The weight of a pair in each area. Every scale adds about as much to the variance."""
        scales = []
        for count in _SCALES:
            shares = self.shares.reshape(count, -1).sum(axis=1)
            # Rare areas are left to the likelihood: one pair in them would outweigh all else.
            scales.append((count, 1 / np.maximum(shares, 0.25 / count) / np.sqrt(count - 1)))
        return scales


class LogRates(NamedTuple):
    """A map as a short table: the log of its rate per area, rounded and less its mean, and the rate at each level."""

    levels: Array
    rates: Array
    at_events: Array  # minus infinity in a cell of zero rate

    @classmethod
    def of(cls, by_cell: Array, area: Array, cell: Array) -> "LogRates":
        with np.errstate(divide="ignore"):
            level = np.rint(_LEVELS_PER_NAT * np.log(by_cell / area)).ravel()
        possible = np.isfinite(level)
        if not possible.any():
            return cls(np.zeros(0), np.zeros(0), level[cell])
        lowest = level[possible].min()
        rates = np.bincount((level[possible] - lowest).astype(np.int64), by_cell.ravel()[possible])
        levels = lowest + np.arange(len(rates))
        mean = np.average(levels, weights=rates)
        return cls(levels - mean, rates, level[cell] - mean)


class PlaceTest(NamedTuple):
    p_likelihood: float
    p_crowding: float

    @property
    def p_value(self) -> float:
        return min(2 * min(self), 1.0)


def place_test(sequences: Sequences, log_rates: LogRates, areas: Areas, cell: Array, draws: Draws) -> PlaceTest:
    sizes = sequences.sizes.astype(float)
    level_table = kernels.SamplingTable.of(log_rates.rates)
    area_table = kernels.SamplingTable.of(areas.shares)
    likelihoods = []
    crowdings = []
    # The two p-values are combined without regard to their dependence, so they can share their random numbers.
    for uniforms, ends in draws.batches(draws.sizes(len(sizes), fixed=True), 1):
        level = level_table.bins(uniforms[:, 0]).reshape(len(ends), -1)
        likelihoods.append(log_rates.levels[level] @ sizes)
        area = area_table.bins(uniforms[:, 0]).reshape(len(ends), -1)
        crowdings.append(areas.crowding_if_whole(sizes, area))
    return PlaceTest(
        _share_at_most(np.concatenate(likelihoods), log_rates.at_events.sum()),
        _share_at_most(-np.concatenate(crowdings), -areas.crowding(sequences, cell)),
    )


def _enough_simulations(significance: float) -> int:
    """Each p-value is held against a sixth of the significance. With fewer, the seed would often decide."""
    return min(math.ceil(250 / significance), MOST_SIMULATIONS)


def _share_at_most(simulated: Array, observed: float) -> float:
    """The observed catalog counts among them, which keeps the level exact."""
    at_most = (simulated <= observed) | np.isclose(simulated, observed, rtol=1e-9, atol=1e-6)
    return (int(at_most.sum()) + 1) / (len(simulated) + 1)


def _log_rates(rates: WindowRates, cell: Array, mag: Array, area: Array) -> LogRates:
    return LogRates.of(rates.by_cell, area, cell)


def _tested(targets: GroupedTargets, windows: list[LogRates], total: Array, cell: Array, draws: Draws) -> Values:
    sequences = targets.sequences
    levels, rates, at_events = map(np.concatenate, zip(*windows, strict=True))
    log_rates = LogRates(levels, rates, at_events[targets.rows])
    total = np.nan_to_num(total)
    undefined: Values = dict.fromkeys(_FIELDS, np.nan)
    if np.isneginf(log_rates.at_events).any():
        return undefined | {"p_likelihood": 0.0, "p_value": 0.0, "reason": Reason.EVENT_IN_ZERO_RATE_BIN}
    if np.count_nonzero(total) < 2:
        return undefined | {"reason": Reason.ONLY_ONE_BIN}
    if len(sequences.sizes) < FEWEST_SEQUENCES:
        return undefined | {"reason": shortage(sequences)}
    found = place_test(sequences, log_rates, Areas.of(total), cell[targets.rows], draws)
    return found._asdict() | {"p_value": found.p_value, "reason": shortage(sequences)}


def _run(case: Case) -> xr.Dataset:
    settings = case.settings
    draws = Draws(settings.seed, 0, max(settings.simulations, _enough_simulations(settings.significance)))
    grouped = ForecastWithSequences(case.model)
    area = cell_areas(case.forecast)
    graph = grouped.start("sequence-s-test", draws, area)
    windows = grouped.at_events(graph, grouped.placed, _log_rates, area)
    values = graph.add(_tested, grouped.targets, windows, grouped.summed_cells(graph), grouped.placed.cell, draws)
    return grouped.dataset(graph, values, _FIELDS | REASON, test="sequence-S", **draws.attrs)


SEQUENCE_S_TEST = Declaration(
    name="sequence-S",
    explanation="Place: did the sequences fall where the forecast is high, and crowd no more than it allows?",
    run=_run,
    position=20,
    needs=Aspect.PLACE,
    windows=OverWindows.TOGETHER,
    headline=Number("Place (p-value)", "p_value"),
    decides=Decision("place", lambda result: "puts the earthquakes in the wrong places"),
)


def _halves(rates: Array, cells: Array) -> list[tuple[Array, Array]]:
    """Views of a box, cut at its median across the direction in which its rate is the more spread out."""
    if not rates.any():
        return [(rates, cells), (rates[:0], cells[:0])]
    by_row = rates.sum(axis=1)
    by_col = rates.sum(axis=0)
    if _spread(by_col) > _spread(by_row):
        cut = _median_edge(by_col)
        return [(rates[:, :cut], cells[:, :cut]), (rates[:, cut:], cells[:, cut:])]
    cut = _median_edge(by_row)
    return [(rates[:cut], cells[:cut]), (rates[cut:], cells[cut:])]


def _spread(weights: Array) -> float:
    position = np.arange(len(weights))
    return float(np.average((position - np.average(position, weights=weights)) ** 2, weights=weights))


def _median_edge(weights: Array) -> int:
    before = np.cumsum(weights)
    return int(np.abs(before - before[-1] / 2).argmin()) + 1
