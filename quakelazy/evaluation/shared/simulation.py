"""What the simulated tests share: random streams that ignore how work is divided, and the quantile score."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import gammaln, xlogy

from quakelazy.errors import InputError, check_count, check_seed
from quakelazy.evaluation.shared import kernels
from quakelazy.evaluation.shared.rates import WindowBlocks, WindowRates
from quakelazy.evaluation.shared.reasons import REASON, Reason
from quakelazy.evaluation.shared.wiring import ForecastWithTargets, Values
from quakelazy.graph import Graph, Later
from quakelazy.results import Array, Field

MOST_SIMULATIONS = 10_000_000
_MOST_EVENTS = 10**8
_EVENTS_AT_ONCE = 2**17  # which stay in the processor's cache
_EVENTS_FOR_BLOCKS = 2_000_000  # at once, where each batch makes all blocks of a forecast again
_SIMULATIONS_PER_TASK = 5000  # each task first makes a table of all cells
_MOST_TASKS = 32
_SIZE_STREAM = 0
_EVENT_STREAM = 1
FIELDS = {
    "statistic": Field("observed value of the test statistic"),
    "quantile_score": Field("share of simulated values that are at most the observed one"),
    "simulated": Field("simulated values of the test statistic", ("simulation",)),
    "observed": Field("observed number of events", dtype="int64"),
    **REASON,
}


class Draws(NamedTuple):
    """The random numbers of one task's part of a window's simulated catalogs."""

    seed: int
    window: int
    simulations: int
    part: int = 0
    parts: int = 1

    @classmethod
    def checked(cls, simulations: int, seed: int | None) -> "Draws":
        simulations = check_count("simulations", simulations, most=MOST_SIMULATIONS)
        return cls(check_seed(seed), 0, simulations)

    @property
    def attrs(self) -> dict[str, int]:
        return {"simulations": self.simulations, "seed": self.seed}

    @property
    def catalogs(self) -> range:
        return range(self.simulations * self.part // self.parts, self.simulations * (self.part + 1) // self.parts)

    def _stream(self, purpose: int) -> np.random.PCG64:
        return np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=(self.window, purpose)))

    def sizes(self, expected: float, *, fixed: bool) -> Array:
        """The number of events in each of all the window's catalogs."""
        if expected > _MOST_EVENTS:
            raise InputError(
                f"a catalog would hold {expected:.3g} events, over the limit of {_MOST_EVENTS:,}; check the units"
            )
        if fixed:
            return np.full(self.simulations, int(expected))
        return np.random.Generator(self._stream(_SIZE_STREAM)).poisson(expected, self.simulations)

    def batches(self, sizes: Array, per_event: int, reads_blocks: bool = False) -> Iterator[tuple[Array, Array]]:
        """Uniforms for whole catalogs, and where each catalog ends. Event n always gets the same numbers."""
        events_before = np.append(0, np.cumsum(sizes))
        first = self.catalogs.start
        stop = self.catalogs.stop
        stream = self._stream(_EVENT_STREAM)
        stream.advance(per_event * int(events_before[first]))
        most = _EVENTS_FOR_BLOCKS if reads_blocks else _EVENTS_AT_ONCE
        while first < stop:
            fitting = np.searchsorted(events_before, events_before[first] + most, side="right") - 1
            last = int(np.clip(fitting, first + 1, stop))
            ends = events_before[first + 1 : last + 1] - events_before[first]
            yield np.random.Generator(stream).random((ends[-1], per_event)), ends
            first = last


class Statistics(NamedTuple):
    """A test's statistic in one window: of the observed catalog, and of the simulated ones."""

    observed: float | Array  # for each window, where several have been condensed
    simulated: Array
    events: int


class SimulatedEvents(NamedTuple):
    """Several catalogs, one after the other."""

    cell: Array
    mag: Array
    rate: Array
    ends: Array  # where each catalog ends


class SimulatedTest(NamedTuple):
    """A test that sets a statistic among those of catalogs drawn from the forecast.

    `statistics` takes the Draws and then, for each forecast, its WindowRates and, with `reads_bins`, its WindowBlocks.
    """

    name: str
    statistics: Callable[..., Statistics]
    measure: str = "log-likelihood"  # what the statistic is
    reads_bins: bool = True
    needs_events: bool = False
    divisible: bool = True  # False where each task would hold all of a window's rates

    def run(self, tested: ForecastWithTargets, simulations: int, seed: int | None, cumulative: bool) -> xr.Dataset:
        draws = Draws.checked(simulations, seed)
        graph = tested.start(f"{self.name.lower().replace(' ', '-')}-test", draws)
        states = self.by_window(tested, graph, draws)
        finish = functools.partial(quantile_score, needs_events=self.needs_events)
        sizes = {"simulation": draws.simulations}
        attrs = {"test": self.name, "statistic": self.measure, **draws.attrs}
        return tested.result(graph, states, finish, FIELDS, cumulative, sizes, condensed, **attrs)

    def by_window(self, tested: ForecastWithTargets, graph: Graph, draws: Draws) -> list[Later[Statistics]]:
        """The Statistics of each window."""
        parts = 1
        if self.divisible and tested.is_tiled:
            in_task = _SIMULATIONS_PER_TASK * len(tested.windows)  # a series has a task for each window anyway
            parts = min(math.ceil(draws.simulations / in_task), _MOST_TASKS)
        found = []
        for number, window in enumerate(tested.windows):
            inputs: list[object] = []
            for own in [window, *tested.other_windows[number : number + 1]]:
                inputs += [own.rates, own.blocks] if self.reads_bins else [own.rates]
            shares = [draws._replace(window=number, part=part, parts=parts) for part in range(parts)]
            if parts == 1:
                found.append(graph.inline(self.statistics, shares[0], *inputs))
            else:
                found.append(graph.inline(_joined, [graph.add(self.statistics, own, *inputs) for own in shares]))
        return found


def _joined(parts: list[Statistics]) -> Statistics:
    return parts[0]._replace(simulated=np.concatenate([part.simulated for part in parts]))


def simulated_events(
    draws: Draws, rates: WindowRates, blocks: WindowBlocks, sizes: Array, reads_blocks: bool = False
) -> Iterator[SimulatedEvents]:
    """Each event draws its cell from the whole map and then its magnitude, so that the blocks do not matter.

    `reads_blocks` says that the caller looks each batch up in the blocks of another forecast.
    """
    weights = np.fmax(rates.by_cell.ravel(), 0.0)
    table = kernels.SamplingTable.of(weights if rates.total else weights + 1)
    for uniforms, ends in draws.batches(sizes, 2, reads_blocks or blocks.whole_map is None):
        cell = table.bins(uniforms[:, 0])
        mag, rate = blocks.sample_magnitudes(cell, uniforms[:, 1], weights)
        yield SimulatedEvents(cell, mag, rate, ends)


def log_likelihood(events: Array, rates: Array, total: float) -> float:
    """Of the bins that have events, given the total rate of all bins."""
    return float((xlogy(events, rates) - gammaln(events + 1)).sum() - total)


def condensed(windows: list[Statistics]) -> list[Statistics]:
    """Windows are independent, so their statistics add up, and so do their simulations."""
    if len(windows) == 1:
        return windows
    with np.errstate(invalid="ignore"):
        simulated = functools.reduce(np.add, (window.simulated for window in windows))
    observed = np.hstack([window.observed for window in windows])
    return [Statistics(observed, simulated, sum(window.events for window in windows))]


def quantile_score(windows: list[Statistics], needs_events: bool = False) -> Values:
    ((observed, simulated, events),) = condensed(windows)
    with np.errstate(invalid="ignore"):
        statistic = np.sum(observed)
    reason = Reason.DEFINED if np.isfinite(statistic) else Reason.EVENT_IN_ZERO_RATE_BIN
    if needs_events and not events:
        statistic = np.nan
        simulated = simulated * np.nan
        reason = Reason.NO_EVENTS
    # Catalogs that are as likely as the observed one must tie with it, in whatever order their terms were added.
    simulated = np.where(np.isclose(simulated, statistic, rtol=1e-12, atol=1e-12), statistic, simulated)
    return {
        "statistic": statistic,
        "quantile_score": np.nan if np.isnan(statistic) else np.mean(simulated <= statistic),
        "simulated": simulated,
        "observed": events,
        "reason": reason,
    }
