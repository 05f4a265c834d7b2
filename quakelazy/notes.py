"""Notes on the input, as data. They become warnings, lines of a report or JSON only where they reach the user."""

import contextlib
import numbers
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any

from quakelazy.context import ProcessSetting, set_within
from quakelazy.errors import InputWarning


@dataclass(frozen=True)
class Note:
    """Something in the input was skipped, converted or assumed. Notes of one kind differ only in their values.

    >>> note = Note.of("dropped {rows:,} rows deeper than {depth:g} km", rows=1200, depth=30.0)
    >>> note.values["rows"], str(note)
    (1200, 'dropped 1,200 rows deeper than 30 km')
    """

    kind: str  # the wording, with a field for each value
    values: Mapping[str, int | float | str] = field(default_factory=dict)

    @classmethod
    def of(cls, kind: str, /, **values: object) -> "Note":
        """Values that are no numbers are kept as text, so that a note can be stored as JSON and sent from a worker."""
        return cls(kind, {name: _plain(value) for name, value in values.items()})

    def without_remedy(self) -> "Note":
        """For readers who cannot change the input. In a wording, the remedy follows a semicolon."""
        return Note(self.kind.partition(";")[0], self.values)

    def __hash__(self) -> int:
        return hash((self.kind, *sorted(self.values.items())))

    def __str__(self) -> str:
        return self.kind.format_map(self.values) if self.values else self.kind


def _plain(value: object) -> int | float | str:
    if isinstance(value, numbers.Integral):
        return int(value)
    return float(value) if isinstance(value, numbers.Real) else str(value)


_held: ContextVar[list[Note] | None] = ContextVar("held", default=None)


def warn(kind: str, /, **values: object) -> None:
    """Make a note and give it. All that varies belongs in the values, so `kind` is never an f-string."""
    give([Note.of(kind, **values)])


def give(notes: Iterable[Note]) -> None:
    """To whoever holds this thread's notes; or else as InputWarnings that point at the caller of this package."""
    if (held := _held.get()) is not None:
        held.extend(notes)
        return
    package = str(Path(__file__).parent)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    for note in notes:
        warnings.warn(str(note), InputWarning, stacklevel=level)


@contextlib.contextmanager
def held_notes() -> Iterator[list[Note]]:
    """Hold back the notes of this thread, and no other. A task returns the list, for its caller to give."""
    notes: list[Note] = []
    with set_within(_held, notes):
        yield notes


@contextlib.contextmanager
def collected_notes() -> Iterator[list[Note]]:
    """As `held_notes`, with each note once when the block ends. Other warnings are noted too, and still shown."""
    with _NOTING_WARNINGS, held_notes() as notes:
        yield notes
    notes[:] = dict.fromkeys(notes)


@contextlib.contextmanager
def _noting_warnings() -> Iterator[None]:
    """Python shows warnings by one function for all threads."""
    show = warnings.showwarning

    def note(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        held = _held.get()
        if held is not None and category is InputWarning:
            held.append(Note(str(message)))
            return
        if held is not None and issubclass(category, UserWarning | RuntimeWarning):  # the rest are for programmers
            held.append(Note(f"{category.__name__}: {message}"))
        show(message, category, *place, **more)

    warnings.showwarning = note
    try:
        yield
    finally:
        if warnings.showwarning is note:
            warnings.showwarning = show


_NOTING_WARNINGS = ProcessSetting(_noting_warnings)
