"""What each part of the ETAS model adds, on the held-out training years of five catalogs."""

import warnings
from typing import NamedTuple
from unittest import mock

import numpy as np
import polars as pl

import quakelazy as ql
from benchmarks.harness import DATA
from quakelazy.models.etas.kernels import sums


class Case(NamedTuple):
    file: str
    grid: ql.Grid
    mc: float
    years: tuple[int, int, int, int]  # triggering starts, fitting starts, scoring starts, scoring ends


CASES = {
    "San Jacinto": Case(
        "etas/san_jacinto_qtm_2008_2017.csv", ql.Grid((33, 34), (-117, -116)), 1.0, (2008, 2009, 2014, 2016)
    ),
    "California": Case("california/m3_1932_2010.csv", ql.Grid.named("relm"), 3.0, (1975, 1981, 1996, 2006)),
    "Switzerland": Case(
        "etas/switzerland_1972_2021.csv", ql.Grid((45.7, 47.9), (5.9, 10.6)), 1.5, (2002, 2004, 2014, 2019)
    ),
    "Taiwan": Case("taiwan/cwb_m3_1990_2018.csv", ql.Grid((21.5, 25.5), (119.5, 122.8)), 3.5, (2000, 2002, 2010, 2015)),
    "World": Case("global/comcat_m5_2013_2023.csv", ql.Grid.named("global", step=1), 5.0, (2013, 2014, 2019, 2022)),
}
FORMS = [("uniform", "plain"), ("smoothed", "plain"), ("smoothed", "extended")]


def main() -> None:
    warnings.simplefilter("ignore", ql.InputWarning)
    print("nats an event above the plain form with a uniform background: smoothed, and extended too")
    for name, case in CASES.items():
        events = ql.read_catalog(DATA / case.file).filter(pl.col("time").dt.year() >= case.years[0])
        events = events.drop("mc_current", strict=False)  # Switzerland's is for all its years, and these are better
        if name == "San Jacinto":
            events = events.with_columns(mag=(pl.col("mag") * 10 + 0.5 + 1e-9).floor() / 10)
        t0, t1, t2, end = map(str, case.years)
        totals = []
        for background, form in FORMS:
            model = ql.fit_etas(events, case.grid, t0=t0, t1=t1, t2=t2, mc=case.mc, background=background, form=form)
            with mock.patch.object(sums, "MOST_EXACT_PAIRS", 0):
                score = ql.etas_likelihood(model, events, start=t2, end=end)
            # `total` would charge a uniform background for the wide kernels that it needs, outside the region too.
            totals.append(float((np.log(score.rate).sum() - score.expected) / score.observed))
        print(f"{name:12} {totals[1] - totals[0]:.3f} {totals[2] - totals[0]:.3f}")


if __name__ == "__main__":
    main()
