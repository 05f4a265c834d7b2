"""Tables for the results that do not fit in a row of verdicts."""

import xarray as xr

from quakelazy.evaluation.alarms import roc_gain
from quakelazy.experiment.scoring import PER_WINDOW, Scores, Scoring
from quakelazy.results import time_text


def skill_gains(scores: Scores, scoring: Scoring, reference: str) -> dict[str, xr.Dataset]:
    curves = scores.get("ROC", {})
    return {
        name: roc_gain(curve, curves[reference], f_max=scoring.f_max)
        for name, curve in curves.items()
        if name != reference
    }


def further_tables(names: list[str], scores: Scores, scoring: Scoring) -> dict[str, list[list[str]]]:
    """Tables by title, each with its headings as the first row."""
    tables = {}
    if "contingency" in scores:
        reference = scoring.reference_among(names)
        gains = {
            name: f"{float(gain.mean_skill_gain):+.0%}"
            for name, gain in skill_gains(scores, scoring, reference).items()
        }
        tables[f"Contingency tables, with an alarm on the highest {scoring.alarm_cells} cells"] = [
            [
                "Model",
                "Hits (a)",
                "False alarms (b)",
                "Misses (c)",
                "Rest (d)",
                "Hit rate",
                "False alarm rate",
                f"Mean gain up to F = {scoring.f_max:g}",
            ],
            *(
                [
                    name,
                    *(str(int(one[key])) for key in "abcd"),
                    f"{float(one.hit_rate):.3f}",
                    f"{float(one.false_alarm_rate):.3f}",
                    gains.get(name, ""),
                ]
                for name, one in scores["contingency"].items()
            ),
        ]
    if "R" in scores:
        quantiles = {
            name: dict(zip(one.other.values, one.quantile_score.values, strict=True))
            for name, one in scores["R"].items()
        }
        rows = [
            [name, *(f"{own[other]:.3f}" if other in own else "" for other in names)] for name, own in quantiles.items()
        ]
        tables["R-test: a small value rejects the row in favour of the column"] = [["Model", *names], *rows]
    if by_window := scores.get("N" + PER_WINDOW):
        first = next(iter(by_window.values()))
        cells = [
            [f"{int(seen)} of {mean:.1f}" for seen, mean in zip(one.observed.values, one.expected.values, strict=True)]
            for one in by_window.values()
        ]
        rows = [[time_text(start), *row] for start, *row in zip(first.time.values, *cells, strict=True)]
        tables["Observed of expected earthquakes, by window"] = [["Window from", *by_window], *rows]
    return tables
