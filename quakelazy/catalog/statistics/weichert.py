"""The maximum-likelihood b and rate of a catalog whose completeness changes with time (Weichert 1980)."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from quakelazy.catalog.learning.completeness_table import CompletenessTable
from quakelazy.catalog.learning.rounding import Rounding
from quakelazy.catalog.statistics.magnitudes import excess_over
from quakelazy.errors import InputError
from quakelazy.notes import warn
from quakelazy.results import Array, time_text

_FEWEST_FOR_ROUNDING = 30
_ENOUGH_FOR_ROUNDING = 200  # of the largest events, which stand in for a period that has too few
_B_RANGE = (0.01, 30.0)
_LN10 = np.log(10)


class Periods(NamedTuple):
    """The periods of a completeness table that are used, and what their complete events add up to."""

    start: Array
    years: Array
    threshold: Array  # the true magnitude that the period's mc stands for
    step: Array  # of its bins, or 0
    events: Array
    excess: Array  # the sum of its magnitudes above its lowest bin

    @classmethod
    def of(cls, time: Array, mag: Array, table: CompletenessTable, step: float, resolution: float | None) -> "Periods":
        """Old magnitudes are often coarser, so each period has its own rounding if its events can show that."""
        usual = Rounding.of(np.sort(mag)[-_ENOUGH_FOR_ROUNDING:], resolution)
        is_complete = table.holds(time, mag)
        period, mag = table.period_of(time[is_complete]), mag[is_complete]
        rows = []
        for number in np.flatnonzero(np.isfinite(table.mc)):
            mc, own = table.mc[number], mag[period == number]
            rounding = Rounding.of(own) if resolution is None and len(own) >= _FEWEST_FOR_ROUNDING else usual
            width = rounding.bin_width(step) or rounding.steps[0]
            excess = excess_over(own, mc, width, rounding).sum()
            rows.append((table.edges[number], table.years[number], rounding.true_edges(mc), width, len(own), excess))
        return cls(*map(np.array, zip(*rows, strict=True)))

    def yearly_rate(self, b: float) -> float:
        """Of the events from the least threshold."""
        return float(self.events.sum() / (self.years @ 10 ** (-b * self._rise)))

    def fit_b(self) -> tuple[float, float]:
        """The b at which the law's mean magnitude is the observed one, and its standard error."""
        observed = self.excess.sum() + self.events @ self._rise

        def surplus(b: float) -> float:
            return self._moments(b)[0] - observed

        lowest, highest = _B_RANGE
        if self.events.sum() < 2 or not surplus(lowest) > 0 > surplus(highest):
            raise InputError(
                f"b cannot be fitted to the {self.events.sum():,} events that are complete by the table mc; "
                "check its times and magnitudes, or use more events"
            )
        b = brentq(surplus, lowest, highest)
        return b, float(1 / (_LN10 * np.sqrt(self._moments(b)[1])))

    @property
    def _rise(self) -> Array:
        return self.threshold - self.threshold.min()

    def _shares(self, b: float) -> Array:
        """Of the complete events, by period."""
        return softmax(np.log(self.years) - b * _LN10 * self._rise)

    def _moments(self, b: float) -> tuple[float, float]:
        """The mean and variance of the sum of all magnitudes above the least threshold. Bins make them geometric."""
        shares = self._shares(b)
        mean_rise = shares @ self._rise
        step = np.maximum(self.step, 1e-12)
        mean_excess = step / np.expm1(b * _LN10 * step)
        mean = self.events.sum() * mean_rise + self.events @ mean_excess
        between = self.events.sum() * (shares @ (self._rise - mean_rise) ** 2)
        return mean, between + self.events @ (mean_excess * (mean_excess + step))

    def note_shortfall(self, b: float) -> None:
        """Warn of the period that most clearly has under half the events that the law gives it."""
        expected = self.events.sum() * self._shares(b)
        # The square root of a Poisson count has a deviation of a half.
        sigmas = np.where(self.events < expected / 2, 2 * (np.sqrt(expected) - np.sqrt(self.events)), 0)
        if sigmas[worst := sigmas.argmax()] > 4:
            warn(
                "the period of the table mc from {start} has {events:,} complete events where the fitted law gives "
                "{expected:,.0f}; if the catalog lacks events there, raise that period's magnitude or start it later",
                start=time_text(self.start[worst]),
                events=self.events[worst],
                expected=expected[worst],
            )
