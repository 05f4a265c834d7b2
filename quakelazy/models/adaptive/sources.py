"""From past events to kernels: each event's width and weight under given settings."""

import functools
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from quakelazy.catalog.decluster import gardner_knopoff, reasenberg
from quakelazy.catalog.schema import event_arrays
from quakelazy.grid.sphere import cartesian
from quakelazy.grid.time import YEAR
from quakelazy.models.adaptive.completeness import reporting, threshold_rise
from quakelazy.results import Array

DECLUSTERINGS = ("thinning", "reasenberg", "gardner-knopoff", "none")
COMPLETENESS = ("space-time", "space", "none")
_THINNING_KM = 10.0


class Settings(NamedTuple):
    """The defaults are where the search starts."""

    declustering: str = "thinning"
    half_life: float = 20.0
    completeness: str = "space-time"
    k: int = 2
    min_width: float = 2.0
    kernel: str = "power"
    floor: float = 0.01


class Past:
    """The events before a time. What several settings need is worked out once."""

    def __init__(self, catalog: pl.DataFrame, until: Any) -> None:
        self._catalog = catalog.filter(pl.col("time") < until)
        self.events = event_arrays(self._catalog)
        self.age = (until - self.events.time) / YEAR
        self._xyz = cartesian(self.events.lat, self.events.lon)
        self.shares = functools.cache(self._shares)
        self._distances = functools.cache(self._neighbour_distances)

    def _shares(self, declustering: str) -> Array:
        """How much of an independent event each one is. Thinning makes one of all in a 10 km cell and a year."""
        if declustering == "thinning":
            boxes = pl.DataFrame(np.floor(np.column_stack([self._xyz / _THINNING_KM, self.age])) + 0.0, orient="row")
            return boxes.select(1 / pl.len().over(boxes.columns)).to_series().to_numpy()
        if declustering == "none":
            return np.ones(len(self.age))
        method = reasenberg if declustering == "reasenberg" else gardner_knopoff
        return method(self._catalog)["mainshock"].to_numpy().astype(float)

    def _neighbour_distances(self, declustering: str, k: int) -> Array:
        points = self._xyz[self.shares(declustering) > 0]
        return KDTree(points).query(points, [min(k + 1, len(points))])[0][:, 0]

    @functools.cached_property
    def reporting(self) -> tuple[Array, Array]:
        return reporting(self.age, self._xyz, self.shares("gardner-knopoff") > 0)

    @functools.cached_property
    def _rise(self) -> Array:
        return threshold_rise(self._xyz, self.events.mag, self.age <= self.reporting[0] + 1e-9)

    def sources(self, settings: Settings) -> tuple[Array, Array]:
        """Which events have a kernel, and for those a row of x, y, z, width and weight."""
        share = self.shares(settings.declustering)
        weight = share * 0.5 ** (self.age / settings.half_life)
        if settings.completeness != "none":
            weight = weight * 10**self._rise  # b is taken as 1
        if settings.completeness == "space-time":
            since, reported = self.reporting
            recent, whole = (_weighted_years(years, settings.half_life) for years in (since, self.age.max()))
            weight = weight / (recent + reported * (whole - recent))
        kept = share > 0
        width = np.maximum(self._distances(settings.declustering, settings.k), settings.min_width)
        return kept, np.column_stack([self._xyz[kept], width, weight[kept] / weight.sum()])


def _weighted_years(years: Array | float, half_life: float) -> Array | float:
    """The last so many years, each weighted by its age."""
    return years if np.isinf(half_life) else -np.expm1(-np.log(2) * years / half_life) * half_life / np.log(2)
