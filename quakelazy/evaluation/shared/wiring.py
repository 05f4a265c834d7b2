"""A forecast, or a pair of them, set against what was observed: the Dask wiring that all tests share.

A test reduces each window to a small state with `graph.inline`, and `result` or `gathered` makes the tasks.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.evaluation.shared.observed import Observed
from quakelazy.evaluation.shared.passes import batches_of, pass_over
from quakelazy.evaluation.shared.rates import WindowRates
from quakelazy.evaluation.shared.reasons import MASKED
from quakelazy.forecast.catalogs.counts import is_catalog_forecast
from quakelazy.forecast.convention import has_period, periods
from quakelazy.graph import Graph, Later
from quakelazy.notes import warn
from quakelazy.results import Array, Field, plain_attrs

_State = TypeVar("_State")
Values = dict[str, object]  # a result, by the names of its fields
Finish = Callable[..., Values]  # from the states of some windows, as a list
Condense = Callable[[list[Any]], list[Any]]  # gives fewer or smaller states, which finish as these do


class ForecastWithTargets:
    """The one pass over a forecast that all tests which are computed together share.

    `windows` are the forecast's, and `other_windows` those of the forecast that it is compared with. Each of
    `batches` is the windows that one task takes.
    """

    def __init__(self, forecast: xr.DataArray, observed: Observed, other: xr.DataArray | None = None) -> None:
        if other is None and is_catalog_forecast(forecast):
            warn(
                "this test takes the mean of the simulated catalogs as a Poisson forecast; ql.catalog_n_test and "
                "its like use their own scatter"
            )
        shared = pass_over(forecast, observed, other)
        self._graph = shared.graph
        self.forecast = shared.forecast
        self.left_out = shared.left_out
        self.is_tiled = shared.is_tiled
        self.batches = shared.batches
        self.windows = shared.windows
        self.other_windows = shared.other_windows
        self.rates = [window.rates for window in self.windows]
        self.remade_rates = [window.remade_rates for window in self.windows]
        self.other_rates = [window.rates for window in self.other_windows]

    def start(self, name: str, *identity: object, after: Sequence[object] = ()) -> Graph:
        """A graph for one test's own tasks. `identity` is all else that they depend on."""
        return Graph(name, *identity, after=[self._graph, *after])

    def gathered(self, graph: Graph, states: Sequence[Later[_State]]) -> Later[list[_State]]:
        """A small state for each window, as one list."""
        return graph.add(_all_states, [graph.add(_states, list(states[batch])) for batch in self.batches])

    def summed_cells(self, graph: Graph) -> Later[Array]:
        """The map of all windows together; NaN where every window is masked."""
        total: Later[Array | None] = None
        for batch in self.batches:  # one after the other, so that the maps need not all be held
            total = graph.add(_with_cells, total, self.rates[batch])
        return total  # type: ignore[return-value]

    def result(
        self,
        graph: Graph,
        states: Sequence[object],
        finish: Finish,
        fields: Mapping[str, Field],
        *,
        cumulative: bool = False,
        sizes: Mapping[str, int] | None = None,
        condense: Condense | None = None,
        **parameters: object,
    ) -> xr.Dataset:
        masked = [graph.inline(_masked, rates) for rates in self.rates]
        parameters |= self.left_out
        return by_window(
            graph,
            self.forecast,
            states,
            masked,
            finish,
            fields,
            cumulative,
            sizes or {},
            parameters,
            condense,
            self.batches,
        )


class _Batch(NamedTuple):
    """Some windows, or in a running total all that came before."""

    states: list[object]
    masked: list[int]


def by_window(
    graph: Graph,
    forecast: xr.DataArray,
    states: Sequence[object],
    masked: list[Later[int]],
    finish: Finish,
    fields: Mapping[str, Field],
    cumulative: bool,
    sizes: Mapping[str, int],
    parameters: Mapping[str, object],
    condense: Condense | None = None,
    batches: Sequence[slice] | None = None,
) -> xr.Dataset:
    """Score each window, or with `cumulative` all windows up to it. `finish` takes their states as a list.

    `graph` need not depend on `cumulative`, so that both results share the states. Large states need `condense`.
    """
    if cumulative and has_period(forecast):
        starts, ends = periods(forecast)
        if (starts[1:] < ends[:-1]).any():
            raise InputError("the windows overlap, so cumulating would count events twice; select ones that do not")
    batches = batches or batches_of(len(states))
    own = [graph.add(_window_states, list(states[batch]), masked[batch]) for batch in batches]
    scoring = Graph("scores", bool(cumulative), after=[graph])
    earlier: Later[_Batch] = _Batch([], [])
    scores = []
    for batch in own:
        if cumulative:
            scores.append(scoring.add(_cumulated_scores, finish, condense, earlier, batch))
            earlier = scoring.add(_followed_by, condense, earlier, batch)
        else:
            scores.append(scoring.add(_scores, finish, batch))

    fields = {**fields, **MASKED}
    if "time" in forecast.dims:
        along_time = tuple(batch.stop - batch.start for batch in batches)
        result = xr.Dataset(attrs=plain_attrs({**parameters, "cumulative": cumulative}))
        for name, field in fields.items():
            chunks = (along_time, *((sizes[dim],) for dim in field.dims))
            result[name] = (("time", *field.dims), scoring.array(scores, chunks, field.dtype, name), field.attrs)
    else:
        result = scoring.dataset(scoring.add(_only_window, scores[0]), fields, sizes, **parameters)
    period = {name: forecast[name].variable for name in ("time", "time_end") if name in forecast.coords}
    return result.assign_coords(period)


def _states(windows: list[_State]) -> list[_State]:
    return windows


def _all_states(batches: list[list[_State]]) -> list[_State]:
    return [state for batch in batches for state in batch]


def _with_cells(total: Array | None, windows: list[WindowRates]) -> Array | None:
    for cells in (window.by_cell for window in windows):
        total = cells if total is None else np.where(np.isnan(total), cells, total + np.fmax(cells, 0))
    return total


def _masked(rates: WindowRates) -> int:
    return rates.masked


def _window_states(states: list[object], masked: list[int]) -> _Batch:
    return _Batch(states, masked)


def _followed_by(condense: Condense | None, earlier: _Batch, later: _Batch) -> _Batch:
    states = earlier.states + later.states
    return _Batch(condense(states) if condense else states, [sum(earlier.masked) + sum(later.masked)])


def _scores(finish: Finish, batch: _Batch) -> dict[str, Array]:
    return _stacked([finish([state]) | {"masked": masked} for state, masked in zip(*batch, strict=True)])


def _cumulated_scores(finish: Finish, condense: Condense | None, earlier: _Batch, batch: _Batch) -> dict[str, Array]:
    rows = []
    for state, masked in zip(*batch, strict=True):
        earlier = _followed_by(condense, earlier, _Batch([state], [masked]))
        rows.append(finish(earlier.states) | {"masked": sum(earlier.masked)})
    return _stacked(rows)


def _stacked(rows: list[Values]) -> dict[str, Array]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _only_window(scores: dict[str, Array]) -> Values:
    return {name: values[0] for name, values in scores.items()}
