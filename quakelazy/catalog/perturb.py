"""Modified catalogs: what the catalog might have been, given its errors (Schorlemmer et al. 2010, 3.6)."""

from typing import NamedTuple

import numpy as np
import polars as pl

from quakelazy.catalog.checks import check_catalog, event_arrays, in_memory
from quakelazy.catalog.learning.rounding import Rounding, rounded_to
from quakelazy.catalog.schema import Catalog, Events, numbers
from quakelazy.errors import InputError, check_number, check_seed
from quakelazy.grid.sphere import displace
from quakelazy.results import Array


class Uncertain(NamedTuple):
    """Events with a standard deviation for each measured value, and the chance that each is kept."""

    events: Events
    depth: Array
    horizontal_error: Array
    depth_error: Array
    mag_error: Array
    chance: Array
    resolution: Array  # the step to which each magnitude is rounded; 0 for none

    @classmethod
    def of(cls, frame: pl.DataFrame, mainshocks: bool, **defaults: float) -> "Uncertain":
        errors = {}
        for name, default in defaults.items():
            given = numbers(frame, name)
            errors[name] = np.where(given >= 0, given, check_number(name, default, least=0))
        chance = np.ones(frame.height)
        if mainshocks:
            if "independence" not in frame.columns:
                raise InputError("mainshocks=True needs an independence column; add it with ql.independence(events)")
            check_catalog(frame, ["independence"])
            chance = numbers(frame, "independence")
        events = event_arrays(frame)
        resolution = Rounding.of(events.mag).step_of(events.mag)
        return cls(events, numbers(frame, "depth"), chance=chance, resolution=resolution, **errors)

    def take(self, rows: Array) -> "Uncertain":
        return Uncertain(self.events.take(rows), *(column[rows] for column in self[1:]))

    def draw(self, random: np.random.Generator) -> tuple[Events, Array, Array]:
        """Moved events, their depths, and which are kept."""
        time, lat, lon, mag = self.events
        north, east, down, larger = random.standard_normal((4, len(time)))
        km = np.hypot(north, east) * self.horizontal_error
        moved_lat, moved_lon = displace(lat, lon, km, np.arctan2(east, north))
        is_moved = self.horizontal_error > 0
        lat = np.where(is_moved, moved_lat, lat)
        lon = np.where(is_moved, moved_lon, lon)
        mag = rounded_to(mag + larger * self.mag_error, self.resolution)
        kept = random.random(len(time)) < self.chance
        return Events(time, lat, lon, mag), self.depth + down * self.depth_error, kept


def modified_catalog(
    events: Catalog,
    *,
    mainshocks: bool = False,
    horizontal_error: float = 2.0,
    depth_error: float = 5.0,
    mag_error: float = 0.1,
    seed: int | None = None,
) -> pl.DataFrame:
    """What the catalog might have been: each event is moved by normal errors.

    Modify the catalog before cutting it to a region or a magnitude, since events cross those limits both ways.
    Magnitudes are rounded again as they were, so that a threshold keeps its meaning.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        The catalog.
    mainshocks : bool
        Keep each event with the probability in its `independence` column.
    horizontal_error, depth_error : float
        Standard deviations in km, for the events whose own columns of those names give none.
    mag_error : float
        The same for the magnitude.
    seed : int, optional
        The seed of the errors.

    Returns
    -------
    polars.DataFrame
        The rows that were kept, with new positions, depths and magnitudes.

    References
    ----------
    Schorlemmer et al. (2010), section 3.6.

    Examples
    --------
    >>> events = ql.simulate_catalog(2000, seed=0)
    >>> round((ql.modified_catalog(events, seed=0)["mag"] - events["mag"]).std(), 2)
    0.1
    """
    frame = in_memory(events)
    errors = {"horizontal_error": horizontal_error, "depth_error": depth_error, "mag_error": mag_error}
    moved, depth, kept = Uncertain.of(frame, mainshocks, **errors).draw(np.random.default_rng(check_seed(seed)))
    values = {"lat": moved.lat, "lon": moved.lon, "depth": depth, "mag": moved.mag}
    return frame.with_columns(pl.Series(name, column, nan_to_null=True) for name, column in values.items()).filter(kept)
