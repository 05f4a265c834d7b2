"""From past events to kernels: each event's width and weight under given settings."""

import functools
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from quakelazy.catalog.checks import event_arrays
from quakelazy.catalog.declustering.methods import DECLUSTERING_METHODS
from quakelazy.catalog.learning.completeness_table import CompletenessTable
from quakelazy.grid.sphere import cartesian
from quakelazy.grid.time import years_between
from quakelazy.models.smoothed.adaptive.completeness import Reporting, reporting, threshold_rise
from quakelazy.results import Array

DECLUSTERINGS = ("thinning", *DECLUSTERING_METHODS, "none")
COMPLETENESS = ("space-time", "space", "none")
_THINNING_KM = 10.0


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


class PastEvents:
    """The events before a time. What several settings need is worked out once."""

    def __init__(self, catalog: pl.DataFrame, until: np.datetime64, table: CompletenessTable | None) -> None:
        self.until = until
        self.table = table
        self._catalog = catalog.filter(pl.col("time") < pl.lit(until))
        self.events = event_arrays(self._catalog)
        self.age = years_between(self.events.time, until)
        self._xyz = cartesian(self.events.lat, self.events.lon)
        self.shares = functools.cache(self._shares)
        self._distances = functools.cache(self._neighbour_distances)

    def before(self, time: np.datetime64) -> "PastEvents":
        return PastEvents(self._catalog, time, self.table)

    def _shares(self, declustering: str) -> Array:
        """How much of an independent event each one is. Thinning makes one of all in a 10 km cell and a year."""
        if declustering == "thinning":
            boxes = pl.DataFrame(np.floor(np.column_stack([self._xyz / _THINNING_KM, self.age])) + 0.0, orient="row")
            return boxes.select(1 / pl.len().over(boxes.columns)).to_series().to_numpy()
        if declustering == "none":
            return np.ones(len(self.age))
        labelled = DECLUSTERING_METHODS[declustering](self._catalog)
        return labelled["mainshock"].to_numpy().astype(float)

    def _neighbour_distances(self, declustering: str, k: int) -> Array:
        points = self._xyz[self.shares(declustering) > 0]
        distances, _ = KDTree(points).query(points, [min(k + 1, len(points))])  # each event is its own nearest
        return distances[:, 0]

    @functools.cached_property
    def reporting(self) -> Reporting:
        if self.table is not None:  # all places have then been watched alike
            return Reporting(np.full(len(self.age), self.age.max()), np.ones(len(self.age)))
        return reporting(self.age, self._xyz, self.shares("gardner-knopoff") > 0)

    @functools.cached_property
    def _rise(self) -> Array:
        mag = self.events.mag if self.table is None else self.events.mag - self.table.at(self.events.time)
        return threshold_rise(self._xyz, mag, self.age <= self.reporting.years + 1e-9)

    def sources(self, settings: SmoothingSettings) -> EventKernels:
        share = self.shares(settings.declustering)
        weight = share * 0.5 ** (self.age / settings.half_life)
        if settings.completeness != "none":
            weight = weight * 10**self._rise  # b is taken as 1
        if settings.completeness == "space-time":
            fully_reported = _weighted_years(self.reporting.years, settings.half_life)
            partly_reported = _weighted_years(self.age.max(), settings.half_life) - fully_reported
            weight = weight / (fully_reported + self.reporting.earlier_share * partly_reported)
        kept = share > 0
        width = np.maximum(self._distances(settings.declustering, settings.k), settings.min_width)
        return EventKernels(kept, np.column_stack([self._xyz[kept], width, weight[kept] / weight.sum()]))


def _weighted_years(years: Array | float, half_life: float) -> Array | float:
    """The last so many years, each weighted by its age."""
    return years if np.isinf(half_life) else -np.expm1(-np.log(2) * years / half_life) * half_life / np.log(2)
