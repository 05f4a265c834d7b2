"""Declaring a test that passes if its quantile score is not small."""

import functools
import math
from collections.abc import Callable

import xarray as xr

from quakelazy.evaluation.declaration import Context, Declaration, Figure, Number, Results, on_forecast
from quakelazy.evaluation.shared.submission import Aspect

_SEQUENCE_TESTS = {Aspect.NUMBER: "sequence-N", Aspect.PLACE: "sequence-S", Aspect.MAGNITUDE: "sequence-M"}


def quantile_test(
    name: str, test: Callable[..., xr.Dataset], subject: str, *, position: int, needs: Aspect, usual: bool = False
) -> Declaration:
    """`test` is called as `ql.l_test` is. It brings the tests on sequences of all that it needs."""
    return Declaration(
        name=name,
        explanation=f"{name}-test: the share of simulated catalogs that fit no better than the real one in {subject}.",
        run=on_forecast(test),
        position=position,
        usual=usual,
        needs=needs,
        brings=tuple(_SEQUENCE_TESTS[aspect] for aspect in needs if aspect in _SEQUENCE_TESTS),
        headline=Number(f"{name}-test (quantile)", "quantile_score"),
        passes=lambda result, significance: not_below(float(result.quantile_score), significance),
        figures=functools.partial(bar_figure, name, "consistency"),
    )


def bar_figure(name: str, draw: str, results: Results, context: Context) -> list[Figure]:
    caption = f"{name}-test. A bar is what a model allows, and a dot what was observed; a cross is a rejection."
    level = context.settings.significance
    return [Figure.of_bars("Consistency", f"{name.lower()}-test", caption, draw, results, significance=level)]


def not_below(score: float, significance: float) -> bool | None:
    return None if math.isnan(score) else score >= significance


def smaller_tail(result: xr.Dataset) -> float:
    return min(float(result.delta1), float(result.delta2))
