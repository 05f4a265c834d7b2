"""CSEP's XML forecast, which gives the centres of cells and magnitude bins."""

from dataclasses import dataclass, field
from typing import IO
from xml.etree.ElementTree import Element

import numpy as np
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.files import xml_elements
from quakelazy.forecast.files.csep.bins import MAG_DECIMALS, Depths, forecast_of, masked_rates, table_of_bins
from quakelazy.forecast.files.csep.cells import cells_from_corners, first_wrong
from quakelazy.grid.labels import time_coords
from quakelazy.grid.time import as_period

_TEXT_TAGS = ("modelName", "forecastStartDate", "forecastEndDate")
_TRUTH = {"true": 1.0, "false": 0.0}  # XML Schema's other way to write 1 and 0


@dataclass
class _Document:
    bins: list[tuple[float, float, float, float, float]] = field(default_factory=list)  # lat, lon, mag, rate, flag
    layers: list[tuple[float, float, int]] = field(default_factory=list)  # top, bottom, and the bins up to its end
    text: dict[str, str] = field(default_factory=dict)
    lat_step: float = 0.0
    lon_step: float = 0.0
    mag_step: float | None = None
    last_bin_is_open: bool = True

    def add(self, element: Element) -> None:
        """Take in an element that has just closed."""
        text = (element.text or "").strip()
        if element.tag == "cell":
            self._add_cell(element)
        elif element.tag == "depthLayer":
            self.layers.append((float(element.attrib["min"]), float(element.attrib["max"]), len(self.bins)))
        elif element.tag == "defaultCellDimension":
            self.lat_step = float(element.attrib["latRange"])
            self.lon_step = float(element.attrib["lonRange"])
        elif element.tag == "defaultMagBinDimension" and text:
            self.mag_step = float(text)
        elif element.tag == "lastMagBinOpen" and text:
            self.last_bin_is_open = _flag(text) != 0
        elif element.tag in _TEXT_TAGS and text:
            self.text[element.tag] = text

    def _add_cell(self, cell: Element) -> None:
        lat = float(cell.attrib["lat"])
        lon = float(cell.attrib["lon"])
        cell_flag = _flag(cell.get("mask", "1"))
        for item in cell.iter("bin"):
            flag = _flag(item.attrib["mask"]) if "mask" in item.attrib else cell_flag
            self.bins.append((lat, lon, float(item.attrib["m"]), float(item.text or ""), flag))
        cell.clear()

    def depths(self) -> Depths | None:
        if not self.layers:
            return None
        tops, bottoms, stops = zip(*self.layers, strict=True)
        sizes = np.diff([0, *stops[:-1], len(self.bins)])
        return Depths(np.repeat(tops, sizes), np.repeat(bottoms, sizes))


def _flag(text: str) -> float:
    return _TRUTH[text.lower()] if text.lower() in _TRUTH else float(text)


def read_xml(source: str, stream: IO[bytes], swap_latlon: bool) -> xr.DataArray:
    document = _Document()
    for element in xml_elements(stream, source):
        try:
            document.add(element)
        except (KeyError, ValueError) as error:
            raise InputError(f"{source}: <{element.tag}> {element.attrib} lacks a number ({error}); mend it") from None
    if not (document.bins and document.lat_step > 0 and document.lon_step > 0) or document.mag_step is None:
        raise InputError(
            f"{source} lacks cells, defaultCellDimension or defaultMagBinDimension; give a CSEP XML forecast"
        )

    def where(row: int) -> str:
        return "{}, cell at lat {:g} lon {:g} bin {:g}".format(source, *document.bins[row])

    lat, lon, mag, rates, flags = np.array(document.bins).T
    first_wrong(where, ~np.isfinite(lat + lon + mag), "a position is not a finite number; mend it")
    lat_step, lon_step = document.lat_step, document.lon_step
    if swap_latlon:
        lat, lon = lon, lat
        lat_step, lon_step = lon_step, lat_step
    cells = cells_from_corners(lon - lon_step / 2, lat - lat_step / 2, lat_step, lon_step, where)
    half_bin = document.mag_step / 2
    table = table_of_bins(cells, document.depths(), mag - half_bin, masked_rates(rates, flags, where), where)
    attrs: dict[str, object] = {"model": document.text.get("modelName")}
    if not document.last_bin_is_open:
        attrs["mag_max"] = round(float(mag.max()) + half_bin, MAG_DECIMALS)
    forecast = forecast_of(source, table, attrs)
    start = document.text.get("forecastStartDate")
    end = document.text.get("forecastEndDate")
    return forecast.assign_coords(time_coords(*as_period(start, end))) if start and end else forecast
