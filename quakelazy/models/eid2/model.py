"""EID2 on a cube."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from quakelazy.cube.entries import Window
from quakelazy.cube.frame import as_cube
from quakelazy.errors import InputError, check_choice, check_count, check_number, warn
from quakelazy.forecast.convention import labelled
from quakelazy.graph import Graph, even_chunks
from quakelazy.grid.bins import LABEL_TOLERANCE, magnitude_cut
from quakelazy.grid.labels import grid_of, time_coords, time_edges
from quakelazy.grid.time import DAY, TIME_DTYPE, YEAR, TimeLike, as_duration, as_times
from quakelazy.models.eid2.risk import Ensemble, History, risks, spatial_factor, t1_steps
from quakelazy.models.eid2.waiting import Flag, temporal_factor
from quakelazy.models.gr_fit import fit_law
from quakelazy.models.pi.variants import VARIANTS
from quakelazy.results import Array, Field, plain_attrs, time_text

_MOST_TASKS = 48
_CELLS_PER_TASK = 2**18
_MAP = ("time", "lat", "lon")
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
    times: Any,
    f_max: float | None = None,
    variant: str = "classic",
    n_c: int = 1000,
    b: float = 1.0,
) -> xr.DataArray:
    """How much better RI than PI has located recent events, at each issue time (Holliday et al. 2012).

    Each magnitude M from mc to mc + 2 gives a member: the latest n_c * 10**(-b (M - mc)) events of that
    size are the targets, and the member's value is the ROC area of RI less that of PI up to the false
    alarm rate `f_max`, by default the most useful one. High risk is a mean of at least 0. The result is
    NaN where no member has 13 years of history before its targets.

    >>> events = ql.simulate_catalog(9000, seed=0)
    >>> cube = ql.build_cube(events, ql.Grid.named("relm"), start="1970", end="2020", freq="MS")
    >>> ql.risk_classifier(cube, t0="1970", mc=3.0, times=["1980", "2010"]).notnull().values.tolist()
    [False, True]
    """
    plan = _Plan.of(cube, t0, mc, times, f_max, variant, n_c, b)
    graph, history = plan.history((VARIANTS[variant].smooths,))
    curve = plan.curve(graph, history, plan.stops(plan.times))
    data = graph.array([curve], ((len(plan.times),),), np.float64)
    attrs = _FIELDS["risk"].attrs | plain_attrs({"model": "risk_classifier", **plan.parameters})
    return xr.DataArray(data, {"time": plan.times}, ["time"], name="risk", attrs=attrs)


def eid2(
    cube: xr.DataArray,
    *,
    t0: TimeLike,
    mc: float,
    times: Any,
    horizon: str = "6MS",
    m_large: float = 6.0,
    f_max: float | None = None,
    variant: str = "classic",
    n_c: int = 1000,
    b: float = 1.0,
) -> xr.Dataset:
    """The probability of an earthquake of M >= `m_large` in each cell, for `horizon` after each issue time.

    `p_region` comes from past waits between large earthquakes and changes of the monthly risk state:
    Weibull in high risk, exponential in low. `flag` says where the static GR rate stands in, or the
    history is too short and the result NaN. `probability` is `p_region` times `spatial`, and `forecast`
    is -ln(1 - probability). The other options are those of `risk_classifier`.

    >>> events = ql.simulate_catalog(9000, seed=0)
    >>> cube = ql.build_cube(events, ql.Grid.named("relm"), start="1970", end="2020", freq="MS")
    >>> result = ql.eid2(cube, t0="1970", mc=3.0, times=["2010", "2011"], horizon="12MS")
    >>> result.forecast.shape
    (2, 115, 123, 1)
    """
    plan = _Plan.of(cube, t0, mc, times, f_max, variant, n_c, b)
    window, ends = plan.window, as_duration("horizon", horizon).after(plan.times)
    if np.diff(window.edges).max() > 31 * DAY:
        warn("the cube's steps are longer than a month, which blurs the waiting times; use daily steps")
    large = magnitude_cut("m_large", m_large, window.mag_edges)
    # The state is followed month by month whatever the issue times, so that they do not change each other.
    months = np.arange(window.edges[0].astype("datetime64[M]"), plan.times[-1].astype("datetime64[M]") + 1).astype(
        TIME_DTYPE
    )
    months = months[months > window.edges[0]]
    graph, history = plan.history(tuple({True, VARIANTS[variant].smooths}), ends, large)
    curve = plan.curve(graph, history, plan.stops(np.append(months, plan.times)))
    temporal = graph.add(_temporal, history, curve, months, plan.times, ends, window.edges, window.mag_edges, large)
    parameters = {"model": "eid2", **plan.parameters, "horizon": horizon, "m_large": m_large}
    result = graph.dataset(temporal, _FIELDS, {"time": len(ends)}, **parameters)
    rows, cols = window.cube.shape[1:3]
    together = even_chunks(len(ends), max(_CELLS_PER_TASK // (rows * cols), 1))
    groups = np.split(plan.stops(plan.times), np.cumsum(together)[:-1])
    maps = [graph.inline(_spatial, history, stops) for stops in groups]
    spatial = graph.array(maps, (together, (rows,), (cols,)), np.float64)
    probability = spatial * result.p_region.data[:, None, None]
    rates = -np.log1p(-np.minimum(probability[..., None], 1 - 1e-16))
    return result.assign_coords(time_coords(plan.times, ends)).assign(
        spatial=(_MAP, spatial, Field("share of the region's probability").attrs),
        probability=(_MAP, probability, Field("probability of a large earthquake within the horizon").attrs),
        forecast=labelled(
            rates, window.map_coords, window.mag_edges[large : large + 1], plan.times, ends, **parameters
        ),
    )


class _Plan(NamedTuple):
    window: Window
    times: Array
    ensemble: Ensemble
    parameters: dict[str, Any]

    @classmethod
    def of(cls, cube: Any, t0: Any, mc: float, times: Any, f_max: Any, variant: str, n_c: int, b: float) -> "_Plan":
        times, edges = as_times("times", times), time_edges(as_cube(cube))
        if times[-1] >= edges[-1] + (edges[-1] - edges[-2]):
            raise InputError(
                f"the issue time {time_text(times[-1])} is after the cube's end, {time_text(edges[-1])}, so the risk "
                "state is not known; build a longer cube"
            )
        window = Window.until(cube, t0, times[-1], mc, name="times")
        n_c, b = check_count("n_c", n_c), check_number("b", b, above=0)
        f_max = None if f_max is None else check_number("f_max", f_max, above=0, most=1)
        excess = window.mag_edges - window.mag_edges[0]
        if excess[-1] < 2 - LABEL_TOLERANCE:
            warn(f"the cube's magnitudes end at {window.mag_edges[-1]:g}, below mc + 2, so there are fewer members")
        needs = tuple(max(round(n_c * 10 ** (-b * step)), 1) for step in excess[excess <= 2 + LABEL_TOLERANCE].round(9))
        ensemble = Ensemble(needs, check_choice("variant", variant, VARIANTS), f_max)
        parameters = {"t0": window.edges[0], "mc": mc, "f_max": f_max, "variant": variant, "n_c": n_c, "b": b}
        return cls(window, times, ensemble, parameters)

    def stops(self, times: Array) -> Array:
        """The number of steps that have ended by each time."""
        return np.maximum(np.searchsorted(self.window.edges, times, side="right") - 1, 0)

    def history(self, smoothings: tuple[bool, ...], *identity: Any) -> tuple[Graph, Any]:
        (source, entries), grid = self.window.gather(), grid_of(self.window.cube)
        known = (self.times, self.ensemble, self.window.edges, self.window.mag_edges, grid, smoothings, identity)
        graph = Graph("eid2", *known, after=[source])
        return graph, graph.add(History.of, entries, self.window.edges, grid, smoothings)

    def curve(self, graph: Graph, history: Any, stops: Array) -> Any:
        """The risk at these steps. Neighbouring issue times go together, since they share most values of t2."""
        needed = np.unique(stops[t1_steps(self.window.edges)[stops] > 0])
        groups = np.array_split(needed, min(_MOST_TASKS, len(needed) // 3 + 1))
        return graph.add(
            _looked_up, [graph.add(risks, history, group, self.ensemble) for group in groups], needed, stops
        )


def _spatial(history: History, stops: Array) -> Array:
    return np.array([spatial_factor(history, int(stop)) for stop in stops])


def _looked_up(parts: list[Array], needed: Array, stops: Array) -> Array:
    risk = np.full(stops.max() + 1, np.nan)
    risk[needed] = np.concatenate(parts)
    return risk[stops]


def _temporal(
    history: History, curve: Array, months: Array, times: Array, ends: Array, edges: Array, mag_edges: Array, large: int
) -> dict[str, Array]:
    monthly, risk, entries = curve[: len(months)], curve[len(months) :], history.entries
    months, times, ends, edges = ((moments - edges[0]) / YEAR for moments in (months, times, ends, edges))
    # A cube knows an earthquake only by its step: it is dated to the middle, and several there are one event.
    steps = np.unique(entries.step[entries.mag >= large])
    middles, rows = (edges[steps] + edges[steps + 1]) / 2, []
    for time, end, value in zip(times, ends, risk, strict=True):
        if np.isnan(value):
            rows.append((np.nan, np.nan, np.nan, Flag.HISTORY_TOO_SHORT))
            continue
        stop, past = np.searchsorted(edges, time, side="right") - 1, (months < time) & np.isfinite(monthly)
        states = np.append(monthly[past], value) >= 0
        chance, law, flag = temporal_factor(np.append(months[past], time), states, middles[steps < stop], end - time)
        if flag != Flag.FITTED:
            known = entries.step < stop
            static = fit_law(
                np.bincount(entries.mag[known], entries.count[known], len(mag_edges)), mag_edges, edges[stop]
            )
            chance = float(-np.expm1(-static.above(mag_edges[large]) * (end - time)))
        rows.append((chance, *law, Flag.NO_FIT_AND_NO_STATIC_RATE if np.isnan(chance) else flag))
    fitted = dict(zip(("p_region", "tau", "weibull_shape", "flag"), np.transpose(rows), strict=True))
    return {"risk": risk, "high_risk": risk >= 0, **fitted}
