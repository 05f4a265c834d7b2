"""Adaptive smoothing of a catalog onto a grid."""

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.catalog.checks import event_arrays
from quakelazy.catalog.learning.completeness_table import Completeness
from quakelazy.catalog.learning.events import LearningCatalog, end_of_record, is_complete, is_in_region
from quakelazy.catalog.schema import Catalog, numbers
from quakelazy.errors import InputError, check_choice, check_count, check_number
from quakelazy.forecast.convention import labelled
from quakelazy.forecast.factored import spread
from quakelazy.forecast.laws import check_floor, in_bins
from quakelazy.grid.bins import RELM_MAGNITUDES, MagnitudeBins, magnitude_edges, with_edge_tolerance
from quakelazy.grid.cells import Grid, check_grid
from quakelazy.grid.time import YEAR, TimeLike, as_period
from quakelazy.models.smoothed.adaptive.kernels import KERNELS
from quakelazy.models.smoothed.adaptive.search import choose_settings
from quakelazy.models.smoothed.adaptive.smoothing import smoothed_map
from quakelazy.models.smoothed.adaptive.sources import COMPLETENESS, DECLUSTERINGS, PastEvents, SmoothingSettings
from quakelazy.models.smoothed.tapered_rate import CountedEvents, fit_tapered_law
from quakelazy.results import time_text


def adaptive_smoothing(
    events: Catalog,
    grid: Grid,
    *,
    start: TimeLike,
    end: TimeLike,
    t0: TimeLike | None = None,
    mc: Completeness | None = None,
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
    resolution: float | None = None,
    max_depth: float | None = None,
) -> xr.DataArray:
    """Forecast by smoothing past epicentres, with kernels that are narrow where events are dense.

    The settings from `kernel` to `floor` that are left out are chosen, at the call, on held-out periods before `start`.
    The total is the region's past rate of target-size events, and magnitudes follow a tapered Gutenberg-Richter law.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        The catalog. Only events before `start`, in the grid or within 2 degrees of it, are used.
    grid : Grid
        The forecast's cells and region.
    start, end : str or datetime
        The forecast's window.
    t0 : str or datetime, optional
        Learn from this time on; by default from the first event.
    mc : float, dict or xarray.Dataset, optional
        Learn from the events with M >= mc, as the catalog reports them; by default from its fullest bin.
        A completeness table, such as ``{"1900": 6.0, "1960": 4.0}``, adds the
        large events of earlier times to the map, and gives b and the total by Weichert's method.
    mag : tuple of float
        The first lower edge, the last lower edge and the width of the forecast's magnitude bins.
    mainshocks : bool
        Take the total and b from the mainshocks of Reasenberg's standard declustering. For another method, give
        its mainshocks as `events`.
    b : float, optional
        The b-value; by default it is fitted from one unit below target size.
    corner : float, optional
        The magnitude at which the law is tapered; by default 8, or the largest event's if that is more.
    kernel : {"power", "gaussian"}, optional
        The shape of each event's kernel.
    k : int, optional
        A kernel is as wide as the distance to the event's k-th neighbour.
    min_width : float, optional
        The least width of a kernel, in km.
    width : float, optional
        One width for all kernels, in km, in place of `k` and `min_width`.
    half_life : float, optional
        The years in which an event's weight halves; `inf` for never.
    declustering : {"thinning", "reasenberg", "gardner-knopoff", "nearest-neighbour", "none"}, optional
        How clusters are kept from ruling the map.
    completeness : {"space-time", "space", "none"}, optional
        How weights make up for places and years in which the catalog lacks events. A completeness table takes the
        place of the estimate in time.
    floor : float, optional
        The share of the total that is spread evenly by area.
    resolution : float, optional
        The step to which magnitudes are rounded, or 0 for none. By default it is found from the catalog.
    max_depth : float, optional
        Leave out events deeper than this, in km. The forecast states the limit.

    Returns
    -------
    xarray.DataArray
        Lazy: the numbers of events that this catalog is expected to report, by `(lat, lon, mag)`. `attrs` holds the
        settings, which of them were `chosen`, and `total`, `b` and `corner`.

    References
    ----------
    Helmstetter et al. (2007), as Schorlemmer et al. (2010) outline it in section 2.2. The details are ours.

    Examples
    --------
    >>> events, grid = ql.simulate_catalog(2000, seed=0), ql.Grid.named("relm")
    >>> forecast = ql.adaptive_smoothing(events, grid, start="2015", end="2020", k=2, declustering="thinning")
    >>> forecast.shape, forecast.attrs["chosen"]
    ((115, 123, 41), 'half_life completeness min_width kernel floor')
    """
    grid = check_grid(grid)
    first, last = as_period(start, end)
    edges = magnitude_edges(mag)
    fixed = _fixed_widths(k, min_width, width) | _fixed_weights(kernel, half_life, declustering, completeness, floor)

    learning = LearningCatalog.of(
        events, grid, t0=t0, start=first, mc=mc, resolution=resolution, max_depth=max_depth, only_near=True
    )
    # The bin below the fullest may only have been cut in half by the catalog's own limit.
    past = _past_events(learning, learning.mc - 0.1 if mc is None else learning.mc)
    settings, search = choose_settings(past, grid, last - first, edges[0], fixed)

    counted = _counted_events(past, grid, settings, learning.mc, "reasenberg" if mainshocks else "none")
    law = fit_tapered_law(counted, edges[0], b, corner, learning.summary.resolution)
    learning.check_coverage(law.least_used if mc is None else learning.mc)
    expected = in_bins(law.above(learning.summary.forecast_edges(first, edges))) * ((last - first) / YEAR)
    data = spread(smoothed_map(past.sources(settings).kernels, grid, settings), expected)

    parameters = {
        "model": "adaptive_smoothing",
        **settings._asdict(),
        **search,
        "total": expected.sum(),
        "b": law.b,
        "corner": law.corner,
        "mainshocks": mainshocks,
        "events": len(past.age),
        "t0": past.events.time.min(),
        "mc": past.events.mag.min(),
        "mc_table": learning.table and learning.table.as_dict(),
        "depth_max": max_depth,
    }
    return labelled(data, grid.coords, edges, first, last, **parameters)


def _fixed_widths(k: int | None, min_width: float | None, width: float | None) -> dict[str, object]:
    fixed: dict[str, object] = {}
    if width is not None:
        if k is not None or min_width is not None:
            raise InputError("width fixes every kernel's width; leave out k and min_width, or leave out width")
        fixed["k"] = 0
        fixed["min_width"] = check_number("width", width, least=0.01, most=5000)
    if k is not None:
        fixed["k"] = check_count("k", k, least=0, most=1000)
    if min_width is not None:
        fixed["min_width"] = check_number("min_width", min_width, least=0.01, most=5000)
    return fixed


def _fixed_weights(
    kernel: str | None, half_life: float | None, declustering: str | None, completeness: str | None, floor: float | None
) -> dict[str, object]:
    fixed: dict[str, object] = {}
    if kernel is not None:
        fixed["kernel"] = check_choice("kernel", kernel, KERNELS)
    if declustering is not None:
        fixed["declustering"] = check_choice("declustering", declustering, DECLUSTERINGS)
    if completeness is not None:
        fixed["completeness"] = check_choice("completeness", completeness, COMPLETENESS)
    if half_life is not None:
        fixed["half_life"] = check_half_life("half_life", half_life)
    if floor is not None:
        fixed["floor"] = check_floor(floor)
    return fixed


def check_half_life(name: str, years: object) -> float:
    return np.inf if years == np.inf else check_number(name, years, least=0.01)


def _past_events(learning: LearningCatalog, least: float) -> PastEvents:
    """In a fixed order, so that the order of the rows changes nothing."""
    events = event_arrays(learning.before_start)
    used = (events.time >= learning.t0) & is_complete(events, least, learning.table)
    if events.time[used].min() == events.time[used].max():
        raise InputError(f"all events before {time_text(learning.start)} have one time; check the catalog's times")
    columns = events.take(used)._asdict() | {"depth": numbers(learning.before_start, "depth")[used]}
    catalog = pl.DataFrame(columns, nan_to_null=True)
    return PastEvents(catalog.sort(catalog.columns), end_of_record(events.time[used], learning.start), learning.table)


def _counted_events(
    past: PastEvents, grid: Grid, settings: SmoothingSettings, mc: float, declustering: str
) -> CountedEvents:
    varies_in_time = settings.completeness == "space-time"
    years = past.reporting.years if varies_in_time else np.full(len(past.age), past.age.max())
    counted = is_in_region(past.events, grid) & (past.age <= years + 1e-9)
    counted &= with_edge_tolerance(past.events.mag) >= mc
    counted &= past.shares(declustering) > 0
    if counted.sum() < 2:
        raise InputError("the region has too few events above its magnitude of completeness; give more, or set mc")
    return CountedEvents(past.events.time[counted], past.events.mag[counted], years[counted], mc, past.table)
