"""How many earthquakes a catalog leads a model to expect, and of what sizes."""

from typing import NamedTuple

import numpy as np

from quakelazy.catalog.learning.completeness_table import CompletenessTable
from quakelazy.catalog.learning.events import FEWEST_EVENTS, LearningCatalog, is_in_region
from quakelazy.catalog.schema import Events
from quakelazy.catalog.statistics.magnitudes import fit_magnitudes, rounding_from
from quakelazy.catalog.statistics.weichert import Periods
from quakelazy.errors import InputError, check_number
from quakelazy.forecast.laws import exceedance, in_bins
from quakelazy.grid.bins import with_edge_tolerance
from quakelazy.grid.time import YEAR
from quakelazy.models.declaration import FITTED_B, FLOOR, MAX_DEPTH, MC_OR_TABLE, RESOLUTION, T0, WINDOW, by_default
from quakelazy.notes import warn
from quakelazy.options import Option
from quakelazy.results import Array

LEARNING_OPTIONS = (
    *WINDOW,
    by_default(T0, "from the first event"),
    by_default(MC_OR_TABLE, "the forecast's least magnitude"),
    Option("mainshocks", bool, "Forecast mainshocks only.", in_experiments=False),
    FITTED_B,
    FLOOR,
    RESOLUTION,
    MAX_DEPTH,
)
_FEWEST_FOR_B = 100
_FEWEST_FOR_ROUNDING = 200
_LEAST_CORNER = 8.0


class CountedEvents(NamedTuple):
    """The region's events from the magnitude of completeness, and for how many years each one's place was watched."""

    time: Array
    mag: Array
    years: Array
    mc: float
    table: CompletenessTable | None  # which then gives the years, by magnitude

    def highest_with(self, events: int, most: float) -> float:
        """The highest threshold, from `most` down in tenths, that keeps so many events; at least mc."""
        tenths = np.arange(int(np.floor((most - self.mc) / 0.1 + 1e-6)) + 1)
        for threshold in most - 0.1 * tenths:
            if np.count_nonzero(with_edge_tolerance(self.mag) >= threshold) >= events:
                return float(threshold)
        return self.mc

    def fitted_b(self, least: float, resolution: float | None) -> float:
        if len(self.mag) < _FEWEST_FOR_B:
            warn("{events} events are too few to estimate b; taking b=1", events=len(self.mag))
            return 1.0
        if self.table is not None:
            periods = Periods.of(self.time, self.mag, self.table.raised(least), 0, resolution)
            return periods.fit_b()[0]
        rounding = rounding_from(self.mag, least, resolution)
        # Bins as wide as the rounding lose nothing, and make the estimate exact.
        fit = fit_magnitudes(self.mag, least, rounding.steps[0], rounding)
        if fit is None:
            raise InputError(f"b cannot be fitted, since all magnitudes from {least:g} are alike; give b, or lower mc")
        return fit.b

    def yearly_rate(self, least: float, b: float, resolution: float | None) -> tuple[float, float]:
        """Of the events from a reported magnitude; and the true magnitude that this stands for."""
        if self.table is None:
            rounding = rounding_from(self.mag, self.highest_with(_FEWEST_FOR_ROUNDING, least), resolution)
            return (1 / self.years[with_edge_tolerance(self.mag) >= least]).sum(), float(rounding.true_edges(least))
        periods = Periods.of(self.time, self.mag, self.table.raised(least), 0, resolution)
        periods.note_shortfall(b)
        return periods.yearly_rate(b), float(periods.threshold.min())


class TaperedLaw(NamedTuple):
    rate: float  # a year, from the true magnitude `threshold`
    threshold: float
    b: float
    corner: float
    least_used: float  # the least reported magnitude on which the rate or b rests

    def above(self, true_mag: Array) -> Array:
        return self.rate * exceedance(true_mag, self.threshold, self.b, self.corner)


def fit_tapered_law(
    counted: CountedEvents, least_target: float, b: float | None, corner: float | None, resolution: float | None
) -> TaperedLaw:
    """Rate and b come from the events nearest the targets in size, but from enough of them."""
    least_target = max(least_target, counted.mc)
    m_rate = counted.highest_with(FEWEST_EVENTS, least_target)
    if m_rate < least_target - 1e-9:
        warn(
            "under {fewest} past events are of target size; their rate is extrapolated from M {least:.2f}",
            fewest=FEWEST_EVENTS,
            least=m_rate,
        )
    least_used = m_rate
    if b is None:
        m_fit = counted.highest_with(_FEWEST_FOR_B, least_target - 1)
        b = counted.fitted_b(m_fit, resolution)
        least_used = min(m_rate, m_fit)
    corner = max(_LEAST_CORNER, counted.mag.max()) if corner is None else check_number("corner", corner)
    b = check_number("b", b, above=0)
    rate, threshold = counted.yearly_rate(m_rate, b, resolution)
    return TaperedLaw(rate, threshold, b, corner, least_used)


class RegionalRate(NamedTuple):
    """The number of events that a window is expected to hold in each magnitude bin, and the b behind it."""

    expected: Array
    b: float


def regional_rate(
    learning: LearningCatalog, counted: Events, end: np.datetime64, edges: Array, b: float | None, corner: float | None
) -> RegionalRate:
    """The past rate of the region's `counted` events, by a Gutenberg-Richter law that a `corner` tapers."""
    learning.check_coverage(learning.mc)
    time, _, _, mag = counted.take(is_in_region(counted, learning.grid))
    sample = CountedEvents(time, mag, np.full(len(mag), learning.years), learning.mc, learning.table)
    law = fit_tapered_law(sample, edges[0], b, corner, learning.summary.resolution)
    true_edges = learning.summary.forecast_edges(learning.start, edges)
    yearly = law.rate * in_bins(exceedance(true_edges, law.threshold, law.b, corner))
    return RegionalRate(yearly * ((end - learning.start) / YEAR), law.b)
