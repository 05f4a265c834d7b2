"""Choosing among the magnitudes of an event whose bulletin prefers none."""

from collections.abc import Sequence
from typing import NamedTuple

# Mwp and Mw(mB) are left out: they are quick estimates from body waves, not from a moment tensor.
_MOMENT_SCALES = ("mw", "mww", "mwc", "mwb", "mwr")
RULE = "a moment magnitude is taken, else the first of the chosen origin, else the first"


class Magnitude(NamedTuple):
    """One magnitude of an event, as written."""

    value: str | None = None
    scale: str | None = None
    error: str | None = None
    origin_id: str | None = None


def best_magnitude(magnitudes: Sequence[Magnitude], origin_id: str | None) -> Magnitude:
    """Mw comes first because the other scales saturate; then what was measured for the chosen origin.

    >>> best_magnitude([Magnitude("4.9", "ML", origin_id="a"), Magnitude("5.1", "mb", origin_id="b")], "b").value
    '5.1'
    """

    def demerits(magnitude: Magnitude) -> tuple[bool, bool]:
        is_moment = (magnitude.scale or "").strip().lower() in _MOMENT_SCALES
        is_of_origin = origin_id is not None and magnitude.origin_id == origin_id
        return not is_moment, not is_of_origin

    return min((magnitude for magnitude in magnitudes if magnitude.value), key=demerits, default=Magnitude())
