"""Sums of smoothing kernels over cells on the sphere, on bare arrays.

A source is a row of x, y, z (km), width (km) and weight. With r the chord between two points, a ring of the
sphere has area 2 pi r dr as in the plane, so both kernels keep their plane normalisation.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from quakelazy.grid.sphere import RADIUS_KM
from quakelazy.internals.jit import kernel, kernel_part
from quakelazy.results import Array

KERNELS = ("power", "gaussian")
_WIDTH, _WEIGHT = 3, 4  # places in a source
_GAUSS = 0.5 / np.sqrt(3)  # the two Gauss-Legendre points of a unit interval, from its middle
_NODES = np.cos(np.pi * (np.arange(5) + 0.5) / 5) / 2 + 0.5  # Chebyshev points of [0, 1]
_GAUSSIAN_REACH = 7.0  # in widths


@kernel_part(error_model="numpy")
def _density(squared: float, width: float, gaussian: bool) -> float:
    if gaussian:
        return np.exp(-squared / (2 * width**2)) / (2 * np.pi * width**2)
    spread = squared + width**2
    return width / (2 * np.pi * spread * np.sqrt(spread))


@kernel_part(error_model="numpy")
def _point(phi: float, lam: float) -> tuple[float, float, float]:
    return (RADIUS_KM * np.cos(phi) * np.cos(lam), RADIUS_KM * np.cos(phi) * np.sin(lam), RADIUS_KM * np.sin(phi))


@kernel_part(error_model="numpy")
def _squared(source: Array, point: tuple[float, float, float]) -> float:
    return (source[0] - point[0]) ** 2 + (source[1] - point[1]) ** 2 + (source[2] - point[2]) ** 2


@kernel_part(error_model="numpy")
def _sides(phi: float, dphi: float, dlam: float) -> tuple[float, float]:
    """The height and the greatest width, in km, of a box centred at latitude phi."""
    return RADIUS_KM * dphi, RADIUS_KM * dlam * np.cos(max(abs(phi) - dphi / 2, 0.0))


@kernel_part(error_model="numpy")
def _scale(squared: float, width: float, gaussian: bool) -> float:
    """The distance over which the kernel changes much, at a squared distance from its centre."""
    return width**2 / np.sqrt(width**2 + squared / 6) if gaussian else np.sqrt(squared + width**2)


@kernel_part(error_model="numpy")
def _integral(source: Array, phi: float, lam: float, dphi: float, dlam: float, gaussian: bool, stack: Array) -> float:
    """One kernel's mass in a box, halving the box until Gauss-Legendre is good on each part."""
    stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = phi, lam, dphi, dlam
    size = 1
    total = 0.0
    width = source[_WIDTH]
    while size:
        size -= 1
        phi, lam, dphi, dlam = stack[size, 0], stack[size, 1], stack[size, 2], stack[size, 3]
        high, wide = _sides(phi, dphi, dlam)
        squared = _squared(source, _point(phi, lam))
        if gaussian and np.sqrt(squared) - (high + wide) / 2 > _GAUSSIAN_REACH * width:
            continue
        if max(high, wide) > 0.6 * _scale(squared, width, gaussian) and size + 2 < len(stack):
            rise, run = (dphi / 4, 0.0) if high > wide else (0.0, dlam / 4)
            for side in (-1, 1):
                stack[size, 0], stack[size, 1] = phi + side * rise, lam + side * run
                stack[size, 2], stack[size, 3] = dphi - 2 * rise, dlam - 2 * run
                size += 1
            continue
        for north in (phi - _GAUSS * dphi, phi + _GAUSS * dphi):
            for east in (lam - _GAUSS * dlam, lam + _GAUSS * dlam):
                total += _density(_squared(source, _point(north, east)), width, gaussian) * np.cos(north) * dphi * dlam
    return total * RADIUS_KM**2 / 4


@kernel_part(error_model="numpy")
def _density_at(columns: Array, count: int, point: tuple[float, float, float], gaussian: bool) -> float:
    """The weighted sum at a point of the first `count` kernels, given as columns with a spare sixth row.

    The terms are stored and then added in a fixed order: with fastmath, freshly compiled and cached code differ.
    """
    x, y, z, width, weight, terms = columns[0], columns[1], columns[2], columns[3], columns[4], columns[5]
    for n in range(count):
        terms[n] = (x[n] - point[0]) ** 2 + (y[n] - point[1]) ** 2 + (z[n] - point[2]) ** 2
    if gaussian:
        for n in range(count):
            near = terms[n] < 2 * (_GAUSSIAN_REACH * width[n]) ** 2
            terms[n] = weight[n] * _density(terms[n], width[n], True) if near else 0.0
    else:
        for n in range(count):
            terms[n] = weight[n] * _density(terms[n], width[n], False)
    while count > 1:
        upper = terms[count - count // 2 : count]
        for n in range(count // 2):
            terms[n] += upper[n]
        count -= count // 2
    return terms[0]


@functools.cache
def _cell_means(most_cells: int) -> Array:
    """(cells, cell, node): the mean over each of a row of cells of the polynomial that is 1 at one node."""
    cells = np.maximum(np.arange(most_cells + 1), 1)[:, None]
    means = np.zeros((most_cells + 1, most_cells, len(_NODES)))
    for offset in (-_GAUSS, _GAUSS):
        at = (np.arange(most_cells) + 0.5 + offset) / cells
        for node, own in enumerate(_NODES):
            value = np.full(at.shape, 0.5)
            for other in np.delete(_NODES, node):
                value *= (at - other) / (own - other)
            means[:, :, node] += value
    return means


class _TileBuffers(NamedTuple):
    """What `_fill_tile` works in."""

    boxes: Array  # a stack of top, bottom, left, right, depth and the number of kernels that are yet to be added
    near: Array  # by depth, which kernels those are
    columns: Array
    parts: Array  # the stack of `_integral`
    values: Array  # (node, column)


def tile_masses(
    sources: Array, shape: tuple[int, int], south: float, west: float, dphi: float, dlam: float, gaussian: bool
) -> Array:
    """The weighted mass of all kernels in each cell of a tile; angles are in radians.

    The tile is halved again and again. A kernel is added to the first box across which it is smooth, so
    each costs a few hundred boxes whatever the size of the grid.
    """
    rows, cols = shape
    depths = rows.bit_length() + cols.bit_length() + 2
    # Pages that are never written take no memory, and few kernels reach the small boxes.
    near = np.empty((depths, len(sources)), np.int32)
    near[0] = np.arange(len(sources))
    boxes = np.empty((depths + 1, 6), np.int64)
    boxes[0] = (0, rows, 0, cols, 0, len(sources))
    room = _TileBuffers(boxes, near, np.empty((6, len(sources))), np.empty((128, 4)), np.empty((len(_NODES), cols)))
    out = np.zeros(shape)
    _fill_tile(out, sources, (south, west, dphi, dlam), gaussian, _cell_means(max(shape)), room)
    return np.maximum(out, 0.0)


@kernel(error_model="numpy")
def _fill_tile(
    out: Array, sources: Array, angles: tuple[float, ...], gaussian: bool, means: Array, room: _TileBuffers
) -> None:
    south, west, dphi, dlam = angles
    boxes, near, columns, parts, values = room
    waiting = 1
    while waiting:
        waiting -= 1
        box = boxes[waiting]
        top, bottom, left, right, depth, kernels = box[0], box[1], box[2], box[3], box[4], box[5]
        rows, cols = bottom - top, right - left
        phi, lam = south + (top + rows / 2) * dphi, west + (left + cols / 2) * dlam
        high, wide = _sides(phi, rows * dphi, cols * dlam)
        centre = _point(phi, lam)
        radius = np.hypot(high, wide) / 2
        rough = near[depth + 1]  # the kernels that need smaller boxes
        kept = 0
        count = 0  # of the smooth ones, which are copied to `columns`
        for n in near[depth, :kernels]:
            gap = max(np.sqrt(_squared(sources[n], centre)) - radius, 0.0)
            if gaussian and gap > _GAUSSIAN_REACH * sources[n, _WIDTH]:
                continue
            if _scale(gap**2, sources[n, _WIDTH], gaussian) > 2 * radius and cols * dlam < 0.7:
                for field in range(5):
                    columns[field, count] = sources[n, field]
                count += 1
            else:
                rough[kept] = n
                kept += 1
        if count:
            # They are smooth across the whole box, so their sum is interpolated from a few points.
            for i in range(len(_NODES)):
                node_phi = south + top * dphi + _NODES[i] * rows * dphi
                for col in range(cols):
                    values[i, col] = 0.0
                for j in range(len(_NODES)):
                    point = _point(node_phi, west + left * dlam + _NODES[j] * cols * dlam)
                    density = _density_at(columns, count, point, gaussian)
                    for col in range(cols):
                        values[i, col] += density * np.cos(node_phi) * RADIUS_KM**2 * dphi * dlam * means[cols, col, j]
            for row in range(rows):
                line = out[top + row, left:right]
                for i in range(len(_NODES)):
                    for col in range(cols):
                        line[col] += means[rows, row, i] * values[i, col]
        if rows == cols == 1:
            for n in rough[:kept]:
                out[top, left] += sources[n, _WEIGHT] * _integral(sources[n], phi, lam, dphi, dlam, gaussian, parts)
        elif kept:
            box[4] = depth + 1
            box[5] = kept
            for field in range(6):
                boxes[waiting + 1, field] = box[field]
            start = 0 if cols == 1 or (high > wide and rows > 1) else 2  # cut between top and bottom, or the sides
            middle = (box[start] + box[start + 1]) // 2
            box[start + 1] = middle
            boxes[waiting + 1, start] = middle
            waiting += 2


@kernel_part(error_model="numpy")
def _rectangle(east: float, north: float, high: float, wide: float, width: float, gaussian: bool) -> float:
    """The mass, in the plane, that a kernel at (east, north) puts in a rectangle about the origin."""
    total = 0.0
    for side in (-1, 1):
        for end in (-1, 1):
            x, y = (wide / 2 + side * east) / width, (high / 2 + end * north) / width
            if gaussian:
                total += math.erf(x / np.sqrt(2)) * math.erf(y / np.sqrt(2)) / 4
            else:
                total += np.arctan(x * y / np.sqrt(1 + x * x + y * y)) / (2 * np.pi)
    return max(total, 0.0)


def cell_masses(sources: Array, phi: Array, lam: Array, dphi: float, dlam: float, gaussian: bool) -> Array:
    """The same for single cells, given by their centres, to a few per cent: enough to rank settings."""
    out = np.zeros(len(phi))
    columns = np.empty((6, len(sources)))
    columns[:5] = sources.T
    _fill_cells(out, columns, columns[_WEIGHT].copy(), phi, lam, dphi, dlam, gaussian)
    return out


@kernel(error_model="numpy")
def _fill_cells(
    out: Array, columns: Array, weights: Array, phi: Array, lam: Array, dphi: float, dlam: float, gaussian: bool
) -> None:
    x, y, z, width, weight = columns[0], columns[1], columns[2], columns[3], columns[4]
    for cell in range(len(phi)):
        centre = _point(phi[cell], lam[cell])
        high = RADIUS_KM * dphi
        wide = RADIUS_KM * dlam * np.cos(phi[cell])
        near = 2 * max(high, wide)
        sin_lam, cos_lam = np.sin(lam[cell]), np.cos(lam[cell])
        for n in range(len(x)):
            weight[n] = weights[n]
            dx, dy, dz = x[n] - centre[0], y[n] - centre[1], z[n] - centre[2]
            if dx**2 + dy**2 + dz**2 < near**2 and width[n] < near:
                north = dz * np.cos(phi[cell]) - (dx * cos_lam + dy * sin_lam) * np.sin(phi[cell])
                out[cell] += weight[n] * _rectangle(dy * cos_lam - dx * sin_lam, north, high, wide, width[n], gaussian)
                weight[n] = 0.0  # so that the sum over distant kernels leaves it out
        out[cell] += _density_at(columns, len(x), centre, gaussian) * high * wide
