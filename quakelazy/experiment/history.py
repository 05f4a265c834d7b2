"""What was known of a catalog at a given time. Asked for one day after another, it reads only the new events."""

import hashlib
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
import polars as pl

from quakelazy.catalog.checks import event_arrays
from quakelazy.catalog.learning.coverage import Coverage
from quakelazy.catalog.learning.summary import CatalogSummary
from quakelazy.catalog.learning.tally import MagnitudeTally
from quakelazy.grid.cells import Grid
from quakelazy.results import Array

_Value = TypeVar("_Value")


class _Running(Generic[_Value]):
    """A value of the rows from `first` up to some row, which goes on from the last that was asked for."""

    def __init__(self, first: int, empty: _Value, extended: Callable[[_Value, slice], _Value]) -> None:
        self._first = first
        self._empty = empty
        self._extended = extended
        self._stop = first
        self._value = empty

    def up_to(self, stop: int) -> _Value:
        stop = max(stop, self._first)
        if stop < self._stop:
            self._stop = self._first
            self._value = self._empty
        if stop > self._stop:
            self._value = self._extended(self._value, slice(self._stop, stop))
            self._stop = stop
        return self._value


class History:
    """A catalog in time order. Every answer rests only on the events before `until`."""

    def __init__(self, frame: pl.DataFrame, grid: Grid, resolution: float | None) -> None:
        self._frame = frame.drop_nulls("time").sort("time", maintain_order=True)
        self._resolution = resolution
        self._events = event_arrays(self._frame)
        row, col = grid.locate(self._events.lat, self._events.lon)
        self._cell = row * grid.shape[1] + col
        self._in_region = self._events.complete & (row >= 0)
        self._hash = _Running(0, hashlib.sha256(str(frame.schema).encode()), self._hashed)
        self._coverage = _Running[Coverage | None](0, None, self._covered)
        self._tallies: dict[int, _Running[MagnitudeTally]] = {}  # by their first row

    def digest(self, until: np.datetime64) -> str:
        return self._hash.up_to(self._row(until)).hexdigest()

    def in_region(self, since: np.datetime64, until: np.datetime64) -> tuple[Array, Array]:
        """The cell and the magnitude of each of the region's events."""
        rows = slice(self._row(since), self._row(until))
        counted = self._in_region[rows]
        return self._cell[rows][counted], self._events.mag[rows][counted]

    def summary(
        self, until: np.datetime64, period: tuple[np.datetime64, np.datetime64] | None = None
    ) -> CatalogSummary:
        """With a `period`, which ends by `until`, only its magnitudes are counted, as in a cube."""
        first, stop = (0, self._row(until)) if period is None else map(self._row, period)
        if first not in self._tallies:
            self._tallies[first] = _Running(first, CatalogSummary().magnitudes, self._tallied)
        coverage = self._coverage.up_to(self._row(until))
        return CatalogSummary(self._tallies[first].up_to(stop), coverage, self._resolution)

    def _row(self, time: np.datetime64) -> int:
        return int(np.searchsorted(self._events.time, time))

    def _hashed(self, earlier: "hashlib._Hash", rows: slice) -> "hashlib._Hash":
        # Row by row, so that the digest does not depend on the steps in which it was made. A model may read any column.
        later = earlier.copy()
        later.update(self._frame[rows].hash_rows().to_numpy().tobytes())
        return later

    def _covered(self, earlier: Coverage | None, rows: slice) -> Coverage | None:
        later = Coverage.of(self._events.time[rows])
        if earlier is None or later is None:
            return earlier or later
        # The new days follow the old ones, so they need no sorting.
        days = np.append(earlier.days, later.days[later.days > earlier.days[-1]])
        return Coverage(earlier.first, later.last, earlier.events + later.events, days)

    def _tallied(self, earlier: MagnitudeTally, rows: slice) -> MagnitudeTally:
        counted = self._events.take(rows).take(self._in_region[rows])
        return earlier.merged(MagnitudeTally.of(counted.time, counted.mag))
