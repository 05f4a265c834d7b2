"""Pattern Informatics on a cube."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from quakelazy.cube.entries import LearningPeriod
from quakelazy.errors import InputError, check_choice, check_number
from quakelazy.graph import Graph, Later
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import grid_of
from quakelazy.grid.neighbours import moore_max
from quakelazy.grid.time import DAY, TimeLike, as_time, time_cut
from quakelazy.models.declaration import MC, T0, T1, T2, Explanation, Model, learning_time, taken_by
from quakelazy.models.pattern.pi import tiles as tasks
from quakelazy.models.pattern.pi.variants import VARIANTS, TimeSteps
from quakelazy.notes import warn
from quakelazy.options import Option
from quakelazy.results import Array, Field, plain_attrs, time_text

_MAP = ("lat", "lon")
_MAPS = {
    "score": Field("squared mean change in intensity"),
    "delta": Field("score above the mean score, as a share of the largest such excess"),
    "analysed": Field("cell is among the most active", dtype="bool"),
    "hotspot": Field("cell is a hotspot", dtype="bool"),
}
_COUNTS = {
    "events": Field("number of events used", dtype="int64"),
    "cells_with_events": Field("number of the region's cells with events", dtype="int64"),
    "analysed": Field("number of analysed cells", dtype="int64"),
    "hotspots": Field("number of hotspots", dtype="int64"),
    "with_neighbours": Field("number of the region's cells on or beside a hotspot", dtype="int64"),
}
VARIANT = Option("variant", str, "The form of Pattern Informatics.", choices=VARIANTS)
HOTSPOT_OPTIONS = (
    Option(
        "fraction", float, "Share of cells to analyse; by default 0.1, or of active ones 0.3 (chen) or 1 (classic)."
    ),
    learning_time("t_max", "End of the base times; by default t1."),
    Option("threshold", float, "A hotspot's score exceeds the mean by this share of the largest excess."),
)


class Analysis(NamedTuple):
    """PI's maps, and the tasks that chose the analysed cells."""

    maps: xr.Dataset
    graph: Graph
    selection: Later[tasks.ActiveCells]

    def counts(self) -> xr.Dataset:
        """The numbers of events and cells behind the maps. Computed with them, it repeats none of their work."""
        grid = grid_of(self.maps)
        graph = Graph("pattern-informatics-counts", grid, after=[self.graph, self.maps.hotspot])
        counts = graph.add(_counts, self.selection, graph.whole(self.maps.hotspot.data), grid)
        return graph.dataset(counts, _COUNTS, {})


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

    From each base time, the mean intensity up to t2 is compared with that up to t1. A cell's score is the
    square of its mean change, so activation and quiescence both count.

    Parameters
    ----------
    cube : xarray.DataArray
        Counts by (time, lat, lon, mag), from `build_cube` or `open_cube`.
    t0 : str or datetime
        Start of the learning period, and the first base time. Like the other times, an edge of the cube's steps.
    t1 : str or datetime
        Start of the change interval.
    t2 : str or datetime
        End of the change interval and of the learning period.
    mc : float
        Least magnitude used; an edge of the cube's bins.
    variant : {"relm", "chen", "classic"}
        The method of Holliday et al. (2007), that of Chen et al. (2006), or the original one. "relm" depends on
        the length of the cube's steps; the paper's are days.
    fraction : float, optional
        Share of cells to analyse, the most active first. By default 0.1 of the region's cells for "relm", 0.3 of
        those with events for "chen", and all of those for "classic".
    t_max : str or datetime, optional
        Base times run up to this time; by default t1.
    threshold : float
        A hotspot's `delta` is above this.

    Returns
    -------
    xarray.Dataset
        By (lat, lon): `score`, 0 in cells that are not analysed and NaN outside the region; `delta`, the score
        less its mean (over the analysed cells, or for "chen" the region), as a share of the largest such excess;
        and the booleans `analysed` and `hotspot`.

    References
    ----------
    Holliday et al. (2007), Seismol. Res. Lett. 78, 87-93. Chen et al. (2006), appendix.

    Examples
    --------
    >>> cube = ql.build_cube(ql.simulate_catalog(5000, seed=0), ql.Grid.named("relm"), start="1970", end="2020")
    >>> pi = ql.pattern_informatics(cube, t0="1970", t1="2000", t2="2015", mc=3.0).compute()
    >>> float(pi.delta.max()), bool(0 < pi.hotspot.sum() < pi.analysed.sum())
    (1.0, True)
    """
    window = LearningPeriod.of(cube, t0, t2, mc)
    return analyse(window, t1=t1, mc=mc, variant=variant, fraction=fraction, t_max=t_max, threshold=threshold).maps


def analyse(
    window: LearningPeriod,
    *,
    t1: TimeLike,
    mc: float,
    variant: str = "relm",
    fraction: float | None = None,
    t_max: TimeLike | None = None,
    threshold: float = 0.0,
) -> Analysis:
    """`pattern_informatics` on the window from t0 to t2."""
    settings = _settings(window, variant, fraction, _steps(window, t1, t_max))
    threshold = check_number("threshold", threshold)
    note_step_length(window, variant)
    source, tiles = window.tiles()
    graph = Graph("pattern-informatics", settings, threshold, after=[source])

    counted = {place: graph.add(tasks.count_events, tile, settings) for place, tile in tiles.items()}
    selection = graph.add(tasks.select_cells, list(counted.values()), settings)
    inputs = {}
    for place, tile in tiles.items():
        around = [counted[other] for other in _tiles_around(place, window, settings)]
        inputs[place] = (tile, counted[place], around, selection)
    measured = {place: graph.add(tasks.measure, *inputs[place], settings) for place in tiles}
    over_space = graph.add(tasks.combine, list(measured.values()), selection, settings)
    scores = [graph.add(tasks.score, *inputs[place], measured[place], over_space, settings) for place in tiles]
    background = graph.add(tasks.background, scores, selection, settings)

    blocks = {
        "score": [graph.inline(tasks.score_map, tile) for tile in scores],
        "delta": [graph.inline(tasks.delta_map, tile, background) for tile in scores],
        "analysed": [graph.inline(tasks.analysed_map, tile) for tile in scores],
        "hotspot": [graph.inline(tasks.hotspot_map, tile, background, threshold) for tile in scores],
    }
    variables = {
        name: (_MAP, graph.array(blocks[name], window.chunks[1:3], field.dtype), field.attrs)
        for name, field in _MAPS.items()
    }
    parameters = {
        "t0": window.edges[0],
        "t1": window.edges[settings.steps.t1],
        "t2": window.edges[-1],
        "t_max": window.edges[settings.steps.bases],
        "model": "pattern_informatics",
        "mc": mc,
        "variant": variant,
        "fraction": settings.fraction,
        "threshold": threshold,
        **window.inherited_attrs,
    }
    return Analysis(xr.Dataset(variables, window.map_coords, plain_attrs(parameters)), graph, selection)


def note_step_length(window: LearningPeriod, variant: str) -> None:
    """`relm` normalises over space within each step, so longer steps give another map and not a blurred one."""
    days = np.diff(window.edges) / DAY
    if variant == "relm" and (days != 1).any():
        warn(
            "the cube's steps are {days:.3g} days long, but the 'relm' variant of PI is defined on daily "
            "steps and its hotspots change with the step; build the cube with freq='1D' to follow the paper",
            days=np.median(days),
        )


def _steps(window: LearningPeriod, t1: TimeLike, t_max: TimeLike | None) -> TimeSteps:
    t0 = window.edges[0]
    t1 = as_time("t1", t1)
    t2 = window.edges[-1]
    if not t0 < t1 < t2:
        raise InputError(
            f"t1={time_text(t1)} is not between t0={time_text(t0)} and t2={time_text(t2)}; choose t0 < t1 < t2"
        )
    t_max = t1 if t_max is None else as_time("t_max", t_max)
    if not t0 < t_max <= t1:
        raise InputError(f"t_max={time_text(t_max)} leaves no base times before t1; choose t0 < t_max <= t1")
    return TimeSteps(t1=time_cut("t1", t1, window.edges), t2=window.steps, bases=time_cut("t_max", t_max, window.edges))


def _settings(window: LearningPeriod, variant: str, fraction: float | None, steps: TimeSteps) -> tasks.PiSettings:
    method = VARIANTS[check_choice("variant", variant, VARIANTS)]
    if fraction is None:
        fraction = method.default_fraction
    return tasks.PiSettings(
        variant_name=variant,
        steps=steps,
        fraction=check_number("fraction", fraction, above=0, most=1),
        rows=window.cube.sizes["lat"],
        columns=window.cube.sizes["lon"],
        wraps=method.smooths and grid_of(window.cube.drop_vars("region", errors="ignore")).wraps,
    )


def _tiles_around(place: tuple[int, int], window: LearningPeriod, settings: tasks.PiSettings) -> list[tuple[int, int]]:
    """The other tiles whose events a tile's Moore sums need."""
    if not settings.variant.smooths:
        return []
    rows, columns = map(len, window.chunks[1:3])
    row, column = place
    near_rows = {other for other in (row - 1, row, row + 1) if 0 <= other < rows}
    near_columns = {
        other % columns for other in (column - 1, column, column + 1) if settings.wraps or 0 <= other < columns
    }
    return sorted({(y, x) for y in near_rows for x in near_columns} - {place})


def _counts(selection: tasks.ActiveCells, hotspot: Array, grid: Grid) -> dict[str, int]:
    near_hotspot = moore_max(hotspot, wraps=grid.wraps) & grid.region
    return {
        "events": round(selection.events),
        "cells_with_events": selection.cells_with_events,
        "analysed": selection.analysed,
        "hotspots": int(np.count_nonzero(hotspot)),
        "with_neighbours": int(np.count_nonzero(near_hotspot)),
    }


def count_cells(result: object, cube: xr.DataArray, *, t0: str, t2: str, mc: float, **options: Any) -> Explanation:
    """The same arguments give the same tasks, so the counts repeat none of the result's work."""
    analysis = analyse(LearningPeriod.of(cube, t0, t2, mc), mc=mc, **taken_by(analyse, options))
    return Explanation(analysis.counts())


PATTERN_INFORMATICS = Model(
    name="pattern_informatics",
    command="pi",
    summary="Pattern Informatics (PI): a map of where rates changed.",
    function=pattern_informatics,
    is_map=True,
    options=(T0, T1, T2, MC, VARIANT, *HOTSPOT_OPTIONS),
    explain=count_cells,
)
