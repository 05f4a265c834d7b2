"""Which events a download is for: what the service is asked, and what is kept of its answers."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from quakelazy.catalog.download.service import SECOND, QueryBox, decimal_text
from quakelazy.errors import InputError
from quakelazy.grid.bins import DECIMALS
from quakelazy.notes import warn

# The service is asked for a little more than is wanted. Its bounds may be strict, and it may compare values that
# it rounds afterwards: a magnitude of 2.95 can be sent as 3.0.
_MARGIN_DEGREES = 0.001
_MARGIN_MAGNITUDE = 0.051
_MARGIN_TIME = np.timedelta64(2, "s")
_JUST_WEST_OF_GREENWICH = -1e-6
_OWN_PARAMETERS = {
    "start (--start)": ["starttime", "start"],
    "end (--end)": ["endtime", "end"],
    "lat (--lat)": ["minlatitude", "maxlatitude", "minlat", "maxlat"],
    "lon (--lon)": ["minlongitude", "maxlongitude", "minlon", "maxlon"],
    "min_mag (--min-mag)": ["minmagnitude", "minmag"],
    "max_mag (--max-mag)": ["maxmagnitude", "maxmag"],
    "page_size (--page-size)": ["limit"],
}
_PAGING_PARAMETERS = ("offset", "orderby", "nodata")


@dataclass(frozen=True)
class Query:
    """The period [start, end), an area whose `east` may lie beyond 180, and magnitudes, which may be infinite."""

    start: np.datetime64
    end: np.datetime64
    south: float
    north: float
    west: float
    east: float
    min_mag: float
    max_mag: float

    def widened(self) -> "Query":
        """The area and the magnitudes with their margins."""
        return replace(
            self,
            south=max(self.south - _MARGIN_DEGREES, -90),
            north=min(self.north + _MARGIN_DEGREES, 90),
            west=self.west - _MARGIN_DEGREES,
            east=self.east + _MARGIN_DEGREES,
            min_mag=self.min_mag - _MARGIN_MAGNITUDE,
            max_mag=self.max_mag + _MARGIN_MAGNITUDE,
        )

    def magnitude_parameters(self) -> dict[str, str]:
        bounds = {"minmagnitude": self.min_mag, "maxmagnitude": self.max_mag}
        return {name: decimal_text(value) for name, value in bounds.items() if math.isfinite(value)}

    def boxes(self) -> list[QueryBox]:
        """One box of whole seconds, or two across 180, since the specification has longitudes in -180..180."""
        first, last = (np.array([self.start, self.end]) - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        start, end = math.floor(first) * SECOND, math.ceil(last) * SECOND
        if self.east - self.west >= 360:
            spans = [(-180.0, 180.0)]
        elif self.east > 180:
            spans = [(self.west, 180.0), (-180.0, self.east - 360)]
        elif self.west < -180:
            spans = [(-180.0, self.east), (self.west + 360, 180.0)]
        else:
            spans = [(self.west, self.east)]
        return [QueryBox(start, end, self.south, self.north, west, east) for west, east in spans]

    def conditions(self) -> dict[str, pl.Expr]:
        """What an event must meet, each under the words for those that do not."""
        east_of_edge = (pl.col("lon") - self.west).round(DECIMALS) % 360
        in_longitude = east_of_edge.round(DECIMALS) <= round(self.east - self.west, DECIMALS)
        conditions = {
            "outside the period": pl.col("time").is_between(pl.lit(self.start), pl.lit(self.end), "left"),
            "outside the box": pl.col("lat").is_between(self.south, self.north) & in_longitude,
        }
        if self.magnitude_parameters():
            conditions["without a magnitude"] = pl.col("mag").is_not_null()
            conditions["outside the magnitudes"] = pl.col("mag").round(DECIMALS).is_between(self.min_mag, self.max_mag)
        return conditions

    def apply(self, events: pl.DataFrame) -> pl.DataFrame:
        """The selected events. If the service sent others than it was asked for, a warning counts all that go."""
        kept = events
        counts = []
        for words, condition in self.conditions().items():
            before = kept.height
            kept = kept.filter(condition)
            if kept.height < before:
                counts.append(f"{before - kept.height:,} {words}")
        asked = replace(self.widened(), start=self.start - _MARGIN_TIME, end=self.end + _MARGIN_TIME)
        if events.filter(*asked.conditions().values()).height < events.height:
            warn(
                "left out {left_out:,} of the {events:,} events that the service sent: {reasons}",
                left_out=events.height - kept.height,
                events=events.height,
                reasons=", ".join(counts),
            )
        return kept


def halves_to_try(box: QueryBox, pages: list[pl.DataFrame]) -> list[QueryBox]:
    """The two sides of Greenwich, if a box across it brought nothing.

    A service that compares longitudes in 0..360 takes -10..30 for 350..30, where no event lies.
    """
    if not box.west < 0 <= box.east or box.east - box.west >= 360:
        return []
    if any(page["lon"].is_between(box.west, box.east).any() for page in pages):
        return []
    return [replace(box, east=_JUST_WEST_OF_GREENWICH), replace(box, west=0.0)]


def check_parameters(parameters: object) -> dict[str, str]:
    """The caller's own query parameters as text."""
    if parameters is None:
        return {}
    if not isinstance(parameters, Mapping):
        raise InputError(f"parameters={parameters!r} cannot be used; give a mapping such as {{'catalog': 'ISC'}}")
    checked = {}
    for name, value in parameters.items():
        if not (isinstance(name, str) and name and isinstance(value, str | numbers.Real)):
            raise InputError(f"the parameter {name!r}={value!r} cannot be used; give a name, and text or a number")
        for argument, names in _OWN_PARAMETERS.items():
            if name.lower() in names:
                raise InputError(f"the parameter {name!r} is set by the download itself; use {argument}")
        if name.lower() in _PAGING_PARAMETERS:
            raise InputError(f"the parameter {name!r} would upset the paging; leave it out")
        checked[name] = str(value).lower() if isinstance(value, bool) else str(value)
    return checked
