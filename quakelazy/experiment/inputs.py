"""An experiment's catalog, and the parts of it that models and tests may see."""

import functools
import hashlib
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.catalog.coverage import check_period, check_sizes
from quakelazy.catalog.fetch import fetch_catalog
from quakelazy.catalog.read import Paths, expand, read_catalog
from quakelazy.catalog.schema import CORE, event_arrays
from quakelazy.catalog.selection import select_events
from quakelazy.catalog.simulate import simulate_catalog
from quakelazy.catalog.summary import CatalogSummary
from quakelazy.cube.build import build_cube
from quakelazy.errors import InputError
from quakelazy.experiment.cache import Cache, digest
from quakelazy.experiment.description import Description, Learning
from quakelazy.grid.cells import Grid
from quakelazy.grid.time import as_duration, steps_from

_FETCH_MARGIN_DEGREES = 0.5


def file_record(path: Path) -> dict[str, str]:
    """The name and SHA-256 of a file, or of the files of a store."""
    total = hashlib.sha256()
    files = sorted(item for item in path.rglob("*") if item.is_file()) if path.is_dir() else [path]
    for file in files:
        with file.open("rb") as stream:
            hashlib.file_digest(stream, lambda: total)
    return {"name": path.name, "sha256": total.hexdigest()}


def frame_digest(events: pl.DataFrame) -> str:
    total = hashlib.sha256()
    for name in CORE:
        total.update(np.ascontiguousarray(events[name].to_physical().to_numpy()).data)
    return total.hexdigest()


def catalog_files(description: Description, folder: Path, override: Paths | None) -> list[Path]:
    """The files to read; none if the catalog is fetched or simulated."""
    if override is not None:
        return expand(override)
    table = description.catalog
    if sum(source is not None for source in (table.path, table.fdsn, table.simulate)) != 1:
        raise InputError("[catalog] needs exactly one of path, fdsn and simulate; give one, or pass --catalog FILE")
    if table.path is None:
        return []
    paths = [table.path] if isinstance(table.path, str) else table.path
    return expand([folder / Path(path).expanduser() for path in paths])


class Inputs:
    """Everything that depends on the catalog is made once and shared by the models."""

    def __init__(self, description: Description, files: list[Path], cache: Cache) -> None:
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
        self.shared_work: dict[tuple[str, Hashable], object] = {}  # what models keep from window to window
        self.history = functools.cache(self._history)
        self.targets = functools.cache(self._targets)
        self.summary = functools.cache(self._summary)
        self.cube = functools.cache(self._cube)

    @property
    def learning(self) -> Learning:
        if self.description.learning is None:
            raise InputError("[learning] is missing; add it with t0 and mc")
        return self.description.learning

    def _load(self, files: list[Path], cache: Cache) -> tuple[pl.DataFrame, dict[str, object]]:
        """The catalog's rows, and a record of where they came from."""
        table = self.description.catalog
        if files:
            options = table.model_dump(include={"format", "columns", "dayfirst", "timezone", "encoding", "errors"})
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

    def _history(self, event_class: str, start: np.datetime64) -> pl.DataFrame:
        """The events before `start`. They are declustered on their own, since later ones change who is a mainshock."""
        return self._in_class(self.events.filter(pl.col("time") < pl.lit(start)), event_class)

    def _targets(self, event_class: str) -> pl.DataFrame:
        return self._in_class(self.events, event_class)

    def _summary(self, event_class: str, start: np.datetime64) -> CatalogSummary:
        events = event_arrays(self.history(event_class, start))
        row, _ = self.grid.locate(events.lat, events.lon)
        return CatalogSummary.of(events, events.complete & (row >= 0), self.description.catalog.resolution)

    def _cube(self, event_class: str, start: np.datetime64) -> xr.DataArray:
        """The whole steps from t0 to `start`, in bins of 0.1 from mc to M 9.5 and over at least two units."""
        learning = self.learning
        edges = steps_from(learning.t0, start, as_duration("freq", learning.freq))
        bins = max(round((9.5 - learning.mc) * 10), 20)
        return build_cube(
            self.history(event_class, start),
            self.grid,
            start=learning.t0,
            end=edges[edges <= start][-1],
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
