"""A model's windows, joined into one forecast to be tested or written."""

import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np
import polars as pl
import xarray as xr

from quakelazy.evaluation.shared.submission import Submission
from quakelazy.experiment.cache import StoredPattern, digest
from quakelazy.forecast.convention import DIMS, fits_in_memory, periods
from quakelazy.forecast.factored import Factored, read_patterns
from quakelazy.grid.labels import time_coords
from quakelazy.notes import warn
from quakelazy.results import Array, time_text


class IssuedWindow(NamedTuple):
    """Where the cache has a model's forecast of one window."""

    key: str  # a name for all that it depends on
    start: np.datetime64
    end: np.datetime64
    bins: Mapping[str, xr.Variable]  # the coordinates of the experiment's cells and magnitudes
    pattern: StoredPattern | da.Array  # an array for whole rates that are kept in another form
    factors: Array
    attrs: Mapping[str, object]
    catalogs: xr.DataArray | None = None  # the counts, if it is the mean of simulated catalogs

    def reissued(self, start: np.datetime64, end: np.datetime64) -> "IssuedWindow":
        """The same rates for a later window, as between two refits."""
        attrs = {**self.attrs, "fitted_until": time_text(self.start)}
        return self._replace(key=digest(self.key, start), start=start, end=end, attrs=attrs)


def held(forecast: xr.DataArray) -> xr.DataArray:
    """In memory if it is small, so that it is read or made only once."""
    return forecast.compute() if fits_in_memory(forecast) else forecast


def submission(name: str, windows: list[IssuedWindow], since: np.datetime64, targets: pl.DataFrame) -> Submission:
    """A model's windows from `since` on, to be tested."""
    forecast = _joined_since(windows, since)
    if not all(isinstance(window.pattern, StoredPattern) for window in windows):
        forecast = held(forecast)
    by_start = {one.start: one.catalogs for one in windows if one.catalogs is not None}
    starts, _ = periods(forecast)
    if by_start and not all(start in by_start for start in starts):
        warn(
            "{model} is tested as a gridded forecast from {since}, by its mean, since it has no simulated "
            "catalogs for some window that starts then or later",
            model=name,
            since=time_text(since),
        )
        return Submission(name, forecast, targets)
    return Submission(name, forecast, targets, catalogs=tuple(by_start[start] for start in starts if by_start))


def _joined_since(windows: list[IssuedWindow], since: np.datetime64) -> xr.DataArray:
    """A window that is under way at `since` is cut to start there; of several, the latest."""
    under_way = [window for window in windows if window.start <= since < window.end][-1:]
    later = [window for window in windows if window.start > since]
    cut = [
        one._replace(start=since, factors=one.factors * ((one.end - since) / (one.end - one.start)))
        for one in under_way
    ]
    return joined(cut + later)


def joined(windows: Sequence[IssuedWindow]) -> xr.DataArray:
    """Lazy. One window has no time dimension."""
    parts = _factored(windows)
    starts, ends = np.array([(window.start, window.end) for window in windows]).T
    if len(windows) == 1:
        parts, starts, ends = parts._replace(factors=parts.factors[0]), starts[0], ends[0]
    coords = {**time_coords(starts, ends), **windows[0].bins}
    dims = ("time", *DIMS) if len(windows) > 1 else DIMS
    return xr.DataArray(parts.rates(), coords, dims, name="forecast", attrs=_common_attrs(windows))


def _common_attrs(windows: Sequence[IssuedWindow]) -> dict[str, object]:
    """Those on which no two windows differ."""
    first: dict[str, object] = {}
    differing = set()
    for window in windows:
        for name, value in window.attrs.items():
            known = first.setdefault(name, value)
            # As text, NaN equals NaN.
            if name not in differing and known != value and json.dumps(known) != json.dumps(value):
                differing.add(name)
    return {name: value for name, value in first.items() if name not in differing}


def _factored(windows: Sequence[IssuedWindow]) -> Factored:
    """Each distinct pattern once. Among whole rates, a map is repeated along magnitude."""
    names = [one.pattern.path.name if isinstance(one.pattern, StoredPattern) else one.pattern.name for one in windows]
    distinct = dict(zip(names, (window.pattern for window in windows), strict=True))
    shape = max(pattern.shape for pattern in distinct.values())
    stored = [one for one in distinct.values() if isinstance(one, StoredPattern) and one.shape == shape]
    if len(stored) < len(distinct):
        lazy = [_read([one])[0] if isinstance(one, StoredPattern) else one for one in distinct.values()]
        patterns = da.stack([da.broadcast_to(pattern, shape) for pattern in lazy])
    else:
        patterns = _read(stored)
    numbers = {name: number for number, name in enumerate(distinct)}
    return Factored(patterns, np.array([numbers[name] for name in names]), np.array([one.factors for one in windows]))


def _read(patterns: list[StoredPattern]) -> da.Array:
    return read_patterns(f"patterns-{digest([one.path for one in patterns])}", patterns, patterns[0].shape)
