"""From the model's parameters and an event's traits to the source of its aftershocks, and derivatives back again."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from quakelazy.models.etas.history import Neighbourhoods
from quakelazy.models.etas.kernels.counts import counts_and_slopes, direct_counts
from quakelazy.models.etas.kernels.sources import SLOPE, SOURCE, points_at, sources_at
from quakelazy.models.etas.magnitudes import MagnitudeLaw
from quakelazy.models.etas.sequences.law import SequenceLaw, is_large
from quakelazy.results import Array

EXTENSIONS = ("c_slope", "omega_slope", "stretch", "widening")
_LONGEST_TAU = 1e12  # days; stands for no taper
_TINY = 1e-300


class Coefficients(NamedTuple):
    """The triggering parameters, on scales on which they are nearly independent and their effects are linear."""

    log_rate: float  # of aftershocks, over the whole plane, about a day after an event of magnitude mc
    alpha: float  # the productivity exponent, a - rho gamma
    log_c: float
    omega: float
    log_decay: float  # of 1 / tau
    log_d: float
    gamma: float
    log_rho: float
    c_slope: float = 0.0
    omega_slope: float = 0.0
    stretch: float = 0.0
    widening: float = 0.0

    @classmethod
    def from_parameters(cls, values: Mapping[str, float]) -> "Coefficients":
        rho = values["rho"]
        log_d = np.log(values["d"])
        return cls(
            log_rate=np.log(max(values["k0"], _TINY) * np.pi / rho) - rho * log_d,
            alpha=values["a"] - rho * values["gamma"],
            log_c=np.log(values["c"]),
            omega=values["omega"],
            log_decay=-np.log(min(values["tau"], _LONGEST_TAU)),
            log_d=log_d,
            gamma=values["gamma"],
            log_rho=np.log(rho),
            **{name: values.get(name, 0.0) for name in EXTENSIONS},
        )

    def parameters(self) -> dict[str, float]:
        rho = np.exp(self.log_rho)
        return {
            "k0": np.exp(self.log_rate + rho * self.log_d) * rho / np.pi,
            "a": self.alpha + rho * self.gamma,
            "c": np.exp(self.log_c),
            "omega": self.omega,
            "tau": np.exp(-self.log_decay),
            "d": np.exp(self.log_d),
            "gamma": self.gamma,
            "rho": rho,
            **{name: getattr(self, name) for name in EXTENSIONS},
        }


class Ranges(NamedTuple):
    """What the fit saw. The extensions are not carried beyond it."""

    largest_mag: float = np.inf
    least_spacing: float = 1.0
    usual_spacing: float = 1.0
    greatest_spacing: float = 1.0


class Effect(NamedTuple):
    """A coefficient, times a trait of each event, is added to a field of its source or to the field's logarithm."""

    coefficient: str
    field: str
    trait: Array | float


class Missed(NamedTuple):
    """Some events have the aftershocks of unrecorded events too."""

    events: Array = np.empty(0, np.int64)  # their positions
    counts: Array = np.empty((0, 0))  # (event, class): how many unrecorded events of each class it stands for
    mag: Array = np.empty(0)  # by class


_NONE_MISSED = Missed()
_LOGARITHMIC = ("c", "decay", "spread", "rho")


class Triggers:
    """Events as sources of aftershocks. Without `neighbourhoods` their kernels are round and of the usual width."""

    def __init__(
        self,
        points: Array,
        mag: Array,
        mc: float,
        ranges: Ranges,
        neighbourhoods: Neighbourhoods | None = None,
        missed: Missed = _NONE_MISSED,
    ) -> None:
        around = neighbourhoods or Neighbourhoods(np.full(len(mag), np.nan), np.zeros(len(mag)), np.zeros(len(mag)))
        size = mag - mc
        size_in_range = np.minimum(mag, ranges.largest_mag) - mc
        spacing = np.clip(around.spacing, ranges.least_spacing, ranges.greatest_spacing)
        sparseness = np.nan_to_num(np.log(spacing / ranges.usual_spacing))
        self._missed = missed
        self._own_size = size[missed.events]
        self._missed_size = missed.mag - mc
        self._placed = sources_at(points)
        self._effects = [
            Effect("log_rate", "log_rate", 1.0),
            Effect("alpha", "log_rate", size),
            Effect("log_c", "c", 1.0),
            Effect("c_slope", "c", size_in_range),
            Effect("omega", "omega", 1.0),
            Effect("omega_slope", "omega", size_in_range),
            Effect("log_decay", "decay", 1.0),
            Effect("log_d", "spread", 1.0),
            Effect("gamma", "spread", size),
            Effect("widening", "spread", sparseness),
            Effect("log_rho", "rho", 1.0),
            Effect("stretch", "stretch_east", around.east),
            Effect("stretch", "stretch_northeast", around.northeast),
        ]

    def sources(self, coefficients: Coefficients) -> Array:
        sums: dict[str, Array | float] = {}
        for effect in self._effects:
            sums[effect.field] = sums.get(effect.field, 0.0) + getattr(coefficients, effect.coefficient) * effect.trait
        sources = self._placed.view(np.float64).copy().view(SOURCE)  # NumPy copies records a field at a time
        for field, value in sums.items():
            sources[field] = np.exp(value) if field in _LOGARITHMIC else value
        sources["log_rate"][self._missed.events] += np.log1p(self._for_missed(coefficients.alpha)[0])
        return sources

    def _for_missed(self, alpha: float) -> tuple[Array, Array]:
        """The productivity of an event's unrecorded events beside its own, and the derivative of that by alpha."""
        own = np.exp(alpha * self._own_size)
        by_class = np.exp(alpha * self._missed_size)
        ratio = self._missed.counts @ by_class / own
        return ratio, self._missed.counts @ (self._missed_size * by_class) / own - self._own_size * ratio

    def derivatives(self, coefficients: Coefficients, sources: Array, slopes: Array) -> Array:
        """(coefficient, source): the derivatives by the coefficients, from those by the sources' fields."""
        result = np.zeros((len(Coefficients._fields), len(sources)))
        for effect in self._effects:
            slope = slopes[effect.field] * (sources[effect.field] if effect.field in _LOGARITHMIC else 1.0)
            result[Coefficients._fields.index(effect.coefficient)] += slope * effect.trait
        ratio, by_alpha = self._for_missed(coefficients.alpha)
        events = self._missed.events
        result[Coefficients._fields.index("alpha"), events] += slopes["log_rate"][events] * by_alpha / (1 + ratio)
        return result


class Offspring:
    """With a `sequence_law`, every large event is a mainshock too, though of none larger than the fit saw."""

    def __init__(self, law: MagnitudeLaw, ranges: Ranges, sequence_law: SequenceLaw | None) -> None:
        mag, shares = law.classes()
        zeros = np.zeros(len(mag))
        points = points_at(zeros, zeros, zeros)
        self._log_shares = np.log(np.maximum(shares, np.finfo(float).tiny))
        self.mag = mag  # by source
        self._triggers = Triggers(points, mag, law.mc, ranges)
        self._mainshocks = np.empty(0, SOURCE)
        if sequence_law is not None:
            large = is_large(mag, law.mc)
            self._mainshocks = sequence_law.sources(points[large], np.minimum(mag[large], ranges.largest_mag), law)
            self.mag = np.append(mag, mag[large])
            self._mainshocks["log_rate"] += self._log_shares[large]
        self.mainshock_ratio = float(direct_counts(self._mainshocks, 0.0, np.inf).sum())

    def _ordinary(self, coefficients: Coefficients) -> Array:
        sources = self._triggers.sources(coefficients)
        sources["log_rate"] += self._log_shares
        return sources

    def sources(self, coefficients: Coefficients) -> Array:
        """For each class of magnitude, at time 0, with the rates scaled by the class's share."""
        return np.concatenate([self._ordinary(coefficients), self._mainshocks])

    def branching_ratio(self, coefficients: Coefficients) -> tuple[float, Array]:
        """The mean number of direct aftershocks, ever and anywhere, and its derivatives by the coefficients."""
        sources = self._ordinary(coefficients)
        slopes = np.zeros(len(sources), SLOPE)
        counts = counts_and_slopes(sources, 0.0, np.inf, slopes)
        gradient = -self._triggers.derivatives(coefficients, sources, slopes).sum(axis=1)
        return float(counts.sum()) + self.mainshock_ratio, gradient
