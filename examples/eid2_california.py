"""EID2 against static GR in northern and southern California, after Holliday et al. (2012).

    python eid2_california.py CALIFORNIA_CATALOG [FOLDER] [--moore]

Forecasts of M >= 6 are issued monthly: for twelve months in 1980-2007 as in the paper's Figure 4, and for six months
in the north from 1985 as in its Figure 3.
"""

import argparse
from pathlib import Path

import dask
import matplotlib.pyplot as plt
import pandas as pd
import polars as pl
import xarray as xr

import quakelazy as ql

LEARNING = {"t0": "1932-01-01", "mc": 3.0}
MONTHS = pd.date_range("1960-01", "2008-12", freq="MS")
FIGURE_3_ISSUES = pd.date_range("1985-01", "2007-12", freq="MS")
FIGURE_4_ISSUES = pd.date_range("1980-01", "2007-12", freq="MS")
DIVIDE = 36.0  # the paper gives no boundary between its regions

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("catalog")
parser.add_argument("folder", nargs="?", type=Path, default="eid2-results")
parser.add_argument("--moore", action="store_true", help="score the risk classifier's ROC curves by the Moore rule")
arguments = parser.parse_args()
arguments.folder.mkdir(parents=True, exist_ok=True)

grid = ql.Grid.named("relm")
events = ql.earthquakes(ql.read_catalog(arguments.catalog))
cube = ql.build_cube(events, grid, start="1932", end="2009")
regions = {"south": cube.sel(lat=slice(None, DIVIDE)), "north": cube.sel(lat=slice(DIVIDE, None))}


def eid2(region: xr.DataArray, horizon: str) -> xr.Dataset:
    return ql.eid2(region, **LEARNING, times=MONTHS, horizon=horizon, moore=arguments.moore)


def static_gr(region: xr.DataArray, issues: pd.DatetimeIndex, horizon: str) -> xr.DataArray:
    return ql.static_gr(region, **LEARNING, start=issues, end=horizon, mag=(6, 6, 0.1))


def scored(forecasts: dict[str, xr.DataArray], view: str, groups: int | xr.DataArray = 4) -> dict[str, xr.Dataset]:
    return {
        model: ql.reliability(forecast, events, view=view, groups=groups, simulations=10_000, seed=2012)
        for model, forecast in forecasts.items()
    }


def report_risk(name: str, risk: xr.DataArray) -> None:
    shares = ql.risk_test(risk, regions[name]).compute()
    print(
        f"{name}: {float(shares.time_share):.0%} of 1960-2008 at high risk, with {int(shares.hits)} of "
        f"{int(shares.observed)} large earthquakes (p = {float(shares.p_value):.2f})"
    )
    row, _ = grid.locate(events["lat"], events["lon"])
    is_north = pl.col("lat") >= DIVIDE
    ax = ql.plot.risk(risk, events.filter(row >= 0).filter(is_north if name == "north" else ~is_north))
    ax.set_title(f"{name.title()}ern California")
    ax.figure.savefig(arguments.folder / f"risk-{name}.png", dpi=120)


# Computed together, the north's two horizons share their risk curve and their maps.
yearly = {name: eid2(region, "12MS") for name, region in regions.items()}
risks, results, figure_3 = dask.compute(
    {name: result.risk for name, result in yearly.items()},
    {name: result[["forecast", "high_risk", "flag"]].sel(time=FIGURE_4_ISSUES) for name, result in yearly.items()},
    {
        "EID2": eid2(regions["north"], "6MS").forecast.sel(time=FIGURE_3_ISSUES),
        "Static GR": static_gr(regions["north"], FIGURE_3_ISSUES, "6MS"),
    },
)

forecasts = {}
scores = {}
for name, result in results.items():
    report_risk(name, risks[name])
    print(f"  {int((result.flag != 0).sum())} of {len(FIGURE_4_ISSUES)} forecasts are flagged")
    forecasts[name] = {
        "EID2": result.forecast,
        "Static GR": static_gr(regions[name], FIGURE_4_ISSUES, "12MS").compute(),
    }
    scores[name, "spatial"] = scored(forecasts[name], "spatial")
    scores[name, "temporal"] = scored(forecasts[name], "temporal", groups=result.high_risk)
    scores[name, "combined"] = scored(forecasts[name], "combined")
both = {
    model: xr.concat([forecasts[name][model] for name in regions], "lat", coords="minimal", compat="override")
    for model in ("EID2", "Static GR")
}
scores["both", "combined"] = scored(both, "combined")
scores["north", "Figure 3"] = scored(figure_3, "combined")

print("\nregion  view      model       chi2  exceedance")
for (name, view), by_model in scores.items():
    for model, score in by_model.items():
        print(f"{name:7} {view:9} {model:9} {float(score.chi2):6.2f} {float(score.exceedance):11.3f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 5), layout="constrained")
ql.plot.reliability({"EID2, north, six months": scores["north", "Figure 3"]["EID2"]}, ax=left)
ql.plot.distribution(scores["north", "Figure 3"]["EID2"], ax=right)
figure.savefig(arguments.folder / "reliability-north.png", dpi=120)

figure, panels = plt.subplots(1, 3, figsize=(15, 5.2), layout="constrained")
for panel, key in zip(panels, [("south", "spatial"), ("south", "temporal"), ("both", "combined")], strict=True):
    ql.plot.reliability(scores[key], ax=panel).set_title(", ".join(key))
figure.savefig(arguments.folder / "reliability-views.png", dpi=120)
