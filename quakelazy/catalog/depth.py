"""Cutting a catalog at a depth, and noticing events outside a forecast's range of depths."""

from collections.abc import Mapping
from typing import TypeVar, cast

import numpy as np
import polars as pl

from quakelazy.catalog.lazy import input_errors
from quakelazy.catalog.schema import check_catalog
from quakelazy.errors import InputError, check_number, warn
from quakelazy.results import Array

Frame = TypeVar("Frame", bound=pl.DataFrame | pl.LazyFrame)


def cut_depth(events: Frame, max_depth: float | None) -> tuple[Frame, dict[str, int]]:
    """The events that are not known to be deeper than `max_depth` km, and counts of the too deep and the unknown."""
    if max_depth is None:
        return events, {"too_deep": 0}
    max_depth = check_number("max_depth", max_depth)
    if "depth" in events.collect_schema():
        check_catalog(events.select("depth"), ["depth"])
        depth = pl.col("depth").cast(pl.Float64).fill_nan(None)
    else:
        depth = pl.lit(None, pl.Float64)
    is_deep = (depth > max_depth).fill_null(False)
    counts = events.lazy().select(rows=pl.len(), known=depth.count(), deep=is_deep.sum())
    with input_errors():
        rows, known, deep = counts.collect(engine="streaming").row(0)
    if rows and not known:
        raise InputError(
            f"max_depth={max_depth:g} (--max-depth) cannot be applied: all {rows:,} depths are unknown; "
            "name the depth column (--column depth=HEADING), or leave the limit out"
        )
    if deep:
        warn(f"dropped {deep:,} rows deeper than {max_depth:g} km")
    if known < rows:
        warn(f"{rows - known:,} of {rows:,} depths are unknown; those events are kept, though they may be too deep")
    return cast(Frame, events.filter(~is_deep)), {"too_deep": deep, "unknown_depth": rows - known}


def note_outside_depths(depth: Array, attrs: Mapping[str, float]) -> None:
    """Warn of targets at depths that the forecast with these attrs is not for."""
    top, bottom = float(attrs.get("depth_min", 0)), float(attrs.get("depth_max", np.inf))
    if deeper := np.count_nonzero(depth > bottom):
        warn(
            f"{deeper:,} of {len(depth):,} target events are deeper than the forecast's {top:g}-{bottom:g} km and are "
            f"counted all the same; cut them with max_depth={bottom:g} (--max-depth {bottom:g}), or filter the catalog"
        )
    # Events above sea level belong to a forecast that starts at the surface.
    if top > 0 and (shallower := np.count_nonzero(depth < top)):
        warn(
            f"{shallower:,} of {len(depth):,} target events are shallower than the forecast's {top:g}-{bottom:g} km "
            "and are counted all the same; filter the catalog by depth"
        )
