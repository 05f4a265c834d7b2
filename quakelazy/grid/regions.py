"""Polygons, and the RELM regions of California (Schorlemmer and Gerstenberger 2007)."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from quakelazy.errors import InputError
from quakelazy.results import Array

if TYPE_CHECKING:
    from shapely import Geometry  # imported when first used, since most grids are boxes

PolygonLike: TypeAlias = "ArrayLike | Geometry"

# Points are (lon, lat).
# fmt: off
_TESTING = [
    (-125.2, 43.0), (-119.0, 43.0), (-119.0, 39.4), (-114.0, 35.7), (-113.1, 34.3), (-113.5, 32.9),
    (-113.6, 32.2), (-114.5, 31.7), (-117.1, 31.5), (-117.9, 31.9), (-118.4, 32.8), (-121.0, 33.7),
    (-121.6, 34.2), (-123.8, 37.7), (-125.4, 40.2), (-125.4, 40.5),
]
_COLLECTION = [
    (-125.7, 43.5), (-118.5, 43.5), (-118.5, 39.7), (-113.6, 36.1), (-112.6, 34.6), (-112.6, 34.3),
    (-113.1, 32.7), (-113.2, 31.8), (-114.5, 31.2), (-117.1, 31.0), (-117.4, 31.1), (-118.3, 31.5),
    (-118.8, 32.4), (-121.3, 33.3), (-122.0, 34.0), (-124.3, 37.5), (-125.9, 40.0), (-125.9, 40.5),
    (-125.7, 43.0),
]
# fmt: on


RELM_REGIONS = {"relm": _TESTING, "relm-collection": _COLLECTION}
# Centres exactly on the outline that the official list of cells does not have.
RELM_LEFT_OUT = {
    "relm": [(-115.15, 31.65), (-114.05, 31.95), (-113.55, 32.55)],
    "relm-collection": [(-115.15, 31.15), (-113.15, 32.25)],
}


def outline(polygon: PolygonLike) -> "Geometry":
    """A valid Shapely geometry in (lon, lat), continuous across 180."""
    import shapely

    shape = polygon if isinstance(polygon, shapely.Geometry) else shapely.Polygon(_vertices(polygon))
    if shape.is_empty or not shape.is_valid or not shape.area:
        reason = "it has no area" if shape.is_valid else shapely.is_valid_reason(shape)
        raise InputError(f"the polygon cannot be used ({reason}); list its vertices in order round the edge")
    _, south, _, north = shape.bounds
    if south < -90 or north > 90:
        raise InputError("the polygon goes beyond latitude -90..90; vertices are (lon, lat): are they swapped?")
    return shape


def _vertices(polygon: object) -> Array:
    try:
        vertices = np.array(polygon, float)
    except (TypeError, ValueError):
        vertices = np.empty(0)
    if vertices.ndim != 2 or vertices.shape[1] != 2 or len(vertices) < 3 or not np.isfinite(vertices).all():
        raise InputError("the polygon cannot be used; give three or more (lon, lat) vertices")
    # A side takes the short way round, unless it spans the full circle, as those of a band do.
    lon, lat = vertices.T
    if np.ptp(lon) < 360:
        lon = np.unwrap(lon, period=360)
        if lon.min() < -180:
            lon = lon + 360
    return np.column_stack([lon, lat])


def cells_inside(shape: "Geometry", lat: Array, lon: Array) -> Array:
    """Which centres lie in or on the outline. The margin keeps rounding from deciding those on it."""
    import shapely

    return shapely.intersects_xy(shape.buffer(1e-9, join_style="mitre"), lon[None, :], lat[:, None])
