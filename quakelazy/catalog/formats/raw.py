"""What every format reader takes and gives."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from quakelazy.errors import InputError, check_choice, warn
from quakelazy.results import Array

Columns = Mapping[str, str | int | None] | Sequence[str | None] | None
Keep = bool | str | Sequence[str] | None
Fields = Sequence[str | None]


@dataclass(frozen=True)
class Options:
    """The caller's word on what a file leaves open. One object serves all the files of one call."""

    columns: Columns = None
    dayfirst: bool | None = None
    timezone: str | None = None
    encoding: str | None = None
    errors: str = "raise"
    keep: Keep = None
    _notices: set[str] = field(default_factory=set, init=False, repr=False, compare=False)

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

    def note_once(self, source: str, message: str) -> None:
        """Warn, unless another file or batch of this call has given the same warning."""
        if message not in self._notices:
            self._notices.add(message)
            warn(f"{source}: {message}")


@dataclass
class Table:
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
    def of_rows(
        cls,
        source: str,
        header: Sequence[str],
        rows: Sequence[Fields],
        places: Sequence[int],
        *,
        place_name: str = "line",
        standard: bool = False,
    ) -> "Table":
        """From rows of text, each as long as the header."""
        cells = zip(*rows, strict=True) if rows else [()] * len(header)
        columns = [pl.Series(column, dtype=pl.String) for column in cells]
        return cls(source, list(header), columns, np.array(places, np.int64), place_name, standard=standard)

    def take(self, rows: Array) -> "Table":
        return replace(self, columns=[column.gather(rows) for column in self.columns], places=self.places[rows])

    def reject(self, wrong: pl.Series, values: pl.Series, name: str, rule: str) -> None:
        """Mark rows as bad. A row keeps the first reason that it was given."""
        if not wrong.any():
            return
        rows = wrong.arg_true().to_numpy()
        for place, value in zip(self.places[rows].tolist(), values.gather(rows), strict=True):
            self.faults.setdefault(place, f"{name} is empty" if value is None else f"{name} {value!r:.80} {rule}")

    def reject_empty(self, values: pl.Series, name: str) -> None:
        if values.null_count():
            self.reject(values.is_null(), values, name, "")

    def good_rows(self, frame: pl.DataFrame) -> pl.DataFrame:
        return frame.filter(~np.isin(self.places, list(self.faults))) if self.faults else frame

    def note(self, message: str) -> None:
        warn(f"{self.source}: {message}")

    def refuse(self, message: str) -> InputError:
        return InputError(f"{self.source}: {message}")

    def report_faults(self, errors: str) -> None:
        if not self.faults:
            return
        count = len(self.faults)
        place = min(self.faults)
        first = f"{self.place_name} {place}: {self.faults[place]}"
        if errors == "raise":
            more = f" ({count:,} bad rows in all)" if count > 1 else ""
            raise InputError(
                f"{self.source}, {first}{more}; mend the file, or pass errors='skip' (--errors skip) "
                "to leave bad rows out"
            )
        rows = "row" if count == 1 else "rows"
        self.note(f"skipped {count:,} bad {rows}; the first is {first}")


def cell_text(value: object) -> str | None:
    """A value of a workbook or of JSON as the text that a table would hold."""
    if isinstance(value, dt.timedelta):  # a time of day in a cell formatted as a duration
        value = dt.datetime(1899, 12, 30) + value
    if isinstance(value, dt.datetime | dt.time):
        return value.isoformat()
    return None if value is None else str(value).encode(errors="replace").decode()
