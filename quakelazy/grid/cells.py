"""The spatial grid."""

import functools
import itertools
import zlib
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from quakelazy.errors import InputError, check_choice, check_number
from quakelazy.grid.bins import DECIMALS, LABEL_TOLERANCE, count_steps, decimal, ladder, with_edge_tolerance
from quakelazy.grid.regions import RELM_LEFT_OUT, RELM_REGIONS, PolygonLike, cells_inside, outline
from quakelazy.grid.sphere import RADIUS_KM, wrap_longitude
from quakelazy.results import Array

MAX_CELLS = 200_000_000
Bounds = tuple[float, float]


class Grid:
    """Cells of equal size in degrees, and the region among them that counts.

    Parameters
    ----------
    lat : (float, float)
        The south and north edges of the box, in degrees.
    lon : (float, float)
        Its west and east edges, in -180..180 or 0..360. The box may cross 180, as (165, 185) or (165, -175).
    step : float or (float, float)
        A cell's size in degrees: one number, or (latitude, longitude). The box must hold whole cells.
    region : array of bool, optional
        By (lat, lon), true for the cells that count. By default all do.

    Examples
    --------
    >>> Grid(lat=(31.5, 43.0), lon=(-125.4, -113.1), step=0.1).shape
    (115, 123)
    >>> Grid(lat=(-50, -30), lon=(165, -175), step=5).lon.tolist()
    [167.5, 172.5, 177.5, 182.5]
    """

    def __init__(self, lat: Bounds, lon: Bounds, step: float | Bounds = 0.1, region: ArrayLike | None = None) -> None:
        south, north, west, east = box_edges(lat, lon)
        lat_step, lon_step = _pair("step", step) if np.ndim(step) else (decimal(step), decimal(step))
        self._lat_step = check_number("step", lat_step, above=0)
        self._lon_step = check_number("step", lon_step, above=0)
        height, width = north - south, east - west
        cells = height / self._lat_step * width / self._lon_step
        if cells > MAX_CELLS:
            raise InputError(
                f"step={step!r} makes {cells:.3g} cells, more than the limit of {MAX_CELLS:,}; "
                "use a larger step or a smaller box"
            )
        if min(height / self._lat_step, width / self._lon_step) < 1 - 1e-6:
            raise InputError(
                f"step={step!r} is larger than the box of {height:g} by {width:g} degrees; "
                f"give a smaller one, such as {_step_remedy(height, width)}"
            )
        self._south = south
        self._west = west
        self._rows = count_steps("lat", south, north, self._lat_step)
        self._cols = count_steps("lon", west, east, self._lon_step)
        self._packed_region = None if region is None else self._pack(np.asarray(region))

    def _pack(self, region: Array) -> bytes | None:
        """Compress the region, which travels inside tasks. None stands for every cell."""
        if region.shape != self.shape:
            raise InputError(f"region has shape {region.shape}; give one value per cell, {self.shape}")
        region = region if region.dtype == bool else region > 0
        if not region.any():
            raise InputError("the region holds no cell; use a larger region or a smaller step (--step)")
        return None if region.all() else zlib.compress(np.packbits(region).tobytes(), 1)

    @classmethod
    def named(cls, name: str, *, step: float = 0.1) -> Self:
        """One of the standard grids.

        Parameters
        ----------
        name : str
            "relm" for the RELM testing region of California, "relm-collection" for its collection region, or "global".
        step : float
            A cell's size in degrees. The RELM regions exist only at 0.1.

        Returns
        -------
        Grid
            The box, with the region's cells marked.

        References
        ----------
        Schorlemmer and Gerstenberger (2007), for the RELM regions.

        Examples
        --------
        >>> int(Grid.named("relm").region.sum())
        7682
        """
        if check_choice("name", name, [*RELM_REGIONS, "global"]) == "global":
            return cls((-90, 90), (-180, 180), step)
        if step != 0.1:
            raise InputError(f"{name!r} is defined on cells of 0.1 degrees, not {step}; leave step out")
        grid = cls.from_polygon(RELM_REGIONS[name])
        region = grid.region.copy()
        lon, lat = np.transpose(RELM_LEFT_OUT[name])
        region[grid._cell(lat, lon)] = False
        return grid._with_region(region)

    @classmethod
    def from_polygon(cls, polygon: PolygonLike, *, step: float = 0.1) -> Self:
        """The cells whose centres lie in or on a polygon.

        Parameters
        ----------
        polygon : sequence of (lon, lat), or a Shapely geometry
            The outline in degrees, with its vertices in order. It may cross 180.
        step : float
            A cell's size in degrees. Cell edges fall on its multiples.

        Returns
        -------
        Grid
            The smallest box round the polygon, with those cells as its region.

        Examples
        --------
        >>> Grid.from_polygon([(0, 0), (2, 0), (0, 2)], step=1).region.tolist()
        [[True, True], [True, False]]
        """
        step = check_number("step", step, above=0)
        shape = outline(polygon)
        west, south, east, north = shape.bounds
        lat = _widened_to_steps(south, north, step)
        lon = _widened_to_steps(west, east, step)
        box = cls(lat, lon, step)
        whole_turns = lon[0] - box._west  # the box has its longitudes from -180, and the polygon need not
        return box._with_region(cells_inside(shape, box.lat, box.lon + whole_turns))

    def _with_region(self, region: Array) -> Self:
        return type(self)(*self.bounds, self.step, region)

    @property
    def bounds(self) -> tuple[Bounds, Bounds]:
        """The outer edges in degrees, as ((south, north), (west, east))."""
        north = round(self._south + self._rows * self._lat_step, DECIMALS)
        east = round(self._west + self._cols * self._lon_step, DECIMALS)
        return (self._south, north), (self._west, east)

    @property
    def shape(self) -> tuple[int, int]:
        """Rows (latitude) and columns (longitude)."""
        return self._rows, self._cols

    @property
    def step(self) -> Bounds:
        """A cell's size in degrees of latitude and of longitude."""
        return self._lat_step, self._lon_step

    @property
    def lat(self) -> Array:
        """Latitudes of the cell centres in degrees, south to north."""
        return ladder(self._south + self._lat_step / 2, self._lat_step, self._rows)

    @property
    def lon(self) -> Array:
        """Longitudes of the cell centres in degrees, west to east. They pass 180 where the grid does."""
        return ladder(self._west + self._lon_step / 2, self._lon_step, self._cols)

    @property
    def region(self) -> Array:
        """By (lat, lon), true for the cells that count; read-only."""
        return self._unpacked_region

    @functools.cached_property
    def _unpacked_region(self) -> Array:
        if self._packed_region is None:
            return np.broadcast_to(True, self.shape)
        packed = np.frombuffer(zlib.decompress(self._packed_region), np.uint8)
        region = np.unpackbits(packed, count=self._rows * self._cols).view(bool).reshape(self.shape)
        region.flags.writeable = False
        return region

    @property
    def area(self) -> Array:
        """By (lat, lon), the area of each cell in km²; read-only."""
        edges = np.radians(ladder(self._south, self._lat_step, self._rows + 1))
        by_row = RADIUS_KM**2 * np.radians(self._lon_step) * np.diff(np.sin(edges))
        return np.broadcast_to(by_row[:, None], self.shape)

    @property
    def wraps(self) -> bool:
        """Whether the grid goes all the way round, so that its first and last columns touch."""
        return abs(self._cols * self._lon_step - 360) < LABEL_TOLERANCE

    def _cell(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        """Row and column of each point; both are -1 outside the box."""
        row = np.floor((with_edge_tolerance(lat) - self._south) / self._lat_step)
        (_, north), _ = self.bounds
        if north == 90:  # the pole has no row above it to fall in
            row[lat == 90] = self._rows - 1
        eastward = with_edge_tolerance(lon) - self._west
        col = np.floor((eastward - 360 * np.floor(eastward / 360)) / self._lon_step)
        inside = (row >= 0) & (row < self._rows) & (col < self._cols)
        return np.where(inside, row, -1).astype(np.int64), np.where(inside, col, -1).astype(np.int64)

    def locate(self, lat: ArrayLike, lon: ArrayLike) -> tuple[Array, Array]:
        """Find the cell of each point. A cell holds its south and west edges.

        Parameters
        ----------
        lat, lon : float or array
            The points, in degrees. Longitudes may be -180..180 or 0..360.

        Returns
        -------
        row, column : array of int
            Positions along `lat` and `lon`; both are -1 outside the region.

        Examples
        --------
        >>> Grid(lat=(31.5, 33), lon=(-118, -116)).locate([31.7, 50], [242.3, 0])
        (array([ 2, -1]), array([ 3, -1]))
        """
        row, col = self._cell(np.atleast_1d(lat), np.atleast_1d(lon))
        if self._packed_region is not None:
            outside = ~self.region[row, col]
            row[outside] = -1
            col[outside] = -1
        return row, col

    @property
    def coords(self) -> dict[str, xr.Variable]:
        """The `lat`, `lon` and `region` coordinates, to build a map or a forecast on this grid."""
        lat = {"long_name": "latitude of the cell centre", "units": "degrees_north", "axis": "Y"}
        lon = {"long_name": "longitude of the cell centre", "units": "degrees_east", "axis": "X"}
        return {
            "lat": xr.Variable("lat", self.lat, {**lat, "step": self._lat_step}),
            "lon": xr.Variable("lon", self.lon, {**lon, "step": self._lon_step}),
            "region": xr.Variable(("lat", "lon"), self.region, {"long_name": "cell is in the region"}),
        }

    def __getstate__(self) -> dict[str, object]:
        """Only the packed form of the region travels."""
        return {name: value for name, value in vars(self).items() if name != "_unpacked_region"}

    def __dask_tokenize__(self) -> tuple[object, ...]:
        return (self._south, self._west, self.step, self.shape, self._packed_region)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self.__dask_tokenize__() == other.__dask_tokenize__()

    def __hash__(self) -> int:
        return hash(self.__dask_tokenize__())

    def __repr__(self) -> str:
        lat, lon = self.bounds
        step = self._lat_step if self._lat_step == self._lon_step else self.step
        region = "" if self._packed_region is None else f", region=<{self.region.sum():,} cells>"
        return f"Grid(lat={lat}, lon={lon}, step={step}{region})"


def check_grid(grid: object) -> Grid:
    if not isinstance(grid, Grid):
        raise InputError(f"grid is a {type(grid).__name__}; give a ql.Grid, such as ql.Grid.named('relm')")
    return grid


def box_edges(lat: object, lon: object) -> tuple[float, float, float, float]:
    """South, north, west and east in degrees, with west in [-180, 180) and east beyond it."""
    south, north = _pair("lat", lat)
    west, east = _pair("lon", lon)
    if max(abs(south), abs(north)) > 90:
        raise InputError(f"lat={lat!r} goes beyond -90..90; are latitude and longitude swapped?")
    if south >= north:
        raise InputError(f"lat={lat!r} is empty; give (south, north) with south below north")
    width = round(east - west + 360 if east < west else east - west, DECIMALS)
    if not (min(west, east) >= -180 and west <= 360 and 0 < width <= 360):
        raise InputError(f"lon={lon!r} cannot be used; give (west, east) in -180..180 or 0..360, not equal")
    west = float(wrap_longitude(west))
    return south, north, west, round(west + width, DECIMALS)


def _pair(name: str, value: object) -> Bounds:
    if np.shape(value) != (2,):  # type: ignore[call-overload]
        raise InputError(f"{name}={value!r} cannot be used; give two numbers")
    first, second = (check_number(name, decimal(number)) for number in value)  # type: ignore[attr-defined]
    return first, second


def _step_remedy(height: float, width: float) -> str:
    """The largest round step that divides both sides of a box, and gives it several cells each way."""
    for power, digit in itertools.product(range(1, -DECIMALS, -1), (5, 2, 1)):
        step = float(f"{digit}e{power}")
        counts = np.array([height, width]) / step
        if counts.min() > 4.5 and np.allclose(counts, counts.round(), rtol=0, atol=1e-6):
            break
    return f"step={step:g} (--step {step:g})"


def _widened_to_steps(low: float, high: float, step: float) -> Bounds:
    first, last = np.round(np.divide([low, high], step), 6)  # rounding noise must not add a cell
    return float(np.round(np.floor(first) * step, DECIMALS)), float(np.round(np.ceil(last) * step, DECIMALS))
