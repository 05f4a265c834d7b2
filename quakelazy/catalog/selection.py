"""Choosing events by type and depth. Every model, test and statistic leaves out the same rows, and says so.

`learning/events.py` goes on from here, by period, completeness and declustering.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, overload

import numpy as np
import polars as pl

from quakelazy.catalog.checks import check_catalog, in_memory
from quakelazy.catalog.schema import REQUIRED, Catalog, numbers, utc
from quakelazy.errors import InputError, check_number
from quakelazy.notes import warn
from quakelazy.results import Array

# A list of what is no earthquake, so that a type nobody foresaw is kept. It covers the types of QuakeML 1.2
# and of SeisComP 0.14, with their commonest translations.
_OTHER_SOURCES = {
    "explosions": r"e[xs]plo|blast|quarry|nuclear|\bshot\b|controlled|detonation|\bbomb|artillery|road cut",
    "translated explosions": "spreng|voladura|patlatma|carri[eè]re",
    "other human activity": r"anthropogenic|artificial|industrial|building|\bmining|\bmine\b|crash|rocket|aircraft",
    "falls and flows": "burst|collapse|slide|avalanche|debris|rock ?fall|lahar|pyroclastic",
    "volcanic signals": "eruption|volcanic activity|tremor",
    "ice": "ice ?quake|frost ?quake|calving",
    "the air and the sea": "sonic|acoustic|thunder|meteor|atmospheric",
    "no real or usable event": r"not existing|not locatable|rejected|duplicate|other event|^other$",
    "a denial": r"\bno[nt] (an )?earthquake",
}
# The codes of the ANSS networks, HORUS and Kandilli; then the ISC's, after Storchak et al. (2012), Nomenclature of
# event types. Those are a certainty and a type, of which e (earthquake), i, k, q, w (induced) and u (none) are kept.
# So are "no", "na" and "un", which more often say that the type is not known.
_OTHER_CODES = "qb|ex|nt|th|ls|rs|mi|bc|ot|px|x|[ksun][bcdfghjlmprstvxyz]|[ks][ano]|u[ao]|nn"
# Slip on a fault is an earthquake, whatever set it off; but an earthquake may also set off something else.
_SLIP = "earth ?quake|earth tremor|induced|triggered"
_NO_SLIP = r"\bno[nt]\b|slide|burst|collapse|rejected"


class Selection(NamedTuple):
    """The earthquakes that are not known to be deeper than `max_depth` km. A catalog may come in batches."""

    max_depth: float | None = None

    @classmethod
    def of(cls, events: Catalog, max_depth: float | None) -> "Selection":
        if max_depth is not None and "depth" in events.collect_schema():
            check_catalog(events.select("depth"), ["depth"])
        return cls(None if max_depth is None else check_number("max_depth", max_depth))

    def columns(self, events: Catalog) -> list[str]:
        """Those that must be read."""
        is_wanted = {"depth": self.max_depth is not None, "type": True}
        return [*REQUIRED, *(name for name in events.collect_schema() if is_wanted.get(name))]

    def apply(self, rows: pl.DataFrame, counts: Counter[str]) -> pl.DataFrame:
        """The events of one batch. What is dropped is added to `counts`, for `report`."""
        events = earthquakes(rows)
        counts["not_earthquakes"] += rows.height - events.height
        if self.max_depth is None:
            return events
        depth = numbers(events, "depth")
        is_deep = depth > self.max_depth
        counts.update(rows=len(depth), unknown_depth=int(np.isnan(depth).sum()), too_deep=int(is_deep.sum()))
        return events.filter(~is_deep)

    def report(self, counts: Counter[str]) -> dict[str, int]:
        """Say what was dropped of a whole catalog."""
        if others := counts["not_earthquakes"]:
            kind = "dropped {rows:,} rows whose type says that they are no earthquake; to count them, drop that column"
            warn(kind, rows=others)
        rows, unknown, deep = counts["rows"], counts["unknown_depth"], counts["too_deep"]
        if rows and unknown == rows:
            raise InputError(
                f"max_depth={self.max_depth:g} (--max-depth) cannot be applied: all {rows:,} depths are unknown; "
                "name the depth column (--column depth=HEADING), or leave the limit out"
            )
        if deep:
            warn("dropped {rows:,} rows deeper than {max_depth:g} km", rows=deep, max_depth=self.max_depth)
        if unknown:
            kind = "{unknown:,} of {rows:,} depths are unknown; those events are kept, though they may be too deep"
            warn(kind, unknown=unknown, rows=rows)
        dropped = {"not_earthquakes": others, "too_deep": deep}
        return dropped if self.max_depth is None else dropped | {"unknown_depth": unknown}


def select_events(rows: pl.DataFrame, max_depth: float | None = None) -> tuple[pl.DataFrame, dict[str, int]]:
    """A catalog's selected events in memory, and counts of the rows that were dropped or have no depth."""
    selection = Selection.of(rows, max_depth)
    counts = Counter[str]()
    return selection.apply(rows, counts), selection.report(counts)


def earthquake_columns(catalog: object, names: Sequence[str] = REQUIRED) -> pl.DataFrame:
    """Some columns of a catalog's earthquakes. No other column of a lazy one is read."""
    rows = check_catalog(catalog, names)
    frame = in_memory(rows.select(*names, pl.col("^type$")), names)
    return select_events(frame)[0].select(names)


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


def note_outside_depths(depth: Array, attrs: Mapping[str, float]) -> None:
    """Warn of targets at depths that the forecast with these attrs is not for."""
    top, bottom = float(attrs.get("depth_min", 0)), float(attrs.get("depth_max", np.inf))
    values = {"events": len(depth), "top": top, "bottom": bottom}
    if deeper := np.count_nonzero(depth > bottom):
        warn(
            "{deeper:,} of {events:,} target events are deeper than the forecast's {top:g}-{bottom:g} km and are "
            "counted all the same; cut them with max_depth={bottom:g} (--max-depth {bottom:g}), or filter the catalog",
            deeper=deeper,
            **values,
        )
    # Events above sea level belong to a forecast that starts at the surface.
    if top > 0 and (shallower := np.count_nonzero(depth < top)):
        warn(
            "{shallower:,} of {events:,} target events are shallower than the forecast's {top:g}-{bottom:g} km and "
            "are counted all the same; filter the catalog by depth",
            shallower=shallower,
            **values,
        )


@overload
def earthquakes(events: pl.LazyFrame) -> pl.LazyFrame: ...
@overload
def earthquakes(events: pl.DataFrame) -> pl.DataFrame: ...
def earthquakes(events: Catalog) -> Catalog:
    """The rows whose `type` does not say that they are something else. An unknown type is kept.

    Induced and triggered events are earthquakes, also in mines, and so are volcanic ones. Blasts, rock bursts,
    collapses, flows, and events that are "not locatable" or "rejected" are not.

    Parameters
    ----------
    events : frame
        A catalog. One without a `type` column is returned whole.

    Returns
    -------
    polars.DataFrame or polars.LazyFrame
        The earthquakes, lazy if `events` is.

    Examples
    --------
    >>> events = pl.DataFrame({"type": ["earthquake", "qb", None, "Nuclear Explosion"]})
    >>> ql.earthquakes(events)["type"].to_list()
    ['earthquake', None]
    """
    events = check_catalog(events, needs=(), many=True)
    if "type" not in events.collect_schema():
        return events
    given = pl.col("type").cast(pl.String)
    kind = given.str.to_lowercase().str.replace_all("[_-]", " ").str.strip_chars()
    is_slip = kind.str.contains(_SLIP) & ~kind.str.contains(_NO_SLIP)
    is_other = kind.str.contains("|".join([*_OTHER_SOURCES.values(), f"^({_OTHER_CODES})$"])) & ~is_slip
    if isinstance(events, pl.DataFrame):  # a catalog has few types, so each is judged once
        other_types = events.select(given.unique()).filter(is_other)["type"]
        is_other = given.is_in(other_types.implode())
    return events.filter(~is_other.fill_null(False))
