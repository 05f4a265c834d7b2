"""The sizes of events: a tapered Gutenberg-Richter law, as a catalog reports it."""

from typing import NamedTuple

import numpy as np

from quakelazy.catalog.magnitudes import Slope, fit_magnitudes
from quakelazy.catalog.rounding import Rounding
from quakelazy.errors import InputError, check_number, warn
from quakelazy.forecast.laws import exceedance, in_bins
from quakelazy.grid.bins import DECIMALS
from quakelazy.models.etas.history import History
from quakelazy.results import Array

_FINEST_CLASS = 0.05
_BEYOND_CORNER = 1.0  # the taper leaves 2e-14 of the events there
_FEWEST_FOR_B = 50
# Helmstetter et al. (2006), as OpenSHA has it:
# t days after an event of magnitude M, a catalog is complete from M - 4.5 - 0.75 log10 t.
_BLIND_BELOW = 4.5
_BLIND_SLOPE = 0.75


class Blindness(NamedTuple):
    """The events that are recorded soon after a large one, when only larger ones are."""

    share: float = 0.0  # of all recorded events
    rise: float = 0.0  # of their threshold, on average


class MagnitudeLaw(NamedTuple):
    mc: float
    threshold: float  # the true magnitude from which the model's rates count
    b: float
    corner: float
    rounding: Rounding  # of the events to come
    blindness: Blindness = Blindness()

    def above(self, true_mag: Array) -> Array:
        """The number of recorded events above each magnitude, for each one above the threshold."""
        share, rise = self.blindness
        in_full_view = exceedance(true_mag, self.threshold, self.b, self.corner)
        when_blind = exceedance(true_mag, self.threshold + rise, self.b, self.corner)
        return (1 - share) * in_full_view + share * np.minimum(when_blind, np.maximum(in_full_view, 1.0))

    def classes(self) -> tuple[Array, Array]:
        """Magnitudes as they are reported, and the share of events that each stands for."""
        width = self.rounding.bin_width(_FINEST_CLASS)
        edges = np.arange(self.threshold, self.corner + _BEYOND_CORNER, width)
        return edges + width / 2, in_bins(self.above(edges))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """A tapered moment is the lesser of a power law's and an exponential law's."""
        threshold = self.threshold + np.where(rng.random(count) < self.blindness.share, self.blindness.rise, 0.0)
        untapered = threshold + rng.exponential(1 / (self.b * np.log(10)), count)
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


def fit_sizes(
    history: History, targets: Array, mc: float, rounding: Rounding, b: float | None
) -> tuple[Slope, Blindness]:
    """b comes from the events outside the hours after large ones, in which small events go unrecorded."""
    days = history.points["time"]
    blind_until = np.maximum.accumulate(days + 10 ** ((history.events.mag - _BLIND_BELOW - mc) / _BLIND_SLOPE))
    is_blind = (days < np.append(-np.inf, blind_until[:-1]))[targets]
    mag = history.events.mag[targets]
    blindness = Blindness()
    if is_blind.any() and np.count_nonzero(~is_blind) >= _FEWEST_FOR_B:
        rise = mag[is_blind].mean() - mag[~is_blind].mean()
        blindness = Blindness(float(is_blind.mean()), max(float(rise), 0.0))
        mag = mag[~is_blind]
    return _fitted_b(mag, mc, rounding) if b is None else Slope(check_number("b", b, above=0), 0.0), blindness


def _fitted_b(mag: Array, mc: float, rounding: Rounding) -> Slope:
    if len(mag) < _FEWEST_FOR_B:
        warn(f"{len(mag)} events are too few to estimate b; taking b=1")
        return Slope(1.0, np.nan)
    fit = fit_magnitudes(mag, mc, rounding.steps[0], rounding)
    if fit is None:
        raise InputError(f"b cannot be fitted, since all magnitudes from {mc:g} are alike; give b, or lower mc")
    return Slope(fit.b, fit.error)
