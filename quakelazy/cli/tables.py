"""Printing verdicts as tables."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from quakelazy.verdicts.evaluation import Evaluation

_MARKS = {True: " pass", False: " FAIL", None: ""}
_MOST_MODELS_ACROSS = 5
_MOST_ROWS = 12
_TEXT_WIDTH = 116


def print_table(title: str, rows: Sequence[Sequence[str]], legend: Sequence[str] = ()) -> None:
    """Plain columns that are never cut, whatever the terminal's width. The first row is the headings."""
    first_width, *widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(title)
    for first, *rest in rows:
        cells = [text.rjust(width) for text, width in zip(rest, widths, strict=True)]
        print("  ".join([first.ljust(first_width), *cells]).rstrip())
    for text in legend:
        print(textwrap.fill(text, _TEXT_WIDTH, initial_indent="  ", subsequent_indent="    "))
    print()


def print_verdicts(evaluation: "Evaluation") -> None:
    from quakelazy.verdicts.tables import further_tables, score_tables

    print(f"{evaluation.title}; significance {evaluation.suite.settings.significance:g}")
    print(f"{evaluation.note_on_sequences} {evaluation.note_on_windows}".rstrip(), end="\n\n")
    names = list(evaluation.models)
    for table in score_tables(evaluation):
        for first in range(0, len(names), _MOST_MODELS_ACROSS):
            shown = names[first : first + _MOST_MODELS_ACROSS]
            rows = [["", *shown]]
            for heading, cells in table.rows.items():
                texts = {name: cell.text + _MARKS[cell.passed] for name, cell in cells.items()}
                rows.append([heading, *(texts.get(name, "") for name in shown)])
            print_table(table.title, rows, ["", table.assumes, *table.explanations] if names[-1] in shown else ())
    for title, further in further_tables(evaluation):
        if len(further) > _MOST_ROWS + 1:
            further = [*further[:_MOST_ROWS], ["..."] * len(further[0])]
        print_table(title, further)
    for name, verdict in evaluation.verdicts.items():
        print(f"{name}: {verdict.words}")
    print()
