"""Integrals of sources' kernels over the cells of a grid, on the sphere. Angles are in radians.

A source's kernel is a row of `profiles`, as `cells.Footprints` holds them.
"""

import math
from typing import NamedTuple

import numpy as np

from quakelazy.grid.sphere import RADIUS_KM
from quakelazy.internals.jit import kernel, kernel_part
from quakelazy.results import Array

# A profile is tabulated at 32 even steps in each octave of q / spread. A double's leading bits are then its place in
# the table, and the others how far it lies towards the next, which is several times quicker than a power.
_STEP_BITS = 47
_LEAST, _GREATEST = 2.0**-16, 2.0**56
_FIRST_PLACE = int(np.float64(_LEAST).view(np.int64)) >> _STEP_BITS
_LAST_PLACE = int(np.float64(_GREATEST).view(np.int64)) >> _STEP_BITS
TABULATED = (np.arange(_FIRST_PLACE, _LAST_PLACE + 2) << _STEP_BITS).view(np.float64)

_GAUSS_NODES, _GAUSS_WEIGHTS = (values / 2 for values in np.polynomial.legendre.leggauss(3))
_DEEPEST = 128
NODES = np.polynomial.chebyshev.chebpts1(4)  # each way across a box
_MOST_CELLS = 16  # in a box that is not halved
_WIDEST = 40.0  # degrees of longitude, over which a parallel is still near to a cubic
_MOST_HALVINGS = 20  # of a tile


class TileCells(NamedTuple):
    """In degrees."""

    lat: Array
    lon: Array
    lat_step: float
    lon_step: float
    region_sums: Array  # the region's cells before each row and column


class Buffers(NamedTuple):
    """What `fill_tile` works in."""

    waiting: Array  # boxes of cells: top, bottom, left, right and depth
    rough: Array  # by depth: the sources that no larger box has taken
    counts: Array  # of those
    nodes: Array  # x, y, z and area of each point at which kernels are taken
    at_nodes: Array  # (node, column): the weighted sums there
    along_row: Array  # (node, column): the same for one row of cells
    parts: Array  # of a cell, for `_peaked_mass`
    turns: Array

    @classmethod
    def of(cls, sources: int, columns: int) -> "Buffers":
        depths, nodes = _MOST_HALVINGS + 2, len(NODES) ** 2
        rough = np.empty((depths, sources), np.int32)
        rough[0] = np.arange(sources)
        boxes = np.empty((depths, 5), np.int64), rough, np.full(depths, sources)
        sums = np.empty((nodes, 4)), np.empty((nodes, columns)), np.empty((len(NODES), columns))
        return cls(*boxes, *sums, np.empty((_DEEPEST, 4)), np.empty((len(_GAUSS_NODES), 2)))


Ellipse = tuple[float, ...]
_Cells = tuple[int, int, int, int]  # a box of them: its first row, the row after its last, and the same for columns


@kernel_part(error_model="numpy")
def _ellipse(source: np.record) -> Ellipse:
    """What `_density` needs of a source, as numbers that can stay in registers throughout a loop."""
    per_spread = 1 / source.spread
    scale = math.sqrt(1 + source.stretch_east**2 + source.stretch_northeast**2)
    place = (source.x, source.y, source.z)
    axes = (source.east_x, source.east_y, source.north_x, source.north_y, source.north_z)
    shape = (scale * per_spread, source.stretch_east * per_spread, 2 * source.stretch_northeast * per_spread)
    return (*place, *axes, *shape, per_spread)


@kernel_part(error_model="numpy")
def _density(ellipse: Ellipse, profiles: Array, row: int, x: float, y: float, z: float) -> float:
    x0, y0, z0, east_x, east_y, north_x, north_y, north_z, scale, to_east, to_northeast, per_spread = ellipse
    dx, dy, dz = x - x0, y - y0, z - z0
    east = dx * east_x + dy * east_y
    north = dx * north_x + dy * north_y + dz * north_z
    ratio = scale * (dx * dx + dy * dy + dz * dz) - to_east * (east**2 - north**2) - to_northeast * east * north
    bits = np.float64(min(max(ratio, _LEAST), _GREATEST)).view(np.int64)
    place = np.uint64((bits >> _STEP_BITS) - _FIRST_PLACE)
    onwards = (bits & ((1 << _STEP_BITS) - 1)) * 0.5**_STEP_BITS
    profile = np.uint64(row)
    return ((1 - onwards) * profiles[profile, place] + onwards * profiles[profile, place + np.uint64(1)]) * per_spread


@kernel_part(error_model="numpy")
def _is_smooth(source: np.record, x: float, y: float, z: float, radius: float, length: float) -> bool:
    """Whether a kernel changes little over a length, anywhere within a radius of a position."""
    gap = max(math.sqrt((x - source.x) ** 2 + (y - source.y) ** 2 + (z - source.z) ** 2) - radius, 0.0)
    narrowing = 1 + 2 * (abs(source.stretch_east) + abs(source.stretch_northeast))
    return gap**2 + source.spread / narrowing > length**2 * max(source.rho, 1.0)


@kernel_part(error_model="numpy")
def _disc(phi: float, lam: float, dphi: float, dlam: float) -> tuple[float, float, float, float, float]:
    """The centre of a box, its height and its greatest width."""
    across = RADIUS_KM * math.cos(phi)
    wide = RADIUS_KM * dlam * math.cos(max(abs(phi) - dphi / 2, 0.0))
    return across * math.cos(lam), across * math.sin(lam), RADIUS_KM * math.sin(phi), RADIUS_KM * dphi, wide


@kernel_part(error_model="numpy")
def _peaked_mass(source: np.record, profiles: Array, row: int, boxes: Array, turns: Array) -> float:
    """The mass in the first of `boxes`, which is halved until Gauss-Legendre is good on each part."""
    ellipse = _ellipse(source)
    mass = 0.0
    waiting = 1
    while waiting:
        waiting -= 1
        phi, lam, dphi, dlam = boxes[waiting, 0], boxes[waiting, 1], boxes[waiting, 2], boxes[waiting, 3]
        x, y, z, high, wide = _disc(phi, lam, dphi, dlam)
        is_rough = not _is_smooth(source, x, y, z, 0.0, max(high, wide)) or dlam > 1
        if is_rough and waiting + 2 < len(boxes):
            rise, run = (dphi / 4, 0.0) if high > wide and dlam <= 1 else (0.0, dlam / 4)
            for side in (-1, 1):
                boxes[waiting, 0], boxes[waiting, 1] = phi + side * rise, lam + side * run
                boxes[waiting, 2], boxes[waiting, 3] = dphi - 2 * rise, dlam - 2 * run
                waiting += 1
            continue
        for k in range(len(_GAUSS_NODES)):
            turns[k, 0], turns[k, 1] = math.cos(lam + _GAUSS_NODES[k] * dlam), math.sin(lam + _GAUSS_NODES[k] * dlam)
        for i in range(len(_GAUSS_NODES)):
            across = RADIUS_KM * math.cos(phi + _GAUSS_NODES[i] * dphi)
            z = RADIUS_KM * math.sin(phi + _GAUSS_NODES[i] * dphi)
            for k in range(len(_GAUSS_NODES)):
                area = _GAUSS_WEIGHTS[i] * _GAUSS_WEIGHTS[k] * across * dlam * RADIUS_KM * dphi
                mass += area * _density(ellipse, profiles, row, across * turns[k, 0], across * turns[k, 1], z)
    return mass


@kernel(error_model="numpy")
def fill_tile(
    sources: Array,
    profiles: Array,
    rows: Array,
    weights: Array,
    tile: TileCells,
    means: Array,
    buffers: Buffers,
    masses: Array,
) -> None:
    """(lat, lon, column): the kernels' masses times (source, column) weights. Boxes are taken depth first."""
    sums = tile.region_sums
    waiting = _put(buffers.waiting, 0, (0, len(tile.lat), 0, len(tile.lon)), 0)
    while waiting:
        waiting -= 1
        top, bottom, left, right, depth = buffers.waiting[waiting]
        box = (top, bottom, left, right)
        if not sums[bottom, right] - sums[top, right] - sums[bottom, left] + sums[top, left]:
            continue
        if _take_smooth(sources, profiles, rows, weights, tile, box, depth, buffers):
            _add_cubics(box, means, buffers, masses)
        if not buffers.counts[depth + 1]:
            continue
        if (bottom - top) * (right - left) > _MOST_CELLS:
            for half in _halves(tile, box):
                waiting = _put(buffers.waiting, waiting, half, depth + 1)
            continue
        rough = buffers.rough[depth + 1, : buffers.counts[depth + 1]]
        for row in range(top, bottom):
            for col in range(left, right):
                if sums[row + 1, col + 1] - sums[row, col + 1] - sums[row + 1, col] + sums[row, col]:
                    cell = _angles(tile, (row, row + 1, col, col + 1))
                    _add_to_cell(sources, profiles, rows, weights, rough, cell, buffers, masses[row, col])


@kernel_part()
def _put(boxes: Array, waiting: int, box: _Cells, depth: int) -> int:
    for side in range(4):
        boxes[waiting, side] = box[side]
    boxes[waiting, 4] = depth
    return waiting + 1


@kernel_part()
def _angles(tile: TileCells, box: _Cells) -> tuple[float, float, float, float]:
    """The latitude and longitude of its centre, and its sides."""
    top, bottom, left, right = box
    lat, lon = (tile.lat[top] + tile.lat[bottom - 1]) / 2, (tile.lon[left] + tile.lon[right - 1]) / 2
    high, wide = (bottom - top) * tile.lat_step, (right - left) * tile.lon_step
    return math.radians(lat), math.radians(lon), math.radians(high), math.radians(wide)


@kernel_part()
def _halves(tile: TileCells, box: _Cells) -> tuple[_Cells, _Cells]:
    """Across the longer side."""
    top, bottom, left, right = box
    nearest_equator = 90.0
    for row in range(top, bottom):
        nearest_equator = min(nearest_equator, abs(tile.lat[row]))
    high, degrees = (bottom - top) * tile.lat_step, (right - left) * tile.lon_step
    is_tall = high > degrees * math.cos(math.radians(nearest_equator)) and bottom - top > 1 and degrees < _WIDEST
    if is_tall or right - left == 1:
        middle = (top + bottom) // 2
        return (top, middle, left, right), (middle, bottom, left, right)
    middle = (left + right) // 2
    return (top, bottom, left, middle), (top, bottom, middle, right)


@kernel_part(error_model="numpy")
def _take_smooth(
    sources: Array,
    profiles: Array,
    rows: Array,
    weights: Array,
    tile: TileCells,
    box: _Cells,
    depth: int,
    buffers: Buffers,
) -> bool:
    """Sum the kernels that are near to a cubic throughout the box at its nodes, if any. The rest go one depth down."""
    nodes, at_nodes = buffers.nodes, buffers.at_nodes
    phi, lam, dphi, dlam = _angles(tile, box)
    for node in range(len(nodes)):
        north, east = NODES[node // len(NODES)] / 2, NODES[node % len(NODES)] / 2
        place = _disc(phi + north * dphi, lam + east * dlam, 0.0, math.radians(tile.lon_step))
        nodes[node, 0], nodes[node, 1], nodes[node, 2], _, width = place
        nodes[node, 3] = width * RADIUS_KM * math.radians(tile.lat_step)
        for column in range(weights.shape[1]):
            at_nodes[node, column] = 0.0
    x, y, z, high, wide = _disc(phi, lam, dphi, dlam)
    diameter = math.hypot(high, wide)
    is_narrow = (box[3] - box[2]) * tile.lon_step < _WIDEST
    rough = 0
    for source in buffers.rough[depth, : buffers.counts[depth]]:
        if not (is_narrow and _is_smooth(sources[source], x, y, z, diameter / 2, diameter)):
            buffers.rough[depth + 1, rough] = source
            rough += 1
            continue
        ellipse = _ellipse(sources[source])
        for node in range(len(nodes)):
            density = _density(ellipse, profiles, rows[source], nodes[node, 0], nodes[node, 1], nodes[node, 2])
            _add_scaled(at_nodes[node], density * nodes[node, 3], weights[source])
    buffers.counts[depth + 1] = rough
    return bool(rough < buffers.counts[depth])


@kernel_part()
def _add_cubics(box: _Cells, means: Array, buffers: Buffers, masses: Array) -> None:
    """Each cell of the box gets the mean over it of the cubics through the sums at the nodes."""
    top, bottom, left, right = box
    along_row = buffers.along_row
    for row in range(top, bottom):
        for east in range(len(NODES)):
            for column in range(along_row.shape[1]):
                along_row[east, column] = 0.0
            for north in range(len(NODES)):
                share = means[bottom - top, row - top, north]
                _add_scaled(along_row[east], share, buffers.at_nodes[north * len(NODES) + east])
        for col in range(left, right):
            for east in range(len(NODES)):
                _add_scaled(masses[row, col], means[right - left, col - left, east], along_row[east])


@kernel_part(error_model="numpy")
def _add_to_cell(
    sources: Array,
    profiles: Array,
    rows: Array,
    weights: Array,
    chosen: Array,
    cell: tuple[float, ...],
    buffers: Buffers,
    masses: Array,
) -> None:
    """By two Gauss-Legendre points each way, unless a kernel is too peaked for those."""
    phi, lam, dphi, dlam = cell
    nodes = buffers.nodes
    for k in range(4):
        north, east = (k // 2 - 0.5) / math.sqrt(3), (k % 2 - 0.5) / math.sqrt(3)
        nodes[k, 0], nodes[k, 1], nodes[k, 2], high, wide = _disc(phi + north * dphi, lam + east * dlam, 0.0, dlam)
        nodes[k, 3] = wide * RADIUS_KM * dphi / 4
    x, y, z, high, wide = _disc(phi, lam, dphi, dlam)
    for number in chosen:
        source, row = sources[number], rows[number]
        mass = 0.0
        if _is_smooth(source, x, y, z, 0.0, 2 * max(high, wide)) and dlam < 0.3:
            ellipse = _ellipse(source)
            for k in range(4):
                mass += nodes[k, 3] * _density(ellipse, profiles, row, nodes[k, 0], nodes[k, 1], nodes[k, 2])
        else:
            for k in range(4):
                buffers.parts[0, k] = cell[k]
            mass = _peaked_mass(source, profiles, row, buffers.parts, buffers.turns)
        _add_scaled(masses, mass, weights[number])


@kernel_part(forceinline=True)
def _add_scaled(total: Array, scale: float, values: Array) -> None:
    for column in range(len(total)):
        total[column] += scale * values[column]
