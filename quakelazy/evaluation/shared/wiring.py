"""A forecast, or a pair of them, set against what was observed: the Dask wiring that all tests share.

A test reduces each window to a small state with `graph.inline`, and `result` makes the tasks.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.evaluation.shared.batches import series_dataset, stacked
from quakelazy.evaluation.shared.observed import Observed, window_rows
from quakelazy.evaluation.shared.passes import pass_over
from quakelazy.evaluation.shared.rates import WindowRates
from quakelazy.evaluation.shared.reasons import MASKED
from quakelazy.forecast.catalogs.counts import is_catalog_forecast
from quakelazy.forecast.convention import has_period, periods
from quakelazy.forecast.observe import Placed
from quakelazy.graph import Graph, Later
from quakelazy.notes import warn
from quakelazy.results import Array, Field

_State = TypeVar("_State")
Values = dict[str, object]  # a result, by the names of its fields
Finish = Callable[..., Values]  # from the states of some windows, as a list
Condense = Callable[[list[Any]], list[Any]]  # gives fewer or smaller states, which finish as these do


class _Batch(NamedTuple):
    """Some windows, or in a running total all that came before."""

    states: list[object]
    masked: list[int]


@dataclass
class WindowedTests:
    """What the tests of gridded forecasts and of simulated catalogs both start from."""

    forecast: xr.DataArray
    graphs: list[Graph]  # the work that tests share if they are computed together
    batches: list[slice]  # the windows that one task takes
    masked: list[Later[int]]  # the events of each window that are in masked bins
    left_out: dict[str, int]

    def start(self, name: str, *identity: object, after: Sequence[object] = ()) -> Graph:
        """A graph for one test's own tasks. `identity` is all else that they depend on."""
        return Graph(name, *identity, after=[*self.graphs, *after])

    def result(
        self,
        graph: Graph,
        states: Sequence[object],
        finish: Finish,
        fields: Mapping[str, Field],
        cumulative: bool,
        sizes: Mapping[str, int] = {},
        condense: Condense | None = None,
        /,
        **parameters: object,
    ) -> xr.Dataset:
        """Score each window, or with `cumulative` all windows up to it. `finish` takes their states as a list.

        `graph` need not depend on `cumulative`, so that both results share the states. Large states need `condense`.
        """
        if cumulative and has_period(self.forecast):
            starts, ends = periods(self.forecast)
            if (starts[1:] < ends[:-1]).any():
                raise InputError("the windows overlap, so cumulating would count events twice; select ones that do not")
        batches = [graph.add(_window_states, list(states[own]), self.masked[own]) for own in self.batches]
        scoring = Graph("scores", bool(cumulative), after=[graph])
        earlier: Later[_Batch] = _Batch([], [])
        scores = []
        for batch in batches:
            if cumulative:
                scores.append(scoring.add(_cumulated_scores, finish, condense, earlier, batch))
                earlier = scoring.add(_followed_by, condense, earlier, batch)
            else:
                scores.append(scoring.add(_scores, finish, batch))

        fields = {**fields, **MASKED}
        parameters |= self.left_out
        if "time" in self.forecast.dims:
            lengths = [own.stop - own.start for own in self.batches]
            result = series_dataset(scoring, scores, lengths, fields, sizes, parameters | {"cumulative": cumulative})
        else:
            result = scoring.dataset(scoring.add(_only_window, scores[0]), fields, sizes, **parameters)
        period = {name: self.forecast[name].variable for name in ("time", "time_end") if name in self.forecast.coords}
        return result.assign_coords(period)


class ForecastWithTargets(WindowedTests):
    """`windows` are the forecast's, and `other_windows` those of the forecast that it is compared with."""

    def __init__(self, forecast: xr.DataArray, observed: Observed, other: xr.DataArray | None = None) -> None:
        if other is None and is_catalog_forecast(forecast):
            warn(
                "this test takes the mean of the simulated catalogs as a Poisson forecast; ql.catalog_n_test and "
                "its like use their own scatter"
            )
        shared = pass_over(forecast, observed, other)
        self.is_tiled = shared.is_tiled
        self.windows = shared.windows
        self.other_windows = shared.other_windows
        self.rates = [window.rates for window in self.windows]
        self.other_rates = [window.rates for window in self.other_windows]
        masked = [shared.graph.inline(getattr, rates, "masked") for rates in self.rates]
        super().__init__(shared.forecast, [shared.graph], shared.batches, masked, shared.left_out)

    def at_events(
        self, graph: Graph, placed: Placed, function: Callable[..., _State], *args: object, of_other: bool = False
    ) -> Later[list[_State]]:
        """For each window, `function(rates, cell, mag, *args)` of its placed events. The results must be small."""
        windows = zip(self.other_rates if of_other else self.rates, window_rows(placed, self.forecast), strict=True)
        states = [graph.inline(function, rates, placed.cell[rows], placed.mag[rows], *args) for rates, rows in windows]
        return graph.add(_all_states, [graph.add(list, states[batch]) for batch in self.batches])

    def summed_cells(self, graph: Graph) -> Later[Array]:
        """The map of all windows together; NaN where every window is masked."""
        total: Later[Array] = np.array(np.nan)
        for batch in self.batches:  # one after the other, so that the maps need not all be held
            total = graph.add(_with_cells, total, self.rates[batch])
        return total


def added_maps(first: Array, second: Array) -> Array:
    """NaN only where both are masked."""
    total = np.fmax(second, 0)
    total += first
    np.copyto(total, second, where=np.isnan(first))
    return total


def _all_states(batches: list[list[_State]]) -> list[_State]:
    return [state for batch in batches for state in batch]


def _with_cells(total: Array, windows: list[WindowRates]) -> Array:
    return functools.reduce(added_maps, (window.by_cell for window in windows), total)


def _window_states(states: list[object], masked: list[int]) -> _Batch:
    return _Batch(states, masked)


def _followed_by(condense: Condense | None, earlier: _Batch, later: _Batch) -> _Batch:
    states = earlier.states + later.states
    return _Batch(condense(states) if condense else states, [sum(earlier.masked) + sum(later.masked)])


def _scores(finish: Finish, batch: _Batch) -> Values:
    return stacked([finish([state]) | {"masked": masked} for state, masked in zip(*batch, strict=True)])


def _cumulated_scores(finish: Finish, condense: Condense | None, earlier: _Batch, batch: _Batch) -> Values:
    rows = []
    for state, masked in zip(*batch, strict=True):
        earlier = _followed_by(condense, earlier, _Batch([state], [masked]))
        rows.append(finish(earlier.states) | {"masked": sum(earlier.masked)})
    return stacked(rows)


def _only_window(scores: dict[str, Array]) -> Values:
    return {name: values[0] for name, values in scores.items()}
