"""The composite forecast that Holliday et al. (2007) describe for RELM: PI hotspots on top of RI."""

import numpy as np
import xarray as xr

from quakelazy.cube.entries import LearningPeriod
from quakelazy.errors import check_number
from quakelazy.forecast.convention import labelled
from quakelazy.forecast.factored import spread
from quakelazy.forecast.laws import exceedance, in_bins
from quakelazy.graph import Graph, chunks_of
from quakelazy.grid.bins import RELM_MAGNITUDES, MagnitudeBins, magnitude_edges
from quakelazy.grid.labels import cell_coords, grid_of
from quakelazy.grid.neighbours import moore_max
from quakelazy.grid.time import TimeLike, as_period
from quakelazy.models.declaration import MC, T0, T1, T2, TOTAL, WINDOW, B, Model
from quakelazy.models.pattern.intensity import intensity_maps
from quakelazy.models.pattern.pi.model import HOTSPOT_OPTIONS, analyse, count_cells
from quakelazy.notes import warn
from quakelazy.options import Option
from quakelazy.results import Array

_LEAST_INTENSITY = 1e-4
_GREATEST_INTENSITY = 1e-1
_WEIGHT_WITHOUT_EVENTS = 1e-5


def relm_forecast(
    cube: xr.DataArray,
    *,
    t0: TimeLike,
    t1: TimeLike,
    t2: TimeLike,
    mc: float,
    start: TimeLike,
    end: TimeLike,
    total: float = 30,
    b: float = 1,
    mag: MagnitudeBins = RELM_MAGNITUDES,
    hotspots_only: bool = False,
    t_max: TimeLike | None = None,
    fraction: float | None = None,
    threshold: float = 0.0,
) -> xr.DataArray:
    """Forecast a given number of events, most of them on the hotspots of Pattern Informatics.

    A cell weighs 1 on a hotspot or next to one, else its relative intensity clipped to [1e-4, 1e-1], or 1e-5 if
    it had no events. This follows the paper's text; it does not recover the map that was submitted to RELM.

    Parameters
    ----------
    cube : xarray.DataArray
        Counts by (time, lat, lon, mag). The paper's steps are days, and other steps give other hotspots.
    t0 : str or datetime
        Start of the learning period. Like t1 and t2, an edge of the cube's steps.
    t1 : str or datetime
        Start of PI's change interval.
    t2 : str or datetime
        End of the change interval and of the learning period.
    mc : float
        Least magnitude used; an edge of the cube's bins.
    start : str or datetime
        Start of the forecast's window.
    end : str or datetime
        End of the forecast's window.
    total : float
        Expected number of events in the window, over all the region's cells and all bins.
    b : float
        Gutenberg-Richter b-value, which spreads them over the bins.
    mag : tuple of float
        The first lower edge, the last lower edge and the width of the forecast's magnitude bins.
    hotspots_only : bool
        Mask all but the cells of weight 1, as the submitted forecast did.
    t_max : str or datetime, optional
        PI's base times run up to this time; by default t1.
    fraction : float, optional
        Share of the region's cells that PI analyses; by default 0.1.
    threshold : float
        A hotspot's `delta` is above this; see `pattern_informatics`.

    Returns
    -------
    xarray.DataArray
        Expected counts by (lat, lon, mag).

    References
    ----------
    Holliday et al. (2007), Seismol. Res. Lett. 78, 87-93.

    Examples
    --------
    >>> cube = ql.build_cube(ql.simulate_catalog(5000, seed=0), ql.Grid.named("relm"), start="1970", end="2020")
    >>> forecast = ql.relm_forecast(cube, t0="1970", t1="2000", t2="2015", mc=3.0, start="2015", end="2020")
    >>> round(float(forecast.sum()), 9)
    30.0
    """
    window = LearningPeriod.of(cube, t0, t2, mc)
    pi = analyse(window, t1=t1, mc=mc, fraction=fraction, t_max=t_max, threshold=threshold).maps
    first, last = as_period(start, end)
    total = check_number("total", total, above=0)
    check_number("b", b, above=0)
    edges = magnitude_edges(mag)
    t2 = window.edges[-1]
    if first < t2:
        warn("the forecast starts before t2, so it has seen events of its own period; a test of it would flatter it")

    intensity = intensity_maps(window, mc)
    graph = Graph("relm-forecast", hotspots_only, after=[intensity, pi.hotspot])
    wraps = grid_of(intensity).wraps
    shares = graph.add(composite, graph.whole(intensity.data), graph.whole(pi.hotspot.data), wraps, hotspots_only)
    spatial = graph.tiled([shares], chunks_of(intensity))[0]
    true_edges = window.summary.forecast_edges(t2, edges)
    data = spread(spatial, total * in_bins(exceedance(true_edges, true_edges[0], b)))

    parameters = {name: pi.attrs[name] for name in ("t0", "t1", "t2", "mc", "t_max", "fraction", "threshold")}
    parameters |= {"model": "relm_forecast", "total": total, "b": b, "hotspots_only": hotspots_only}
    return labelled(data, cell_coords(intensity), edges, first, last, **parameters, **window.inherited_attrs)


def composite(intensity: Array, hotspot: Array, wraps: bool, hotspots_only: bool = False) -> Array:
    """Each cell's share of the forecast; NaN where `intensity` is."""
    alarm = moore_max(hotspot, wraps=wraps) & ~np.isnan(intensity)
    weight = np.clip(intensity, _LEAST_INTENSITY, _GREATEST_INTENSITY)
    weight[intensity == 0] = _WEIGHT_WITHOUT_EVENTS
    weight[alarm] = 1.0
    weight /= np.nansum(weight)
    if hotspots_only:
        weight[~alarm] = np.nan
    return weight


RELM_COMPOSITE = Model(
    name="relm_forecast",
    command="relm",
    summary="A forecast from PI hotspots on top of relative intensity.",
    function=relm_forecast,
    options=(
        T0,
        T1,
        T2,
        MC,
        *WINDOW,
        TOTAL,
        B,
        *HOTSPOT_OPTIONS,
        Option("hotspots_only", bool, "Mask all but hotspots and their neighbours."),
    ),
    explain=count_cells,
)
