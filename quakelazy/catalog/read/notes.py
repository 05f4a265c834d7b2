"""One note for a file, from those that its batches gave. A note that counts rows has the count in `rows`."""

from collections.abc import Iterable

from quakelazy.notes import Note

SKIPPED = "{source}: skipped {rows:,} bad {noun}, {size}; the first is {first}"
_OF_ONE_BATCH = {"rows", "noun", "size", "largest", "first", "worst", "taken", "passed_over"}


def skipped_note(source: str, rows: int, magnitudes: Iterable[float], *, cause: str, first: str) -> Note:
    """For the bad rows of one cause, with the largest magnitude that they cost."""
    largest = max(magnitudes, default=None)
    size = {"size": "of unknown magnitude"} if largest is None else {"size": f"up to M {largest:g}", "largest": largest}
    noun = "row" if rows == 1 else "rows"
    return Note.of(SKIPPED, source=source, rows=rows, noun=noun, cause=cause, first=first, **size)


def topic(note: Note) -> Note:
    """The note without its counts and examples, which is what all batches say alike."""
    return Note(note.kind, {name: value for name, value in note.values.items() if name not in _OF_ONE_BATCH})


def added_up(notes: Iterable[Note]) -> list[Note]:
    """Each note once. Those that count rows on one topic get the sum, and the first example.

    >>> odd = [Note.of("{rows:,} depths are odd", rows=rows) for rows in (3, 999)]
    >>> [str(note) for note in added_up([*odd, Note("no zone"), Note("no zone")])]
    ['1,002 depths are odd', 'no zone']
    >>> bad = [skipped_note("a", 1, [mag], cause="lat", first=f"row {row}") for row, mag in [(5, 3.1), (90, 6.2)]]
    >>> print(*added_up(bad))
    a: skipped 2 bad rows, up to M 6.2; the first is row 5
    """
    by_topic: dict[Note, list[Note]] = {}
    for note in notes:
        by_topic.setdefault(topic(note) if "rows" in note.values else note, []).append(note)
    return [_sum_of(alike) if "rows" in alike[0].values else alike[0] for alike in by_topic.values()]


def _sum_of(alike: list[Note]) -> Note:
    values = alike[0].values
    rows = sum(int(note.values["rows"]) for note in alike)
    if alike[0].kind != SKIPPED:
        return Note(alike[0].kind, {**values, "rows": rows})
    lost = [float(note.values["largest"]) for note in alike if "largest" in note.values]
    return skipped_note(str(values["source"]), rows, lost, cause=str(values["cause"]), first=str(values["first"]))
