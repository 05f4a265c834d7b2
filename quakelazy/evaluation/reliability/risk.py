"""Do large earthquakes prefer times of high risk?"""

import numpy as np
import scipy
import xarray as xr

from quakelazy.cube.entries import Entries, LearningPeriod
from quakelazy.cube.frame import as_cube
from quakelazy.errors import InputError
from quakelazy.evaluation.shared.reasons import REASON, Reason
from quakelazy.evaluation.shared.wiring import Values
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

    Aftershocks count, so the p-value is on the small side.

    Parameters
    ----------
    risk : xarray.DataArray
        The risk at two or more issue times, as from `risk_classifier`; 0 and above is high. Each value holds until
        the next, and the last as long as the one before. Steps where it is NaN are left out.
    cube : xarray.DataArray
        Counts by (time, lat, lon, mag).
    m_large : float
        The magnitude from which an earthquake is large; an edge of the cube.

    Returns
    -------
    xarray.Dataset
        `time_share` and `event_share` at high risk; the numbers of large earthquakes at high risk, `hits`, and in
        all, `observed`; the `p_value` of at least as many hits; and `reason`.

    References
    ----------
    Holliday, Gaggioli and Knox (2012), Testing earthquake forecasts using reliability diagrams, section 2.1.

    Examples
    --------
    >>> events = ql.simulate_catalog(9000, seed=0)
    >>> cube = ql.build_cube(events, ql.Grid.named("relm"), start="1970", end="2020", freq="YS")
    >>> risk = xr.DataArray([1.0, -1.0], {"time": pd.to_datetime(["1980", "2000"])})
    >>> round(float(ql.risk_test(risk, cube).time_share), 2)
    0.5
    """
    risk = in_order(check_dims("risk", risk, ["time"], "give ql.risk_classifier's result"))
    edges = time_edges(as_cube(cube))
    if risk.size < 2 or risk.time.dtype.kind != "M" or risk.dtype == bool:
        raise InputError("risk must be the risk curve at two or more issue times; give ql.risk_classifier's result")
    times = risk.time.values.astype(TIME_DTYPE)
    source, entries = LearningPeriod.of(cube, edges[0], edges[-1], m_large, cut="m_large").gather()
    graph = Graph("risk-test", times, edges, after=[source, risk])
    last_end = times[-1] + (times[-1] - times[-2])
    shares = graph.add(_shares, graph.whole(risk.data), np.append(times, last_end), edges, entries)
    return graph.dataset(shares, _FIELDS, {}, test="risk", m_large=m_large)


def _shares(risk: Array, times: Array, edges: Array, entries: Entries) -> Values:
    # A step takes the state that was known when it began.
    by_step = np.concatenate([[np.nan], risk, [np.nan]])[np.searchsorted(times, edges[:-1], side="right")]
    lengths = np.diff(edges).astype(float)
    known = ~np.isnan(by_step)
    high = by_step >= 0
    if not known.any():
        raise InputError("the risk is not known at any step of the cube; use later issue times or a longer history")
    share = lengths[high].sum() / lengths[known].sum()
    events = round(entries.count[known[entries.step]].sum())
    hits = round(entries.count[high[entries.step]].sum())
    counts: Values = {"time_share": share, "hits": hits, "observed": events}
    if not events:
        return counts | {"event_share": np.nan, "p_value": np.nan, "reason": Reason.NO_EVENTS}
    p_value = scipy.stats.binom.sf(hits - 1, events, share)
    return counts | {"event_share": hits / events, "p_value": p_value, "reason": Reason.DEFINED}
