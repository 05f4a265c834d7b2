"""The notes of an experiment, for people to read."""

from collections.abc import Iterable

from quakelazy.notes import Note

_MOST_ALIKE = 5


def condensed(notes: Iterable[Note]) -> list[Note]:
    """Of many notes of one kind, as those of daily windows are, the first and the last.

    >>> [str(note) for note in condensed(Note.of("no events on day {day}", day=day) for day in range(10))]
    ['no events on day 0', 'no events on day 9 (and 8 more such notes, which provenance.json lists)']
    """
    by_kind: dict[str, list[Note]] = {}
    for note in notes:
        by_kind.setdefault(note.kind, []).append(note)
    shown = []
    for alike in by_kind.values():
        if len(alike) > _MOST_ALIKE:
            kind = "{last} (and {more:,} more such notes, which provenance.json lists)"
            alike = [alike[0], Note.of(kind, last=alike[-1], more=len(alike) - 2)]
        shown += alike
    return shown
