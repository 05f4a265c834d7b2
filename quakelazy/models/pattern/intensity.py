"""Relative intensity (Holliday et al. 2007)."""

import numpy as np
import xarray as xr

from quakelazy.cube.entries import LearningPeriod, Tile
from quakelazy.errors import InputError
from quakelazy.graph import Graph, block_slices, even_chunks
from quakelazy.grid.time import TimeLike, Times, as_period, as_time, as_times, time_cut
from quakelazy.models.declaration import MC, T0, T2, Explanation, Model
from quakelazy.results import Array, Field, plain_attrs

_CELLS_PER_TASK = 2**21


def relative_intensity(cube: xr.DataArray, *, t0: TimeLike, t2: Times, mc: float) -> xr.DataArray:
    """Each cell's count of past events, divided by the largest such count.

    Parameters
    ----------
    cube : xarray.DataArray
        Counts by (time, lat, lon, mag), from `build_cube` or `open_cube`.
    t0 : str or datetime
        Start of the learning period; an edge of the cube's steps.
    t2 : str, datetime or a sequence of them
        End of the learning period, not included; an edge too. A rising series gives a map for each.
    mc : float
        Least magnitude counted; an edge of the cube's bins.

    Returns
    -------
    xarray.DataArray
        A (lat, lon) map from 0 to 1; NaN outside the region. A series has a leading `time`, which is t2.

    References
    ----------
    Holliday et al. (2007), Seismol. Res. Lett. 78, 87-93.

    Examples
    --------
    >>> cube = ql.build_cube(ql.simulate_catalog(5000, seed=0), ql.Grid.named("relm"), start="1970", end="2020")
    >>> float(ql.relative_intensity(cube, t0="1970", t2="2010", mc=3.0).max())
    1.0
    """
    if not np.ndim(np.asarray(t2)):
        return intensity_maps(LearningPeriod.of(cube, t0, as_time("t2", t2), mc), mc)
    ends = as_times("t2", t2)
    as_period(t0, ends[0], ("t0", "t2"))
    return intensity_maps(LearningPeriod.of(cube, t0, ends[-1], mc), mc, ends)


def intensity_maps(period: LearningPeriod, mc: float, ends: Array | None = None) -> xr.DataArray:
    """The map of the whole period, or a series of those up to each of its `ends`."""
    stops = np.array([period.steps] if ends is None else [time_cut("t2", end, period.edges) for end in ends])
    source, tiles = period.tiles()
    graph = Graph("relative-intensity", stops, after=[source])
    rows, columns = period.chunks[1:3]
    sizes = even_chunks(len(stops), max(_CELLS_PER_TASK // (max(rows) * max(columns)), 1))
    blocks = []
    for (together,) in block_slices((sizes,)):
        counts = [graph.add(_count_maps, tile, stops[together]) for tile in tiles.values()]
        largest = graph.add(_largest, [graph.add(_peaks, tile) for tile in counts])
        blocks += [graph.inline(np.divide, tile, largest) for tile in counts]
    data = graph.array(blocks, (sizes, rows, columns), np.float64)

    parameters = {"model": "relative_intensity", "t0": period.edges[0], "t2": period.edges[-1], "mc": mc}
    attrs = Field("relative intensity").attrs | plain_attrs(parameters | period.inherited_attrs)
    coords = {"time": period.edges[stops], **period.map_coords}
    maps = xr.DataArray(data, coords, ("time", "lat", "lon"), name="relative_intensity", attrs=attrs)
    return maps.isel(time=0, drop=True) if ends is None else maps


def _count_maps(tile: Tile, stops: Array) -> Array:
    """(stop, lat, lon): the events of the steps before each stop."""
    cells = tile.shape[0] * tile.shape[1]
    counts = np.zeros((len(stops) + 1) * cells)
    for entries in tile.each():
        first_map = np.searchsorted(stops, entries.step, side="right")
        counts += np.bincount(first_map * cells + entries.cell, entries.count, len(counts))
    so_far = np.cumsum(counts.reshape(-1, cells)[:-1], axis=0)
    return np.where(tile.region, so_far, np.nan).reshape(-1, *tile.shape)


def _peaks(counts: Array) -> Array:
    return np.fmax.reduce(counts, axis=(1, 2), initial=0, keepdims=True)


def _largest(peaks: list[Array]) -> Array:
    largest = np.max(peaks, axis=0)
    if not largest.all():
        raise no_events()
    return largest


def no_events() -> InputError:
    return InputError("the window is empty: the region has no event of M >= mc in it; widen it or lower mc")


def _explain(intensity: xr.DataArray, cube: xr.DataArray, **options: object) -> Explanation:
    return Explanation(xr.Dataset({"cells_with_events": (intensity > 0).sum()}))


RELATIVE_INTENSITY = Model(
    name="relative_intensity",
    command="ri",
    summary="Relative intensity (RI): a map of past counts.",
    function=relative_intensity,
    is_map=True,
    options=(T0, T2, MC),
    takes_series=True,
    explain=_explain,
)
