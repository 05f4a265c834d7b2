"""An evaluation's outcome for programs: as the content of a JSON file, and as a Dataset."""

import numpy as np
import xarray as xr

from quakelazy.evaluation.declaration import Declaration, Number
from quakelazy.evaluation.sequences.targets import COUNT_FIELDS
from quakelazy.evaluation.shared.reasons import Reason
from quakelazy.results import Field, plain_attrs
from quakelazy.verdicts.evaluation import Evaluation
from quakelazy.verdicts.suite import TARGETS

_LONG_DIMS = ("simulation", "point", "moment")
_VERDICT_FIELDS = {
    "verdict": Field("the verdict in words", dtype="object"),
    "rejected": Field("whether the tests on sequences together reject the forecast", dtype="bool"),
    "conclusive": Field("whether there were the tests and the sequences to give a verdict", dtype="bool"),
    "p_value": Field("p-value of the tests on sequences together"),
    "versus_reference": Field("1 if better than the reference, -1 if worse, 0 if not told apart", dtype="int8"),
    "rejected_by": Field("the classical tests that the forecast fails", dtype="object"),
}


def as_json(evaluation: Evaluation) -> dict[str, object]:
    """Every number but the simulated values and the points of curves."""
    models = {}
    for name, scores in evaluation.scores.items():
        tests = {test: _numbers(result) for test, result in scores.items() if test != TARGETS}
        models[name] = _outcome(evaluation, name) | {"tests": tests}
    context = evaluation.context
    return {"significance": context.settings.significance, "reference": context.reference, "models": models}


def as_dataset(evaluation: Evaluation) -> xr.Dataset:
    names = list(evaluation.models)
    outcomes = [
        _outcome(evaluation, name) | {"rejected_by": ", ".join(evaluation.verdicts[name].rejected_by)} for name in names
    ]
    variables = {
        key: xr.Variable("model", np.array([outcome[key] for outcome in outcomes], field.dtype), field.attrs)
        for key, field in (_VERDICT_FIELDS | COUNT_FIELDS).items()
    }
    for test, _ in evaluation.results:
        for key, number in {test.name: test.headline, **test.further_numbers}.items():
            if number is not None:
                variables[key] = _by_model(evaluation, test, number)
    settings = evaluation.suite.settings
    attrs = {
        "reference": evaluation.context.reference,
        "significance": settings.significance,
        "simulations": settings.simulations,
        "seed": settings.seed,
        "start": evaluation.start,
        "end": evaluation.end,
        **settings.options,
    }
    return xr.Dataset(variables, {"model": np.array(names, object)}, plain_attrs(attrs))


def _outcome(evaluation: Evaluation, name: str) -> dict[str, object]:
    verdict = evaluation.verdicts[name]
    return {
        "verdict": verdict.words,
        "rejected": verdict.rejected,
        "conclusive": verdict.conclusive,
        "p_value": verdict.p_value,
        "versus_reference": verdict.versus_reference,
        "rejected_by": verdict.rejected_by,
        **_numbers(evaluation.scores[name][TARGETS]),
    }


def _by_model(evaluation: Evaluation, test: Declaration, number: Number) -> xr.Variable:
    """NaN for the models to which the test does not apply."""
    values = evaluation.values(test, number)
    first = next(iter(evaluation.context.scores[test.name].values()))
    attrs = first[number.value].attrs if isinstance(number.value, str) else Field(number.meaning).attrs
    return xr.Variable("model", [values.get(name, np.nan) for name in evaluation.models], attrs)


def _numbers(result: xr.Dataset) -> dict[str, object]:
    result = result.drop_dims(_LONG_DIMS, errors="ignore")
    values: dict[str, object] = {str(name): variable.values for name, variable in result.variables.items()}
    if "reason" in result:
        values["reason"] = np.array([reason.name.lower() for reason in Reason])[result.reason.values]
    return values | {name: value for name, value in result.attrs.items() if name.startswith("left_out")}
