"""Telling earthquakes from blasts and other events."""

from typing import overload

import polars as pl

from quakelazy.catalog.checks import check_catalog
from quakelazy.catalog.schema import Catalog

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
