"""Adaptive smoothing of a catalog onto a grid."""

from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.catalog.magnitudes import b_value, frequency_magnitude
from quakelazy.catalog.schema import Catalog, event_arrays, in_memory, numbers
from quakelazy.cube.frame import block_boxes, tile_chunks
from quakelazy.errors import InputError, check_choice, check_count, check_number, warn
from quakelazy.forecast.convention import labelled
from quakelazy.forecast.laws import exceedance, gutenberg_richter
from quakelazy.graph import Graph
from quakelazy.grid.bins import RELM_MAGNITUDES, MagnitudeBins, magnitude_edges, nudged
from quakelazy.grid.cells import Grid, check_grid
from quakelazy.grid.time import YEAR, TimeLike, as_period
from quakelazy.models.adaptive.kernels import KERNELS, tile_masses
from quakelazy.models.adaptive.search import choose
from quakelazy.models.adaptive.sources import COMPLETENESS, DECLUSTERINGS, Past, Settings
from quakelazy.results import Array, time_text

_MARGIN_DEGREES = 2.0
_FEWEST_EVENTS = 10
_FEWEST_FOR_B = 100


def adaptive_smoothing(
    events: Catalog,
    grid: Grid,
    *,
    start: TimeLike,
    end: TimeLike,
    t0: TimeLike | None = None,
    mc: float | None = None,
    mag: MagnitudeBins = RELM_MAGNITUDES,
    mainshocks: bool = False,
    b: float | None = None,
    corner: float | None = None,
    kernel: str | None = None,
    k: int | None = None,
    min_width: float | None = None,
    width: float | None = None,
    half_life: float | None = None,
    declustering: str | None = None,
    completeness: str | None = None,
    floor: float | None = None,
) -> xr.DataArray:
    """Forecast [start, end) by smoothing the events of M >= mc from t0 to `start` (Helmstetter et al. 2007).

    Each event has a `kernel` ("power" or "gaussian") as wide as the distance to its `k`-th neighbour and at
    least `min_width` km, or of a fixed `width`. Its weight halves every `half_life` years, which sets the
    learning period, and follows `declustering` ("thinning", "reasenberg", "gardner-knopoff" or "none") and
    `completeness` ("space-time", "space" or "none"). A share `floor` is spread evenly. Settings left out
    are chosen, at the call, on held-out periods before `start`; `attrs` records them. The map is lazy.

    The total is the past rate of target-size events, or with `mainshocks` of Reasenberg's mainshocks.
    Magnitudes follow a tapered law with the catalog's `b` and a `corner` of 8 or the largest event.

    >>> events, grid = ql.simulate_catalog(2000, seed=0), ql.Grid.named("relm")
    >>> forecast = ql.adaptive_smoothing(events, grid, start="2015", end="2020", k=2, declustering="thinning")
    >>> forecast.shape, forecast.attrs["chosen"]
    ((115, 123, 41), 'half_life completeness min_width kernel floor')
    """
    grid, (first, last), edges = check_grid(grid), as_period(start, end), magnitude_edges(mag)
    fixed = _fixed(kernel, k, min_width, width, half_life, declustering, completeness, floor)
    catalog, complete_from = _learning_events(events, grid, t0, first, mc)
    until = _end_of_record(catalog, first)
    settings, record = choose(catalog, grid, until, last - first, edges[0], fixed)
    past = Past(catalog, until)
    rate, b, corner = _rate_and_law(
        past, grid, settings, max(complete_from, edges[0]), complete_from, mainshocks, b, corner
    )
    total = rate * exceedance(edges[0], max(complete_from, edges[0]), b, corner) * ((last - first) / YEAR)
    law = gutenberg_richter(mag, b=b, corner=corner)
    data = smoothed_map(past.sources(settings)[1], grid, settings)[:, :, None] * (total * law.values)
    parameters = {
        "model": "adaptive_smoothing",
        **settings._asdict(),
        **record,
        "total": total,
        "b": b,
        "corner": corner,
    }
    parameters |= {
        "mainshocks": mainshocks,
        "events": catalog.height,
        "t0": past.events.time.min(),
        "mc": past.events.mag.min(),
    }
    return labelled(data, grid.coords, edges, first, last, **parameters)


def _fixed(
    kernel: Any, k: Any, min_width: Any, width: Any, half_life: Any, declustering: Any, completeness: Any, floor: Any
) -> dict[str, Any]:
    fixed: dict[str, Any] = {}
    for name, value, choices in [
        ("kernel", kernel, KERNELS),
        ("declustering", declustering, DECLUSTERINGS),
        ("completeness", completeness, COMPLETENESS),
    ]:
        if value is not None:
            fixed[name] = check_choice(name, value, choices)
    if width is not None and (k is not None or min_width is not None):
        raise InputError("width fixes every kernel's width; leave out k and min_width, or leave out width")
    if width is not None:
        fixed |= {"k": 0, "min_width": check_number("width", width, least=0.01, most=5000)}
    if k is not None:
        fixed["k"] = check_count("k", k, least=0, most=1000)
    if min_width is not None:
        fixed["min_width"] = check_number("min_width", min_width, least=0.01, most=5000)
    if half_life is not None:
        fixed["half_life"] = np.inf if half_life == np.inf else check_number("half_life", half_life, least=0.01)
    if floor is not None:
        fixed["floor"] = check_number("floor", floor, least=0, most=1)
    return fixed


def _learning_events(events: Catalog, grid: Grid, t0: Any, start: Any, mc: float | None) -> tuple[pl.DataFrame, float]:
    """The events in and around the grid before `start`, in a fixed order, and their magnitude of completeness."""
    frame = in_memory(events)
    arrays, ((south, north), (west, east)) = event_arrays(frame), grid.bounds
    margin = _MARGIN_DEGREES / max(np.cos(np.radians(max(abs(south), abs(north)))), 0.01)
    used = (
        arrays.complete
        & (arrays.time < start)
        & (np.abs(arrays.lat - (south + north) / 2) <= (north - south) / 2 + _MARGIN_DEGREES)
    )
    used &= (arrays.lon - west + margin) % 360 <= east - west + 2 * margin
    if t0 is not None:
        used &= arrays.time >= as_period(t0, start, ("t0", "start"))[0]
    complete_from = check_number("mc", mc) if mc is not None else -np.inf
    if mc is None and used.any():
        centres, counts = frequency_magnitude(arrays.mag[used], 0.1)
        complete_from = round(centres[counts.argmax()] - 0.05, 6)
    # The bin under the fullest one may only have been cut in half by the catalog's own limit.
    used &= nudged(arrays.mag) >= complete_from - 0.1 * (mc is None)
    inside = np.count_nonzero(grid.locate(arrays.lat[used], arrays.lon[used])[0] >= 0)
    if inside < _FEWEST_EVENTS or arrays.time[used].min() == arrays.time[used].max():
        raise InputError(
            f"the region has {inside} events before {time_text(start)}, and smoothing needs {_FEWEST_EVENTS}; "
            "check start, t0 and mc, and that latitude and longitude are not swapped"
        )
    catalog = pl.DataFrame(arrays.take(used)._asdict() | {"depth": numbers(frame, "depth")[used]}, nan_to_null=True)
    return catalog.sort(catalog.columns), complete_from


def _end_of_record(catalog: pl.DataFrame, start: np.datetime64) -> np.datetime64:
    """`start`, unless the catalog plainly stops earlier: years without data are not years without earthquakes."""
    times = catalog["time"].to_numpy()
    usual_gap = (times[-1] - times[0]) // len(times) + np.timedelta64(1, "us")
    return min(start, times[-1] + 20 * usual_gap)


def _rate_and_law(
    past: Past,
    grid: Grid,
    settings: Settings,
    m_counted: float,
    complete_from: float,
    mainshocks: bool,
    b: Any,
    corner: Any,
) -> tuple[float, float, float]:
    """The yearly number of events from `m_counted` in the region, b, and the corner magnitude."""
    mag, years = past.events.mag, np.full(len(past.age), past.age.max())
    if settings.completeness == "space-time":
        years = past.reporting[0]
    counted = (grid.locate(past.events.lat, past.events.lon)[0] >= 0) & (past.age <= years + 1e-9)
    counted &= (nudged(mag) >= complete_from) & (past.shares("reasenberg" if mainshocks else "none") > 0)
    if counted.sum() < 2:
        raise InputError("the region has too few events above its magnitude of completeness; give more, or set mc")
    corner = max(8.0, mag[counted].max()) if corner is None else check_number("corner", corner)
    # Use the events nearest the targets in size, but enough of them.
    ladder = m_counted - 0.1 * np.arange(int((m_counted - complete_from) / 0.1 + 1e-6) + 1)

    def highest_with(events: int, among: Array) -> float:
        return next((float(m) for m in among if (nudged(mag[counted]) >= m).sum() >= events), complete_from)

    if b is None and counted.sum() < _FEWEST_FOR_B:
        warn(f"{counted.sum()} events are too few to estimate b; taking b=1")
        b = 1.0
    elif b is None:
        b = float(b_value(pl.DataFrame({"mag": mag[counted]}), mc=highest_with(_FEWEST_FOR_B, ladder[10:]), step=0).b)
    m_rate = highest_with(_FEWEST_EVENTS, ladder)
    if m_rate < m_counted - 1e-9:
        warn(f"under {_FEWEST_EVENTS} past events are of target size; their rate is extrapolated from M {m_rate:.2f}")
    b, rate = check_number("b", b, above=0), (1 / years[counted & (nudged(mag) >= m_rate)]).sum()
    return rate * exceedance(m_counted, m_rate, b, corner), b, corner


def smoothed_map(sources: Array, grid: Grid, settings: Settings) -> Any:
    """Each cell's share of the region's rate, as a Dask array in tiles; NaN outside the region."""
    graph, chunks = Graph("adaptive-smoothing", sources, grid, settings, lazy=True), tile_chunks(grid.shape)
    shared, cells = graph.share(sources), graph.share(grid)
    boxes = [
        tuple(slice(first, first + length) for first, length in zip(*box, strict=True)) for box in block_boxes(chunks)
    ]
    masses = [graph.add(_masses, shared, cells, box, settings.kernel) for box in boxes]
    totals = graph.add(_totals, [graph.add(np.nansum, part) for part in masses], cells)
    shares = [
        graph.inline(_shares, part, totals, cells, box, settings.floor) for part, box in zip(masses, boxes, strict=True)
    ]
    return graph.array(shares, chunks, np.float64)


def _masses(sources: Array, grid: Grid, box: tuple[slice, slice], kernel: str) -> Array:
    region, (dphi, dlam) = grid.region[box], np.radians(grid.step)
    south, west = np.radians(grid.lat[box[0].start]) - dphi / 2, np.radians(grid.lon[box[1].start]) - dlam / 2
    masses = tile_masses(sources, region.shape, south, west, dphi, dlam, kernel == "gaussian") if region.any() else 0.0
    return np.where(region, masses, np.nan)


def _totals(masses: list[float], grid: Grid) -> tuple[float, float]:
    return sum(masses), float(grid.area.sum(where=grid.region))


def _shares(masses: Array, totals: tuple[float, float], grid: Grid, box: tuple[slice, slice], floor: float) -> Array:
    return masses * ((1 - floor) / totals[0]) + grid.area[box] * (floor / totals[1])
