"""The composite forecast that Holliday et al. (2007) submitted to RELM: PI hotspots on top of RI."""

import numpy as np
import xarray as xr

from quakelazy.errors import check_number, warn
from quakelazy.forecast.convention import labelled
from quakelazy.forecast.laws import gutenberg_richter
from quakelazy.graph import Graph, chunks_of
from quakelazy.grid.bins import RELM_MAGNITUDES, MagnitudeBins
from quakelazy.grid.labels import cell_coords, grid_of
from quakelazy.grid.neighbours import moore_max
from quakelazy.grid.time import TimeLike, as_period, as_time
from quakelazy.models.intensity import relative_intensity
from quakelazy.models.pi.model import pattern_informatics
from quakelazy.results import Array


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
) -> xr.DataArray:
    """Forecast `total` events for [start, end), spread over magnitudes by Gutenberg-Richter with `b`.

    A cell weighs 1 on a PI hotspot or next to one, else its RI clipped to [1e-4, 1e-1], or 1e-5 if it had
    no events. `hotspots_only` then masks all but the cells of weight 1, as the submitted forecast did.

    >>> cube = ql.build_cube(ql.simulate_catalog(5000, seed=0), ql.Grid.named("relm"), start="1970", end="2020")
    >>> forecast = ql.relm_forecast(cube, t0="1970", t1="2000", t2="2015", mc=3.0, start="2015", end="2020")
    >>> round(float(forecast.sum()), 9)
    30.0
    """
    (first, last), total = as_period(start, end), check_number("total", total, above=0)
    law = gutenberg_richter(mag, b=b)
    pi = pattern_informatics(cube, t0=t0, t1=t1, t2=t2, mc=mc)
    intensity = relative_intensity(cube, t0=t0, t2=t2, mc=mc)
    if first < as_time("t2", t2):
        warn("the forecast starts before t2, so it has seen events of its own period; a test of it would flatter it")
    graph = Graph("relm-forecast", hotspots_only, after=[intensity, pi.hotspot])
    maps = graph.whole(intensity.data), graph.whole(pi.hotspot.data)
    shares = graph.add(composite, *maps, grid_of(intensity).wraps, hotspots_only)
    spatial = graph.tiled([shares], chunks_of(intensity))[0]
    parameters = {name: pi.attrs[name] for name in ("t0", "t1", "t2", "mc")}
    parameters |= {"model": "relm_forecast", "total": total, "b": b, "hotspots_only": hotspots_only}
    data = spatial[:, :, None] * (total * law.values)
    return labelled(data, cell_coords(intensity), law.mag.values, first, last, **parameters)


def composite(intensity: Array, hotspot: Array, wraps: bool, hotspots_only: bool = False) -> Array:
    """Each cell's share of the forecast; NaN where `intensity` is."""
    alarm = moore_max(hotspot, wraps=wraps) & ~np.isnan(intensity)
    weight = np.clip(intensity, 1e-4, 1e-1)
    weight[intensity == 0] = 1e-5
    weight[alarm] = 1.0
    weight /= np.nansum(weight)
    if hotspots_only:
        weight[~alarm] = np.nan
    return weight
