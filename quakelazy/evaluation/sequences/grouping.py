"""Grouping target earthquakes into sequences.

The tests keep every earthquake and use the groups only to say how much their sums vary. Joining independent
earthquakes therefore costs power, while splitting a true sequence would cost trust: the windows err on the wide side.
"""

from typing import NamedTuple

import numpy as np

from quakelazy.catalog.schema import Events
from quakelazy.grid.sphere import KM_PER_DEGREE, cartesian
from quakelazy.grid.time import DAY
from quakelazy.internals.jit import kernel, kernel_part
from quakelazy.results import Array

FEWEST_SEQUENCES = 5
_SAME_CELL_KM = 160.0  # the diagonal of a cell of one degree
_CLEAR_EXCESS = 4.0  # standard deviations
_LEAST_EXCESS = 0.5  # of the number expected by chance
_MOST_UNSEEN = 0.3  # of the number of events
_SHORTEST_DAYS = 1 / 24


class Sequences(NamedTuple):
    of_event: Array  # numbered from 0
    sizes: Array

    @property
    def events(self) -> int:
        return len(self.of_event)

    @property
    def squared_sizes(self) -> float:
        """Their sum, which estimates the variance of the number of events."""
        return float(self.sizes @ self.sizes)

    @property
    def effective(self) -> float:
        """The number of sequences of equal size whose total would vary as much."""
        return self.events**2 / self.squared_sizes if self.events else 0.0

    @property
    def degrees_of_freedom(self) -> float:
        return max(self.effective - 1, 1.0)

    def unseen(self, over_largest: float) -> float:
        """The size of a sequence that might have come and did not. One that dominates shows that a large one came."""
        return min(over_largest * self.sizes.max(initial=0), _MOST_UNSEEN * self.events)

    def departures(self, values: Array) -> Array:
        """How far each sequence moves the mean of the events' values; their squares add up to its variance.

        A large sequence pulls the mean towards itself, so each is measured from the mean of the others.
        """
        residuals = np.bincount(self.of_event, values - values.mean(), len(self.sizes))
        return residuals / (self.events - self.sizes)


def group(events: Events, cell: Array, start: np.datetime64, end: np.datetime64) -> Sequences:
    """From the largest earthquake down, each free one claims the free ones near it in space and time.

    The windows are Gardner and Knopoff's, before and after, and reach at least as far as the rupture and over the
    earthquake's own cell. Where so many would fall in a window by chance that a dense catalog would melt into a few
    groups, it is shortened. `start` and `end` bound the period in which the events were observed.
    """
    # Ties go by the values, so that the order of the rows changes nothing.
    by_latitude = np.lexsort((events.mag, events.time, events.lon, events.lat))
    time, lat, lon, mag = events.take(by_latitude)
    day = (time - start) / DAY
    radius = np.maximum(10 ** (0.1238 * mag + 0.983), 0.02 * 10 ** (0.5 * mag))
    reach = 10 ** np.where(mag >= 6.5, 0.032 * mag + 2.7389, 0.5409 * mag - 0.547)
    # Growing more slowly than the catalog, this lets both the groups and their number grow with it.
    by_chance = max(1.0, np.sqrt(len(mag)) / 5)
    largest_first = np.lexsort((day, -mag))
    north = lat * KM_PER_DEGREE
    farthest = np.maximum(radius, _SAME_CELL_KM)
    band = np.searchsorted(north, [north - farthest, north + farthest])
    neighbourhoods = _SearchStrips(cartesian(lat, lon), cell[by_latitude], radius, farthest, *band)
    sequence = np.full(len(mag), -1, np.int64)
    _claim(largest_first, day, neighbourhoods, reach, (end - start) / DAY, by_chance, np.empty_like(sequence), sequence)
    of_event = np.empty_like(sequence)
    of_event[by_latitude] = sequence
    return Sequences(of_event, np.bincount(of_event))


class _SearchStrips(NamedTuple):
    """Of events in the order of their latitudes."""

    xyz: Array
    cell: Array
    radius: Array
    radius_in_cell: Array
    first: Array  # the range of the events whose latitudes are near enough
    stop: Array


@kernel()
def _claim(
    order: Array,
    day: Array,
    neighbourhoods: _SearchStrips,
    reach: Array,
    days: float,
    by_chance: float,
    near: Array,
    sequence: Array,
) -> None:
    """Fill `sequence`, which holds -1. `near` is room for an event's free neighbours."""
    xyz, cell, radius, radius_in_cell, first, stop = neighbourhoods
    sequences = 0
    for i in order:
        if sequence[i] >= 0:
            continue
        sequence[i] = sequences
        count = 0
        for j in range(first[i], stop[i]):
            if sequence[j] < 0:
                squared = (xyz[i, 0] - xyz[j, 0]) ** 2 + (xyz[i, 1] - xyz[j, 1]) ** 2 + (xyz[i, 2] - xyz[j, 2]) ** 2
                if squared <= (radius_in_cell[i] if cell[i] == cell[j] else radius[i]) ** 2:
                    near[count] = j
                    count += 1
        window = _window(day, near[:count], day[i], reach[i], days, by_chance)
        for j in near[:count]:
            if abs(day[j] - day[i]) <= window:
                sequence[j] = sequences
        sequences += 1


@kernel_part()
def _window(day: Array, near: Array, own_day: float, reach: float, days: float, by_chance: float) -> float:
    """Halve the window until few of the neighbours would be in it by chance, or clearly more than that are."""
    window = reach
    while window > _SHORTEST_DAYS:
        share = (min(own_day + window, days) - max(own_day - window, 0.0)) / days
        expected = share * len(near)
        if expected <= by_chance:
            break
        inside = 0
        for j in near:
            inside += abs(day[j] - own_day) <= window
        if inside - expected > max(_CLEAR_EXCESS * np.sqrt(expected * (1 - share)), _LEAST_EXCESS * expected):
            break
        window /= 2
    return window
