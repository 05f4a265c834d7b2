"""The temporal factor of EID2 at each issue time, from the risk curve and the large earthquakes before it."""

from typing import NamedTuple

import numpy as np

from quakelazy.grid.time import YEAR
from quakelazy.models.pattern.eid2.history import RegionHistory
from quakelazy.models.pattern.eid2.waiting import NO_FIT, Chance, Flag, temporal_factor
from quakelazy.models.smoothed.gr_fit import Law, fit_law
from quakelazy.results import Array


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
