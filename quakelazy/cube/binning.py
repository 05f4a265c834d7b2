"""Which bin of a cube each event falls in, and why the others fall in none."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from quakelazy.catalog.schema import Events
from quakelazy.cube.frame import Axes
from quakelazy.errors import InputError
from quakelazy.grid.bins import magnitude_bin
from quakelazy.grid.cells import Grid
from quakelazy.grid.time import time_bin
from quakelazy.notes import warn
from quakelazy.results import Array

REASONS = ("missing", "outside_time", "outside_region", "below_magnitude")
_OPTIONAL_REASONS = ("too_deep", "above_magnitude")  # reported only where there is such a limit
Tally = Counter[str]


class Binned(NamedTuple):
    """The bins of the events that count."""

    step: Array
    row: Array
    col: Array
    mag: Array
    in_region_and_period: Array  # marks those among all the events, and also the ones that are only too small


def bin_events(events: Events, axes: Axes, tally: Tally) -> Binned:
    """Each event that does not count adds to one reason in the tally."""
    step = time_bin(events.time, axes.time_edges)
    row, col = axes.grid.locate(events.lat, events.lon)
    mag = magnitude_bin(events.mag, axes.mag_edges)
    complete, in_period, in_region = events.complete, step >= 0, row >= 0
    kept = keep(tally, complete, in_period, in_region, mag >= 0)
    note_swapped(events, axes.grid, row, tally)
    return Binned(step[kept], row[kept], col[kept], mag[kept], complete & in_period & in_region)


def keep(tally: Tally, *passes: Array) -> Array:
    """The events that pass every check, given in the order of REASONS."""
    kept = np.ones(len(passes[0]), bool)
    for reason, passed in zip(REASONS, passes, strict=True):
        tally[reason] += int(np.count_nonzero(kept & ~passed))
        kept &= passed
    tally["events"] += int(np.count_nonzero(kept))
    return kept


def leave_out(tally: Tally, reason: str, kept: Array, fails: Array) -> Array:
    """Take more events out of those that `keep` gave."""
    count = int(np.count_nonzero(kept & fails))
    tally[reason] += count
    tally["events"] -= count
    return kept & ~fails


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


def _reasons(tally: Tally) -> list[str]:
    return [*REASONS, *(reason for reason in _OPTIONAL_REASONS if reason in tally)]


def tally_attrs(tally: Tally) -> dict[str, int]:
    left_out = {f"left_out_{reason}": tally[reason] for reason in _reasons(tally)}
    return {"events": tally["events"], "left_out": sum(left_out.values()), **left_out}


def check_tally(tally: Tally) -> None:
    check_not_swapped(tally)
    reasons = [f"{tally[reason]:,} {reason.replace('_', ' ')}" for reason in _reasons(tally) if tally[reason]]
    if reasons and not tally["events"]:
        warn("no event falls in the cube ({reasons}); check the grid, start, end and mag", reasons=", ".join(reasons))
