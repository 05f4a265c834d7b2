"""A forecast as an OpenQuake source model, in NRML 0.5."""

from collections.abc import Iterator, Sequence
from xml.sax.saxutils import escape, quoteattr

import numpy as np
import xarray as xr

from quakelazy.errors import InputError, check_number
from quakelazy.files import PathLike, writing
from quakelazy.forecast.convention import as_forecast, check_rates, periods
from quakelazy.graph import block_slices, chunks_of
from quakelazy.grid.bins import LABEL_TOLERANCE
from quakelazy.grid.sphere import wrap_longitude
from quakelazy.grid.strip import is_strip
from quakelazy.grid.time import years_between
from quakelazy.results import Array

_USUAL_DEPTHS = (0.0, 20.0)
_HEAD = """<?xml version="1.0" encoding="utf-8"?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">
<sourceModel name={name}>
<sourceGroup name={name} tectonicRegion={region}>
"""
_SOURCE = """<pointSource id="{number}" name="cell {lat} {lon}">
  <pointGeometry>
    <gml:Point><gml:pos>{lon} {lat}</gml:pos></gml:Point>
    <upperSeismoDepth>{top}</upperSeismoDepth>
    <lowerSeismoDepth>{bottom}</lowerSeismoDepth>
  </pointGeometry>
  <magScaleRel>{scaling}</magScaleRel>
  <ruptAspectRatio>{aspect_ratio}</ruptAspectRatio>
  <incrementalMFD minMag="{centre:.10g}" binWidth="{width:.10g}"><occurRates>{rates}</occurRates></incrementalMFD>
  <nodalPlaneDist>{planes}</nodalPlaneDist>
  <hypoDepthDist><hypoDepth probability="1" depth="{depth}"/></hypoDepthDist>
</pointSource>
"""
_TAIL = "</sourceGroup>\n</sourceModel>\n</nrml>\n"


def write_openquake(
    forecast: xr.DataArray,
    path: PathLike,
    *,
    tectonic_region: str = "Active Shallow Crust",
    depths: tuple[float, float] | None = None,
    planes: Sequence[tuple[float, float, float]] = ((0, 90, 0), (90, 90, 0)),
    scaling: str = "WC1994",
    aspect_ratio: float = 1.5,
    overwrite: bool = False,
) -> None:
    """Write a forecast as a source model for OpenQuake: a point source at each cell's centre, with yearly rates.

    A bin's rate stands at its middle magnitude, and so does that of the open last bin. Masked bins have rate 0, and
    cells without any rate are left out. A forecast says nothing of ruptures, so set their arguments for your region.

    Parameters
    ----------
    forecast : xarray.DataArray
        One window, on a grid, with two or more magnitude bins of one width. A lazy one is written block by block.
    path : str or path
        The XML file. Its folder is made if need be.
    tectonic_region : str
        The name by which your logic tree chooses ground-motion models.
    depths : tuple of float, optional
        The top and bottom of the seismogenic layer in km, with the hypocentres midway. By default they are the
        forecast's `depth_min` and `depth_max`, or else 0 and 20.
    planes : sequence of tuple
        The strike, dip and rake of each nodal plane, in degrees. All are equally likely.
    scaling : str
        OpenQuake's name for the relation of magnitude and rupture area.
    aspect_ratio : float
        A rupture's length over its width.
    overwrite : bool
        Whether an existing file may be replaced.

    Examples
    --------
    >>> cells = xr.DataArray(np.ones((2, 2)), ql.Grid(lat=(0, 2), lon=(0, 2), step=1).coords, ("lat", "lon"))
    >>> ql.write_openquake(ql.forecast_from_map(cells, total=10, start="2021", end="2031"), "sources.xml")
    >>> Path("sources.xml").read_text().count("<pointSource ")
    4
    """
    forecast = _one_window(forecast)
    (start,), (end,) = periods(forecast)
    years = float(years_between(start, end))
    width = _bin_width(forecast.mag.values)
    top, bottom = _depths(depths, forecast)
    shared = {
        "top": top,
        "bottom": bottom,
        "depth": (top + bottom) / 2,
        "scaling": escape(scaling),
        "aspect_ratio": check_number("aspect_ratio", aspect_ratio, above=0),
        "centre": float(forecast.mag[0]) + width / 2,
        "width": width,
        "planes": _nodal_planes(planes),
    }
    name = quoteattr(str(forecast.attrs.get("model") or "forecast"))
    with writing(path, overwrite=overwrite) as scratch, scratch.open("w", encoding="utf-8") as file:
        file.write(_HEAD.format(name=name, region=quoteattr(tectonic_region)))
        number = 0
        for number, (lat, lon, counts) in enumerate(_cells_with_rates(forecast), 1):
            rates = " ".join(map(repr, (counts / years).tolist()))
            file.write(_SOURCE.format(number=number, lat=lat, lon=lon, rates=rates, **shared))
        if not number:
            raise InputError("the forecast is 0 or masked everywhere, so it has no source; give one with rates")
        file.write(_TAIL)


def _one_window(given: xr.DataArray) -> xr.DataArray:
    forecast = as_forecast("the forecast", given)
    if is_strip(forecast):
        raise InputError("a quadtree's tiles are too large to be point sources; put it on a grid with ql.regrid")
    if forecast.sizes.get("time", 1) > 1:
        raise InputError(f"the forecast has {forecast.sizes['time']} windows; select one, as with .isel(time=0)")
    return forecast.isel(time=0) if "time" in forecast.dims else forecast


def _bin_width(edges: Array) -> float:
    widths = np.diff(edges)
    if not len(widths) or np.ptp(widths) > LABEL_TOLERANCE:
        raise InputError(
            "OpenQuake needs two or more magnitude bins of one width; make the forecast with bins such as "
            "mag=(4.95, 7.95, 0.1)"
        )
    return float(widths.mean())


def _depths(depths: tuple[float, float] | None, forecast: xr.DataArray) -> tuple[float, float]:
    if depths is None:
        top, bottom = _USUAL_DEPTHS
        depths = max(forecast.attrs.get("depth_min", top), 0), forecast.attrs.get("depth_max", bottom)
    if np.shape(depths) != (2,):
        raise InputError(f"depths={depths!r} cannot be used; give the top and the bottom in km, such as (0, 20)")
    top = check_number("the top of depths", depths[0], least=0)
    return top, check_number("the bottom of depths", depths[1], above=top)


def _nodal_planes(planes: Sequence[tuple[float, float, float]]) -> str:
    if np.array(planes, object).shape[1:] != (3,):
        raise InputError(f"planes={planes!r} cannot be used; give a list of (strike, dip, rake), as in [(0, 90, 0)]")
    elements = []
    for strike, dip, rake in planes:
        strike = check_number("strike", strike, least=0, most=360) % 360
        dip = check_number("dip", dip, above=0, most=90)
        rake = check_number("rake", rake, above=-180, most=180)
        elements.append(f'<nodalPlane probability="{1 / len(planes)}" strike="{strike}" dip="{dip}" rake="{rake}"/>')
    return "".join(elements)


def _cells_with_rates(forecast: xr.DataArray) -> Iterator[tuple[float, float, Array]]:
    """Each one's latitude, longitude and counts by magnitude."""
    lat, lon = forecast.lat.values, wrap_longitude(forecast.lon.values)
    for rows, columns in block_slices(chunks_of(forecast)[:2]):
        counts = np.asarray(forecast.data[rows, columns])
        check_rates(counts)
        counts = np.nan_to_num(counts)
        for row, column in np.argwhere(counts.any(axis=2)):
            yield float(lat[rows][row]), float(lon[columns][column]), counts[row, column]
