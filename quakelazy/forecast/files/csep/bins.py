"""From rates as the CSEP formats list them, by bin or by cell, to a forecast."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from quakelazy.errors import InputError
from quakelazy.forecast.convention import DESCRIPTION
from quakelazy.forecast.files.csep.cells import FileCells, Where, first_wrong
from quakelazy.grid.labels import mag_coord
from quakelazy.notes import warn
from quakelazy.results import Array, plain_attrs

MAG_DECIMALS = 6


class Depths(NamedTuple):
    """The depth layer of each row, in km."""

    top: Array
    bottom: Array


class CellRates(NamedTuple):
    """A row for each cell and depth layer."""

    cells: FileCells
    depths: Depths | None
    mag_edges: Array
    rates: Array  # by (row, magnitude bin); NaN where masked
    where: Where


def masked_rates(rates: Array, flags: Array, where: Where) -> Array:
    """The rates, which have one or several columns, with NaN in the rows whose flag is not 1."""
    used = flags == 1
    odd = ~used & (flags != 0)
    if odd.any():
        first = int(odd.argmax())
        warn(
            "{where}: the mask flag is {flag:g}; every flag but 1 masks, as in pyCSEP, and {odd:,} of {rows:,} are "
            "neither 0 nor 1",
            where=where(first),
            flag=flags[first],
            odd=np.count_nonzero(odd),
            rows=len(flags),
        )
    by_row = rates.reshape(len(flags), -1)
    first_wrong(where, used & (by_row < 0).any(axis=1), "the rate is negative; rates must be at least 0")
    first_wrong(where, used & ~np.isfinite(by_row).all(axis=1), "the rate is not finite; mask the bin with flag 0")
    return np.where(used[:, None], by_row, np.nan).reshape(rates.shape)


def table_of_bins(cells: FileCells, depths: Depths | None, mag: Array, rates: Array, where: Where) -> CellRates:
    """Gather a list of bins, each with its lower magnitude edge. A cell's layer must have each bin once."""
    first_wrong(where, ~np.isfinite(mag), "an edge is not a finite number; mend it")
    mag = mag.round(MAG_DECIMALS)
    edges = np.unique(mag)
    if math.prod(cells.sizes.values()) * len(edges) > max(1000 * len(mag), 10**8):
        raise InputError(
            f"{where(0)}: the bins are scattered over {' x '.join(map(str, cells.sizes.values()))} cells and "
            f"{len(edges)} magnitudes; are the columns in order?"
        )
    layer = _layer_numbers(depths, len(mag))
    first_bin, row = _distinct(cells.of_row * (layer.max() + 1) + layer)
    column = np.searchsorted(edges, mag)
    _check_each_bin_once(row, column, edges, where)
    by_row = np.empty((len(first_bin), len(edges)))
    by_row[row, column] = rates
    return CellRates(
        cells=cells._replace(of_row=cells.of_row[first_bin]),
        depths=None if depths is None else Depths(depths.top[first_bin], depths.bottom[first_bin]),
        mag_edges=edges,
        rates=by_row,
        where=lambda number: where(int(first_bin[number])),
    )


def _layer_numbers(depths: Depths | None, rows: int) -> Array:
    if depths is None:
        return np.zeros(rows, np.int64)
    _, top = _distinct(np.nan_to_num(depths.top))
    _, bottom = _distinct(np.nan_to_num(depths.bottom))
    return _distinct(top * (bottom.max() + 1) + bottom)[1]


def _distinct(values: Array) -> tuple[Array, Array]:
    """Where each distinct value first stands, and the number of each value among them.

    A file repeats its values in long runs, so only the head of each run is sorted.
    """
    heads = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    _, first_head, numbers = np.unique(values[heads], return_index=True, return_inverse=True)
    return heads[first_head], numbers.repeat(np.diff(heads, append=len(values)))


def _check_each_bin_once(row: Array, column: Array, edges: Array, where: Where) -> None:
    rows = int(row.max()) + 1
    place = row * len(edges) + column
    if len(place) == rows * len(edges) and np.bincount(place).max() == 1:
        return
    _check_no_repeats(place, "bin", where)
    rows_with_bin = np.bincount(column)
    is_stray = rows_with_bin[column] < rows_with_bin.max() / 2
    first_wrong(where, is_stray, "ragged: most cells lack this magnitude bin; give every cell the same bins")
    short = int(np.argmax(np.bincount(row)[row] < len(edges)))
    lacking = np.delete(edges, column[row == row[short]])[0]
    raise InputError(
        f"{where(short)}: ragged: this cell lacks the bin from M {lacking:g}; give every cell the same bins"
    )


def _check_no_repeats(places: Array, what: str, where: Where) -> None:
    is_repeat = np.ones(len(places), bool)
    is_repeat[np.unique(places, return_index=True)[1]] = False
    if is_repeat.any():
        original = where(int(np.argmax(places == places[is_repeat.argmax()]))).rpartition(", ")[2]
        first_wrong(where, is_repeat, f"duplicate of the {what} at {original}; give each {what} once")


def forecast_of(source: str, table: CellRates, attrs: Mapping[str, object]) -> xr.DataArray:
    """The forecast, without a period. Depth is not a dimension, so a cell's layers are added up."""
    cells = table.cells
    layer = _layer_numbers(table.depths, len(cells.of_row))
    _check_no_repeats(cells.of_row * (layer.max() + 1) + layer, "cell", table.where)
    rates = np.full((math.prod(cells.sizes.values()), len(table.mag_edges)), np.nan)
    if table.depths is None or not layer.any():
        rates[cells.of_row] = table.rates
    else:
        _check_layers(source, cells.of_row, table.depths, table.where)
        rates[cells.of_row] = 0
        np.add.at(rates, cells.of_row, table.rates)
    forecast = xr.DataArray(
        rates.reshape(*cells.sizes.values(), -1),
        {**cells.coords, **mag_coord(table.mag_edges)},
        (*cells.sizes, "mag"),
        name="forecast",
        attrs=plain_attrs({**_depth_range(source, table.depths), **attrs}) | DESCRIPTION,
    )
    return forecast.set_xindex("key") if "key" in forecast.coords else forecast


def _check_layers(source: str, cell: Array, depths: Depths, where: Where) -> None:
    """Refuse layers that overlap, and say what the sum of the others does not show."""
    order = np.lexsort((depths.top, cell))
    upper = order[:-1]
    lower = order[1:]
    in_one_cell = cell[upper] == cell[lower]
    overlaps = np.zeros(len(cell), bool)
    overlaps[lower] = in_one_cell & ~(depths.top[lower] >= depths.bottom[upper])
    first_wrong(where, overlaps, "the depth layer overlaps another of this cell; give layers that can be added up")

    top = np.nanmin(depths.top)
    bottom = np.nanmax(depths.bottom)
    clauses = []
    if in_one_cell.any():
        clauses.append("each cell's layers are added up, and a bin that is masked in any layer is masked")
    thickness = np.bincount(cell, depths.bottom - depths.top)[np.unique(cell)]
    if partial := np.count_nonzero(~np.isclose(thickness, bottom - top)):
        clauses.append("{partial:,} of {cells:,} cells cover only part of that, but are tested on all of it")
    kind = "{file} has several depth layers, from {top:g} to {bottom:g} km: " + "; ".join(clauses)
    warn(kind, file=source, top=top, bottom=bottom, partial=partial, cells=len(thickness))


def _depth_range(source: str, depths: Depths | None) -> dict[str, float]:
    if depths is None:
        return {}
    top = float(depths.top.min())
    bottom = float(depths.bottom.max())
    if not top < bottom:
        kind = "{file} gives depths from {top:g} to {bottom:g} km, which is no range; they are not used"
        warn(kind, file=source, top=top, bottom=bottom)
        return {}
    return {"depth_min": top, "depth_max": bottom}
