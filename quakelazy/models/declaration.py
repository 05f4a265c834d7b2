"""The one form of a model, in which Python, the commands and experiments all call it.

Any `Model` at the top level of a module under `models/` is found; no list names them.
"""

import enum
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import polars as pl
import xarray as xr

from quakelazy import models
from quakelazy.discovery import declared_in
from quakelazy.options import FROM_FUNCTION, Option

Options = Mapping[str, Any]  # values by the names of a model's options
Result = xr.DataArray | xr.Dataset
REQUIRED = inspect.Parameter.empty


class Source(enum.Enum):
    """What a model learns from, which its function takes before its options."""

    CUBE = enum.auto()  # (cube)
    CATALOG = enum.auto()  # (events, grid)
    GRID = enum.auto()  # (grid): it learns nothing, and only experiments offer it


class Drawing(NamedTuple):
    """The arguments of `plot.forecast_map`, on a logarithmic scale."""

    values: xr.DataArray
    events: pl.DataFrame
    title: str
    label: str
    limits: tuple[float, float]


class Explanation(NamedTuple):
    """What a command prints and draws besides the result."""

    numbers: xr.Dataset | None = None  # computed together with the result
    # Turns the computed numbers into lines, before anything is written. By default each scalar is one line.
    # A line named "series" is shown in JSON only.
    report: Callable[[xr.Dataset], Mapping[str, object]] | None = None
    headline: Sequence[str] = ()  # lines that are printed first
    headline_values: Mapping[str, object] | None = None  # stand for those in JSON
    drawing: Callable[[xr.DataArray], Drawing] | None = None  # of the result, in place of its plain map


@dataclass(frozen=True, kw_only=True)
class Model:
    """A function that gives a forecast, or a map to rank cells by, and all that is needed to call it."""

    name: str | None  # the `method` of experiments; None keeps it out of them
    command: str | None  # under `quakelazy forecast`; None keeps it out of there
    summary: str
    options: tuple[Option, ...]
    function: Callable[..., Result]  # of a Dataset, the `forecast` or the map's `score` is tested
    source: Source = Source.CUBE
    # For a model whose parameters serve many windows. `fit` then takes the source, and `function` (fitted, events).
    fit: Callable[..., xr.Dataset] | None = None
    is_map: bool = False  # an experiment adds a total and a magnitude law
    takes_series: bool = False  # of starts and ends, or of t2, and makes each window from what came before it
    for_mainshocks: Options = field(default_factory=dict)  # defaults in an experiment's class of mainshocks
    explain: Callable[..., Explanation] | None = None  # takes the result, and the arguments of `function`

    def default_of(self, option: Option) -> object:
        """REQUIRED if there is none."""
        if option.default is not FROM_FUNCTION:
            return option.default
        return (keywords_of(self.fit) | keywords_of(self.function))[option.name].default


@functools.cache
def keywords_of(function: Callable[..., object] | None) -> dict[str, inspect.Parameter]:
    parameters = () if function is None else inspect.signature(function).parameters.values()
    return {one.name: one for one in parameters if one.kind is one.KEYWORD_ONLY}


def taken_by(function: Callable[..., object] | None, options: Options) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in keywords_of(function)}


@functools.cache
def declared_models() -> list[Model]:
    return declared_in(models, Model)
