"""Forecast the whole Earth at 0.1 degrees: python world.py GLOBAL_CATALOG [FIGURE]

The models learn from M >= 5.5 in 1965-2009 and are tested on M >= 5.95 in 2010-2016.
"""

import sys

import dask

import quakelazy as ql

PERIOD = {"start": "2010-01-01", "end": "2017-01-01", "mag": (5.95, 8.95, 0.1)}
LEARNING = {"t0": "1965-01-01", "mc": 5.5}

events = ql.earthquakes(ql.read_catalog(sys.argv[1]))
grid = ql.Grid.named("global", step=0.1)
cube = ql.build_cube(events, grid, start="1965-01-01", end="2010-01-01", mag=(5.5, 9.5, 0.1))
smoothed = ql.adaptive_smoothing(events, grid, **LEARNING, **PERIOD)
forecasts = {
    "Adaptive smoothing": smoothed,
    "Static GR": ql.static_gr(cube, **LEARNING, **PERIOD, floor=0.01),
    "PI composite": ql.relm_forecast(
        cube, **LEARNING, **PERIOD, t1="1997-01-01", t2="2010-01-01", total=smoothed.attrs["total"]
    ),
}

print("model               expected  observed  S quantile   gain  ROC area")
for name, forecast in forecasts.items():
    number, spatial, gain, area = dask.compute(
        ql.n_test(forecast, events),
        ql.s_test(forecast, events, simulations=1000, seed=0),
        ql.probability_gain(forecast, events),
        ql.roc(forecast, ql.observe(events, forecast)).area,
    )
    print(
        f"{name:19} {float(number.expected):8.0f} {int(number.observed):9} {float(spatial.quantile_score):11.3f} "
        f"{float(gain.probability_gain):6.1f} {float(area):9.3f}"
    )

ax = ql.plot.forecast_map(smoothed, events=events, title="Adaptive smoothing, and M ≥ 5.95 in 2010-2016")
ax.figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "world.png", dpi=150)
