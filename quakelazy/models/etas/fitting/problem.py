"""Setting up a fit: the magnitude law, what went unrecorded, and all else that the search holds fixed."""

import functools
from typing import NamedTuple

import numpy as np

from quakelazy.catalog.learning.rounding import Rounding
from quakelazy.models.etas.background import Smoother
from quakelazy.models.etas.blur import blur_of_places
from quakelazy.models.etas.fitting.objective import Data
from quakelazy.models.etas.fitting.search import Estimate, Search
from quakelazy.models.etas.fitting.slopes import Slopes, fit_slopes
from quakelazy.models.etas.forecasting.offspring import Offspring
from quakelazy.models.etas.history import History
from quakelazy.models.etas.kernels.edges import Rings
from quakelazy.models.etas.kernels.sources import in_days, positions
from quakelazy.models.etas.magnitudes import MagnitudeLaw
from quakelazy.models.etas.recording import USUAL_GAP, Recording, recorded_share
from quakelazy.models.etas.sequences.fit import SequenceFit
from quakelazy.models.etas.sequences.law import SequenceLaw
from quakelazy.models.etas.sequences.learning import Mainshocks
from quakelazy.models.etas.sequences.zones import find_zones
from quakelazy.models.etas.triggering import Ranges, Triggers
from quakelazy.results import Array

_LEAST_SPACING = 0.01  # km
_SPACINGS_IN_ZONE = 5.0  # no zone is smaller, since errors of location scatter a small rupture's aftershocks
_WIDEST_LEAST_ZONE = 100.0  # km
_MOST_FROM_MAINSHOCKS = 0.5  # of the branching ratio


class Sizes(NamedTuple):
    """What is known of the magnitudes beforehand."""

    law: MagnitudeLaw  # its slopes are yet to be fitted
    rounding: Rounding  # of the fitted events
    b: float | None  # if it is given


class Problem:
    """That of fitting a history's events from `first` to `last`."""

    def __init__(
        self, history: History, first: np.datetime64, last: np.datetime64, sizes: Sizes, is_smoothed: bool
    ) -> None:
        mc = sizes.law.mc
        mag = history.events.mag
        blur = blur_of_places(positions(history.points))
        self._history = history
        self._targets = history.targets(first)
        self.ranges = _ranges(history.neighbourhoods.spacing[self._targets], float(mag.max()), blur)
        self._least_zone = min(_SPACINGS_IN_ZONE * self.ranges.usual_spacing, _WIDEST_LEAST_ZONE)
        self._zones = find_zones(history.points, mag, mc, self._least_zone)
        self._recording = Recording(history, self._zones)
        self.law, self.slopes, self._gap = self._fitted_sizes(sizes)
        self._weights = 1 / self.law.above_floor(history.floor)

        start, end = float(in_days(first)), float(in_days(last))
        missed = self._recording.missed(self._gap, self.law)
        rings = Rings.around(positions(history.points), history.grid)
        area = float(history.grid.area.sum(where=history.grid.region))
        self.data = Data(
            triggers=Triggers(history.points, mag, mc, self.ranges, history.neighbourhoods, missed),
            order=history.order,
            rings=rings,
            targets=history.points[self._targets],
            weights=self._weights[self._targets],
            hidden=self._recording.hidden(self._gap, self.law.b, start, end),
            start=start,
            end=end,
            area=area,
            blur=blur,
        )
        self.smoother = Smoother(self.data.targets, rings.take(self._targets), area, blur) if is_smoothed else None

    def _fitted_sizes(self, sizes: Sizes) -> tuple[MagnitudeLaw, Slopes, float]:
        """In two rounds, since the slopes leave out the blind times, whose length depends on the slopes."""
        history = self._history
        law = sizes.law
        gap = USUAL_GAP
        for _ in range(2):
            clear = self._targets[self._recording.seen(gap, law.b)[self._targets] == 1]
            slopes = fit_slopes(history.events.mag[clear], history.floor[clear], law.mc, sizes.rounding, sizes.b)
            law = slopes.applied_to(law)
            gap = self._recording.fitted_gap(self._targets, law)
        return law, slopes, gap

    def solve(self, form: str) -> Estimate:
        data = self.data
        days = self._history.points["time"]
        offspring = functools.partial(Offspring, self.law, self.ranges)
        prior = SequenceLaw(self._least_zone, self._gap)
        most_rate = prior.rate * _MOST_FROM_MAINSHOCKS / max(offspring(prior).mainshock_ratio, 1e-9)
        prior = prior._replace(rate=min(prior.rate, most_rate))
        # An earlier sequence would have to be learnt from events that are not fitted.
        zones = [zone for zone in self._zones if days[zone.mainshock] >= data.start]
        sequences = Mainshocks(self._history, zones, prior, self.law, data.blur)
        sequence_fit = SequenceFit(sequences, prior, self._targets, self._weights, data.end, most_rate)
        estimate = Search(data, self.smoother, sequence_fit, offspring, data.end - days[0]).run(form)

        # The chances of being recorded scale the rates at the events, whatever the parameters.
        log_chances = np.log(recorded_share(self._recording.seen(self._gap, self.law.b)[self._targets]))
        return estimate._replace(
            log_likelihood=estimate.log_likelihood + data.weights @ log_chances,
            at_limit=estimate.at_limit + ["sequence_rate"] * bool(estimate.sequence_law.rate > 0.999 * most_rate),
        )


def _ranges(spacing: Array, largest_mag: float, blur: float) -> Ranges:
    known = np.maximum(spacing[np.isfinite(spacing)], max(np.sqrt(blur), _LEAST_SPACING))
    least, greatest = np.quantile(known, [0.01, 0.99])
    return Ranges(largest_mag, least, np.exp(np.log(known).mean()), greatest)
