"""CSEP's ASCII forecast, with a row for each bin: west, east, south, north, top, bottom, M from, M to, rate, flag.

On a quadtree each row begins with its tile's key, and has no flag.
"""

import io
import itertools
import re
from collections.abc import Iterator

import numpy as np
import polars as pl
import xarray as xr

from quakelazy.errors import InputError, check_number
from quakelazy.forecast.convention import check_rates
from quakelazy.forecast.files.csep.bins import MAG_DECIMALS, Depths, forecast_of, masked_rates, table_of_bins
from quakelazy.forecast.files.csep.cells import Where, cells_from_edges, cells_from_keys, first_wrong
from quakelazy.forecast.files.csep.text import Head, as_number, fields_of, read_columns
from quakelazy.graph import block_starts, even_chunks
from quakelazy.grid.bins import DECIMALS, LABEL_TOLERANCE
from quakelazy.grid.labels import grid_of, labels, region_of
from quakelazy.grid.quadtree import TileBounds, is_key, tile_bounds
from quakelazy.grid.sphere import wrap_longitude
from quakelazy.grid.strip import is_strip
from quakelazy.notes import warn
from quakelazy.results import Array

_COLUMNS_BEFORE_FLAG = 9
_OPEN_END = 10.0  # the upper edge that CSEP gives to an open last bin
_ALL_DEPTHS = (0.0, 1000.0)  # km; no earthquake is known below about 750
# The format cannot tell a closed last bin from an open one, so a comment does, which pyCSEP passes over.
_CLOSED_COMMENT = "# lastMagBinOpen=0"
_MISREAD = "pyCSEP will misread the file: {why}"
_MASKED_BINS = "some cells are masked in only some of their magnitude bins"
_FILL = "for pyCSEP, select the bins with .sel(mag=...), or give the masked ones a rate"
_STRIP_COLUMNS = 200
_TILES_AT_A_TIME = 50_000
_NUMBER = rb"(-?[\d.]+\d(?:e[+-]?\d+)?|-?\d)"
_ROW = re.compile(rb"(?m)^\s*" + rb"[\s,]+".join([_NUMBER] * _COLUMNS_BEFORE_FLAG))


def looks_like_ascii(start: bytes, head: Head) -> bool:
    """Only CSEP's rows begin with two pairs of edges the same distance apart, or with a tile's key and edges."""
    if _has_keys(head):
        return True
    row = _ROW.search(start)
    edges = [as_number(field.decode()) for field in row.groups()[:4]] if row else [None]
    if None in edges:
        return False
    west, east, south, north = np.array(edges)
    return bool(east > west and abs((east - west) - (north - south)) < 1e-4)


def _has_keys(head: Head) -> bool:
    fields = fields_of(head.first_row)
    if len(fields) <= _COLUMNS_BEFORE_FLAG or not is_key(fields[0]):
        return False
    stated = TileBounds(*np.array([[as_number(field)] for field in fields[1:5]], float))
    return bool(_fit_their_keys(stated, tile_bounds(fields[:1])).all())


def _fit_their_keys(stated: TileBounds, true: TileBounds) -> Array:
    """Whether each row's edges are those of its tile, as far as printed decimals show, in either order."""
    tolerance = np.maximum(0.1 * (true.north - true.south), 0.01)
    swapped = TileBounds(west=stated.south, east=stated.north, south=stated.west, north=stated.east)
    errors = [np.abs(np.subtract(edges, true)).max(axis=0) for edges in (stated, swapped)]
    return np.minimum(*errors) <= tolerance


def read_ascii(source: str, data: bytes, head: Head, swap_latlon: bool) -> xr.DataArray:
    has_keys = _has_keys(head)
    if has_keys:
        (keys, *numbers), where = read_columns(source, data, head, widths=(10, 11), text=[0])
    else:
        numbers, where = read_columns(source, data, head, widths=(10, 9))
    west, east, south, north, top, bottom, mag, mag_end, rates, *flag = (column.to_numpy() for column in numbers)
    first_wrong(where, mag_end <= mag, "the magnitude bin is empty; give its lower edge, then its upper")
    if has_keys:
        cells = cells_from_keys(keys, where)
        true = TileBounds(*(cells.coords[side].values[cells.of_row] for side in TileBounds._fields))
        fit = _fit_their_keys(TileBounds(west, east, south, north), true)
        first_wrong(where, ~fit, "the edges are not those of the tile with this key; mend the row")
    else:
        cells = cells_from_edges(west, east, south, north, where, swap_latlon)
    rates = masked_rates(rates, flag[0] if flag else np.ones(len(rates)), where)
    table = table_of_bins(cells, Depths(top, bottom), mag, rates, where)
    _note_bins_that_do_not_meet(mag, mag_end, table.mag_edges, where)
    last_end = float(mag_end.max(where=mag == mag.max(), initial=-np.inf))
    return forecast_of(source, table, _last_bin_attrs(head, last_end))


def _note_bins_that_do_not_meet(mag: Array, mag_end: Array, edges: Array, where: Where) -> None:
    next_edge = np.append(edges[1:], np.nan)[np.searchsorted(edges, mag.round(MAG_DECIMALS))]
    apart = np.abs(mag_end - next_edge) > 0.011  # some files end the bin before M 5.1 at 5.09
    if apart.any():
        row = int(apart.argmax())
        warn(
            "{where}: the bin from M {mag:g} ends at {end:g}, but the next begins at {next:g}; each bin is taken to "
            "reach the next, so the rates must not be cumulative",
            where=where(row),
            mag=mag[row],
            end=mag_end[row],
            next=next_edge[row],
        )


def _last_bin_attrs(head: Head, end: float) -> dict[str, float]:
    """pyCSEP takes every last bin as open, and open ones that end at 9.05 are in use, so the edge alone closes none."""
    if _CLOSED_COMMENT in map(str.strip, head.lines):
        return {"mag_max": end}
    return {"mag_nominal_max": round(end, MAG_DECIMALS)} if end < _OPEN_END else {}


def write_ascii(forecast: xr.DataArray, stream: io.BufferedIOBase) -> None:
    """Magnitude runs fastest, then latitude, which is the order that pyCSEP needs."""
    for difference in _differences_for_pycsep(forecast):
        warn(_MISREAD, why=difference)
    if "mag_max" in forecast.attrs:
        stream.write(f"{_CLOSED_COMMENT}\n".encode())
    for rows in _tile_rows(forecast) if is_strip(forecast) else _rows(forecast):
        text = io.BytesIO()
        rows.write_csv(text, separator="\t", include_header=False, quote_style="never")
        stream.write(text.getbuffer())


def _differences_for_pycsep(forecast: xr.DataArray) -> Iterator[str]:
    """What pyCSEP 0.8 assumes of every file, and this one does not meet."""
    if "mag_max" in forecast.attrs:
        yield f"it takes the last magnitude bin as open, not as ending at M {forecast.attrs['mag_max']:g}"
    widths = np.diff(labels(forecast, "mag"))
    if len(widths) and np.ptp(widths) > LABEL_TOLERANCE:
        yield "it takes all magnitude bins to be as wide as the first; for pyCSEP, use bins of one width"
    if is_strip(forecast):
        return
    grid = grid_of(forecast)
    lat_step, lon_step = grid.step
    _, (_, east) = grid.bounds
    if abs(lat_step - lon_step) > LABEL_TOLERANCE:
        yield f"it takes cells as square, and these are {lat_step:g} by {lon_step:g} degrees; use ql.regrid first"
    elif 1 in grid.shape:
        yield "in a grid of one row or column, it also counts events north or east of the cells; use a smaller step"
    if east > 180 and abs(360 / lon_step - round(360 / lon_step)) > 1e-6:
        yield f"across longitude 180 it needs a step that divides 360, not {lon_step:g}; use ql.regrid first"


def without_masked_tiles(forecast: xr.DataArray) -> xr.DataArray:
    """pyCSEP's files of tiles have no flags, so a tile is masked by leaving it out. `forecast` is a strip."""
    rates = forecast.values[0]
    check_rates(rates)
    is_masked = np.isnan(rates).all(axis=1)
    if is_masked.all():
        raise InputError("every tile is masked, which a text file cannot hold; write .zarr or .nc")
    if is_masked.any():
        warn("{tiles:,} tiles are masked and are left out of the file; .zarr and .nc keep them", tiles=is_masked.sum())
    return forecast.copy(data=rates[None]).isel(lon=~is_masked)


def _bin_columns(forecast: xr.DataArray) -> pl.DataFrame:
    """The depths and the two edges of each magnitude bin."""
    top, bottom = depth_range(forecast)
    edges = labels(forecast, "mag")
    last_end = forecast.attrs.get("mag_max", max(_OPEN_END, edges[-1] + 1))
    ends = np.append(edges[1:], check_number("the forecast's mag_max", last_end, above=edges[-1]))
    return pl.DataFrame({"top": top, "bottom": bottom, "mag": edges, "end": ends})


def depth_range(forecast: xr.DataArray) -> tuple[float, float]:
    surface, deepest = _ALL_DEPTHS
    top = check_number("the forecast's depth_min", forecast.attrs.get("depth_min", surface))
    bottom = forecast.attrs.get("depth_max", np.inf)
    bottom = deepest if bottom == np.inf else check_number("the forecast's depth_max", bottom)
    if bottom <= top:
        raise InputError(f"the forecast is for depths from {top:g} to {bottom:g} km; give depth_min below depth_max")
    return top, bottom


def _tile_rows(forecast: xr.DataArray) -> Iterator[pl.DataFrame]:
    forecast = without_masked_tiles(forecast)
    rates = forecast.values[0]
    has_flags = bool(np.isnan(rates).any())
    if has_flags:
        warn(_MISREAD, why=f"{_MASKED_BINS}, so rows end in a flag, which it takes for the rate; {_FILL}")
    tiles = pl.DataFrame({name: forecast[name].values for name in ("key", *TileBounds._fields)})
    bins = _bin_columns(forecast)
    for first in range(0, len(rates), _TILES_AT_A_TIME):
        own = rates[first : first + _TILES_AT_A_TIME]
        tile, mag = np.indices(own.shape).reshape(2, -1)
        rows = tiles[first + tile].hstack(bins[mag]).with_columns(rate=pl.Series(np.nan_to_num(own.ravel())))
        yield rows.with_columns(flag=pl.Series(~np.isnan(own.ravel())).cast(pl.Int8)) if has_flags else rows


def _rows(forecast: xr.DataArray) -> Iterator[pl.DataFrame]:
    """The rows of a strip of longitudes at a time, which bounds the memory."""
    grid = grid_of(forecast)
    region = region_of(forecast)
    lat_step, lon_step = grid.step
    # Adding zero turns -0.0 into 0.0.
    souths = np.round(grid.lat - lat_step / 2, DECIMALS - 1) + 0.0
    wests = wrap_longitude(np.round(grid.lon - lon_step / 2, DECIMALS - 1)) + 0.0
    bins = _rows_as_text(_bin_columns(forecast))
    strips = block_starts(forecast.chunksizes.get("lon") or even_chunks(len(wests), _STRIP_COLUMNS))
    has_masked_bins = False
    for first, stop in itertools.pairwise(strips):
        rates = forecast[:, first:stop].values.transpose(1, 0, 2)
        check_rates(rates)
        listed = ~np.isnan(rates).all(axis=2)
        has_masked_bins |= bool(np.isnan(rates[listed]).any())
        if region is not None:
            listed |= region[:, first:stop].T > 0
        col, row = np.nonzero(listed)
        west = wests[first + col]
        south = souths[row]
        east, north = np.round(west + lon_step, DECIMALS), np.round(south + lat_step, DECIMALS)
        cells = _rows_as_text(pl.DataFrame({"west": west, "east": east, "south": south, "north": north}))
        # Only the rate differs from row to row, so the rest is made text once for each cell and for each bin.
        rates = rates[listed].ravel()
        cell, mag = np.indices((len(row), len(bins)), np.uint32).reshape(2, -1)
        flag = (~np.isnan(rates)).view(np.int8)
        yield pl.DataFrame({"cell": cells[cell], "bin": bins[mag], "rate": np.nan_to_num(rates), "flag": flag})
    if has_masked_bins:
        warn(_MISREAD, why=f"{_MASKED_BINS}, and it gives a cell the flag of its first; {_FILL}")


def _rows_as_text(numbers: pl.DataFrame) -> pl.Series:
    return pl.Series(numbers.write_csv(separator="\t", include_header=False).splitlines(), dtype=pl.String)
