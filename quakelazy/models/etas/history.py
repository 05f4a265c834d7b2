"""The events that trigger, and what their neighbours say of the fault on which each lies and of their rounding.

At a distance of 0 a narrow kernel's density has no bound. So equal epicentres, as rounding makes them, are taken to
lie a "blur" apart: a squared distance in km². A point of a square lies step² / 6 from its middle.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from quakelazy.catalog.schema import Events
from quakelazy.errors import InputError
from quakelazy.grid.bins import with_edge_tolerance
from quakelazy.grid.cells import Grid
from quakelazy.grid.sphere import KM_PER_DEGREE, cartesian
from quakelazy.models.etas.kernels.edges import is_near
from quakelazy.models.etas.kernels.forest import Forest, order_in_blocks
from quakelazy.models.etas.kernels.pairs import find_earlier_neighbours
from quakelazy.models.etas.kernels.sources import east_and_north, in_days, points_at, positions, sources_at
from quakelazy.results import Array

MARGIN_KM = 200.0
_FOR_SPACING = 8  # neighbours
_FOR_DIRECTION = 16  # neighbours
_ONE_PLACE = 1e-6  # km²: neighbours that lie closer together show no direction
_STEPS = (1.0, 0.5, 0.25, 0.2, 0.1, 0.05, 0.02, 1 / 60, 0.01)  # degrees
FINEST_BLUR = (_STEPS[-1] * KM_PER_DEGREE) ** 2 / 6
_IN_USE = 0.3  # of the events. A quarter of those on a lattice lie on that of twice its step by chance.


class Neighbourhoods(NamedTuple):
    """By event. Where there are too few earlier events, the spacing is NaN and the elongations are 0."""

    spacing: Array  # the root mean square distance to the nearest earlier events, in km
    east: Array  # from -1 for neighbours along a line to the north, to 1 for one to the east
    northeast: Array  # the same for north-west and north-east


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


def blur_of_places(xyz: Array) -> float:
    """The step shows in the distance from equal epicentres to the nearest other ones."""
    places, counts = np.unique(xyz, axis=0, return_counts=True)
    if len(places) == 1:
        raise InputError("all events have the same epicentre; ETAS needs their locations")
    if counts.max() == 1:
        return 0.0
    to_other, _ = KDTree(places).query(places, [2])
    # A few repeats in empty places show no rounding.
    step = min(np.median(to_other[counts > 1]), np.median(to_other))
    return float(step) ** 2 / 6


def blur_of_digits(lat: Array, lon: Array) -> float:
    """That of the coarsest lattice of degrees on which many of the epicentres lie, or 0."""
    for step in _STEPS if len(lat) else ():
        in_steps = np.array([lat, lon]) / step
        if (np.abs(in_steps - np.rint(in_steps)) < 0.005).all(axis=0).mean() >= _IN_USE:
            return (step * KM_PER_DEGREE) ** 2 / 6
    return 0.0
