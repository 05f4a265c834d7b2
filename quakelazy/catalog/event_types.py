"""Telling earthquakes from blasts and other events."""

from typing import TypeVar

import polars as pl

from quakelazy.catalog.schema import check_catalog

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

# A list of what is no earthquake, so that a type nobody foresaw is kept. The words are QuakeML's and
# their commonest translations, the codes those of the ANSS networks, the ISC, HORUS and Kandilli.
_WORDS = (
    r"e[xs]plo|blast|quarry|nuclear|burst|collapse|\bmining|\bmine\b|eruption|volcanic activity|slide|avalanche|"
    "sonic|acoustic|thunder|meteor|ice ?quake|frost ?quake|crash|road cut|anthropogenic|artificial|not existing|"
    r"duplicate|other event|building|debris|controlled|atmospheric|industrial|tremor|\bshot\b|rock ?fall|"
    "spreng|voladura|patlatma|carri[eè]re"
)
_CODES = "qb|ex|nt|sh|sn|th|ls|rs|mi|bc|ot|px|km|sm|kh|kn|kr|sr|kx|sx|x"
# Slip on a fault is an earthquake, whatever set it off.
_SLIP = "earth ?quake|earth tremor|induced|triggered"


def earthquakes(events: Frame) -> Frame:
    """The rows whose `type` does not say that they are something else. An unknown type is kept.

    Induced and triggered events are earthquakes, also in mines. Blasts, rock bursts and collapses are not.

    >>> events = pl.DataFrame({"type": ["earthquake", "qb", None, "Nuclear Explosion"]})
    >>> ql.earthquakes(events)["type"].to_list()
    ['earthquake', None]
    """
    events = check_catalog(events, needs=(), many=True)
    if "type" not in events.collect_schema():
        return events
    kind = pl.col("type").cast(pl.String).str.to_lowercase().str.replace_all("[_-]", " ").str.strip_chars()
    slip = kind.str.contains(_SLIP) & ~kind.str.contains(r"\bno[nt]\b|slide|burst|collapse")
    other = kind.str.contains(rf"{_WORDS}|^({_CODES})$|\bno[nt] (an )?earthquake") & ~slip
    return events.filter(~other.fill_null(False))
