"""Telling earthquakes from blasts and other events."""

from typing import TypeVar

import polars as pl

from quakelazy.catalog.schema import check_catalog

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

# A list of what is no earthquake, so that a type nobody foresaw is kept. The words are QuakeML's,
# the codes those of the ANSS networks, the ISC and Kandilli.
_WORDS = (
    "explo|blast|quarry|nuclear|burst|collapse|mining|mine|eruption|volcanic activity|slide|avalanche|sonic|"
    "acoustic|thunder|meteor|ice.?quake|crash|road cut|anthropogenic|artificial|not.existing|duplicate|"
    "other.event|building|debris|controlled|atmospheric|industrial|tremor"
)
_CODES = "qb|ex|nt|sh|sn|th|ls|rs|mi|bc|ot|px|km|sm|kh|kn|kr|sr|kx|sx"


def earthquakes(events: Frame) -> Frame:
    """The rows whose `type` does not say that they are something else. An unknown type is kept.

    >>> events = pl.DataFrame({"type": ["earthquake", "qb", None, "Nuclear Explosion"]})
    >>> ql.earthquakes(events)["type"].to_list()
    ['earthquake', None]
    """
    check_catalog(events, needs=())
    if "type" not in events.collect_schema():
        return events
    other = pl.col("type").cast(pl.String).str.contains(rf"(?i)\b({_WORDS})|^({_CODES})$|rockburst|landslide|rockslide")
    return events.filter(~other.fill_null(False))
