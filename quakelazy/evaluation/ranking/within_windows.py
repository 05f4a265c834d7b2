"""One curve for a series of windows, with the cells ranked within each window.

Every window is under alarm to the same degree at once, so the curve is the mean of the windows' own, weighted by
their targets. A window's total then plays no part, and chance stays on the diagonal.
"""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.evaluation.ranking.scoring import Method
from quakelazy.evaluation.ranking.steps import AlarmSteps, RankedCells, TargetCells
from quakelazy.evaluation.shared.batches import batch_sizes, batch_windows, merged
from quakelazy.evaluation.shared.rates import WindowRates
from quakelazy.evaluation.shared.reasons import MASKED, REASON, Reason
from quakelazy.evaluation.shared.submission import Submission
from quakelazy.evaluation.shared.wiring import ForecastWithTargets, Values
from quakelazy.forecast.ranking import height_at, rounded
from quakelazy.grid.labels import region_of
from quakelazy.results import Array

# Closer near 0, where the curve of a good forecast rises steeply.
_ABSCISSAE = np.linspace(0, 1, 2001) ** 2


class Curve(NamedTuple):
    """How to get a window's curve, and which of its fields are what."""

    method: Method
    x: str
    y: str
    area: str
    counts_cells: bool  # as ROC does, rather than events
    exposure: Array | float = 1.0  # cells are ranked by their rate over this
    weights: Array | None = None


class _CurveSum(NamedTuple):
    """The weighted sums of some windows' curves, where those are defined."""

    masked: int
    reason: Reason  # the last in order of those of the windows
    weight: int = 0
    heights: Array | float = 0.0
    area: float = 0.0


def within_windows(curve: Curve, model: Submission, **parameters: object) -> xr.Dataset:
    method = curve.method
    tested = ForecastWithTargets(model.forecast, model.targets)
    region = region_of(tested.forecast)
    graph = tested.start(f"{method.name}-within-windows", curve, region)
    shared = [graph.share(value) for value in (curve, region)]
    rates = tested.rates
    sums = [graph.add(_sum_of_curves, rates[own], *shared) for own in batch_windows(batch_sizes(tested.forecast.shape))]
    mean = graph.add(_mean_curve, curve, merged(graph, _added, sums))
    fields = {name: method.fields[name] for name in (curve.x, curve.y, curve.area)} | REASON | MASKED
    return graph.dataset(mean, fields, {"point": len(_ABSCISSAE)}, test=method.name, **parameters)


def _sum_of_curves(windows: list[WindowRates], curve: Curve, region: Array | None) -> _CurveSum:
    return functools.reduce(_added, (_window_curve(rates, curve, region) for rates in windows))


def _window_curve(rates: WindowRates, curve: Curve, region: Array | None) -> _CurveSum:
    if not rates.observed:
        return _CurveSum(rates.masked, Reason.NO_EVENTS)
    cells = RankedCells.of(rounded(rates.by_cell / curve.exposure), region, curve.weights)
    active, which = np.unique(rates.targets.cell, return_inverse=True)
    events = np.bincount(which, rates.targets.events)
    catches = curve.method.catches(cells, TargetCells.among(active, events, cells.valid))
    steps = AlarmSteps.around(catches.bends(), cells).occupied()
    own: Mapping[str, Array] = curve.method.finish(catches, steps)  # type: ignore[assignment]
    reason = Reason(int(own["reason"]))
    if reason != Reason.DEFINED:
        return _CurveSum(rates.masked, reason)
    weight = len(active) if curve.counts_cells else rates.observed
    heights = height_at(own[curve.x], own[curve.y], _ABSCISSAE)
    return _CurveSum(rates.masked, reason, weight, weight * heights, weight * float(own[curve.area]))


def _added(first: _CurveSum, second: _CurveSum) -> _CurveSum:
    return _CurveSum(
        masked=first.masked + second.masked,
        reason=max(first.reason, second.reason),
        weight=first.weight + second.weight,
        heights=first.heights + second.heights,
        area=first.area + second.area,
    )


def _mean_curve(curve: Curve, total: _CurveSum) -> Values:
    result: Values = {curve.x: _ABSCISSAE, "masked": total.masked}
    if not total.weight:
        return result | {curve.y: _ABSCISSAE * np.nan, curve.area: np.nan, "reason": total.reason}
    means = {curve.y: total.heights / total.weight, curve.area: total.area / total.weight}
    return result | means | {"reason": Reason.DEFINED}
