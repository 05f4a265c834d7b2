"""The edge rule, and magnitude bins.

A value on an edge belongs to the bin above it, as its decimal spelling says. Doubles are trusted to
ten decimals, which absorbs the noise of arithmetic such as 234.6 - 360.
"""

import numpy as np
from numpy.typing import ArrayLike

from quakelazy.errors import InputError, check_number
from quakelazy.results import Array

DECIMALS = 10
LABEL_TOLERANCE = 1e-5  # labels that passed through float32 or a mean still name the same cell
MAX_MAGNITUDE_BINS = 2_000
RELM_MAGNITUDES = (4.95, 8.95, 0.1)
MagnitudeBins = tuple[float, float, float]


def ladder(first: float, step: float, count: int) -> Array:
    """``first + k * step``, each as the double nearest its decimal value.

    >>> ladder(3.0, 0.1, 4).tolist()
    [3.0, 3.1, 3.2, 3.3]
    """
    return np.round(first + step * np.arange(count), DECIMALS) + 0.0


def with_edge_tolerance(values: ArrayLike) -> Array:
    """Doubles, raised just enough that a value spelt like an edge is not below that edge."""
    values = np.asarray(values)
    doubles = values.astype(np.float64) + 0.5 * 10.0**-DECIMALS
    if values.dtype == np.float32:
        doubles += np.spacing(np.abs(values)) / 2
    return doubles


def decimal(value: object) -> object:
    """A float32 as the double with the same spelling; anything else as it is."""
    return float(str(value)) if isinstance(value, np.float32) else value


def count_steps(name: str, low: float, high: float, step: float) -> int:
    """The whole number of steps from low to high."""
    steps = (high - low) / step
    if abs(steps - round(steps)) > 1e-6:
        below, above = ladder(low + np.floor(steps) * step, step, 2)
        raise InputError(
            f"{name} from {low:g} to {high:g} is not a whole number of steps of {step:g}; "
            f"end it at {below:g} or {above:g}, or change the step{'' if name == 'mag' else ' (--step)'}"
        )
    return round(steps)


def magnitude_edges(mag: MagnitudeBins) -> Array:
    """Lower edges from (first edge, last edge, step). The last bin is open above."""
    if np.ndim(mag) != 1 or len(mag) != 3:
        raise InputError(f"mag={mag!r} cannot be used; give (first edge, last edge, step), as in (3.0, 9.0, 0.1)")
    first = check_number("the first magnitude edge", decimal(mag[0]))
    last = check_number("the last magnitude edge", decimal(mag[1]), least=first)
    step = check_number("the magnitude step", decimal(mag[2]), above=0)
    if (last - first) / step >= MAX_MAGNITUDE_BINS:
        raise InputError(f"mag={mag!r} makes more than the limit of {MAX_MAGNITUDE_BINS:,} bins; widen the step")
    return ladder(first, step, count_steps("mag", first, last, step) + 1)


def magnitude_bin(mag: ArrayLike, edges: Array) -> Array:
    """The bin of each magnitude; -1 below the first edge and for NaN.

    >>> magnitude_bin(np.float32([4.9, 4.95, 5.05, 9.9]), ladder(4.95, 0.1, 3)).tolist()
    [-1, 0, 1, 2]
    """
    values = with_edge_tolerance(mag)
    return np.where(np.isnan(values), -1, np.searchsorted(edges, values, side="right") - 1)


def magnitude_cut(name: str, value: object, edges: Array) -> int:
    """The position of a magnitude that must be one of the edges."""
    value = check_number(name, decimal(value))
    order = np.argsort(np.abs(edges - value), kind="stable")
    if abs(edges[order[0]] - value) > LABEL_TOLERANCE:
        nearest = " and ".join(str(round(float(edge), 6)) for edge in np.sort(edges[order[:2]]))
        raise InputError(f"{name}={value:g} is not a magnitude edge of the cube; the nearest edges are {nearest}")
    return int(order[0])
