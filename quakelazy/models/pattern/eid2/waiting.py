"""Waiting times between changes of risk state and large earthquakes, and the laws fitted to them."""

import enum
from typing import NamedTuple

import numpy as np
from scipy import optimize

from quakelazy.results import Array

FEWEST_WAITS = 3
_LEAST_SHAPE = 0.05
_GREATEST_SHAPE = 20.0


class Flag(enum.IntEnum):
    """How the probability of a large earthquake was found."""

    FITTED = 0
    TOO_FEW_WAITS_SO_STATIC_RATE = 1
    NO_CONVERGENCE_SO_STATIC_RATE = 2
    HISTORY_TOO_SHORT = 3
    NO_FIT_AND_NO_STATIC_RATE = 4


class Weibull(NamedTuple):
    tau: float
    shape: float

    def probability(self, waited: float, horizon: float) -> float:
        """Of an event within the horizon, having waited so long (Holliday et al. 2012, equation 4)."""
        with np.errstate(over="ignore"):
            before, after = (np.array([waited, waited + horizon]) / self.tau) ** self.shape
        return float(-np.expm1(before - after))


NO_FIT = Weibull(np.nan, np.nan)


class Chance(NamedTuple):
    """The probability of an event within a horizon, the law of the waits that gave it, and how it was found."""

    probability: float
    law: Weibull
    flag: Flag


def fit_exponential(finished: Array, still_open: float) -> Weibull:
    return Weibull((finished.sum() + still_open) / len(finished), 1.0)


def fit_weibull(finished: Array, still_open: float) -> Weibull | None:
    """Maximum likelihood, with the open wait as censored. None if the shape runs away, as for equal waits."""
    waits = np.append(finished, still_open) if still_open > 0 else finished
    unit = waits.max()
    logs = np.log(waits / unit)
    mean_log = np.log(finished / unit).mean()

    def slope(shape: float) -> float:
        return float(np.average(logs, weights=np.exp(shape * logs)) - 1 / shape - mean_log)

    if not slope(_LEAST_SHAPE) < 0 < slope(_GREATEST_SHAPE):
        return None
    shape = optimize.brentq(slope, _LEAST_SHAPE, _GREATEST_SHAPE, xtol=1e-12)
    tau = unit * (np.exp(shape * logs).sum() / len(finished)) ** (1 / shape)
    return Weibull(tau, shape)


def waits_in_present_state(times: Array, high: Array, earthquakes: Array) -> tuple[Array, float]:
    """Finished waits that began in the state of the last time, and the wait still open then.

    The state is known at `times`. The stretch before the first event has no known start and is not used.
    """
    changes = times[1:][high[1:] != high[:-1]]
    events = np.union1d(changes, earthquakes[(earthquakes >= times[0]) & (earthquakes < times[-1])])
    if not len(events):
        return np.empty(0), 0.0
    began_high = high[np.searchsorted(times, events[:-1], side="right") - 1]
    return np.diff(events)[began_high == high[-1]], float(times[-1] - events[-1])


def temporal_factor(times: Array, high: Array, earthquakes: Array, horizon: float) -> Chance:
    """The probability of an event within `horizon` of the last time; NaN, with the reason, if there is no fit."""
    finished, waited = waits_in_present_state(times, high, earthquakes)
    if len(finished) < FEWEST_WAITS:
        return Chance(np.nan, NO_FIT, Flag.TOO_FEW_WAITS_SO_STATIC_RATE)
    law = fit_weibull(finished, waited) if high[-1] else fit_exponential(finished, waited)
    if law is None:
        return Chance(np.nan, NO_FIT, Flag.NO_CONVERGENCE_SO_STATIC_RATE)
    return Chance(law.probability(waited, horizon), law, Flag.FITTED)
