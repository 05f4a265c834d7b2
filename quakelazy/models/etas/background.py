"""Where background events occur: evenly, and around past events by their chance of having been background."""

import hashlib
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import kl_div

from quakelazy.models.etas.kernels.edges import Rings
from quakelazy.models.etas.kernels.forest import order_as_one
from quakelazy.models.etas.kernels.sources import positions, sources_at
from quakelazy.models.etas.kernels.sums import PairSum
from quakelazy.results import Array

_RHO = 1.5
_NEIGHBOUR = 8  # a kernel is as wide as the distance to this one
_LEAST_WIDTH = 0.01  # km
_GAP = 0.1  # of the fitted period
_TOLERANCE = 0.1  # the density is an estimate from a few kernels, and far rougher than this leaves it
_LEAST_WEIGHT = 1e-12
_BLOCKS = 12
_MEMORIES = (0.3, 0.5, 0.7)
_CLEAR_GAIN = 0.2


def kernels_at(points: Array, width: Array, weight: Array) -> Array:
    """Sources of `weight` events each, with half of their mass within 0.77 widths."""
    kernels = sources_at(points)
    kernels["spread"] = width**2
    kernels["rho"] = _RHO
    kernels["log_rate"] = np.log(np.maximum(weight, _LEAST_WEIGHT))
    return kernels


def map_digest(shares: Array) -> str:
    return hashlib.sha256(np.nan_to_num(shares).astype("<f8").tobytes()).hexdigest()[:16]


class Background(NamedTuple):
    """A density that integrates to 1 over the region."""

    area: float  # of the region, in km²
    uniform_share: float
    kernels: Array  # their mass in the region is the rest

    def density(self, points: Array, blur: float) -> Array:
        """Per km². An event that the model was fitted to does not count its own kernel."""
        even = np.full(len(points), self.uniform_share / self.area)
        return even + PairSum(self.kernels, points, gap=0.0, blur=blur).rates(even)


class Smoother:
    """The smoothed density at the fitted events themselves, as a forecast would have had it.

    Each event leaves out the kernels of those near it in time. Otherwise its own aftershocks would explain it, and
    the fit would take clusters for background.
    """

    def __init__(self, points: Array, rings: Rings, area: float, blur: float) -> None:
        self._points = points
        self._area = area
        self._blur = blur
        self._order = order_as_one(points)
        self._gap = _GAP * np.ptp(points["time"])
        xyz = positions(points)
        distance, _ = KDTree(xyz).query(xyz, [_NEIGHBOUR + 1])  # each event is its own nearest
        self.width = np.sqrt(distance[:, 0] ** 2 + blur + _LEAST_WIDTH**2)
        self._in_region = rings.shares(kernels_at(points, self.width, np.ones(len(points))))

    def density(self, weight: Array) -> Array:
        time = self._points["time"]
        cumulated = np.append(0.0, np.cumsum(weight * self._in_region))
        before = cumulated[np.searchsorted(time, time - self._gap)]
        after = cumulated[-1] - cumulated[np.searchsorted(time, time + self._gap, side="right")]
        mass = np.maximum(before + after, _LEAST_WEIGHT)
        pairs = PairSum(kernels_at(self._points, self.width, weight), self._points, self._gap, self._blur)
        return pairs.sampled_rates(self._order, 0.01 * mass / self._area, _TOLERANCE) / mass


def recent_level(days: Array, counts: Array, start: float, end: float) -> float:
    """The background's rate at the end of a period over its mean, from the events' `counts` as background.

    The period is cut into blocks, and each is forecast from those before with a fading memory. The level is 1 unless
    some fading lowers the deviance of those forecasts by a fifth, and by more than chance would.
    """
    blocks, _ = np.histogram(days, np.linspace(start, end, _BLOCKS + 1), weights=counts)

    def levels(kept: float) -> Array:
        """After each block, if the memory keeps so much from one to the next."""
        memory = np.tril(kept ** np.subtract.outer(np.arange(_BLOCKS), np.arange(_BLOCKS)))
        return np.asarray(memory @ blocks / memory.sum(axis=1) + _LEAST_WEIGHT)

    def deviance(kept: float) -> float:
        return float(2 * kl_div(blocks[1:], levels(kept)[:-1]).sum())

    best = min(_MEMORIES, key=deviance)
    is_clear = deviance(1.0) - deviance(best) > max(_CLEAR_GAIN * deviance(1.0), _BLOCKS)
    return float(levels(best)[-1] / blocks.mean()) if is_clear else 1.0
