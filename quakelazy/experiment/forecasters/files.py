"""Forecast files in an experiment."""

import functools
import itertools

import numpy as np
import xarray as xr

from quakelazy.catalog.many import holds_simulated_catalogs
from quakelazy.errors import InputError
from quakelazy.experiment.calls import Call
from quakelazy.experiment.description import ModelTable
from quakelazy.experiment.forecasters.base import Forecaster, Period, check_keys, joint_digest
from quakelazy.experiment.inputs import file_record
from quakelazy.experiment.region import on_region
from quakelazy.experiment.setting import Setting
from quakelazy.experiment.simulated import counted
from quakelazy.files import AnyPath, as_path
from quakelazy.forecast.convention import as_forecast, has_period, periods, rescaled
from quakelazy.forecast.files.formats import read_unscaled
from quakelazy.forecast.files.window_files import names_windows, window_file
from quakelazy.grid.labels import time_coords
from quakelazy.grid.time import as_period
from quakelazy.results import Array, time_text


class ForecastFiles(Forecaster):
    """One file, or one for each window, of rates or of simulated catalogs. One without a period is for its span."""

    def __init__(self, table: ModelTable, setting: Setting, path: AnyPath) -> None:
        super().__init__(table)
        self._setting = setting
        windows = setting.description.windows
        if names_windows(str(table.file)):  # each is read when its window's turn comes
            check_keys(table.options, ["catalogs", "swap_latlon"])
            spans = [
                span for span in zip(*windows.periods(), strict=True) if span[1] > setting.description.entry(table)
            ]
            self._files = {span: as_path(window_file(str(path), *span)) for span in spans}
            for (start, _), file in self._files.items():
                if not file.exists():
                    raise InputError(f"{file} does not exist; the window from {time_text(start)} needs it")
        else:
            self._files = {(windows.start, windows.end): path}
        self.file = next(iter(self._files.values()))
        self._opened = functools.lru_cache(1)(self._open)
        if self.file is path:
            self._opened(*self._files)
        self._digests = {span: file_record(file)["sha256"] for span, file in self._files.items()}
        self.source = {"name": path.name, "sha256": joint_digest(list(self._digests.values()))}

    def batches(self, windows: list[Period], setting: Setting, mainshocks: bool) -> list[list[Period]]:
        """The rates of a file's window are kept once, however many of the experiment's they serve."""
        forecast = self._opened(*self._files) if len(self._files) == 1 else None
        if forecast is None:
            return super().batches(windows, setting, mainshocks)
        by_number = itertools.groupby(windows, lambda window: self._covering(forecast, *window))
        return [list(batch) for _, batch in by_number]

    def call(self, starts: Array, ends: Array, setting: Setting, mainshocks: bool) -> Call:
        span = (starts[0], ends[0])
        if span not in self._files:  # one file serves them all, or a model that enters late has the rest of a window
            span = max(one for one in self._files if one[0] <= span[0] and one[1] >= span[1])
        keywords = {"span": span, "starts": starts, "ends": ends}
        origin = (self._digests[span], self._files[span].name, self.table.options)
        return Call(self.table.name, self._rescaled, origin, None, keywords, starts, ends, mainshocks=False)

    def _open(self, span: Period) -> xr.DataArray | None:
        """None for simulated catalogs."""
        options, path = self.table.options, self._files[span]
        if holds_simulated_catalogs(path):
            check_keys(options, ["catalogs"])
            return None
        check_keys(options, ["start", "end", "swap_latlon"])
        forecast = read_unscaled(path, bool(options.get("swap_latlon")))
        if not has_period(forecast):
            period = as_period(options.get("start", span[0]), options.get("end", span[1]))
            forecast = forecast.assign_coords(time_coords(*period))
        forecast = as_forecast("the forecast", forecast).chunk()
        coords = {**time_coords(forecast.time.values, forecast.time_end.values), **self._setting.bins}
        return xr.DataArray(on_region(forecast, self._setting).rates(), coords, forecast.dims, attrs=forecast.attrs)

    def _covering(self, forecast: xr.DataArray, start: np.datetime64, end: np.datetime64) -> int:
        """The number of the file's window that serves one of the experiment's."""
        if "time" not in forecast.dims:
            return 0
        starts, ends = periods(forecast)
        covering = np.flatnonzero((starts <= start) & (ends >= end))
        if not len(covering):
            raise InputError(f"{self.table.file} has no window that covers the one from {start}; change [windows]")
        return int(covering[-1])

    def _rescaled(self, span: Period, starts: Array, ends: Array) -> xr.DataArray:
        forecast = self._opened(span)
        if forecast is None:
            return counted(self._files[span], self._setting, starts[0], ends[0], self.table.options.get("catalogs"))
        window = forecast.isel(time=self._covering(forecast, starts[0], ends[0]), missing_dims="ignore")
        return rescaled(window, *((starts, ends) if len(starts) > 1 else (starts[0], ends[0])))
