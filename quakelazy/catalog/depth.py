"""Cutting a catalog at a depth, and noticing events outside a forecast's range of depths."""

from collections import Counter
from collections.abc import Mapping
from typing import TypeVar, cast

import numpy as np
import polars as pl

from quakelazy.catalog.checks import check_catalog
from quakelazy.catalog.schema import Catalog
from quakelazy.errors import InputError, check_number
from quakelazy.internals.polars_streams import input_errors
from quakelazy.notes import warn
from quakelazy.results import Array

Frame = TypeVar("Frame", bound=pl.DataFrame | pl.LazyFrame)


def cut_depth(events: Frame, max_depth: float | None) -> tuple[Frame, dict[str, int]]:
    """The events that are not known to be deeper than `max_depth` km, and counts of the too deep and the unknown."""
    if max_depth is None:
        return events, {"too_deep": 0}
    max_depth = check_depth_limit(events, max_depth)
    shallow, counts = split_by_depth(events, max_depth)
    return shallow, report_depths(counts, max_depth)


def check_depth_limit(events: Catalog, max_depth: float) -> float:
    if "depth" in events.collect_schema():
        check_catalog(events.select("depth"), ["depth"])
    return check_number("max_depth", max_depth)


def split_by_depth(events: Frame, max_depth: float) -> tuple[Frame, Counter[str]]:
    """The events to keep, and counts that add up over the parts of a catalog, for `report_depths`."""
    has_depths = "depth" in events.collect_schema()
    depth = pl.col("depth").cast(pl.Float64).fill_nan(None) if has_depths else pl.lit(None, pl.Float64)
    is_deep = (depth > max_depth).fill_null(False)
    counts = events.lazy().select(rows=pl.len(), known_depth=depth.count(), too_deep=is_deep.sum())
    with input_errors():
        found = counts.collect(engine="streaming").row(0, named=True)
    return cast(Frame, events.filter(~is_deep)), Counter(found)


def report_depths(counts: Counter[str], max_depth: float) -> dict[str, int]:
    """Say what a depth limit did to a whole catalog."""
    rows = counts["rows"]
    unknown = rows - counts["known_depth"]
    if rows and unknown == rows:
        raise InputError(
            f"max_depth={max_depth:g} (--max-depth) cannot be applied: all {rows:,} depths are unknown; "
            "name the depth column (--column depth=HEADING), or leave the limit out"
        )
    if counts["too_deep"]:
        warn("dropped {rows:,} rows deeper than {max_depth:g} km", rows=counts["too_deep"], max_depth=max_depth)
    if unknown:
        warn(
            "{unknown:,} of {rows:,} depths are unknown; those events are kept, though they may be too deep",
            unknown=unknown,
            rows=rows,
        )
    return {"too_deep": counts["too_deep"], "unknown_depth": unknown}


def note_outside_depths(depth: Array, attrs: Mapping[str, float]) -> None:
    """Warn of targets at depths that the forecast with these attrs is not for."""
    top, bottom = float(attrs.get("depth_min", 0)), float(attrs.get("depth_max", np.inf))
    if deeper := np.count_nonzero(depth > bottom):
        warn(
            "{deeper:,} of {events:,} target events are deeper than the forecast's {top:g}-{bottom:g} km and are "
            "counted all the same; cut them with max_depth={bottom:g} (--max-depth {bottom:g}), or filter the catalog",
            deeper=deeper,
            events=len(depth),
            top=top,
            bottom=bottom,
        )
    # Events above sea level belong to a forecast that starts at the surface.
    if top > 0 and (shallower := np.count_nonzero(depth < top)):
        warn(
            "{shallower:,} of {events:,} target events are shallower than the forecast's {top:g}-{bottom:g} km and "
            "are counted all the same; filter the catalog by depth",
            shallower=shallower,
            events=len(depth),
            top=top,
            bottom=bottom,
        )
