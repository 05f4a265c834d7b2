"""Adaptive smoothing beside GEAR1, WHEEL and TEAM: python world_quadtree.py DATA_FOLDER [FIGURE]

The smoothing learns from 1965-2013. Blends are fitted on 2014-2017 and tested, beside their members, on 2018-2023.
The published models are for Global CMT moment magnitudes and centroids down to 70 km. Our catalogs have the USGS's
preferred magnitudes, in tenths, and hypocentres, so their numbers are not tested on quite the events they are for.
"""

import sys
from pathlib import Path

import polars as pl
import xarray as xr

import quakelazy as ql

MAG = (5.95, 8.95, 0.1)
DEPTH = 70
ALL_YEARS = {"start": "2014-01-01", "end": "2023-11-01"}
FITTING = {"start": "2014-01-01", "end": "2018-01-01"}
TESTING = {"start": "2018-01-01", "end": "2023-11-01"}


def for_period(forecasts: dict[str, xr.DataArray], period: dict[str, str]) -> dict[str, xr.DataArray]:
    return {name: ql.rescale(forecast, **period) for name, forecast in forecasts.items()}


def report(title: str, forecasts: dict[str, xr.DataArray]) -> None:
    result = ql.evaluate(forecasts, events, tests=["N", "S", "M", "T", "Molchan"], simulations=2000, seed=0)
    print(f"\n{title}: {int(result.targets[0]):,} earthquakes in {int(result.sequences[0]):,} sequences")
    print("model               expected  area skill  gain over GEAR1, and its limits")
    for name in forecasts:
        own = result.sel(model=name).fillna(0)
        gain = f"{float(own['sequence-T']):+6.3f} ({float(own.gain_lower):+.3f} to {float(own.gain_upper):+.3f})"
        print(f"{name:19} {float(own.expected):8.0f} {float(own.Molchan):11.3f}  {gain}  {own.verdict.item()}")


data = Path(sys.argv[1])
past = ql.earthquakes(ql.read_catalog(data / "global" / "kaggle_significant_1965_2016.csv"))
recent = ql.earthquakes(ql.read_catalog(data / "global" / "comcat_m5_2013_2023.csv"))
events = recent.filter(pl.col("depth") <= DEPTH)

large = recent.filter(pl.col("mag") >= MAG[0], pl.col("time").dt.year() >= 2014)
shallow = large.filter(pl.col("depth") <= DEPTH)
print(f"Of {large.height:,} earthquakes from M {MAG[0]} since 2014, {large.height - shallow.height} are too deep.")
moment_share = shallow["mag_type"].str.starts_with("mw").mean()
fixed_share = (shallow["depth"] == 10).mean()
print(f"Of the rest, {moment_share:.1%} have a moment magnitude, and {fixed_share:.0%} a depth of exactly 10 km.")

# The files hold rates for one year.
models = {
    name: ql.read_forecast(data / "quadtree" / f"{name}_N50L11.csv", start="2014-01-01", end="2015-01-01T06:00")
    for name in ("GEAR1", "WHEEL", "TEAM")
}
globe = ql.Grid.named("global", step=0.2)
smoothed = ql.adaptive_smoothing(past, globe, **ALL_YEARS, t0="1965-01-01", mc=5.5, mag=MAG, max_depth=DEPTH)
models["Adaptive smoothing"] = ql.regrid(smoothed, onto=models["GEAR1"]).compute()
report("2014-2023", for_period(models, ALL_YEARS))

members = for_period(models, TESTING)
blends = {}
for kind in ("additive", "multiplicative"):
    fit = ql.fit_ensemble(for_period(models, FITTING), events, kind=kind)
    print(f"Weights of the {kind} blend:", fit.weight.round(2).to_series().to_dict())
    blends[f"{kind.capitalize()} blend"] = ql.ensemble(members, fit)
report("2018-2023", members | blends)

title = "Adaptive smoothing on GEAR1's tiles, 2018-2023"
ax = ql.plot.forecast_map(members["Adaptive smoothing"], events=events, title=title)
ax.figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "world_quadtree.png", dpi=150)
