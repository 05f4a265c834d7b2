"""The events that trigger, and what their earlier neighbours say of the fault on which each lies."""

import functools
from typing import NamedTuple

import numpy as np

from quakelazy.catalog.schema import Events
from quakelazy.grid.bins import with_edge_tolerance
from quakelazy.grid.cells import Grid
from quakelazy.grid.sphere import cartesian
from quakelazy.models.etas.kernels.edges import is_near
from quakelazy.models.etas.kernels.forest import Forest, order_in_blocks
from quakelazy.models.etas.kernels.pairs import find_earlier_neighbours
from quakelazy.models.etas.kernels.sources import east_and_north, in_days, points_at, positions, sources_at
from quakelazy.results import Array

MARGIN_KM = 200.0
_FOR_SPACING = 8  # neighbours
_FOR_DIRECTION = 16  # neighbours
_ONE_PLACE = 1e-6  # km²: neighbours that lie closer together show no direction


class Neighbourhoods(NamedTuple):
    """By event. Where there are too few earlier events, the spacing is NaN and the elongations are 0."""

    spacing: Array  # the root mean square distance to the nearest earlier events, in km
    east: Array  # from -1 for neighbours along a line to the north, to 1 for one to the east
    northeast: Array  # the same for north-west and north-east

    @classmethod
    def unknown(cls, count: int) -> "Neighbourhoods":
        return cls(np.full(count, np.nan), np.zeros(count), np.zeros(count))


class History:
    """The events from `mc` in and around a region before a time, in an order that that of the rows does not change."""

    def __init__(
        self, events: Events, grid: Grid, mc: float, until: np.datetime64, completeness: Array | float = np.nan
    ) -> None:
        """`completeness` is the magnitude from which the catalog was complete at each event; NaN where unstated."""
        floor = np.broadcast_to(np.fmax(completeness, mc), len(events.time))
        kept = np.flatnonzero(events.complete & (events.time < until) & (with_edge_tolerance(events.mag) >= floor))
        kept = kept[is_near(cartesian(events.lat[kept], events.lon[kept]), grid, MARGIN_KM)]
        kept = kept[np.lexsort(events.take(kept)[::-1])]
        self.grid = grid
        self.events = events.take(kept)
        self.floor = floor[kept]  # the least magnitude that is kept at each event's time
        self.points = points_at(in_days(self.events.time), self.events.lat, self.events.lon)
        self.in_region = grid.locate(self.events.lat, self.events.lon)[0] >= 0

    def __len__(self) -> int:
        return len(self.points)

    def targets(self, start: np.datetime64) -> Array:
        """The positions of the region's events from a time on."""
        return np.flatnonzero(self.in_region & (self.events.time >= start))

    @functools.cached_property
    def order(self) -> Array:
        return order_in_blocks(self.points)

    @functools.cached_property
    def neighbourhoods(self) -> Neighbourhoods:
        """Only earlier events count, so that an event's own aftershocks do not shape its kernel."""
        earlier = np.searchsorted(self.points["time"], self.points["time"])
        nearest = np.full((len(self), _FOR_DIRECTION), -1, np.int32)
        nodes = Forest.of(sources_at(self.points), self.order).nodes
        find_earlier_neighbours(self.points, self.order, nodes, earlier, nearest)

        xyz = positions(self.points)
        offsets = xyz[nearest] - xyz[:, None]
        spacing = np.sqrt((offsets[:, :_FOR_SPACING] ** 2).sum(axis=2).mean(axis=1))

        # The scatter of the neighbours and the event itself about their mean.
        x, y = (np.pad(np.einsum("ijk,ik->ij", offsets, axis), ((0, 0), (1, 0))) for axis in east_and_north(xyz))
        covariance = (x * y).mean(axis=1) - x.mean(axis=1) * y.mean(axis=1)
        scatter = np.where(earlier >= _FOR_DIRECTION, x.var(axis=1) + y.var(axis=1) + _ONE_PLACE, np.inf)
        return Neighbourhoods(
            spacing=np.where(earlier >= _FOR_SPACING, spacing, np.nan),
            east=(x.var(axis=1) - y.var(axis=1)) / scatter,
            northeast=2 * covariance / scatter,
        )
