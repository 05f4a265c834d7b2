"""A model of this package in an experiment: what its function is given, and which windows it makes together."""

from collections.abc import Hashable

import numpy as np

from quakelazy.catalog.declustering.methods import Declustering
from quakelazy.errors import InputError
from quakelazy.experiment.calls import AT_PAST_RATE, Call
from quakelazy.experiment.description import Description, ModelTable
from quakelazy.experiment.forecasters.base import (
    MAP_OPTIONS,
    REFIT,
    Forecaster,
    Period,
    check_keys,
    latest_refit,
    refit_times,
)
from quakelazy.experiment.setting import Setting
from quakelazy.grid.time import as_duration, as_time, is_duration
from quakelazy.models.declaration import REQUIRED, Model, Source, keywords_of, taken_by
from quakelazy.options import Option
from quakelazy.results import Array

_SUPPLIED = ("t0", "t2", "mc")  # by [learning] and the window, unless the model's table gives them
_FEWEST_TOGETHER = 13  # windows in a year; fewer are made no faster together
_MOST_CELLS_TOGETHER = 2**21  # in all the windows of one call


class DeclaredModel(Forecaster):
    def __init__(self, table: ModelTable, description: Description, model: Model) -> None:
        super().__init__(table)
        own = {option.key or option.name: option for option in model.options if option.in_experiments}
        required = [key for key, option in own.items() if key not in _SUPPLIED and model.default_of(option) is REQUIRED]
        for_maps = {option.name: option for option in MAP_OPTIONS} if model.is_map else {}
        known = {REFIT.name: REFIT} | for_maps | own
        check_keys(table.options, known, required)
        learns = model.source is not Source.GRID or "total" not in table.options
        if learns and description.learning is None:
            raise InputError("it learns from the catalog; add [learning] with t0 and mc")
        for key, value in table.options.items():
            _check_value(known[key], key, value, description.entry(table))

        self._model = model
        self._options = {own[key].name: value for key, value in table.options.items() if key in own}
        self._finish = {key: value for key, value in table.options.items() if key in for_maps and key not in own}
        if model.source is Source.GRID:
            self._finish.setdefault("floor", 0)  # it has no zeros to remove
        if not model.is_map and "mag" not in keywords_of(model.function):
            self._finish["spread"] = True
        if model.fit is None:
            self.refits = refit_times(table.options.get(REFIT.name), description)
        else:  # only its parameters wait for a refit
            self._fits = refit_times(self._options.get(REFIT.name, own[REFIT.name].default), description)

    def batches(self, windows: list[Period], setting: Setting, mainshocks: bool) -> list[list[Period]]:
        if mainshocks:  # they are declustered anew for each window, so a later window's are not an earlier one's
            return super().batches(windows, setting, mainshocks)
        groups: dict[Hashable, list[Period]] = {}
        for window in windows:
            groups.setdefault(self._group(*window, setting), []).append(window)
        most = max(_MOST_CELLS_TOGETHER // setting.grid.region.size, 1)
        batches = []
        for group in groups.values():
            size = len(group) if self._has_one_map else most if len(group) >= _FEWEST_TOGETHER else 1
            batches += [group[first : first + size] for first in range(0, len(group), size)]
        return batches

    @property
    def _has_one_map(self) -> bool:
        """Whether one map serves all the windows that learn from the same period."""
        learns_until_t2 = self._model.source is Source.CUBE and "t2" in keywords_of(self._model.function)
        is_constant = learns_until_t2 and ("t2" in self._options or not self._model.takes_series)
        return self._model.is_map and (is_constant or self._model.source is Source.GRID)

    def _group(self, start: np.datetime64, end: np.datetime64, setting: Setting) -> Hashable:
        """Equal for windows that may be made together."""
        model = self._model
        if start < setting.first_year_with_rounding or not (self._has_one_map or model.takes_series):
            return start, end
        if self._has_one_map:
            return None if model.source is Source.GRID or "t2" in self._options else setting.last_edge(start)
        fit = None if model.fit is None else latest_refit(self._fits, start)
        return start.astype("datetime64[Y]"), fit, end - start  # with one length, the ends rise as the starts do

    def call(self, starts: Array, ends: Array, setting: Setting, mainshocks: bool) -> Call:
        model = self._model
        options = {**model.for_mainshocks, **self._options} if mainshocks else dict(self._options)
        # A model that finds mainshocks itself knows only Reasenberg's standard ones. Others it is given.
        declusters = options.pop("mainshocks", False) and setting.description.declustering.chosen() == Declustering()
        offered = {} if model.source is Source.GRID else self._offered(starts, ends, setting)
        options = offered | options | {"mainshocks": declusters}
        if is_duration(options.get("t1")):  # before t2, and moved to the start of its step
            t2 = as_time("t2", options["t2"])
            options["t1"] = setting.last_edge(as_duration("t1", options["t1"]).after(t2, -1))

        keywords = taken_by(model.function, options)
        call = Call(self.table.name, model.function, model.name, model.source, keywords, starts, ends, mainshocks)
        if model.fit is None:
            return call._replace(declusters=declusters, finish=self._finish)
        until = np.array([latest_refit(self._fits, starts[0])])
        keywords = taken_by(model.fit, options | {"start": until[0]})
        fit = call._replace(function=model.fit, keywords=keywords, starts=until, ends=until, is_fit=True)
        return call._replace(fit=fit)

    def _offered(self, starts: Array, ends: Array, setting: Setting) -> dict[str, object]:
        """The function is given those of these that it takes, unless the model's table has them."""
        learning_ends = np.unique(setting.last_edge(starts))
        is_series = len(starts) > 1 and not self._has_one_map
        return {
            "t0": setting.learning.t0,
            "t2": learning_ends if is_series else learning_ends[0],
            "mc": setting.learning.mc,
            "start": starts if is_series else starts[0],
            "end": ends if is_series else ends[0],
            "times": starts,
            "horizon": ends[0] - starts[0],
            "mag": setting.description.windows.mag,
            "resolution": setting.description.catalog.resolution,
            "total": AT_PAST_RATE,
        }


def _check_value(option: Option, key: str, value: object, first_start: np.datetime64) -> None:
    option.check_value(key, value)
    if option.is_learning_time and not is_duration(value) and as_time(key, value) > first_start:
        raise InputError(f"{key}={value} is after the first window starts; a model may learn only from earlier events")
