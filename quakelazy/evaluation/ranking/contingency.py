"""The contingency table of one alarm (Holliday et al. 2007)."""

import functools

import numpy as np
import xarray as xr

from quakelazy.errors import InputError, check_count
from quakelazy.evaluation.declaration import Case, Context, Declaration, Figure, Number, OverWindows, Results, Table
from quakelazy.evaluation.ranking.alarms import MOORE, RATE_FIELDS, Neighbourhood, growing_alarm
from quakelazy.evaluation.ranking.roc import roc_gain
from quakelazy.evaluation.ranking.scoring import Method, scored
from quakelazy.evaluation.ranking.steps import AlarmSteps, Catches, RankedCells, labelled_targets
from quakelazy.evaluation.shared.submission import Aspect
from quakelazy.evaluation.shared.wiring import Values
from quakelazy.forecast.convention import as_map
from quakelazy.options import Option
from quakelazy.results import Array, Field

_CELLS = {"a": "hits", "b": "false alarms", "c": "misses", "d": "correct negatives"}
_FIELDS = {
    name: Field(f"number of cells that are {kind}", dtype="int64") for name, kind in _CELLS.items()
} | RATE_FIELDS


def contingency(alarm: xr.DataArray, targets: xr.DataArray, *, moore: bool = False, pooled: bool = False) -> xr.Dataset:
    """Count cells by whether they are under alarm and whether they hold a target.

    Parameters
    ----------
    alarm : xarray.DataArray
        A (lat, lon) map of true and false, for one window or a series. NaN cells are left out.
    targets : xarray.DataArray
        Observed counts on the same cells, as from `observe`.
    moore : bool
        Count an alarm as a hit if its 3 x 3 cells hold a target, and a target as missed if its 3 x 3 hold no alarm.
    pooled : bool
        For a series, give one table of all windows rather than one for each.

    Returns
    -------
    xarray.Dataset
        The numbers of hits `a`, false alarms `b`, misses `c` and other cells `d`; `hit_rate` and
        `false_alarm_rate`; the number of events `masked`; and `reason`.

    References
    ----------
    Holliday et al. (2007), A RELM earthquake forecast based on Pattern Informatics, appendices.

    Examples
    --------
    >>> alarm, targets = (xr.DataArray([row], dims=("lat", "lon")) for row in ([1, 1, 0, 0], [3, 0, 0, 0]))
    >>> [int(ql.contingency(alarm, targets)[name]) for name in "abcd"]
    [1, 1, 0, 2]
    """
    cells = as_map("alarm", alarm)
    targets = labelled_targets(alarm, targets)
    table = functools.partial(_table, moore)
    method = Method("contingency", table, _FIELDS, Neighbourhood.of(cells, moore), np.ones(1), _check_alarm)
    return scored(method, cells, targets, {"moore": moore, "pooled": pooled})


def _check_alarm(cells: RankedCells) -> None:
    if ((cells.score != 0) & (cells.score != 1) & cells.valid).any():
        raise InputError("the alarm map has values other than true and false; give one such as score > threshold")


def _table(moore: bool, catches: Catches, steps: AlarmSteps) -> Values:
    tables = growing_alarm(catches, steps, moore)
    # The table after the highest threshold has entered if that is "true", and otherwise the one before it.
    step = int(steps.threshold[0])
    return {name: getattr(tables, name)[step] for name in _FIELDS} | {"reason": tables.reason}


def _run(case: Case) -> xr.Dataset:
    alarm = xr.apply_ufunc(
        _highest,
        as_map("the forecast", case.forecast),
        kwargs={"cells": int(case.settings.options["alarm_cells"])},
        input_core_dims=[["lat", "lon"]],
        output_core_dims=[["lat", "lon"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    return contingency(alarm, case.model.counts, moore=case.settings.options["moore"], pooled=True)


def _highest(score: Array, cells: int) -> Array:
    """An alarm on the highest cells, with all ties at the cut."""
    ranked = np.sort(score[~np.isnan(score)])
    return np.where(np.isnan(score), np.nan, score >= ranked[-min(cells, len(ranked))])


def _skill_gains(context: Context) -> Results:
    """Of each ROC curve over the reference's, if those were made."""
    curves = dict(context.scores.get("ROC", {}))
    if context.reference not in curves:
        return {}
    reference = curves.pop(context.reference)
    return {name: roc_gain(curve, reference, f_max=context.settings.options["f_max"]) for name, curve in curves.items()}


def _tables(results: Results, context: Context) -> list[Table]:
    options = context.settings.options
    gains = _skill_gains(context)
    headings = ["Model", "Hits (a)", "False alarms (b)", "Misses (c)", "Rest (d)", "Hit rate", "False alarm rate"]
    rows = [[*headings, f"Mean gain up to F = {options['f_max']:g}"]]
    for name, result in results.items():
        counts = [str(int(result[key])) for key in _CELLS]
        rates = [f"{float(result[key]):.3f}" for key in RATE_FIELDS]
        gain = f"{float(gains[name].mean_skill_gain):+.0%}" if name in gains else ""
        rows.append([name, *counts, *rates, gain])
    return [Table(f"Contingency tables, with an alarm on the highest {options['alarm_cells']} cells", rows)]


def _figures(results: Results, context: Context) -> list[Figure]:
    gains = _skill_gains(context)
    caption = f"Gain in ROC skill over {context.reference}. Above 0 is better."
    return [Figure("Ranking of cells", "roc-gain", caption, "roc_gain", gains)] if gains else []


_ALARM_CELLS = Option(
    "alarm_cells",
    int,
    "Cells under alarm in the contingency table. Without it, that test cannot be run.",
    default=None,
    check=check_count,
    required_for="the contingency table needs the size of its alarm",
)
CONTINGENCY = Declaration(
    name="contingency",
    explanation="Contingency table: the cells with and without an alarm, and with and without an earthquake.",
    run=_run,
    position=320,
    needs=Aspect.RANKING,
    windows=OverWindows.TOGETHER,
    options=(MOORE, _ALARM_CELLS),
    headline=Number("", "hit_rate"),
    tables=_tables,
    figures=_figures,
)
