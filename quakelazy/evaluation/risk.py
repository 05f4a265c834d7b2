"""Do large earthquakes prefer times of high risk?"""

import numpy as np
import xarray as xr
from scipy import stats

from quakelazy.cube.entries import Entries, Window
from quakelazy.cube.frame import as_cube
from quakelazy.errors import InputError
from quakelazy.evaluation.reasons import REASON, Reason
from quakelazy.graph import Graph
from quakelazy.grid.labels import check_dims, in_order, time_edges
from quakelazy.grid.time import TIME_DTYPE
from quakelazy.results import Array, Field

_FIELDS = {
    "time_share": Field("share of the time at high risk"),
    "event_share": Field("share of the large earthquakes that came at high risk"),
    "hits": Field("large earthquakes at high risk", dtype="int64"),
    "observed": Field("large earthquakes", dtype="int64"),
    "p_value": Field("binomial probability of at least as many hits by chance"),
    **REASON,
}


def risk_test(risk: xr.DataArray, cube: xr.DataArray, *, m_large: float = 6.0) -> xr.Dataset:
    """The share of time at high risk, the share of large earthquakes in it, and the binomial tail of that.

    Each value of `risk` holds from its issue time to the next; the last holds as long as the one before.
    Steps where it is NaN are left out. Aftershocks count, so the p-value is on the small side.

    >>> events = ql.simulate_catalog(9000, seed=0)
    >>> cube = ql.build_cube(events, ql.Grid.named("relm"), start="1970", end="2020", freq="YS")
    >>> risk = xr.DataArray([1.0, -1.0], {"time": pd.to_datetime(["1980", "2000"])})
    >>> round(float(ql.risk_test(risk, cube).time_share), 2)
    0.5
    """
    risk, edges = (
        in_order(check_dims("risk", risk, ["time"], "give ql.risk_classifier's result")),
        time_edges(as_cube(cube)),
    )
    if risk.size < 2 or risk.time.dtype.kind != "M" or risk.dtype == bool:
        raise InputError("risk must be the risk curve at two or more issue times; give ql.risk_classifier's result")
    times, window = (risk.time.values.astype(TIME_DTYPE), Window.of(cube, edges[0], edges[-1], m_large, cut="m_large"))
    source, entries = window.gather()
    graph = Graph("risk-test", times, edges, after=[source, risk])
    shares = graph.add(
        _shares, graph.whole(risk.data), np.append(times, times[-1] + (times[-1] - times[-2])), edges, entries
    )
    return graph.dataset(shares, _FIELDS, {}, test="risk", m_large=m_large)


def _shares(risk: Array, times: Array, edges: Array, entries: Entries) -> dict[str, float]:
    # A step takes the state that was known when it began.
    by_step = np.concatenate([[np.nan], risk, [np.nan]])[np.searchsorted(times, edges[:-1], side="right")]
    lengths, known, high = np.diff(edges).astype(float), ~np.isnan(by_step), by_step >= 0
    if not known.any():
        raise InputError("the risk is not known at any step of the cube; use later issue times or a longer history")
    share = lengths[high].sum() / lengths[known].sum()
    events, hits = (round(entries.count[steps[entries.step]].sum()) for steps in (known, high))
    scores = (
        {"event_share": hits / events, "p_value": stats.binom.sf(hits - 1, events, share), "reason": Reason.DEFINED}
        if events
        else {"event_share": np.nan, "p_value": np.nan, "reason": Reason.NO_EVENTS}
    )
    return {"time_share": share, "hits": hits, "observed": events, **scores}
