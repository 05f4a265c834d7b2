"""What every format reader takes and gives."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from quakelazy.errors import InputError, check_choice, warn
from quakelazy.results import Array

Columns = Mapping[str, str | int | None] | Sequence[str | None] | None


@dataclass(frozen=True)
class Options:
    """The caller's word on what a file leaves open."""

    columns: Columns = None
    dayfirst: bool | None = None
    timezone: str | None = None
    encoding: str | None = None
    errors: str = "raise"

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


@dataclass
class Table:
    """Values as a file gives them: a column per name in `header`, and each row's place in the file."""

    source: str
    header: list[str]
    columns: list[pl.Series]
    places: Array
    place_name: str = "line"
    faults: dict[int, str] = field(default_factory=dict)

    @classmethod
    def of_rows(
        cls, source: str, header: Sequence[str], rows: Sequence[Sequence[Any]], places: Sequence[int], **rest: Any
    ) -> "Table":
        """From rows of text, each as long as the header."""
        cells = zip(*rows, strict=True) if rows else [()] * len(header)
        columns = [pl.Series(column, dtype=pl.String) for column in cells]
        return cls(source, list(header), columns, np.array(places, np.int64), **rest)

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
        place, count = min(self.faults), len(self.faults)
        first = f"{self.place_name} {place}: {self.faults[place]}"
        if errors == "raise":
            more = f" ({count:,} bad rows in all)" if count > 1 else ""
            raise InputError(
                f"{self.source}, {first}{more}; mend the file, or pass errors='skip' (--errors skip) "
                "to leave bad rows out"
            )
        self.note(f"skipped {count:,} bad row{'s' * (count > 1)}; the first is {first}")
