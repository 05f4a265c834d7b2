"""Noticing that a catalog's epicentres do not suit a grid: they stop short of it, or are rounded onto its lines."""

import numpy as np

from quakelazy.catalog.schema import Events
from quakelazy.grid.cells import Grid
from quakelazy.notes import warn
from quakelazy.results import Array

_OUTERMOST = 30  # events that are kept on each side
_FIRST_FEW = 5000
_LEAST_LENGTH, _GREATEST_WIDTH = 0.3, 0.25  # of the band in which they lie if the catalog was cut, in degrees
_WIDTH_PER_LENGTH = 0.03
_LEAST_SHARE_BEYOND = 0.02  # of the region's cells
_SIDES = {"south": ("lat", -1), "north": ("lat", 1), "west": ("lon", -1), "east": ("lon", 1)}


class Extent:
    """A catalog's outermost events. Seismicity thins out raggedly, so if they lie along a line it was cut there."""

    def __init__(self, grid: Grid, region: Array | None = None) -> None:
        """`region` takes the place of the grid's own."""
        self._grid = grid
        self._region = region
        # For each side, a row of how far out each event is, and a row of where along that side.
        self._outermost = {side: np.empty((2, 0)) for side in _SIDES}

    def add(self, events: Events) -> None:
        # The first few set a bar that most of the others fail at once.
        self._add(events.take(slice(_FIRST_FEW)))
        self._add(events.take(slice(_FIRST_FEW, None)))

    def _add(self, events: Events) -> None:
        opposite = np.mean(self._grid.bounds[1]) - 180
        position = {"lat": events.lat, "lon": events.lon - 360 * np.floor((events.lon - opposite) / 360)}
        for side, (axis, sign) in _SIDES.items():
            kept = self._outermost[side]
            outward = sign * position[axis]
            further = np.flatnonzero(outward > (kept[0].min() if kept.shape[1] == _OUTERMOST else -np.inf))
            along = position["lon" if axis == "lat" else "lat"]
            self._keep_outermost(side, np.array([outward[further], along[further]]))

    def _keep_outermost(self, side: str, more: Array) -> None:
        kept = np.hstack([self._outermost[side], more])
        if kept.shape[1] > _OUTERMOST:
            kept = kept[:, np.argpartition(kept[0], -_OUTERMOST)[-_OUTERMOST:]]
        self._outermost[side] = kept

    def absorb(self, other: "Extent") -> None:
        """Add what was found in another part of the catalog."""
        for side, more in other._outermost.items():
            self._keep_outermost(side, more)

    def check(self) -> None:
        cuts = []
        for side, (axis, sign) in _SIDES.items():
            outward, along = self._outermost[side]
            if len(outward) == _OUTERMOST and _is_line(outward, along):
                beyond = sign * getattr(self._grid, axis) > outward.max()
                region = self._grid.region if self._region is None else self._region
                cells = region.sum(axis=1 if axis == "lat" else 0)
                if cells[beyond].sum() > _LEAST_SHARE_BEYOND * cells.sum():
                    cuts.append(f"in the {side} at {axis} {sign * outward.max():.2f}")
        if cuts:
            warn(
                "the catalog seems to be cut off {cuts}, inside the region; cells without data count as cells without "
                "earthquakes, so use a wider catalog or a smaller region",
                cuts=" and ".join(cuts),
            )


def check_extent(events: Events, grid: Grid) -> None:
    extent = Extent(grid)
    extent.add(events)
    extent.check()


def _is_line(outward: Array, along: Array) -> bool:
    length = np.subtract(*np.nanpercentile(along, [90, 10]))
    return bool(length > _LEAST_LENGTH and np.ptp(outward) < min(_WIDTH_PER_LENGTH * length, _GREATEST_WIDTH))


def note_coarse_epicentres(events: Events, grid: Grid) -> None:
    """An event on a cell's edge counts north or east of it, so a catalog as coarse as the grid is shifted."""
    sample = events.take(slice(None, None, len(events.lat) // 1000 + 1))
    on_corner = np.ones(len(sample.lat), bool)
    for values, (low, _), step in zip((sample.lat, sample.lon), grid.bounds, grid.step, strict=True):
        cells = (values - low) / step
        on_corner &= np.abs(cells - np.rint(cells)) < 1e-6
    if len(on_corner) >= _OUTERMOST and on_corner.mean() > 0.5:
        warn(
            "{share:.0%} of the epicentres are rounded onto corners of cells, and count in the cell to the "
            "north-east; use larger cells, or shift the grid by half a cell",
            share=on_corner.mean(),
        )
