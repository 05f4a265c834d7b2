"""The spatial grid."""

import functools
import zlib
from typing import Any, Self

import numpy as np
import xarray as xr

from quakelazy.errors import InputError, check_choice, check_number
from quakelazy.grid.bins import DECIMALS, LABEL_TOLERANCE, count_steps, decimal, ladder, nudged
from quakelazy.grid.regions import RELM_REGIONS, cells_inside, outline
from quakelazy.grid.sphere import RADIUS_KM, wrap_longitude
from quakelazy.results import Array

MAX_CELLS = 200_000_000
Bounds = tuple[float, float]


class Grid:
    """Cells of equal size in degrees, and the region among them that counts.

    `lat` and `lon` are outer edges. Longitudes may be -180..180 or 0..360 and may cross 180, as
    (165, 185) or (165, -175). `step` is one size or (latitude, longitude). `region` is a boolean
    (lat, lon) array; by default it is every cell.

    >>> Grid(lat=(31.5, 43.0), lon=(-125.4, -113.1), step=0.1).shape
    (115, 123)
    >>> Grid(lat=(-50, -30), lon=(165, -175), step=5).lon.tolist()
    [167.5, 172.5, 177.5, 182.5]
    >>> int(Grid.named("relm").region.sum())
    7682
    """

    def __init__(self, lat: Bounds, lon: Bounds, step: float | Bounds = 0.1, region: Any = None) -> None:
        south, north, west, east = box_edges(lat, lon)
        steps = _pair("step", step) if np.ndim(step) else (decimal(step),) * 2
        self._dlat, self._dlon = (check_number("step", size, above=0) for size in steps)
        cells = (north - south) / self._dlat * (east - west) / self._dlon
        if cells > MAX_CELLS:
            raise InputError(
                f"step={step!r} makes {cells:.3g} cells, more than the limit of {MAX_CELLS:,}; "
                "use a larger step or a smaller box"
            )
        self._south, self._west = south, west
        self._shape = (count_steps("lat", south, north, self._dlat), count_steps("lon", west, east, self._dlon))
        if not all(self._shape):
            raise InputError(f"step={step!r} is larger than the box; use a smaller step")
        self._packed = None if region is None else self._pack(np.asarray(region))

    def _pack(self, region: Array) -> bytes | None:
        """Compress the region, which travels inside tasks."""
        if region.shape != self.shape:
            raise InputError(f"region has shape {region.shape}; give one value per cell, {self.shape}")
        region = region if region.dtype == bool else region > 0
        if not region.any():
            raise InputError("the region holds no cell; use a larger region or a smaller step")
        return None if region.all() else zlib.compress(np.packbits(region).tobytes(), 1)

    @classmethod
    def named(cls, name: str, *, step: float = 0.1) -> Self:
        """The RELM testing region ("relm"), its collection region ("relm-collection"), or "global"."""
        if check_choice("name", name, [*RELM_REGIONS, "global"]) == "global":
            return cls((-90, 90), (-180, 180), step)
        if step != 0.1:
            raise InputError(f"{name!r} is defined on cells of 0.1 degrees, not {step}; leave step out")
        vertices, excluded = RELM_REGIONS[name]
        grid = cls.from_polygon(vertices)
        region = grid.region.copy()
        lon, lat = np.transpose(excluded)
        region[grid._cell(lat, lon)] = False
        return grid._with_region(region)

    @classmethod
    def from_polygon(cls, polygon: Any, *, step: float = 0.1) -> Self:
        """The cells whose centres lie in or on a polygon: (lon, lat) vertices or a Shapely geometry.

        Cell edges fall on multiples of `step`.
        """
        step = check_number("step", step, above=0)
        shape = outline(polygon)
        west, south, east, north = np.round(np.divide(shape.bounds, step), 6)
        lat, lon = (
            np.round([np.floor(a) * step, np.ceil(b) * step], DECIMALS) for a, b in [(south, north), (west, east)]
        )
        box = cls((lat[0], lat[1]), (lon[0], lon[1]), step)
        return box._with_region(cells_inside(shape, box.lat, box.lon + (lon[0] - box._west)))

    def _with_region(self, region: Any) -> Self:
        return type(self)(*self.bounds, self.step, region)

    @property
    def bounds(self) -> tuple[Bounds, Bounds]:
        """The outer edges, as ((south, north), (west, east))."""
        north = round(self._south + self.shape[0] * self._dlat, DECIMALS)
        return (self._south, north), (self._west, round(self._west + self.shape[1] * self._dlon, DECIMALS))

    @property
    def shape(self) -> tuple[int, int]:
        """Rows (latitude) and columns (longitude)."""
        return self._shape

    @property
    def step(self) -> Bounds:
        """A cell's size in degrees of latitude and of longitude."""
        return self._dlat, self._dlon

    @property
    def lat(self) -> Array:
        """Latitudes of the cell centres, south to north."""
        return ladder(self._south + self._dlat / 2, self._dlat, self.shape[0])

    @property
    def lon(self) -> Array:
        """Longitudes of the cell centres, west to east. They pass 180 where the grid does."""
        return ladder(self._west + self._dlon / 2, self._dlon, self.shape[1])

    @functools.cached_property
    def region(self) -> Array:
        """True for the cells that count; read-only."""
        if self._packed is None:
            return np.broadcast_to(True, self.shape)
        bits = np.frombuffer(zlib.decompress(self._packed), np.uint8)
        return np.broadcast_to(
            np.unpackbits(bits, count=np.prod(self.shape)).view(bool).reshape(self.shape), self.shape
        )

    @property
    def area(self) -> Array:
        """The area of each cell in km²; read-only."""
        edges = np.radians(ladder(self._south, self._dlat, self.shape[0] + 1))
        rows = RADIUS_KM**2 * np.radians(self._dlon) * np.diff(np.sin(edges))
        return np.broadcast_to(rows[:, None], self.shape)

    @property
    def wraps(self) -> bool:
        """Whether the grid goes all the way round, so that its first and last columns touch."""
        return abs(self.shape[1] * self._dlon - 360) < LABEL_TOLERANCE

    def _cell(self, lat: Any, lon: Any) -> tuple[Array, Array]:
        """Row and column of each point; both are -1 outside the box."""
        rows, cols = self.shape
        row = np.floor((nudged(lat) - self._south) / self._dlat)
        if self.bounds[0][1] == 90:
            row[np.asarray(lat) == 90] = rows - 1
        east = nudged(lon) - self._west
        col = np.floor((east - 360 * np.floor(east / 360)) / self._dlon)
        inside = (row >= 0) & (row < rows) & (col < cols)
        return np.where(inside, row, -1).astype(np.int64), np.where(inside, col, -1).astype(np.int64)

    def locate(self, lat: Any, lon: Any) -> tuple[Array, Array]:
        """Row and column of each point; both are -1 outside the region.

        >>> Grid(lat=(31.5, 33), lon=(-118, -116)).locate([31.7, 50], [242.3, 0])
        (array([ 2, -1]), array([ 3, -1]))
        """
        row, col = self._cell(np.atleast_1d(lat), np.atleast_1d(lon))
        if self._packed is not None:
            outside = ~self.region[row, col]
            row[outside] = col[outside] = -1
        return row, col

    @property
    def coords(self) -> dict[str, xr.Variable]:
        """The `lat`, `lon` and `region` coordinates, to build a map or a forecast on this grid."""
        lat = {"long_name": "latitude of the cell centre", "units": "degrees_north", "step": self._dlat}
        lon = {"long_name": "longitude of the cell centre", "units": "degrees_east", "step": self._dlon}
        return {
            "lat": xr.Variable("lat", self.lat, lat),
            "lon": xr.Variable("lon", self.lon, lon),
            "region": xr.Variable(("lat", "lon"), self.region, {"long_name": "cell is in the region"}),
        }

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "region"}

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return (self._south, self._west, self.step, self.shape, self._packed)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self.__dask_tokenize__() == other.__dask_tokenize__()

    def __hash__(self) -> int:
        return hash(self.__dask_tokenize__())

    def __repr__(self) -> str:
        lat, lon = self.bounds
        step = self._dlat if self._dlat == self._dlon else self.step
        region = "" if self._packed is None else f", region=<{self.region.sum():,} cells>"
        return f"Grid(lat={lat}, lon={lon}, step={step}{region})"


def check_grid(grid: Any) -> Grid:
    if not isinstance(grid, Grid):
        raise InputError(f"grid is a {type(grid).__name__}; give a ql.Grid, such as ql.Grid.named('relm')")
    return grid


def box_edges(lat: Any, lon: Any) -> tuple[float, float, float, float]:
    """South, north, west and east, with west in [-180, 180) and east beyond it."""
    (south, north), (west, east) = _pair("lat", lat), _pair("lon", lon)
    if max(abs(south), abs(north)) > 90:
        raise InputError(f"lat={lat!r} goes beyond -90..90; are latitude and longitude swapped?")
    if south >= north:
        raise InputError(f"lat={lat!r} is empty; give (south, north) with south below north")
    width = round(east - west + (360 if east < west else 0), DECIMALS)
    if not (min(west, east) >= -180 and west <= 360 and 0 < width <= 360):
        raise InputError(f"lon={lon!r} cannot be used; give (west, east) in -180..180 or 0..360, not equal")
    west = float(wrap_longitude(west))
    return south, north, west, round(west + width, DECIMALS)


def _pair(name: str, value: Any) -> Bounds:
    if np.ndim(value) != 1 or len(value) != 2:
        raise InputError(f"{name}={value!r} cannot be used; give two numbers")
    return check_number(name, decimal(value[0])), check_number(name, decimal(value[1]))
