"""Polygons, and the RELM regions of California (Schorlemmer and Gerstenberger 2007)."""

from typing import Any

import numpy as np

from quakelazy.errors import InputError
from quakelazy.results import Array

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

# Each outline, and the centres exactly on it that the official cell list leaves out.
RELM_REGIONS = {
    "relm": (_TESTING, [(-115.15, 31.65), (-114.05, 31.95), (-113.55, 32.55)]),
    "relm-collection": (_COLLECTION, [(-115.15, 31.15), (-113.15, 32.25)]),
}


def outline(polygon: Any) -> Any:
    """A valid Shapely geometry in (lon, lat), continuous across 180."""
    import shapely

    if not isinstance(polygon, shapely.Geometry):
        polygon = shapely.Polygon(_vertices(polygon))
    if polygon.is_empty or not polygon.is_valid or not polygon.area:
        reason = "it has no area" if polygon.is_valid else shapely.is_valid_reason(polygon)
        raise InputError(f"the polygon cannot be used ({reason}); list its vertices in order round the edge")
    if max(abs(polygon.bounds[1]), abs(polygon.bounds[3])) > 90:
        raise InputError("the polygon goes beyond latitude -90..90; vertices are (lon, lat): are they swapped?")
    return polygon


def _vertices(polygon: Any) -> Array:
    try:
        vertices = np.array(polygon, float)
    except (TypeError, ValueError):
        vertices = np.empty(0)
    if vertices.ndim != 2 or vertices.shape[1] != 2 or len(vertices) < 3 or not np.isfinite(vertices).all():
        raise InputError("the polygon cannot be used; give three or more (lon, lat) vertices")
    # A side takes the short way round, unless it spans the full circle, as those of a band do.
    if np.ptp(vertices[:, 0]) < 360:
        vertices[:, 0] = np.unwrap(vertices[:, 0], period=360)
        vertices[:, 0] += 360 * (vertices[:, 0].min() < -180)
    return vertices


def cells_inside(shape: Any, lat: Array, lon: Array) -> Array:
    """Which centres lie in or on the outline. The margin keeps rounding from deciding those on it."""
    import shapely

    return shapely.intersects_xy(shape.buffer(1e-9, join_style="mitre"), lon[None, :], lat[:, None])
