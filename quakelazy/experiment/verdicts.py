"""Test results in plain words, in a table, and as JSON."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from quakelazy.evaluation.reasons import Reason
from quakelazy.experiment.scoring import SIMULATED, Scores, Scoring

_FAULTS = {
    "L": "finds the earthquakes unlikely",
    "CL": "spreads them wrongly over place and size",
    "S": "puts them in the wrong places",
    "M": "gets their magnitudes wrong",
    "binary-S": "picks the wrong cells",
    "binary-CL": "picks the wrong bins",
    "Brier": "has a poor Brier score",
    "reliability": "is not reliable",
}
_MEASURES = {
    "gain": ("Gain", "probability_gain", ".2f"),
    "T": ("Info. gain", "information_gain", "+.2f"),
    "W": ("W", "p_value", ".3f"),
    "ROC": ("ROC area", "area", ".3f"),
    "Molchan": ("Area skill", "area_skill", ".3f"),
}


class Cell(NamedTuple):
    text: str
    passed: bool | None = None  # None where there is nothing to pass


class Verdict(NamedTuple):
    model: str
    words: str
    cells: dict[str, Cell]

    @property
    def rejected_by(self) -> list[str]:
        return [heading for heading, cell in self.cells.items() if cell.passed is False]


def verdicts(names: Sequence[str], scores: Scores, scoring: Scoring) -> list[Verdict]:
    return [
        _verdict(name, {test: own[name] for test, own in scores.items() if name in own}, names, scoring)
        for name in names
    ]


def headings(rows: Sequence[Verdict]) -> list[str]:
    return list(max(rows, key=lambda row: len(row.cells)).cells)


def _number(value: Any, form: str) -> str:
    value = float(value)
    return "n/a" if math.isnan(value) else f"{value:{form}}"


def _verdict(name: str, results: Mapping[str, xr.Dataset], names: Sequence[str], scoring: Scoring) -> Verdict:
    cells, faults, level = {}, [], scoring.significance
    if "N" in results:
        few, many = float(results["N"].delta1), float(results["N"].delta2)
        cells["Expected"], cells["Observed"] = (
            Cell(_number(results["N"].expected, ".1f")),
            Cell(str(int(results["N"].observed))),
        )
        cells["N"] = Cell(_number(min(few, many), ".3f"), min(few, many) >= level / 2)
        faults += [f"forecasts too {'few' if few < many else 'many'} earthquakes"] * (not cells["N"].passed)
    for test in (test for test in (*SIMULATED, "reliability") if test in results):
        score = float(results[test]["exceedance" if test == "reliability" else "quantile_score"])
        cell = cells["Reliability" if test == "reliability" else test] = Cell(
            _number(score, ".3f"), None if math.isnan(score) else score >= level
        )
        faults += [_FAULTS[test]] * (cell.passed is False)
    tested = any(cell.passed is not None for cell in cells.values())
    # S or M says more exactly what L and CL see too.
    if {_FAULTS["S"], _FAULTS["M"]} & set(faults):
        faults = [fault for fault in faults if fault not in (_FAULTS["L"], _FAULTS["CL"])]
    words = [f"Rejected: it {' and '.join(faults)}." if faults else "Consistent with the earthquakes."] * tested
    cells |= {
        title: Cell(_number(results[test][field], form))
        for test, (title, field, form) in _MEASURES.items()
        if test in results
    }
    if "ROC" in results and scoring.f_max < 1:
        cells = {
            f"{title} to F = {scoring.f_max:g}" if title == "ROC area" else title: cell for title, cell in cells.items()
        }
    return Verdict(
        name, " ".join(words + _remarks(name, results, scoring.reference_among(names), len(names), level)), cells
    )


def _remarks(name: str, results: Mapping[str, xr.Dataset], reference: str, models: int, level: float) -> list[str]:
    remarks = []
    if any(np.isneginf(result["statistic"]).any() for test, result in results.items() if test in SIMULATED):
        remarks.append("It gave zero rate to an earthquake that happened.")
    if any(
        result.reason.ndim == 0 and result.reason == Reason.NO_EVENTS
        for result in results.values()
        if "reason" in result
    ):
        remarks.append("There were no target earthquakes, so some scores are undefined.")
    if "T" in results:
        gain, lower, upper = (float(results["T"][field]) for field in ("information_gain", "lower", "upper"))
        better, worse = lower > 0 or gain == math.inf, upper < 0 or gain == -math.inf
        remarks.append(f"{'Better than' if better else 'Worse than' if worse else 'Not told apart from'} {reference}.")
    elif name == reference and models > 1:
        remarks.append("It is the reference.")
    if "R" in results and (winners := results["R"].other.values[results["R"].quantile_score.values < level]).size:
        remarks.append(f"The R-test rejects it in favour of {', '.join(winners)}.")
    if "ROC" in results and "N" not in results and not math.isnan(area := float(results["ROC"].area)):
        chance = results["ROC"].attrs["f_max"] ** 2 / 2
        remarks.append(f"Its ROC area is {'above' if area > chance else 'not above'} that of chance ({chance:.3g}).")
    return remarks


def summary(names: Sequence[str], scores: Scores, scoring: Scoring) -> dict[str, Any]:
    """Every number but the simulated values and the points of curves."""
    models = {}
    for verdict in verdicts(names, scores, scoring):
        own = {test: _numbers(results[verdict.model]) for test, results in scores.items() if verdict.model in results}
        models[verdict.model] = {"verdict": verdict.words, "rejected_by": verdict.rejected_by, "tests": own}
    return {"significance": scoring.significance, "reference": scoring.reference_among(names), "models": models}


def _numbers(result: xr.Dataset) -> dict[str, Any]:
    result = result.drop_dims(["simulation", "point"], errors="ignore")
    values = {str(name): variable.values for name, variable in result.variables.items()}
    if "reason" in values:
        values["reason"] = np.array([reason.name.lower() for reason in Reason])[values["reason"]]
    return values | {name: value for name, value in result.attrs.items() if name.startswith("left_out")}
