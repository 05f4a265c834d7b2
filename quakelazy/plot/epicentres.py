"""Earthquakes as circles on a map, with a key to their sizes."""

import functools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from quakelazy.catalog.schema import Events
from quakelazy.grid.sphere import wrap_longitude
from quakelazy.plot.style import BLUE
from quakelazy.results import Array

_SMALLEST_AREA = 22.0  # points²
_LARGEST_AREA = 350.0
_GROWTH = 2.2  # of the area, for a unit of magnitude
_SQUARES_ACROSS = 40
_FEW_IN_A_SQUARE = 4


def draw_epicentres(ax: Axes, events: Events, bounds: tuple[float, float, float, float]) -> None:
    """`bounds` are west, east, south and north. Where circles would pile up and hide the map, they become dots."""
    west, east, south, north = bounds
    lon = wrap_longitude(events.lon, west)
    inside = (lon <= east) & (events.lat >= south) & (events.lat <= north)
    if not inside.any():
        return
    lon = lon[inside]
    lat = events.lat[inside]
    mag = events.mag[inside]
    is_wide = east - west > 60
    shrink = 5.0 if is_wide else float(np.clip(np.sqrt(len(mag) / 100), 1, 3))
    square = max(east - west, north - south) / _SQUARES_ACROSS
    crowded = _crowded(np.floor(np.column_stack([lon, lat]) / square), mag)
    if crowded.any():
        ax.scatter(lon[crowded], lat[crowded], 6 / shrink, BLUE, linewidths=0, zorder=3)
    circles = lon[~crowded], lat[~crowded], _areas(mag[~crowded], mag) / shrink
    width = 1.2 / shrink**0.7
    if not is_wide:
        ax.scatter(*circles, facecolors="none", edgecolors="white", linewidths=2 * width, zorder=3)
    ax.scatter(*circles, facecolors="none", edgecolors=BLUE, linewidths=width, zorder=3)
    _size_key(ax, mag, shrink, width, has_dots=bool(crowded.any()))


def _areas(mag: Array, all_shown: Array) -> Array:
    span = max(float(np.ptp(all_shown)), 0.1)
    growth = min(_GROWTH, (_LARGEST_AREA / _SMALLEST_AREA) ** (1 / span))
    return _SMALLEST_AREA * growth ** (mag - all_shown.min())


def _crowded(squares: Array, mag: Array) -> Array:
    """All but the largest event of each square that holds more than a few."""
    largest_first = np.argsort(-mag, kind="stable")
    _, first, which, counts = np.unique(
        squares[largest_first], axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    crowded = np.empty(len(mag), bool)
    crowded[largest_first] = counts[which.ravel()] > _FEW_IN_A_SQUARE
    crowded[largest_first[first]] = False
    return crowded


def _size_key(ax: Axes, mag: Array, shrink: float, width: float, has_dots: bool) -> None:
    """Below the map, where it hides nothing."""
    listed = np.arange(np.ceil(mag.min() - 0.051), mag.max() + 0.051)
    if len(listed) < 2:
        listed = np.unique(np.round([mag.min(), mag.max()], 1))
    listed = listed[:: 1 + len(listed) // 6]
    ring = functools.partial(Line2D, [], [], marker="o", fillstyle="none", color=BLUE, linestyle="none")
    handles = [ring(markersize=np.sqrt(area), markeredgewidth=width) for area in _areas(listed, mag) / shrink]
    names = [f"M {value + 0:g}" for value in listed]
    if has_dots:
        handles.append(Line2D([], [], marker=".", markersize=3, color=BLUE, linestyle="none"))
        names.append("in a crowd")
    ax.legend(
        handles,
        names,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=2.6,
        ncols=len(names),
        frameon=False,
        fontsize="x-small",
        handletextpad=0.3,
        columnspacing=0.8,
    )
