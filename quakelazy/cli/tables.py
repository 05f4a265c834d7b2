"""Printing verdicts as tables."""

from collections.abc import Sequence
from typing import Any


def print_table(title: str, rows: Sequence[Sequence[str]]) -> None:
    """Plain columns that are never cut, whatever the terminal's width. The first row is the headings."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(title)
    for first, *rest in rows:
        print(
            "  ".join(
                [first.ljust(widths[0]), *(text.rjust(width) for text, width in zip(rest, widths[1:], strict=True))]
            ).rstrip()
        )
    print()


def print_verdicts(title: str, names: list[str], scores: Any, scoring: Any) -> None:
    from quakelazy.experiment.tables import further_tables
    from quakelazy.experiment.verdicts import Cell, headings, verdicts

    rows, marks = verdicts(names, scores, scoring), {True: " pass", False: " FAIL", None: ""}
    cells = {name: [row.cells.get(name, Cell("")) for row in rows] for name in headings(rows)}
    table = [["", *(row.model for row in rows)]]
    table += [[name, *(cell.text + marks[cell.passed] for cell in own)] for name, own in cells.items()]
    print_table(
        f"{title}; significance {scoring.significance:g}", table if len(rows) <= 5 else list(zip(*table, strict=True))
    )
    for name, further in further_tables(names, scores, scoring).items():
        print_table(name, further if len(further) < 14 else [*further[:12], ["..."] * len(further[0])])
    print("\n".join(f"{row.model}: {row.words}" for row in rows if row.words), end="\n\n")
