"""The expected events in each cell for a run of windows, each from the sources before its start."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from quakelazy.grid.cells import Grid
from quakelazy.grid.sphere import cartesian
from quakelazy.models.etas.cascade import ELAPSED, Cascade, Scatter
from quakelazy.models.etas.cells import Box, Footprints
from quakelazy.models.etas.count_kernels import weighted_rates
from quakelazy.models.etas.edges import Rings
from quakelazy.models.etas.model import Etas
from quakelazy.results import Array

_ACROSS_RUN = 12  # times, which give the rate of a source that is a run's length old to about 1e-8
_ACROSS_WINDOW = 4  # times, which give the rate of a source that is `_WELL_BEFORE` to about 1e-5
_WELL_BEFORE = 4  # window lengths
_POINTS_FOR_EDGE = 60_000


class Part(NamedTuple):
    """Kernels with their weights, which are by window or else become so through `to_windows`."""

    footprints: Footprints
    weights: Array  # (source, column)
    to_windows: Array | None = None  # (column, window)

    def in_cells(self, grid: Grid, tile: Box) -> Array:
        masses = self.footprints.in_cells(self.weights, grid, tile)
        return masses if self.to_windows is None else np.tensordot(self.to_windows, masses, (0, 0))


class Run(NamedTuple):
    """All that a run of windows needs, whatever the tile."""

    parts: list[Part]
    background_days: Array  # (window, 2): the days of background, and the same weighted by descendants


def prepare_run(sources: Array, cascade: Cascade, scatter: Scatter, starts: Array, ends: Array) -> Run:
    """Old sources change smoothly across the run, so they need maps for a few times only, not one for each window."""
    weights = np.array([cascade.weights(length) for length in ends - starts])
    span = ends[-1] - starts[0]
    old = np.searchsorted(sources["time"], starts[0] - span) if len(starts) > _ACROSS_RUN else 0
    recent = sources[old : np.searchsorted(sources["time"], starts[-1])]
    parts = []
    if len(recent):
        counts = np.zeros((2, len(recent), len(starts)))
        for window, (start, end) in enumerate(zip(starts, ends, strict=True)):
            counts[:, :, window] = _window_counts(recent, start, end - start, weights[window]).T
        parts += [Part(Footprints.direct(recent), counts[0]), Part(scatter.footprints(recent), counts[1])]
    if old:
        rates = np.zeros((old, _ACROSS_RUN))
        weighted_rates(sources[:old], span * _nodes(_ACROSS_RUN), np.eye(_ACROSS_RUN), starts[0], rates)
        elapsed = (starts - starts[0])[:, None] + (ends - starts)[:, None] * ELAPSED
        direct, later = np.einsum("wkn,wkg->gnw", _interpolation(elapsed / span, _ACROSS_RUN), weights)
        parts += [Part(Footprints.direct(sources[:old]), rates, direct)]
        parts += [Part(scatter.footprints(sources[:old]), rates, later)]
    return Run(parts, weights.sum(axis=1))


def _window_counts(sources: Array, start: float, length: float, weights: Array) -> Array:
    """(source, 2): its direct aftershocks in a window, and their descendants there; 0 unless it is earlier."""
    counts = np.zeros((len(sources), 2))
    well_before, before = np.searchsorted(sources["time"], [start - _WELL_BEFORE * length, start])
    few_weights = _interpolation(ELAPSED, _ACROSS_WINDOW).T @ weights
    weighted_rates(sources[:well_before], length * _nodes(_ACROSS_WINDOW), few_weights, start, counts[:well_before])
    weighted_rates(sources[well_before:before], length * ELAPSED, weights, start, counts[well_before:before])
    return counts


def _nodes(count: int) -> Array:
    return (chebyshev.chebpts1(count) + 1) / 2


def _interpolation(fractions: Array, count: int) -> Array:
    """(..., node): the weights that give a polynomial at some fractions of (0, 1) from its values at the nodes."""
    from_values = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
    return chebyshev.chebvander(2 * fractions - 1, count - 1) @ from_values


def background_maps(etas: Etas, scatter: Scatter, tile: Box) -> Array:
    """(2, lat, lon): the background events a day, and the same spread as their descendants are."""
    grid = etas.grid
    background = etas.background
    spread = background.uniform_share * grid.area[tile] / background.area * _kept_by_region(scatter, grid, tile)
    if len(background.kernels):
        weights = np.exp(background.kernels["log_rate"])[:, None]
        spread += scatter.footprints(background.kernels).in_cells(weights, grid, tile)[0]
    return etas.background_per_day * np.array([etas.background_shares[tile], spread])


def _kept_by_region(scatter: Scatter, grid: Grid, tile: Box) -> Array:
    """What reaches a place from all over the region is what would reach the region from that place."""
    across = int(np.clip(np.sqrt(_POINTS_FOR_EDGE / grid.region.size), 1, 8))
    within_cell = (np.arange(across) + 0.5) / across - 0.5
    lat = grid.lat[tile[0], None] + grid.step[0] * within_cell
    lon = grid.lon[tile[1], None] + grid.step[1] * within_cell
    xyz = cartesian(lat[:, :, None, None], lon)
    shares = scatter.share_in_region(Rings.around(xyz.reshape(-1, 3), grid))
    return shares.reshape(xyz.shape[:-1]).mean(axis=(1, 3))


def run_maps(run: Run, background: Array, grid: Grid, tile: Box) -> Array:
    """(window, lat, lon): the events from the model's threshold; NaN outside the region."""
    maps = np.tensordot(run.background_days, background, (1, 0))
    for part in run.parts:
        maps += part.in_cells(grid, tile)
    return np.where(grid.region[tile], np.maximum(maps, 0.0), np.nan)
