"""Writing an experiment's forecasts out."""

from collections.abc import Mapping
from pathlib import Path

from quakelazy.cluster import in_this_process
from quakelazy.experiment.cache import Cache, digest
from quakelazy.experiment.series import IssuedWindow, held, joined
from quakelazy.files import AnyPath, remove
from quakelazy.forecast.files.formats import write_forecast
from quakelazy.notes import warn
from quakelazy.results import time_text

MOST_DAT_BINS = 20_000_000
_INDEX = "outputs.json"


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
    for name, windows in files.items():
        if before.get(name) == now[name] and (folder / name).exists():
            continue
        if compact:
            with in_this_process():  # it is small, and not worth sending to a cluster
                write_forecast(joined(windows), folder / name, overwrite=True, compact=True)
        else:
            write_forecast(held(joined(windows)), folder / name, overwrite=True)
    cache.write_json(_INDEX, now)


def _text_files(stem: str, windows: list[IssuedWindow]) -> dict[str, list[IssuedWindow]]:
    """A .dat for each window."""
    rows, columns, _ = windows[0].pattern.shape
    if rows * columns * len(windows[0].factors) > MOST_DAT_BINS:
        warn("{model} has more than {bins:,} bins, so it is written as Zarr alone", model=stem, bins=MOST_DAT_BINS)
        return {}
    if len(windows) == 1:
        return {f"{stem}.dat": windows}
    return {f"{stem}_{time_text(window.start).replace(':', '')}.dat": [window] for window in windows}
