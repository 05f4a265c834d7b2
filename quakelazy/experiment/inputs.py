"""Reading an experiment's catalog, and recording what was read."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from quakelazy.catalog.download.fetch import fetch_catalog
from quakelazy.catalog.learning.coverage import check_period, check_sizes
from quakelazy.catalog.read.files import Paths, expand, read_catalog
from quakelazy.catalog.schema import CORE
from quakelazy.catalog.selection import select_events
from quakelazy.catalog.simulate import simulate_catalog
from quakelazy.cube.store import journal
from quakelazy.errors import InputError
from quakelazy.experiment.cache import Cache, digest
from quakelazy.experiment.description import Description
from quakelazy.files import AnyPath, as_path
from quakelazy.grid.cells import Grid

_FETCH_MARGIN_DEGREES = 0.5
_BYTES_AT_ONCE = 1 << 22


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


def load_catalog(
    description: Description, files: list[AnyPath], cache: Cache
) -> tuple[pl.DataFrame, dict[str, object]]:
    """The experiment's earthquakes, and a record of where they came from."""
    rows, source = _rows(description, files, cache)
    events, dropped = select_events(rows, description.catalog.max_depth)
    windows = description.windows
    check_period(events, windows.start, windows.periods()[1].max(), "the test period")
    check_sizes(events, windows.mag[0])
    if description.learning:
        check_period(events, description.learning.t0, windows.start, "the learning period")
    counts = {"rows": rows.height, **dropped, "events": events.height}
    return events, {**source, **counts, "events_sha256": frame_digest(events)}


def _rows(description: Description, files: list[AnyPath], cache: Cache) -> tuple[pl.DataFrame, dict[str, object]]:
    table = description.catalog
    if files:
        options = table.model_dump(include={"format", "columns", "dayfirst", "timezone", "encoding", "errors", "crs"})
        return read_catalog(files, **options), {"files": [file_record(file) for file in files]}
    grid = description.region.grid()
    learning, windows = description.learning, description.windows
    start = learning.t0 if learning else windows.start
    mc = learning.mc if learning else windows.mag[0]
    if table.fdsn is None:
        seed = description.seed
        events = simulate_catalog(table.simulate or 0, grid=grid, start=start, end=windows.end, mc=mc, seed=seed)
        return events, {"simulated": True}
    query: dict[str, Any] = {"start": start, "end": windows.end, **_box_around(grid), "min_mag": mc}
    query |= table.fdsn.model_dump(exclude_none=True)
    if table.errors == "skip":
        query["errors"] = table.errors
    path = cache.path(f"catalog-{digest(query)}.parquet")
    if not path.exists():
        fetch_catalog(**query, out=path, progress=False)
    return read_catalog(path), {"fdsn": query, "sha256": file_record(path)["sha256"]}


def _box_around(grid: Grid) -> dict[str, tuple[float, float]]:
    (south, north), (west, east) = grid.bounds
    margin = _FETCH_MARGIN_DEGREES
    lat = (max(south - margin, -90), min(north + margin, 90))
    if east - west + 2 * margin >= 360:
        return {"lat": lat, "lon": (-180, 180)}
    return {"lat": lat, "lon": (round((west - margin) % 360, 6), round((east + margin) % 360, 6))}
