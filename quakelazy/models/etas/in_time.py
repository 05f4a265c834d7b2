"""The rate of recorded events in time, at some rising times.

Each result is (2, time after the first): the rate a day, and its integral since the time before.
"""

import numpy as np

from quakelazy.models.etas.kernels.counts import rates_in_time
from quakelazy.models.etas.past import Past
from quakelazy.models.etas.recording import recorded_share, seen_share
from quakelazy.models.etas.sequences.learning import AGES, Sequence
from quakelazy.models.etas.sequences.zones import FOLLOWED_DAYS
from quakelazy.results import Array


def of_events(past: Past, shares: Array, times: Array) -> Array:
    """The background and the ordinary aftershocks, with a share of each source's."""
    result = past.etas.background_per_day * np.array([np.ones(len(times) - 1), np.diff(times)])
    if len(past.sources):
        result += rates_in_time(past.sources, shares, times)
    for learnt in past.followed(times[0], times[-1]):
        _take_away_hidden(result, past, learnt.sequence, shares, times)
    return result


def _take_away_hidden(result: Array, past: Past, sequence: Sequence, shares: Array, times: Array) -> None:
    """A mainshock hides a part of its own events' aftershocks, which changes little within a step."""
    blind_times = sequence.time + np.append(AGES[sequence.blind > AGES], sequence.blind)
    first, stop = np.searchsorted(times, [sequence.time, blind_times[-1]], side="right")
    steps = np.union1d(np.clip(blind_times, times[0], times[-1]), times[first:stop])
    if len(steps) < 2:
        return
    is_own = (past.mainshock == sequence.zone.mainshock) & (past.sources["time"] < blind_times[-1])
    rates, counts = rates_in_time(past.sources[is_own], shares[is_own], steps)

    def hidden_share(ages: Array) -> Array:
        return 1 - recorded_share(seen_share(ages, sequence.blind, sequence.b))

    ages = steps - sequence.time
    hidden_rates = np.append(0.0, hidden_share(ages[1:]) * rates)
    hidden_counts = hidden_share(np.sqrt(ages[1:] * ages[:-1])) * counts
    while_blind = np.arange(max(first, 1), stop)
    result[0, while_blind - 1] -= hidden_rates[np.searchsorted(steps, times[while_blind])]
    np.subtract.at(result[1], np.searchsorted(times, steps[1:]) - 1, hidden_counts)


def of_mainshocks(past: Past, times: Array) -> Array:
    """The mainshocks' own aftershocks."""
    result = np.zeros((2, len(times) - 1))
    for learnt in past.followed(times[0], times[-1]):
        ages = times - learnt.sequence.time
        first = max(np.searchsorted(ages, 0.0) - 1, 0)
        stop = np.searchsorted(ages, FOLLOWED_DAYS) + 1
        rates, integrals = learnt.in_time(ages[first:stop])
        result[:, first : stop - 1] += [rates[1:], np.diff(integrals)]
    return result
