"""The years and the magnitude that a fit learns from, where the user leaves them open."""

from typing import NamedTuple

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.catalog.checks import event_arrays
from quakelazy.catalog.learning.completeness_table import Completeness
from quakelazy.catalog.schema import Catalog, Events
from quakelazy.catalog.statistics.completeness_history import completeness_history
from quakelazy.errors import InputError
from quakelazy.grid.bins import with_edge_tolerance
from quakelazy.grid.cells import Grid
from quakelazy.grid.time import TIME_DTYPE, TimeLike, as_period, as_time
from quakelazy.models.etas.fitting.fit import FEWEST_EVENTS, fit_etas
from quakelazy.models.etas.model import apply_table, read_events
from quakelazy.results import Array, time_text

_LEAD_IN = 10  # one part in so many of the period only triggers


class FitPeriod(NamedTuple):
    t0: np.datetime64
    t1: np.datetime64
    t2: np.datetime64
    mc: float

    @classmethod
    def choose(
        cls,
        events: Events,
        grid: Grid,
        t0: TimeLike | None,
        t1: TimeLike | None,
        t2: np.datetime64,
        mc: Completeness | None,
        completeness: Array | float = np.nan,
    ) -> "FitPeriod":
        """The start and the mc that leave the most events in years that are all complete.

        If the catalog states its `completeness` at each event, all its years and its least mc can be used.
        """
        since = None if t0 is None else as_period(t0, t2, ("t0", "start"))[0]
        if mc is not None:
            mc, completeness = apply_table(mc, events.time, np.asarray(completeness), since, t2)
        if (is_stated := np.isfinite(completeness) & (events.time < t2)).any():
            since = events.time[is_stated].min() if since is None else since
            mc = float(np.min(completeness, where=is_stated, initial=np.inf)) if mc is None else mc
        if since is None or mc is None:
            events = events.take(events.complete & (events.time < t2))
            events = events.take(grid.locate(events.lat, events.lon)[0] >= 0)
            since, mc = _fullest(events if since is None else events.take(events.time >= since), t2, since, mc)
        if t1 is None:
            return cls(since, since + (t2 - since) // _LEAD_IN, t2, mc)
        first = as_time("t1", t1)
        return cls(min(since, first) if t0 is None else since, first, t2, mc)


def _fullest(
    events: Events, t2: np.datetime64, t0: np.datetime64 | None, mc: float | None
) -> tuple[np.datetime64, float]:
    if len(events.time) < FEWEST_EVENTS:
        raise InputError(
            f"the region has {len(events.time)} events before {time_text(t2)}, and a fit needs {FEWEST_EVENTS}; "
            "check start and the region, and that latitude and longitude are not swapped"
        )
    history = completeness_history(pl.DataFrame({"time": events.time, "mag": events.mag}))
    starts = np.maximum(history.time.values.astype(TIME_DTYPE), events.time.min())
    complete_since = np.fmax.accumulate(history.mc.values[::-1])[::-1]
    complete_since = np.nan_to_num(complete_since, nan=complete_since[0])
    if t0 is not None:
        return t0, float(complete_since[0])
    if mc is not None:
        return starts[np.argmax(complete_since <= max(mc, complete_since[-1]))], mc
    mag = with_edge_tolerance(events.mag)
    counts = [
        np.count_nonzero((events.time >= start) & (mag >= least))
        for start, least in zip(starts, complete_since, strict=True)
    ]
    best = int(np.argmax(counts))
    return starts[best], float(complete_since[best])


def fitted(
    events: Catalog,
    grid: Grid,
    *,
    start: np.datetime64,
    t0: TimeLike | None = None,
    t1: TimeLike | None = None,
    mc: Completeness | None = None,
    background: str = "smoothed",
    form: str = "auto",
    b: float | None = None,
    corner: float | None = None,
    resolution: float | None = None,
    max_depth: float | None = None,
) -> xr.Dataset:
    """`fit_etas`, up to the start of a forecast and with defaults for what it learns from."""
    catalog, completeness = read_events(events, max_depth)
    learning = FitPeriod.choose(catalog, grid, t0, t1, start, mc, completeness)
    return fit_etas(
        events,
        grid,
        t0=learning.t0,
        t1=learning.t1,
        t2=learning.t2,
        mc=learning.mc if mc is None else mc,
        background=background,
        form=form,
        b=b,
        corner=corner,
        resolution=resolution,
        max_depth=max_depth,
    )


def since_t0(events: pl.DataFrame, model: xr.Dataset) -> pl.DataFrame:
    """The events that the fit had as its history, and those since."""
    if "t0" not in model.attrs:
        return events
    return events.filter(event_arrays(events).time >= as_time("t0", model.attrs["t0"]))
