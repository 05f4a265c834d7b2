"""Setting up a fit: the magnitude law, what went unrecorded, and all else that the search holds fixed."""

import numpy as np

from quakelazy.catalog.learning.rounding import Rounding
from quakelazy.models.etas.background import Smoother
from quakelazy.models.etas.blur import blur_of_places
from quakelazy.models.etas.fitting.slopes import fit_slopes
from quakelazy.models.etas.forecasting.offspring import Offspring
from quakelazy.models.etas.history import History
from quakelazy.models.etas.kernels.edges import Rings
from quakelazy.models.etas.kernels.sources import in_days, positions
from quakelazy.models.etas.magnitudes import MagnitudeLaw
from quakelazy.models.etas.recording import USUAL_GAP, Recording, recorded_share
from quakelazy.models.etas.sequences.law import SequenceLaw, find_zones
from quakelazy.models.etas.sequences.learning import Mainshocks
from quakelazy.models.etas.triggering import Ranges, Triggers
from quakelazy.results import Array

_LEAST_SPACING = 0.01  # km
_SPACINGS_IN_ZONE = 5.0  # no zone is smaller, since errors of location scatter a small rupture's aftershocks
_WIDEST_LEAST_ZONE = 100.0  # km
_MOST_FROM_MAINSHOCKS = 0.5  # of the branching ratio
Period = tuple[np.datetime64, np.datetime64]


class Problem:
    """That of fitting a history's events in a period.

    The slopes of `law` are yet to be fitted, unless `b` is given, and `rounding` is that of the fitted events.
    """

    def __init__(
        self, history: History, period: Period, law: MagnitudeLaw, rounding: Rounding, b: float | None, smoothed: bool
    ) -> None:
        mag, days = history.events.mag, history.points["time"]
        self.history = history
        self.start, self.end = (float(in_days(time)) for time in period)
        self.targets = history.targets(period[0])  # the positions of the fitted events
        self.points = history.points[self.targets]
        self.area = float(history.grid.area.sum(where=history.grid.region))
        self.blur = blur_of_places(positions(history.points))
        self.ranges = _ranges(history.neighbourhoods.spacing[self.targets], float(mag.max()), self.blur)
        least_zone = min(_SPACINGS_IN_ZONE * self.ranges.usual_spacing, _WIDEST_LEAST_ZONE)
        zones = find_zones(history.points, mag, law.mc, least_zone)
        recording = Recording(history, zones)

        gap = USUAL_GAP
        for _ in range(2):  # the slopes leave out the blind times, whose length depends on the slopes
            clear = self.targets[recording.seen(gap, law.b)[self.targets] == 1]
            self.slopes = fit_slopes(mag[clear], history.floor[clear], law.mc, rounding, b)
            law = self.slopes.applied_to(law)
            gap = recording.fitted_gap(self.targets, law)
        self.law = law
        # For how many events each counts, where the catalog's stated completeness is above mc.
        self.weights = 1 / law.above_floor(history.floor)[self.targets]
        # The chances of being recorded scale the rates at the events, whatever the parameters.
        self.log_chance = self.weights @ np.log(recorded_share(recording.seen(gap, law.b)[self.targets]))
        self.hidden = recording.hidden(gap, law.b, self.start, self.end)

        missed = recording.missed(gap, law)
        self.triggers = Triggers(history.points, mag, law.mc, self.ranges, history.neighbourhoods, missed)
        self.rings = Rings.around(positions(history.points), history.grid)
        rings = self.rings._replace(drops=self.rings.drops[self.targets])
        self.smoother = Smoother(self.points, rings, self.area, self.blur) if smoothed else None

        prior = SequenceLaw(least_zone, gap)
        self.most_rate = prior.rate * _MOST_FROM_MAINSHOCKS / max(self.offspring(prior).mainshock_ratio, 1e-9)
        self.prior = prior._replace(rate=min(prior.rate, self.most_rate))
        # An earlier sequence would have to be learnt from events that are not fitted.
        zones = [zone for zone in zones if days[zone.mainshock] >= self.start]
        self.mainshocks = Mainshocks(history, zones, self.prior, law, self.blur)

    def offspring(self, sequence_law: SequenceLaw | None) -> Offspring:
        return Offspring(self.law, self.ranges, sequence_law)


def _ranges(spacing: Array, largest_mag: float, blur: float) -> Ranges:
    known = np.maximum(spacing[np.isfinite(spacing)], max(np.sqrt(blur), _LEAST_SPACING))
    least, greatest = np.quantile(known, [0.01, 0.99])
    return Ranges(largest_mag, least, np.exp(np.log(known).mean()), greatest)
