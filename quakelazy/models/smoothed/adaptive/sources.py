"""From past events to kernels: each event's width and weight under given settings."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.spatial import KDTree
from scipy.special import xlogy

from quakelazy.catalog.checks import event_arrays
from quakelazy.catalog.declustering.methods import DECLUSTERING_METHODS
from quakelazy.catalog.learning.completeness_table import CompletenessTable
from quakelazy.catalog.schema import Events
from quakelazy.grid.sphere import cartesian
from quakelazy.grid.time import years_between
from quakelazy.results import Array

DECLUSTERINGS = ("thinning", *DECLUSTERING_METHODS, "none")
COMPLETENESS = ("space-time", "space", "none")
_THINNING_KM = 10.0
_FOR_REPORTING = "gardner-knopoff"
_ZONE_KM = 25.0
_NEIGHBOURS_IN_TIME = 100
_NEIGHBOURS_IN_SIZE = 50
_EVIDENCE = 10.0  # log-likelihood ratio needed to believe in a rise
_LARGEST_EXCESS = 1.5  # magnitudes are capped this far above the smallest, so that one large event says little


class Reporting(NamedTuple):
    """For each event, how the catalog has reported its surroundings."""

    years: Array  # since full reporting began
    earlier_share: Array  # of the events before that which were reported


class SmoothingSettings(NamedTuple):
    """The defaults are where the search starts."""

    declustering: str = "thinning"
    half_life: float = 20.0
    completeness: str = "space-time"
    k: int = 2
    min_width: float = 2.0
    kernel: str = "power"
    floor: float = 0.01


class EventKernels(NamedTuple):
    kept: Array  # marks the events that have a kernel
    kernels: Array  # for each of those, a row of x, y, z, width and weight


class DeclusteredEvents:
    """The events before a time, as NumPy arrays alone. What several settings need is worked out once."""

    def __init__(
        self, events: Events, until: np.datetime64, table: CompletenessTable | None, shares: dict[str, Array]
    ) -> None:
        self.events = events
        self.until = until
        self.table = table
        self.age = years_between(events.time, until)
        self._xyz = cartesian(events.lat, events.lon)
        self._shares = shares
        self._distances: dict[tuple[str, int], Array] = {}
        # Not cached properties, which in Python 3.11 take one lock for all objects.
        self._reporting: Reporting | None = None
        self._rise: Array | None = None

    def shares(self, declustering: str) -> Array:
        """How much of an independent event each one is."""
        return self._shares[declustering]

    def prepare(self, declusterings: Iterable[str], ks: Sequence[int], completeness: Iterable[str]) -> None:
        """Work out all that `sources` needs for these settings, so that tasks can share it and change nothing."""
        for declustering in declusterings:
            if missing := [k for k in ks if (declustering, k) not in self._distances]:
                points = self._xyz[self.shares(declustering) > 0]
                ranks = [min(k + 1, len(points)) for k in missing]  # each event is its own nearest
                distances, _ = KDTree(points).query(points, ranks)
                self._distances |= {(declustering, k): column for k, column in zip(missing, distances.T, strict=True)}
        if self._rise is None and set(completeness) != {"none"}:
            mag = self.events.mag if self.table is None else self.events.mag - self.table.at(self.events.time)
            self._rise = threshold_rise(self._xyz, mag, self.age <= self.reporting.years + 1e-9)

    @property
    def reporting(self) -> Reporting:
        if self.table is not None:  # all places have then been watched alike
            return Reporting(np.full(len(self.age), self.age.max()), np.ones(len(self.age)))
        if self._reporting is None:
            self._reporting = reporting(self.age, self._xyz, self.shares(_FOR_REPORTING) > 0)
        return self._reporting

    def sources(self, settings: SmoothingSettings) -> EventKernels:
        self.prepare([settings.declustering], [settings.k], [settings.completeness])
        share = self.shares(settings.declustering)
        weight = share * 0.5 ** (self.age / settings.half_life)
        if settings.completeness != "none" and self._rise is not None:
            weight = weight * 10**self._rise  # b is taken as 1
        if settings.completeness == "space-time":
            fully_reported = _weighted_years(self.reporting.years, settings.half_life)
            partly_reported = _weighted_years(self.age.max(), settings.half_life) - fully_reported
            weight = weight / (fully_reported + self.reporting.earlier_share * partly_reported)
        kept = share > 0
        width = np.maximum(self._distances[settings.declustering, settings.k], settings.min_width)
        return EventKernels(kept, np.column_stack([self._xyz[kept], width, weight[kept] / weight.sum()]))


class PastEvents(DeclusteredEvents):
    """With the catalog, which it declusters on demand. That takes Polars, so no task may be given one."""

    def __init__(self, catalog: pl.DataFrame, until: np.datetime64, table: CompletenessTable | None) -> None:
        self._catalog = catalog.filter(pl.col("time") < pl.lit(until))
        super().__init__(event_arrays(self._catalog), until, table, {})

    def before(self, time: np.datetime64, declusterings: Iterable[str]) -> DeclusteredEvents:
        past = PastEvents(self._catalog, time, self.table)
        shares = {name: past.shares(name) for name in (*declusterings, _FOR_REPORTING)}
        return DeclusteredEvents(past.events, time, self.table, shares)

    def shares(self, declustering: str) -> Array:
        if declustering not in self._shares:
            self._shares[declustering] = self._declustered(declustering)
        return self._shares[declustering]

    def _declustered(self, declustering: str) -> Array:
        """Thinning makes one event of all in a 10 km cell and a year."""
        if declustering == "thinning":
            boxes = pl.DataFrame(np.floor(np.column_stack([self._xyz / _THINNING_KM, self.age])) + 0.0, orient="row")
            return boxes.select(1 / pl.len().over(boxes.columns)).to_series().to_numpy()
        if declustering == "none":
            return np.ones(len(self.age))
        labelled = DECLUSTERING_METHODS[declustering](self._catalog)
        return labelled["mainshock"].to_numpy().astype(float)


def _weighted_years(years: Array | float, half_life: float) -> Array | float:
    """The last so many years, each weighted by its age."""
    return years if np.isinf(half_life) else -np.expm1(-np.log(2) * years / half_life) * half_life / np.log(2)


def reporting(age: Array, xyz: Array, mainshock: Array) -> Reporting:
    """Networks grow, so the rate of the nearest mainshocks may have one rise, by a factor of two or more."""
    span = age.max()
    count = min(_NEIGHBOURS_IN_TIME, int(mainshock.sum()))
    if count < 20 or not span:
        return Reporting(np.full(len(age), span), np.ones(len(age)))
    zones, zone = np.unique(np.round(xyz / _ZONE_KM), axis=0, return_inverse=True)
    _, near = KDTree(xyz[mainshock]).query(zones * _ZONE_KM, count)
    # Each neighbour's time is a candidate for the rise, as a share of the catalog's span.
    elapsed = np.sort(1 - age[mainshock][near] / span, axis=1).clip(1e-6, 1 - 1e-6)
    before = np.arange(count)
    early_rate = before / elapsed
    late_rate = (count - before) / (1 - elapsed)
    evidence = xlogy(before, early_rate / count) + xlogy(count - before, late_rate / count)
    evidence[(2 * early_rate > late_rate) | (before > 0.8 * count)] = 0
    best = np.arange(len(zones)), evidence.argmax(axis=1)
    rose = evidence[best] > _EVIDENCE
    years = span * np.where(rose, 1 - elapsed[best], 1.0)
    earlier_share = np.where(rose, (early_rate / late_rate)[best], 1.0)
    return Reporting(years[zone], earlier_share[zone])


def threshold_rise(xyz: Array, mag: Array, reported: Array) -> Array:
    """How far the magnitude of completeness around each event is above the usual one.

    Raising the threshold raises the mean magnitude by as much. A locally high b-value lowers the mean,
    and rightly lowers the weight too, since fewer of those events stand for a large one.
    """
    if reported.sum() < 4 * _NEIGHBOURS_IN_SIZE:
        return np.zeros(len(mag))
    _, near = KDTree(xyz[reported]).query(xyz, _NEIGHBOURS_IN_SIZE)
    mean = np.minimum(mag, mag.min() + _LARGEST_EXCESS)[reported][near].mean(axis=1)
    return mean - np.median(mean)
