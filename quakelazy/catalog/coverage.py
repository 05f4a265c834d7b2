"""Noticing that a catalog does not reach as far as it is being used, which looks like a lack of earthquakes."""

import numpy as np
import polars as pl

from quakelazy.catalog.schema import Catalog
from quakelazy.errors import warn
from quakelazy.grid.time import as_time
from quakelazy.results import time_text

_MISSED = 10  # a gap is suspect if it should hold this many events


def check_period(events: Catalog, start: np.datetime64, end: np.datetime64, name: str) -> None:
    time = pl.col("time")
    query = events.lazy().select(first=time.min(), last=time.max(), count=time.count())
    first, last, count = query.collect(engine="streaming").row(0)
    if not count:
        return warn("the catalog has no events")
    first, last = as_time("time", first), as_time("time", last)
    slack = max(_MISSED * (last - first) // count, (end - start) // 20)
    if last + slack < end or first - slack > start:
        warn(
            f"the catalog runs from {str(first)[:10]} to {str(last)[:10]} and may not cover {name}, "
            f"{time_text(start)} to {time_text(end)}; time without data counts as time without earthquakes"
        )


def check_sizes(events: pl.DataFrame, least_target: float) -> None:
    sizes = events["mag"].drop_nulls().to_numpy()
    # Half a rounding step below the smallest magnitude still belongs to it.
    if len(sizes) and len(sizes) * (1 - 10 ** (least_target + 0.05 - sizes.min())) > _MISSED:
        warn(
            f"the targets start at M {least_target:g} and the catalog at M {sizes.min():g}, so the lowest bins "
            "cannot hold events; start the magnitude bins where the catalog is complete"
        )
