"""The later generations: how many descendants an event of a window has by its end, and how far away they are.

In time they follow from the renewal equation. In space, a kernel is a mixture of Gaussians, whose variances add
from each generation to the next, so that no grid is needed. Events outside the region have descendants too.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, gammaincc

from quakelazy.errors import InputError
from quakelazy.models.etas.kernels.cell_integrals import TABULATED
from quakelazy.models.etas.kernels.cells import Footprints
from quakelazy.models.etas.kernels.counts import direct_counts
from quakelazy.models.etas.kernels.edges import Rings
from quakelazy.models.etas.kernels.sources import rate_in_time
from quakelazy.results import Array

# A rule for integrals over (0, 1). Its nodes crowd towards both ends, where Omori's law changes on every scale.
_LOGITS = np.arange(-36.0, 19.0)
ELAPSED = expit(_LOGITS)
_REMAINING = expit(-_LOGITS)
_WEIGHTS = ELAPSED * _REMAINING

_SHORTEST = 1e-11  # days
_TIME_STEP = 0.08  # in ln days
_VARIANCE_STEP = 0.35  # in ln km²
_VARIANCES = np.exp(np.arange(-21.0, 30.0, _VARIANCE_STEP))  # of Gaussians exp(-q / v) / (pi v)
_LOG_SQUARES = np.arange(-30.0, 21.0, 0.1)
_SPREAD_STEP = 0.1  # in ln km²: sources this near in width share a profile
_MOST_GENERATIONS = 500
_NEGLIGIBLE = 1e-4


class Cascade:
    """`offspring` are the sources of `Offspring`, and `longest` is the longest window in days."""

    def __init__(self, offspring: Array, longest: float) -> None:
        self._offspring = offspring
        self._log_times = np.arange(np.log(_SHORTEST), np.log(longest) + 2 * _TIME_STEP, _TIME_STEP)
        times = np.exp(self._log_times)
        # (time, node): an event's children at each node of the time that it has.
        children = times[:, None] * _WEIGHTS * sum(rate_in_time(size, times[:, None] * ELAPSED) for size in offspring)
        self._children = children.sum(axis=1)
        self._next_generation = _shared_out(children, np.log(times[:, None] * _REMAINING), self._log_times)
        with np.errstate(all="ignore"):
            self._descendants = solve_triangular(np.eye(len(times)) - self._next_generation, self._children, lower=True)
        if not ((self._descendants >= 0) & (self._descendants < 1e12)).all():
            raise InputError(
                f"the model's sequences grow without end within {longest:.3g} days; use a shorter window, or a model "
                "with a branching ratio below 1"
            )

    def weights(self, length: float) -> Array:
        """(node, 2): what a rate `length * ELAPSED` days into a window adds to its events and to their descendants."""
        descendants = self._at_nodes(self._descendants, length)
        return length * np.column_stack([_WEIGHTS, _WEIGHTS * descendants])

    def _at_nodes(self, by_time: Array, length: float) -> Array:
        return np.interp(np.log(length * _REMAINING), self._log_times, by_time)

    def scatter(self, length: float) -> "Scatter":
        """For ancestors that occur evenly throughout a window."""
        sizes = direct_counts(self._offspring, 0.0, length / 2) + np.finfo(float).tiny
        step = sizes / sizes.sum() @ _as_gaussians(self._offspring["spread"], self._offspring["rho"])
        further = _adding(step)
        total = np.finfo(float).tiny * step
        variances = step
        generation = self._children
        for _ in range(_MOST_GENERATIONS):
            count = _WEIGHTS @ self._at_nodes(generation, length)
            total += count * variances
            if count <= _NEGLIGIBLE * total.sum():
                break
            variances = variances @ further
            generation = self._next_generation @ generation
        return Scatter(total / total.sum())


class Scatter:
    """Where the descendants of an event lie around it, as the share of each Gaussian."""

    def __init__(self, shares: Array) -> None:
        self._shares = shares

    def footprints(self, sources: Array) -> Footprints:
        """Where the descendants of the sources' direct events lie."""
        classes, rows = np.unique(np.rint(np.log(sources["spread"]) / _SPREAD_STEP), return_inverse=True)
        spreads = np.exp(classes * _SPREAD_STEP)
        own = _as_gaussians(spreads, sources["rho"][:1])
        gaussians = np.exp(-np.exp(_LOG_SQUARES) / _VARIANCES[:, None]) / (np.pi * _VARIANCES[:, None])
        log_densities = np.log(own @ _adding(self._shares) @ gaussians + np.finfo(float).tiny)
        profiles = np.empty((len(spreads), len(TABULATED)))
        for row, spread in enumerate(spreads):
            profiles[row] = spread * np.exp(np.interp(np.log(TABULATED * spread), _LOG_SQUARES, log_densities[row]))

        # The scatter is round, so a source keeps its ellipse as far as its own kernel is the wider of the two.
        own_is_wider = own @ (np.cumsum(self._shares) - self._shares / 2)
        widened = sources.copy()
        widened["spread"] = spreads[rows]
        widened["stretch_east"] *= own_is_wider[rows]
        widened["stretch_northeast"] *= own_is_wider[rows]
        return Footprints(widened, profiles, rows)

    def share_in_region(self, rings: Rings) -> Array:
        within = -np.expm1(-rings.squared[:, None] / _VARIANCES) @ self._shares
        return rings.drops @ within


def _as_gaussians(spread: Array, rho: Array) -> Array:
    """(kernel, variance): a kernel is the mean of Gaussians whose spread / variance follows a gamma law."""
    upper_edges = _VARIANCES[:-1] * np.exp(_VARIANCE_STEP / 2)
    return np.diff(gammaincc(rho[:, None], spread[:, None] / upper_edges), prepend=0.0, append=1.0)


def _adding(shares: Array) -> Array:
    """(variance before, variance after): the matrix that adds one more step, a mixture with these shares."""
    sums = np.log(_VARIANCES[:, None] + _VARIANCES)
    return _shared_out(np.broadcast_to(shares, sums.shape), sums, np.log(_VARIANCES))


def _shared_out(amounts: Array, places: Array, ladder: Array) -> Array:
    """(row, rung): each row's amounts, shared between the two rungs of an even ladder that their places lie between."""
    position = np.clip((places - ladder[0]) / (ladder[1] - ladder[0]), 0, len(ladder) - 1)
    below = np.minimum(position.astype(np.int64), len(ladder) - 2)
    row = np.arange(len(amounts))[:, None]
    shared = np.zeros((len(amounts), len(ladder)))
    np.add.at(shared, (row, below), amounts * (below + 1 - position))
    np.add.at(shared, (row, below + 1), amounts * (position - below))
    return shared
