"""Relative intensity (Holliday et al. 2007)."""

import numpy as np
import xarray as xr

from quakelazy.cube.entries import LearningPeriod, Tile
from quakelazy.errors import InputError
from quakelazy.graph import Graph
from quakelazy.grid.time import TimeLike
from quakelazy.models.declaration import BareMap, Model, Options, Output, Request
from quakelazy.models.options import MC, T0, T2
from quakelazy.results import Array, Field, plain_attrs


def relative_intensity(cube: xr.DataArray, *, t0: TimeLike, t2: TimeLike, mc: float) -> xr.DataArray:
    """Each cell's count of past events, divided by the largest such count.

    Parameters
    ----------
    cube : xarray.DataArray
        Counts by (time, lat, lon, mag), from `build_cube` or `open_cube`.
    t0 : str or datetime
        Start of the learning period; an edge of the cube's steps.
    t2 : str or datetime
        End of the learning period, not included; an edge too.
    mc : float
        Least magnitude counted; an edge of the cube's bins.

    Returns
    -------
    xarray.DataArray
        A (lat, lon) map from 0 to 1; NaN outside the region.

    References
    ----------
    Holliday et al. (2007), Seismol. Res. Lett. 78, 87-93.

    Examples
    --------
    >>> cube = ql.build_cube(ql.simulate_catalog(5000, seed=0), ql.Grid.named("relm"), start="1970", end="2020")
    >>> float(ql.relative_intensity(cube, t0="1970", t2="2010", mc=3.0).max())
    1.0
    """
    return intensity_map(LearningPeriod.of(cube, t0, t2, mc), mc)


def intensity_map(window: LearningPeriod, mc: float) -> xr.DataArray:
    """`relative_intensity` on the window from t0 to t2."""
    source, tiles = window.tiles()
    graph = Graph("relative-intensity", after=[source])
    counts = [graph.add(_count_map, tile) for tile in tiles.values()]
    peaks = [graph.add(_peak, tile) for tile in counts]
    largest = graph.add(_largest, peaks)
    blocks = [graph.inline(np.divide, tile, largest) for tile in counts]
    data = graph.array(blocks, window.chunks[1:3], np.float64)
    attrs = _attrs(window.edges[0], window.edges[-1], mc) | plain_attrs(window.inherited_attrs)
    return xr.DataArray(data, window.map_coords, ("lat", "lon"), name="relative_intensity", attrs=attrs)


def _attrs(t0: np.datetime64, t2: np.datetime64, mc: float) -> dict[str, object]:
    return Field("relative intensity").attrs | plain_attrs(
        {"model": "relative_intensity", "t0": t0, "t2": t2, "mc": mc}
    )


def _count_map(tile: Tile) -> Array:
    counts = np.where(tile.region, 0.0, np.nan)
    for entries in tile.each():
        counts += np.bincount(entries.cell, entries.count, len(counts))
    return counts.reshape(tile.shape)


def _peak(counts: Array) -> float:
    return float(np.fmax.reduce(counts, axis=None, initial=0))


def _largest(peaks: list[float]) -> float:
    if not max(peaks):
        raise no_events()
    return max(peaks)


def no_events() -> InputError:
    return InputError("the window is empty: the region has no event of M >= mc in it; widen it or lower mc")


def _for_command(cube: xr.DataArray, *, t0: TimeLike, t2: TimeLike, mc: float) -> Output:
    intensity = relative_intensity(cube, t0=t0, t2=t2, mc=mc)
    return Output(intensity, xr.Dataset({"cells_with_events": (intensity > 0).sum()}))


def _for_experiment(request: Request, options: Options) -> BareMap:
    keywords = request.keywords(relative_intensity, options)
    past = request.past_counts(keywords["t0"], keywords["mc"], keywords["t2"] if "t2" in options else None)
    intensity = np.where(request.grid.region, past.by_cell / _largest([_peak(past.by_cell)]), np.nan)
    return BareMap(intensity, _attrs(past.t0, past.t2, keywords["mc"]))


RELATIVE_INTENSITY = Model(
    name="relative_intensity",
    command="ri",
    summary="The relative intensity map.",
    function=relative_intensity,
    is_map=True,
    options=(T0, T2, MC),
    for_command=_for_command,
    for_experiment=_for_experiment,
)
