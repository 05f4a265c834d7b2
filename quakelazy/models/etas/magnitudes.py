"""The sizes of events: a tapered Gutenberg-Richter law, as a catalog reports it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from quakelazy.catalog.learning.rounding import Rounding
from quakelazy.forecast.laws import exceedance, in_bins
from quakelazy.grid.bins import DECIMALS
from quakelazy.results import Array

_FINEST_CLASS = 0.05
_BEYOND_CORNER = 1.0  # the taper leaves 2e-14 of the events there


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
        steps = np.array(self.rounding.steps)[which]
        rounded = steps > 0
        mag[rounded] = np.round(np.rint(mag[rounded] / steps[rounded]) * steps[rounded], DECIMALS)
        return mag
