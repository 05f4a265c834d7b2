"""Chances, and what they rest on, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_NOTABLE_PRIOR = 0.15  # of the weight


def chance_text(chance: float) -> str:
    """Never 0 or 1, which no forecast knows.

    >>> [chance_text(chance) for chance in (0.0, 0.0023, 0.014, 0.5, 0.996)]
    ['under 1 in 10,000', '1 in 400', '1%', '50%', 'over 99%']
    """
    if np.isnan(chance):
        return "unknown"
    if chance < 1e-4:
        return "under 1 in 10,000"
    if chance < 1 / 150:
        return f"1 in {float(f'{1 / chance:.1g}'):,.0f}"
    return "over 99%" if chance > 0.99 else f"{chance:.0%}"


def caveats(attrs: Mapping[str, Any], b: float) -> list[str]:
    """What a reader of a fitted model's chances should know, from its attributes."""
    found = []
    if (share := attrs.get("b_prior_share", 0.0)) > _NOTABLE_PRIOR:
        events = f"events from M {attrs['knee']:.1f}, where the slope changes," if "knee" in attrs else "events"
        found.append(
            f"The catalog has too few {events} to tell how rare the large ones are: "
            f"b = {b:.2f} takes {share:.0%} of its weight from a prior of 1.0 ± 0.2."
        )
    if names := attrs.get("at_limit"):
        found.append(f"These parameters ended at a limit of the fit: {', '.join(names.split())}.")
    return found
