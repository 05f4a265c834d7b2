"""One remark for a file, from those that its batches gave."""

import re
from collections.abc import Iterable, Sequence

from quakelazy.catalog.read.raw import cause_of, skipped_text

_SKIPPED = re.compile(
    r"(?s)(?P<file>.*?): skipped (?P<rows>[\d,]+) bad rows?, (?:up to M (?P<mag>\S+)|.*?); the first is (?P<rest>.*)"
)
_COUNTED = re.compile(r"(?s)(?P<file>.*?): (?P<rows>\d[\d,]*) (?P<rest>.*)")


def added_up(notes: Iterable[str]) -> list[str]:
    """Each remark once. Those that differ only in their count of rows and their example get the sum.

    >>> added_up(["a: 3 depths are odd", "a: no zone", "a: 999 depths are odd", "a: no zone"])
    ['a: 1,002 depths are odd', 'a: no zone']
    >>> added_up(f"a: {skipped_text(1, mag, f'row {row}: lat is empty')}" for row, mag in [(5, 3.1), (90, 6.2)])
    ['a: skipped 2 bad rows, up to M 6.2; the first is row 5: lat is empty']
    """
    by_kind: dict[object, list[str]] = {}
    for note in notes:
        by_kind.setdefault(_kind(note), []).append(note)
    return [_sum_of(alike) for alike in by_kind.values()]


def _kind(note: str) -> object:
    if match := _SKIPPED.fullmatch(note):
        return match["file"], cause_of(match["rest"])
    if match := _COUNTED.fullmatch(note):
        return match["file"], match["rest"].partition("; the first is")[0]
    return note


def _sum_of(alike: Sequence[str]) -> str:
    matches = [match for note in alike if (match := _SKIPPED.fullmatch(note) or _COUNTED.fullmatch(note))]
    if not matches:
        return alike[0]
    first = matches[0]
    rows = sum(int(match["rows"].replace(",", "")) for match in matches)
    if first.re is _COUNTED:
        return f"{first['file']}: {rows:,} {first['rest']}"
    largest = max((float(match["mag"]) for match in matches if match["mag"]), default=None)
    return f"{first['file']}: {skipped_text(rows, largest, first['rest'])}"
