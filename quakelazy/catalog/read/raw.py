"""What every format reader takes and gives: options, a raw table, and notes on its rows."""

import datetime as dt
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import polars as pl

from quakelazy.errors import InputError, check_choice
from quakelazy.notes import Note, give, warn
from quakelazy.results import Array

Columns = Mapping[str, str | int | None] | Sequence[str | None] | None
Keep = bool | str | Sequence[str] | None
Crs = str | int | Sequence[float | str] | None
Fields = Sequence[str | None]
SKIPPED = "{source}: skipped {rows:,} bad {noun}, {size}; the first is {first}"
_OF_ONE_BATCH = {"rows", "noun", "size", "largest", "first", "worst", "taken", "passed_over"}


@dataclass(frozen=True)
class ReadOptions:
    """The caller's word on what a file leaves open. One object serves all the files of one call."""

    columns: Columns = None
    dayfirst: bool | None = None
    timezone: str | None = None
    encoding: str | None = None
    errors: str = "raise"
    keep: Keep = None
    crs: Crs = None
    _notices: set[Note] = field(default_factory=set, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        check_choice("errors", self.errors, ["raise", "skip"])
        if isinstance(self.columns, str):
            raise InputError(f"columns={self.columns!r} is one name; give a mapping such as {{'mag': 'ML'}}")
        names = self.columns.values() if isinstance(self.columns, Mapping) else self.columns
        if not isinstance(names, Collection | None) or not all(isinstance(n, str | int | None) for n in names or ()):
            raise InputError(
                f"columns={self.columns!r} cannot be used; give a mapping such as {{'mag': 'ML'}}, or a list"
            )
        if self.dayfirst not in (None, True, False):
            raise InputError(f"dayfirst={self.dayfirst!r} cannot be used; give True or False")
        lists_headings = isinstance(self.keep, Sequence) and all(isinstance(name, str) for name in self.keep)
        if not lists_headings and not isinstance(self.keep, bool | None):
            raise InputError(f"keep={self.keep!r} cannot be used; give a list of headings, or True for all")

    def note_once(self, table: "RawTable", kind: str, /, **values: object) -> None:
        """Warn, unless another file or batch of this call has given the same warning."""
        if (note := Note.of(kind, **values)) not in self._notices:
            self._notices.add(note)
            table.note(kind, **values)


@dataclass
class RawTable:
    """Values as a file gives them: a column per name in `header`, and each row's place in the file."""

    source: str
    header: list[str]
    columns: list[pl.Series]
    places: Array
    place_name: str = "line"
    faults: dict[int, str] = field(default_factory=dict)  # why a row is bad, by its place
    standard: bool = False  # whether the file's format defines its columns, and its times as UTC
    typed: bool = False  # whether the columns came with their types, so that text is meant as text

    @classmethod
    def of_rows(cls, source: str, header: Sequence[str], rows: Mapping[int, Fields], place_name: str = "line") -> Self:
        """From rows of text by their places, each as long as the header."""
        cells = zip(*rows.values(), strict=True) if rows else [()] * len(header)
        columns = [pl.Series(column, dtype=pl.String) for column in cells]
        return cls(source, list(header), columns, np.array(list(rows), np.int64), place_name)

    def take(self, rows: Array) -> "RawTable":
        return replace(self, columns=[column.gather(rows) for column in self.columns], places=self.places[rows])

    def reject(self, wrong: pl.Series, values: pl.Series, name: str, rule: str) -> None:
        """Mark rows as bad. A row keeps the first reason that it was given."""
        if not wrong.any():
            return
        rows = wrong.arg_true().to_numpy()
        for place, value in zip(self.places[rows].tolist(), values.gather(rows), strict=True):
            self.faults.setdefault(place, fault_text(name, value, rule))

    def reject_empty(self, values: pl.Series, name: str) -> None:
        if values.null_count():
            self.reject(values.is_null(), values, name, "")

    def is_bad(self) -> Array:
        return np.isin(self.places, list(self.faults))

    def note(self, kind: str, /, **values: object) -> None:
        warn("{source}: " + kind, source=self.source, **values)

    def note_rows(self, marked: pl.Series, kind: str, /, **values: object) -> None:
        """Note the marked rows, if there are any. Their number is `rows`."""
        if rows := marked.sum():
            self.note(kind, rows=rows, **values)

    def place_of_first(self, marked: pl.Series) -> str:
        """As a message names it: "line 12"."""
        return f"{self.place_name} {self.places[marked.arg_true()[0]]}"

    def refuse(self, message: str) -> InputError:
        return InputError(f"{self.source}: {message}")

    def report_faults(self, errors: str, mag: pl.Series, *, whole_file: bool) -> None:
        """Name each cause of a bad row, in an error or, with the largest magnitude that it costs, in a note."""
        by_cause: dict[str, list[int]] = {}
        for place in sorted(self.faults):
            by_cause.setdefault(cause_of(self.faults[place]), []).append(place)
        if by_cause and errors == "raise":
            raise self._bad_rows([places[0] for places in by_cause.values()], whole_file=whole_file)
        for cause, places in by_cause.items():
            lost = mag.filter(np.isin(self.places, places)).drop_nulls().to_list()
            give([skipped_note(self.source, len(places), lost, cause=cause, first=self._fault_at(places[0]))])

    def _fault_at(self, place: int) -> str:
        return f"{self.place_name} {place}: {self.faults[place]}"

    def _bad_rows(self, first_of_each_cause: Sequence[int], *, whole_file: bool) -> InputError:
        causes = "; ".join(map(self._fault_at, first_of_each_cause))
        count = f" ({len(self.faults):,} bad rows in all)" if len(self.faults) > 1 else ""
        remedy = "mend the file, or pass errors='skip' (--errors skip) to leave bad rows out"
        if whole_file and self.is_bad().all():
            remedy = (
                "no row is good, so mend the file, or if a column is mistaken for another, pass columns= (--column)"
            )
        return InputError(f"{self.source}, {causes}{count}; {remedy}")


def fault_text(name: str, value: object, rule: str) -> str:
    shown = value[:80] if isinstance(value, str) else value
    return f"{name} is empty" if value is None else f"{name} {shown!r} {rule}"


def cause_of(fault: str) -> str:
    """A fault without its values, which is what faults of one cause have in common.

    >>> cause_of("lat 'north' is not a number") == cause_of("lat '3 5' is not a number")
    True
    """
    return re.sub(r"""(?s)['"].*['"]|\S*\d\S*""", "", fault)


def cell_text(value: object) -> str | None:
    """A value of a workbook or of JSON as the text that a table would hold."""
    if isinstance(value, dt.timedelta):  # a time of day in a cell formatted as a duration
        value = dt.datetime(1899, 12, 30) + value
    if isinstance(value, dt.datetime | dt.time):
        return value.isoformat()
    return None if value is None else str(value).encode(errors="replace").decode()


def frame_table(source: str, frame: pl.DataFrame, columns: Columns, first_row: int = 1) -> RawTable:
    places = np.arange(first_row, first_row + frame.height)
    header = listed(columns) if isinstance(columns, Sequence) else frame.columns
    if len(header) != frame.width:
        raise InputError(f"columns lists {len(header)} names and {source} has {frame.width} columns; list every one")
    return RawTable(source, header, frame.get_columns(), places, place_name="row", typed=True)


def listed(columns: Sequence[str | None]) -> list[str]:
    """The header that the caller gives to a file that has none."""
    return [str(name or "") for name in columns]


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
