"""What a model makes of the events before a forecast: their sources, and what each sequence has shown so far."""

from typing import NamedTuple

import numpy as np

from quakelazy.catalog.checks import event_arrays
from quakelazy.catalog.schema import Catalog
from quakelazy.models.etas.history import History
from quakelazy.models.etas.kernels.counts import direct_counts
from quakelazy.models.etas.kernels.sources import in_days
from quakelazy.models.etas.kernels.sums import FITTING_TOLERANCE, PairSum
from quakelazy.models.etas.magnitudes import MagnitudeLaw
from quakelazy.models.etas.model import Etas
from quakelazy.models.etas.recording import QUICKEST, Recording
from quakelazy.models.etas.sequences.law import FOLLOWED_DAYS, find_zones
from quakelazy.models.etas.sequences.learning import Learnt, Mainshocks
from quakelazy.models.etas.triggering import Missed, Offspring, Triggers
from quakelazy.notes import warn
from quakelazy.results import Array, time_text

_UNLIKELY_SILENCE = 0.01
_SURELY_RECORDED = 0.5  # of the ordinary aftershocks: the others may be hidden, or beyond the catalog's edge


class UnderWay(NamedTuple):
    """A sequence as it stands when a window begins."""

    mainshock: int  # its position among the events
    time: float
    blind: float  # days
    ordinary: Array  # the sources of its events
    own: Array  # those of the mainshock's own aftershocks, at their mean productivity
    shape: float  # of that productivity's gamma law
    drift: float


class Past(NamedTuple):
    etas: Etas
    history: History
    law: MagnitudeLaw
    sources: Array  # by event
    mainshock: Array  # by event: as in `Recording`
    seen: Array  # by event: the same
    sequences: list[Learnt]
    sequence_rates: Array  # by event: the sequences' rate there

    @classmethod
    def before(
        cls, etas: Etas, events: Catalog | None, first_start: np.datetime64, last_start: np.datetime64
    ) -> "Past":
        """That of some windows that are to be forecast."""
        past = cls.of(etas, etas.history_for(events, first_start, last_start), first_start)
        if events is not None and past.sequences:
            past._note_silence(np.nanmax(event_arrays(events).time), last_start)
        return past

    @classmethod
    def of(cls, etas: Etas, history: History, start: np.datetime64, blur: float | None = None) -> "Past":
        """For forecasts or scores from `start` on. `blur` stands in for the model's."""
        etas = etas.as_of(start)
        law = etas.law(history, start)
        blur = etas.blur if blur is None else blur
        count = len(history)
        if etas.sequence_law is None or not count:
            sources = _sources(etas, history, Missed())
            return cls(etas, history, law, sources, np.full(count, -1), np.ones(count), [], np.zeros(count))
        gap = etas.sequence_law.gap
        zones = find_zones(history.points, history.events.mag, etas.mc, etas.sequence_law.least_zone)
        recording = Recording(history, zones)
        sources = _sources(etas, history, recording.missed(gap, law))

        sequences = Mainshocks(history, zones, etas.sequence_law, law, blur)
        ordinary = _ordinary_rates(etas, history, sources, sequences.events, blur)
        rates, tallies = sequences.tally(etas.sequence_law, ordinary)
        learnt = sequences.learnt(etas.sequence_law, tallies)
        return cls(etas, history, law, sources, recording.mainshock, recording.seen(gap, law.b), learnt, rates)

    def _note_silence(self, last_event: np.datetime64, start: np.datetime64) -> None:
        """A catalog that stops soon after a mainshock would pass for a sequence that has died."""
        first, last = float(in_days(last_event)) + QUICKEST, float(in_days(start))
        sequences = self.followed(first, last)
        if first >= last or not sequences:
            return
        in_sequences = np.isin(self.mainshock, [one.sequence.zone.mainshock for one in sequences])
        log_chance = -_SURELY_RECORDED * direct_counts(self.sources[in_sequences], first, last).sum()
        for one in sequences:
            log_chance -= np.ptp(one.in_time(np.array([first, last]) - one.sequence.time)[1])
        if log_chance < np.log(_UNLIKELY_SILENCE):
            warn(
                "the catalog ends at {end}, during a sequence that should have had events before start={start}. "
                "That silence lowers the forecast; bring the catalog up to date, or start at its end",
                end=time_text(last_event.astype("datetime64[m]")),
                start=time_text(start),
            )

    @property
    def offspring(self) -> Offspring:
        return Offspring(self.law, self.etas.ranges, self.etas.sequence_law)

    def followed(self, first: float, last: float) -> list[Learnt]:
        """The sequences that are under way at some time from one day to another."""
        return [one for one in self.sequences if first - FOLLOWED_DAYS < one.sequence.time < last]

    def under_way(self, start: float) -> list[UnderWay]:
        found = []
        for one in self.followed(start, start):
            mainshock, time, blind = one.sequence.zone.mainshock, one.sequence.time, one.sequence.blind
            ordinary = self.sources[(self.mainshock == mainshock) & (self.sources["time"] < start)]
            shape = float(one.productivity(np.array([start - time]))[1][0])
            found.append(UnderWay(mainshock, time, blind, ordinary, one.sources(start), shape, one.law.drift))
        return found


def _sources(etas: Etas, history: History, missed: Missed) -> Array:
    needs_neighbours = len(history) and (etas.coefficients.stretch or etas.coefficients.widening)
    around = history.neighbourhoods if needs_neighbours else None
    return Triggers(history.points, history.events.mag, etas.mc, etas.ranges, around, missed).sources(etas.coefficients)


def _ordinary_rates(etas: Etas, history: History, sources: Array, events: Array, blur: float) -> Array:
    """By event, and 0 but for `events`: the rate without the sequences, to about 1%."""
    cells = etas.grid.locate(history.events.lat[events], history.events.lon[events])
    background = etas.background_per_day * etas.background_shares[cells] / etas.grid.area[cells]
    pairs = PairSum(sources, history.points[events], blur=blur)
    rates = np.zeros(len(history))
    rates[events] = background + pairs.sampled_rates(history.order, background, FITTING_TOLERANCE)
    return rates
