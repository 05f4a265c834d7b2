"""Modified catalogs: what the catalog might have been, given its errors (Schorlemmer et al. 2010, 3.6)."""

from typing import NamedTuple

import numpy as np
import polars as pl

from quakelazy.catalog.schema import Catalog, Events, check_catalog, event_arrays, in_memory, numbers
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
        return cls(event_arrays(frame), numbers(frame, "depth"), chance=chance, **errors)

    def take(self, rows: Array) -> "Uncertain":
        return Uncertain(self.events.take(rows), *(column[rows] for column in self[1:]))

    def draw(self, random: np.random.Generator) -> tuple[Events, Array, Array]:
        """Moved events, their depths, and which are kept."""
        time, lat, lon, mag = self.events
        north, east, down, larger = random.standard_normal((4, len(time)))
        moved = displace(lat, lon, np.hypot(north, east) * self.horizontal_error, np.arctan2(east, north))
        lat, lon = (np.where(self.horizontal_error > 0, new, old) for new, old in zip(moved, (lat, lon), strict=True))
        kept = random.random(len(time)) < self.chance
        return (Events(time, lat, lon, mag + larger * self.mag_error), self.depth + down * self.depth_error, kept)


def modified_catalog(
    events: Catalog,
    *,
    mainshocks: bool = False,
    horizontal_error: float = 2.0,
    depth_error: float = 5.0,
    mag_error: float = 0.1,
    seed: int | None = None,
) -> pl.DataFrame:
    """Move each event by normal errors: its own where the catalog gives them, else these (km, km, magnitude).

    With `mainshocks`, each event is kept with the probability in its `independence` column. Modify the
    catalog before cutting it to a region or a magnitude, since events cross those limits both ways.

    >>> events = ql.simulate_catalog(2000, seed=0)
    >>> round((ql.modified_catalog(events, seed=0)["mag"] - events["mag"]).std(), 2)
    0.1
    """
    frame = in_memory(events)
    errors = {"horizontal_error": horizontal_error, "depth_error": depth_error, "mag_error": mag_error}
    moved, depth, kept = Uncertain.of(frame, mainshocks, **errors).draw(np.random.default_rng(check_seed(seed)))
    values = {"lat": moved.lat, "lon": moved.lon, "depth": depth, "mag": moved.mag}
    return frame.with_columns(pl.Series(name, column, nan_to_null=True) for name, column in values.items()).filter(kept)
