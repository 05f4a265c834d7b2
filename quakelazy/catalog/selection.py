"""Choosing the events that commands and experiments work on."""

from typing import cast

import polars as pl

from quakelazy.catalog.depth import Frame, cut_depth
from quakelazy.catalog.event_types import earthquakes
from quakelazy.catalog.lazy import input_errors
from quakelazy.errors import warn


def select_events(rows: Frame, max_depth: float | None) -> tuple[Frame, dict[str, int]]:
    """The earthquakes down to a depth, and counts of the rows that were dropped or have no depth."""
    events = cast(Frame, earthquakes(rows))  # type: ignore[arg-type]
    others = 0 if events is rows else _count(rows) - _count(events)
    note_other_types(others)
    events, depths = cut_depth(events, max_depth)
    return events, {"not_earthquakes": others, **depths}


def note_other_types(rows: int) -> None:
    if rows:
        warn(f"dropped {rows:,} rows whose type says that they are no earthquake")


def _count(rows: Frame) -> int:
    with input_errors():
        return rows.lazy().select(pl.len()).collect(engine="streaming").item()
