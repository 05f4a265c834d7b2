"""The calibration test: over many windows, the quantiles of a true forecast are uniform (Savran et al. 2020)."""

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from quakelazy.errors import InputError, check_seed
from quakelazy.evaluation.shared.reasons import REASON, Reason
from quakelazy.evaluation.shared.wiring import Values
from quakelazy.graph import ArrayData, Graph
from quakelazy.results import Array, Field

_FIELDS = {
    "statistic": Field("Kolmogorov-Smirnov distance of the quantiles from the uniform law"),
    "p_value": Field("probability of so large a distance"),
    "quantiles": Field("quantile of each window; NaN where its test is undefined", ("window",)),
    "windows": Field("number of windows whose test is defined", dtype="int64"),
    **REASON,
}


def calibration_test(quantiles: ArrayLike | xr.Dataset, *, seed: int | None = None) -> xr.Dataset:
    """Are the quantiles of one test over a series of windows uniform, as a true forecast's would be?

    Where many catalogs tie with the observed one, as in quiet windows, even a true forecast's deltas are far from
    uniform. Give the whole result then, and each window's quantile is drawn from among its ties.

    Parameters
    ----------
    quantiles : array_like or xarray.Dataset
        One quantile for each window, such as `delta2`; NaN is left out. Or the result of a test over a series, with
        `delta1` and `delta2`. The windows should not overlap.
    seed : int, optional
        Seed of the draws among ties. By default one is drawn, and recorded in `attrs`.

    Returns
    -------
    xarray.Dataset
        `statistic`, the Kolmogorov-Smirnov distance; its `p_value`, of which a small one rejects; the `quantiles`
        along `window`; the number of `windows` that were used; and `reason`.

    References
    ----------
    Savran et al. (2020).

    Examples
    --------
    >>> result = ql.calibration_test([0.01, 0.02, 0.1, 0.03])
    >>> float(result.statistic), round(float(result.p_value), 6)
    (0.9, 0.0002)
    """
    if isinstance(quantiles, xr.Dataset):
        if not {"delta1", "delta2"} <= set(quantiles) or quantiles.attrs.get("cumulative"):
            raise InputError("the result has no delta1 and delta2 of single windows; give those, or the quantiles")
        seed = check_seed(seed)
        at_most = _series(quantiles.delta2)
        below = 1 - _series(quantiles.delta1)
        values = at_most - np.random.default_rng(seed).random(len(at_most)) * (at_most - below)
    else:
        seed = None
        values = _series(quantiles)
    graph = Graph("calibration", after=[values])
    result = graph.add(_distance, graph.whole(values))
    return graph.dataset(result, _FIELDS, {"window": len(values)}, test="calibration", seed=seed)


def _series(quantiles: object) -> ArrayData:
    try:
        values = quantiles.data if isinstance(quantiles, xr.DataArray) else np.asarray(quantiles, np.float64)
    except (TypeError, ValueError):
        raise InputError("the quantiles are not numbers; give one such as delta2 for each window") from None
    if values.ndim != 1 or not len(values):
        raise InputError(f"the quantiles have shape {values.shape}; give one for each window of a series")
    return values


def _distance(quantiles: Array) -> Values:
    known = quantiles[~np.isnan(quantiles)]
    if (wrong := np.abs(known - 0.5) > 0.5 + 1e-12).any():
        raise InputError(f"the quantiles hold {known[wrong][0]:g}; give shares from 0 to 1")
    result: Values = {"quantiles": quantiles, "windows": len(known)}
    if not len(known):
        return result | {"statistic": np.nan, "p_value": np.nan, "reason": Reason.NO_EVENTS}
    test = scipy.stats.kstest(known, "uniform")
    return result | {"statistic": test.statistic, "p_value": test.pvalue, "reason": Reason.DEFINED}
