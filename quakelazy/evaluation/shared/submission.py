"""A named forecast in a suite of tests, with what it states and the targets that it is tested on."""

import enum
import functools
from dataclasses import dataclass, replace

import xarray as xr

from quakelazy.catalog.schema import Catalog
from quakelazy.errors import InputError
from quakelazy.evaluation.shared.observed import common_limits
from quakelazy.forecast.catalogs.counts import CatalogForecast
from quakelazy.forecast.convention import matched, periods
from quakelazy.forecast.observe import Placed, counts_of, place
from quakelazy.notes import warn


class Aspect(enum.Flag):
    """What a forecast states, and so what a test may need of it."""

    NUMBER = enum.auto()
    PLACE = enum.auto()  # each cell's share of the earthquakes
    MAGNITUDE = enum.auto()
    RANKING = enum.auto()  # only the order of the cells
    ALL = NUMBER | PLACE | MAGNITUDE | RANKING


@dataclass(frozen=True, eq=False)
class Submission:
    """`forecast` always has every dimension. What it does not state is filled in, and no test looks at that."""

    name: str
    forecast: xr.DataArray
    events: Catalog
    states: Aspect = Aspect.ALL
    catalogs: tuple[xr.DataArray, ...] = ()  # the counts of each window, if `forecast` is the mean of simulated ones

    @property
    def simulated(self) -> CatalogForecast:
        """The catalogs as the catalog tests take them."""
        return self.catalogs if "time" in self.forecast.dims else self.catalogs[0]

    @functools.cached_property
    def targets(self) -> Placed:
        return place(self.events, self.forecast)

    @functools.cached_property
    def counts(self) -> xr.DataArray:
        return counts_of(self.targets, self.forecast)

    def targets_with(self, other: "Submission") -> Placed:
        """The targets of a comparison, which are within the limits of both forecasts."""
        limits = common_limits(self.forecast, other.forecast)
        if limits == common_limits(self.forecast):
            return self.targets
        return place(self.events, self.forecast.assign_attrs(limits))

    def can_meet(self, other: "Submission") -> bool:
        """Whole forecasts on different bins are a mistake, which their comparison reports. Maps are ranked apart."""
        if self.states == other.states == Aspect.ALL:
            return True
        try:
            matched(self.name, self.forecast, other.forecast, other.name)
        except InputError:
            warn("{a} is not compared with {b}, since their cells or periods differ", a=self.name, b=other.name)
            return False
        return True

    @functools.cached_property
    def without_overlap(self) -> "Submission":
        """With the windows, from the first on, that do not overlap, so that no event is counted twice."""
        starts, ends = periods(self.forecast)
        kept = [0]
        for window in range(1, len(starts)):
            if starts[window] >= ends[kept[-1]]:
                kept.append(window)
        if len(kept) == len(starts):
            return self
        catalogs = tuple(self.catalogs[window] for window in kept if self.catalogs)
        return replace(self, forecast=self.forecast.isel(time=kept), catalogs=catalogs)
