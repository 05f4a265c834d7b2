"""The comparisons in docs/validation.md that are reported rather than asserted by a test."""

import numpy as np
import polars as pl
import xarray as xr
from csep.utils import datasets

import quakelazy as ql
from benchmarks.catalogs import as_bruces
from benchmarks.harness import CALIFORNIA, DATA

EVENTS, GRID = ql.read_catalog(CALIFORNIA), ql.Grid.named("relm")
TARGETS = ql.read_catalog(
    DATA / "relm" / "relm_targets_zechar2013.txt",
    columns=["id", "day", "month", "year", "time", "lat", "lon", "mag", None],
)
PERIOD = {"start": "2006", "end": "2011"}


def models() -> None:
    cube = ql.build_cube(EVENTS, GRID, start="1932", end="2006")
    helmstetter = ql.read_forecast(datasets.helmstetter_aftershock_fname, **PERIOD)
    forecasts = {
        "Helmstetter": helmstetter,
        "adaptive smoothing": ql.adaptive_smoothing(EVENTS.filter(pl.col("time").dt.year() < 2006), GRID, **PERIOD),
        "static GR": ql.static_gr(cube, t0="1932", mc=3, **PERIOD),
        "PI composite": ql.relm_forecast(cube, t0="1950", t1="1985", t2="2005-08-01", mc=3, **PERIOD),
    }
    print(forecasts["adaptive smoothing"].attrs)
    for name, forecast in forecasts.items():
        gain = ql.probability_gain(forecast, TARGETS, reference=xr.ones_like(helmstetter[..., 0]))
        t, w = ql.t_test(forecast, helmstetter, TARGETS).compute(), ql.w_test(forecast, helmstetter, TARGETS)
        print(
            f"{name:19} total {float(forecast.sum()):.1f}, gain {float(gain.probability_gain):.2f}; over Helmstetter "
            f"{float(t.information_gain):+.3f} ({float(t.lower):+.3f} to {float(t.upper):+.3f}), "
            f"W p {float(w.p_value):.3f}"
        )
    for test in (ql.l_test, ql.s_test, ql.m_test):
        print(
            f"Helmstetter, five years, {test.__name__}: {float(test(helmstetter, TARGETS, seed=0).quantile_score):.3f}"
        )
    mainshock, halfway = ql.read_forecast(datasets.helmstetter_mainshock_fname, **PERIOD), TARGETS.head(12)
    for name, forecast, events in [
        ("mainshock", mainshock, halfway.filter(~pl.col("id").is_in(["8", "9", "10"]))),
        ("aftershock", helmstetter, halfway),
    ]:
        print(f"Helmstetter {name}, halved: gamma {float(ql.l_test(forecast / 2, events, seed=0).quantile_score):.3f}")


def earlier_period() -> None:
    period = {"start": "1991", "end": "1996"}
    cube = ql.build_cube(EVENTS, GRID, start="1932", end="1991")
    for name, forecast in {
        "adaptive smoothing": ql.adaptive_smoothing(EVENTS, GRID, **period),
        "static GR": ql.static_gr(cube, t0="1932", mc=3, **period),
        "static GR with a floor": ql.static_gr(cube, t0="1932", mc=3, floor=0.01, **period),
    }.items():
        gain = ql.probability_gain(forecast, EVENTS, reference=xr.ones_like(forecast[..., 0]))
        print(f"{name}, 1991-1995: gain {float(gain.probability_gain):.2f}")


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


if __name__ == "__main__":
    for part in (models, earlier_period, table_2, against_bruces, past_counts):
        part()
