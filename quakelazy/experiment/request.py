"""An experiment's request for one window's forecast, and how a declared model or a map answers it."""

import inspect
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.catalog.decluster import Declustering
from quakelazy.catalog.schema import Catalog
from quakelazy.catalog.summary import CatalogSummary
from quakelazy.errors import InputError, check_number
from quakelazy.experiment.inputs import Inputs
from quakelazy.files import PathLike
from quakelazy.forecast.catalogs import catalog_forecast
from quakelazy.forecast.laws import exceedance, forecast_from_map, gutenberg_richter, in_bins
from quakelazy.grid.bins import magnitude_edges, nudged
from quakelazy.grid.cells import Grid
from quakelazy.grid.geometry import AnyGrid
from quakelazy.grid.tiles import Quadtree
from quakelazy.grid.time import as_duration, as_time, is_duration
from quakelazy.models.declaration import Model, Options, Source
from quakelazy.models.options import FLOOR, TOTAL, B
from quakelazy.results import Array, time_text

_Value = TypeVar("_Value")
MAP_OPTIONS = (TOTAL, B, FLOOR)
_MAP_FLOOR = 0.01


class WindowRequest(NamedTuple):
    """One window of one class. `declaration.Request` explains what a model may ask of it."""

    inputs: Inputs
    event_class: str
    start: np.datetime64
    end: np.datetime64
    tiles: Quadtree | None = None  # where the experiment tests on a quadtree

    @property
    def first_start(self) -> np.datetime64:
        return self.inputs.description.windows.start

    @property
    def grid(self) -> Grid:
        return self.inputs.grid

    @property
    def tested_cells(self) -> AnyGrid:
        return self.grid if self.tiles is None else self.tiles

    def from_catalogs(self, source: PathLike | Catalog, catalogs: int | None) -> xr.DataArray:
        """Simulated catalogs, counted on the experiment's bins in this window."""
        description = self.inputs.description
        return catalog_forecast(
            source,
            self.tested_cells,
            start=self.start,
            end=self.end,
            mag=description.windows.mag,
            catalogs=catalogs,
            max_depth=description.catalog.max_depth,
        )

    @property
    def cube(self) -> xr.DataArray:
        return self.inputs.cube(self.event_class, self.start)

    @property
    def declustering(self) -> Declustering | None:
        return None if self.event_class == "all" else self.inputs.description.declustering.chosen()

    @property
    def _summary(self) -> CatalogSummary:
        return self.inputs.summary(self.event_class, self.start)

    def events(self, *, declustered: bool = True) -> pl.DataFrame:
        return self.inputs.history(self.event_class if declustered else "all", self.start)

    def keywords(self, function: Callable[..., object], options: Options) -> dict[str, Any]:
        description, learning = self.inputs.description, self.inputs.learning
        offered = {
            "t0": learning.t0,
            "mc": learning.mc,
            "start": self.start,
            "end": self.end,
            "mag": description.windows.mag,
            "resolution": description.catalog.resolution,
        }
        taken = inspect.signature(function).parameters
        if "t2" in taken:
            offered["t2"] = self.cube.time_end.values[-1]
        keywords = {name: value for name, value in offered.items() if name in taken} | dict(options)
        if is_duration(keywords.get("t1")):
            keywords["t1"] = self._step_before(keywords["t2"], keywords["t1"])
        return keywords

    def _step_before(self, t2: object, duration: object) -> np.datetime64:
        """The start of the cube's step that holds the time so long before t2."""
        time = as_duration("t1", duration).after(as_time("t2", t2), -1)
        starts = self.cube.time.values
        return starts[max(np.searchsorted(starts, time, side="right") - 1, 0)]

    def shared(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        kept = self.inputs.shared_work
        if (self.event_class, key) not in kept:
            kept[self.event_class, key] = make()
        return cast(_Value, kept[self.event_class, key])

    def past_total(self) -> float:
        t0, least_target = self.inputs.learning.t0, self.inputs.description.windows.mag[0]
        past = self.events().filter(pl.col("time") >= t0)
        row, _ = self.grid.locate(past["lat"].to_numpy(), past["lon"].to_numpy())
        count = np.count_nonzero((row >= 0) & (nudged(past["mag"].to_numpy()) >= least_target))
        if not count:
            raise InputError(
                f"no target-size event before {time_text(self.start)} gives a rate; set total for the model"
            )
        self._summary.check_learning(t0, self.start, least_target)
        # If the catalog has changed its rounding, the same edge stands for another true magnitude from now on.
        past_edge = self._summary.rounding(t0, self.start, least_target).true_edges(least_target)
        for_rounding = exceedance(self.true_edges()[0], float(past_edge), b=1.0)
        return float(count * for_rounding * ((self.end - self.start) / (self.start - t0)))

    def true_edges(self, edges: Array | None = None) -> Array:
        if edges is None:
            edges = magnitude_edges(self.inputs.description.windows.mag)
        return self._summary.forecast_edges(self.start, edges)

    def law(self, b: float) -> xr.DataArray:
        law = gutenberg_richter(self.inputs.description.windows.mag, b=b)
        true_edges = self.true_edges()
        return law.copy(data=in_bins(exceedance(true_edges, true_edges[0], b)))

    def from_map(self, weights: xr.DataArray, options: Options) -> xr.DataArray:
        """A share `floor` is spread equally over the cells, which removes zeros and keeps the ranking."""
        floor = check_number("floor", options.get("floor", _MAP_FLOOR), least=0, most=0.99)
        law = self.law(check_number("b", options.get("b", 1.0), above=0))
        total = check_number("total", options["total"], least=0) if "total" in options else self.past_total()
        if "region" in weights.coords:
            weights = weights.where(weights.region)
        floored = weights + weights.mean() * floor / (1 - floor)
        floored = floored.assign_attrs(weights.attrs, floor=floor)
        return forecast_from_map(floored, total=total, start=self.start, end=self.end, law=law)

    def from_model(self, model: Model, options: Options) -> xr.DataArray:
        own_names = {option.name for option in model.options}
        own = {name: value for name, value in options.items() if name in own_names}
        result = model.for_experiment(self, own) if model.for_experiment else self._called(model, own)
        if not model.is_map:
            return result
        spreading = {name: value for name, value in options.items() if name not in own_names}
        if model.source is Source.GRID:
            spreading.setdefault("floor", 0)  # it has no zeros to remove
        return self.from_map(result, spreading)

    def _called(self, model: Model, options: Options) -> xr.DataArray:
        if model.source is Source.GRID:
            result = model.function(self.grid, **options)
        elif model.source is Source.CUBE:
            result = model.function(self.cube, **self.keywords(model.function, options))
        else:
            result = model.function(self.events(), self.grid, **self.keywords(model.function, options))
        return result.score.assign_attrs(result.attrs) if isinstance(result, xr.Dataset) else result
