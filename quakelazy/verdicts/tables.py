"""An evaluation's numbers as tables, for the terminal and the report."""

from collections.abc import Iterator
from typing import NamedTuple

from quakelazy.evaluation.declaration import Declaration, Number, Table
from quakelazy.verdicts.evaluation import Evaluation
from quakelazy.verdicts.suite import TARGETS

_COUNTS = (
    Number("Target earthquakes", "targets", ",.0f"),
    Number("Sequences", "sequences", ",.0f"),
    Number("In the largest sequence", "largest_share", ".0%"),
)


class Cell(NamedTuple):
    text: str
    passed: bool | None = None  # None where there is nothing to pass


class ScoreTable(NamedTuple):
    title: str
    assumes: str
    rows: dict[str, dict[str, Cell]]  # by heading, then by model
    explanations: list[str]


def score_tables(evaluation: Evaluation) -> list[ScoreTable]:
    """The tests that give the verdict, and beside them the classical ones."""
    level = evaluation.suite.settings.significance
    counts = evaluation.context.scores[TARGETS]
    has_catalogs = any(model.catalogs for model in evaluation.models.values())
    own_scatter = " Simulated catalogs are held against their own scatter." if has_catalogs else ""
    reference = evaluation.context.reference
    gains = f" Gains are over {reference}, the reference, with {100 * (1 - level):g}% confidence limits."
    deciding = ScoreTable(
        "Tests that give the verdict" if has_catalogs else "Tests on sequences, which give the verdict",
        f"These assume only that different sequences are independent.{own_scatter} A p-value below {level:g} fails. "
        f"Each is multiplied by the number of tests (and capped at 1), so that a true model is rejected at most about "
        f"{100 * level:g}% of the time.{gains if len(evaluation.models) > 1 else ''}",
        {
            number.heading: {name: Cell(number.text(number.of(own))) for name, own in counts.items()}
            for number in _COUNTS
        },
        ["Sequences: groups of earthquakes close in space and time, as a mainshock and its aftershocks, or one alone."],
    )
    classical = ScoreTable(
        "Classical tests, which take every earthquake as independent (Poisson), and scores",
        f"A test fails below {level:g}. With aftershocks these often fail a true model, so they give no verdict.",
        {},
        [],
    )
    of_catalogs = ScoreTable(
        "Tests of simulated catalogs by CSEP, the Collaboratory for the Study of Earthquake Predictability",
        f"A test fails below {level:g}. With few catalogs, those of place often fail a true model.",
        {},
        [],
    )
    for test, _ in evaluation.results:
        table = of_catalogs if test.stands_for else classical
        if test.decides or test.winner:
            table = deciding
        for number in [test.headline, *test.further_numbers.values()]:
            if number is not None and number.heading:
                heading = number.heading + number.heading_suffix(evaluation.suite.settings.options)
                # Tests of different kinds of model may share a row.
                table.rows.setdefault(heading, {}).update(_cells(evaluation, test, number))
        table.explanations.append(test.explanation)
    return [table for table in (deciding, of_catalogs, classical) if table.rows]


def further_tables(evaluation: Evaluation) -> list[Table]:
    """For the results that are more than one number for each model."""
    return [
        table
        for test, results in evaluation.results
        if test.tables
        for table in test.tables(results, evaluation.context)
    ]


def _cells(evaluation: Evaluation, test: Declaration, number: Number) -> Iterator[tuple[str, Cell]]:
    for name, value in evaluation.values(test, number).items():
        passed = evaluation.verdicts[name].passed.get(test.name) if number is test.headline else None
        yield name, Cell(number.text(value), passed)
