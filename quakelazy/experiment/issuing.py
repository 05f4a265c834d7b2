"""Issuing an experiment's forecasts: plan the calls of each model, make those that the cache lacks, read them back."""

import functools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import dask.array as da
import numpy as np
import xarray as xr

from quakelazy.cluster import side_by_side
from quakelazy.errors import InputError
from quakelazy.experiment.cache import Cache, StoredPattern, digest
from quakelazy.experiment.calls import Call, Made, Record, make
from quakelazy.experiment.forecasters.base import Forecaster, Period
from quakelazy.experiment.forecasters.blend import Ensemble
from quakelazy.experiment.forecasters.declared import DeclaredModel
from quakelazy.experiment.outputs import check_room_for_whole_rates
from quakelazy.experiment.progress import Progress
from quakelazy.experiment.reach import Reach
from quakelazy.experiment.series import IssuedWindow
from quakelazy.experiment.setting import Setting
from quakelazy.experiment.simulated import unpacked
from quakelazy.forecast.catalogs.mean import mean_forecast
from quakelazy.forecast.files.formats import read_unscaled
from quakelazy.grid.geometry import shape_of
from quakelazy.grid.strip import as_strip
from quakelazy.notes import give, held_notes
from quakelazy.results import plain_attrs

_Calls = Mapping[str, Call]  # by key


class Issuer:
    def __init__(self, setting: Setting, cache: Cache, reach: Reach, progress: Progress) -> None:
        self._setting = setting
        self._cache = cache
        self._reach = reach
        self._progress = progress
        self._records: dict[str, Record] = {}  # by the key of their call

    def issue(self, wanted: Mapping[Forecaster, Sequence[Period]], mainshocks: bool) -> list[list[IssuedWindow]]:
        """Each model's forecasts of its windows in one class. They give the notes of their making, made now or not."""
        calls = {one: self._by_key(self._calls(one, windows, mainshocks)) for one, windows in wanted.items()}
        self._make({one: self._by_key(call.fit for call in own.values() if call.fit) for one, own in calls.items()})
        self._make(calls)
        return [self._windows(one, windows, calls[one]) for one, windows in wanted.items()]

    def _by_key(self, calls: Iterable[Call]) -> _Calls:
        return {call.key(self._setting): call for call in calls}

    def _calls(self, forecaster: Forecaster, windows: Sequence[Period], mainshocks: bool) -> list[Call]:
        periods = sorted(set(map(forecaster.as_of_refit, windows)))
        if not isinstance(forecaster, Ensemble):
            batches = forecaster.batches(periods, self._setting, mainshocks)
            return [
                forecaster.call(starts, ends, self._setting, mainshocks) for starts, ends in map(np.transpose, batches)
            ]
        before = [(start - (end - start), start) for start, end in periods]
        earlier = self.issue(dict.fromkeys(forecaster.members, before), mainshocks)
        now = self.issue(dict.fromkeys(forecaster.members, periods), mainshocks)
        by_period = zip(zip(*earlier, strict=True), zip(*now, strict=True), strict=True)
        return [forecaster.blend(*members, mainshocks) for members in by_period]

    def _make(self, calls: Mapping[Forecaster, _Calls]) -> None:
        """In the order of time, so that the models share what is made of the past, and none of it need be kept."""
        by_key = {key: (call, one) for one, own in calls.items() for key, call in own.items()}
        missing = [(call, key, one) for key, (call, one) in by_key.items() if not self._is_kept(key)]
        missing.sort(key=lambda job: job[0].starts[-1])
        fit_keys = {key: call.fit.key(self._setting) for call, key, _ in missing if call.fit}
        fitted = functools.cache(self._fitted)  # a large model is held and sent once, however many calls take it
        fits = {key: fitted(fit_key) for key, fit_key in fit_keys.items()}
        # A user's function and a forecast file may need what only this process has.
        portable = [(call, key) for call, key, one in missing if isinstance(one, DeclaredModel)]
        whole_patterns = Counter[Forecaster]()
        with side_by_side(make, (self._setting, fits), portable) as made_elsewhere:
            for call, key, forecaster in self._progress.track(missing, "Forecasting"):
                with self._reach.issuing(forecaster):
                    is_portable = isinstance(forecaster, DeclaredModel)
                    made = next(made_elsewhere) if is_portable else make((self._setting, fits), call, key)
                    size = self._store(key, made)
                whole_patterns[forecaster] += bool(size)
                if size and whole_patterns[forecaster] == 2:
                    check_room_for_whole_rates(self._cache.folder.parent, call.model, len(calls[forecaster]), size)

    def _is_kept(self, key: str) -> bool:
        name = f"forecast-{key}.json"
        if key not in self._records and self._cache.has(name):
            record = Record(**self._cache.read_json(name))
            if all(self._cache.path(file).exists() for file in set(record.files)):
                self._records[key] = record
        return key in self._records

    def _store(self, key: str, made: Made) -> int:
        """Gives the bytes of a new pattern that has rates of its own in every bin, or else 0."""
        new = [content for name, content in made.files.items() if not self._cache.path(name).exists()]
        for name, content in made.files.items():
            self._cache.store(name, content)
        self._cache.write_json(f"forecast-{key}.json", made.record._asdict())
        self._records[key] = made.record
        if not new or made.record.has_maps or not made.record.factors:
            return 0
        return len(new[0]) if isinstance(new[0], bytes) else new[0].nbytes

    def _fitted(self, key: str) -> xr.Dataset:
        return self._cache.load(self._records[key].files[0])["content"]

    def _windows(self, forecaster: Forecaster, windows: Sequence[Period], calls: _Calls) -> list[IssuedWindow]:
        issued = {(one.start, one.end): one for key, call in calls.items() for one in self._read(key, call)}
        if forecaster.refits is None:
            return [issued[window] for window in windows]
        if any(one.catalogs is not None for one in issued.values()):
            raise InputError(
                f"model {forecaster.table.name!r}: simulated catalogs are for their own window alone; leave out refit"
            )
        return [issued[forecaster.as_of_refit(window)].reissued(*window) for window in windows]

    def _read(self, key: str, call: Call) -> Iterator[IssuedWindow]:
        setting = self._setting
        record = self._records[key]
        give(record.notes if call.fit is None else [*self._records[call.fit.key(setting)].notes, *record.notes])
        if not record.factors:
            yield self._simulated(call, key, record.files[0])
            return
        shape = (*shape_of(setting.tested_cells), 1 if record.has_maps else len(setting.mag_edges))
        patterns = {name: self._pattern(name, shape) for name in set(record.files)}
        for start, end, file, factors, attrs in zip(call.starts, call.ends, *record[:3], strict=True):
            yield IssuedWindow(digest(key, start), start, end, setting.bins, patterns[file], np.array(factors), attrs)

    def _pattern(self, name: str, shape: tuple[int, ...]) -> StoredPattern | da.Array:
        path = self._cache.path(name)
        return as_strip(read_unscaled(path)).data if path.suffix == ".zarr" else StoredPattern(path.absolute(), shape)

    def _simulated(self, call: Call, key: str, file: str) -> IssuedWindow:
        """Its rates are the mean of its catalogs."""
        setting = self._setting
        floor = setting.suite.floor
        (start,), (end,) = call.starts, call.ends
        catalogs = unpacked(self._cache.load(file)["content"], setting, start, end)
        with held_notes():
            mean = mean_forecast(catalogs, floor=floor)
        rates = as_strip(mean).chunk().data
        factors = np.ones(len(setting.mag_edges))
        return IssuedWindow(
            digest(key, floor), start, end, setting.bins, rates, factors, plain_attrs(mean.attrs), catalogs
        )
