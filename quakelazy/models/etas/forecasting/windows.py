"""The expected events in each cell for a run of windows, each from the sources before its start."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from quakelazy.graph import Box
from quakelazy.grid.cells import Grid
from quakelazy.grid.sphere import cartesian
from quakelazy.models.etas.background import Background
from quakelazy.models.etas.forecasting.cascade import ELAPSED, Cascade, Scatter
from quakelazy.models.etas.kernels.cells import Footprints
from quakelazy.models.etas.kernels.counts import weighted_rates
from quakelazy.models.etas.kernels.edges import Rings, edge_of, region_shares
from quakelazy.models.etas.kernels.sources import rate_in_time
from quakelazy.models.etas.past import Past
from quakelazy.models.etas.recording import recorded_share, seen_share
from quakelazy.models.etas.sequences.law import FOLLOWED_DAYS
from quakelazy.models.etas.sequences.learning import Learnt
from quakelazy.results import Array

_ACROSS_RUN = 12  # times, which give the rate of a source that is a run's length old to about 1e-8
_ACROSS_WINDOW = 4  # times, which give the rate of a source that is `_WELL_BEFORE` to about 1e-5
_WELL_BEFORE = 4  # window lengths
_STEPS_OF_BLINDNESS = 16
_POINTS_FOR_EDGE = 60_000


class Part(NamedTuple):
    """Kernels with their weights, which are by window or else become so through `to_windows`."""

    footprints: Footprints
    weights: Array  # (source, column)
    to_windows: Array | None = None  # (column, window)

    def in_cells(self, grid: Grid, tile: Box) -> Array:
        masses = self.footprints.in_cells(self.weights, grid, tile)
        return masses if self.to_windows is None else np.tensordot(self.to_windows, masses, (0, 0))


class WindowRun(NamedTuple):
    """All that a run of windows needs, whatever the tile."""

    parts: list[Part]
    background_days: Array  # (window, 2): the days of background, and the same weighted by descendants


def prepare_run(
    sources: Array, sequences: tuple[Learnt, ...], cascade: Cascade, scatter: Scatter, starts: Array, ends: Array
) -> WindowRun:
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
    if sequences:
        kernels = np.concatenate([one.sequence.kernels for one in sequences])
        counts = np.concatenate([_sequence_counts(one, starts, ends, weights) for one in sequences], axis=1)
        parts += [Part(Footprints.direct(kernels), counts[0]), Part(scatter.footprints(kernels), counts[1])]
    return WindowRun(parts, weights.sum(axis=1))


def _sequence_counts(learnt: Learnt, starts: Array, ends: Array, weights: Array) -> Array:
    """(2, kernel, window): as `_window_counts`, for a mainshock's own aftershocks, which its kernels so far share."""
    sequence = learnt.sequence
    ages = np.clip(starts - sequence.time, 0.0, FOLLOWED_DAYS)
    productivity = np.where((ages > 0) & (ages < FOLLOWED_DAYS), learnt.productivity(ages)[0], 0.0)
    rates = rate_in_time(learnt.source, ages[:, None] + (ends - starts)[:, None] * ELAPSED)
    kernel_count = sequence.kernel_count(ages)
    counts = np.einsum("wk,wkg->gw", rates, weights) * productivity / kernel_count
    return np.asarray(counts[:, None] * (np.arange(len(sequence.kernels))[:, None] < kernel_count))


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


class BackgroundRate(NamedTuple):
    """The background's events a day, and where their descendants fall."""

    per_day: float
    background: Background
    scatter: Scatter
    scattered: Footprints | None  # of its kernels

    @classmethod
    def of(cls, per_day: float, background: Background, scatter: Scatter) -> "BackgroundRate":
        scattered = scatter.footprints(background.kernels) if len(background.kernels) else None
        return cls(per_day, background, scatter, scattered)

    def maps(self, shares: Array | None, grid: Grid, tile: Box) -> Array:
        """(2, lat, lon): the events, and the same spread as their descendants are.

        `shares` are the background's in the tile, or None for those of its kernels.
        """
        even = self.background.uniform_share * grid.area[tile] / self.background.area
        spread = even * _kept_by_region(self.scatter, grid, tile)
        if self.scattered is not None:
            weights = np.exp(self.background.kernels["log_rate"])[:, None]
            spread += self.scattered.in_cells(weights, grid, tile)[0]
            if shares is None:
                shares = even + Footprints.direct(self.background.kernels).in_cells(weights, grid, tile)[0]
        return self.per_day * np.array([even if shares is None else shares, spread])


def _kept_by_region(scatter: Scatter, grid: Grid, tile: Box) -> Array:
    """What reaches a place from all over the region is what would reach the region from that place."""
    if edge_of(grid) is None:  # the whole Earth is alike from every place
        return scatter.share_in_region(Rings.around(cartesian(grid.lat[:1], grid.lon[:1]), grid))
    across = int(np.clip(np.sqrt(_POINTS_FOR_EDGE / grid.region.size), 1, 8))
    within_cell = (np.arange(across) + 0.5) / across - 0.5
    lat = grid.lat[tile[0], None] + grid.step[0] * within_cell
    lon = grid.lon[tile[1], None] + grid.step[1] * within_cell
    xyz = cartesian(lat[:, :, None, None], lon)
    shares = scatter.share_in_region(Rings.around(xyz.reshape(-1, 3), grid))
    return shares.reshape(xyz.shape[:-1]).mean(axis=(1, 3))


def hidden_shares(past: Past, cascade: Cascade, start: float, length: float, above: Array) -> Array:
    """The share of a window's events that lie above each magnitude and go unrecorded after an earlier mainshock.

    `above` is the share of all events above each.
    """
    hidden = np.zeros(len(above))
    if not any(start < one.sequence.time + one.sequence.blind for one in past.followed(start, start)):
        return hidden

    def in_region(sources: Array) -> Array:
        scaled = sources.copy()
        scaled["log_rate"] += np.log(region_shares(sources, past.etas.grid) + 1e-300)
        return scaled

    def total(sources: Array, days: float) -> float:
        return float(_window_counts(sources, start, days, cascade.weights(days)).sum())

    past = past._replace(sources=in_region(past.sources))
    in_all = past.etas.background_per_day * cascade.weights(length).sum() + total(past.sources, length)
    for sequence in past.under_way(start):
        own = in_region(sequence.own)
        in_all += total(own, length)
        age = start - sequence.time
        if age < sequence.blind:
            sources = np.concatenate([own, sequence.ordinary])  # in order of time
            ages = np.geomspace(age, min(sequence.blind, age + length), _STEPS_OF_BLINDNESS + 1)
            events = np.diff([total(sources, later - age) for later in ages[1:]], prepend=0.0)
            seen = seen_share(np.sqrt(ages[1:] * ages[:-1]), sequence.blind, past.law.b)
            hidden += events @ (above - recorded_share(seen[:, None], above))
    return hidden / in_all


def run_maps(run: WindowRun, background: Array, grid: Grid, tile: Box) -> Array:
    """(window, lat, lon): the events from the model's threshold; NaN outside the region."""
    maps = np.tensordot(run.background_days, background, (1, 0))
    for part in run.parts:
        maps += part.in_cells(grid, tile)
    return np.where(grid.region[tile], np.maximum(maps, 0.0), np.nan)
