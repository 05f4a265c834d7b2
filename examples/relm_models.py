"""Every model that needs only a catalog, ranked on the RELM years 2006-2010 beside Helmstetter's submitted forecast.

    python relm_models.py CALIFORNIA_CATALOG [FIGURE] [--targets FILE] [--submitted-cells FILE]

The models learn from the events before 2006. Helmstetter's forecast comes with pyCSEP: pip install pycsep.
"""

import argparse

import dask
import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import xarray as xr
from csep.utils import datasets

import quakelazy as ql

WINDOW = {"start": "2006", "end": "2011"}
PI_LEARNING = {"t0": "1950", "t2": "2005-08-01", "mc": 3.0}  # as in Holliday et al. (2007)
TARGET_COLUMNS = ["id", "day", "month", "year", "time", "lat", "lon", "mag", None]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("catalog")
parser.add_argument("figure", nargs="?", default="relm-models.png")
parser.add_argument("--targets", help="RELM's own 31 targets (Zechar et al. 2013); by default, the catalog's")
parser.add_argument("--submitted-cells", help="a CSV file with the lat and lon of the submitted PI forecast's cells")
arguments = parser.parse_args()

grid = ql.Grid.named("relm")
events = ql.earthquakes(ql.read_catalog(arguments.catalog))
targets = ql.read_catalog(arguments.targets, columns=TARGET_COLUMNS, timezone="UTC") if arguments.targets else events
cube = ql.build_cube(events, grid, start="1932", end="2006")
intensity = ql.relative_intensity(cube, **PI_LEARNING).compute()


def composite_on(cells: pl.DataFrame) -> xr.DataArray:
    """The paper's composite, with given cells in place of our hotspots and their neighbours."""
    row, column = grid.locate(cells["lat"], cells["lon"])
    weights = intensity.clip(1e-4, 1e-1).where(intensity != 0, 1e-5)
    weights.values[row[row >= 0], column[row >= 0]] = 1
    return ql.forecast_from_map(weights, total=30, **WINDOW)


forecasts = {
    "Helmstetter": ql.read_forecast(datasets.helmstetter_aftershock_fname, **WINDOW),
    "Adaptive smoothing": ql.adaptive_smoothing(events, grid, **WINDOW),
    "Static GR": ql.static_gr(cube, t0="1932", mc=3.0, **WINDOW),
    "Asperity": ql.asperity_forecast(cube, t0="1984", mc=3.0, **WINDOW),
    "Kagan": ql.kagan_forecast(events, grid, t0="1932", **WINDOW),
    "Ebel, 3° blocks": ql.ebel_forecast(events, grid, t0="1932", **WINDOW),
    "Ebel, 0.3° blocks": ql.ebel_forecast(events, grid, t0="1932", block=0.3, **WINDOW),
    "Relative intensity": ql.forecast_from_map(0.99 * intensity + 0.01 * intensity.mean(), total=30, **WINDOW),
    "PI, our reconstruction": ql.relm_forecast(cube, **PI_LEARNING, t1="1985", **WINDOW),
}
if arguments.submitted_cells:
    forecasts["PI, submitted cells"] = composite_on(pl.read_csv(arguments.submitted_cells))
(forecasts,) = dask.compute(forecasts)

equal_rates = xr.DataArray(np.ones(grid.shape), grid.coords, ("lat", "lon"))
gains = {
    name: float(ql.probability_gain(forecast, targets, reference=equal_rates).probability_gain)
    for name, forecast in forecasts.items()
}
ranking = sorted(gains, key=gains.get, reverse=True)
verdicts = ql.evaluate(forecasts, targets, tests=["N", "S", "M", "T"], simulations=2000, seed=0)

print(f"{int(verdicts.targets[0])} targets in {int(verdicts.sequences[0])} sequences")
print("model                     expected  gain  over Helmstetter (95% interval by sequences)")
for name in ranking:
    own = verdicts.sel(model=name)
    lead = f"{float(own['T']):+.2f} ({float(own.gain_lower):+.2f} to {float(own.gain_upper):+.2f})"
    print(f"{name:25} {float(forecasts[name].sum()):8.1f} {gains[name]:5.2f}  {lead if own['T'].notnull() else ''}")
for name in ranking:
    print(f"{name}: {verdicts.verdict.sel(model=name).item()}")

figure, panels = plt.subplots(2, 5, figsize=(22, 8.5), layout="constrained")
for panel, name in zip(panels.flat, ranking, strict=False):
    ql.plot.forecast_map(
        forecasts[name], events=targets, title=f"{name}: {gains[name]:.2f}", limits=(1e-5, 0.3), ax=panel
    )
for unused in panels.flat[len(ranking) :]:
    unused.set_axis_off()
figure.savefig(arguments.figure, dpi=100)
