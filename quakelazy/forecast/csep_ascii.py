"""CSEP's ASCII forecast: west, east, south, north, top, bottom, M from, M to, rate, flag."""

import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.catalog.formats.decode import as_utf8
from quakelazy.errors import InputError
from quakelazy.forecast.convention import check_rates
from quakelazy.forecast.csep_bins import Bins, first_wrong
from quakelazy.graph import block_starts, even_chunks
from quakelazy.grid.bins import DECIMALS
from quakelazy.grid.labels import grid_of, labels, region_of
from quakelazy.grid.sphere import wrap_longitude
from quakelazy.results import Array

_COLUMNS = 10


def read_ascii(source: str, data: bytes, swap_latlon: bool) -> tuple[Bins, dict[str, Any]]:
    data = as_utf8(source, data, None, lambda _: 0)
    columns, lines = _regular(data) or _irregular(source, data)

    def where(row: int) -> str:
        return f"{source}, line {lines[row]}"

    west, east, south, north, top, bottom, mag, mag_end, rate, flag = columns
    if swap_latlon:
        west, east, south, north = south, north, west, east
    first_wrong(where, ~np.isfinite(west + east + south + north + mag), "an edge is not a finite number; mend it")
    first_wrong(where, (flag != 0) & (flag != 1), "the mask flag is neither 0 nor 1; mend it")
    first_wrong(where, mag_end <= mag, "the magnitude bin is empty; give its lower edge, then its upper")
    step = (_step(where, north - south), _step(where, np.where(east < west - 180, east + 360, east) - west))
    depths = {"depth_min": float(top.min()), "depth_max": float(bottom.max())}
    return Bins(west, south, mag, rate, flag == 1, step, where), depths


def _step(where: Any, sizes: Array) -> float:
    step = float(np.median(sizes[:: len(sizes) // 1000 + 1]))
    first_wrong(where, sizes <= 0, "the cell is empty; give the lower edge, then the upper")
    first_wrong(
        where,
        np.abs(sizes - step) > 1e-3 * step,
        f"the cell is not {step:g} degrees like the others; all must be one size",
    )
    return round(step, 4) if abs(step - round(step, 4)) < 2e-5 * min(step * 10, 1) else 1 / round(1 / step, 2)


def _regular(data: bytes) -> tuple[list[Array], Any] | None:
    """The usual file, with one separator and nothing but rows."""
    separator = "\t" if b"\t" in data[:200] else " "
    schema = {str(n): pl.Float64 for n in range(_COLUMNS)}
    try:
        frame = pl.read_csv(data, has_header=False, separator=separator, schema=schema, quote_char=None)
    except pl.exceptions.PolarsError:
        return None
    if not frame.height or any(column.null_count() for column in frame):
        return None
    return [column.to_numpy() for column in frame], range(1, frame.height + 1)


def _irregular(source: str, data: bytes) -> tuple[list[Array], Any]:
    """Any spacing or commas, with comments, blank lines and a header; the flag column may be absent."""
    text = pl.Series("text", data.decode().split("\n")).str.replace(r"#.*", "")
    rows = pl.DataFrame({"fields": text.str.extract_all(r"[^\s,;]+")}).with_row_index("line", 1)
    rows = rows.filter(pl.col("fields").list.len() > 0)
    if rows.height and re.match(r"(?i)\W*(lon|lat|min)", rows["fields"][0][0]):
        rows = rows.slice(1)
    if not rows.height:
        raise InputError(f"{source} has no rows; give a CSEP forecast of {_COLUMNS} columns")
    lines, widths = rows["line"].to_numpy(), rows["fields"].list.len().to_numpy()

    def where(row: int) -> str:
        return f"{source}, line {lines[row]}"

    width = _COLUMNS - 1 if np.median(widths) == _COLUMNS - 1 and widths[0] == _COLUMNS - 1 else _COLUMNS
    first_wrong(
        where, widths != width, f"ragged: the row does not have the {width} columns of a CSEP forecast; mend it"
    )
    columns = [rows["fields"].list.get(n).str.replace("[dD]", "e").cast(pl.Float64, strict=False) for n in range(width)]
    first_wrong(where, np.any([column.is_null() for column in columns], axis=0), "a value is not a number; mend it")
    return [column.to_numpy() for column in columns] + [np.ones(rows.height)] * (_COLUMNS - width), lines


def write_ascii(forecast: xr.DataArray, stream: io.BufferedIOBase) -> None:
    """Magnitude runs fastest, then latitude, which is the order that pyCSEP needs."""
    for rows in _rows(forecast):
        stream.write(rows.write_csv(separator="\t", include_header=False).encode())


def _rows(forecast: xr.DataArray) -> Iterator[pl.DataFrame]:
    grid, edges, region = grid_of(forecast), labels(forecast, "mag"), region_of(forecast)
    dlat, dlon = grid.step
    mag_ends = np.append(edges[1:], max(10.0, edges[-1] + 1))
    strips = block_starts(forecast.chunksizes.get("lon") or even_chunks(grid.shape[1], 200))
    for first, stop in itertools.pairwise(strips):
        rates = forecast[:, first:stop].values.transpose(1, 0, 2)
        check_rates(rates)
        listed = ~np.isnan(rates).all(axis=2) | (region is not None and region[:, first:stop].T > 0)
        col, row = np.nonzero(listed)
        south = np.round(grid.lat[row] - dlat / 2, DECIMALS - 1) + 0.0
        west = wrap_longitude(np.round(grid.lon[first + col] - dlon / 2, DECIMALS - 1)) + 0.0
        cells = {
            "west": west,
            "east": np.round(west + dlon, DECIMALS),
            "south": south,
            "north": np.round(south + dlat, DECIMALS),
        }
        rates = rates[listed].ravel()
        yield pl.DataFrame({name: values.repeat(len(edges)) for name, values in cells.items()}).with_columns(
            top=float(forecast.attrs.get("depth_min", 0)),
            bottom=float(forecast.attrs.get("depth_max", 30)),
            mag=pl.Series(np.tile(edges, len(row))),
            mag_end=pl.Series(np.tile(mag_ends, len(row))),
            rate=pl.Series(np.nan_to_num(rates)),
            flag=pl.Series(~np.isnan(rates)).cast(pl.Int8),
        )
