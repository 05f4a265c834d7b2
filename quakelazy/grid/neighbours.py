"""The Moore neighbourhood: a cell and the eight around it."""

from typing import Any

from scipy import ndimage

from quakelazy.results import Array


def moore_max(values: Array, *, wraps: bool, outside: Any = 0) -> Array:
    """The largest value in each cell's neighbourhood; for booleans, whether any is true.

    >>> moore_max(np.array([[True, False, False, False]]), wraps=True).tolist()
    [[True, True, False, True]]
    """
    return ndimage.maximum_filter(
        values, size=3, mode=("constant", "wrap" if wraps else "constant"), cval=outside
    )
