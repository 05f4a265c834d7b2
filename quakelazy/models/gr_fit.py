"""Fitting the Gutenberg-Richter law to counts by magnitude bin."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from quakelazy.results import Array

METHODS = ("least_squares", "likelihood")
FEWEST_BINS = 3
B_RANGE = (0.1, 4.0)
_FIT_STEP = 0.1


class Law(NamedTuple):
    """`rate` events a year from magnitude `mc`. Both numbers are NaN if the fit failed."""

    rate: float
    b: float
    mc: float

    def above(self, mag: Array | float) -> Array:
        return self.rate * 10 ** (-self.b * (np.asarray(mag) - self.mc))


def fit_law(counts: Array, edges: Array, years: float, method: str = "least_squares") -> Law:
    """Least squares is Holliday et al. (2012, 2.2): sigma = sqrt(count), and empty bins are left out.

    The last bin is open above, so least squares leaves it out too and the likelihood gives it the tail.
    """
    counts, edges = _regrouped(counts, edges)
    used = counts > 0
    used[-1] &= method == "likelihood"
    if used.sum() < FEWEST_BINS:
        return Law(np.nan, np.nan, edges[0])
    seen = counts[used]

    def fit(b: float) -> tuple[float, float]:
        """The best number of events for this b, and its cost."""
        above = 10 ** (-b * (edges - edges[0]))
        share = (above - np.append(above[1:], 0))[used]
        if method == "likelihood":
            return seen.sum(), -(seen * np.log(share)).sum()
        events = share.sum() / (share**2 / seen).sum()
        return events, ((seen - events * share) ** 2 / seen).sum()

    best = optimize.minimize_scalar(lambda b: fit(b)[1], bounds=B_RANGE, method="bounded", options={"xatol": 1e-9})
    if not best.success or np.abs(np.subtract(B_RANGE, best.x)).min() < 1e-4:
        return Law(np.nan, np.nan, edges[0])
    return Law(fit(best.x)[0] / years, float(best.x), edges[0])


def _regrouped(counts: Array, edges: Array) -> tuple[Array, Array]:
    """Join finer bins into bins of about 0.1."""
    together = max(round(_FIT_STEP / (edges[1] - edges[0])), 1) if len(edges) > 1 else 1
    return np.add.reduceat(counts, np.arange(0, len(counts), together)), edges[::together]
