"""A forecast, or a pair of them, set against what was observed: the Dask wiring that all tests share."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from quakelazy.cube.frame import block_boxes
from quakelazy.errors import InputError, warn
from quakelazy.evaluation.shared.observed import Observed, TargetBins, common_limits, targets_of
from quakelazy.evaluation.shared.rates import WindowBlocks, WindowRates, block_rates, window_rates
from quakelazy.evaluation.shared.reasons import MASKED
from quakelazy.forecast.catalogs import is_catalog_forecast
from quakelazy.forecast.convention import as_forecast, has_period, matched, on_bins_of, periods
from quakelazy.graph import ArrayData, Graph, Later, chunks_of, is_lazy
from quakelazy.results import Field

Values = dict[str, object]  # a result, by the names of its fields
Finish = Callable[..., Values]  # from the states of some windows, as a list


class Window(NamedTuple):
    """One window of one forecast."""

    rates: Later[WindowRates]
    blocks: Later[WindowBlocks]


class ForecastWithTargets:
    """The one pass over a forecast that all tests which are computed together share.

    `windows` are the forecast's, and `other_windows` those of the forecast that it is compared with.
    """

    def __init__(self, forecast: xr.DataArray, observed: Observed, other: xr.DataArray | None = None) -> None:
        if other is None and is_catalog_forecast(forecast):
            warn(
                "this test takes the mean of the simulated catalogs as a Poisson forecast; ql.catalog_n_test and "
                "its like use their own scatter"
            )
        self.forecast = as_forecast("the forecast", forecast)
        arrays = [self.forecast.data]
        if other is not None:
            other = matched(
                "the other forecast", as_forecast("the other forecast", other), self.forecast, "the forecast"
            )
            self.forecast = self.forecast.assign_attrs(common_limits(self.forecast, other))
            arrays = _masked_alike(self.forecast, other)
        arrays = [_in_whole_cells(array) for array in arrays]
        targets = targets_of(on_bins_of(forecast, observed), self.forecast)
        self.left_out = targets.left_out
        self.is_tiled = any(is_lazy(array) and np.prod(array.numblocks[-3:]) > 1 for array in arrays)
        if targets.graph.lazy:
            self._graph = Graph("rates", after=[targets.graph, *arrays])
            own_targets = targets.by_window
        else:
            self._graph = Graph("rates", targets.by_window, after=arrays)
            own_targets = [self._graph.share(part) for part in targets.by_window]
        self.windows = self._windows(arrays[0], own_targets)
        self.other_windows = [] if other is None else self._windows(arrays[1], own_targets)

    @property
    def rates(self) -> list[Later[WindowRates]]:
        return [window.rates for window in self.windows]

    @property
    def other_rates(self) -> list[Later[WindowRates]]:
        return [window.rates for window in self.other_windows]

    def _windows(self, array: ArrayData, targets: list[Later[TargetBins]]) -> list[Window]:
        graph = self._graph
        chunks = chunks_of(array)[-3:-1]
        across = len(chunks[1])
        columns = array.shape[-2]
        origins = [origin for origin, _ in block_boxes(chunks)]
        parts = [array] if is_lazy(array) or array.ndim == 3 else list(array)
        recipes = [recipe for part in parts for recipe in graph.recipes(part).values()]
        windows = []
        for number, own_targets in enumerate(targets):
            own = recipes[number * len(origins) : (number + 1) * len(origins)]
            blocks = [
                graph.add(block_rates, recipe, origin, columns, own_targets)
                for recipe, origin in zip(own, origins, strict=True)
            ]
            rates = graph.add(window_rates, blocks, across, own_targets)
            windows.append(Window(rates, graph.inline(WindowBlocks, own, chunks)))
        return windows

    def start(self, name: str, *identity: object, after: Sequence[object] = ()) -> Graph:
        """A graph for one test's own tasks. `identity` is all else that they depend on."""
        return Graph(name, *identity, after=[self._graph, *after])

    def result(
        self,
        graph: Graph,
        states: Sequence[object],
        finish: Finish,
        fields: Mapping[str, Field],
        *,
        cumulative: bool = False,
        sizes: Mapping[str, int] | None = None,
        **parameters: object,
    ) -> xr.Dataset:
        masked = [graph.add(_masked, rates) for rates in self.rates]
        parameters |= self.left_out
        return by_window(graph, self.forecast, states, masked, finish, fields, cumulative, sizes or {}, parameters)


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
) -> xr.Dataset:
    """Score each window, or with `cumulative` all windows up to it. `finish` takes their states as a list."""
    if cumulative and has_period(forecast):
        starts, ends = periods(forecast)
        if (starts[1:] < ends[:-1]).any():
            raise InputError("the windows overlap, so cumulating would count events twice; select ones that do not")
    is_series = "time" in forecast.dims
    fields = {**fields, **MASKED}
    if is_series:
        fields = {name: field._replace(dims=("time", *field.dims)) for name, field in fields.items()}
    scores = graph.add(_scores, finish, list(states), masked, bool(cumulative), is_series)
    parameters = {**parameters, "cumulative": cumulative if is_series else None}
    result = graph.dataset(scores, fields, {"time": len(states), **sizes}, **parameters)
    period = {name: forecast[name].variable for name in ("time", "time_end") if name in forecast.coords}
    return result.assign_coords(period)


def _masked_alike(forecast: xr.DataArray, other: xr.DataArray) -> list[ArrayData]:
    """Two forecasts, each masked where either is."""
    if is_lazy(forecast) != is_lazy(other):
        chunks = (forecast if is_lazy(forecast) else other).chunksizes
        forecast = forecast.chunk(chunks)
        other = other.chunk(chunks)
    first, second = forecast.data, other.data
    return [np.where(np.isnan(second), np.nan, first), np.where(np.isnan(first), np.nan, second)]


def _in_whole_cells(array: ArrayData) -> ArrayData:
    """Blocks of one window and all magnitudes."""
    if not isinstance(array, da.Array):
        return array
    return array.rechunk({0: 1, 3: -1} if array.ndim == 4 else {2: -1})


def _masked(rates: WindowRates) -> int:
    return rates.masked


def _scores(finish: Finish, states: list[object], masked: list[int], cumulative: bool, is_series: bool) -> Values:
    spans = [slice(0 if cumulative else window, window + 1) for window in range(len(states))]
    rows = [{**finish(states[span]), "masked": sum(masked[span])} for span in spans]
    if not is_series:
        return rows[0]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
