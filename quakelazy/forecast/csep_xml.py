"""CSEP's XML forecast, which gives the centres of cells and magnitude bins."""

from typing import IO, Any

import numpy as np

from quakelazy.errors import InputError
from quakelazy.files import xml_elements
from quakelazy.forecast.csep_bins import Bins, first_wrong

_TEXT = {
    "modelName": "model",
    "forecastStartDate": "start",
    "forecastEndDate": "end",
    "defaultMagBinDimension": "mag_step",
}


def read_xml(source: str, stream: IO[bytes], swap_latlon: bool) -> tuple[Bins, dict[str, Any]]:
    rows: list[tuple[float, ...]] = []
    found: dict[str, Any] = {}
    for element in xml_elements(stream, source):
        try:
            if element.tag == "cell":
                lat, lon = float(element.attrib["lat"]), float(element.attrib["lon"])
                for item in element.iter("bin"):
                    flag = item.get("mask", element.get("mask", "1"))
                    rows.append((lat, lon, float(item.attrib["m"]), float(item.text or ""), float(flag)))
                element.clear()
            elif element.tag == "defaultCellDimension":
                found["step"] = (float(element.attrib["latRange"]), float(element.attrib["lonRange"]))
            elif element.tag == "depthLayer":
                found |= {f"depth_{end}": float(element.attrib[end]) for end in ("min", "max")}
            elif element.tag in _TEXT and (text := (element.text or "").strip()):
                found[_TEXT[element.tag]] = float(text) if element.tag == "defaultMagBinDimension" else text
        except (KeyError, ValueError) as error:
            raise InputError(f"{source}: <{element.tag}> {element.attrib} lacks a number ({error}); mend it") from None
    if not rows or not min(found.get("step", [0])) > 0 or "mag_step" not in found:
        raise InputError(
            f"{source} lacks cells, defaultCellDimension or defaultMagBinDimension; give a CSEP XML forecast"
        )
    lat, lon, mag, rate, flag = np.array(rows).T

    def where(row: int) -> str:
        return f"{source}, cell at lat {rows[row][0]:g} lon {rows[row][1]:g} bin {rows[row][2]:g}"

    first_wrong(where, ~np.isfinite(lat + lon + mag), "a position is not a finite number; mend it")
    step = found.pop("step")
    if swap_latlon:
        lat, lon, step = lon, lat, step[::-1]
    edges = (lon - step[1] / 2, lat - step[0] / 2, mag - found.pop("mag_step") / 2)
    return Bins(*edges, rate, flag != 0, step, where), found
