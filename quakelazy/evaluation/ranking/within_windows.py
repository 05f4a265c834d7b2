"""One curve for a series of windows, with the cells ranked within each window.

Every window is under alarm to the same degree at once, so the curve is the mean of the windows' own, weighted by
their targets. A window's total then plays no part, and chance stays on the diagonal.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.evaluation.ranking.cells import Cells, on_valid_cells
from quakelazy.evaluation.shared.rates import WindowRates
from quakelazy.evaluation.shared.reasons import MASKED, REASON, Reason
from quakelazy.evaluation.shared.submission import Submission
from quakelazy.evaluation.shared.wiring import ForecastWithTargets, Values
from quakelazy.forecast.ranking import height_at, rounded
from quakelazy.grid.labels import region_of
from quakelazy.results import Array, Field

# Closer near 0, where the curve of a good forecast rises steeply.
_ABSCISSAE = np.linspace(0, 1, 2001) ** 2


class Curve(NamedTuple):
    """How to get a window's curve, and which of its fields are what."""

    test: str
    method: Callable[[Cells], Values]
    x: str
    y: str
    area: str
    fields: Mapping[str, Field]
    counts_cells: bool  # as ROC does, rather than events


class _WindowCurve(NamedTuple):
    heights: Array
    area: float
    weight: int
    reason: Reason
    masked: int


def within_windows(
    curve: Curve, model: Submission, exposure: Array | float, weights: Array | None, **parameters: object
) -> xr.Dataset:
    """Rank each window's cells by their rate over `exposure`. Only one window's curve is held whole at a time."""
    tested = ForecastWithTargets(model.forecast, model.targets)
    region = region_of(tested.forecast)
    graph = tested.start(f"{curve.test}-within-windows", curve.method, exposure, weights, region)
    shared_region = graph.share(region)
    windows = [graph.add(_window_curve, curve, rates, exposure, weights, shared_region) for rates in tested.rates]
    fields = {name: curve.fields[name] for name in (curve.x, curve.y, curve.area)} | REASON | MASKED
    mean = graph.add(_mean_curve, curve, windows)
    return graph.dataset(mean, fields, {"point": len(_ABSCISSAE)}, test=curve.test, **parameters)


def _window_curve(
    curve: Curve, rates: WindowRates, exposure: Array | float, weights: Array | None, region: Array | None
) -> _WindowCurve:
    if not rates.observed:
        return _WindowCurve(np.zeros(0), np.nan, 0, Reason.NO_EVENTS, rates.masked)
    targets = np.bincount(rates.targets.cell, rates.targets.events, rates.by_cell.size).reshape(rates.by_cell.shape)
    own: Mapping[str, Array] = on_valid_cells(curve.method, region, rounded(rates.by_cell / exposure), targets, weights)  # type: ignore[assignment]
    weight = int(np.count_nonzero(targets)) if curve.counts_cells else rates.observed
    heights = height_at(own[curve.x], own[curve.y], _ABSCISSAE)
    return _WindowCurve(heights, float(own[curve.area]), weight, Reason(int(own["reason"])), rates.masked)


def _mean_curve(curve: Curve, windows: list[_WindowCurve]) -> Values:
    result: Values = {curve.x: _ABSCISSAE, "masked": sum(window.masked for window in windows)}
    defined = [window for window in windows if window.reason == Reason.DEFINED]
    if not defined:
        reason = max(window.reason for window in windows)
        return result | {curve.y: _ABSCISSAE * np.nan, curve.area: np.nan, "reason": reason}
    weights = [window.weight for window in defined]
    return result | {
        curve.y: np.average([window.heights for window in defined], axis=0, weights=weights),
        curve.area: np.average([window.area for window in defined], weights=weights),
        "reason": Reason.DEFINED,
    }
