"""Writing an experiment's forecasts out. How much that takes is said or refused beforehand."""

import math
import os
import shutil
from collections.abc import Mapping
from pathlib import Path

from quakelazy.cluster import marking, side_by_side
from quakelazy.errors import InputError
from quakelazy.experiment.cache import FOLDER, Cache, digest
from quakelazy.experiment.series import IssuedWindow, held, joined
from quakelazy.files import AnyPath, is_readable, remove
from quakelazy.forecast.files.formats import write_forecast
from quakelazy.grid.cells import Grid
from quakelazy.grid.geometry import AnyGrid, shape_of
from quakelazy.notes import warn
from quakelazy.results import time_text

MOST_DAT_BINS = 20_000_000
_INDEX = "outputs.json"
_LARGE = 10**9  # bytes
_NUMBER_BYTES = 8
_ROW_BYTES = 68  # of a .dat
_RECORD_BYTES = 4096  # a window's small file in the cache
_COMPACT = "set compact = true (--compact), which writes each map and magnitude law once"
_OTHERWISE = "use fewer windows, or choose an --out on another disk"


def write_outputs(issued: Mapping[str, list[IssuedWindow]], folder: AnyPath, cache: Cache, *, compact: bool) -> None:
    """Write each forecast by its file stem, and remove the files of earlier runs that are outdated."""
    files: dict[str, list[IssuedWindow]] = {}
    for stem, windows in issued.items():
        files[f"{stem}.zarr"] = windows
        if not compact:
            files |= _text_files(stem, windows)
    before = cache.read_json(_INDEX) or {}
    now = {name: digest([window.key for window in windows], compact) for name, windows in files.items()}
    # First, to make room. A run that is cut short then leaves no file unlisted, and none that passes for another.
    for name in before.keys() - now.keys():
        remove(folder / Path(name).name)
    cache.write_json(_INDEX, {name: key if before.get(name) == key else None for name, key in now.items()})
    stale = [name for name in files if before.get(name) != now[name] or not (folder / name).exists()]
    with marking(cache.folder) as mark:
        jobs = [(name, folder.absolute() / name, compact, mark) for name in stale]
        with side_by_side(_written, files, jobs, only_if_enough=not compact) as written:
            for job, is_written in zip(jobs, written, strict=True):
                if not is_written:
                    _written(files, *job)
    cache.write_json(_INDEX, now)


def _written(files: Mapping[str, list[IssuedWindow]], name: str, path: AnyPath, compact: bool, mark: AnyPath) -> bool:
    """A worker that has joined late and lacks the caller's mark must not write to a folder of its own."""
    if not is_readable(mark):
        return False
    forecast = joined(files[name])
    write_forecast(forecast if compact else held(forecast), path, overwrite=True, compact=compact)
    return True


def _text_files(stem: str, windows: list[IssuedWindow]) -> dict[str, list[IssuedWindow]]:
    """A .dat for each window."""
    rows, columns, _ = windows[0].pattern.shape
    if rows * columns * len(windows[0].factors) > MOST_DAT_BINS:
        warn("{model} has more than {bins:,} bins, so it is written as Zarr alone", model=stem, bins=MOST_DAT_BINS)
        return {}
    if len(windows) == 1:
        return {f"{stem}.dat": windows}
    return {f"{stem}_{time_text(window.start).replace(':', '')}.dat": [window] for window in windows}


def check_room(folder: AnyPath, windows: int, cells: AnyGrid, magnitudes: int, *, compact: bool) -> None:
    """For so many windows of all models together, if each is a map of its own times a magnitude law."""
    in_region = int(cells.region.sum()) if isinstance(cells, Grid) else len(cells)
    in_cache = in_region * _NUMBER_BYTES + _RECORD_BYTES
    if compact:
        written = (in_region + magnitudes) * _NUMBER_BYTES
    else:
        has_text = math.prod(shape_of(cells)) * magnitudes <= MOST_DAT_BINS
        written = in_region * magnitudes * (_NUMBER_BYTES + (_ROW_BYTES if has_text else 0))
    remedies = [_OTHERWISE] if compact else [_COMPACT, _OTHERWISE]
    _check(folder, windows * (in_cache + written), f"the {windows:,} forecasts", remedies)


def check_room_for_whole_rates(folder: AnyPath, model: str, windows: int, window_bytes: int) -> None:
    """For a model that turns out to give other rates in every window, which the cache and the output both hold."""
    subject = f"the {windows:,} forecasts of {model}, which are not kept as a map times a magnitude law,"
    _check(folder, 2 * windows * window_bytes, subject, ["set refit, or let a function return a map", _OTHERWISE])


def _check(folder: AnyPath, size: int, subject: str, remedies: list[str]) -> None:
    growth = size
    if isinstance(folder, Path):  # an object store has room for anything
        # What an earlier run wrote is reused or replaced.
        growth -= size_of(folder / "forecasts") + size_of(folder / FOLDER)
        existing = next(place for place in (folder.absolute(), *folder.absolute().parents) if place.exists())
        free = shutil.disk_usage(existing).free
        if growth > free:
            remedy = "; or ".join(remedies)
            raise InputError(
                f"{subject} need about {_amount(growth)} in {folder}, and {_amount(free)} are free; {remedy}"
            )
    if growth > _LARGE:
        kind = "{subject} will take about {size} in {folder}; to write less, {remedy}"
        warn(kind, subject=subject, size=_amount(size), folder=folder, remedy=remedies[0])


def size_of(path: Path) -> int:
    """The bytes of a file, or of all files in a folder."""
    if path.is_file():
        return path.stat().st_size
    return sum(os.lstat(os.path.join(place, name)).st_size for place, _, names in os.walk(path) for name in names)


def _amount(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= _LARGE else f"{size / 1e6:,.1f} MB"
