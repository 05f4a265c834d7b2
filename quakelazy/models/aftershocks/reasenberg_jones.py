"""Reasenberg and Jones's forecast: Omori's law times Gutenberg and Richter's, with an uncertain productivity.

Those of California are from Hardebeck et al. (2019) and the others from Page et al. (2016), as opensha-oaf has them.
"""

import bisect
from typing import NamedTuple

import numpy as np
import polars as pl
import xarray as xr
from scipy.ndimage import gaussian_filter1d
from scipy.special import exprel, pdtr, softmax

from quakelazy.catalog.schema import Events
from quakelazy.catalog.statistics.magnitudes import completeness
from quakelazy.errors import InputError, check_choice, check_number
from quakelazy.grid.bins import with_edge_tolerance
from quakelazy.grid.time import DAY
from quakelazy.models.aftershocks.mainshock import Mainshock
from quakelazy.models.etas.sequences.law import DRIFT
from quakelazy.notes import warn
from quakelazy.results import Array, Field, plain_attrs, time_text

NAME = "reasenberg-jones"
_FIELDS = {
    "a": Field("mean productivity, as log10"),
    "sigma0": Field("standard deviation of a after the largest mainshocks"),
    "sigma1": Field("its growth for smaller mainshocks"),
    "p": Field("Omori exponent"),
    "c": Field("delay at which the Omori decay sets in", units="day"),
    "b": Field("Gutenberg-Richter b-value"),
}
_STEP = 0.01  # of a
_USGS_RANGE = (-4.5, -0.5)
_VALUES_OF_A = np.arange(-800, 301) * _STEP
_UNLIKELY_SILENCE = 0.01
_FEWEST_FOR_MC = 50
_LOCAL_MC = 4.0  # a catalog that is complete from below this is a local network's
USUAL_REGIME = "ANSR-SHALCON"  # shallow events in active continental crust


def reasenberg_jones_model(
    *,
    regime: str | None = None,
    a: float | None = None,
    a_sigma: float | None = None,
    p: float | None = None,
    c: float | None = None,
    b: float = 1.0,
    update: bool = True,
) -> xr.Dataset:
    """A model for `aftershock_forecast` that needs no earlier catalog.

    t days after a mainshock of magnitude Mm, the rate from magnitude M is 10^(a + b (Mm - M)) (t + c)^-p a day.
    `a` differs among sequences by a normal law, and counts are Poisson's for each `a`.

    Parameters
    ----------
    regime : str, optional
        The tectonic regime whose generic values USGS uses, such as "SZ-ONSHORE" or "CAL-SCSN". By default
        "ANSR-SHALCON", for shallow events in active continental crust. It gives the values that are not stated.
    a : float, optional
        The mean productivity, as a logarithm to base 10.
    a_sigma : float, optional
        Its standard deviation.
    p : float, optional
        The Omori exponent.
    c : float, optional
        The delay at which the Omori decay sets in, in days.
    b : float
        The b-value.
    update : bool
        Learn `a` from the aftershocks so far, and allow for its drifting. False gives USGS's generic forecast.

    Returns
    -------
    xarray.Dataset
        `a`, `sigma0`, `sigma1`, `p`, `c` and `b`. The variance of `a` is sigma0² + sigma1² / 10^max(Mm, 6).

    References
    ----------
    Reasenberg and Jones (1989); Page et al. (2016) for the generic values and the update.

    Examples
    --------
    >>> float(ql.reasenberg_jones_model(regime="SZ-ONSHORE").p)
    0.81
    """
    regime = USUAL_REGIME if regime is None else check_choice("regime", regime, REGIMES)
    values = REGIMES[regime]._asdict() | {"b": check_number("b", b, above=0, most=3)}
    if a is not None:
        values["a"] = check_number("a", a, least=-6, most=1)
    if a_sigma is not None:
        values |= {"sigma0": check_number("a_sigma", a_sigma, least=0, most=2), "sigma1": 0.0}
    if p is not None:
        values["p"] = check_number("p", p, above=0, most=3)
    if c is not None:
        values["c"] = check_number("c", c, above=0)
    if update not in (True, False):
        raise InputError(f"update={update!r} cannot be used; give True or False")
    variables = {name: xr.Variable((), values[name], field.attrs) for name, field in _FIELDS.items()}
    return xr.Dataset(variables, attrs=plain_attrs({"model": NAME, "regime": regime, "update": bool(update)}))


class EarlyCompleteness(NamedTuple):
    """t days after a mainshock of magnitude Mm, a catalog is complete from max(f Mm - g - h log10 t, mc)."""

    f: float
    g: float
    h: float
    mc: float

    @classmethod
    def of(cls, mag: Array, regime: str) -> "EarlyCompleteness":
        """USGS's for California or the world, unless these magnitudes show a denser network or a cut."""
        if regime.startswith("CAL"):
            return cls(1.0, 4.5, 0.75, max(3.0, float(mag.min())))
        if len(mag) >= _FEWEST_FOR_MC:
            found = float(completeness(pl.DataFrame({"mag": mag}), correction=0.2).mc)
            if found < _LOCAL_MC:
                return cls(1.0, 4.5, 0.75, found)
        return cls(0.5, 0.25, 1.0, max(4.6, float(mag.min())))

    def at(self, mainshock_mag: float, days: Array) -> Array:
        return np.asarray(np.maximum(self.f * mainshock_mag - self.g - self.h * np.log10(days), self.mc))


class ReasenbergJones:
    """A model's law for one sequence. `events` are the whole catalog's before `start`, the mainshock among them."""

    def __init__(self, model: xr.Dataset, mainshock: Mainshock, events: Events, start: np.datetime64) -> None:
        self._mainshock = mainshock
        self._p, self._c, self._b = (float(model[name]) for name in ("p", "c", "b"))
        self._age = float((start - mainshock.time) / DAY)
        self.completeness = EarlyCompleteness.of(events.mag, model.attrs["regime"])
        self.is_updated = bool(model.attrs["update"]) and len(events.mag) > 1
        mean = float(model["a"])
        sigma = np.sqrt(float(model["sigma0"]) ** 2 + float(model["sigma1"]) ** 2 / 10 ** max(mainshock.mag, 6))
        self._a = _VALUES_OF_A if sigma else mean + _VALUES_OF_A - _VALUES_OF_A.mean()
        log_prior = -(((self._a - mean) / max(sigma, _STEP / 100)) ** 2) / 2
        low, high = _USGS_RANGE
        if low < mean < high:
            log_prior[(self._a < low - _STEP / 2) | (self._a > high + _STEP / 2)] = -np.inf
        self._weights = self._updated(log_prior, events) if self.is_updated else softmax(log_prior)
        self.mean_a = float(self._weights @ self._a)

    def _updated(self, log_prior: Array, events: Events) -> Array:
        mainshock = self._mainshock
        aftershocks = mainshock.aftershocks(events)
        least = self.completeness.at(mainshock.mag, (aftershocks.time - mainshock.time) / DAY)
        log_prior = log_prior + np.count_nonzero(with_edge_tolerance(aftershocks.mag) >= least) * np.log(10) * self._a
        to_last_event = self._seen_until(float((events.time.max() - mainshock.time) / DAY))
        weights = softmax(log_prior - to_last_event)
        if weights @ np.exp(to_last_event - self._seen_until(self._age)) > _UNLIKELY_SILENCE:
            weights = softmax(log_prior - self._seen_until(self._age))
        else:
            warn(
                "the catalog has no event from {end} to the start, "
                "which is unlikely, so it is taken to end there; bring it up to date",
                end=time_text(events.time.max().astype("datetime64[m]")),
            )
        self._a = self._a - DRIFT**2 * np.log(10) / 2  # so that drifting leaves the mean as it is
        return np.asarray(gaussian_filter1d(weights, DRIFT / _STEP, mode="constant"))

    def _seen_until(self, age: float) -> Array:
        """By `a`: the aftershocks above the completeness so far."""
        edges = np.geomspace(1e-8, max(age, 1e-8), 400)
        least = self.completeness.at(self._mainshock.mag, np.sqrt(edges[1:] * edges[:-1]))
        return np.asarray(10**self._a * self._counts(edges[:-1], edges[1:], least).sum())

    def _counts(self, first: Array | float, last: Array | float, mag: Array | float) -> Array:
        """Between two ages, at a = 0."""
        log_range = np.log((last + self._c) / (first + self._c))
        omori = (first + self._c) ** (1 - self._p) * log_range * exprel((1 - self._p) * log_range)
        return np.asarray(10 ** (self._b * (self._mainshock.mag - mag)) * omori)

    def means(self, days: float, mag: float) -> tuple[Array, Array]:
        """The count from a magnitude in the coming days is a mixture of Poisson laws: their means and weights."""
        matters = self._weights > 1e-12
        means = 10 ** self._a[matters] * self._counts(self._age, self._age + days, mag)
        return means, self._weights[matters] / self._weights[matters].sum()


def mixture_quantile(means: Array, weights: Array, level: float) -> int:
    """The least count that a mixture of Poisson laws does not exceed with the chance `level`, by bisection."""
    counts = range(int(2 * means.max()) + 20)
    return bisect.bisect_left(counts, level, key=lambda count: weights @ pdtr(count, means))


class Regime(NamedTuple):
    """After a mainshock of magnitude M, `a` has the variance sigma0² + sigma1² / 10^max(M, 6)."""

    a: float
    sigma0: float
    sigma1: float
    p: float
    c: float  # days


REGIMES = {
    "ANSR-ABSLDEC": Regime(-2.29, 0.49, 560.0, 1.01, 0.018),
    "ANSR-ABSLOCB": Regime(-2.82, 0.49, 890.0, 0.64, 0.018),
    "ANSR-ABSLSHC": Regime(-2.85, 0.49, 800.0, 1.06, 0.018),
    "ANSR-DEEPCON": Regime(-2.13, 0.49, 250.0, 0.98, 0.018),
    "ANSR-HOTSPOT": Regime(-3.0, 0.49, 680.0, 1.12, 0.018),
    "ANSR-OCEANBD": Regime(-3.19, 0.49, 500.0, 1.08, 0.018),
    "ANSR-SHALCON": Regime(-2.42, 0.49, 570.0, 0.98, 0.018),
    "CAL-HYDROTHERMAL": Regime(-1.79, 0.29, 0.0, 0.94, 0.026),
    "CAL-MENDOCINO": Regime(-3.18, 0.47, 0.0, 1.15, 0.05),
    "CAL-NCSS": Regime(-2.64, 0.48, 0.0, 0.96, 0.012),
    "CAL-SCSN": Regime(-2.3, 0.5, 0.0, 0.83, 0.0033),
    "SCR-ABVSLAB": Regime(-2.85, 0.49, 870.0, 0.73, 0.018),
    "SCR-GENERIC": Regime(-2.85, 0.49, 870.0, 0.73, 0.018),
    "SOR-ABVSLAB": Regime(-3.04, 0.49, 650.0, 0.97, 0.018),
    "SOR-GENERIC": Regime(-3.04, 0.49, 650.0, 0.97, 0.018),
    "SZ-GENERIC": Regime(-2.47, 0.49, 570.0, 0.88, 0.018),
    "SZ-INLBACK": Regime(-2.43, 0.49, 640.0, 0.86, 0.018),
    "SZ-ONSHORE": Regime(-2.34, 0.49, 500.0, 0.81, 0.018),
    "SZ-OUTERTR": Regime(-2.42, 0.49, 540.0, 0.92, 0.018),
}
