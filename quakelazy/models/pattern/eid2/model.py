"""EID2 on a cube."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.cube.entries import LearningPeriod
from quakelazy.cube.frame import as_cube
from quakelazy.errors import InputError, check_choice, check_count, check_number
from quakelazy.forecast.convention import labelled
from quakelazy.graph import ArrayData, Graph, Later, even_chunks
from quakelazy.grid.bins import LABEL_TOLERANCE, magnitude_cut
from quakelazy.grid.labels import grid_of, time_coords, time_edges
from quakelazy.grid.time import DAY, TIME_DTYPE, TimeLike, Times, as_duration, as_times
from quakelazy.models.pattern.eid2.history import SPATIAL_VARIANT, RegionHistory, spatial_factor, t1_steps
from quakelazy.models.pattern.eid2.risk import Classifier, risks
from quakelazy.models.pattern.eid2.temporal import Calendar, Flag, Magnitudes, temporal_fields
from quakelazy.models.pattern.pi.model import note_step_length
from quakelazy.models.pattern.pi.variants import VARIANTS
from quakelazy.notes import warn
from quakelazy.results import Array, Field, plain_attrs, time_text

_MOST_TASKS = 48
_CELLS_PER_TASK = 2**18
_MEMBER_RANGE = 2  # members run from mc to this many magnitude units above it
_MAPS = ("time", "lat", "lon")
_FIELDS = {
    "risk": Field("risk classifier: mean ROC area of RI less that of PI", ("time",)),
    "high_risk": Field("risk is at least 0", ("time",), "bool"),
    "p_region": Field("probability of a large earthquake in the region within the horizon", ("time",)),
    "tau": Field("scale of the fitted waiting time", ("time",), units="year"),
    "weibull_shape": Field("shape of the fitted waiting time", ("time",)),
    "flag": Field("how p_region was found", ("time",), "int8", flags=Flag),
}


def risk_classifier(
    cube: xr.DataArray,
    *,
    t0: TimeLike,
    mc: float,
    times: Times,
    f_max: float | None = None,
    variant: str = "classic",
    n_c: int = 1000,
    b: float = 1.0,
    moore: bool = False,
) -> xr.DataArray:
    """How much better RI than PI has located recent events, at each issue time.

    Each magnitude M from mc to mc + 2 gives a member. Its targets are the latest n_c * 10**(-b (M - mc)) events
    of that size, and its value is the ROC area of RI less that of PI, both made from the events before those.

    Parameters
    ----------
    cube : xarray.DataArray
        Counts by (time, lat, lon, mag), from `build_cube` or `open_cube`.
    t0 : str or datetime
        Start of the history; an edge of the cube's steps.
    mc : float
        Least magnitude used; an edge of the cube's bins.
    times : str, datetime or a series of them
        Issue times, rising. Each uses the steps that have ended by then.
    f_max : float, optional
        ROC areas are compared up to this false alarm rate. By default, the rate that the mean of the two hit
        rates exceeds the most.
    variant : {"classic", "chen", "relm"}
        The variant of `pattern_informatics` that RI is compared with.
    n_c : int
        Number of targets of the member at mc.
    b : float
        Gutenberg-Richter b-value, which gives the other members' numbers of targets.
    moore : bool
        Score the ROC curves by the Moore rule, as `roc` does: an alarm beside a target is a hit.

    Returns
    -------
    xarray.DataArray
        The mean of the members, by time. High risk is a value of at least 0. It is NaN where no member has
        13 years of history before its targets.

    References
    ----------
    Holliday, Gaggioli and Knox (2012), Testing earthquake forecasts using reliability diagrams, 2.1.2.

    Examples
    --------
    >>> events = ql.simulate_catalog(9000, seed=0)
    >>> cube = ql.build_cube(events, ql.Grid.named("relm"), start="1970", end="2020", freq="MS")
    >>> ql.risk_classifier(cube, t0="1970", mc=3.0, times=["1980", "2010"]).notnull().values.tolist()
    [False, True]
    """
    plan = _plan(cube, t0=t0, mc=mc, times=times, f_max=f_max, variant=variant, n_c=n_c, b=b, moore=moore)
    graph, history = _history(plan, [variant])
    curve = _risk_curve(plan, graph, history, plan.times)
    data = graph.array([curve], ((len(plan.times),),), np.float64)
    attrs = _FIELDS["risk"].attrs | plain_attrs({"model": "risk_classifier", **plan.parameters})
    return xr.DataArray(data, {"time": plan.times}, ["time"], name="risk", attrs=attrs)


def eid2(
    cube: xr.DataArray,
    *,
    t0: TimeLike,
    mc: float,
    times: Times,
    horizon: str = "6MS",
    m_large: float = 6.0,
    f_max: float | None = None,
    variant: str = "classic",
    n_c: int = 1000,
    b: float = 1.0,
    moore: bool = False,
) -> xr.Dataset:
    """The probability of a large earthquake in each cell, within a horizon after each issue time.

    The region's probability comes from past waits between large earthquakes and changes of the monthly risk
    state (`risk_classifier`): Weibull in high risk, exponential in low. PI hotspots on top of RI place it.

    Parameters
    ----------
    cube : xarray.DataArray
        Counts by (time, lat, lon, mag), in steps of a month or less.
    t0 : str or datetime
        Start of the history; an edge of the cube's steps.
    mc : float
        Least magnitude used; an edge of the cube's bins.
    times : str, datetime or a series of them
        Issue times, rising. Each uses the steps that have ended by then.
    horizon : str
        Length of each forecast's window, such as "6MS" or "30D".
    m_large : float
        Least magnitude forecast; an edge of the cube's bins.
    f_max : float, optional
        The risk classifier compares ROC areas up to this false alarm rate; by default, the most useful one.
    variant : {"classic", "chen", "relm"}
        The variant of PI in the risk classifier. The map always uses "chen".
    n_c : int
        Number of targets of the risk classifier's member at mc.
    b : float
        Gutenberg-Richter b-value, which gives the other members' numbers of targets.
    moore : bool
        Score the ROC curves by the Moore rule, as `roc` does: an alarm beside a target is a hit.

    Returns
    -------
    xarray.Dataset
        By time: `risk` and `high_risk`; `p_region`, the probability of a large earthquake anywhere; `tau` (years)
        and `weibull_shape` of the fitted waits; and `flag`, which says where the static Gutenberg-Richter rate
        stands in, or the history is too short and the result NaN. By (time, lat, lon): `spatial`, which sums to 1,
        and `probability`, which is `p_region` times that. `forecast` is -ln(1 - probability), in one magnitude bin.

    References
    ----------
    Holliday, Gaggioli and Knox (2012), Testing earthquake forecasts using reliability diagrams, 2.1.

    Examples
    --------
    >>> events = ql.simulate_catalog(9000, seed=0)
    >>> cube = ql.build_cube(events, ql.Grid.named("relm"), start="1970", end="2020", freq="MS")
    >>> result = ql.eid2(cube, t0="1970", mc=3.0, times=["2010", "2011"], horizon="12MS")
    >>> result.forecast.shape
    (2, 115, 123, 1)
    """
    plan = _plan(cube, t0=t0, mc=mc, times=times, f_max=f_max, variant=variant, n_c=n_c, b=b, moore=moore)
    window = plan.window
    ends = as_duration("horizon", horizon).after(plan.times)
    if np.diff(window.edges).max() > 31 * DAY:
        warn("the cube's steps are longer than a month, which blurs the waiting times; use daily steps")
    parameters = {"model": "eid2", **plan.parameters, "horizon": horizon, "m_large": m_large}

    magnitudes = _magnitudes(plan, m_large)
    graph, history = _history(plan, [variant, SPATIAL_VARIANT])
    # The state is followed month by month whatever the issue times, so that they do not change each other.
    months = _month_starts(window.edges[0], plan.times[-1])
    curve = _risk_curve(plan, graph, history, np.append(months, plan.times))
    calendar = Calendar.of(window.edges, months, plan.times, ends)
    # A graph of its own, so that forecasts for several horizons share the costly risk curve and maps.
    waiting = Graph("eid2-waiting", ends, magnitudes, after=[graph])
    temporal = waiting.add(temporal_fields, history, curve, calendar, magnitudes)
    result = waiting.dataset(temporal, _FIELDS, {"time": len(ends)}, **parameters)

    spatial = _spatial_factors(plan, graph, history)
    probability = spatial * result.p_region.data[:, None, None]
    expected = -np.log1p(-np.minimum(probability[..., None], 1 - 1e-16))
    large_edge = window.mag_edges[[magnitudes.large_bin]]
    return result.assign_coords(time_coords(plan.times, ends)).assign(
        spatial=(_MAPS, spatial, Field("share of the region's probability").attrs),
        probability=(_MAPS, probability, Field("probability of a large earthquake within the horizon").attrs),
        forecast=labelled(expected, window.map_coords, large_edge, plan.times, ends, **parameters),
    )


class _Arguments(NamedTuple):
    """The checked arguments that both calls share."""

    window: LearningPeriod
    times: Array
    classifier: Classifier
    parameters: dict[str, object]

    def steps_ended(self, times: Array) -> Array:
        """The number of steps that have ended by each time."""
        return np.maximum(np.searchsorted(self.window.edges, times, side="right") - 1, 0)


def _plan(
    cube: xr.DataArray,
    *,
    t0: TimeLike,
    mc: float,
    times: Times,
    f_max: float | None,
    variant: str,
    n_c: int,
    b: float,
    moore: bool,
) -> _Arguments:
    issued = as_times("times", times)
    edges = time_edges(as_cube(cube))
    if issued[-1] >= edges[-1] + (edges[-1] - edges[-2]):
        raise InputError(
            f"the issue time {time_text(issued[-1])} is after the cube's end, {time_text(edges[-1])}, so the risk "
            "state is not known; build a longer cube"
        )
    window = LearningPeriod.until(cube, t0, issued[-1], mc, name="times")
    n_c = check_count("n_c", n_c)
    b = check_number("b", b, above=0)
    if f_max is not None:
        f_max = check_number("f_max", f_max, above=0, most=1)
    check_choice("variant", variant, VARIANTS)
    note_step_length(window, variant)
    classifier = Classifier(_target_counts(window, n_c, b), variant, f_max, bool(moore))
    parameters = {"t0": window.edges[0], "mc": mc, "f_max": f_max, "variant": variant, "n_c": n_c, "b": b}
    parameters |= {"moore": classifier.moore, **window.inherited_attrs}
    return _Arguments(window, issued, classifier, parameters)


def _target_counts(window: LearningPeriod, n_c: int, b: float) -> tuple[int, ...]:
    above_mc = window.mag_edges - window.mag_edges[0]
    if above_mc[-1] < _MEMBER_RANGE - LABEL_TOLERANCE:
        warn(
            "the cube's magnitudes end at {last:g}, below mc + 2, so there are fewer members", last=window.mag_edges[-1]
        )
    members = above_mc[above_mc <= _MEMBER_RANGE + LABEL_TOLERANCE].round(9)
    return tuple(max(round(n_c * 10 ** (-b * excess)), 1) for excess in members)


def _magnitudes(plan: _Arguments, m_large: float) -> Magnitudes:
    """Each issue time goes by the rounding of the catalog up to then."""
    window = plan.window
    large_bin = magnitude_cut("m_large", m_large, window.mag_edges)
    learning_ends = window.edges[plan.steps_ended(plan.times)]
    true_edges = [window.true_mag_edges(t2) for t2 in learning_ends]
    true_large = [window.summary.forecast_edges(t2, window.mag_edges[large_bin]) for t2 in learning_ends]
    return Magnitudes(large_bin, np.array(true_edges), np.array(true_large))


def _month_starts(after: np.datetime64, until: np.datetime64) -> Array:
    month = np.timedelta64(1, "M")
    months = np.arange(after.astype("datetime64[M]") + month, until.astype("datetime64[M]") + month, month)
    return months.astype(TIME_DTYPE)


def _history(plan: _Arguments, variants: list[str]) -> tuple[Graph, Later[RegionHistory]]:
    """A graph, and in it the history."""
    window = plan.window
    grid = grid_of(window.cube)
    source, entries = window.gather()
    graph = Graph("eid2", plan.times, plan.classifier, window.edges, window.mag_edges, grid, variants, after=[source])
    return graph, graph.add(RegionHistory.of, entries, window.edges, grid, variants)


def _risk_curve(plan: _Arguments, graph: Graph, history: Later[RegionHistory], times: Array) -> Later[Array]:
    """The risk at these times. Neighbouring ones share a task, since they share most values of t2."""
    stops = plan.steps_ended(times)
    needed = np.unique(stops[t1_steps(plan.window.edges)[stops] > 0])
    groups = np.array_split(needed, min(_MOST_TASKS, len(needed) // 3 + 1))
    parts = [graph.add(risks, history, group, plan.classifier) for group in groups]
    return graph.add(_looked_up, parts, needed, stops)


def _looked_up(parts: list[Array], needed: Array, stops: Array) -> Array:
    risk = np.full(stops.max() + 1, np.nan)
    risk[needed] = np.concatenate(parts)
    return risk[stops]


def _spatial_factors(plan: _Arguments, graph: Graph, history: Later[RegionHistory]) -> ArrayData:
    rows = plan.window.cube.sizes["lat"]
    columns = plan.window.cube.sizes["lon"]
    time_chunks = even_chunks(len(plan.times), max(_CELLS_PER_TASK // (rows * columns), 1))
    groups = np.split(plan.steps_ended(plan.times), np.cumsum(time_chunks)[:-1])
    maps = [graph.inline(_spatial, history, stops) for stops in groups]
    return graph.array(maps, (time_chunks, (rows,), (columns,)), np.float64)


def _spatial(history: RegionHistory, stops: Array) -> Array:
    return np.array([spatial_factor(history, int(stop)) for stop in stops])
