"""The sizes of events: a tapered Gutenberg-Richter law as a catalog reports it, and the fit of its slopes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln, logsumexp

from quakelazy.catalog.learning.rounding import Rounding, rounded_to
from quakelazy.errors import InputError, check_number
from quakelazy.forecast.laws import exceedance, in_bins
from quakelazy.results import Array

_FINEST_CLASS = 0.05
_BEYOND_CORNER = 1.0  # the taper leaves 2e-14 of the events there
USUAL_B = 1.0
_PRIOR_EVENTS = 25.0  # the prior for large events is worth so many, which makes it b = 1 ± 0.2
_VAGUE_PRIOR_EVENTS = 2.0  # for the events below a knee, which may be incomplete or on another scale
_ODDS_AGAINST_KNEE = 20.0
_LEAST_B = 0.01  # for an mc below all magnitudes
_BIN = 0.1


class Blindness(NamedTuple):
    """In models of format 1: the events that are recorded soon after a large one, when only larger ones are."""

    share: float = 0.0  # of all recorded events
    rise: float = 0.0  # of their threshold, on average


class MagnitudeLaw(NamedTuple):
    mc: float
    threshold: float  # the true magnitude from which the model's rates count
    b: float
    corner: float
    rounding: Rounding  # of the events to come
    blindness: Blindness = Blindness()
    knee: float = np.inf  # a true magnitude
    b_small: float | None = None  # the slope from the threshold to the knee, if it is not b

    def above(self, true_mag: Array) -> Array:
        """The number of events above each magnitude, for each one above the threshold."""
        share, rise = self.blindness
        below_knee = np.clip(true_mag, self.threshold, self.knee) - self.threshold
        bend = 10 ** ((self.b - (self.b_small or self.b)) * below_knee)
        in_full_view = bend * exceedance(true_mag, self.threshold, self.b, self.corner)
        when_blind = exceedance(true_mag, self.threshold + rise, self.b, self.corner)
        return (1 - share) * in_full_view + share * np.minimum(when_blind, np.maximum(in_full_view, 1.0))

    def reported_from(self, mag: ArrayLike) -> Array:
        """The same for the events that the catalog reports at each magnitude or more."""
        return self.above(self.rounding.true_edges(mag))

    def above_floor(self, floor: Array) -> Array:
        """The share of events above a stated completeness, which is rounded as mc is."""
        return self.above(self.threshold + floor - self.mc)

    def classes(self) -> tuple[Array, Array]:
        """Magnitudes as they are reported, and the share of events that each stands for."""
        width = self.rounding.bin_width(_FINEST_CLASS)
        edges = np.arange(self.threshold, self.corner + _BEYOND_CORNER, width)
        return edges + width / 2, in_bins(self.above(edges))

    def draw(self, count: int, rng: np.random.Generator, share: float = 1.0) -> Array:
        """From the magnitude above which a `share` lie. A tapered moment is the lesser of a power law's and an
        exponential law's.
        """
        threshold = self.threshold + np.where(rng.random(count) < self.blindness.share, self.blindness.rise, 0.0)
        untapered = threshold - np.log10(share) / self.b + rng.exponential(1 / (self.b * np.log(10)), count)
        if self.b_small is not None:
            below_knee = np.clip((untapered - self.threshold) * self.b / self.b_small, 0.0, self.knee - self.threshold)
            untapered += (1 - self.b_small / self.b) * below_knee
        least_moment = 10 ** (1.5 * (threshold - self.corner))
        mag = np.minimum(untapered, self.corner + np.log10(least_moment + rng.exponential(size=count)) / 1.5)
        # Where roundings are mixed, each reports from its own threshold, and a lower one reports more events.
        offsets = np.array([Rounding((step,)).true_edges(self.mc) for step in self.rounding.steps])
        offsets -= self.rounding.true_edges(self.mc)
        shares = self.rounding.shares * 10 ** (-self.b * offsets)
        which = rng.choice(len(shares), count, p=shares / shares.sum())
        mag += offsets[which]
        return rounded_to(mag, np.array(self.rounding.steps)[which])


class Slopes(NamedTuple):
    b: float
    error: float
    prior_share: float  # of the prior in b, from 0 to 1
    knee: float = np.inf  # these two are as in `MagnitudeLaw`
    b_small: float | None = None

    def applied_to(self, law: MagnitudeLaw) -> MagnitudeLaw:
        return law._replace(b=self.b, knee=self.knee, b_small=self.b_small)


class _Bins(NamedTuple):
    """By bin from mc, of the events that could have been recorded in it.

    An event that reaches one bin passes on to the next with the chance 10^(-b width). A beta prior on that chance
    gives the evidence for one slope, and for each place of a knee, in closed form.
    """

    stopped: Array  # those in it
    passed: Array  # those above it
    width: float

    def _prior_passed(self, prior_events: float) -> float:
        """How many times so many events pass on from a bin, at the usual b."""
        return float(prior_events / np.expm1(USUAL_B * self.width * np.log(10)))

    def log_evidence(self, stopped: Array, passed: Array, prior_events: float) -> Array:
        prior_passed = self._prior_passed(prior_events)
        return np.asarray(betaln(prior_events + stopped, prior_passed + passed) - betaln(prior_events, prior_passed))

    def knee_above(self, first: int) -> int | None:
        """The bin from which the slope is another than from `first` to it, if there is good evidence of one."""
        stopped, passed = np.cumsum(self.stopped[first:]), np.cumsum(self.passed[first:])
        one_slope = self.log_evidence(stopped[-1], passed[-1], _PRIOR_EVENTS)
        below = self.log_evidence(stopped[:-1], passed[:-1], _VAGUE_PRIOR_EVENTS)
        two_slopes = below + self.log_evidence(stopped[-1] - stopped[:-1], passed[-1] - passed[:-1], _PRIOR_EVENTS)
        if not len(two_slopes) or logsumexp(two_slopes) - np.log(_ODDS_AGAINST_KNEE * len(two_slopes)) < one_slope:
            return None
        return first + 1 + int(two_slopes.argmax())

    def slope_from(self, first: int) -> tuple[float, float]:
        """b with its prior, and the number of events behind it."""
        prior_passed = self._prior_passed(_PRIOR_EVENTS)
        events = self.stopped[first:].sum()
        odds = (_PRIOR_EVENTS + events) / (prior_passed + self.passed[first:].sum())
        return float(np.log10(1 + odds) / self.width), float(events)


def fit_slopes(mag: Array, floor: Array, mc: float, rounding: Rounding, b: float | None) -> Slopes:
    """One slope, or two if the larger events do not follow the smaller. `floor` is each event's completeness.

    So the rate of large events agrees with the catalog's own. The knee moves up until all events above it follow
    one slope. The slope below it gives their share.
    """
    if b is not None:
        return Slopes(check_number("b", b, above=0), 0.0, 0.0)
    width = rounding.bin_width(_BIN)
    own_bin = np.floor((mag - mc) / width + 1e-6).astype(np.int64)
    if not own_bin.any() or not np.ptp(own_bin):
        raise InputError(f"b cannot be fitted, since all magnitudes from {mc:g} are alike; give b, or lower mc")
    first_bin = np.minimum(np.ceil((floor - mc) / width - 1e-6).astype(np.int64), own_bin + 1)
    stopped = np.bincount(own_bin[first_bin <= own_bin], minlength=own_bin.max() + 1)
    entered = np.bincount(first_bin[first_bin <= own_bin], minlength=len(stopped))
    bins = _Bins(stopped, np.cumsum(entered - stopped), width)

    knee = 0
    while (higher := bins.knee_above(knee)) is not None:
        knee = higher
    b, events = bins.slope_from(knee)
    slopes = Slopes(b, b / np.sqrt(_PRIOR_EVENTS + events), _PRIOR_EVENTS / (_PRIOR_EVENTS + events))
    if not knee:
        return slopes
    reached = (bins.stopped + bins.passed)[:knee]
    b_small = -np.log10(bins.passed[:knee][reached > 0] / reached[reached > 0]).mean() / width
    true_knee = float(rounding.true_edges(mc)) + knee * width
    return slopes._replace(knee=round(true_knee, 6), b_small=max(float(b_small), _LEAST_B))
