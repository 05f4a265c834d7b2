"""A forecast, or a pair of them, set against what was observed: the wiring that all tests share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from quakelazy.cube.frame import block_boxes
from quakelazy.errors import InputError
from quakelazy.evaluation.observed import observed_hits
from quakelazy.evaluation.reasons import MASKED
from quakelazy.evaluation.survey import Blocks, Survey, survey, survey_block
from quakelazy.forecast.convention import as_forecast, has_period, matched, on_bins_of, periods
from quakelazy.graph import Graph, chunks_of, is_lazy
from quakelazy.results import Field

Finish = Callable[..., Mapping[str, Any]]


class Trial:
    """Tests that are computed together share a trial's pass over the forecast.

    `surveys[f][w]` and `blocks[f][w]` are for forecast f and window w, and belong to `graph`.
    """

    def __init__(self, observed: Any, forecast: Any, other: Any = None) -> None:
        self.forecast = as_forecast("the forecast", forecast)
        source, hits, self.left_out = observed_hits(on_bins_of(forecast, observed), self.forecast)
        arrays = [self.forecast.data] if other is None else _common(self.forecast, other)
        arrays = [
            array.rechunk({0: 1, 3: -1} if array.ndim == 4 else {2: -1}) if is_lazy(array) else array
            for array in arrays
        ]
        self.graph = Graph("survey", None if source.lazy else hits, after=[source, *arrays])
        hits = hits if source.lazy else [self.graph.share(part) for part in hits]
        self.surveys, self.blocks = zip(*(self._survey(array, hits) for array in arrays), strict=True)
        self.is_tiled = any(is_lazy(array) and np.prod(array.numblocks[-3:]) > 1 for array in arrays)

    def _survey(self, array: Any, hits: list[Any]) -> tuple[list[Any], list[Any]]:
        graph = self.graph
        chunks = chunks_of(array)[-3:-1]
        origins = [origin for origin, _ in block_boxes(chunks)]
        whole = [array] if is_lazy(array) or array.ndim == 3 else array
        recipes = [recipe for part in whole for recipe in graph.recipes(part).values()]
        surveys, blocks = [], []
        for window, own_hits in enumerate(hits):
            own = recipes[window * len(origins) : (window + 1) * len(origins)]
            parts = [
                graph.add(survey_block, *pair, array.shape[-2], own_hits) for pair in zip(own, origins, strict=True)
            ]
            surveys.append(graph.add(survey, parts, len(chunks[1]), own_hits))
            blocks.append(graph.inline(Blocks, own, chunks))
        return surveys, blocks

    def start(self, name: str, *identity: Any, after: Sequence[Any] = ()) -> Graph:
        return Graph(name, *identity, after=[self.graph, *after])

    def result(
        self,
        graph: Graph,
        states: list[Any],
        finish: Finish,
        fields: Mapping[str, Field],
        *,
        cumulative: bool = False,
        sizes: Mapping[str, int] | None = None,
        **parameters: Any,
    ) -> xr.Dataset:
        """Score each window, or with `cumulative` all windows up to it. `finish` takes their states as a list."""
        forecast, fields = self.forecast, {**fields, **MASKED}
        series = "time" in forecast.dims
        coords = {name: forecast[name].variable for name in ("time", "time_end") if name in forecast.coords}
        if cumulative and has_period(forecast):
            starts, ends = periods(forecast)
            if (starts[1:] < ends[:-1]).any():
                raise InputError("the windows overlap, so cumulating would count events twice; select ones that do not")
        if series:
            fields = {name: field._replace(dims=("time", *field.dims)) for name, field in fields.items()}
        masked = [graph.add(_masked, part) for part in self.surveys[0]]
        scores = graph.add(_scores, finish, states, masked, bool(cumulative), series)
        parameters |= {"cumulative": cumulative if series else None, **self.left_out}
        return graph.dataset(scores, fields, {"time": len(states), **(sizes or {})}, **parameters).assign_coords(coords)


def _common(forecast: xr.DataArray, other: Any) -> list[Any]:
    """Two forecasts, each masked where either is."""
    other = matched("the other forecast", as_forecast("the other forecast", other), forecast, "the forecast")
    first, second = forecast.data, other.data
    if is_lazy(first) != is_lazy(second):
        chunks = (forecast if is_lazy(first) else other).chunksizes
        first, second = forecast.chunk(chunks).data, other.chunk(chunks).data
    return [np.where(np.isnan(second), np.nan, first), np.where(np.isnan(first), np.nan, second)]


def _masked(part: Survey) -> int:
    return part.masked


def _scores(finish: Finish, states: list[Any], masked: list[int], cumulative: bool, series: bool) -> Mapping[str, Any]:
    spans = [slice(0 if cumulative else window, window + 1) for window in range(len(states))]
    rows = [{**finish(states[span]), "masked": sum(masked[span])} for span in spans]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]} if series else rows[0]
