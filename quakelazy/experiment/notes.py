"""The warnings of an experiment, for people to read."""

import re
from collections.abc import Iterable

_NUMBER = re.compile(r"\d[\d,.:T-]*")
_MOST_ALIKE = 5


def condensed(notes: Iterable[str]) -> list[str]:
    """Of many notes that differ only in their dates and numbers, as those of daily windows do, the first and the last.

    >>> condensed(f"no events on 2020-01-{day}" for day in range(10, 20))
    ['no events on 2020-01-10', 'no events on 2020-01-19 (and 8 more such notes, which provenance.json lists)']
    """
    alike: dict[str, list[str]] = {}
    for note in notes:
        alike.setdefault(_NUMBER.sub("", note), []).append(note)
    shown = []
    for group in alike.values():
        if len(group) > _MOST_ALIKE:
            group = [group[0], f"{group[-1]} (and {len(group) - 2:,} more such notes, which provenance.json lists)"]
        shown += group
    return shown
