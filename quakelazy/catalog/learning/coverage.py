"""Noticing that a catalog does not reach as far as it is being used, which looks like a lack of earthquakes."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from quakelazy.catalog.checks import check_catalog, in_memory
from quakelazy.catalog.learning.rounding import Rounding
from quakelazy.catalog.learning.tally import day_numbers
from quakelazy.catalog.schema import Catalog, Events, numbers, utc
from quakelazy.errors import InputError
from quakelazy.grid.time import TIME_DTYPE
from quakelazy.internals.polars_streams import input_errors
from quakelazy.notes import warn
from quakelazy.results import Array, time_text

NO_DATA = "time without data counts as time without earthquakes"
_MISSED_EVENTS = 10  # a stretch before the first event or after the last is suspect if it should hold this many
_MISSED_DAYS = 25  # a gap is suspect if it should hold this many days with events; days, since events cluster
_NEIGHBOURING_DAYS = 100
_FEWEST_NEIGHBOURS = 10
_LEAST_SHARE_AT_ENDS, _LEAST_SHARE_IN_GAP = 0.02, 0.01  # of the period; less changes no rate that matters
_MOST_GAPS_NAMED = 3


class Coverage(NamedTuple):
    """When a catalog has events, of any size and anywhere."""

    first: np.datetime64
    last: np.datetime64
    events: int
    days: Array  # those with events, counted from 1970, rising

    @classmethod
    def of(cls, time: Array) -> "Coverage | None":
        time = time[~np.isnat(time)]
        if not len(time):
            return None
        return cls(time.min(), time.max(), len(time), _marked_days(day_numbers(time)))

    @classmethod
    def of_catalog(cls, events: Catalog) -> "Coverage | None":
        """The same, streaming through a lazy catalog."""
        time = pl.col("time").cast(pl.Datetime("us"))
        rows = check_catalog(events, ["time"]).lazy().select(time).drop_nulls()
        by_day = rows.group_by(day=time.dt.date()).agg(first=time.min(), last=time.max(), events=pl.len())
        with input_errors():
            days = by_day.collect(engine="streaming")
        ends = cls.of(utc(pl.concat([days["first"], days["last"]])).to_numpy())
        return None if ends is None else ends._replace(events=int(days["events"].cast(pl.Int64).sum()))

    def merged(self, other: "Coverage", *, disjoint: bool = False) -> "Coverage":
        """Unless they are known to be `disjoint`, parts that overlap in time may be one catalog given twice."""
        may_share_events = not disjoint and self.first <= other.last and other.first <= self.last
        events = max(self.events, other.events) if may_share_events else self.events + other.events
        first = min(self.first, other.first)
        last = max(self.last, other.last)
        return Coverage(first, last, events, _marked_days(np.concatenate([self.days, other.days])))

    def gaps(self) -> list[tuple[np.datetime64, np.datetime64]]:
        """The stretches without events that are far too long for the activity on both sides of them."""
        empty_days = np.diff(self.days) - 1
        found = []
        for before in np.flatnonzero(empty_days >= _MISSED_DAYS):
            sides = (self.days[: before + 1][-_NEIGHBOURING_DAYS:], self.days[before + 1 :][:_NEIGHBOURING_DAYS])
            rates = [len(side) / (np.ptp(side) + 1) for side in sides if len(side) >= _FEWEST_NEIGHBOURS]
            if rates and min(rates) * empty_days[before] >= _MISSED_DAYS:
                bounds = np.array([self.days[before] + 1, self.days[before + 1]], "datetime64[D]").astype(TIME_DTYPE)
                found.append((bounds[0], bounds[1]))
        return found

    def check(self, start: np.datetime64, end: np.datetime64, name: str, consequence: str = NO_DATA) -> None:
        """Warn of each part of the period that the catalog does not cover."""
        usual_wait = (self.last - self.first) / self.events
        slack = max(_MISSED_EVENTS * usual_wait, (end - start) * _LEAST_SHARE_AT_ENDS)
        if self.first - slack > start:
            warn(
                "the catalog starts on {first} and may not cover {name}, which starts at {start}; {consequence}",
                first=_date(self.first),
                name=name,
                start=time_text(start),
                consequence=consequence,
            )
        if self.last + slack < end:
            warn(
                "the catalog ends on {last} and may not cover {name}, which ends at {end}; {consequence}",
                last=_date(self.last),
                name=name,
                end=time_text(end),
                consequence=consequence,
            )
        shortest = (end - start) * _LEAST_SHARE_IN_GAP
        gaps = [(since, until) for since, until in self.gaps() if min(until, end) - max(since, start) >= shortest]
        if gaps:
            warn(
                "the catalog has no events {gaps}, and may not cover {name}; {consequence}",
                gaps=describe_gaps(gaps),
                name=name,
                consequence=NO_DATA,
            )


def _marked_days(days: Array) -> Array:
    """Each day once, rising; without the sort that `np.unique` needs."""
    first_day = days.min()
    return np.flatnonzero(np.bincount(days - first_day)) + first_day


def merged_coverage(parts: Iterable[Coverage | None], *, disjoint: bool) -> Coverage | None:
    """None stands for a part without events."""
    with_events = [part for part in parts if part is not None]
    return functools.reduce(functools.partial(Coverage.merged, disjoint=disjoint), with_events) if with_events else None


def describe_gaps(gaps: list[tuple[np.datetime64, np.datetime64]]) -> str:
    named = ", ".join(f"from {_date(since)} to {_date(until)}" for since, until in gaps[:_MOST_GAPS_NAMED])
    further = len(gaps) - _MOST_GAPS_NAMED
    return f"{named} and in {further} more gaps" if further > 0 else named


def _date(time: np.datetime64) -> str:
    return str(time.astype("datetime64[D]"))


def check_period(events: Catalog, start: np.datetime64, end: np.datetime64, name: str) -> None:
    coverage = Coverage.of_catalog(events)
    if coverage is None:
        warn("the catalog has no events")
    else:
        coverage.check(start, end, name)


def starts_above(threshold: float, smallest: float, events: int, rounding: Rounding) -> bool:
    """Whether a catalog of so many events, none below `smallest`, plainly lacks those from `threshold`."""
    true_threshold, true_smallest = rounding.true_edges([threshold, smallest])
    missing_share = 1 - 10 ** (true_threshold - true_smallest)  # with b = 1
    return bool(missing_share > 0.08 and events * missing_share > _MISSED_EVENTS)


def check_sizes(events: Catalog, least_target: float) -> None:
    mag = numbers(in_memory(check_catalog(events, ["mag"]).select("mag"), ["mag"]), "mag")
    mag = mag[np.isfinite(mag)]
    if len(mag) and starts_above(least_target, mag.min(), len(mag), Rounding.of(mag)):
        warn(
            "the targets start at M {least:g} and the catalog at M {smallest:g}, so the lowest bins lack events; "
            "start the magnitude bins where the catalog is complete",
            least=least_target,
            smallest=mag.min(),
        )


def end_of(events: Events) -> np.datetime64:
    """The first whole minute after the catalog's last event."""
    if np.isnat(events.time).all():
        raise InputError("the catalog has no events; give one that has")
    return (np.nanmax(events.time).astype("datetime64[m]") + np.timedelta64(1, "m")).astype(TIME_DTYPE)
