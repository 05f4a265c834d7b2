"""Daily ETAS forecasts for California in 2006-2010, beside adaptive smoothing and, over months, EID2.

    python etas_california.py CALIFORNIA_CATALOG [FOLDER]

ETAS and adaptive smoothing learn from the years before 2006. Every forecast uses only the events before its window.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import xarray as xr

import quakelazy as ql

DAYS = pd.date_range("2006-01-01", "2010-12-31")
MONTHS = pd.date_range("2006-01", "2010-12", freq="MS")
AFTER_EL_MAYOR = "2010-04-05"  # the day that began 80 minutes after the M 7.2 earthquake

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("catalog")
parser.add_argument("folder", nargs="?", type=Path, default="etas-results")
arguments = parser.parse_args()
arguments.folder.mkdir(parents=True, exist_ok=True)

grid = ql.Grid.named("relm")
events = ql.earthquakes(ql.read_catalog(arguments.catalog))
recent = events.filter(pl.col("time").dt.year() >= 1975)  # before that, the north is far from complete at M 3

model = ql.fit_etas(recent, grid, t0="1975", t1="1981", t2="2006", mc=3.0)
model.to_netcdf(arguments.folder / "model.nc")
print(f"{int(model.observed):,} events fitted; branching ratio {float(model.branching_ratio):.2f}")
chosen = ql.adaptive_smoothing(events, grid, start="2006", end="2011").attrs  # its settings for M >= 4.95
settings = {name: chosen[name] for name in chosen["chosen"].split()}
smoothing = ql.adaptive_smoothing(events, grid, start="2006", end="2011", mag=(3.95, 4.95, 1), **settings).compute()


def compare(title: str, forecasts: dict[str, xr.DataArray], least: float) -> None:
    """Print each forecast's probability gain per earthquake over the last one, for the events from a magnitude."""
    observed = ql.observe(events, next(iter(forecasts.values()))).sel(mag=slice(least, None)).sum("mag").values
    hit = (observed > 0) & grid.region
    scores = {}
    totals = {}
    for name, forecast in forecasts.items():
        rates = forecast.sel(mag=slice(least, None)).sum("mag").values
        totals[name] = rates.sum()
        scores[name] = observed[hit] @ np.log(rates[hit]) - rates.sum()
    print(f"\n{title}, M >= {least}: {observed[hit].sum()} earthquakes")
    for name, score in scores.items():
        gain = np.exp((score - scores["Adaptive smoothing"]) / observed[hit].sum())
        print(f"  {name:20} expected {totals[name]:6.1f}   gain {gain:5.2f}")


daily = ql.etas_forecast(model, recent, start=DAYS, end="1D", mag=(3.95, 4.95, 1)).compute()
for least in (3.95, 4.95):
    compare("Next day", {"ETAS": daily, "Adaptive smoothing": ql.rescale(smoothing, start=DAYS, end="1D")}, least)

# EID2 forecasts M >= 6, of which five years hold too few to compare on; b = 1 carries it down to M 4.95.
cube = ql.build_cube(events, grid, start="1932", end="2011")
large = ql.eid2(cube, t0="1932", mc=3.0, times=MONTHS, horizon="MS").forecast
monthly = {
    "ETAS": ql.etas_forecast(model, recent, start=MONTHS, end="MS", mag=(4.95, 4.95, 1)),
    "EID2": large.assign_coords(mag=[4.95]) * 10 ** (6 - 4.95),
    "Adaptive smoothing": ql.rescale(smoothing, start=MONTHS, end="MS"),
}
compare("Next month", monthly, 4.95)

week = ql.simulate_etas(model, recent, start=AFTER_EL_MAYOR, end="7D", seed=2010)
for least in (5, 6):
    chance = week.filter(pl.col("mag") >= least)["catalog"].n_unique() / 10_000
    print(f"Chance of M >= {least} in the week from {AFTER_EL_MAYOR}: {chance:.0%}")

figure, panels = plt.subplot_mosaic([["map", "days"], ["map", "residuals"]], figsize=(13, 6.5), layout="constrained")
ql.plot.forecast_map(daily.sel(time=AFTER_EL_MAYOR), events=events, title="ETAS, M ≥ 3.95", ax=panels["map"])
panels["days"].semilogy(DAYS, daily.sum(["lat", "lon", "mag"]), linewidth=0.8, label="ETAS")
panels["days"].axhline(float(smoothing.sum()) / len(DAYS), color="grey", linestyle="--", label="Adaptive smoothing")
panels["days"].set_ylabel("Expected events of M ≥ 3.95 a day")
panels["days"].legend()
ql.plot.etas_residuals(ql.etas_likelihood(model, recent, start="2006", end="2011"), ax=panels["residuals"])
figure.savefig(arguments.folder / "etas.png", dpi=110)
