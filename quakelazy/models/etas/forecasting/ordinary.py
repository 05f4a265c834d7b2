"""The chance of an event in an ordinary window, from how past events were spread over such windows."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.catalog.schema import Events
from quakelazy.grid.time import DAY, TIME_DTYPE, as_time
from quakelazy.models.etas.kernels.sources import in_days
from quakelazy.results import Array

_FEWEST_WINDOWS = 3
_UNSEEN = 0.5  # events: a place where none has been recorded is not safe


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
