"""The static Gutenberg-Richter forecast (Holliday et al. 2012, 2.2): the seismologist's climatology."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from quakelazy.cube.block import merge_equal
from quakelazy.cube.entries import LearningPeriod, Tile, last_edge_by
from quakelazy.cube.frame import tile_chunks
from quakelazy.errors import InputError, check_choice, check_number
from quakelazy.forecast.convention import as_windows, labelled
from quakelazy.forecast.factored import spread
from quakelazy.forecast.laws import check_floor, in_bins, with_floor
from quakelazy.graph import Graph, Later
from quakelazy.grid.bins import RELM_MAGNITUDES, MagnitudeBins, magnitude_edges
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import grid_of, note_changed_magnitudes
from quakelazy.grid.time import YEAR, TimeLike, Times, as_times, years_between
from quakelazy.models.declaration import FLOOR, MC, T0, WINDOW, Explanation, Model, taken_by
from quakelazy.models.smoothed.gaussian import smoothed
from quakelazy.models.smoothed.gr_fit import B_RANGE, FEWEST_BINS, METHODS, Law, fit_law
from quakelazy.options import Option
from quakelazy.results import Array, Field, time_text

_FIELDS = {
    "a": Field("log10 of the yearly number of events with M >= 0 that the law implies", ("time",)),
    "b": Field("Gutenberg-Richter b-value", ("time",)),
    "rate": Field("fitted number of events with M >= mc", ("time",), units="year-1"),
    "events": Field("number of events used", ("time",)),
}


def fit_gr(cube: xr.DataArray, *, t0: TimeLike, mc: float, times: Times, method: str = "least_squares") -> xr.Dataset:
    """The Gutenberg-Richter law that `static_gr` uses, fitted to the steps between t0 and each of `times`.

    Parameters
    ----------
    cube : xarray.DataArray
        Counts, from `build_cube` or `open_cube`.
    t0 : str or datetime
        The start of the learning period; an edge of the cube's steps.
    mc : float
        Learn from the events with M >= mc, as the catalog reports them; an edge of the cube's bins.
    times : str, datetime or a sequence of them
        The ends of the learning periods.
    method : {"least_squares", "likelihood"}
        The paper's weighted least squares on bins of 0.1, or maximum likelihood.

    Returns
    -------
    xarray.Dataset
        By `time`, unless one time is given: `a`, log10 of the yearly number from true magnitude 0; `b`; the fitted
        yearly `rate` of events with M >= mc; and the number of `events` used.

    References
    ----------
    Holliday, Gaggioli and Knox (2012), section 2.2.

    Examples
    --------
    >>> cube = ql.build_cube(ql.simulate_catalog(20_000, seed=0), ql.Grid.named("relm"), start="1970", end="2020")
    >>> round(float(ql.fit_gr(cube, t0="1970", mc=3.0, times="2020").b), 1)
    1.0
    """
    issue_times = as_times("times", times)
    fits = _fit_before(cube, t0, mc, issue_times, method, "times")
    graph = Graph("fit-gr", after=[fits.graph])
    values = graph.add(_described, fits.laws, fits.counts)
    fit = graph.dataset(values, _FIELDS, {"time": len(issue_times)}, **fits.parameters)
    fit = fit.assign_coords(time=issue_times)
    return fit if np.ndim(np.asarray(times)) else fit.isel(time=0)


def static_gr(
    cube: xr.DataArray,
    *,
    t0: TimeLike,
    mc: float,
    start: Times,
    end: Times,
    mag: MagnitudeBins = RELM_MAGNITUDES,
    method: str = "least_squares",
    sigma: float = 20.0,
    floor: float = 0.0,
) -> xr.DataArray:
    """Forecast a constant rate, placed by smoothed past counts.

    The rate is that of the law that `fit_gr` fits to the steps between t0 and `start`.

    Parameters
    ----------
    cube : xarray.DataArray
        Counts, from `build_cube` or `open_cube`.
    t0 : str or datetime
        The start of the learning period; an edge of the cube's steps.
    mc : float
        Learn from the events with M >= mc, as the catalog reports them; an edge of the cube's bins.
    start : str, datetime or a sequence of them
        The start of the forecast's window, or of each in a series.
    end : str, datetime or a sequence of them
        The end of each window, or their length, such as "12MS".
    mag : tuple of float
        The first lower edge, the last lower edge and the width of the forecast's magnitude bins.
    method : {"least_squares", "likelihood"}
        How the law is fitted.
    sigma : float
        The width of the Gaussian smoothing, in km.
    floor : float
        The share of the total that is spread evenly by area. Without one, cells more than 6 sigma from every event
        have rate 0.

    Returns
    -------
    xarray.DataArray
        The numbers of events that this catalog is expected to report, by `(lat, lon, mag)`, with a leading `time`
        for a series.

    References
    ----------
    Holliday, Gaggioli and Knox (2012), section 2.2.

    Examples
    --------
    >>> cube = ql.build_cube(ql.simulate_catalog(20_000, seed=0), ql.Grid.named("relm"), start="1970", end="2020")
    >>> ql.static_gr(cube, t0="1970", mc=3.0, start=["2018", "2019"], end="12MS", mag=(6, 6, 0.1)).shape
    (2, 115, 123, 1)
    """
    starts, ends = as_windows(start, end)
    edges = magnitude_edges(mag)
    sigma = check_number("sigma", sigma, above=0, most=2000)
    floor = check_floor(floor)
    years = np.atleast_1d(years_between(starts, ends))
    fits = _fit_before(cube, t0, mc, np.atleast_1d(starts), method, "start")
    window = fits.window
    true_edges = np.array([window.summary.forecast_edges(t2, edges) for t2 in fits.ends])
    grid = grid_of(window.cube)

    graph = Graph("static-gr", sigma, floor, years, true_edges, grid, after=[fits.graph])
    shared_grid = graph.share(grid)
    issues = range(len(years))
    maps = [graph.add(_spatial_factor, fits.counts, issue, shared_grid, sigma, floor) for issue in issues]
    by_magnitude = [graph.inline(_expected, fits.laws, issue, years[issue], true_edges[issue]) for issue in issues]
    spatial = graph.tiled(maps, tile_chunks(grid.shape))
    expected = graph.array(by_magnitude, ((1,) * len(years), (len(edges),)), np.float64)
    data = spread(spatial, expected if np.ndim(starts) else expected[0])

    parameters = {"model": "static_gr", **fits.parameters, "sigma": sigma, "floor": floor, **window.inherited_attrs}
    return labelled(data, window.map_coords, edges, starts, ends, **parameters)


class _CountsByIssue(NamedTuple):
    """Counts by the first issue time that may use them."""

    issue: Array
    cell: Array
    counts: Array
    by_mag: Array  # (issue, bin)


class _Fits(NamedTuple):
    """A law for each issue time, and what it was fitted to."""

    window: LearningPeriod
    ends: Array  # of each learning period
    graph: Graph
    counts: Later[_CountsByIssue]
    laws: Later[list[Law]]
    parameters: dict[str, object]


def _fit_before(cube: xr.DataArray, t0: TimeLike, mc: float, times: Array, method: str, name: str) -> _Fits:
    check_choice("method", method, METHODS)
    last_edge_by(cube, t0, times[0], name)  # even the first issue time needs a step to learn from
    window = LearningPeriod.until(cube, t0, times[-1], mc, name=name)
    note_changed_magnitudes(window.cube, needs_tail=method == "likelihood")
    stops = np.searchsorted(window.edges, times, side="right") - 1
    ends = window.edges[stops]
    true_edges = np.array([window.true_mag_edges(t2) for t2 in ends])

    source, tiles = window.tiles()
    graph = Graph("past-counts", stops, method, window.edges, true_edges, after=[source])
    bins, columns = len(window.mag_edges), window.cube.sizes["lon"]
    parts = [graph.add(_count_tile, tile, stops, bins, columns) for tile in tiles.values()]
    counts = graph.add(_gathered, parts)
    laws = graph.add(_laws, counts, true_edges, window.edges[0], ends, method)
    parameters: dict[str, object] = {"t0": window.edges[0], "t2": window.edges[-1], "mc": mc, "method": method}
    return _Fits(window, ends, graph, counts, laws, parameters)


def _count_tile(tile: Tile, stops: Array, bins: int, columns: int) -> _CountsByIssue:
    cells = tile.shape[0] * tile.shape[1]
    by_mag = np.zeros(len(stops) * bins)
    keys, counts = np.empty(0, np.int64), np.empty(0)
    for entries in tile.each(by_mag=True):
        issue = np.searchsorted(stops, entries.step, side="right")
        by_mag += np.bincount(issue * bins + entries.mag, entries.count, len(by_mag))
        keys, counts, _ = merge_equal(np.append(keys, issue * cells + entries.cell), np.append(counts, entries.count))
    return _CountsByIssue(keys // cells, tile.grid_cells(keys % cells, columns), counts, by_mag.reshape(-1, bins))


def _gathered(parts: list[_CountsByIssue]) -> _CountsByIssue:
    issue, cell, counts, by_mag = zip(*parts, strict=True)
    return _CountsByIssue(np.concatenate(issue), np.concatenate(cell), np.concatenate(counts), np.sum(by_mag, axis=0))


def _laws(past: _CountsByIssue, true_edges: Array, t0: np.datetime64, ends: Array, method: str) -> list[Law]:
    issues = zip(np.cumsum(past.by_mag, axis=0), true_edges, ends, strict=True)
    return [_law(counts, edges, t0, end, method) for counts, edges, end in issues]


def _law(counts: Array, true_edges: Array, t0: np.datetime64, end: np.datetime64, method: str) -> Law:
    law = fit_law(counts, true_edges, float((end - t0) / YEAR), method)
    if np.isnan(law.b):
        raise InputError(
            f"the Gutenberg-Richter fit fails on the {counts.sum():,.0f} events before {time_text(end)}: it needs "
            f"{FEWEST_BINS} magnitude bins with events and b from {B_RANGE[0]} to {B_RANGE[1]}; use a longer "
            "history, or an mc at which the catalog is complete"
        )
    return law


def _described(laws: list[Law], past: _CountsByIssue) -> dict[str, Array]:
    rate, b, true_mc = np.transpose(laws)
    return {"a": np.log10(rate) + b * true_mc, "b": b, "rate": rate, "events": np.cumsum(past.by_mag.sum(axis=1))}


def _expected(laws: list[Law], issue: int, years: float, true_edges: Array) -> Array:
    return in_bins(laws[issue].above(true_edges) * years)[None]


def _spatial_factor(past: _CountsByIssue, issue: int, grid: Grid, sigma: float, floor: float) -> Array:
    known = past.issue <= issue
    counts = np.bincount(past.cell[known], past.counts[known], grid.region.size).reshape(grid.shape)
    return with_floor(smoothed(counts, grid, sigma), grid, floor)


def _explain(forecast: xr.DataArray, cube: xr.DataArray, **options: Any) -> Explanation:
    # With the same times, the fit shares its tasks with the forecast.
    fits = fit_gr(cube, times=np.atleast_1d(forecast.time.values), **taken_by(fit_gr, options))
    return Explanation(fits[["a", "b"]].isel(time=-1))


STATIC_GR = Model(
    name="static_gr",
    command="static-gr",
    summary="A constant Gutenberg-Richter rate on smoothed past counts.",
    function=static_gr,
    options=(
        T0,
        MC,
        *WINDOW,
        Option(
            "every",
            str,
            "Issue a series this far apart (MS: monthly, YS: yearly); by default one forecast.",
            "STEP",
            default=None,
            in_experiments=False,
        ),
        Option("horizon", str, "Length of each window of a series.", "STEP", default="12MS", in_experiments=False),
        Option("method", str, "How the law is fitted.", choices=METHODS, key="fit"),
        Option("sigma", float, "Width of the Gaussian smoothing.", "KM"),
        FLOOR,
    ),
    takes_series=True,
    explain=_explain,
)
