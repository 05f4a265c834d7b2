"""Which bin of a cube each event falls in, and why the others fall in none."""

from collections import Counter

import numpy as np

from quakelazy.catalog.schema import Events
from quakelazy.cube.frame import Axes
from quakelazy.errors import InputError, warn
from quakelazy.grid.bins import magnitude_bin
from quakelazy.grid.cells import Grid
from quakelazy.grid.time import time_bin
from quakelazy.results import Array

REASONS = ("missing", "outside_time", "outside_region", "below_magnitude")
Tally = Counter[str]


def bin_events(events: Events, axes: Axes, tally: Tally) -> tuple[Array, ...]:
    """Step, row, column and magnitude bin of the events that count. Each other event adds to one reason."""
    step = time_bin(events.time, axes.time_edges)
    row, col = axes.grid.locate(events.lat, events.lon)
    mag = magnitude_bin(events.mag, axes.mag_edges)
    kept = keep(tally, events.complete, step >= 0, row >= 0, mag >= 0)
    note_swapped(events, axes.grid, row, tally)
    return step[kept], row[kept], col[kept], mag[kept]


def keep(tally: Tally, *passes: Array) -> Array:
    """The events that pass every check, given in the order of REASONS."""
    kept = np.ones(len(passes[0]), bool)
    for reason, passed in zip(REASONS, passes, strict=True):
        tally[reason] += int(np.count_nonzero(kept & ~passed))
        kept &= passed
    tally["events"] += int(np.count_nonzero(kept))
    return kept


def note_swapped(events: Events, grid: Grid, row: Array, tally: Tally) -> None:
    tally["in_region"] += int(np.count_nonzero(row >= 0))
    if not tally["in_region"]:
        tally["if_swapped"] += int(np.count_nonzero(grid.locate(events.lon, events.lat)[0] >= 0))


def check_not_swapped(tally: Tally) -> None:
    if not tally["in_region"] and tally["if_swapped"] > sum(tally[reason] for reason in REASONS) / 2:
        raise InputError(
            f"no event is in the region, but {tally['if_swapped']:,} would be with latitude and longitude "
            "swapped; swap them in the catalog or in the grid"
        )


def tally_attrs(tally: Tally) -> dict[str, int]:
    left_out = {f"left_out_{reason}": tally[reason] for reason in REASONS}
    return {"events": tally["events"], "left_out": sum(left_out.values()), **left_out}


def check_tally(tally: Tally) -> None:
    check_not_swapped(tally)
    reasons = [f"{tally[reason]:,} {reason.replace('_', ' ')}" for reason in REASONS if tally[reason]]
    if reasons and not tally["events"]:
        warn(f"no event falls in the cube ({', '.join(reasons)}); check the grid, start, end and mag")
