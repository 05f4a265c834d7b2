"""How a catalog rounds its magnitudes, and what its thresholds therefore mean.

A magnitude rounded to a step stands for the interval of that width around it. In a catalog of tenths, "M >= 4.0"
is every earthquake from 3.95, and so is "M >= 3.95".
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from quakelazy.errors import check_number
from quakelazy.grid.bins import DECIMALS
from quakelazy.notes import warn
from quakelazy.results import Array

_FEWEST_EVENTS = 10
_COARSE_STEPS = (50, 25, 20, 10, 5)  # in hundredths
_FEWEST_FOR_COARSE = 30
_FLOAT32_NOISE = 1e-3  # in hundredths


class Digits(NamedTuple):
    """How many of some magnitudes end at the first decimal, and how many by the second."""

    events: int
    tenths: int
    hundredths: int
    divisor: int  # the greatest number of hundredths of which all those magnitudes are multiples
    span: float  # from the least of them to the greatest

    @classmethod
    def of(cls, mag: Array) -> "Digits":
        hundredths, is_whole = in_hundredths(mag[np.isfinite(mag)])
        whole = hundredths[is_whole]
        tenths = int(np.count_nonzero(whole % 10 == 0))
        span = float(np.ptp(whole)) / 100 if len(whole) else 0.0
        return cls(len(is_whole), tenths, len(whole), int(np.gcd.reduce(whole)), span)


def in_hundredths(mag: Array) -> tuple[Array, Array]:
    """Each magnitude as the nearest whole number of hundredths, and whether it is that number."""
    scaled = mag * 100
    nearest = np.rint(scaled)
    return nearest.astype(np.int64), np.abs(scaled - nearest) < _FLOAT32_NOISE


class Rounding(NamedTuple):
    """The steps to which magnitudes are rounded, coarsest first, and the share of each. A step of 0 is no rounding."""

    steps: tuple[float, ...] = (0.0,)
    shares: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, mag: Array, resolution: float | None = None) -> "Rounding":
        """The rounding of these magnitudes, unless the user states it."""
        return cls.from_digits(Digits.of(mag), resolution)

    @classmethod
    def from_digits(cls, digits: Digits, resolution: float | None = None) -> "Rounding":
        found = _detected(digits)
        if resolution is None:
            return found
        resolution = check_resolution(resolution)
        if digits.events >= _FEWEST_EVENTS and resolution > found.steps[0]:
            warn(
                "resolution={resolution:g} is used as stated, but the magnitudes look {found}; check it",
                resolution=resolution,
                found=found,
            )
        return cls((resolution,), (1.0,))

    @property
    def resolution(self) -> float:
        """The commonest step."""
        return self.steps[int(np.argmax(self.shares))]

    def true_edges(self, edges: ArrayLike) -> Array:
        """The true magnitudes from which earthquakes are reported at or above each edge.

        Where steps are mixed this is their mean threshold, which gives the counts to about 0.2%.

        >>> Rounding((0.1,), (1.0,)).true_edges([3.95, 4.0, 4.01]).tolist()
        [3.95, 3.95, 4.05]
        """
        edges = np.asarray(edges, np.float64)
        mean = np.zeros(edges.shape)
        for step, share in zip(self.steps, self.shares, strict=True):
            threshold = (np.ceil(edges / step - 1e-6) - 0.5) * step if step else edges
            mean += share * threshold
        return np.round(mean, DECIMALS)

    def step_of(self, mag: Array) -> Array:
        """For each magnitude, the coarsest of the steps that it is a multiple of, or 0."""
        found = np.zeros(len(mag))
        for step in reversed(self.steps):
            if step:
                found[np.abs(mag / step - np.rint(mag / step)) < _FLOAT32_NOISE] = step
        return found

    def bin_width(self, least: float) -> float:
        """The narrowest width from `least` at which all bins hold equal ranges of true magnitude."""
        coarsest = self.steps[0]
        return round(float(np.ceil(least / coarsest - 1e-6)) * coarsest, DECIMALS) if coarsest else least

    def __str__(self) -> str:
        names = [f"rounded to {step:g}" if step else "unrounded" for step in self.steps]
        if len(names) == 1:
            return names[0]
        return " and ".join(f"{share:.0%} {name}" for name, share in zip(names, self.shares, strict=True))


def rounded_to(mag: Array, steps: Array) -> Array:
    """Each magnitude rounded to its own step, unless that is 0."""
    is_rounded = steps > 0
    multiples = np.rint(mag / np.where(is_rounded, steps, 1))
    return np.where(is_rounded, np.round(multiples * steps, DECIMALS), mag)


def check_resolution(resolution: object) -> float:
    return check_number("resolution", resolution, least=0, most=1)


def _detected(digits: Digits) -> Rounding:
    """A coarse step if all magnitudes share one, or else a mixture of tenths, hundredths and unrounded values."""
    if digits.events < _FEWEST_EVENTS:
        return Rounding()
    if digits.hundredths == digits.events >= _FEWEST_FOR_COARSE and digits.divisor:
        for step in _COARSE_STEPS:
            # One or two values, such as 4.0 and 4.5, do not show a step coarser than their digits.
            is_shown = step <= 10 or digits.span >= 2 * step / 100 - 1e-9
            if digits.divisor % step == 0 and is_shown:
                return Rounding((step / 100,), (1.0,))
    # One in ten of the magnitudes that have one more decimal ends in 0 by chance.
    rounded = _beyond_chance(digits.hundredths, digits.events) / digits.events
    tenths = min(_beyond_chance(digits.tenths, digits.hundredths) / digits.events, rounded)
    shares = {0.1: tenths, 0.01: rounded - tenths, 0.0: 1 - rounded}
    present = {step: share for step, share in shares.items() if share >= 0.02}
    total = sum(present.values())
    return Rounding(tuple(present), tuple(share / total for share in present.values()))


def _beyond_chance(short: int, among: int) -> float:
    """How many magnitudes were rounded to fewer decimals, if `short` of them end early. 0 unless that is clear."""
    excess = short - among / 10
    return excess / 0.9 if excess > 4 * np.sqrt(0.09 * among) else 0.0


def note_float_noise(mag: Array) -> None:
    """Single precision made double turns 4.1 into 4.0999999, which then counts as below 4.1."""
    sample = mag[:1000]
    sample = sample[np.isfinite(sample)]
    hundredths, is_whole = in_hundredths(sample)
    noisy = is_whole & (np.abs(sample - hundredths / 100) > 10.0**-DECIMALS)
    if len(sample) >= _FEWEST_EVENTS and noisy.mean() > 0.25:
        warn(
            "magnitudes such as {example:.9f} look like rounded values that passed through float32, and those just "
            "below an edge count in the bin below it; round them: pl.col('mag').round(2)",
            example=sample[noisy][0],
        )


def note_empty_bins(true_edges: Array, rounding: Rounding) -> None:
    if empty := np.count_nonzero(np.diff(true_edges) <= 0):
        warn(
            "the magnitudes are {rounding}, so {empty} of the forecast's bins can hold no event and have rate 0; use "
            "bins of {step:g} or a multiple, or state a finer resolution",
            rounding=rounding,
            empty=empty,
            step=rounding.steps[0],
        )
