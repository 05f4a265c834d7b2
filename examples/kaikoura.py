"""Score seven one-day ETAS forecasts after the Kaikōura earthquake: python kaikoura.py FOLDER [FIGURE]

The folder holds floatCSEP's files etas_START_END.csv, of 100 simulated catalogs each, and observed.json.
"""

import sys
from itertools import pairwise
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from matplotlib import pyplot

import quakelazy as ql

FLOOR = 0.01
DAYS = np.arange("2016-11-14", "2016-11-22", dtype="datetime64[D]")
# Both catalogs are in tenths from M 3.6, so each bin is centred on a tenth.
MAG = (3.55, 7.95, 0.1)

folder = Path(sys.argv[1])
grid = ql.Grid(lat=(-44, -40), lon=(171, 176), step=0.1)
events = ql.read_catalog(folder / "observed.json")
etas = [
    ql.catalog_forecast(folder / f"etas_{start}_{end}.csv", grid, start=start, end=end, mag=MAG, catalogs=100)
    for start, end in pairwise(DAYS)
]

number, place, magnitude = dask.compute(
    ql.catalog_n_test(etas, events),
    ql.catalog_s_test(etas, events, floor=FLOOR),
    ql.catalog_m_test(etas, events, resampled=True, seed=0),
)
print("day         observed  expected  N delta1  N delta2  unreached  S delta2  M delta1")
for n, day in enumerate(DAYS[:-1]):
    print(
        f"{day} {number.observed.values[n]:9} {number.expected.values[n]:9.1f} {number.delta1.values[n]:9.2f} "
        f"{number.delta2.values[n]:9.2f} {place.unreached.values[n]:10} {place.delta2.values[n]:9.2f} "
        f"{magnitude.delta1.values[n]:9.2f}"
    )
for name, result in {"number": number, "place": place, "magnitude": magnitude}.items():
    print(f"Calibration of {name}: p = {float(ql.calibration_test(result, seed=0).p_value):.3f}")

even = xr.DataArray(grid.area, grid.coords, ("lat", "lon"))
verdicts = ql.evaluate({"even map": even, "ETAS": etas}, events, tests=["N", "S", "M", "T"], floor=FLOOR, seed=0)
print(verdicts.verdict.sel(model="ETAS").item())
print(f"Gain in place over the even map: {float(verdicts['sequence-T'].sel(model='ETAS')):.2f} nats an earthquake")

figure, (left, middle, right) = pyplot.subplots(1, 3, figsize=(15, 4.6), layout="constrained")
ql.plot.forecast_map(etas[0], events=events, title="Mean of the first day's catalogs", ax=left)
ql.plot.catalog_test(number, ax=middle)
ql.plot.catalog_test(place, ax=right)
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "kaikoura.png", dpi=120)
