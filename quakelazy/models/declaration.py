"""The one form of a model, in which Python, the commands and experiments all call it.

Any `Model` at the top level of a module under `models/` is found; no list names them.
"""

import enum
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import polars as pl
import xarray as xr

from quakelazy import models
from quakelazy.catalog.learning.completeness_table import check_mc_or_table, check_one_mc
from quakelazy.discovery import declared_in
from quakelazy.grid.bins import magnitude_edges
from quakelazy.grid.time import as_duration, as_period, as_time, is_duration, steps_from
from quakelazy.options import FROM_FUNCTION, Option
from quakelazy.results import Array

Options = Mapping[str, Any]  # values by the names of a model's options
Result = xr.DataArray | xr.Dataset
REQUIRED = inspect.Parameter.empty
MC = Option("mc", float, "Learn from the events that are reported with this magnitude or more.", check=check_one_mc)
MC_OR_TABLE = Option(
    "mc",
    dict,
    "Learn from the events of this magnitude or more; or a completeness table, as '{1900 = 6.0, 1960 = 4.0}'.",
    "M|TABLE",
    check=check_mc_or_table,
)
B = Option("b", float, "Gutenberg-Richter b-value.")
FITTED_B = replace(B, help="Gutenberg-Richter b-value; by default it is fitted to the catalog.")
CORNER = Option("corner", float, "Magnitude at which rates taper off; by default 8, or the largest event's if more.")
TOTAL = Option("total", float, "Expected number of events in the period.")
FLOOR = Option("floor", float, "Share of the total that is spread evenly.")
RESOLUTION = Option("resolution", float, "The step to which magnitudes are rounded; by default it is found.")
MAX_DEPTH = Option("max_depth", float, "Leave out deeper events; by default all are kept.", "KM", in_experiments=False)

START = Option("start", str, "Start of the period, as 2006-01-01.", "TIME", in_experiments=False)
END = Option("end", str, "End of the period, which is not part of it.", "TIME", in_experiments=False)
MAG = Option(
    "mag",
    tuple,
    "Lower edges of the magnitude bins.",
    "FIRST LAST STEP",
    check=lambda _, bins: magnitude_edges(bins),
    in_experiments=False,
)
WINDOW = (START, END, MAG)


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


def _check_time_or_duration(name: str, value: object) -> object:
    return as_duration(name, value) if is_duration(value) else as_time(name, value)


def learning_time(name: str, help: str) -> Option:
    return Option(name, str, help, "TIME", check=as_time, is_learning_time=True)


T0 = learning_time("t0", "Learn from this time on.")
T2 = learning_time("t2", "Learn up to this time.")
# In an experiment t1 may also be a duration before t2, which suits rolling windows.
T1 = Option(
    "t1",
    str,
    "Start of the recent period, in which a change of rate is sought.",
    "TIME",
    check=_check_time_or_duration,
    is_learning_time=True,
)


def by_default(option: Option, outcome: str) -> Option:
    """For a model that may go without the option."""
    return replace(option, help=f"{option.help} By default {outcome}.")


def issue_times(start: object, end: object, every: object) -> Array:
    """From start up to, but not at, end."""
    return steps_from(*as_period(start, end), as_duration("every", every))[:-1]
