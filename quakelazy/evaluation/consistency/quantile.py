"""Declaring a test that passes if its quantile score is not small."""

import math
from collections.abc import Callable

import xarray as xr

from quakelazy.evaluation.declaration import Context, Declaration, Figure, Number, Results, bars_size
from quakelazy.evaluation.shared.submission import Aspect

_SEQUENCE_TESTS = {Aspect.NUMBER: "sequence-N", Aspect.PLACE: "sequence-S", Aspect.MAGNITUDE: "sequence-M"}


def quantile_test(
    name: str,
    test: Callable[..., xr.Dataset],
    explanation: str,
    *,
    position: int,
    needs: Aspect,
    asks: Aspect,
    usual: bool = False,
) -> Declaration:
    """`test` is called as `ql.l_test` is. `asks` says what about the forecast it calls in question."""

    def figures(results: Results, context: Context) -> list[Figure]:
        caption = f"{name}-test. A bar is what a model allows; a cross is a rejection."
        options = {"significance": context.settings.significance}
        stem = f"{name.lower()}-test"
        return [Figure("Consistency", stem, caption, "consistency", results, options, bars_size(results))]

    return Declaration(
        name=name,
        explanation=explanation,
        run=lambda case: test(case.forecast, case.model.targets, **case.drawing),
        position=position,
        usual=usual,
        needs=needs,
        brings=tuple(_SEQUENCE_TESTS[aspect] for aspect in asks if aspect in _SEQUENCE_TESTS),
        headline=Number(name, "quantile_score"),
        passes=lambda result, significance: not_below(float(result.quantile_score), significance),
        figures=figures,
    )


def not_below(score: float, significance: float) -> bool | None:
    return None if math.isnan(score) else score >= significance
