"""A grid of quadtree tiles, which can be small where earthquakes are many."""

import functools
from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np
import polars as pl
import xarray as xr
from numpy.typing import ArrayLike

from quakelazy.errors import InputError, check_count
from quakelazy.grid.bins import with_edge_tolerance
from quakelazy.grid.quadtree import FINEST, TileBounds, is_key, key_digits, tile_bounds, tile_coords
from quakelazy.grid.sphere import RADIUS_KM
from quakelazy.notes import warn
from quakelazy.results import Array

_ACROSS = 2**FINEST
_LAST_LATITUDE = 85.0511287798066


class Quadtree:
    """Tiles of the Web Mercator projection, which reaches latitude ±85.05. They need not cover all of it.

    A key has one digit for each level, coarsest first: 0 is the north-west quarter, 1 north-east, 2 south-west and
    3 south-east. A forecast on a quadtree has the dimensions (cell, mag), with the cells in the order of their keys.

    Parameters
    ----------
    keys : sequence of str
        The tiles, in any order. None may lie inside another.

    Examples
    --------
    >>> tree = ql.Quadtree(["3", "02", "1"])
    >>> tree.keys.tolist(), tree.levels.tolist()
    (['02', '1', '3'], [2, 1, 1])
    """

    def __init__(self, keys: Iterable[str]) -> None:
        self._keys = _checked_keys(keys)
        self._keys.flags.writeable = False
        # The tiles of the finest level are numbered in the order of their keys, so each tile is a range of them.
        self._firsts = key_digits(self._keys) @ 4 ** np.arange(FINEST - 1, -1, -1)
        self._stops = self._firsts + 4 ** (FINEST - self.levels)
        overlapping = np.flatnonzero(self._firsts[1:] < self._stops[:-1])
        if len(overlapping):
            outer, inner = self._keys[overlapping[0] : overlapping[0] + 2]
            raise InputError(f"tile {inner} repeats tile {outer} or lies inside it; give tiles that do not overlap")

    @classmethod
    def from_catalog(cls, events: pl.DataFrame | pl.LazyFrame, *, threshold: int, level: int) -> Self:
        """From the four tiles of level 1, split every tile that holds too many events.

        Parameters
        ----------
        events : polars.DataFrame or polars.LazyFrame
            The catalog. All its epicentres count, so first cut it to the years before any test.
        threshold : int
            A tile with more events than this is split.
        level : int
            The level at which splitting stops, up to 30. A tile of level 11 is 20 km wide at the equator.

        Returns
        -------
        Quadtree
            Tiles that cover the whole projection. A warning counts the events that are off it.

        Examples
        --------
        >>> events = pl.DataFrame({"lat": [34.2, 34.3], "lon": [-116.4, -116.5]})
        >>> ql.Quadtree.from_catalog(events, threshold=1, level=2).keys.tolist()
        ['00', '01', '02', '03', '1', '2', '3']
        """
        threshold = check_count("threshold", threshold, least=0)
        level = check_count("level", level, most=FINEST)
        numbers = np.sort(_finest_tiles(*_epicentres(events)))
        if off := np.count_nonzero(numbers < 0):
            warn(
                "{off:,} of {events:,} events are beyond latitude ±85.05 or have no epicentre, and split no tile",
                off=off,
                events=len(numbers),
            )
        keys = []
        tiles = np.arange(4)
        for current in range(1, level + 1):
            span = 4 ** (FINEST - current)
            held = np.searchsorted(numbers, (tiles + 1) * span) - np.searchsorted(numbers, tiles * span)
            is_split = (held > threshold) & (current < level)
            keys.append(_spelt(tiles[~is_split], current))
            tiles = (4 * tiles[is_split, None] + np.arange(4)).ravel()
        return cls(np.concatenate(keys))

    def __len__(self) -> int:
        return len(self._keys)

    @property
    def keys(self) -> Array:
        """The tiles' keys, in order; read-only."""
        return self._keys

    @property
    def levels(self) -> Array:
        """The level of each tile, which is the length of its key."""
        return np.char.str_len(self._keys).astype(np.int64)

    @property
    def edges(self) -> TileBounds:
        """`west`, `east`, `south` and `north` of each tile, in degrees."""
        return self._edges

    @functools.cached_property
    def _edges(self) -> TileBounds:
        return tile_bounds(self._keys)

    @property
    def bounds(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """The outer edges in degrees, as ((south, north), (west, east))."""
        west, east, south, north = self.edges
        return (float(south.min()), float(north.max())), (float(west.min()), float(east.max()))

    @property
    def area(self) -> Array:
        """The area of each tile in km²."""
        west, east, south, north = np.radians(self.edges)
        return RADIUS_KM**2 * (east - west) * (np.sin(north) - np.sin(south))

    @property
    def coords(self) -> Mapping[str, xr.Variable]:
        """`key`, `west`, `east`, `south` and `north` along `cell`, to build a map or a forecast on these tiles."""
        return tile_coords(self._keys)

    def locate(self, lat: ArrayLike, lon: ArrayLike) -> Array:
        """Find the tile of each point. A tile holds its south and west edges.

        Parameters
        ----------
        lat, lon : float or array
            The points, in degrees. Longitudes may be -180..180 or 0..360.

        Returns
        -------
        array of int
            A position along `cell` for every point; -1 for one that is in no tile.

        Examples
        --------
        >>> ql.Quadtree(["0", "1"]).locate([34.2, 38.3, -20, 88], [-116.4, 142.4, 0, 0])
        array([ 0,  1, -1, -1])
        """
        numbers = _finest_tiles(np.atleast_1d(lat), np.atleast_1d(lon))
        tile = np.searchsorted(self._firsts, numbers, side="right") - 1
        return np.where(numbers < self._stops[tile], tile, -1)

    def __dask_tokenize__(self) -> tuple[object, ...]:
        return (self._firsts.tobytes(), self._stops.tobytes())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Quadtree) and np.array_equal(self._keys, other._keys)

    def __hash__(self) -> int:
        return hash(self.__dask_tokenize__())

    def __repr__(self) -> str:
        return f"Quadtree(<{len(self):,} tiles of levels {self.levels.min()} to {self.levels.max()}>)"


def nested_pairs(one: Quadtree, other: Quadtree) -> tuple[Array, Array]:
    """The tiles of two quadtrees that overlap, as positions in each. Of such a pair, one holds the other."""
    firsts = np.union1d(one._firsts, other._firsts)
    in_one = np.searchsorted(one._firsts, firsts, side="right") - 1
    in_other = np.searchsorted(other._firsts, firsts, side="right") - 1
    in_both = (np.minimum(in_one, in_other) >= 0) & (firsts < np.minimum(one._stops[in_one], other._stops[in_other]))
    return in_one[in_both], in_other[in_both]


def touching_pairs(tree: Quadtree) -> tuple[Array, Array]:
    """Each tile with every tile that shares an edge or a corner with it, also across longitude 180."""
    west, east, south, north = tree.edges
    beyond = 1e-8  # degrees; less than the finest tile
    # A point just beyond each edge and corner finds the neighbours that are no smaller, and those find this tile.
    lats = (south - beyond, (south + north) / 2, north + beyond)
    lons = (west - beyond, (west + east) / 2, east + beyond)
    found = np.concatenate([tree.locate(lat, lon) for lat in lats for lon in lons])
    own = np.tile(np.arange(len(tree)), 9)[found >= 0]
    found = found[found >= 0]
    return np.concatenate([own, found]), np.concatenate([found, own])


def _checked_keys(keys: object) -> Array:
    if isinstance(keys, str) or not isinstance(keys, Iterable):
        raise InputError(f"keys={keys!r} cannot be used; give a list of keys, such as ['0', '1', '2', '3']")
    given = np.asarray(keys).tolist() if isinstance(keys, np.ndarray | xr.DataArray) else list(keys)
    if not given:
        raise InputError("a quadtree needs at least one tile; give some keys")
    for key in given:
        if not isinstance(key, str) or not is_key(key):
            raise InputError(
                f"{key!r} is no key of a tile; give text of 1 to {FINEST} digits from 0 to 3, with its leading zeros"
            )
    return np.sort(np.array(given, str))


def _epicentres(events: pl.DataFrame | pl.LazyFrame) -> tuple[Array, Array]:
    """Any frame with these two columns will do, a pandas one too."""
    columns = events.collect_schema() if isinstance(events, pl.LazyFrame) else getattr(events, "columns", [])
    if not {"lat", "lon"} <= set(columns):
        raise InputError(
            f"events is a {type(events).__name__} without the columns lat and lon; "
            "give a catalog from ql.read_catalog or ql.as_catalog"
        )
    frame = events.select("lat", "lon").collect() if isinstance(events, pl.LazyFrame) else events
    lat = frame["lat"].to_numpy()
    lon = frame["lon"].to_numpy()
    if lat.dtype.kind not in "iuf" or lon.dtype.kind not in "iuf":
        raise InputError("the catalog's lat or lon is not numeric; pass it through ql.as_catalog")
    if (wrong := np.abs(lat) > 90).any():
        raise InputError(
            f"the catalog has latitude {lat[wrong][0]:g}, beyond -90..90; are latitude and longitude swapped?"
        )
    return lat, lon


def _finest_tiles(lat: Array, lon: Array) -> Array:
    """The number of the tile of the finest level that holds each point; -1 off the projection."""
    lat, lon = np.broadcast_arrays(with_edge_tolerance(lat), with_edge_tolerance(lon))
    on_map = (np.abs(lat) < _LAST_LATITUDE) & np.isfinite(lon)
    from_north = 0.5 - np.arcsinh(np.tan(np.radians(np.where(on_map, lat, 0)))) / (2 * np.pi)
    from_west = (np.where(on_map, lon, 0) / 360 + 0.5) % 1
    row = np.minimum((from_north * _ACROSS).astype(np.int64), _ACROSS - 1)
    column = np.minimum((from_west * _ACROSS).astype(np.int64), _ACROSS - 1)
    return np.where(on_map, 2 * _bits_apart(row) + _bits_apart(column), -1)


def _bits_apart(values: Array) -> Array:
    """Each binary digit as a digit in base 4: the halves move apart, then their halves, and so on."""
    masks = (0x0000FFFF0000FFFF, 0x00FF00FF00FF00FF, 0x0F0F0F0F0F0F0F0F, 0x3333333333333333, 0x5555555555555555)
    for shift, mask in zip((16, 8, 4, 2, 1), masks, strict=True):
        values = (values | (values << shift)) & mask
    return values


def _spelt(tiles: Array, level: int) -> Array:
    """The keys of tiles that are numbered within one level."""
    digits = tiles[:, None] // 4 ** np.arange(level - 1, -1, -1) % 4
    return (digits + ord("0")).astype(np.uint8).view(f"S{level}").ravel().astype(str)
