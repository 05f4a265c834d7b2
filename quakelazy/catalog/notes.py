"""One remark for a file, from those that its batches gave."""

import re
from collections import Counter
from collections.abc import Iterable

_SKIPPED = re.compile(r"(?s)(?P<file>.*?): skipped (?P<rows>[\d,]+) bad rows?; the first is (?P<first>.*)")
_COUNTED = re.compile(r"(?s)(?P<file>.*?): (?P<rows>\d[\d,]*) (?P<finding>.*)")


def added_up(notes: Iterable[str]) -> list[str]:
    """Each remark once. Those that differ only in their count of rows get the sum.

    >>> added_up(["a: 3 depths are odd", "a: no zone", "a: 999 depths are odd", "a: no zone"])
    ['a: 1,002 depths are odd', 'a: no zone']
    >>> added_up(["a: skipped 1 bad row; the first is row 5", "a: skipped 1 bad row; the first is row 90"])
    ['a: skipped 2 bad rows; the first is row 5']
    """
    first_of_kind: dict[object, str] = {}
    rows: Counter[object] = Counter()
    for note in notes:
        match = _SKIPPED.fullmatch(note) or _COUNTED.fullmatch(note)
        kind = note if match is None else (match["file"], match.groupdict().get("finding"))
        first_of_kind.setdefault(kind, note)
        if match is not None:
            rows[kind] += int(match["rows"].replace(",", ""))
    return [_with_count(note, rows[kind]) for kind, note in first_of_kind.items()]


def _with_count(note: str, rows: int) -> str:
    if match := _SKIPPED.fullmatch(note):
        return f"{match['file']}: skipped {rows:,} bad {'row' if rows == 1 else 'rows'}; the first is {match['first']}"
    if match := _COUNTED.fullmatch(note):
        return f"{match['file']}: {rows:,} {match['finding']}"
    return note
