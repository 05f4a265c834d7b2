"""The magnitude of completeness through time."""

import numpy as np
import xarray as xr

from quakelazy.catalog.learning.incompleteness import (
    FEWEST_EVENTS,
    PERIOD_EVENTS,
    cautious_b,
    complete_from,
    first_steps,
)
from quakelazy.catalog.learning.tally import BINS, EDGES, bin_of
from quakelazy.catalog.schema import Catalog
from quakelazy.catalog.selection import timed_magnitudes
from quakelazy.errors import check_count
from quakelazy.grid.labels import time_coords
from quakelazy.grid.time import as_duration, covering_steps, time_bin
from quakelazy.results import Field, plain_attrs

_MC = Field("magnitude of completeness")
_EVENTS = Field("number of events of any size")


def completeness_history(events: Catalog, *, freq: str = "YS", min_events: int = PERIOD_EVENTS) -> xr.Dataset:
    """The magnitude of completeness in each period of a catalog.

    A period's `mc` is its maximum curvature, on counts smoothed over three bins of 0.1. Where the counts fade out
    below that, and were not cut off, 0.2 is added. It is then raised for as long as a quarter of the events are clearly
    missing, judged by those half a unit larger.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        A catalog with `time` and `mag`. Cut it to your region first: completeness varies with place too.
    freq : str
        The shortest period, such as "YS", "MS" or, for an aftershock sequence, "6h".
    min_events : int
        Periods are joined until they hold this many events. A sparse stretch is not joined to a period that is full
        by itself.

    Returns
    -------
    xarray.Dataset
        By `time`, with `time_end`: `mc`, which is NaN for under ten events, and the number of `events`.
        It serves as a completeness table: give it as `mc` to `b_value`, or to a model that learns from a catalog.

    References
    ----------
    Wiemer and Wyss (2000) for maximum curvature; Woessner and Wiemer (2005) for its correction.

    Examples
    --------
    >>> events = ql.simulate_catalog(50_000, start="2000", end="2020", seed=0)
    >>> events = events.filter((pl.col("mag") >= 3.5) | (pl.col("time").dt.year() >= 2010))
    >>> ql.completeness_history(events, freq="10YS").mc.values.tolist()
    [3.5, 3.0]
    """
    min_events = check_count("min_events", min_events, least=FEWEST_EVENTS)
    time, mag = timed_magnitudes(events)
    edges = covering_steps(time.min(), time.max(), as_duration("freq", freq))
    step = time_bin(time, edges)
    firsts = first_steps(np.bincount(step), min_events)
    period = np.searchsorted(firsts, step, side="right") - 1
    counts = np.bincount(period * BINS + bin_of(mag), minlength=len(firsts) * BINS).reshape(-1, BINS)
    b = cautious_b(counts)
    mc = [EDGES[complete_from(row, b)] if row.sum() >= FEWEST_EVENTS else np.nan for row in counts]
    return xr.Dataset(
        {"mc": ("time", mc, _MC.attrs), "events": ("time", counts.sum(axis=1), _EVENTS.attrs)},
        time_coords(edges[firsts], np.append(edges[firsts[1:]], edges[-1])),
        plain_attrs({"freq": freq, "min_events": min_events}),
    )
