"""Chances in words: what they rest on, and what they would be in an ordinary window."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from quakelazy.catalog.schema import Events
from quakelazy.grid.time import DAY, TIME_DTYPE, as_time
from quakelazy.models.etas.kernels.sources import in_days
from quakelazy.models.etas.model import PARAMETERS
from quakelazy.results import Array

_NOTABLE_PRIOR = 0.15  # of the weight
_FEWEST_WINDOWS = 3
_UNSEEN = 0.5  # events: a place where none has been recorded is not safe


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
    if names := attrs.get("at_limit", "").split():
        explained = [f"{name} ({PARAMETERS[name].long_name})" if name in PARAMETERS else name for name in names]
        found.append(f"These parameters ended at a limit of the fit: {'; '.join(explained)}.")
    return found


class CompletePeriod(NamedTuple):
    """The events from some magnitude in a period in which they are complete."""

    events: Events
    start: np.datetime64
    end: np.datetime64

    @classmethod
    def of_model(cls, model: xr.Dataset) -> "CompletePeriod | None":
        """The fitted events, if it was fitted, and the period in which they are complete from its mc."""
        if "event_time" not in model:
            return None
        time, lat, lon, mag = (model[f"event_{name}"].values for name in Events._fields)
        start = as_time("t1", model.attrs.get("complete_since", model.attrs["t1"]))
        return cls(Events(time.astype(TIME_DTYPE), lat, lon, mag), start, as_time("t2", model.attrs["t2"]))

    def chances(self, days: float, above: Array) -> Array:
        """For the magnitudes above which the shares `above` of the events lie; NaN if the period is too short.

        A window that held N events had one of a magnitude with the chance 1 - (1 - above)^N.
        """
        windows = int((self.end - self.start) / DAY / days)
        if windows < _FEWEST_WINDOWS:
            return np.full(len(above), np.nan)
        window = np.floor((in_days(self.end) - in_days(self.events.time)) / days)
        _, counts = np.unique(window[(window >= 0) & (window < windows)], return_counts=True)
        share = np.minimum(above, 1.0)
        chances = ((1 - (1 - share) ** counts[:, None]).sum(axis=0) + _UNSEEN * share) / (windows + _UNSEEN * share)
        return np.asarray(1 - (1 - chances) ** np.maximum(above, 1.0))
