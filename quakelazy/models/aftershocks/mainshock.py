"""Finding the mainshock and the start of its forecast."""

from typing import NamedTuple

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.catalog.checks import event_arrays
from quakelazy.catalog.learning.coverage import end_of
from quakelazy.catalog.schema import Events, numbers
from quakelazy.errors import InputError
from quakelazy.grid.cells import Grid
from quakelazy.grid.time import DAY, TimeLike, as_time
from quakelazy.models.etas.sequences.law import Circle, zone_radius
from quakelazy.notes import warn
from quakelazy.results import Array, time_text

_RECENT = 30 * DAY
_MINUTE = np.timedelta64(1, "m")


class Mainshock(NamedTuple):
    time: np.datetime64
    lat: float
    lon: float
    depth: float  # NaN if unknown
    mag: float
    id: str | None

    @classmethod
    def of_forecast(cls, forecast: xr.Dataset) -> "Mainshock":
        time, *others = (forecast.attrs.get(f"mainshock_{name}") for name in cls._fields)
        return cls._make([as_time("mainshock_time", time), *others])

    @property
    def zone(self) -> Circle:
        return Circle(self.lat, self.lon, float(zone_radius(self.mag)))

    def aftershocks(self, events: Events) -> Events:
        """The later events in its zone, in order of time."""
        later = events.take(events.complete & (events.time > self.time))
        later = later.take(self.zone.holds(later.lat, later.lon))
        return later.take(np.argsort(later.time, kind="stable"))

    def __str__(self) -> str:
        return f"M {self.mag:.1f} of {time_text(self.time.astype('datetime64[s]'))}"


def find_mainshock(
    frame: pl.DataFrame, which: TimeLike | int | None, start: TimeLike | None, region: Grid | None
) -> tuple[Mainshock, np.datetime64]:
    """The mainshock, and the start. By default it is the largest of the last 30 days, in the region if one is given."""
    events = event_arrays(frame)
    first = end_of(events) if start is None else as_time("start", start)
    is_candidate = _is_recent(events, first, region) if which is None else _is_named(frame, events, which)
    if not (is_candidate & events.complete).any():
        raise InputError(f"the mainshock {which} lacks its time, place or magnitude; fill them in")
    row = int(np.where(is_candidate & events.complete, events.mag, -np.inf).argmax())
    name = frame["id"][row] if "id" in frame.columns else None
    lat, lon, depth, mag = (float(one[row]) for one in (events.lat, events.lon, numbers(frame, "depth"), events.mag))
    mainshock = Mainshock(events.time[row], lat, lon, depth, mag, None if name is None else str(name))

    if first < mainshock.time:
        raise InputError(f"start={time_text(first)} is before the mainshock, the {mainshock}; start after it")
    first = max(first, mainshock.time + np.timedelta64(1, "us"))
    so_far = mainshock.aftershocks(events.take(events.time < first))
    if (largest := so_far.mag.max(initial=-np.inf)) > mainshock.mag:
        warn(
            "an M {mag:.1f} has followed the {shock} in its zone; take that as the mainshock",
            mag=largest,
            shock=mainshock,
        )
    return mainshock, first


def _is_recent(events: Events, start: np.datetime64, region: Grid | None) -> Array:
    is_known = events.complete & (events.time <= start)
    if region is not None:
        is_known[is_known] = region.locate(events.lat[is_known], events.lon[is_known])[0] >= 0
    if not is_known.any():
        where = "" if region is None else " in the model's region"
        raise InputError(f"the catalog has no event{where} before {time_text(start)}; it must hold the mainshock")
    return np.asarray(is_known & (events.time >= events.time[is_known].max() - _RECENT))


def _is_named(frame: pl.DataFrame, events: Events, which: TimeLike | int) -> Array:
    """By id, or else by time: within a minute of it, or on that day if it is a date."""
    if "id" in frame.columns and (has_id := (frame["id"].cast(pl.String) == str(which)).fill_null(False)).any():
        return has_id.to_numpy()
    try:
        time = as_time("mainshock", which)
    except InputError:
        raise InputError(f"mainshock={which!r} is no id in the catalog, and no time; give one of those") from None
    reach = DAY if time == time.astype("datetime64[D]") else _MINUTE
    is_then = (events.time > time - _MINUTE) & (events.time < time + reach)
    if not is_then.any():
        raise InputError(f"the catalog has no event at mainshock={time_text(time)}; give its id, or its time in UTC")
    return np.asarray(is_then)
