"""Choosing settings by the likelihood of held-out periods that end before the forecast starts."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from quakelazy.catalog.schema import Events
from quakelazy.grid.cells import Grid
from quakelazy.grid.sphere import RADIUS_KM, displace
from quakelazy.models.smoothed.adaptive.kernels import KERNELS, cell_masses
from quakelazy.models.smoothed.adaptive.sources import COMPLETENESS, DeclusteredEvents, PastEvents, SmoothingSettings
from quakelazy.models.tasks import Tasks, run_as_task
from quakelazy.notes import warn
from quakelazy.results import Array

Candidates = dict[str, tuple[Any, ...]]
CANDIDATES: Candidates = {
    "declustering": ("thinning", "reasenberg", "gardner-knopoff", "none"),
    "half_life": (5.0, 10.0, 20.0, 40.0, np.inf),
    "completeness": COMPLETENESS,
    "k": (1, 2, 3, 5, 10),
    "min_width": (0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0),
    "kernel": KERNELS,
    "floor": (0.001, 0.003, 0.01, 0.03, 0.1),
}
_MOST_PERIODS = 5
_MOST_TARGETS = 600  # cells in a period
_FEWEST_EVENTS = 20
_PROBES = 60_000


class _HeldOutPeriod(NamedTuple):
    """A held-out period: the events before it, and the cells with targets in it."""

    past: DeclusteredEvents
    row: Array
    col: Array
    weight: Array


def choose_settings(
    past: PastEvents, grid: Grid, horizon: np.timedelta64, m_target: float, fixed: Mapping[str, Any]
) -> tuple[SmoothingSettings, dict[str, object]]:
    """The best settings, found one at a time until none improves, and a record of the search."""
    best = SmoothingSettings(**fixed)
    free = [name for name in CANDIDATES if name not in fixed]
    if not free:
        return best, {}
    candidates = CANDIDATES | {name: (value,) for name, value in fixed.items()}
    periods, edges = _held_out(past, grid, horizon, m_target, candidates["declustering"])
    if sum(len(period.row) for period in periods) < _FEWEST_EVENTS:
        used = ", ".join(f"{name}={getattr(best, name)!r}" for name in free)
        warn("the held-out periods have too few cells with events to choose settings; using {used}", used=used)
        return best, {}
    best, gain = run_as_task(_search, periods, grid, best, candidates)
    record = {"chosen": " ".join(free), "held_out_start": edges[0], "held_out_end": edges[-1]}
    return best, record | {"held_out_periods": len(periods), "held_out_gain": gain}


def _search(
    periods: list[_HeldOutPeriod], grid: Grid, best: SmoothingSettings, candidates: Candidates
) -> tuple[SmoothingSettings, float]:
    """The best settings and their gain. The rivals for one setting are tried side by side."""
    tasks = Tasks(_gains, Tasks(_prepared, candidates).map(periods), grid)
    weight = np.concatenate([period.weight for period in periods])
    gains: dict[SmoothingSettings, Array] = {}  # by settings without a floor

    def score(settings: SmoothingSettings) -> float:
        with np.errstate(divide="ignore"):
            logs = np.log((1 - settings.floor) * gains[settings._replace(floor=0.0)] + settings.floor)
        return float(np.average(logs, weights=weight))

    previous = None
    while best != previous:
        previous = best
        for name, values in candidates.items():
            rivals = [best, *(best._replace(**{name: value}) for value in values)]
            untried = sorted({rival._replace(floor=0.0) for rival in rivals} - gains.keys())
            gains.update(zip(untried, tasks.map(untried), strict=True))
            best = max(rivals, key=score)
    return best, np.exp(score(best))


def _prepared(candidates: Candidates, period: _HeldOutPeriod) -> _HeldOutPeriod:
    period.past.prepare(candidates["declustering"], candidates["k"], candidates["completeness"])
    return period


def _gains(periods: list[_HeldOutPeriod], grid: Grid, settings: SmoothingSettings) -> Array:
    """In each target cell, over a map that is even by area."""
    area = grid.area.sum(where=grid.region)
    return np.concatenate([_shares(period, grid, settings) * area / grid.area[period.row, 0] for period in periods])


def _held_out(
    past: PastEvents, grid: Grid, horizon: np.timedelta64, m_target: float, declusterings: Iterable[str]
) -> tuple[list[_HeldOutPeriod], Array]:
    """Periods as long as the forecast's, as far as the later half of the catalog allows."""
    events, until = past.events, past.until
    span = until - events.time.min()
    if past.table is not None:  # early centuries hold few events, so the later half is that of the events
        span = min(span, 2 * (until - np.sort(events.time)[len(events.time) // 2]))
    length = min(max(horizon, span // 30), span // 4)
    edges = until - length * np.arange(min(span // 2 // length, _MOST_PERIODS), -1, -1)
    periods = []
    for first, last in itertools.pairwise(edges):
        within = (events.time >= first) & (events.time < last)
        if np.count_nonzero(events.time < first) >= _FEWEST_EVENTS:
            targets = _targets(events.take(within), grid, m_target)
            periods.append(_HeldOutPeriod(past.before(first, declusterings), *targets))
    return periods, edges[len(edges) - 1 - len(periods) :]


def _targets(events: Events, grid: Grid, m_target: float) -> tuple[Array, Array, Array]:
    """Target-size events are few, so those up to a unit smaller count too, for less.

    A cell counts once, by its largest event, which keeps one aftershock sequence from deciding the search.
    """
    row, col = grid.locate(events.lat, events.lon)
    inside = np.flatnonzero(row >= 0)
    largest_first = inside[np.argsort(-events.mag[inside], kind="stable")]
    _, first_in_cell = np.unique((row * grid.shape[1] + col)[largest_first], return_index=True)
    order = largest_first[np.sort(first_in_cell)]
    near_target_size = np.count_nonzero(events.mag[order] >= m_target - 1)
    order = order[: np.clip(near_target_size, _FEWEST_EVENTS, _MOST_TARGETS)]
    return row[order], col[order], 10 ** (0.5 * np.minimum(events.mag[order] - m_target, 0))


def _shares(period: _HeldOutPeriod, grid: Grid, settings: SmoothingSettings) -> Array:
    """The share of the region's rate in each target cell, before the floor."""
    kept, sources = period.past.sources(settings)
    gaussian = settings.kernel == "gaussian"
    centres = np.radians(grid.lat[period.row]), np.radians(grid.lon[period.col])
    dphi, dlam = np.radians(grid.step)
    masses = cell_masses(sources, *centres, dphi, dlam, gaussian)
    return masses / _mass_inside(period.past.events.take(kept), sources, grid, gaussian)


def _mass_inside(events: Events, sources: Array, grid: Grid, gaussian: bool) -> float:
    """The kernels' share in the region, from evenly spread probes: the whole map would take far longer."""
    if grid.wraps and grid.bounds[0] == (-90, 90) and grid.region.all():
        return 1.0
    probe = np.arange(_PROBES) + 0.5
    *_, width, weight = sources.T
    source = np.minimum(np.searchsorted(np.cumsum(weight), probe / _PROBES), len(sources) - 1)
    # A low-discrepancy pair: the share of the kernel beyond the probe, and its bearing in turns.
    beyond = probe * 0.7548776662466927 % 1
    turn = probe * 0.5698402909980532 % 1
    km = width[source] * np.sqrt(-2 * np.log(beyond) if gaussian else beyond**-2 - 1)
    points = displace(events.lat[source], events.lon[source], np.minimum(km, np.pi * RADIUS_KM), 2 * np.pi * turn)
    return max(float(np.mean(grid.locate(*points)[0] >= 0)), 1 / _PROBES)
