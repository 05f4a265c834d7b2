"""How much an experiment will write, said or refused before it is written."""

import math
import os
import shutil
from pathlib import Path

from quakelazy.errors import InputError
from quakelazy.experiment.cache import FOLDER
from quakelazy.experiment.outputs import MOST_DAT_BINS
from quakelazy.files import AnyPath
from quakelazy.grid.cells import Grid
from quakelazy.grid.geometry import AnyGrid, shape_of
from quakelazy.notes import warn

_LARGE = 10**9  # bytes
_NUMBER_BYTES = 8
_ROW_BYTES = 68  # of a .dat
_RECORD_BYTES = 4096  # a window's small file in the cache
_COMPACT = "set compact = true (--compact), which writes each map and magnitude law once"
_OTHERWISE = "use fewer windows, or choose an --out on another disk"


def check_room(folder: AnyPath, windows: int, cells: AnyGrid, magnitudes: int, *, compact: bool) -> None:
    """For so many windows of all models together, if each is a map of its own times a magnitude law."""
    in_region = int(cells.region.sum()) if isinstance(cells, Grid) else len(cells)
    in_cache = in_region * _NUMBER_BYTES + _RECORD_BYTES
    if compact:
        written = (in_region + magnitudes) * _NUMBER_BYTES
    else:
        has_text = math.prod(shape_of(cells)) * magnitudes <= MOST_DAT_BINS
        written = in_region * magnitudes * (_NUMBER_BYTES + (_ROW_BYTES if has_text else 0))
    remedy = _OTHERWISE if compact else f"{_COMPACT}; or {_OTHERWISE}"
    _check(folder, windows * (in_cache + written), f"the {windows:,} forecasts", remedy)


def check_room_for_whole_rates(folder: AnyPath, model: str, windows: int, window_bytes: int) -> None:
    """For a model that turns out to give other rates in every window, which the cache and the output both hold."""
    subject = f"the {windows:,} forecasts of {model}, which are not kept as a map times a magnitude law,"
    _check(folder, 2 * windows * window_bytes, subject, f"set refit, or let a function return a map; or {_OTHERWISE}")


def _check(folder: AnyPath, size: int, subject: str, remedy: str) -> None:
    growth = size
    if isinstance(folder, Path):  # an object store has room for anything
        # What an earlier run wrote is reused or replaced.
        growth -= size_of(folder / "forecasts") + size_of(folder / FOLDER)
        existing = next(place for place in (folder.absolute(), *folder.absolute().parents) if place.exists())
        free = shutil.disk_usage(existing).free
        if growth > free:
            raise InputError(
                f"{subject} need about {_amount(growth)} in {folder}, and {_amount(free)} are free; {remedy}"
            )
    if growth > _LARGE:
        kind = "{subject} will take about {size} in {folder}; to write less, {remedy}"
        warn(kind, subject=subject, size=_amount(size), folder=folder, remedy=remedy.partition(";")[0])


def size_of(path: Path) -> int:
    """The bytes of a file, or of all files in a folder."""
    if path.is_file():
        return path.stat().st_size
    return sum(os.lstat(os.path.join(place, name)).st_size for place, _, names in os.walk(path) for name in names)


def _amount(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= _LARGE else f"{size / 1e6:,.1f} MB"
