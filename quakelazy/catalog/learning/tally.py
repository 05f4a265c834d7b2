"""A catalog's magnitudes, counted by calendar year and by tenth of a unit."""

from typing import NamedTuple

import numpy as np

from quakelazy.catalog.learning.rounding import Digits, in_hundredths
from quakelazy.grid.bins import ladder, with_edge_tolerance
from quakelazy.grid.time import DAY, TIME_DTYPE
from quakelazy.results import Array

STEP = 0.1
LOWEST, BINS = -5.0, 160  # magnitudes beyond these count in the end bins
EDGES = ladder(LOWEST, STEP, BINS)


def bin_of(mag: Array) -> Array:
    return np.clip((with_edge_tolerance(mag) - LOWEST) / STEP, 0, BINS - 1).astype(np.int64)


def first_bin_from(mc: float) -> int:
    """The first bin that lies wholly at or above a magnitude."""
    return min(int(np.searchsorted(EDGES, mc - 1e-6)), BINS - 1)


class MagnitudeTally(NamedTuple):
    """A row for each year with events. `counts`, `tenths` and `hundredths` have a column for each bin."""

    years: Array
    counts: Array
    tenths: Array
    hundredths: Array
    divisor: Array
    smallest: Array  # the least magnitude

    @classmethod
    def of(cls, time: Array, mag: Array) -> "MagnitudeTally":
        """From events that all have a time and a magnitude."""
        years, row = _years(time)
        hundredths, is_whole = in_hundredths(mag)
        cell = row * BINS + bin_of(mag)

        def table(cells: Array) -> Array:
            return np.bincount(cells, minlength=len(years) * BINS).reshape(len(years), BINS)

        whole, whole_cell = hundredths[is_whole], cell[is_whole]
        smallest = np.full(len(years), np.inf)
        np.minimum.at(smallest, row, mag)
        # Only divisors of 100 matter, so the last two digits are enough.
        endings = np.zeros((len(years), 100), bool)
        endings[row[is_whole], whole % 100] = True
        divisor = np.gcd.reduce(np.where(endings, np.arange(100), 100), axis=1)
        tally = cls(years, table(cell), table(whole_cell[whole % 10 == 0]), table(whole_cell), divisor, smallest)
        return tally.take(tally.counts.sum(axis=1) > 0)

    def take(self, rows: Array) -> "MagnitudeTally":
        return MagnitudeTally(*(column[rows] for column in self))

    def merged(self, other: "MagnitudeTally") -> "MagnitudeTally":
        both = MagnitudeTally(*map(np.concatenate, zip(self, other, strict=True)))
        if not len(both.years):
            return both
        both = both.take(np.argsort(both.years, kind="stable"))
        years, firsts = np.unique(both.years, return_index=True)
        tables = (np.add.reduceat(table, firsts) for table in (both.counts, both.tenths, both.hundredths))
        counts, tenths, hundredths = tables
        divisor = np.gcd.reduceat(both.divisor, firsts)
        return MagnitudeTally(years, counts, tenths, hundredths, divisor, np.minimum.reduceat(both.smallest, firsts))

    @property
    def starts(self) -> Array:
        return (self.years - 1970).astype("datetime64[Y]").astype(TIME_DTYPE)

    @property
    def ends(self) -> Array:
        return (self.years - 1969).astype("datetime64[Y]").astype(TIME_DTYPE)

    def digits(self, first_bin: int = 0) -> Digits:
        sums = (int(table[:, first_bin:].sum()) for table in (self.counts, self.tenths, self.hundredths))
        events, tenths, hundredths = sums
        occupied = EDGES[self.counts.sum(axis=0) > 0]
        span = float(np.ptp(occupied)) if len(occupied) else 0.0
        return Digits(events, tenths, hundredths, int(np.gcd.reduce(self.divisor)), span)


def day_numbers(time: Array) -> Array:
    """Days since 1970."""
    return time.astype(TIME_DTYPE, copy=False).view(np.int64) // DAY.astype(np.int64)


def _years(time: Array) -> tuple[Array, Array]:
    """The years from the first event to the last, and each event's place among them."""
    if not len(time):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    # NumPy's calendar is slow, so it is asked once for each day and not for each event.
    day = day_numbers(time)
    first_day = day.min()
    year_of_day = np.arange(first_day, day.max() + 1).astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64)
    years = np.arange(year_of_day[0], year_of_day[-1] + 1) + 1970
    return years, (year_of_day - year_of_day[0])[day - first_day]
