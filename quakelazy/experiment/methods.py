"""The built-in methods as an experiment calls them: each makes the forecast of one window."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from quakelazy.errors import check_number
from quakelazy.experiment.inputs import Inputs
from quakelazy.forecast.laws import forecast_from_map, gutenberg_richter
from quakelazy.grid.time import as_duration, is_duration
from quakelazy.models.adaptive.model import adaptive_smoothing
from quakelazy.models.eid2.model import eid2
from quakelazy.models.intensity import relative_intensity
from quakelazy.models.pi.model import pattern_informatics
from quakelazy.models.relm import relm_forecast
from quakelazy.models.static_gr import static_gr

Options = dict[str, Any]
MAP_OPTIONS = ("total", "b", "floor")


class Issue(NamedTuple):
    """One window of one class."""

    inputs: Inputs
    event_class: str
    start: np.datetime64
    end: np.datetime64

    @property
    def cube(self) -> xr.DataArray:
        return self.inputs.cube(self.event_class, self.start)

    @property
    def period(self) -> Options:
        return {"start": self.start, "end": self.end, "mag": self.inputs.description.windows.mag}

    def learning(self, options: Options) -> Options:
        return {"t0": self.inputs.learning.t0, "mc": self.inputs.learning.mc, **options}

    def until_t2(self, options: Options) -> Options:
        """t2 defaults to the window's start, and t1 may be a duration before t2, which suits rolling windows."""
        options = {"t2": self.cube.time_end.values[-1], **self.learning(options)}
        if is_duration(options.get("t1")):
            t1, steps = (
                as_duration("t1", options["t1"]).after(np.datetime64(options["t2"], "us"), -1),
                self.cube.time.values,
            )
            options["t1"] = steps[max(np.searchsorted(steps, t1, side="right") - 1, 0)]
        return options

    def total(self, given: float | None) -> float:
        return self.inputs.past_total(self.event_class, self.start, self.end) if given is None else given

    def from_map(
        self, weights: xr.DataArray, total: float | None = None, b: float = 1.0, floor: float = 0.01
    ) -> xr.DataArray:
        """A share `floor` is spread equally over the cells, which removes zeros and keeps the ranking."""
        floor = check_number("floor", floor, least=0, most=0.99)
        weights = weights.where(weights.region) if "region" in weights.coords else weights
        floored = (weights + weights.mean() * floor / (1 - floor)).assign_attrs(weights.attrs, floor=floor)
        law = gutenberg_richter(self.period["mag"], b=b)
        return forecast_from_map(floored, total=self.total(total), start=self.start, end=self.end, law=law)


def split_map_options(options: Options) -> tuple[Options, Options]:
    return tuple(
        {key: value for key, value in options.items() if (key in MAP_OPTIONS) == wanted} for wanted in (False, True)
    )  # type: ignore[return-value]


def _uniform(issue: Issue, options: Options) -> xr.DataArray:
    grid = issue.inputs.grid
    return issue.from_map(xr.DataArray(grid.area, grid.coords, ("lat", "lon")), **options, floor=0)


def _relative_intensity(issue: Issue, options: Options) -> xr.DataArray:
    own, spread = split_map_options(options)
    return issue.from_map(relative_intensity(issue.cube, **issue.until_t2(own)), **spread)


def _pattern_informatics(issue: Issue, options: Options) -> xr.DataArray:
    own, spread = split_map_options(options)
    result = pattern_informatics(issue.cube, **issue.until_t2(own))
    return issue.from_map(result.score.assign_attrs(result.attrs), **spread)


def _relm_forecast(issue: Issue, options: Options) -> xr.DataArray:
    options = options | {"total": issue.total(options.get("total"))}
    return relm_forecast(issue.cube, **issue.until_t2(options), **issue.period)


def _static_gr(issue: Issue, options: Options) -> xr.DataArray:
    return static_gr(issue.cube, **issue.learning(options), **issue.period)


def _eid2(issue: Issue, options: Options) -> xr.DataArray:
    """EID2 forecasts one bin of large events; Gutenberg-Richter with its b spreads them over the experiment's bins."""
    options, law = issue.learning(options), gutenberg_richter(issue.period["mag"], b=options.get("b", 1.0))
    result = eid2(issue.cube, times=[issue.start], horizon=issue.end - issue.start, **options)  # type: ignore[arg-type]
    large = result.forecast.isel(time=0)
    rates = large.isel(mag=0, drop=True) * law * 10 ** (law.attrs["b"] * (float(large.mag[0]) - float(law.mag[0])))
    return rates.assign_attrs(large.attrs)


def _adaptive_smoothing(issue: Issue, options: Options) -> xr.DataArray:
    events, mainshocks = issue.inputs.history("all", issue.start), issue.event_class == "mainshocks"
    return adaptive_smoothing(
        events, issue.inputs.grid, mainshocks=mainshocks, **issue.learning(options), **issue.period
    )


def _keywords(function: Callable[..., Any]) -> list[str]:
    supplied = ("start", "end", "mag", "times", "horizon", "mainshocks")
    parameters = inspect.signature(function).parameters.values()
    return [one.name for one in parameters if one.kind == one.KEYWORD_ONLY and one.name not in supplied]


class Method(NamedTuple):
    make: Callable[[Issue, Options], xr.DataArray]
    options: list[str]
    required: tuple[str, ...] = ()


METHODS = {
    "uniform": Method(_uniform, ["total", "b"]),
    "relative_intensity": Method(_relative_intensity, [*_keywords(relative_intensity), *MAP_OPTIONS]),
    "pattern_informatics": Method(_pattern_informatics, [*_keywords(pattern_informatics), *MAP_OPTIONS], ("t1",)),
    "relm_forecast": Method(_relm_forecast, _keywords(relm_forecast), ("t1",)),
    "static_gr": Method(_static_gr, _keywords(static_gr)),
    "eid2": Method(_eid2, _keywords(eid2)),
    "adaptive_smoothing": Method(_adaptive_smoothing, _keywords(adaptive_smoothing)),
}
