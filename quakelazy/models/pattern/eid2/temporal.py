"""The temporal factor of EID2 at each issue time, from the risk curve and the large earthquakes before it."""

import enum
from typing import NamedTuple

import numpy as np
from scipy import optimize

from quakelazy.grid.time import YEAR
from quakelazy.models.pattern.eid2.history import RegionHistory
from quakelazy.models.smoothed.gr_fit import Law, fit_law
from quakelazy.results import Array

FEWEST_WAITS = 3
_LEAST_SHAPE = 0.05
_GREATEST_SHAPE = 20.0


class Calendar(NamedTuple):
    """The times that the temporal factor needs, in years from t0."""

    step_edges: Array
    months: Array  # at which the risk state is followed
    issued: Array
    ends: Array

    @classmethod
    def of(cls, step_edges: Array, months: Array, issued: Array, ends: Array) -> "Calendar":
        return cls(*((times - step_edges[0]) / YEAR for times in (step_edges, months, issued, ends)))


class Magnitudes(NamedTuple):
    """Which earthquakes are large, and by issue time the true magnitudes that the catalog's rounded ones stand for."""

    large_bin: int
    true_edges: Array  # (issue time, bin)
    true_large: Array


def temporal_fields(
    history: RegionHistory, curve: Array, calendar: Calendar, magnitudes: Magnitudes
) -> dict[str, Array]:
    """The variables of EID2's result that go by time. `curve` is the risk at each month, then at each issue time."""
    monthly_risk, risk = np.split(curve, [len(calendar.months)])
    # A cube knows an earthquake only by its step: it is dated to the middle, and several there are one event.
    large_steps = np.unique(history.entries.step[history.entries.mag >= magnitudes.large_bin])
    large_times = (calendar.step_edges[large_steps] + calendar.step_edges[large_steps + 1]) / 2

    chances = []
    for issue, (issued, end, present_risk) in enumerate(zip(calendar.issued, calendar.ends, risk, strict=True)):
        if np.isnan(present_risk):
            chances.append(Chance(np.nan, NO_FIT, Flag.HISTORY_TOO_SHORT))
            continue
        stop = int(np.searchsorted(calendar.step_edges, issued, side="right")) - 1
        past = (calendar.months < issued) & np.isfinite(monthly_risk)
        times = np.append(calendar.months[past], issued)
        high_risk = np.append(monthly_risk[past], present_risk) >= 0
        chance = temporal_factor(times, high_risk, large_times[large_steps < stop], end - issued)
        if chance.flag != Flag.FITTED:
            law = _static_law(history, stop, calendar.step_edges[stop], magnitudes.true_edges[issue])
            rate = law.above(magnitudes.true_large[issue])
            flag = Flag.NO_FIT_AND_NO_STATIC_RATE if np.isnan(rate) else chance.flag
            chance = Chance(float(-np.expm1(-rate * (end - issued))), NO_FIT, flag)
        chances.append(chance)
    return {
        "risk": risk,
        "high_risk": risk >= 0,
        "p_region": np.array([chance.probability for chance in chances]),
        "tau": np.array([chance.law.tau for chance in chances]),
        "weibull_shape": np.array([chance.law.shape for chance in chances]),
        "flag": np.array([chance.flag for chance in chances]),
    }


def _static_law(history: RegionHistory, stop: int, years: float, true_edges: Array) -> Law:
    """The Gutenberg-Richter law of the steps before `stop`."""
    known = history.entries.step < stop
    counts = np.bincount(history.entries.mag[known], history.entries.count[known], len(true_edges))
    return fit_law(counts, true_edges, years)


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
