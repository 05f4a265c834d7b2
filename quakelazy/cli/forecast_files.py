"""From the arguments of `evaluate` to forecasts: gridded files, maps, numbers and simulated catalogs.

This loads the science, so the command imports it only when it runs.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

import quakelazy as ql
from quakelazy.catalog.many import holds_simulated_catalogs
from quakelazy.errors import InputError
from quakelazy.forecast.convention import as_forecast
from quakelazy.forecast.files.formats import read_forecast_or_map
from quakelazy.forecast.files.window_files import names_windows, window_file, without_dates
from quakelazy.grid.bins import DECIMALS, RELM_MAGNITUDES, MagnitudeBins
from quakelazy.grid.geometry import AnyGrid, any_grid_of
from quakelazy.grid.labels import labels
from quakelazy.grid.time import Times, as_times, check_windows, step_edges
from quakelazy.verdicts.submissions import Given


class Reading(NamedTuple):
    """The flags that say how to take the files."""

    start: str | None
    end: str | None
    length: str | None
    rates_for: tuple[str, str] | None
    swap_latlon: bool
    grid: ql.Grid | None
    regrid: bool
    mag: MagnitudeBins | None
    catalogs: int | None
    max_depth: float | None

    def windows(self) -> tuple[Times, Times]:
        """The start and the end; with --length, those of each window."""
        if not (self.start and self.end):
            raise InputError("the period to test is not known; give --start and --end")
        if self.length is None:
            return self.start, self.end
        edges = step_edges(self.start, self.end, self.length)
        check_windows(len(edges) - 1)
        return edges[:-1], edges[1:]

    def each_window(self) -> list[tuple[np.datetime64, np.datetime64]]:
        starts, ends = self.windows()
        return list(zip(as_times("start", starts), as_times("end", ends), strict=True))


def forecast_names(paths: list[str]) -> dict[str, str]:
    """Each forecast goes by its file's stem, or by its path where stems are alike."""
    if len(set(paths)) < len(paths):
        raise InputError("a forecast file is given twice; give each once")
    stems = [path if _is_number(path) else Path(without_dates(path).removesuffix(".gz")).stem for path in paths]
    return {path: stem if stems.count(stem) == 1 else path for path, stem in zip(paths, stems, strict=True)}


def _is_number(argument: str) -> bool:
    try:
        float(argument)
    except ValueError:
        return False
    return not Path(argument).exists()


def has_magnitudes(forecast: Given) -> bool:
    return isinstance(forecast, list) or "mag" in getattr(forecast, "dims", ())


def load_forecasts(names: Mapping[str, str], reading: Reading) -> dict[str, Given]:
    """`names` has the name for each argument."""
    simulated = [path for path in names if _is_simulated(path, reading)]
    if not simulated and (reading.mag or reading.catalogs or (reading.grid and not reading.regrid)):
        raise InputError(
            "--mag, --catalogs and a region are for simulated catalogs, and no file holds any; "
            "leave them out, or add --regrid to move the forecasts onto the region"
        )
    loaded: dict[str, Given] = {path: _load(path, reading) for path in names if path not in simulated}
    like = _first_gridded(loaded.values())
    if reading.regrid:
        for path, given in loaded.items():
            if not isinstance(given, float):
                loaded[path] = ql.regrid(given, _grid(reading, like))  # type: ignore[arg-type]
    for path in simulated:
        loaded[path] = _load_catalogs(path, reading, like)
    return {name: loaded[path] for path, name in names.items()}


def _is_simulated(path: str, reading: Reading) -> bool:
    return holds_simulated_catalogs(window_file(path, *reading.each_window()[0]) if names_windows(path) else path)


def _first_gridded(loaded: Iterable[Given]) -> xr.DataArray | None:
    whole = (given for given in loaded if isinstance(given, xr.DataArray) and has_magnitudes(given))
    return next((as_forecast("the forecast", given) for given in whole), None)


def _grid(reading: Reading, like: xr.DataArray | None) -> AnyGrid:
    if reading.grid is not None:
        return reading.grid
    if like is None:
        raise InputError("the cells to test on are not known; give --region, or --lat and --lon, or a gridded forecast")
    return any_grid_of(like)


def _load(path: str, reading: Reading) -> Given:
    if _is_number(path):
        if reading.rates_for:
            raise InputError(f"--rates-for rescales files, not the number {path}; give that for the period tested")
        return float(path)
    if not names_windows(path):
        return _load_file(path, reading)
    if reading.rates_for:
        raise InputError(f"--rates-for cannot be used with {path}, whose files are each for their own window")
    windows = [
        ql.read_forecast(window_file(path, start, end), start=start, end=end, swap_latlon=reading.swap_latlon)
        for start, end in reading.each_window()
    ]
    if not reading.length:
        return windows[0]
    try:
        return xr.concat(windows, "time", coords=["time_end"], compat="equals", join="exact")
    except ValueError:
        raise InputError(f"the files of {path} are on different bins; give a series on one grid") from None


def _load_file(path: str, reading: Reading) -> xr.DataArray:
    file_start, file_end = reading.rates_for or (reading.start, reading.end)
    forecast = read_forecast_or_map(path, start=file_start, end=file_end, swap_latlon=reading.swap_latlon)
    is_to_be_divided = reading.length and "time" not in forecast.dims
    if not has_magnitudes(forecast) or not (reading.rates_for or is_to_be_divided):
        return forecast
    start, end = reading.windows()
    return ql.rescale(forecast, start=start, end=end)


def _load_catalogs(path: str, reading: Reading, like: xr.DataArray | None) -> Given:
    grid = _grid(reading, like)
    mag = reading.mag or _magnitude_bins(like)
    windows = [
        ql.catalog_forecast(
            window_file(path, start, end),
            grid,
            start=start,
            end=end,
            mag=mag,
            catalogs=reading.catalogs,
            max_depth=reading.max_depth,
        )
        for start, end in reading.each_window()
    ]
    return windows if reading.length else windows[0]


def _magnitude_bins(like: xr.DataArray | None) -> MagnitudeBins:
    if like is None:
        return RELM_MAGNITUDES
    edges = labels(like, "mag")
    return edges[0], edges[-1], round(edges[1] - edges[0], DECIMALS - 1) if len(edges) > 1 else 1.0
