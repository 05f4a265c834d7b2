"""Pattern Informatics on a cube."""

from typing import Any

import xarray as xr

from quakelazy.cube.entries import Window
from quakelazy.errors import InputError, check_choice, check_number
from quakelazy.graph import Graph
from quakelazy.grid.labels import grid_of
from quakelazy.grid.time import TimeLike, as_time, time_cut
from quakelazy.models.pi import tiles as tasks
from quakelazy.models.pi.variants import VARIANTS, Span
from quakelazy.results import Field, plain_attrs, time_text

_FIELDS = {
    "score": Field("squared mean change in intensity"),
    "delta": Field("score above the mean of the analysed cells, as a share of the largest such excess"),
    "analysed": Field("cell is among the most active", dtype="bool"),
    "hotspot": Field("cell is a hotspot", dtype="bool"),
}


def pattern_informatics(
    cube: xr.DataArray,
    *,
    t0: TimeLike,
    t1: TimeLike,
    t2: TimeLike,
    mc: float,
    variant: str = "relm",
    fraction: float | None = None,
    t_max: TimeLike | None = None,
    threshold: float = 0.0,
) -> xr.Dataset:
    """Find the cells whose rate of M >= mc changed most between t1 and t2.

    For each base time from t0 up to `t_max` (by default t1), the mean intensity up to t2 is compared with
    that up to t1. `score` is the square of the mean change, and a `hotspot` has `delta` above `threshold`.
    `variant` is "relm" (Holliday et al. 2007), "chen" (Chen et al. 2006) or "classic"; they analyse the
    most active `fraction` of cells, by default 0.1 of the region, 0.3 of those with events, and all of those.

    >>> cube = ql.build_cube(ql.simulate_catalog(5000, seed=0), ql.Grid.named("relm"), start="1970", end="2020")
    >>> pi = ql.pattern_informatics(cube, t0="1970", t1="2000", t2="2015", mc=3.0).compute()
    >>> float(pi.delta.max()), bool(0 < pi.hotspot.sum() < pi.analysed.sum())
    (1.0, True)
    """
    window = Window.of(cube, t0, t2, mc)
    method = VARIANTS[check_choice("variant", variant, VARIANTS)]
    fraction = check_number("fraction", method.fraction if fraction is None else fraction, above=0, most=1)
    threshold, span = check_number("threshold", threshold), _span(window, t1, t_max)
    wraps = method.smooths and grid_of(window.cube.drop_vars("region", errors="ignore")).wraps
    job = tasks.Job(variant, span, fraction, (window.cube.sizes["lat"], window.cube.sizes["lon"]), wraps)
    graph, scored = _scores(window, job, threshold)
    background, variables = graph.add(tasks.background, scored), {}
    for name, field in _FIELDS.items():
        level = background if name in ("delta", "hotspot") else None
        blocks = [graph.inline(tasks.paint, name, part, level, threshold) for part in scored]
        variables[name] = (("lat", "lon"), graph.array(blocks, window.chunks[1:3], field.dtype), field.attrs)
    times = {"t0": 0, "t1": span.k1, "t2": span.steps, "t_max": span.bases}
    parameters = {name: window.edges[step] for name, step in times.items()}
    parameters |= {
        "model": "pattern_informatics",
        "mc": mc,
        "variant": variant,
        "fraction": fraction,
        "threshold": threshold,
    }
    return xr.Dataset(variables, window.map_coords, plain_attrs(parameters))


def _span(window: Window, t1: Any, t_max: Any) -> Span:
    t0, t1, t2 = window.edges[0], as_time("t1", t1), window.edges[-1]
    if not t0 < t1 < t2:
        raise InputError(
            f"t1={time_text(t1)} is not between t0={time_text(t0)} and t2={time_text(t2)}; choose t0 < t1 < t2"
        )
    t_max = t1 if t_max is None else as_time("t_max", t_max)
    if not t0 < t_max <= t1:
        raise InputError(f"t_max={time_text(t_max)} leaves no base times before t1; choose t0 < t_max <= t1")
    return Span(window.steps, time_cut("t1", t1, window.edges), time_cut("t_max", t_max, window.edges))


def _scores(window: Window, job: tasks.Job, threshold: float) -> tuple[Graph, list[Any]]:
    source, tiles = window.tiles()
    graph = Graph("pattern-informatics", job, threshold, after=[source])
    census = {place: graph.add(tasks.census, tile, job) for place, tile in tiles.items()}
    cut = graph.add(tasks.cut, list(census.values()), job)
    inputs = [
        (tile, census[place], [census[near] for near in _around(place, window, job)], cut)
        for place, tile in tiles.items()
    ]
    measured = [graph.add(tasks.measure, *args, job) for args in inputs]
    shared = graph.add(tasks.combine, measured, cut, job)
    return graph, [graph.add(tasks.score, *args, own, shared, job) for args, own in zip(inputs, measured, strict=True)]


def _around(place: tuple[int, int], window: Window, job: tasks.Job) -> list[tuple[int, int]]:
    """The other tiles that touch one."""
    if not VARIANTS[job.variant].smooths:
        return []
    rows, cols = map(len, window.chunks[1:3])
    near = {
        (place[0] + dy, (place[1] + dx) % cols if job.wraps else place[1] + dx)
        for dy in (-1, 0, 1)
        for dx in (-1, 0, 1)
    }
    return sorted((y, x) for y, x in near - {place} if 0 <= y < rows and 0 <= x < cols)
