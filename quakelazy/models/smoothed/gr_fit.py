"""Fitting the Gutenberg-Richter law to counts by magnitude bin."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from quakelazy.forecast.laws import in_bins
from quakelazy.results import Array

METHODS = ("least_squares", "likelihood")
FEWEST_BINS = 3
B_RANGE = (0.1, 4.0)
_FIT_STEP = 0.1


class Law(NamedTuple):
    """`rate` events a year from the true magnitude `mc`. Both numbers are NaN if the fit failed."""

    rate: float
    b: float
    mc: float

    def above(self, mag: Array | float) -> Array:
        """The yearly number of events from each true magnitude."""
        return self.rate * 10 ** (-self.b * (np.asarray(mag) - self.mc))


class _Scaled(NamedTuple):
    """The number of events that fits best for one b, and how badly."""

    events: float
    cost: float


def fit_law(counts: Array, edges: Array, years: float, method: str = "least_squares") -> Law:
    """Fit counts in bins whose lower `edges` are true magnitudes, as `Rounding.true_edges` gives them.

    Least squares is Holliday et al. (2012, 2.2): sigma = sqrt(count), and empty bins are left out. The last bin is
    open above, so least squares leaves it out too and the likelihood gives it the tail.
    """
    counts, edges = _regrouped(counts, edges)
    used = counts > 0
    if method != "likelihood":
        used[-1] = False
    if used.sum() < FEWEST_BINS:
        return Law(np.nan, np.nan, edges[0])
    seen = counts[used]

    def scaled(b: float) -> _Scaled:
        share = in_bins(10 ** (-b * (edges - edges[0])))[used]
        if method == "likelihood":
            return _Scaled(seen.sum(), -(seen * np.log(share)).sum())
        events = share.sum() / (share**2 / seen).sum()
        return _Scaled(events, ((seen - events * share) ** 2 / seen).sum())

    best = optimize.minimize_scalar(lambda b: scaled(b).cost, bounds=B_RANGE, method="bounded", options={"xatol": 1e-9})
    is_at_bound = np.abs(np.subtract(B_RANGE, best.x)).min() < 1e-4
    if not best.success or is_at_bound:
        return Law(np.nan, np.nan, edges[0])
    return Law(scaled(best.x).events / years, float(best.x), edges[0])


def _regrouped(counts: Array, edges: Array) -> tuple[Array, Array]:
    """Join finer bins into bins of about 0.1, and those that rounding leaves empty to the next."""
    mean_width = np.ptp(edges) / max(len(edges) - 1, 1)
    together = max(round(_FIT_STEP / mean_width), 1) if mean_width else 1
    firsts = np.arange(0, len(counts), together)
    firsts = firsts[np.unique(edges[firsts], return_index=True)[1]]
    return np.add.reduceat(counts, firsts), edges[firsts]
