"""Tables whose fields are known by their columns alone, since some are blank or touch their neighbours."""

import re
from collections.abc import Sequence

import numpy as np

# A minus sign after a decimal number starts the next field.
_WORD = re.compile(r"-?\d*\.\d+(?=-\d)|\S+")
_FEWEST_FIELDS = 4


def fixed_fields(lines: Sequence[str]) -> list[list[str]] | None:
    """The fields of each line. None unless the lines are aligned, and splitting them at blanks would go wrong."""
    words = [[word.span() for word in _WORD.finditer(line)] for line in lines]
    is_inside = np.zeros(max(map(len, lines), default=0) + 1, bool)  # whether a cut here would split a word
    is_start = np.zeros_like(is_inside)
    for start, stop in {span for spans in words for span in spans}:
        is_inside[start + 1 : stop] = True
        is_start[start] = True
    cuts = np.flatnonzero(is_start & ~is_inside).tolist()
    if len(cuts) < _FEWEST_FIELDS:
        return None
    rows = [[line[start:stop].strip() for start, stop in zip(cuts, [*cuts[1:], None], strict=True)] for line in lines]
    is_needed = any(_differs(row, line.split()) for row, line in zip(rows, lines, strict=True))
    has_joined_numbers = any(re.search(r"\d\.\d+\s+-?\d+\.\d", field) for row in rows for field in row)
    return rows if is_needed and not has_joined_numbers else None


def _differs(fields: Sequence[str], words: Sequence[str]) -> bool:
    """Whether a number is another field by its column than by counting words."""
    return any(re.fullmatch(r"-?[\d.]+", field) and [field] != words[n : n + 1] for n, field in enumerate(fields))
