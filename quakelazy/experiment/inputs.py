"""An experiment's catalog, and the parts of it that models and tests may see."""

import functools
import hashlib
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.catalog.download.fetch import fetch_catalog
from quakelazy.catalog.learning.coverage import check_period, check_sizes
from quakelazy.catalog.read.files import Paths, expand, read_catalog
from quakelazy.catalog.schema import CORE
from quakelazy.catalog.selection import select_events
from quakelazy.catalog.simulate import simulate_catalog
from quakelazy.cube.build import build_cube
from quakelazy.cube.store import journal
from quakelazy.errors import InputError
from quakelazy.experiment.cache import Cache, digest
from quakelazy.experiment.description import Description, Learning
from quakelazy.experiment.history import History
from quakelazy.files import AnyPath, as_path
from quakelazy.grid.bins import magnitude_edges
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import mag_coord
from quakelazy.grid.strip import strip_coords
from quakelazy.grid.tiles import Quadtree
from quakelazy.grid.time import as_duration, steps_from
from quakelazy.results import Array

_FETCH_MARGIN_DEGREES = 0.5
_BYTES_AT_ONCE = 1 << 22
_STARTS_KEPT = 2  # a window's, and that of the period before it, which an ensemble needs


def file_record(path: AnyPath) -> dict[str, str]:
    """The name and SHA-256 of a file, or of the files of a store."""
    total = hashlib.sha256()
    for file in _files_of_store(path) if path.is_dir() else [path]:
        with file.open("rb") as stream:
            while piece := stream.read(_BYTES_AT_ONCE):
                total.update(piece)
    return {"name": path.name, "sha256": total.hexdigest()}


def _files_of_store(path: AnyPath) -> Sequence[AnyPath]:
    """The same ones, in the same order, on a disk and on an object store."""
    if isinstance(path, Path):
        return sorted(item for item in path.rglob("*") if item.is_file())
    files = [file for file in path.files() if f"/{journal.FOLDER}/" not in file.path]
    return sorted(files, key=lambda file: file.path.split("/"))


def frame_digest(events: pl.DataFrame) -> str:
    total = hashlib.sha256()
    for name in CORE:
        total.update(np.ascontiguousarray(events[name].to_physical().to_numpy()).data)
    return total.hexdigest()


def catalog_files(description: Description, folder: AnyPath, override: Paths | None) -> list[AnyPath]:
    """The files to read; none if the catalog is fetched or simulated."""
    if override is not None:
        return expand(override)
    table = description.catalog
    if sum(source is not None for source in (table.path, table.fdsn, table.simulate)) != 1:
        raise InputError("[catalog] needs exactly one of path, fdsn and simulate; give one, or pass --catalog FILE")
    if table.path is None:
        return []
    paths = [table.path] if isinstance(table.path, str) else table.path
    return expand([as_path(path, folder) for path in paths])


class LatestWork(NamedTuple):
    key: Hashable
    value: object
    notes: list[str]


class Inputs:
    """Everything that depends on the catalog is shared by the models, which take each window in turn."""

    def __init__(self, description: Description, files: list[AnyPath], cache: Cache) -> None:
        self.description = description
        self.grid = description.region.grid()
        rows, source = self._load(files, cache)
        self.events, dropped = select_events(rows, description.catalog.max_depth)
        counts = {"rows": rows.height, **dropped, "events": self.events.height}
        self.record = {**source, **counts, "events_sha256": frame_digest(self.events)}
        windows = description.windows
        _, ends = windows.periods()
        check_period(self.events, windows.start, ends.max(), "the test period")
        check_sizes(self.events, windows.mag[0])
        if description.learning:
            check_period(self.events, description.learning.t0, windows.start, "the learning period")
        self.mag_edges = magnitude_edges(windows.mag)
        # What models keep from window to window, by class and by their own key or subject.
        self.shared_work: dict[tuple[str, Hashable], object] = {}
        self.latest_work: dict[tuple[str, Hashable], LatestWork] = {}
        self.events_before = functools.lru_cache(2 * _STARTS_KEPT)(self._events_before)
        self.cube = functools.lru_cache(_STARTS_KEPT)(self._cube)
        self.targets = functools.cache(self._targets)
        self._whole_history = History(self.events, self.grid, description.catalog.resolution)
        self._class_history = functools.lru_cache(_STARTS_KEPT)(self._history_of_class)
        self._bins: dict[bool, Mapping[str, xr.Variable]] = {}

    def bins(self, tiles: Quadtree | None) -> Mapping[str, xr.Variable]:
        """The coordinates of the cells or tiles, and of the magnitudes, on which the experiment tests."""
        if (on_grid := tiles is None) not in self._bins:
            cells = self.grid.coords if tiles is None else strip_coords(tiles)
            self._bins[on_grid] = {**cells, **mag_coord(self.mag_edges)}
        return self._bins[on_grid]

    def history(self, event_class: str, start: np.datetime64) -> History:
        """To be asked only about times up to `start`."""
        return self._whole_history if event_class == "all" else self._class_history(event_class, start)

    @functools.cached_property
    def step_edges(self) -> Array:
        """Those of the cube's time steps, through all windows."""
        return steps_from(self.learning.t0, self.description.windows.end, as_duration("freq", self.learning.freq))

    def last_edge(self, start: np.datetime64) -> np.datetime64:
        """The end of the cube from which a window learns."""
        return self.step_edges[max(int(np.searchsorted(self.step_edges, start, side="right")) - 1, 0)]

    @property
    def learning(self) -> Learning:
        if self.description.learning is None:
            raise InputError("[learning] is missing; add it with t0 and mc")
        return self.description.learning

    def _load(self, files: list[AnyPath], cache: Cache) -> tuple[pl.DataFrame, dict[str, object]]:
        """The catalog's rows, and a record of where they came from."""
        table = self.description.catalog
        if files:
            options = table.model_dump(
                include={"format", "columns", "dayfirst", "timezone", "encoding", "errors", "crs"}
            )
            return read_catalog(files, **options), {"files": [file_record(file) for file in files]}
        learning, windows = self.description.learning, self.description.windows
        start = learning.t0 if learning else windows.start
        mc = learning.mc if learning else windows.mag[0]
        if table.fdsn is None:
            seed = self.description.seed
            events = simulate_catalog(
                table.simulate or 0, grid=self.grid, start=start, end=windows.end, mc=mc, seed=seed
            )
            return events, {"simulated": True}
        query: dict[str, Any] = {"start": start, "end": windows.end, **_box_around(self.grid), "min_mag": mc}
        query |= table.fdsn.model_dump(exclude_none=True)
        if table.errors == "skip":
            query["errors"] = table.errors
        path = cache.path(f"catalog-{digest(query)}.parquet")
        if not path.exists():
            fetch_catalog(**query, out=path, progress=False)
        return read_catalog(path), {"fdsn": query, "sha256": file_record(path)["sha256"]}

    def _in_class(self, events: pl.DataFrame, event_class: str) -> pl.DataFrame:
        return events if event_class == "all" else self.description.declustering.chosen().mainshocks(events)

    def _events_before(self, event_class: str, start: np.datetime64) -> pl.DataFrame:
        """The events before `start`. They are declustered on their own, since later ones change who is a mainshock."""
        return self._in_class(self.events.filter(pl.col("time") < pl.lit(start)), event_class)

    def _targets(self, event_class: str) -> pl.DataFrame:
        return self._in_class(self.events, event_class)

    def _history_of_class(self, event_class: str, start: np.datetime64) -> History:
        return History(self.events_before(event_class, start), self.grid, self.description.catalog.resolution)

    def _cube(self, event_class: str, start: np.datetime64) -> xr.DataArray:
        """The whole steps from t0 to `start`, in bins of 0.1 from mc to M 9.5 and over at least two units."""
        learning = self.learning
        bins = max(round((9.5 - learning.mc) * 10), 20)
        return build_cube(
            self.events_before(event_class, start),
            self.grid,
            start=learning.t0,
            end=self.last_edge(start),
            freq=learning.freq,
            mag=(learning.mc, round(learning.mc + 0.1 * bins, 6), 0.1),
            resolution=self.description.catalog.resolution,
        )


def _box_around(grid: Grid) -> dict[str, tuple[float, float]]:
    (south, north), (west, east) = grid.bounds
    margin = _FETCH_MARGIN_DEGREES
    lat = (max(south - margin, -90), min(north + margin, 90))
    if east - west + 2 * margin >= 360:
        return {"lat": lat, "lon": (-180, 180)}
    return {"lat": lat, "lon": (round((west - margin) % 360, 6), round((east + margin) % 360, 6))}
