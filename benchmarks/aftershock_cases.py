"""The catalogs and mainshocks of the aftershock trial."""

from typing import NamedTuple

import numpy as np
import polars as pl
import xarray as xr

import quakelazy as ql
from benchmarks.harness import DATA
from quakelazy.catalog.checks import event_arrays
from quakelazy.catalog.schema import Events
from quakelazy.grid.time import DAY
from quakelazy.models.aftershocks.mainshock import Mainshock

WORLD = ql.Grid.named("global", step=1)
TAIWAN = ql.Grid((21, 26), (119, 123.5))
_DEEPEST = 70.0  # km


class Case(NamedTuple):
    group: str  # catalogs of one group share earthquakes or a network, and are left out together
    file: str
    grid: ql.Grid
    mc: float
    times: str  # t0, t1, t2, and the end of the trial
    least_mainshock: float
    regime: str = "ANSR-SHALCON"

    @property
    def bounds(self) -> list[np.datetime64]:
        return [np.datetime64(time, "us") for time in self.times.split()]

    def events(self) -> pl.DataFrame:
        events = ql.earthquakes(ql.read_catalog(DATA / self.file))
        if "qtm" in self.file:  # as the EarthquakeNPP benchmark rounds them
            events = events.with_columns(mag=(pl.col("mag") * 10 + 0.5 + 1e-9).floor() / 10)
        t0, *_, end = self.bounds
        return events.filter(pl.col("time").is_between(t0, end)).sort("time")

    def fit(self, events: pl.DataFrame) -> xr.Dataset:
        t0, t1, t2, _ = self.bounds
        return ql.fit_etas(events, self.grid, t0=t0, t1=t1, t2=t2, mc=self.mc)

    def mainshocks(self, events: pl.DataFrame) -> list[Mainshock]:
        """Those after the fit that are larger than all in their zone in the 30 days before."""
        all_events = event_arrays(events)
        large = events.filter(
            pl.col("mag") >= self.least_mainshock - 1e-6,
            pl.col("time").is_between(self.bounds[2], all_events.time[-1] - 14 * DAY),
            pl.col("depth").fill_null(0) <= _DEEPEST,
        )
        found = []
        for time, lat, lon, mag in zip(*event_arrays(large), strict=True):
            shock = Mainshock(time, lat, lon, np.nan, mag, None)
            before = in_zone(all_events, shock, time - 30 * DAY, time)
            if self.grid.locate([lat], [lon])[0][0] >= 0 and before.mag.max(initial=0) < mag:
                found.append(shock)
        return found


def in_zone(events: Events, shock: Mainshock, start: np.datetime64, end: np.datetime64) -> Events:
    then = events.take(slice(*np.searchsorted(events.time, [start, end])))
    return then.take(shock.zone.holds(then.lat, then.lon))


# The first four are those for which the targets were set. The QTM catalogs stop before their test years.
CASES = {
    "California M 3": Case(
        "California", "california/m3_1932_2010.csv", ql.Grid.named("relm"), 3.0, "1980 1982 1992 2011", 5.95, "CAL-SCSN"
    ),
    "Taiwan M 4": Case("Taiwan", "taiwan/cwa_m4_1990_2025.csv", TAIWAN, 4.0, "1990 1991 1999 2026", 6.3),
    "World M 5.5": Case(
        "World", "global/kaggle_significant_1965_2016.csv", WORLD, 5.5, "1975 1978 2000 2017", 8.0, "SZ-GENERIC"
    ),
    "World M 5": Case(
        "World", "global/comcat_m5_2013_2023.csv", WORLD, 5.0, "2013 2013-07 2017 2024", 7.5, "SZ-GENERIC"
    ),
    "ISC-GEM": Case("World", "global/iscgem_v1.05_1900_2009.csv", WORLD, 5.7, "1964 1966 1980 2000", 7.8, "SZ-GENERIC"),
    "Taiwan M 3.2": Case("Taiwan", "taiwan/cwb_m3_1990_2018.csv", TAIWAN, 3.2, "2000 2001 2006 2019", 6.0),
    "California M 2.5": Case(
        "California",
        "california/comcat_m2.5_1979_2010.csv",
        ql.Grid((32.5, 42), (-124.3, -114)),
        2.5,
        "1980 1982 1992 2011",
        5.5,
        "CAL-SCSN",
    ),
    "Western US": Case(
        "California",
        "california/western_us_m4_1769_2006.csv",
        ql.Grid((30, 50), (-126, -104)),
        4.0,
        "1960 1963 1978 1992",
        6.3,
    ),
    "San Jacinto": Case(
        "California",
        "etas/san_jacinto_qtm_2008_2017.csv",
        ql.Grid((33, 34), (-117, -116)),
        1.0,
        "2008 2009 2012 2016",
        3.6,
        "CAL-SCSN",
    ),
    "Salton Sea": Case(
        "California",
        "etas/salton_sea_qtm_2008_2017.csv",
        ql.Grid((32.5, 33.3), (-116, -115)),
        1.0,
        "2008 2009 2012 2016",
        3.9,
        "CAL-HYDROTHERMAL",
    ),
    "New Zealand": Case(
        "New Zealand",
        "formats/geonet_quakesearch_2001_2004.csv",
        ql.Grid((-48, -34), (165, 180)),
        3.5,
        "2001-01-12 2001-04 2002-07 2005",
        5.3,
    ),
    "Switzerland": Case(
        "Switzerland",
        "etas/switzerland_1972_2021.csv",
        ql.Grid((45.7, 47.9), (5.9, 10.6)),
        2.3,
        "1972 1977 2002 2022",
        4.1,
    ),
    "Groningen": Case(
        "Groningen",
        "etas/groningen_knmi_1986_2017.csv",
        ql.Grid((53, 53.6), (6.4, 7.1)),
        1.3,
        "1996 1997 2011 2018",
        3.0,
        "SCR-GENERIC",
    ),
    "Mexico": Case(
        "Mexico",
        "etas/mexico_ssn_2023.csv",
        ql.Grid((14, 21), (-106, -91)),
        3.8,
        "2023-08-31 2023-09-04 2023-09-25 2024",
        4.9,
        "SZ-GENERIC",
    ),
}
