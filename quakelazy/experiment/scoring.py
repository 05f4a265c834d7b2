"""A battery of tests on several forecasts, as experiments and `quakelazy evaluate` run it."""

import functools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import xarray as xr

from quakelazy.catalog.schema import Catalog
from quakelazy.errors import InputError, check_choice, check_count, check_number, check_seed, suggest
from quakelazy.evaluation import alarms, binary, comparison, likelihood
from quakelazy.evaluation.number import n_test
from quakelazy.evaluation.reliability import MOST_GROUPS, VIEWS, reliability
from quakelazy.evaluation.simulation import MOST_SIMULATIONS
from quakelazy.forecast.convention import as_map, periods
from quakelazy.forecast.observe import counts_of, place

SIMULATED = {
    "L": likelihood.l_test,
    "CL": likelihood.cl_test,
    "S": likelihood.s_test,
    "M": likelihood.m_test,
    "binary-S": binary.binary_s_test,
    "binary-CL": binary.binary_cl_test,
    "Brier": binary.brier_score,
}
ALARM_TESTS = ("ROC", "Molchan", "contingency")
_PAIRED = ("T", "W", "R")
TESTS = ("N", *SIMULATED, *_PAIRED, "gain", *ALARM_TESTS, "reliability")
DEFAULT_TESTS = ("N", "L", "CL", "S", "M", "T", "gain", "ROC", "Molchan", "reliability")
Scores = dict[str, dict[str, xr.Dataset]]  # by test, then by model
PER_WINDOW = " by window"


@dataclass(frozen=True)
class Scoring:
    tests: tuple[str, ...] = DEFAULT_TESTS
    simulations: int = 10_000
    seed: int = 0
    significance: float = 0.05
    reference: str | None = None
    moore: bool = False
    alarm_cells: int | None = None
    f_max: float = 1.0
    groups: int = 4
    view: str = "combined"
    variance: float | None = None

    @property
    def chosen(self) -> list[str]:
        """The tests in their usual spelling and order."""
        spelling = {test.lower(): test for test in TESTS}
        for test in self.tests:
            if test.lower() not in spelling:
                raise InputError(f"there is no test {test!r}; {suggest(test, spelling)}")
        return [test for test in TESTS if test.lower() in map(str.lower, self.tests)]

    def check(self, names: Collection[str]) -> None:
        check_count("simulations", self.simulations, least=2, most=MOST_SIMULATIONS)
        check_number("significance", self.significance, above=0, most=0.5)
        check_number("f_max", self.f_max, above=0, most=1)
        check_count("groups", self.groups, most=MOST_GROUPS)
        check_choice("view", self.view, VIEWS)
        check_seed(self.seed)
        if self.variance is not None:
            check_number("variance", self.variance, above=0)
        if "contingency" in self.chosen and self.alarm_cells is None:
            raise InputError("the contingency table needs the size of its alarm; give alarm_cells (--alarm-cells)")
        if self.alarm_cells is not None:
            check_count("alarm_cells", self.alarm_cells)
        if set(self.chosen) <= set(_PAIRED) and len(names) < 2:
            raise InputError(f"{', '.join(_PAIRED)} compare forecasts; give two or more, or choose other tests")
        if self.reference is not None:
            check_choice("reference", self.reference, names)

    def reference_among(self, names: Iterable[str]) -> str:
        """The model that others are compared with: the one named, or else the first."""
        names = list(names)
        return self.reference if self.reference in names and self.reference else names[0]

    def lazy_scores(self, name: str, forecasts: Mapping[str, xr.DataArray], events: Catalog) -> dict[str, xr.Dataset]:
        """One model's results by test. Over several windows they are cumulated, and also given by window."""
        reference, scores = self.reference_among(forecasts), {}
        apart = {key: without_overlap(forecast) for key, forecast in forecasts.items()}
        forecast, series = apart[name], "time" in apart[name].dims
        targets = functools.cache(lambda: counts_of(place(events, forecast), forecast))
        for test in self.chosen:
            if test == "reliability":
                options = {"groups": self.groups, "view": self.view, "simulations": self.simulations, "seed": self.seed}
                scores[test] = reliability(forecasts[name], events, **options)  # type: ignore[arg-type]
            elif test in ALARM_TESTS:
                scores[test] = self._alarm_score(test, forecast, targets())
            elif test not in _PAIRED or (len(apart) > 1 if test == "R" else name != reference):
                total = self._likelihood_score(test, name, apart, events, cumulative=True)
                scores[test] = total.isel(time=-1, drop=True) if series else total
                if series and test != "R":
                    by_window = self._likelihood_score(test, name, forecasts, events, cumulative=False)
                    scores[test + PER_WINDOW] = by_window.drop_dims("simulation", errors="ignore")
        return scores

    def _likelihood_score(
        self, test: str, name: str, forecasts: Mapping[str, xr.DataArray], events: Catalog, cumulative: bool
    ) -> xr.Dataset:
        forecast, reference = forecasts[name], forecasts[self.reference_among(forecasts)]
        drawn: dict[str, Any] = {"simulations": self.simulations, "seed": self.seed, "cumulative": cumulative}
        if test in SIMULATED:
            return SIMULATED[test](forecast, events, **drawn)
        if test == "T":
            return comparison.t_test(forecast, reference, events, significance=self.significance, cumulative=cumulative)
        if test == "W":
            return comparison.w_test(forecast, reference, events, cumulative=cumulative)
        if test == "R":
            others = [other for other in forecasts if other != name]
            row = [
                likelihood.r_test(forecast, forecasts[other], events, **drawn).drop_dims("simulation")
                for other in others
            ]
            return xr.concat(row, "other").assign_coords(other=np.array(others, object))
        if test == "N":
            return n_test(forecast, events, variance=self.variance, cumulative=cumulative)
        return comparison.probability_gain(forecast, events, cumulative=cumulative)

    def _alarm_score(self, test: str, forecast: xr.DataArray, targets: xr.DataArray) -> xr.Dataset:
        if test == "ROC":
            return alarms.roc(forecast, targets, moore=self.moore, f_max=self.f_max, pooled=True)
        if test == "Molchan":
            return alarms.molchan(forecast, targets, pooled=True)
        score = as_map("the forecast", forecast)
        alarm = xr.apply_ufunc(
            _highest,
            score,
            kwargs={"cells": self.alarm_cells},
            input_core_dims=[["lat", "lon"]],
            output_core_dims=[["lat", "lon"]],
            vectorize=True,
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"allow_rechunk": True},
        )
        return alarms.contingency(alarm, targets, moore=self.moore, pooled=True)


def _highest(score: Any, cells: int) -> Any:
    """An alarm on the highest cells, with all ties at the cut."""
    ranked = np.sort(score[~np.isnan(score)])
    return np.where(np.isnan(score), np.nan, score >= ranked[-min(cells, len(ranked))])


def without_overlap(forecast: xr.DataArray) -> xr.DataArray:
    """The windows, from the first on, that do not overlap, so that no event is counted twice."""
    if "time" not in forecast.dims:
        return forecast
    (starts, ends), kept = periods(forecast), [0]
    for window in range(1, len(starts)):
        if starts[window] >= ends[kept[-1]]:
            kept.append(window)
    return forecast if len(kept) == len(starts) else forecast.isel(time=kept)


def computed(results: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Compute results together, so that they share their work, and drop the points that a curve repeats."""
    done = dict(zip(results, dask.compute(*results.values()), strict=True))
    for test, result in done.items():
        if "point" in result.dims:
            level = result.threshold.values
            done[test] = result.isel(point=np.flatnonzero(np.append(True, level[1:] != level[:-1])))
    return done


def by_test(by_model: Mapping[str, Mapping[str, xr.Dataset]]) -> Scores:
    tests = [test + suffix for suffix in ("", PER_WINDOW) for test in TESTS]
    scores = {test: {name: own[test] for name, own in by_model.items() if test in own} for test in tests}
    return {test: results for test, results in scores.items() if results}
