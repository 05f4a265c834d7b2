"""What the models of an experiment share: its bins, and what was known of its catalog at each time."""

import functools
import hashlib
from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.catalog.checks import event_arrays
from quakelazy.catalog.learning.events import is_in_region
from quakelazy.catalog.learning.summary import ENOUGH_EVENTS, CatalogSummary
from quakelazy.catalog.schema import Events
from quakelazy.cube.build import build_cube
from quakelazy.errors import InputError
from quakelazy.experiment.cache import digest
from quakelazy.experiment.description import Description, Learning
from quakelazy.forecast.laws import exceedance
from quakelazy.grid.bins import magnitude_edges, with_edge_tolerance
from quakelazy.grid.labels import mag_coord
from quakelazy.grid.strip import strip_coords
from quakelazy.grid.tiles import Quadtree
from quakelazy.grid.time import as_duration, steps_from
from quakelazy.notes import Note, give, held_notes
from quakelazy.results import Array, time_text
from quakelazy.verdicts.suite import Suite

_PASTS_KEPT = 4  # models take each window in turn, with all events or with mainshocks


class Setting:
    def __init__(self, description: Description, tiles: Quadtree | None, events: pl.DataFrame | None = None) -> None:
        self.description = description
        self.events = pl.DataFrame() if events is None else events  # models are checked before any are read
        self.grid = description.region.grid()
        self.tiles = tiles  # if it tests on a quadtree. Models learn on the grid all the same
        self.tested_cells = self.grid if tiles is None else tiles
        self.mag_edges = magnitude_edges(description.windows.mag)
        self.bins = {**(self.grid.coords if tiles is None else strip_coords(tiles)), **mag_coord(self.mag_edges)}
        self.past = functools.lru_cache(_PASTS_KEPT)(functools.partial(KnownPast, self))
        self.targets = functools.cache(lambda mainshocks: self.in_class(self.events, mainshocks))

    def __reduce__(self) -> tuple[object, ...]:
        return Setting, (self.description, self.tiles, self.events)

    @property
    def learning(self) -> Learning:
        if self.description.learning is None:
            raise InputError("[learning] is missing; add it with t0 and mc")
        return self.description.learning

    @functools.cached_property
    def suite(self) -> Suite:
        return self.description.tests.scoring(self.description.seed)

    @functools.cached_property
    def key(self) -> str:
        """Of all here that can change a forecast, apart from the events."""
        tables = {"catalog": {"max_depth", "resolution"}, "region": True, "learning": True, "windows": {"mag"}}
        tiles = None if self.tiles is None else self.tiles.keys.tolist()
        return digest(self.description.model_dump(include=tables), tiles, str(self.events.schema))  # type: ignore[arg-type]

    def events_key(self, until: np.datetime64) -> str:
        """Of every column of the earlier events, since a model may read any."""
        return hashlib.sha256(self._row_hashes[self._times < until].data).hexdigest()

    @functools.cached_property
    def _row_hashes(self) -> Array:
        return self.events.hash_rows().to_numpy()

    @functools.cached_property
    def _times(self) -> Array:
        return event_arrays(self.events).time

    def in_class(self, events: pl.DataFrame, mainshocks: bool) -> pl.DataFrame:
        return self.description.declustering.chosen().mainshocks(events) if mainshocks else events

    def last_edge(self, times: np.datetime64 | Array) -> Any:
        """The end of the last step of the cube that has ended by each time."""
        return self._step_edges[np.maximum(np.searchsorted(self._step_edges, times, side="right") - 1, 0)]

    @functools.cached_property
    def _step_edges(self) -> Array:
        return steps_from(self.learning.t0, self.description.windows.end, as_duration("freq", self.learning.freq))

    @functools.cached_property
    def first_year_with_rounding(self) -> np.datetime64:
        """Until then, a catalog's rounding is told from the year under way too, which a series must not see."""
        events = event_arrays(self.events)
        times = np.sort(events.time[events.complete & is_in_region(events, self.grid)])
        if self.description.learning is not None:
            times = times[times >= self.learning.t0]
        enough = times[ENOUGH_EVENTS - 1] if len(times) >= ENOUGH_EVENTS else self.description.windows.end
        return enough.astype("datetime64[Y]") + np.timedelta64(1, "Y")


class KnownPast:
    """The events before a time. They are declustered on their own, since later ones change who is a mainshock."""

    def __init__(self, setting: Setting, until: np.datetime64, mainshocks: bool) -> None:
        self._setting = setting
        self._until = until
        earlier = setting.events.filter(pl.col("time") < pl.lit(until))
        with held_notes() as self._notes:
            self._events = setting.in_class(earlier, mainshocks)

    def events(self) -> pl.DataFrame:
        give(self._notes)  # at each use, since each forecast keeps its own
        return self._events

    def cube(self) -> xr.DataArray:
        """The whole steps from t0, in bins of 0.1 from mc to M 9.5 and over at least two units."""
        cube, notes = self._cube
        give(notes)
        return cube

    @functools.cached_property
    def _cube(self) -> tuple[xr.DataArray, list[Note]]:
        setting, learning = self._setting, self._setting.learning
        bins = max(round((9.5 - learning.mc) * 10), 20)
        with held_notes() as notes:
            cube = build_cube(
                self.events(),
                setting.grid,
                start=learning.t0,
                end=setting.last_edge(self._until),
                freq=learning.freq,
                mag=(learning.mc, round(learning.mc + 0.1 * bins, 6), 0.1),
                resolution=setting.description.catalog.resolution,
            )
        return cube, notes

    @functools.cached_property
    def _in_region(self) -> tuple[Events, CatalogSummary]:
        events = event_arrays(self._events)
        is_counted = events.complete & is_in_region(events, self._setting.grid)
        summary = CatalogSummary.of(events, is_counted, self._setting.description.catalog.resolution)
        return events.take(is_counted), summary

    def true_edges(self, starts: Array, edges: Array) -> Array:
        """By (start, edge), the true magnitudes that the edges will stand for in this catalog."""
        _, summary = self._in_region
        return np.array([summary.forecast_edges(start, edges) for start in starts])

    def totals(self, starts: Array, ends: Array) -> Array:
        """The number of targets in each window, at the region's rate from t0 to its start."""
        t0 = self._setting.learning.t0
        least = self._setting.mag_edges[0]
        events, summary = self._in_region
        times = np.sort(events.time[(events.time >= t0) & (with_edge_tolerance(events.mag) >= least)])
        counts = np.searchsorted(times, starts)
        if not counts[0]:
            raise InputError(
                f"no target-size event before {time_text(starts[0])} gives a rate; set total for the model"
            )
        summary.check_learning(t0, starts[-1], least)
        # If the catalog has changed its rounding, the same edge stands for another true magnitude from now on.
        past_edges = np.array([summary.rounding(t0, start, least).true_edges(least) for start in starts])
        for_rounding = exceedance(self.true_edges(starts, self._setting.mag_edges)[:, 0], past_edges, b=1.0)
        return counts * for_rounding * ((ends - starts) / (starts - t0))
