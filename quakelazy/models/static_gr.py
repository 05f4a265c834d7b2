"""The static Gutenberg-Richter forecast (Holliday et al. 2012, 2.2): the seismologist's climatology."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from quakelazy.cube.block import merge_equal
from quakelazy.cube.entries import Tile, Window
from quakelazy.cube.frame import tile_chunks
from quakelazy.errors import InputError, check_choice, check_number
from quakelazy.forecast.convention import as_windows, labelled
from quakelazy.graph import Graph
from quakelazy.grid.bins import RELM_MAGNITUDES, MagnitudeBins, magnitude_edges
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import grid_of, note_changed_magnitudes
from quakelazy.grid.time import YEAR, TimeLike, as_times
from quakelazy.models.gaussian import smoothed
from quakelazy.models.gr_fit import B_RANGE, FEWEST_BINS, METHODS, Law, fit_law
from quakelazy.results import Array, Field, time_text

_FIELDS = {
    "a": Field("log10 of the yearly number of events with M >= 0 that the law implies", ("time",)),
    "b": Field("Gutenberg-Richter b-value", ("time",)),
    "rate": Field("fitted number of events with M >= mc", ("time",), units="year-1"),
    "events": Field("number of events used", ("time",)),
}


def fit_gr(cube: xr.DataArray, *, t0: TimeLike, mc: float, times: Any, method: str = "least_squares") -> xr.Dataset:
    """The `a` and `b` that `static_gr` uses, from the steps between t0 and each of `times`, or one time.

    >>> cube = ql.build_cube(ql.simulate_catalog(20_000, seed=0), ql.Grid.named("relm"), start="1970", end="2020")
    >>> round(float(ql.fit_gr(cube, t0="1970", mc=3.0, times="2020").b), 1)
    1.0
    """
    issued = as_times("times", times)
    past = _Past.before(cube, t0, mc, issued, method, "times")
    graph = Graph("fit-gr", after=[past.graph])
    fit = graph.dataset(
        graph.add(_described, past.laws, past.tallies), _FIELDS, {"time": len(issued)}, **past.parameters
    )
    fit = fit.assign_coords(time=issued)
    return fit if np.ndim(times) else fit.isel(time=0)


def static_gr(
    cube: xr.DataArray,
    *,
    t0: TimeLike,
    mc: float,
    start: Any,
    end: Any,
    mag: MagnitudeBins = RELM_MAGNITUDES,
    method: str = "least_squares",
    sigma: float = 20.0,
    floor: float = 0.0,
) -> xr.DataArray:
    """Forecast a constant rate from the events of M >= mc in the steps between t0 and `start`.

    The rate is that of the fitted law (`fit_gr`), by "least_squares" or "likelihood". It is placed by the
    past counts smoothed with a Gaussian of `sigma` km, except for a share `floor` that is spread evenly;
    without one, cells more than 6 sigma from every event are zero. `start` may be a series of issue
    times, and `end` a series or a duration such as "12MS".

    >>> cube = ql.build_cube(ql.simulate_catalog(20_000, seed=0), ql.Grid.named("relm"), start="1970", end="2020")
    >>> ql.static_gr(cube, t0="1970", mc=3.0, start=["2018", "2019"], end="12MS", mag=(6, 6, 0.1)).shape
    (2, 115, 123, 1)
    """
    (starts, ends), edges = as_windows(start, end), magnitude_edges(mag)
    sigma, floor = (check_number("sigma", sigma, above=0, most=2000), check_number("floor", floor, least=0, most=1))
    years = np.atleast_1d((ends - starts) / YEAR)
    past = _Past.before(cube, t0, mc, np.atleast_1d(starts), method, "start")
    grid = grid_of(past.window.cube)
    graph = Graph("static-gr", sigma, floor, years, edges, grid, after=[past.graph])
    shared = graph.share(grid)
    maps = [graph.add(_spatial_factor, past.tallies, issue, shared, sigma, floor) for issue in range(len(years))]
    sizes = [graph.inline(_expected, past.laws, issue, length, edges) for issue, length in enumerate(years)]
    expected = graph.array(sizes, ((1,) * len(years), (len(edges),)), np.float64)
    data = graph.tiled(maps, tile_chunks(grid.shape))[..., None] * expected[:, None, None, :]
    parameters = {"model": "static_gr", **past.parameters, "sigma": sigma, "floor": floor}
    return labelled(data if np.ndim(starts) else data[0], past.window.map_coords, edges, starts, ends, **parameters)


class _Tallies(NamedTuple):
    """Counts by the first issue time that may use them."""

    issue: Array
    cell: Array
    counts: Array
    by_mag: Array  # (issue, bin)


class _Past(NamedTuple):
    window: Window
    graph: Graph
    tallies: Any
    laws: Any
    parameters: dict[str, Any]

    @classmethod
    def before(cls, cube: Any, t0: Any, mc: float, times: Array, method: str, name: str) -> "_Past":
        check_choice("method", method, METHODS)
        Window.until(cube, t0, times[0], mc, name=name)
        window = Window.until(cube, t0, times[-1], mc, name=name)
        note_changed_magnitudes(window.cube, needs_tail=method == "likelihood")
        stops, edges = np.searchsorted(window.edges, times, side="right") - 1, window.mag_edges
        source, tiles = window.tiles()
        graph = Graph("past-counts", stops, method, window.edges, edges, after=[source])
        parts = [graph.add(_tally, tile, stops, len(edges), window.cube.sizes["lon"]) for tile in tiles.values()]
        tallies = graph.add(_gathered, parts)
        laws = graph.add(_laws, tallies, edges, window.edges[0], window.edges[stops], method)
        return cls(
            window, graph, tallies, laws, {"t0": window.edges[0], "t2": window.edges[-1], "mc": mc, "method": method}
        )


def _tally(tile: Tile, stops: Array, bins: int, columns: int) -> _Tallies:
    cells, by_mag = tile.shape[0] * tile.shape[1], np.zeros(len(stops) * bins)
    keys, counts = np.empty(0, np.int64), np.empty(0)
    for entries in tile.each(by_mag=True):
        issue = np.searchsorted(stops, entries.step, side="right")
        by_mag += np.bincount(issue * bins + entries.mag, entries.count, len(by_mag))
        keys, counts, _ = merge_equal(np.append(keys, issue * cells + entries.cell), np.append(counts, entries.count))
    return _Tallies(keys // cells, tile.grid_cells(keys % cells, columns), counts, by_mag.reshape(-1, bins))


def _gathered(parts: list[_Tallies]) -> _Tallies:
    issue, cell, counts, by_mag = zip(*parts, strict=True)
    return _Tallies(np.concatenate(issue), np.concatenate(cell), np.concatenate(counts), np.sum(by_mag, axis=0))


def _laws(tallies: _Tallies, edges: Array, t0: Any, ends: Array, method: str) -> list[Law]:
    laws = []
    for counts, end in zip(np.cumsum(tallies.by_mag, axis=0), ends, strict=True):
        laws.append(fit_law(counts, edges, (end - t0) / YEAR, method))
        if np.isnan(laws[-1].b):
            raise InputError(
                f"the Gutenberg-Richter fit fails on the {counts.sum():,.0f} events before {time_text(end)}: it needs "
                f"{FEWEST_BINS} magnitude bins with events and b from {B_RANGE[0]} to {B_RANGE[1]}; use a longer "
                "history, or an mc at which the catalog is complete"
            )
    return laws


def _described(laws: list[Law], tallies: _Tallies) -> dict[str, Array]:
    rate, b, mc = np.transpose(laws)
    return {"a": np.log10(rate) + b * mc, "b": b, "rate": rate, "events": np.cumsum(tallies.by_mag.sum(axis=1))}


def _expected(laws: list[Law], issue: int, years: float, edges: Array) -> Array:
    above = laws[issue].above(edges) * years
    return (above - np.append(above[1:], 0))[None]


def _spatial_factor(tallies: _Tallies, issue: int, grid: Grid, sigma: float, floor: float) -> Array:
    known = tallies.issue <= issue
    counts = np.bincount(tallies.cell[known], tallies.counts[known], grid.region.size).reshape(grid.shape)
    return with_floor(smoothed(counts, grid, sigma), grid, floor)


def with_floor(weights: Array, grid: Grid, floor: float) -> Array:
    """Shares of the region, of which `floor` goes by area alone; NaN outside."""
    total, area = weights.sum(where=grid.region), grid.area.sum(where=grid.region)
    return np.where(grid.region, weights * ((1 - floor) / (total or 1)) + grid.area * (floor / area), np.nan)
