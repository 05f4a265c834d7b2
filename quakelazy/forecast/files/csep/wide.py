"""floatCSEP's forecasts, with a row for each cell and a column for each magnitude bin: CSV and HDF5."""

from collections import Counter
from pathlib import Path
from typing import IO

import h5py
import numpy as np
import polars as pl
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.forecast.files.csep.ascii import depth_range, without_masked_tiles
from quakelazy.forecast.files.csep.bins import MAG_DECIMALS, CellRates, Depths, forecast_of, masked_rates
from quakelazy.forecast.files.csep.cells import FileCells, Where, cells_from_edges, cells_from_keys
from quakelazy.forecast.files.csep.text import Head, as_number, fields_of, read_columns
from quakelazy.grid.labels import labels
from quakelazy.notes import warn
from quakelazy.results import Array

_EDGES = ("lon_min", "lon_max", "lat_min", "lat_max")
_DEPTHS = ("depth_min", "depth_max")
_OTHER_SPELLINGS = {"quadkey": "tile", "quadkeys": "tile", "key": "tile", "flag": "mask"}
_ROW_NUMBERS = ""  # the heading of the index that pandas writes


def wide_headings(head: Head) -> list[str] | None:
    """The column names, if they name a cell and magnitude bins. They may stand in a comment."""
    for line in reversed(head.lines):
        names = [_OTHER_SPELLINGS.get(name, name) for name in fields_of(line.lower().replace("#", " "))]
        names_a_cell = "tile" in names or set(_EDGES) <= set(names)
        is_prose = line.lstrip().startswith("#") and len(names) != len(fields_of(head.first_row))
        if names_a_cell and not is_prose and any(as_number(name) is not None for name in names):
            return [_ROW_NUMBERS, *names] if line.startswith((",", '"",')) else names
    return None


def read_wide(source: str, data: bytes, head: Head, headings: list[str], swap_latlon: bool) -> xr.DataArray:
    """The heading of a column of rates is the lower edge of its magnitude bin."""
    if repeated := [name for name, times in Counter(headings).items() if times > 1]:
        raise InputError(f"{source} has the heading {repeated[0]} twice; give each column once")
    bins = [name for name in headings if as_number(name) is not None]
    numbers = {*bins, *_EDGES, *_DEPTHS, "mask"}
    text = [place for place, name in enumerate(headings) if name not in numbers]
    values, where = read_columns(source, data, head, widths=[len(headings)], text=text)
    columns = dict(zip(headings, values, strict=True))
    if unread := [name for name in headings if name not in {*numbers, "tile", _ROW_NUMBERS}]:
        names = ", ".join(unread)
        warn("{file}: the columns {names} are not part of a forecast, and are not read", file=source, names=names)

    if "tile" in columns:
        cells = cells_from_keys(columns["tile"], where)
    else:
        west, east, south, north = (columns[name].to_numpy() for name in _EDGES)
        cells = cells_from_edges(west, east, south, north, where, swap_latlon)
    depths = None
    if "depth_max" in columns:
        bottom = columns["depth_max"].to_numpy()
        depths = Depths(columns["depth_min"].to_numpy() if "depth_min" in columns else np.zeros_like(bottom), bottom)
    rates = np.column_stack([columns[name].to_numpy() for name in bins])
    flags = columns["mask"].to_numpy() if "mask" in columns else np.ones(len(rates))
    return _forecast(source, cells, depths, np.array(bins, float), masked_rates(rates, flags, where), where)


def _forecast(
    source: str, cells: FileCells, depths: Depths | None, mags: Array, rates: Array, where: Where
) -> xr.DataArray:
    edges, order = np.unique(mags.round(MAG_DECIMALS), return_index=True)
    if len(edges) < len(mags) or not np.isfinite(edges).all():
        raise InputError(f"{source} has the magnitude bins {mags.tolist()}; give each lower edge once, as a number")
    in_order = rates if (np.diff(order) > 0).all() else rates[:, order]
    return forecast_of(source, CellRates(cells, depths, edges, in_order, where), {})


def write_tiles(forecast: xr.DataArray, path: Path) -> None:
    """One window on a quadtree, given as a strip."""
    forecast = without_masked_tiles(forecast)
    rates = forecast.values[0]
    if np.isnan(rates).any():
        raise InputError("a CSV file can mask only whole tiles, not single bins; write .dat, .zarr or .nc")
    if "mag_max" in forecast.attrs:
        warn("CSV cannot say that the last bin ends at M {end:g}; the other formats can", end=forecast.attrs["mag_max"])
    top, bottom = depth_range(forecast)
    by_bin = {str(edge): rates[:, n] for n, edge in enumerate(labels(forecast, "mag"))}
    pl.DataFrame({"tile": forecast["key"].values, "depth_min": top, "depth_max": bottom, **by_bin}).write_csv(path)


def read_hdf5(source: str, stream: IO[bytes], group: str, swap_latlon: bool) -> xr.DataArray | None:
    """The forecast in the group of that name, or the file's only one. None for an HDF5 file of another kind."""
    with h5py.File(stream, "r") as file:
        paths = ["/"]
        file.visit(paths.append)
        found = [path for path in paths if _holds_a_forecast(file[path])]
        chosen = [path for path in found if path == group.strip("/")] if group else found
        if len(chosen) == 1:
            return _read_group(source, file[chosen[0]], swap_latlon)
        if not found:
            return None
    raise InputError(
        f"{source} holds forecasts in the groups {', '.join(found[:10])}{', ...' if len(found) > 10 else ''}; "
        f"name one after the file, as in model.hdf5/{found[-1]}"
    )


def _holds_a_forecast(node: h5py.HLObject) -> bool:
    has_rates = isinstance(node, h5py.Group) and "rates" in node and "magnitudes" in node
    return has_rates and ("bboxes" in node or "quadkeys" in node)


def _read_group(source: str, group: h5py.Group, swap_latlon: bool) -> xr.DataArray:
    def where(row: int) -> str:
        return f"{source}, cell {row}"

    rates = np.asarray(group["rates"], float)
    mags = np.asarray(group["magnitudes"], float)
    count = len(rates) if rates.ndim else 0
    shapes = {"rates": (count, mags.size), "bboxes": (count, 4, 2), "quadkeys": (count,), "poly_mask": (count,)}
    for name, shape in shapes.items():
        if name in group and (group[name].shape != shape or not rates.size):
            raise InputError(
                f"{source}: {name} has shape {group[name].shape}; {count} cells and {mags.size} magnitude bins "
                f"need {shape}, and at least one of each"
            )
    if "quadkeys" in group:
        cells = cells_from_keys(pl.Series(group["quadkeys"][:].astype(str)), where)
    else:
        lon, lat = np.asarray(group["bboxes"], float).T  # each by (corner, cell)
        cells = cells_from_edges(lon.min(axis=0), lon.max(axis=0), lat.min(axis=0), lat.max(axis=0), where, swap_latlon)
    flags = np.asarray(group["poly_mask"], float) if "poly_mask" in group else np.ones(count)
    return _forecast(source, cells, None, mags.ravel(), masked_rates(rates, flags, where), where)
