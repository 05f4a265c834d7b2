"""How much of a round kernel falls in the region, whatever its profile."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from quakelazy.grid.cells import Grid
from quakelazy.grid.sphere import KM_PER_DEGREE, RADIUS_KM, cartesian
from quakelazy.models.etas.kernels.sources import east_and_north, lat_lon, positions
from quakelazy.results import Array

_RADII = 2 * RADIUS_KM * 0.5 ** np.arange(19, -1, -1)  # chords, from 24 m to the antipode
_BEARINGS = 32


class Rings(NamedTuple):
    """A kernel's share in the region is the sum over radii of `drops` times its share within that radius."""

    squared: Array  # the squared radii, in km²
    drops: Array  # (point, radius): by how much less of the ring beyond lies in the region than of the ring before

    @classmethod
    def around(cls, xyz: Array, grid: Grid) -> "Rings":
        inside = np.zeros((len(xyz), len(_RADII) + 1), np.float32)
        inside[:, :-1] = _is_in_region(xyz, grid)[:, None]
        to_edge = _distance_to_edge(xyz, grid)
        for ring in range(1, len(_RADII)):
            radius = _RADII[ring] / np.sqrt(2)
            crossing = to_edge < radius
            if crossing.any():
                inside[crossing, ring] = _share_of_circle(xyz[crossing], radius, ring, grid)
        return cls(_RADII**2, -np.diff(inside))

    def shares(self, sources: Array) -> Array:
        """The share of each source's kernel that falls in the region, taking the kernel as round."""
        within = 1 - (1 + self.squared / sources["spread"][:, None]) ** -sources["rho"][:, None]
        return np.einsum("ij,ij->i", within, self.drops)


def region_shares(sources: Array, grid: Grid) -> Array:
    return Rings.around(positions(sources), grid).shares(sources)


def is_near(xyz: Array, grid: Grid, km: float) -> Array:
    """Whether each position is in the region, or within about so many km of it."""
    near = _is_in_region(xyz, grid)
    near[~near] = _distance_to_edge(xyz[~near], grid) < km
    return near


def _is_in_region(xyz: Array, grid: Grid) -> Array:
    return grid.locate(*lat_lon(xyz))[0] >= 0


def _distance_to_edge(xyz: Array, grid: Grid) -> Array:
    """No more than the distance to the region's edge, in km."""
    if (edge := edge_of(grid)) is None:
        return np.full(len(xyz), np.inf)
    to_centre, _ = edge.query(xyz)
    return to_centre - np.hypot(*grid.step) * KM_PER_DEGREE / 2


@functools.lru_cache(maxsize=2)
def edge_of(grid: Grid) -> KDTree | None:
    """The centres of the cells along the region's edge. The whole Earth has none."""
    (south, north), _ = grid.bounds
    padded = np.pad(grid.region, ((0, 0), (1, 1)), "wrap" if grid.wraps else "constant")
    padded = np.pad(padded, ((1, 1), (0, 0)), constant_values=((south == -90, north == 90), (0, 0)))
    is_inner = padded[2:, 1:-1] & padded[:-2, 1:-1] & padded[1:-1, 2:] & padded[1:-1, :-2]
    row, col = np.nonzero(grid.region & ~is_inner)
    return KDTree(cartesian(grid.lat[row], grid.lon[col])) if len(row) else None


def _share_of_circle(xyz: Array, radius: float, turn: int, grid: Grid) -> Array:
    """Points much nearer to each other than the radius share one circle."""
    side = radius / 8
    boxes = np.rint(xyz / side).astype(np.int64)
    _, first, box_of = np.unique(boxes @ [1 << 42, 1 << 21, 1], return_index=True, return_inverse=True)
    centres = boxes[first] / np.linalg.norm(boxes[first], axis=1, keepdims=True) * RADIUS_KM
    east, north = east_and_north(centres)
    arc = 2 * np.arcsin(radius / (2 * RADIUS_KM))
    share = np.zeros(len(centres))
    for bearing in 2 * np.pi * (np.arange(_BEARINGS) + 0.382 * turn) / _BEARINGS:
        direction = east * np.sin(bearing) + north * np.cos(bearing)
        share += _is_in_region(centres * np.cos(arc) + RADIUS_KM * np.sin(arc) * direction, grid) / _BEARINGS
    return share[box_of]
