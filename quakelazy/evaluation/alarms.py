"""Alarm-based scores: contingency tables, ROC curves (Holliday et al. 2007) and Molchan curves.

They take maps. A forecast or observed counts are added up over magnitude, and a series of windows is
scored window by window, or with `pooled` as one set of cells. Cells that are NaN in the score, or
outside its region, are left out.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from quakelazy.errors import InputError, check_count, check_number
from quakelazy.evaluation.observed import check_counts
from quakelazy.evaluation.reasons import MASKED, REASON, Reason
from quakelazy.forecast.convention import as_map, check_rates, has_period, matched, on_bins_of, periods
from quakelazy.forecast.ranking import area_under, height_at, levels, reached, rounded
from quakelazy.graph import Graph
from quakelazy.grid.labels import aligned, check_dims, grid_of, region_of
from quakelazy.grid.neighbours import moore_max
from quakelazy.results import Array, Field

_RATES = {"hit_rate": "a / (a + c)", "false_alarm_rate": "b / (b + d)"}
_CELLS = {"a": "hits", "b": "false alarms", "c": "misses", "d": "correct negatives"}
_THRESHOLD = {"threshold": Field("least score of a cell under alarm", ("point",))}
_TABLE = {name: Field(f"number of cells that are {kind}", dtype="int64") for name, kind in _CELLS.items()}
_TABLE |= {name: Field(f"{name.replace('_', ' ')}, {formula}") for name, formula in _RATES.items()}
_ROC = {name: _TABLE[name]._replace(dims=("point",)) for name in _RATES}
_ROC |= _THRESHOLD | {"area": Field("area under the curve where the false alarm rate is at most f_max")}
_MOLCHAN = _THRESHOLD | {
    "miss_rate": Field("share of events outside the alarm", ("point",)),
    "alarm_fraction": Field("share of the area, or of the reference, under alarm", ("point",)),
    "area_skill": Field("area above the Molchan curve"),
}
_GAIN = {
    "hit_gain": Field("ratio of the hit rates", ("false_alarm_rate",)),
    "skill_gain": Field("ratio of the skill scores (H - F) / (1 - F), less 1", ("false_alarm_rate",)),
    "mean_skill_gain": Field("mean of skill_gain where it is finite"),
}


def contingency(alarm: xr.DataArray, targets: xr.DataArray, *, moore: bool = False, pooled: bool = False) -> xr.Dataset:
    """Count cells by alarm and by whether they hold a target: hits `a`, false alarms `b`, misses `c`, the rest `d`.

    With `moore`, an alarm is a hit if its 3 x 3 holds a target, and a target is missed if its 3 x 3 holds no alarm.

    >>> alarm, targets = (xr.DataArray([row], dims=("lat", "lon")) for row in ([1, 1, 0, 0], [3, 0, 0, 0]))
    >>> [int(ql.contingency(alarm, targets)[name]) for name in "abcd"]
    [1, 1, 0, 2]
    """
    alarm, targets = as_map("alarm", alarm), _labelled(alarm, targets)
    return _scored(
        "contingency",
        functools.partial(_table, _wrap(alarm, moore)),
        alarm,
        targets,
        _TABLE,
        moore=moore,
        pooled=pooled,
    )


def roc(
    score: xr.DataArray, targets: xr.DataArray, *, moore: bool = False, f_max: float = 1, pooled: bool = False
) -> xr.Dataset:
    """The contingency table's rates as the alarm grows from the highest score down, and the area up to `f_max`.

    Tied scores enter together, and their point repeats: the curve has one point more than the grid has cells.

    >>> score, targets = (xr.DataArray([row], dims=("lat", "lon")) for row in ([4, 3, 2, 1], [0, 1, 0, 0]))
    >>> round(float(ql.roc(score, targets).area), 4)
    0.6667
    """
    score, targets = _ranked(score, pooled), _labelled(score, targets)
    f_max = check_number("f_max", f_max, above=0, most=1)
    return _scored(
        "roc",
        functools.partial(_roc, _wrap(score, moore), f_max),
        score,
        targets,
        _ROC,
        moore=moore,
        pooled=pooled,
        f_max=f_max,
    )


def molchan(
    score: xr.DataArray, targets: xr.DataArray, *, reference: xr.DataArray | None = None, pooled: bool = False
) -> xr.Dataset:
    """The share of events missed against the share of area under alarm (Zechar and Jordan 2008).

    With a `reference` map, cells weigh by it instead of by area. `area_skill` is 0.5 for no skill.
    A map is ranked as it is, and a forecast by its rate per area.

    >>> score, targets = (xr.DataArray([row], dims=("lat", "lon")) for row in ([4, 3, 2, 1], [0, 0, 0, 1]))
    >>> float(ql.molchan(score, targets).area_skill)
    0.125
    """
    score, targets = _ranked(score, pooled, by_area=reference is None), _labelled(score, targets)
    if reference is None:
        weights = xr.DataArray(_areas(score))
    else:
        weights = check_dims("reference", as_map("reference", reference), ("lat", "lon"), "select one time")
        weights = aligned("the reference", weights, score, "the score")
    if pooled:
        weights = xr.DataArray(weights.data * _durations(score))
    return _scored(
        "molchan",
        _molchan,
        score,
        targets,
        _MOLCHAN,
        weights,
        pooled=pooled,
        weighted_by="area" if reference is None else "reference",
    )


def roc_gain(curve: xr.Dataset, other: xr.Dataset, *, f_max: float = 1, points: int = 1000) -> xr.Dataset:
    """The gain of one ROC curve over another, at evenly spaced false alarm rates up to `f_max`.

    `hit_gain` is H1 / H2 (Holliday et al. 2007). `skill_gain` is S1 / S2 - 1 with S = (H - F) / (1 - F)
    (Chen et al. 2006); it is NaN where `other` has no skill.

    >>> score, targets = (xr.DataArray([row], dims=("lat", "lon")) for row in ([4, 3, 2, 1], [1, 0, 0, 0]))
    >>> ql.roc_gain(ql.roc(score, targets), ql.roc(score * 0, targets), points=2).hit_gain.values
    array([2., 1.])
    """
    for given in (curve, other):
        if not isinstance(given, xr.Dataset) or any(
            name not in given or given[name].dims != ("point",) for name in _RATES
        ):
            raise InputError("roc_gain compares two results of ql.roc, each for one window; give those")
    f_max, points = check_number("f_max", f_max, above=0, most=1), check_count("points", points, most=10**7)
    rates = np.linspace(0, f_max, points + 1)[1:]
    arrays = [given[name].data for given in (curve, other) for name in ("false_alarm_rate", "hit_rate")]
    graph = Graph("roc-gain", rates, after=arrays)
    gains = graph.add(_gains, rates, *map(graph.whole, arrays))
    return graph.dataset(gains, _GAIN, {"false_alarm_rate": points}, f_max=f_max).assign_coords(false_alarm_rate=rates)


def _areas(score: xr.DataArray) -> Array:
    """In proportion: a cell's area goes with the cosine of its centre's latitude."""
    return np.cos(np.radians(score.lat.values))[:, None] if "lat" in score.coords else np.ones((1, 1))


def _durations(score: xr.DataArray) -> Any:
    if "time" not in score.dims or not has_period(score):
        return 1.0
    starts, ends = periods(score)
    return ((ends - starts) / (ends[0] - starts[0]))[:, None, None]


def _ranked(score: Any, pooled: bool, by_area: bool = False) -> xr.DataArray:
    """The map to rank. A forecast's counts become rates, or larger cells and longer windows would pass for skill."""
    cells = as_map("score", score)
    if "mag" not in getattr(score, "dims", ()):
        return cells
    exposure = (_areas(cells) if by_area else 1.0) * (_durations(cells) if pooled else 1.0)
    return cells.copy(data=rounded(cells.data / exposure))


def _labelled(score: Any, targets: Any) -> Any:
    targets = on_bins_of(score, targets)
    return as_map("targets", targets) if isinstance(targets, np.ndarray) else targets


def _wrap(score: xr.DataArray, moore: bool) -> bool | None:
    """None without the Moore rule; with it, whether neighbourhoods go round the globe."""
    if not moore:
        return None
    return {"lat", "lon"} <= set(score.coords) and score.sizes["lon"] > 1 and grid_of(score).wraps


def _scored(
    name: str,
    method: Callable[..., Any],
    score: xr.DataArray,
    targets: Any,
    fields: Mapping[str, Field],
    *more: xr.DataArray,
    **parameters: Any,
) -> xr.Dataset:
    if not isinstance(targets, xr.DataArray):
        raise InputError(
            f"targets is a {type(targets).__name__}; give counts, from ql.observe(events, forecast) or a cube"
        )
    if "time" in targets.dims and "time" not in score.dims:
        targets = targets.sum("time")
    # A map ranks cells for any period, so only the cells have to agree.
    targets = matched(
        "the targets", as_map("targets", targets).drop_vars("time_end", errors="ignore"), score, "the score"
    )
    if "time" in score.dims and not parameters["pooled"]:
        windows = [_scored(name, method, score[n], targets[n], fields, *more, **parameters) for n in range(len(score))]
        return xr.concat(windows, "time").assign_coords(
            {key: value for key, value in score.coords.items() if value.dims == ("time",)}
        )
    region = region_of(score)
    region = None if region is None or region.all() else region
    graph = Graph(name, method, region, after=[score, targets, *more])
    result = graph.add(_on_valid_cells, method, region, *(graph.whole(array.data) for array in (score, targets, *more)))
    sizes = {"point": score.size + 1}
    return graph.dataset(result, {**fields, **REASON, **MASKED}, sizes, test=name, **parameters)


def _on_valid_cells(
    method: Callable[..., Any], region: Array | None, score: Array, targets: Array, *more: Array
) -> Any:
    targets = np.nan_to_num(targets, posinf=np.inf) if targets.dtype.kind == "f" else targets
    check_counts(targets[targets != 0])
    valid = score == score if region is None else (score == score) & (region > 0)
    for weights in more:
        valid &= weights == weights
    if not valid.any():
        raise InputError("the score is NaN in every cell; there is nothing to test")
    return method(score, np.where(valid, targets, 0), valid, *more) | {"masked": targets.sum(where=~valid)}


def _tables(wraps: bool | None, score: Array, targets: Array, valid: Array) -> tuple[Array, Array, dict[str, Any]]:
    """The distinct scores, the cells at each, and the table before any of them enters and after each."""
    distinct, place = levels(score[valid])
    count, struck = len(distinct), targets > 0
    rank = np.zeros(score.shape, np.int32)
    rank[valid] = count - place
    near, best = (struck, rank) if wraps is None else (moore_max(struck, wraps=wraps), moore_max(rank, wraps=wraps))
    alarms, a = reached(place, count), reached(place[near[valid]], count)
    c = struck.sum() - reached(count - best[struck], count)
    b, d = alarms - a, valid.sum() - alarms - c
    with np.errstate(invalid="ignore"):
        table = {"a": a, "b": b, "c": c, "d": d, "hit_rate": a / (a + c), "false_alarm_rate": b / (b + d)}
    # Under the Moore rule every alarm can end up a hit, which leaves no negatives and no false alarms.
    if wraps is not None and b[0] + d[0]:
        table["false_alarm_rate"][b + d == 0] = 0
    reason = Reason.NO_EVENTS if not struck.any() else Reason.DEFINED if d[0] else Reason.EVERY_CELL_IS_A_TARGET
    return distinct, np.diff(alarms).astype(np.int64), table | {"reason": reason}


def _table(wraps: bool | None, alarm: Array, targets: Array, valid: Array) -> dict[str, Any]:
    if ((alarm != 0) & (alarm != 1) & valid).any():
        raise InputError("the alarm map has values other than true and false; give one such as score > threshold")
    distinct, _, table = _tables(wraps, alarm, targets, valid)
    return {name: value if name == "reason" else value[int(distinct[0])] for name, value in table.items()}


def _points(distinct: Array, cells: Array, size: int, **curves: Array) -> dict[str, Array]:
    """Repeat each level's point once for each of its cells, and the last for the cells left out."""
    repeats = np.append(1, cells)
    repeats[-1] += size - cells.sum()
    return {
        name: np.repeat(values, repeats)
        for name, values in {"threshold": np.append(np.inf, distinct), **curves}.items()
    }


def _roc(wraps: bool | None, f_max: float, score: Array, targets: Array, valid: Array) -> dict[str, Any]:
    distinct, cells, table = _tables(wraps, score, targets, valid)
    area = np.nan if table["reason"] else area_under(table["false_alarm_rate"], table["hit_rate"], f_max)
    return _points(distinct, cells, score.size, **{name: table[name] for name in _RATES}) | {
        "area": area,
        "reason": table["reason"],
    }


def _molchan(score: Array, targets: Array, valid: Array, weights: Array) -> dict[str, Any]:
    weights, (distinct, place) = np.broadcast_to(weights, score.shape)[valid], levels(score[valid])
    check_rates(weights, "the reference")
    covered, caught = reached(place, len(distinct), weights), reached(place, len(distinct), targets[valid])
    if not covered[-1]:
        raise InputError("the reference is zero everywhere; give one with some weight")
    fraction, hit = covered / covered[-1], caught / (caught[-1] or np.nan)
    points = _points(distinct, np.bincount(place), score.size, alarm_fraction=fraction, miss_rate=1 - hit)
    return points | {
        "area_skill": area_under(fraction, hit),
        "reason": Reason.DEFINED if caught[-1] else Reason.NO_EVENTS,
    }


def _gains(rates: Array, *curves: Array) -> dict[str, Any]:
    first, second = height_at(curves[0], curves[1], rates), height_at(curves[2], curves[3], rates)
    with np.errstate(divide="ignore", invalid="ignore"):
        skill = np.where(second - rates > 1e-12, (first - rates) / (second - rates) - 1, np.nan)
        finite = np.isfinite(skill)
        return {"hit_gain": first / second, "skill_gain": skill, "mean_skill_gain": skill[finite].sum() / finite.sum()}
