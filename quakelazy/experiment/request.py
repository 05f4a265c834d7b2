"""An experiment's request for one window's forecast, and how a declared model or a map answers it."""

import functools
import inspect
from collections.abc import Callable, Collection, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.catalog.declustering.methods import Declustering
from quakelazy.catalog.learning.summary import CatalogSummary
from quakelazy.catalog.schema import Catalog
from quakelazy.cube.attributes import without_summary
from quakelazy.cube.entries import LearningPeriod
from quakelazy.cube.frame import TILE
from quakelazy.errors import InputError, check_number
from quakelazy.experiment.inputs import Inputs, LatestWork
from quakelazy.files import PathLike
from quakelazy.forecast.catalogs.counts import catalog_forecast
from quakelazy.forecast.convention import DIMS, labelled
from quakelazy.forecast.laws import cell_shares, exceedance, forecast_from_map, gutenberg_richter, in_bins, normalised
from quakelazy.grid.bins import magnitude_bin, with_edge_tolerance
from quakelazy.grid.cells import Grid
from quakelazy.grid.geometry import AnyGrid
from quakelazy.grid.labels import region_of
from quakelazy.grid.tiles import Quadtree
from quakelazy.grid.time import TimeLike, as_duration, as_time, is_duration
from quakelazy.models.declaration import BareForecast, BareMap, Model, Options, PastCounts, Source
from quakelazy.models.options import FLOOR, TOTAL, B
from quakelazy.notes import collected_notes, warn
from quakelazy.results import Array, time_text

Period = tuple[np.datetime64, np.datetime64]
_Value = TypeVar("_Value")
MAP_OPTIONS = (TOTAL, B, FLOOR)
_MAP_FLOOR = 0.01
_MOST_CELLS_TOGETHER = 2**22  # in all the windows that a model is asked for at once


class WindowRequest(NamedTuple):
    """One window of one class. `declaration.Request` explains what a model may ask of it."""

    inputs: Inputs
    event_class: str
    start: np.datetime64
    end: np.datetime64
    tiles: Quadtree | None = None  # where the experiment tests on a quadtree
    following: Sequence[Period] = ()  # some of the model's next windows

    @property
    def first_start(self) -> np.datetime64:
        return self.inputs.description.windows.start

    @property
    def grid(self) -> Grid:
        return self.inputs.grid

    @property
    def tested_cells(self) -> AnyGrid:
        return self.grid if self.tiles is None else self.tiles

    def has_cells_of(self, array: xr.DataArray) -> bool:
        """Whether an array begins with the dimensions and the very labels of the region's grid."""
        if array.dims[:2] != DIMS[:2] or not {"lat", "lon"} <= set(array.coords):
            return False
        return all(np.array_equal(array.coords[dim].values, getattr(self.grid, dim)) for dim in DIMS[:2])

    def has_magnitudes_of(self, array: xr.DataArray) -> bool:
        return "mag" in array.coords and np.array_equal(array.coords["mag"].values, self.inputs.mag_edges)

    def in_region(self, pattern: Array) -> Array:
        return np.where(self.grid.region[:, :, None], pattern, np.nan)

    def labelled(self, bare: BareForecast) -> xr.DataArray:
        """Lazy, since the grid may be large."""
        pattern = xr.DataArray(bare.product.pattern, dims=DIMS).chunk(lat=TILE, lon=TILE).data
        rates = pattern * bare.product.factors
        return labelled(rates, self.grid.coords, self.inputs.mag_edges, self.start, self.end, **bare.attrs)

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
        return self.inputs.history(self.event_class, self.start).summary(self.start)

    def events(self, *, declustered: bool = True) -> pl.DataFrame:
        return self.inputs.events_before(self.event_class if declustered else "all", self.start)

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
        taken = _parameters(function)
        if "t2" in taken:
            offered["t2"] = self.inputs.last_edge(self.start)
        keywords = {name: value for name, value in offered.items() if name in taken} | dict(options)
        if is_duration(keywords.get("t1")):
            keywords["t1"] = self._step_before(keywords["t2"], keywords["t1"])
        return keywords

    def _step_before(self, t2: object, duration: object) -> np.datetime64:
        """The start of the cube's step that holds the time so long before t2."""
        time = as_duration("t1", duration).after(as_time("t2", t2), -1)
        return self.inputs.last_edge(time)

    def shared(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        kept = self.inputs.shared_work
        if (self.event_class, key) not in kept:
            kept[self.event_class, key] = make()
        return cast(_Value, kept[self.event_class, key])

    def latest(self, subject: Hashable, key: Hashable, make: Callable[[], _Value]) -> _Value:
        """The warnings of `make` are given at each use, since each forecast keeps its own."""
        kept = self.inputs.latest_work.get((self.event_class, subject))
        if kept is None or kept.key != key:
            with collected_notes() as notes:
                value = make()
            kept = self.inputs.latest_work[self.event_class, subject] = LatestWork(key, value, list(map(str, notes)))
        for note in kept.notes:
            warn(str(note))
        return cast(_Value, kept.value)

    def past_counts(self, t0: TimeLike, mc: float, t2: TimeLike | None = None) -> PastCounts:
        subject = ("counts", str(t0), mc, str(t2))
        return self.latest(subject, self.start, lambda: self._past_counts(t0, mc, t2))

    def _past_counts(self, t0: TimeLike, mc: float, t2: TimeLike | None) -> PastCounts:
        def checked() -> LearningPeriod:
            if t2 is None:
                return LearningPeriod.until(self.cube, t0, self.start, mc, name="start")
            return LearningPeriod.of(self.cube, t0, t2, mc)

        # A real cube checks the arguments and the catalog. What it knows of the rounding goes by calendar years.
        window = self.latest(("window", str(t0), mc, str(t2)), self.start.astype("datetime64[Y]"), checked)
        cube_end = self.inputs.last_edge(self.start)
        since = window.edges[0]
        until = cube_end if t2 is None else window.edges[-1]
        edges = window.mag_edges
        history = self.inputs.history(self.event_class, self.start)
        summary = history.summary(self.start, (self.inputs.learning.t0, cube_end))
        summary.check_learning(since, until, float(edges[0]))
        cell, mag = history.in_region(since, until)
        mag_bin = magnitude_bin(mag, edges)
        counted = mag_bin >= 0
        by_cell = np.bincount(cell[counted], minlength=self.grid.region.size).reshape(self.grid.shape)
        by_mag = np.bincount(mag_bin[counted], minlength=len(edges))
        return PastCounts(by_cell.astype(float), by_mag.astype(float), edges, since, until, summary)

    def past_total(self) -> float:
        return self.latest("total", (self.start, self.end), self._past_total)

    def _past_total(self) -> float:
        t0 = self.inputs.learning.t0
        least_target = self.inputs.description.windows.mag[0]
        _, mag = self.inputs.history(self.event_class, self.start).in_region(t0, self.start)
        count = np.count_nonzero(with_edge_tolerance(mag) >= least_target)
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
            return self.latest("true edges", self.start, lambda: self.true_edges(self.inputs.mag_edges))
        return self._summary.forecast_edges(self.start, edges)

    def law(self, b: float) -> xr.DataArray:
        return gutenberg_richter(self.inputs.description.windows.mag, b=b).copy(data=self._shares(b))

    def _shares(self, b: float) -> Array:
        true_edges = self.true_edges()
        return in_bins(exceedance(true_edges, true_edges[0], b))

    def from_map(self, weights: xr.DataArray | BareMap, options: Options) -> xr.DataArray | BareForecast:
        """A share `floor` is spread equally over the cells, which removes zeros and keeps the ranking."""
        floor = check_number("floor", options.get("floor", _MAP_FLOOR), least=0, most=0.99)
        b = check_number("b", options.get("b", 1.0), above=0)
        total = check_number("total", options["total"], least=0) if "total" in options else self.past_total()
        cells, attrs = weights if isinstance(weights, BareMap) else _bare(weights)
        mean = 0.0 if np.isnan(cells).all() else np.nanmean(cells)
        floored = cells + mean * floor / (1 - floor)
        attrs = {**without_summary(attrs), "floor": floor}
        if isinstance(weights, xr.DataArray) and not self.has_cells_of(weights):
            elsewhere = weights.copy(data=floored).assign_attrs(attrs).chunk(lat=TILE, lon=TILE)
            return forecast_from_map(elsewhere, total=total, start=self.start, end=self.end, law=self.law(b))
        shares = np.where(self.grid.region, cell_shares(floored, None), np.nan)
        return BareForecast.of(shares, total * normalised(self._shares(b), "law"), **attrs | {"b": b, "total": total})

    def from_model(self, model: Model, options: Options) -> xr.DataArray | BareForecast:
        own_names = {option.name for option in model.options}
        own = {name: value for name, value in options.items() if name in own_names}
        if model.for_series:
            return self._from_series(model.for_series, (model.name, str(own)), own)
        result = model.for_experiment(self, own) if model.for_experiment else self._called(model, own)
        if isinstance(result, BareForecast) or (isinstance(result, xr.DataArray) and not model.is_map):
            return result
        spreading = {name: value for name, value in options.items() if name not in own_names}
        if model.source is Source.GRID:
            spreading.setdefault("floor", 0)  # it has no zeros to remove
        return self.from_map(result, spreading)

    def _from_series(
        self, for_series: Callable[..., Sequence[BareForecast]], subject: Hashable, options: Options
    ) -> BareForecast:
        """The model is asked for the following windows too, and its answers wait for their turn."""
        waiting: dict[Period, BareForecast] = self.shared(("waiting", subject), dict)
        if (self.start, self.end) not in waiting:
            # Mainshocks are declustered anew for each window, so a later window's are not an earlier one's.
            ahead = _MOST_CELLS_TOGETHER // self.grid.region.size if self.event_class == "all" else 0
            periods = [(self.start, self.end), *self.following[:ahead]]
            requests = [self._replace(start=start, end=end, following=()) for start, end in periods]
            for period in [period for period in waiting if period[0] < self.start]:
                del waiting[period]  # the cache had it
            waiting.update(zip(periods, for_series(requests, options), strict=False))
        return waiting.pop((self.start, self.end))

    def _called(self, model: Model, options: Options) -> xr.DataArray | BareMap:
        keywords = dict(options) if model.source is Source.GRID else self.keywords(model.function, options)

        def result() -> xr.DataArray:
            if model.source is Source.GRID:
                made = model.function(self.grid, **keywords)
            elif model.source is Source.CUBE:
                made = model.function(self.cube, **keywords)
            else:
                made = model.function(self.events(), self.grid, **keywords)
            return made.score.assign_attrs(made.attrs) if isinstance(made, xr.Dataset) else made

        # A map serves every window that learns from the same period.
        learns_until_t2 = model.source is Source.CUBE and "t2" in keywords and self.event_class == "all"
        if model.is_map and (learns_until_t2 or model.source is Source.GRID):
            return self.latest((model.name, str(options)), str(keywords), lambda: self._kept_map(result()))
        return result()

    def _kept_map(self, weights: xr.DataArray) -> xr.DataArray | BareMap:
        return _bare(weights) if weights.ndim == 2 and self.has_cells_of(weights) else weights


def _bare(weights: xr.DataArray) -> BareMap:
    region = region_of(weights)
    return BareMap(weights.values if region is None else np.where(region > 0, weights.values, np.nan), weights.attrs)


@functools.cache
def _parameters(function: Callable[..., object]) -> Collection[str]:
    return inspect.signature(function).parameters.keys()
