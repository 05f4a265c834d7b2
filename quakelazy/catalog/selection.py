"""Choosing the events to work on. Every model, test and statistic leaves out the same rows, and says so."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import polars as pl

from quakelazy.catalog.checks import check_catalog, in_memory
from quakelazy.catalog.depth import Frame, cut_depth
from quakelazy.catalog.event_types import earthquakes
from quakelazy.catalog.schema import REQUIRED, numbers, utc
from quakelazy.errors import InputError
from quakelazy.internals.polars_streams import input_errors
from quakelazy.notes import warn
from quakelazy.results import Array


def select_events(rows: Frame, max_depth: float | None) -> tuple[Frame, dict[str, int]]:
    """The earthquakes down to a depth, and counts of the rows that were dropped or have no depth."""
    events = cast(Frame, earthquakes(rows))  # type: ignore[arg-type]
    others = 0 if events is rows else _count(rows) - _count(events)
    note_other_types(others)
    events, depths = cut_depth(events, max_depth)
    return events, {"not_earthquakes": others, **depths}


def earthquake_columns(catalog: object, names: Sequence[str] = REQUIRED) -> pl.DataFrame:
    """Some columns of a catalog's earthquakes. No other column of a lazy one is read."""
    rows = check_catalog(catalog, names)
    frame = in_memory(rows.select(*names, pl.col("^type$")), names)
    return select_events(frame, None)[0].select(names)


def timed_magnitudes(catalog: object) -> tuple[Array, Array]:
    """The times and magnitudes of the events that have both, of which there must be one."""
    frame = earthquake_columns(catalog, ["time", "mag"])
    time, mag = utc(frame["time"]).to_numpy(), numbers(frame, "mag")
    if untimed := np.count_nonzero(np.isnat(time) & np.isfinite(mag)):
        warn("{untimed:,} events lack a time, and are left out", untimed=untimed)
    known = ~np.isnat(time) & np.isfinite(mag)
    if not known.any():
        raise InputError("the catalog has no event with a time and a magnitude; give one that has")
    return time[known], mag[known]


def note_other_types(rows: int) -> None:
    if rows:
        warn(
            "dropped {rows:,} rows whose type says that they are no earthquake; to count them, drop that column",
            rows=rows,
        )


def _count(rows: Frame) -> int:
    with input_errors():
        return rows.lazy().select(pl.len()).collect(engine="streaming").item()
