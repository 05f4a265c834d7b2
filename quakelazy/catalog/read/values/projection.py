"""`crs=`: from eastings and northings to degrees, through pyproj."""

import functools
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from quakelazy.catalog.read.columns.aliases import KM_PER_UNIT
from quakelazy.catalog.read.raw import Crs, RawTable
from quakelazy.catalog.read.values.numbers import blanked
from quakelazy.errors import InputError

if TYPE_CHECKING:
    import pyproj

CRS_REMEDY = (
    "name their projection, as in crs='EPSG:32611' (--crs EPSG:32611), or the latitude and longitude of their "
    "origin, as in crs=(52.4, -116.8) (--crs 52.4,-116.8)"
)
_WGS84 = "EPSG:4326"
_NUMBER = r"[+-]?\d+(?:\.\d*)?(?:e-\d+)?"
_ORIGIN = re.compile(rf"\(?\s*(?P<lat>{_NUMBER})[,\s]+(?P<lon>{_NUMBER})(?:[,\s]+(?P<unit>\w+))?\s*\)?")
_AREA_MARGIN_DEGREES = 1  # zones are commonly used somewhat beyond their edges
_DECIMALS = 9  # of a degree, which is 0.1 mm


class Projection(NamedTuple):
    crs: "pyproj.CRS"
    km_per_unit: float | None  # of values whose heading states no unit; an origin alone does not tell it

    @property
    def is_geographic(self) -> bool:
        return self.crs.is_geographic

    def degrees(
        self, table: RawTable, north: pl.Series, east: pl.Series, units: Sequence[float | None]
    ) -> tuple[pl.Series, pl.Series]:
        """Latitudes and longitudes on WGS 84. `units` are the km in those that the two headings state."""
        from pyproj import Transformer

        north_unit, east_unit = units
        y = north.to_numpy() * self._factor(table, north_unit or east_unit)
        x = east.to_numpy() * self._factor(table, east_unit or north_unit)
        lon, lat = Transformer.from_crs(self.crs, _WGS84, always_xy=True).transform(x, y)
        is_lost = pl.Series(~np.isfinite(lat + lon))
        table.reject(is_lost & east.is_not_null() & north.is_not_null(), east, "easting", "is outside the projection")
        self._note_area(table, pl.Series(lat).filter(~is_lost), pl.Series(lon).filter(~is_lost))
        return blanked(pl.Series(lat), is_lost).round(_DECIMALS), blanked(pl.Series(lon), is_lost).round(_DECIMALS)

    def _factor(self, table: RawTable, stated: float | None) -> float:
        """From a column's unit to the projection's."""
        if self.is_geographic:
            return 1.0
        unit = stated or self.km_per_unit
        if unit is None:
            raise table.refuse(
                "the headings do not say in what unit the distances from the origin are; "
                "add 'm', 'km' or 'ft' to it, as in crs=(52.4, -116.8, 'km') (--crs 52.4,-116.8,km)"
            )
        own = _km_per_unit(self.crs)
        return 1.0 if np.isclose(unit, own, rtol=1e-5) else unit / own  # "ft" is the survey foot where that is used

    def _note_area(self, table: RawTable, lat: pl.Series, lon: pl.Series) -> None:
        area = self.crs.area_of_use
        if area is None:
            return
        margin = _AREA_MARGIN_DEGREES
        width = (area.east - area.west) % 360 or 360
        is_within = lat.is_between(area.south - margin, area.north + margin)
        is_within &= (lon - area.west + margin) % 360 <= width + 2 * margin
        table.note_rows(
            ~is_within,
            "{rows:,} events lie outside the area of {crs}; check crs=, the unit of the coordinates, and that the "
            "easting and the northing are not swapped",
            crs=self.crs.name,
        )


def as_projection(crs: Crs) -> Projection | None:
    """None where there is nothing to convert, which needs no pyproj."""
    text = ",".join(map(str, crs)) if isinstance(crs, list | tuple) else str(crs).strip()
    return None if crs is None or text.upper() in (_WGS84, "4326") else _parsed(text)


@functools.lru_cache(maxsize=16)
def _parsed(text: str) -> Projection:
    try:
        import pyproj
    except ImportError:
        raise InputError("crs= needs pyproj; install it with: pip install 'quakelazy[crs]'") from None
    if origin := _ORIGIN.fullmatch(text):
        lat = float(origin["lat"])
        lon = float(origin["lon"])
        if abs(lat) > 90 or abs(lon) > 360 or origin["unit"] not in (None, *KM_PER_UNIT):
            raise InputError(f"crs={text} is no origin; give its latitude, its longitude and perhaps 'm', 'km' or 'ft'")
        crs = pyproj.CRS(proj="aeqd", lat_0=lat, lon_0=lon, datum="WGS84")
        return Projection(crs, KM_PER_UNIT.get(origin["unit"]))
    try:
        crs = pyproj.CRS(int(text) if text.isdecimal() else text)
    except pyproj.exceptions.CRSError:
        raise InputError(f"crs={text!r} is not known; for eastings and northings, {CRS_REMEDY}") from None
    if not crs.is_projected and not crs.is_geographic:
        raise InputError(f"crs={text!r} is no map projection; for eastings and northings, {CRS_REMEDY}")
    return Projection(crs, _km_per_unit(crs))


def _km_per_unit(crs: "pyproj.CRS") -> float:
    return crs.axis_info[0].unit_conversion_factor / 1000
