"""How many events sources give: their integrals over time and over a region."""

import math
from typing import NamedTuple

import numpy as np

from quakelazy.internals.jit import kernel, kernel_part
from quakelazy.models.etas.kernels.edges import Rings
from quakelazy.models.etas.kernels.sources import SLOPE
from quakelazy.results import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
FADED = 25.0  # taper times, after which nothing is left
_PLANE = 1e300  # km²
# A day: from far slower than any catalog to far quicker than any c. Rates in time are then right to about 1e-8.
_SPEEDS = np.exp(np.arange(-32.0, 26.0, 0.4))
_LOG_SPEEDS = np.log(_SPEEDS)


@kernel_part(error_model="numpy")
def _over_delays(source: np.record, first: float, last: float) -> tuple[float, float, float, float]:
    """The integral of a source's time kernel between two delays, and its derivatives by c, omega and decay.

    Gauss-Legendre in the logarithm of s + c, before the taper sets in and after. Unlike the incomplete gamma
    function this gives the derivatives, and has no special case at omega = 0.
    """
    low = math.log(first + source.c)
    high = math.log(min(last, first + FADED / source.decay) + source.c)
    knee = min(max(math.log(0.1 / source.decay), low), high)
    total = by_c = by_omega = by_decay = 0.0
    for begin, end in ((low, knee), (knee, high)):
        half = (end - begin) / 2
        for k in range(len(_NODES) if half > 0 else 0):
            log_delay = begin + half * (1 + _NODES[k])
            shifted = math.exp(log_delay)
            term = half * _WEIGHTS[k] * math.exp(-source.omega * log_delay - source.decay * (shifted - source.c))
            total += term
            by_c -= term * (1 + source.omega) / shifted
            by_omega -= term * log_delay
            by_decay -= term * (shifted - source.c)
    return total, by_c, by_omega, by_decay


class Hidden(NamedTuple):
    """For some sources, delays and weights that sum the time kernel to its part that goes unrecorded."""

    rows: Array  # by source: its row, or -1
    delays: Array  # (row, node)
    weights: Array  # the same


def counts_and_slopes(
    sources: Array, start: float, end: float, slopes: Array, rings: Rings | None = None, hidden: Hidden | None = None
) -> Array:
    """The number of direct aftershocks that each source has in a period, in the region of `rings` or else anywhere.

    The derivatives of the numbers are taken from `slopes`.
    """
    counts = np.zeros(len(sources))
    rings = rings or Rings(np.array([_PLANE]), np.ones((len(sources), 1), np.float32))
    hidden = hidden or Hidden(np.full(len(sources), -1), np.empty((0, 0)), np.empty((0, 0)))
    _fill_counts(sources, start, end, *rings, hidden, slopes, counts)
    return counts


def direct_counts(sources: Array, start: float, end: float) -> Array:
    """How many events each source gives in a period, on the whole plane."""
    return counts_and_slopes(sources, start, end, np.zeros(len(sources), SLOPE))


@kernel(error_model="numpy")
def _fill_counts(
    sources: Array, start: float, end: float, rings: Array, drops: Array, hidden: Hidden, slopes: Array, counts: Array
) -> None:
    for j in range(len(sources)):
        source, slope = sources[j], slopes[j]
        if source.time >= end:
            continue
        in_time, by_c, by_omega, by_decay = _over_delays(source, max(start - source.time, 0.0), end - source.time)
        row = hidden.rows[j]
        for k in range(hidden.delays.shape[1] if row >= 0 else 0):
            delay = hidden.delays[row, k]
            log_delay = math.log(delay + source.c)
            term = hidden.weights[row, k] * math.exp(-(1 + source.omega) * log_delay - source.decay * delay)
            in_time -= term
            by_c += term * (1 + source.omega) / (delay + source.c)
            by_omega += term * log_delay
            by_decay += term * delay
        in_region = by_spread = by_rho = 0.0
        for k in range(len(rings)):
            if drops[j, k]:
                log_distance = math.log(1 + rings[k] / source.spread)
                beyond = drops[j, k] * math.exp(-source.rho * log_distance)
                in_region += drops[j, k] - beyond
                by_spread -= beyond * source.rho / source.spread * rings[k] / (rings[k] + source.spread)
                by_rho += beyond * log_distance
        rate = math.exp(source.log_rate)
        counts[j] = rate * in_time * in_region
        slope.log_rate -= counts[j]
        slope.c -= rate * by_c * in_region
        slope.omega -= rate * by_omega * in_region
        slope.decay -= rate * by_decay * in_region
        slope.spread -= rate * in_time * by_spread
        slope.rho -= rate * in_time * by_rho


def rates_in_time(sources: Array, shares: Array, times: Array) -> Array:
    """The sources' rate at some rising times after the first, integrated over space, and its integral since the last.

    A power law is a sum of exponentials: x^-p is the integral of u^(p - 1) exp(-u x) / Gamma(p) over u, here by the
    trapezoid rule on `_SPEEDS`, which rise by a fixed factor. Each exponential forgets all but its present level.
    """
    result = np.zeros((2, len(times)))
    _add_rates_in_time(sources, shares, times, np.zeros(len(_SPEEDS)), *result)
    return result[:, 1:]


@kernel(error_model="numpy")
def _add_rates_in_time(sources: Array, shares: Array, times: Array, levels: Array, rates: Array, totals: Array) -> None:
    step = math.log(_SPEEDS[1] / _SPEEDS[0])
    now = min(times[0], sources[0].time)
    i = j = 0
    while i < len(times):
        source_is_next = j < len(sources) and sources[j].time < times[i]
        then = sources[j].time if source_is_next else times[i]
        for k in range(len(_SPEEDS) if then > now else 0):
            speed = _SPEEDS[k] + sources[0].decay
            lost = -levels[k] * math.expm1(-speed * (then - now))
            levels[k] -= lost
            totals[i] += lost / speed
        now = then
        if source_is_next:
            source = sources[j]
            p = 1 + source.omega
            log_size = source.log_rate - math.lgamma(p)
            for k in range(len(_SPEEDS)):
                levels[k] += shares[j] * step * math.exp(log_size + p * _LOG_SPEEDS[k] - _SPEEDS[k] * source.c)
            # The slowest stands also for all slower ones, which are a geometric series.
            levels[0] += shares[j] * step * math.exp(log_size + p * _LOG_SPEEDS[0]) / math.expm1(p * step)
            j += 1
        else:
            for level in levels:
                rates[i] += level
            i += 1


@kernel(error_model="numpy")
def weighted_rates(sources: Array, times: Array, weights: Array, begins: float, out: Array) -> None:
    """Add each source's rate at some times after `begins`, with (time, column) weights, to its row of `out`.

    `times` count from `begins`, so that they keep their digits.
    """
    for j in range(len(sources)):
        source = sources[j]
        for k in range(len(times)):
            delay = begins - source.time + times[k]
            rate = math.exp(source.log_rate - source.decay * delay - (1 + source.omega) * math.log(delay + source.c))
            for column in range(weights.shape[1]):
                out[j, column] += rate * weights[k, column]
