"""ROC curves (Holliday et al. 2007), and the gain of one over another."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from quakelazy.errors import InputError, check_count, check_number
from quakelazy.evaluation.declaration import Case, Context, Declaration, Figure, Number, OverWindows, Results
from quakelazy.evaluation.ranking.alarms import MOORE, RATE_FIELDS, Neighbourhood, growing_alarm
from quakelazy.evaluation.ranking.scoring import THRESHOLD, Method, scored
from quakelazy.evaluation.ranking.steps import AlarmSteps, Catches, labelled_targets, ranked_map
from quakelazy.evaluation.ranking.within_windows import Curve, within_windows
from quakelazy.evaluation.shared.submission import Aspect
from quakelazy.evaluation.shared.wiring import Values
from quakelazy.forecast.ranking import area_under, height_at
from quakelazy.graph import Graph
from quakelazy.options import Option
from quakelazy.results import Array, Field

_FIELDS = {name: field._replace(dims=("point",)) for name, field in RATE_FIELDS.items()}
_FIELDS |= THRESHOLD | {"area": Field("area under the curve where the false alarm rate is at most f_max")}
_GAIN_FIELDS = {
    "hit_gain": Field("ratio of the hit rates", ("false_alarm_rate",)),
    "skill_gain": Field("ratio of the skill scores (H - F) / (1 - F), less 1", ("false_alarm_rate",)),
    "mean_skill_gain": Field("mean of skill_gain where it is finite"),
}


def roc(
    score: xr.DataArray, targets: xr.DataArray, *, moore: bool = False, f_max: float = 1, pooled: bool = False
) -> xr.Dataset:
    """The contingency table's rates as the alarm grows from the highest score down, and the area under them.

    Tied scores enter together, and their point repeats: the curve has one point more than there are cells. That of
    a series with over 2 ** 23 cells in all has only its corners, which give the same line, and then repeats its
    last point.

    Parameters
    ----------
    score : xarray.DataArray
        A (lat, lon) map or a forecast, for one window or a series. NaN cells are left out.
    targets : xarray.DataArray
        Observed counts on the same cells, as from `observe`.
    moore : bool
        Count an alarm as a hit if its 3 x 3 cells hold a target, and a target as missed if its 3 x 3 hold no alarm.
    f_max : float
        The false alarm rate up to which the area is taken.
    pooled : bool
        For a series, rank the cells of all windows as one set rather than window by window.

    Returns
    -------
    xarray.Dataset
        `hit_rate`, `false_alarm_rate` and `threshold` along `point`; the `area`; the number of events `masked`;
        and `reason`.

    References
    ----------
    Holliday et al. (2007), A RELM earthquake forecast based on Pattern Informatics, appendices.

    Examples
    --------
    >>> score, targets = (xr.DataArray([row], dims=("lat", "lon")) for row in ([4, 3, 2, 1], [0, 1, 0, 0]))
    >>> round(float(ql.roc(score, targets).area), 4)
    0.6667
    """
    cells = ranked_map(score, pooled)
    targets = labelled_targets(score, targets)
    f_max = check_number("f_max", f_max, above=0, most=1)
    return scored(_method(cells, moore, f_max), cells, targets, {"moore": moore, "pooled": pooled, "f_max": f_max})


def _method(score: xr.DataArray, moore: bool, f_max: float) -> Method:
    return Method("roc", functools.partial(_roc, moore, f_max), _FIELDS, Neighbourhood.of(score, moore))


def _roc(moore: bool, f_max: float, catches: Catches, steps: AlarmSteps) -> Values:
    tables = growing_alarm(catches, steps, moore)
    hit_rate = tables.hit_rate
    false_alarm_rate = tables.false_alarm_rate
    reason = tables.reason
    del tables  # its four columns of counts are each as long as the curve
    area = np.nan if reason else area_under(false_alarm_rate, hit_rate, f_max)
    return {"hit_rate": hit_rate, "false_alarm_rate": false_alarm_rate, "area": area, "reason": reason}


def roc_gain(curve: xr.Dataset, other: xr.Dataset, *, f_max: float = 1, points: int = 1000) -> xr.Dataset:
    """The gain of one ROC curve over another, at evenly spaced false alarm rates.

    Parameters
    ----------
    curve : xarray.Dataset
        A result of `roc`, for one window.
    other : xarray.Dataset
        The result to compare with.
    f_max : float
        The greatest false alarm rate.
    points : int
        Number of false alarm rates.

    Returns
    -------
    xarray.Dataset
        Along `false_alarm_rate`: `hit_gain`, H1 / H2, and `skill_gain`, S1 / S2 - 1 with S = (H - F) / (1 - F),
        which is NaN where `other` has no skill. `mean_skill_gain` is the mean of its finite values.

    References
    ----------
    Holliday et al. (2007) for `hit_gain`, and Chen et al. (2006) for `skill_gain`.

    Examples
    --------
    >>> score, targets = (xr.DataArray([row], dims=("lat", "lon")) for row in ([4, 3, 2, 1], [1, 0, 0, 0]))
    >>> ql.roc_gain(ql.roc(score, targets), ql.roc(score * 0, targets), points=2).hit_gain.values
    array([2., 1.])
    """
    if not (_is_one_curve(curve) and _is_one_curve(other)):
        raise InputError("roc_gain compares two results of ql.roc, each for one window; give those")
    f_max = check_number("f_max", f_max, above=0, most=1)
    points = check_count("points", points, most=10**7)
    rates = np.linspace(0, f_max, points + 1)[1:]
    arrays = [given[name].data for given in (curve, other) for name in ("false_alarm_rate", "hit_rate")]
    graph = Graph("roc-gain", rates, after=arrays)
    gains = graph.add(_gains, rates, *map(graph.whole, arrays))
    result = graph.dataset(gains, _GAIN_FIELDS, {"false_alarm_rate": points}, f_max=f_max)
    return result.assign_coords(false_alarm_rate=rates)


def _is_one_curve(given: object) -> bool:
    return isinstance(given, xr.Dataset) and all(
        name in given and given[name].dims == ("point",) for name in RATE_FIELDS
    )


def _gains(rates: Array, false_alarms: Array, hits: Array, other_false_alarms: Array, other_hits: Array) -> Values:
    first = height_at(false_alarms, hits, rates)
    second = height_at(other_false_alarms, other_hits, rates)
    with np.errstate(divide="ignore", invalid="ignore"):
        skill = np.where(second - rates > 1e-12, (first - rates) / (second - rates) - 1, np.nan)
        finite = np.isfinite(skill)
        return {"hit_gain": first / second, "skill_gain": skill, "mean_skill_gain": skill[finite].sum() / finite.sum()}


def _run(case: Case) -> xr.Dataset:
    moore = case.settings.options["moore"]
    f_max = case.settings.options["f_max"]
    if "time" not in case.forecast.dims:
        return roc(case.forecast, case.model.counts, moore=moore, f_max=f_max)
    curve = Curve(_method(case.forecast, moore, f_max), "false_alarm_rate", "hit_rate", "area", counts_cells=True)
    return within_windows(curve, case.model, moore=moore, f_max=f_max)


def _limit_in_heading(options: Mapping[str, Any]) -> str:
    return f" to F = {options['f_max']:g}" if options["f_max"] < 1 else ""


def _remark(result: xr.Dataset, context: Context) -> str:
    """Where the rates are tested too, their verdict says more."""
    area = float(result.area)
    if "N" in context.scores or math.isnan(area):
        return ""
    chance = result.attrs["f_max"] ** 2 / 2
    return f"Its ROC area is {'above' if area > chance else 'not above'} that of chance ({chance:.3g})."


def _figures(results: Results, context: Context) -> list[Figure]:
    caption = "ROC curves, with their areas. Nearer the top left is better."
    return [Figure("Ranking of cells", "roc", caption, "roc", results)]


_F_MAX = Option(
    "f_max",
    float,
    "False alarm rate up to which the ROC area is taken.",
    default=1.0,
    check=functools.partial(check_number, above=0, most=1),
)
ROC = Declaration(
    name="ROC",
    explanation="ROC area: under the whole curve of hits against false alarms, 1 is perfect and 0.5 is chance.",
    run=_run,
    position=300,
    usual=True,
    needs=Aspect.RANKING,
    windows=OverWindows.TOGETHER,
    options=(MOORE, _F_MAX),
    headline=Number("ROC area", "area", heading_suffix=_limit_in_heading),
    remark=_remark,
    figures=_figures,
)
