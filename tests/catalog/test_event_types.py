"""Earthquakes against other events, in the words of QuakeML and the codes of the networks."""

import polars as pl

import quakelazy as ql

KEPT = [
    None, "earthquake", "Earthquake", "eq", "ke", "Ke", "se", "fe", "ki", "lp", "uk", "not reported", "undetermined",
    "induced or triggered event", "mining induced", "mining-induced earthquake", "fluid injection",
    "reservoir loading", "volcano-tectonic", "low-frequency earthquake", "earth tremor", "outside of network interest",
]  # fmt: skip
DROPPED = [
    "quarry blast", "quarry_blast", "chemical_explosion", "mining explosion", "Nuclear Explosion", "qb", " QB ", "ex",
    "nt", "Sm", "kn", "Rock Burst", "rockburst", "mine collapse", "volcanic eruption", "landslide", "ice quake",
    "sonic boom", "not existing", "not_existing", "other event", "non-earthquake", "earthquake-triggered landslide",
    "Sprengung", "explosión", "artificial event",
]  # fmt: skip


def test_every_kind_of_earthquake_is_kept():
    events = pl.DataFrame({"type": KEPT + DROPPED})
    assert ql.earthquakes(events)["type"].to_list() == KEPT
    assert ql.earthquakes(events.lazy().cast(pl.Categorical)).collect().height == len(KEPT)


def test_catalog_without_types_is_unchanged():
    assert ql.earthquakes(pl.DataFrame({"mag": [1.0]})).height == 1
