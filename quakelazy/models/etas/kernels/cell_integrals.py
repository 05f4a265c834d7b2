"""Integrals of sources' kernels over the cells of a grid, on the sphere. Angles are in radians.

A source's kernel is a row of `profiles`, as `cells.Footprints` holds them.
"""

import math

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


Ellipse = tuple[float, ...]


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


@kernel(error_model="numpy")
def fill_smooth(sources: Array, chosen: Array, phi: float, lam: float, dphi: float, dlam: float, smooth: Array) -> None:
    """Whether each chosen source's kernel is near to a cubic throughout a box."""
    x, y, z, high, wide = _disc(phi, lam, dphi, dlam)
    diameter = math.hypot(high, wide)
    for n in range(len(chosen)):
        smooth[n] = _is_smooth(sources[chosen[n]], x, y, z, diameter / 2, diameter)


@kernel(error_model="numpy")
def fill_densities(sources: Array, profiles: Array, rows: Array, chosen: Array, xyz: Array, values: Array) -> None:
    """(chosen source, position): the kernel, per km²."""
    for n in range(len(chosen)):
        ellipse, row = _ellipse(sources[chosen[n]]), rows[chosen[n]]
        for k in range(len(xyz)):
            values[n, k] = _density(ellipse, profiles, row, xyz[k, 0], xyz[k, 1], xyz[k, 2])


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


def cell_masses(sources: Array, profiles: Array, rows: Array, chosen: Array, cells: Array) -> Array:
    """(chosen source, cell): the kernel's mass. A cell is a row of its centre's angles and its sides."""
    masses = np.zeros((len(chosen), len(cells)))
    boxes, turns = np.empty((_DEEPEST, 4)), np.empty((len(_GAUSS_NODES), 2))
    nodes = np.empty((4, 4))  # x, y, z and area of two Gauss-Legendre points each way
    _fill_masses(sources, profiles, rows, chosen, cells, masses, (boxes, turns, nodes))
    return masses


@kernel(error_model="numpy")
def _fill_masses(
    sources: Array, profiles: Array, rows: Array, chosen: Array, cells: Array, masses: Array, room: tuple[Array, ...]
) -> None:
    boxes, turns, nodes = room
    for cell in range(len(cells)):
        phi, lam, dphi, dlam = cells[cell, 0], cells[cell, 1], cells[cell, 2], cells[cell, 3]
        for k in range(4):
            north, east = (k // 2 - 0.5) / math.sqrt(3), (k % 2 - 0.5) / math.sqrt(3)
            nodes[k, 0], nodes[k, 1], nodes[k, 2], high, wide = _disc(phi + north * dphi, lam + east * dlam, 0.0, dlam)
            nodes[k, 3] = wide * RADIUS_KM * dphi / 4
        x, y, z, high, wide = _disc(phi, lam, dphi, dlam)
        for n in range(len(chosen)):
            source, row = sources[chosen[n]], rows[chosen[n]]
            if _is_smooth(source, x, y, z, 0.0, 2 * max(high, wide)) and dlam < 0.3:
                ellipse = _ellipse(source)
                for k in range(4):
                    density = _density(ellipse, profiles, row, nodes[k, 0], nodes[k, 1], nodes[k, 2])
                    masses[n, cell] += nodes[k, 3] * density
            else:
                for k in range(4):
                    boxes[0, k] = cells[cell, k]
                masses[n, cell] = _peaked_mass(source, profiles, row, boxes, turns)
