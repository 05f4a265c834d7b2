"""EID2 against static GR, after Holliday et al. (2012): python eid2_california.py CALIFORNIA_CATALOG [FOLDER]

Twelve-month forecasts of M >= 6 are issued monthly from 1980 to 2007, for northern and southern California.
"""

import sys
from pathlib import Path

import dask
import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr

import quakelazy as ql

LEARNING = {"t0": "1932-01-01", "mc": 3.0}
ISSUES = pd.date_range("1980-01", "2007-12", freq="MS")
DIVIDE = 36.0  # the paper gives no boundary between its regions

folder = Path(sys.argv[2] if len(sys.argv) > 2 else "eid2-results")
folder.mkdir(parents=True, exist_ok=True)
events = ql.earthquakes(ql.read_catalog(sys.argv[1]))
cube = ql.build_cube(events, ql.Grid.named("relm"), start="1932", end="2009")
regions = {"south": cube.sel(lat=slice(None, DIVIDE)), "north": cube.sel(lat=slice(DIVIDE, None))}


def score(forecast: xr.DataArray, view: str, groups: int | xr.DataArray = 4) -> xr.Dataset:
    return ql.reliability(forecast, events, view=view, groups=groups, simulations=10_000, seed=2012)


forecasts: dict[str, dict[str, xr.DataArray]] = {"EID2": {}, "Static GR": {}}
scores = {}
for name, region in regions.items():
    result, static, risk = dask.compute(
        ql.eid2(region, **LEARNING, times=ISSUES, horizon="12MS"),
        ql.static_gr(region, **LEARNING, start=ISSUES, end="12MS", mag=(6, 6, 0.1)),
        ql.risk_classifier(region, **LEARNING, times=pd.date_range("1960-01", "2008-12", freq="MS")),
    )
    shares = ql.risk_test(risk, region).compute()
    print(
        f"{name}: {float(shares.time_share):.0%} of 1960-2008 at high risk, with {int(shares.hits)} of "
        f"{int(shares.observed)} large earthquakes (p = {float(shares.p_value):.2f}); "
        f"{int((result.flag != 0).sum())} of {len(ISSUES)} forecasts are flagged"
    )
    own = events.filter(ql.Grid.named("relm").locate(events["lat"], events["lon"])[0] >= 0)
    ax = ql.plot.risk(risk, own.filter((own["lat"] >= DIVIDE) == (name == "north")))
    ax.set_title(f"{name.title()}ern California")
    ax.figure.savefig(folder / f"risk-{name}.png", dpi=120)
    forecasts["EID2"][name], forecasts["Static GR"][name] = result.forecast, static
    for view, groups in [("spatial", 4), ("temporal", result.high_risk), ("combined", 4)]:
        scores[name, view] = {model: score(own[name], view, groups) for model, own in forecasts.items()}
scores["both", "combined"] = {
    model: score(xr.concat(own.values(), "lat", coords="minimal", compat="override"), "combined")
    for model, own in forecasts.items()
}

print("\nregion  view      model       chi2  exceedance")
for (name, view), by_model in scores.items():
    for model, result in by_model.items():
        print(f"{name:7} {view:9} {model:9} {float(result.chi2):6.2f} {float(result.exceedance):11.3f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 5), layout="constrained")
ql.plot.reliability({"EID2, north": scores["north", "combined"]["EID2"]}, ax=left)
ql.plot.distribution(scores["north", "combined"]["EID2"], ax=right)
figure.savefig(folder / "reliability-north.png", dpi=120)
figure, panels = plt.subplots(1, 3, figsize=(15, 5.2), layout="constrained")
for panel, key in zip(panels, [("south", "spatial"), ("south", "temporal"), ("both", "combined")], strict=True):
    ql.plot.reliability(scores[key], ax=panel).set_title(", ".join(key))
figure.savefig(folder / "reliability-views.png", dpi=120)
