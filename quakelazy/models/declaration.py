"""How a model makes itself known to the command line and to experiments.

Any `Model` at the top level of a module under `models/` is found; no list names them.
"""

import enum
import functools
import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
import polars as pl
import xarray as xr

from quakelazy import models
from quakelazy.catalog.declustering.methods import Declustering
from quakelazy.catalog.learning.summary import CatalogSummary
from quakelazy.discovery import declared_in
from quakelazy.forecast.convention import DESCRIPTION
from quakelazy.forecast.products import Product
from quakelazy.grid.cells import Grid
from quakelazy.grid.time import TimeLike
from quakelazy.options import FROM_FUNCTION, Option
from quakelazy.results import Array, plain_attrs

Options = Mapping[str, object]  # values by the names of a model's options
_Value = TypeVar("_Value")
REQUIRED = inspect.Parameter.empty


class Source(enum.Enum):
    """What a model's function takes before its options."""

    CUBE = enum.auto()  # (cube)
    CATALOG = enum.auto()  # (events, grid)
    GRID = enum.auto()  # (grid): it learns nothing, and only experiments offer it


class BareMap(NamedTuple):
    """A map on an experiment's cells. Labelling each of thousands of windows would take longer than making them."""

    cells: Array  # NaN outside the region
    attrs: Mapping[str, object]


class BareForecast(NamedTuple):
    """Likewise a forecast, on the experiment's cells and magnitude bins."""

    product: Product
    attrs: Mapping[str, object]

    @classmethod
    def of(cls, cells: Array, by_magnitude: Array, **parameters: object) -> "BareForecast":
        return cls(Product(cells[:, :, None], by_magnitude), plain_attrs(parameters) | DESCRIPTION)


class PastCounts(NamedTuple):
    """The steps of an experiment's cube from t0 to t2, added up."""

    by_cell: Array  # 0 outside the region
    by_mag: Array
    mag_edges: Array  # from mc
    t0: np.datetime64
    t2: np.datetime64
    summary: CatalogSummary


class Request(Protocol):
    """An experiment's request for the forecast of one window. It shows only the events before that window."""

    @property
    def start(self) -> np.datetime64: ...

    @property
    def end(self) -> np.datetime64: ...

    @property
    def first_start(self) -> np.datetime64:
        """The start of the experiment's first window."""

    @property
    def grid(self) -> Grid: ...

    @property
    def cube(self) -> xr.DataArray:
        """The counts of the class, from the experiment's t0."""

    @property
    def declustering(self) -> Declustering | None:
        """What defines the class, if it is that of mainshocks."""

    def events(self, *, declustered: bool = True) -> pl.DataFrame:
        """The catalog of the class, or with `declustered=False` all of it."""

    def keywords(self, function: Callable[..., object], options: Options) -> dict[str, Any]:
        """The options, and those of t0, t2, mc, start, end, mag and resolution that the function takes."""

    def shared(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        """What `make` gave for this key in an earlier window of the run and class, or else gives now."""

    def latest(self, subject: Hashable, key: Hashable, make: Callable[[], _Value]) -> _Value:
        """Like `shared`, but of each subject only the latest key is kept, so the values may be large."""

    def past_counts(self, t0: TimeLike, mc: float, t2: TimeLike | None = None) -> PastCounts:
        """What `cube` holds, without making one for each window. By default t2 is the cube's end."""

    def past_total(self) -> float:
        """The number of targets in the window, at the region's rate since t0."""

    def true_edges(self, edges: Array | None = None) -> Array:
        """The true magnitudes that edges will stand for in this catalog; by default the edges of the targets' bins."""

    def law(self, b: float) -> xr.DataArray:
        """Gutenberg-Richter shares of the targets' bins."""


class Drawing(NamedTuple):
    """The arguments of `plot.forecast_map`, on a logarithmic scale."""

    values: xr.DataArray
    events: pl.DataFrame
    title: str
    label: str
    limits: tuple[float, float]


class Output(NamedTuple):
    """What a command writes and prints."""

    result: xr.DataArray | xr.Dataset  # a forecast, or maps
    numbers: xr.Dataset | None = None  # computed together with the result
    # Turns the computed numbers into lines, before anything is written. By default each scalar is one line.
    # A line named "series" is shown in JSON only.
    report: Callable[[xr.Dataset], Mapping[str, object]] | None = None
    headline: Sequence[str] = ()  # lines that are printed first
    headline_values: Mapping[str, object] | None = None  # stand for those in JSON
    drawing: Callable[[xr.DataArray], Drawing] | None = None  # of the result, in place of its plain map
    model: xr.Dataset | None = None  # to be written where the option `save_model` says


@dataclass(frozen=True, kw_only=True)
class Model:
    """A function that gives a forecast, or a map to rank cells by, and all that is needed to call it."""

    name: str | None  # the `method` of experiments; None keeps it out of them
    command: str | None  # under `quakelazy forecast`; None keeps it out of there
    summary: str
    options: tuple[Option, ...]
    function: Callable[..., xr.DataArray | xr.Dataset]
    source: Source = Source.CUBE
    is_map: bool = False  # an experiment then takes its `score`, if it has several, and adds a total and a law
    # These replace the plain call of the function. The first takes the same arguments as the function would.
    for_command: Callable[..., Output] | None = None
    for_experiment: Callable[[Request, Options], xr.DataArray | BareMap | BareForecast] | None = None
    # In place of that, for a model that makes many windows faster together. It takes a window and some that follow
    # it, and answers for the first or the first few. Each answer must use only the events before its own window.
    for_series: Callable[[Sequence[Request], Options], Sequence[BareForecast]] | None = None

    def default_of(self, option: Option) -> object:
        """REQUIRED if there is none."""
        if option.default is not FROM_FUNCTION:
            return option.default
        return inspect.signature(self.function).parameters[option.name].default


@functools.cache
def declared_models() -> list[Model]:
    return declared_in(models, Model)
