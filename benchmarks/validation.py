"""The comparisons in the validation pages that no test asserts and no example prints.

python -m benchmarks.validation [PART...]
"""

import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import xarray as xr
from csep.utils import datasets
from scipy import ndimage

import quakelazy as ql
from benchmarks.catalogs import as_bruces
from benchmarks.harness import CALIFORNIA, DATA

GRID = ql.Grid.named("relm")
EVENTS = ql.read_catalog(CALIFORNIA)
TARGETS = ql.read_catalog(
    DATA / "relm" / "relm_targets_zechar2013.txt",
    columns=["id", "day", "month", "year", "time", "lat", "lon", "mag", None],
    timezone="UTC",
)
PERIOD = {"start": "2006", "end": "2011"}


def gain(forecast: xr.DataArray, targets: pl.DataFrame) -> float:
    """Over equal rates in all cells."""
    return float(ql.probability_gain(forecast, targets, reference=xr.ones_like(forecast[..., 0])).probability_gain)


def published() -> None:
    aftershock = ql.read_forecast(datasets.helmstetter_aftershock_fname, **PERIOD)
    mainshock = ql.read_forecast(datasets.helmstetter_mainshock_fname, **PERIOD)
    for test in (ql.l_test, ql.s_test, ql.m_test):
        quantile = float(test(aftershock, TARGETS, seed=0).quantile_score)
        print(f"Helmstetter, five years, {test.__name__}: {quantile:.3f}")
    halfway = TARGETS.head(12)
    for name, forecast, events in [
        ("mainshock", mainshock, halfway.filter(~pl.col("id").is_in(["8", "9", "10"]))),
        ("aftershock", aftershock, halfway),
    ]:
        print(f"Helmstetter {name}, halved: gamma {float(ql.l_test(forecast / 2, events, seed=0).quantile_score):.3f}")


def smoothing_lead() -> None:
    helmstetter = ql.read_forecast(datasets.helmstetter_aftershock_fname, **PERIOD)
    forecast = ql.adaptive_smoothing(EVENTS, GRID, **PERIOD).compute()
    lead = ql.t_test(forecast, helmstetter, TARGETS)
    print(forecast.attrs)
    print(
        f"over Helmstetter {float(lead.information_gain):+.3f} ({float(lead.lower):+.3f} to {float(lead.upper):+.3f}), "
        f"W p {float(ql.w_test(forecast, helmstetter, TARGETS).p_value):.3f}"
    )


def earlier_period() -> None:
    period = {"start": "1991", "end": "1996"}
    cube = ql.build_cube(EVENTS, GRID, start="1932", end="1991")
    forecasts = {
        "adaptive smoothing": ql.adaptive_smoothing(EVENTS, GRID, **period),
        "static GR": ql.static_gr(cube, t0="1932", mc=3, **period),
        "static GR with a floor": ql.static_gr(cube, t0="1932", mc=3, floor=0.01, **period),
        "asperity": ql.asperity_forecast(cube, t0="1984", mc=3, **period),
        "Kagan": ql.kagan_forecast(EVENTS, GRID, t0="1932", **period),
        "Ebel, 3 degrees": ql.ebel_forecast(EVENTS, GRID, t0="1932", **period),
        "Ebel, 0.3 degrees": ql.ebel_forecast(EVENTS, GRID, t0="1932", block=0.3, **period),
    }
    for name, forecast in forecasts.items():
        print(f"{name}, 1991-1995: gain {gain(forecast, EVENTS):.2f}")


def small_events() -> None:
    """The asperity model from M 2.5, in the cells that this catalog covers."""
    events = ql.earthquakes(ql.read_catalog(DATA / "california" / "comcat_m2.5_1979_2010.csv"))
    covered = {"lat": slice(32.5, 42), "lon": slice(-124.3, -114.1)}
    options = {"t0": "1984", **PERIOD}
    small = ql.build_cube(events, GRID, start="1984", end="2006", mag=(2.5, 9, 0.1)).sel(covered)
    larger = ql.build_cube(EVENTS, GRID, start="1984", end="2006").sel(covered)
    forecasts = {
        "asperity from M 2.5": ql.asperity_forecast(small, mc=2.5, **options),
        "the same with one b": ql.asperity_forecast(small, mc=2.5, radius=0, min_events=5000, **options),
        "the same with one mc": ql.asperity_forecast(small, mc=2.5, local_mc=False, **options),
        "asperity from M 3": ql.asperity_forecast(larger, mc=3, **options),
        "Helmstetter": ql.read_forecast(datasets.helmstetter_aftershock_fname, **PERIOD).sel(covered),
    }
    for name, forecast in forecasts.items():
        number = ql.n_test(forecast, TARGETS).compute()
        print(
            f"{name}: {float(number.expected):.1f} expected, {int(number.observed)} observed, "
            f"gain {gain(forecast, TARGETS):.2f}"
        )


def with_neighbours(hotspots: np.ndarray) -> np.ndarray:
    return ndimage.binary_dilation(hotspots, np.ones((3, 3))) & GRID.region


def submitted_cells() -> None:
    """Our hotspots beside the submitted ones, and beside as many drawn at random from the analysed cells."""
    cells = pl.read_csv(DATA / "relm" / "holliday_pi_cells_digitised.csv")
    row, column = GRID.locate(cells["lat"], cells["lon"])
    submitted = np.zeros(GRID.shape, bool)
    submitted[row[row >= 0], column[row >= 0]] = True
    cube = ql.build_cube(EVENTS, GRID, start="1950", end="2006")
    pi = ql.pattern_informatics(cube, t0="1950", t1="1985", t2="2005-08-01", mc=3).compute()
    ours = with_neighbours(pi.hotspot.values)

    random = np.random.default_rng(0)
    shares = []
    for _ in range(1000):
        hotspots = np.zeros(GRID.shape, bool)
        hotspots.flat[random.choice(np.flatnonzero(pi.analysed), int(pi.hotspot.sum()), replace=False)] = True
        shares.append(submitted[with_neighbours(hotspots)].mean())
    print(
        f"{(ours & submitted).sum()} of our {ours.sum()} cells ({submitted[ours].mean():.0%}) are among the "
        f"{submitted.sum()} submitted; at random, 95% of shares are in {np.percentile(shares, [2.5, 97.5]).round(2)}"
    )
    struck = GRID.locate(TARGETS["lat"], TARGETS["lon"])
    print(f"targets in the submitted cells: {submitted[struck].sum()}; in ours: {ours[struck].sum()}")


def time_steps() -> None:
    """The composite's gain by the length of the cube's steps, with the paper's times moved back for earlier periods."""
    for freq in ("1D", "7D", "MS"):
        cube = ql.build_cube(EVENTS, GRID, start="1950", end="2005-12-25" if freq == "7D" else "2006", freq=freq)
        gains = {}
        for year in (1991, 1996, 2001, 2006):
            t1, t2 = (cube.time.sel(time=date, method="pad") for date in (f"{year - 21}-01-01", f"{year - 1}-08-01"))
            forecast = ql.relm_forecast(cube, t0="1950", t1=t1, t2=t2, mc=3, start=str(year), end=str(year + 5))
            gains[year] = round(gain(forecast, TARGETS if year == 2006 else EVENTS), 2)
        print(f"steps of {freq}: {gains}")


def highest(score: xr.DataArray, cells: int) -> xr.DataArray:
    """An alarm on so many cells, and on those that tie with the last."""
    return score >= np.sort(score.values, axis=None)[-cells]


def appendix_b() -> None:
    """Tables B.1 and B.2 of Holliday et al. (2007): southern California, M >= 5 from 2000 to June 2005."""
    grid = ql.Grid(lat=(32, 38.3), lon=(-122, -115))
    cube = ql.build_cube(EVENTS, grid, start="1932", end="2005-07")
    targets = cube.sel(time=slice("2000", None), mag=slice(5, None)).sum(["time", "mag"]).compute()
    learning = {"t0": "1932", "t2": "2000", "mc": 3}
    scores = {
        variant: ql.pattern_informatics(cube, **learning, t1="1990", variant=variant).score.compute()
        for variant in ("classic", "relm")
    }
    scores["RI"] = ql.relative_intensity(cube, **learning).compute()
    print(f"{int(targets.sum())} targets in {int((targets > 0).sum())} of {targets.size} cells")
    for cells in (29, 127):
        for name, score in scores.items():
            table = ql.contingency(highest(score, cells), targets, moore=True)
            print(cells, name, [int(table[cell]) for cell in "abcd"], f"H = {float(table.hit_rate):.2f}")


def taiwan() -> None:
    """The Taiwan example, also with the learning period ending before the year that lacks small events."""
    events = ql.read_catalog(DATA / "taiwan" / "cwb_m3_1990_2018.csv")
    grid = ql.Grid(lat=(21.5, 25.5), lon=(119.5, 122.5))
    cube = ql.build_cube(events, grid, start="1990", end="2006", max_depth=20)
    targets = cube.sel(time=slice("1999-07", None), mag=slice(6, None)).sum(["time", "mag"]).compute()
    for mc, t2 in [(3.4, "1999-07"), (3.4, "1999-01"), (4.0, "1999-07")]:
        pi = ql.pattern_informatics(cube, t0="1990", t1="1993-11", t2=t2, mc=mc, variant="chen").score.compute()
        intensity = ql.relative_intensity(cube, t0="1990", t2=t2, mc=mc).compute()
        tables = [ql.contingency(highest(score, 54), targets) for score in (pi, intensity)]
        lead = ql.roc_gain(ql.roc(pi, targets), ql.roc(intensity, targets), f_max=0.29).mean_skill_gain
        hits = [[int(table[cell]) for cell in "abc"] for table in tables]
        print(f"from M {mc} to {t2}: a, b, c of PI and RI {hits}; PI's mean gain {float(lead):+.0%}")


def risk_shares(risk: xr.DataArray, cube: xr.DataArray) -> str:
    shares = ql.risk_test(risk, cube).compute()
    return (
        f"{float(shares.time_share):.0%} at high risk, with {int(shares.hits)} of {int(shares.observed)} "
        f"(p = {float(shares.p_value):.2f})"
    )


def risk_fragility() -> None:
    """The risk classifier of the EID2 example, with one setting changed at a time."""
    learning = {"t0": "1932", "mc": 3, "times": pd.date_range("1960-01", "2008-12", freq="MS")}
    daily, monthly = (ql.build_cube(EVENTS, GRID, start="1932", end="2009", freq=freq) for freq in ("1D", "MS"))
    for name, cube, divide, n_c in [
        ("monthly steps", monthly, 36, 1000),
        ("n_c 500", daily, 36, 500),
        ("n_c 2,000", daily, 36, 2000),
        ("south of 37N", daily, 37, 1000),
    ]:
        south = cube.sel(lat=slice(None, divide))
        print(f"south, Moore, {name}: {risk_shares(ql.risk_classifier(south, **learning, n_c=n_c, moore=True), south)}")
    north = daily.sel(lat=slice(36, None))
    risk = ql.risk_classifier(north, **learning).compute()
    is_low = risk < 0
    print(f"north: {int(is_low.sel(time=slice(None, '1974')).sum())} of {int(is_low.sum())} low months before 1975")
    print(f"north, from 1975: {risk_shares(risk.sel(time=slice('1975', None)), north)}")


def table_2() -> None:
    ours = ql.independence(ql.reasenberg(EVENTS), seed=0)
    for number, time, lat, lon in TARGETS.head(12).select("id", "time", "lat", "lon").rows():
        near = ours.filter(
            (pl.col("time") - time).abs() < pl.duration(seconds=90),
            (pl.col("lat") - lat).abs() < 0.3,
            (pl.col("lon") - lon).abs() < 0.3,
        )
        print(
            number, near.sort("mag").tail(1).select("mag", "mainshock", "independence").rows() or "not in the catalog"
        )


def against_bruces() -> None:
    theirs = np.zeros(EVENTS.height, bool)
    theirs[as_bruces(EVENTS).decluster("reasenberg", return_indices=True, xmeff=1.5)] = True
    print(f"bruces: {theirs.sum():,} mainshocks")
    for name, options in {"standard": {}, "no location errors": {"horizontal_error": 0, "depth_error": 0}}.items():
        ours = ql.reasenberg(EVENTS, **options).with_columns(theirs=theirs)
        clusters = ours.group_by("cluster").agg(
            kept=pl.col("theirs").sum(), largest=pl.col("mag").max(), largest_kept=pl.col("mag").filter("theirs").max()
        )
        print(
            f"{name}: {ours['mainshock'].sum():,} mainshocks; "
            f"the same flag for {(ours['mainshock'] == theirs).mean():.1%}; "
            f"of our clusters bruces splits {(clusters['kept'] > 1).sum()}, "
            f"joins {(clusters['kept'] == 0).sum()} to others, "
            f"and keeps a smaller event than the largest in {(clusters['largest_kept'] < clusters['largest']).sum()}"
        )
    ties = ours.filter(pl.col("theirs") & ~pl.col("mainshock"), (pl.col("mag") == pl.col("mag").max()).over("cluster"))
    print(f"bruces keeps a later event of the same magnitude in {ties['cluster'].n_unique()}")
    print(
        "M >= 6.5 that only bruces drops:",
        ours.filter("mainshock", ~pl.col("theirs"), pl.col("mag") >= 6.5).select("time", "mag").rows(),
    )


def past_counts() -> None:
    """Section 4.1 of the paper: M >= 4.95 in 29 periods of 30 months."""
    cube = ql.build_cube(EVENTS, GRID, start="1932", end="2004-07", freq="30MS", mag=(4.95, 4.95, 0.1))
    print(ql.fit_counts(cube.sum(["lat", "lon", "mag"])).compute().to_pandas().round(2).to_dict())


PARTS = (
    published, smoothing_lead, earlier_period, small_events, submitted_cells, time_steps, appendix_b, taiwan,
    risk_fragility, table_2, against_bruces, past_counts,
)  # fmt: skip

if __name__ == "__main__":
    warnings.simplefilter("ignore", ql.InputWarning)  # the pages name these catalogs' faults
    for part in PARTS:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(f"\n{part.__name__}")
            part()
