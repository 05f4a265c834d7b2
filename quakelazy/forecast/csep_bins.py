"""From a list of bins, as the CSEP formats give it, to rates on a grid."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quakelazy.errors import InputError
from quakelazy.grid.bins import LABEL_TOLERANCE
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import continuous_longitudes
from quakelazy.results import Array


class Bins(NamedTuple):
    west: Array
    south: Array
    mag: Array
    rate: Array
    used: Array  # False where the bin is masked
    step: tuple[float, float]
    where: Callable[[int], str]  # names a bin's place in the file


def first_wrong(where: Callable[[int], str], wrong: Array, rule: str) -> None:
    if wrong.any():
        more = f" (and {count - 1:,} more)" if (count := np.count_nonzero(wrong)) > 1 else ""
        raise InputError(f"{where(int(wrong.argmax()))}{more}: {rule}")


def gridded(bins: Bins) -> tuple[Grid, Array, Array]:
    """The grid, whose region is the listed cells; the magnitude edges; and the rates."""
    first_wrong(bins.where, bins.used & (bins.rate < 0), "the rate is negative; rates must be at least 0")
    first_wrong(bins.where, bins.used & ~np.isfinite(bins.rate), "the rate is not finite; mask the bin with flag 0")
    first_wrong(
        bins.where,
        (bins.south < -90 - LABEL_TOLERANCE) | (bins.south + bins.step[0] > 90 + LABEL_TOLERANCE),
        "the latitude is beyond -90..90; if latitude and longitude are swapped, change swap_latlon (--swap-latlon)",
    )
    south, row = _lattice(bins, bins.south, bins.step[0])
    wests = np.unique(bins.west)
    shifted = continuous_longitudes(wests) if len(wests) > 1 else wests
    west, col = _lattice(
        bins, bins.west if shifted is wests else shifted[np.searchsorted(wests, bins.west)], bins.step[1]
    )
    rows, cols = int(row.max()) + 1, int(col.max()) + 1
    box = Grid((south, round(south + rows * bins.step[0], 9)), (west, west + cols * bins.step[1]), bins.step)
    mag = bins.mag.round(6)
    edges = np.unique(mag)
    if rows * cols * len(edges) > max(1000 * len(mag), 10**8):
        raise InputError(
            f"{bins.where(0)}: the bins are scattered over {box} and {len(edges)} magnitudes; are the columns in order?"
        )
    cell = row * cols + col
    flat = cell * len(edges) + np.searchsorted(edges, mag)
    listed = _check_complete(bins, cell, flat, edges, rows * cols)
    rates = np.full(rows * cols * len(edges), np.nan)
    rates[flat] = np.where(bins.used, bins.rate, np.nan)
    return Grid(*box.bounds, box.step, listed.reshape(rows, cols)), edges, rates.reshape(rows, cols, -1)


def _lattice(bins: Bins, low_edges: Array, step: float) -> tuple[float, Array]:
    steps = (low_edges - low_edges[0]) / step
    nearest = np.rint(steps)
    first_wrong(
        bins.where,
        np.abs(steps - nearest) > 1e-3,
        f"the cell is off the {step:g} degree grid of the first; cells must line up",
    )
    return round(float(low_edges.min()), 5 if step == round(step, 4) else 9), (nearest - nearest.min()).astype(np.int64)


def _check_complete(bins: Bins, cell: Array, flat: Array, edges: Array, cells: int) -> Array:
    """Each listed cell must have each magnitude bin once."""
    times = np.bincount(flat, minlength=cells * len(edges))
    if times.max() > 1:
        repeats = np.ones(len(flat), bool)
        repeats[np.unique(flat, return_index=True)[1]] = False
        original = bins.where(int(np.argmax(flat == flat[repeats.argmax()]))).rpartition(", ")[2]
        first_wrong(
            bins.where, repeats, f"duplicate of the bin at {original}; give each bin once, with depth layers added up"
        )
    per_cell = np.bincount(cell, minlength=cells)
    if ((per_cell > 0) & (per_cell < len(edges))).any():
        per_edge = times.reshape(cells, -1).sum(axis=0)
        stray = per_edge[flat % len(edges)] < per_edge.max() / 2
        first_wrong(bins.where, stray, "ragged: most cells lack this magnitude bin; give every cell the same bins")
        short = int(np.argmax(per_cell[cell] < len(edges)))
        lacking = edges[times.reshape(cells, -1)[cell[short]] == 0][0]
        raise InputError(
            f"{bins.where(short)}: ragged: this cell lacks the bin from M {lacking:g}; give every cell the same bins"
        )
    return per_cell > 0
