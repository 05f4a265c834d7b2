"""An experiment's catalog, and the parts of it that models and tests may see."""

import functools
import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.catalog.coverage import check_period, check_sizes
from quakelazy.catalog.decluster import reasenberg
from quakelazy.catalog.event_types import earthquakes
from quakelazy.catalog.fetch import fetch_catalog
from quakelazy.catalog.read import Paths, expand, read_catalog
from quakelazy.catalog.schema import CORE
from quakelazy.catalog.simulate import simulate_catalog
from quakelazy.cube.build import build_cube
from quakelazy.errors import InputError
from quakelazy.experiment.cache import Cache, digest
from quakelazy.experiment.description import Description, Learning
from quakelazy.grid.bins import nudged
from quakelazy.grid.time import YEAR, as_duration, steps_from
from quakelazy.results import time_text

_FETCH_MARGIN_DEGREES = 0.5


def file_record(path: Path) -> dict[str, Any]:
    """The name and SHA-256 of a file, or of the files of a store."""
    total = hashlib.sha256()
    for file in sorted(item for item in path.rglob("*") if item.is_file()) if path.is_dir() else [path]:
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
    return expand(
        [folder / Path(path).expanduser() for path in ([table.path] if isinstance(table.path, str) else table.path)]
    )


class Inputs:
    """Everything that depends on the catalog is made once and shared by the models."""

    def __init__(self, description: Description, files: list[Path], cache: Cache) -> None:
        self.description, self.grid = description, description.region.grid()
        events, self.record = self._load(files, cache)
        self.events = earthquakes(events)
        self.record |= {"rows": events.height, "not_earthquakes": events.height - self.events.height}
        if (deepest := description.catalog.max_depth) is not None:
            too_deep = (self.events["depth"] > deepest).fill_null(False)
            self.events, self.record["too_deep"] = self.events.filter(~too_deep), too_deep.sum()
        self.record |= {"events": self.events.height, "events_sha256": frame_digest(self.events)}
        check_period(self.events, description.windows.start, description.windows.periods()[1].max(), "the test period")
        check_sizes(self.events, description.windows.mag[0])
        if description.learning:
            check_period(self.events, description.learning.t0, description.windows.start, "the learning period")
        self.history = functools.cache(self._history)
        self.targets = functools.cache(self._targets)
        self.cube = functools.cache(self._cube)

    @property
    def learning(self) -> Learning:
        if self.description.learning is None:
            raise InputError("[learning] is missing; add it with t0 and mc")
        return self.description.learning

    def _load(self, files: list[Path], cache: Cache) -> tuple[pl.DataFrame, dict[str, Any]]:
        table, learning, windows = (self.description.catalog, self.description.learning, self.description.windows)
        period: dict[str, Any] = {"start": learning.t0 if learning else windows.start, "end": windows.end}
        mc = learning.mc if learning else windows.mag[0]
        if files:
            options = table.model_dump(include={"format", "columns", "dayfirst", "timezone", "encoding", "errors"})
            return read_catalog(files, **options), {"files": [file_record(file) for file in files]}
        if table.fdsn is None:
            events = simulate_catalog(table.simulate or 0, grid=self.grid, mc=mc, seed=self.description.seed, **period)
            return events, {"simulated": True}
        (south, north), (west, east), margin = *self.grid.bounds, _FETCH_MARGIN_DEGREES
        lon = (
            (-180, 180)
            if east - west + 2 * margin >= 360
            else (round((west - margin) % 360, 6), round((east + margin) % 360, 6))
        )
        query: dict[str, Any] = period | {
            "lat": (max(south - margin, -90), min(north + margin, 90)),
            "lon": lon,
            "service": table.fdsn.service,
        }
        query["min_mag"] = mc if table.fdsn.min_mag is None else table.fdsn.min_mag
        path = cache.path(f"catalog-{digest(query)}.parquet")
        if not path.exists():
            fetch_catalog(**query, out=path, progress=False)
        return read_catalog(path), {"fdsn": query, "sha256": file_record(path)["sha256"]}

    def _history(self, event_class: str, start: np.datetime64) -> pl.DataFrame:
        """The events before `start`. They are declustered on their own, since later ones change who is a mainshock."""
        before = self.events.filter(pl.col("time") < pl.lit(start))
        return before if event_class == "all" else reasenberg(before).filter("mainshock")

    def _targets(self, event_class: str) -> pl.DataFrame:
        return self.events if event_class == "all" else reasenberg(self.events).filter("mainshock")

    def _cube(self, event_class: str, start: np.datetime64) -> xr.DataArray:
        """The whole steps from t0 to `start`."""
        t0, mc, freq = self.learning.t0, self.learning.mc, self.learning.freq
        edges, mag = (
            steps_from(t0, start, as_duration("freq", freq)),
            (mc, round(mc + 0.1 * max(round((9.5 - mc) * 10), 20), 6), 0.1),
        )
        return build_cube(
            self.history(event_class, start), self.grid, start=t0, end=edges[edges <= start][-1], freq=freq, mag=mag
        )

    def past_total(self, event_class: str, start: np.datetime64, end: np.datetime64) -> float:
        """The number of targets in a window, at the region's rate since t0."""
        past = self.history(event_class, start).filter(pl.col("time") >= self.learning.t0)
        inside = self.grid.locate(past["lat"].to_numpy(), past["lon"].to_numpy())[0] >= 0
        count = np.count_nonzero(inside & (nudged(past["mag"].to_numpy()) >= self.description.windows.mag[0]))
        if not count:
            raise InputError(f"no target-size event before {time_text(start)} gives a rate; set total for the model")
        return float(count * ((end - start) / YEAR) / ((start - self.learning.t0) / YEAR))
