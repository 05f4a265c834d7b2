"""Writing an experiment's forecasts out."""

import json
from collections.abc import Mapping
from pathlib import Path

import dask.array as da
import numpy as np

from quakelazy.experiment.cache import Cache, digest
from quakelazy.experiment.patterns import StoredPattern
from quakelazy.experiment.series import WindowForecast, common_attrs, held, joined, series_coords
from quakelazy.files import AnyPath, remove, write_file
from quakelazy.forecast.files.arrays import write_compact_forecast
from quakelazy.forecast.files.compact import compact_dataset
from quakelazy.forecast.files.formats import write_forecast
from quakelazy.forecast.products import lazy_series
from quakelazy.notes import warn
from quakelazy.results import time_text

MOST_DAT_BINS = 20_000_000


def write_outputs(issued: Mapping[str, list[WindowForecast]], folder: AnyPath, cache: Cache, *, compact: bool) -> None:
    """Write each forecast by its file stem, and remove the files of earlier runs that are outdated."""
    files: dict[str, list[WindowForecast]] = {}
    for stem, windows in issued.items():
        files[f"{stem}.zarr"] = windows
        if not compact:
            files |= _text_files(stem, windows)
    index = cache.path("outputs.json")
    before = json.loads(index.read_bytes()) if index.exists() else {}
    now = {name: digest([window.key for window in windows], compact) for name, windows in files.items()}
    # First, to make room. A run that is cut short then leaves no file unlisted, and none that passes for another.
    for name in before.keys() - now.keys():
        remove(folder / Path(name).name)
    write_file(index, json.dumps({name: key if before.get(name) == key else None for name, key in now.items()}))
    for name, windows in files.items():
        if before.get(name) == now[name] and (folder / name).exists():
            continue
        if compact:
            _write_compact(windows, folder / name)
        else:
            write_forecast(held(joined(windows)), folder / name, overwrite=True)
    write_file(index, json.dumps(now))


def _text_files(stem: str, windows: list[WindowForecast]) -> dict[str, list[WindowForecast]]:
    """A .dat for each window."""
    rows, columns, _ = windows[0].pattern.shape
    if rows * columns * len(windows[0].factors) > MOST_DAT_BINS:
        warn(f"{stem} has more than {MOST_DAT_BINS:,} bins, so it is written as Zarr alone")
        return {}
    if len(windows) == 1:
        return {f"{stem}.dat": windows}
    return {f"{stem}_{time_text(window.start).replace(':', '')}.dat": [window] for window in windows}


def _write_compact(windows: list[WindowForecast], path: AnyPath) -> None:
    names = [one.pattern.path.name if isinstance(one.pattern, StoredPattern) else one.pattern.name for one in windows]
    distinct = dict(zip(names, (window.pattern for window in windows), strict=True))
    numbers = {name: number for number, name in enumerate(distinct)}
    dataset = compact_dataset(
        _stacked(list(distinct.values())),
        np.array([numbers[name] for name in names]),
        np.array([window.factors for window in windows]),
        series_coords(windows),
        common_attrs(windows),
    )
    write_compact_forecast(dataset, path)


def _stacked(patterns: list[StoredPattern | da.Array]) -> da.Array:
    """(pattern, lat, lon, 1 or mag). Among whole rates, a map is repeated along magnitude."""
    rows, columns, _ = patterns[0].shape
    ones = np.ones((1, max(pattern.shape[-1] for pattern in patterns)))

    def read(stored: list[StoredPattern]) -> da.Array:
        name = digest([pattern.path for pattern in stored], ones.size)
        return lazy_series(f"patterns-{name}", stored, ones.repeat(len(stored), axis=0), (rows, columns))

    stored = [pattern for pattern in patterns if isinstance(pattern, StoredPattern)]
    if len(stored) == len(patterns):
        return read(stored)
    return da.stack([read([one])[0] if isinstance(one, StoredPattern) else one for one in patterns])
