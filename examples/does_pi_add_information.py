"""Does PI add information to smoothed seismicity? python does_pi_add_information.py CALIFORNIA_CATALOG

For each five years, a blend's weights are fitted on the five years before, so all forecasts use only earlier
events. Any blend can gain by sharpening or flattening the smoothing, so the control is the same blend with a flat map.
"""

import sys

import xarray as xr

import quakelazy as ql

# Fixed, round settings, so that the blends differ in PI alone.
SMOOTHING = {
    "declustering": "thinning",
    "half_life": 20,
    "completeness": "space",
    "k": 2,
    "min_width": 2,
    "kernel": "power",
    "floor": 0.01,
}
YEARS = [1986, 1991, 1996, 2001, 2006]

events, grid = ql.earthquakes(ql.read_catalog(sys.argv[1])), ql.Grid.named("relm")
cube = ql.build_cube(events, grid, start="1950", end="2006")
members = {}
for year in YEARS:
    smoothed = ql.adaptive_smoothing(events, grid, start=str(year), end=str(year + 5), **SMOOTHING)
    pi = ql.pattern_informatics(cube, t0="1950", t1=str(year - 20), t2=str(year), mc=3.0)
    members[year] = {"smoothed": smoothed.compute(), "PI": pi.score.compute(), "flat": pi.score.compute() * 0 + 1}


def series(name: str, kind: str) -> tuple[xr.DataArray, list[float]]:
    """The blend of smoothing with one other member in each period after the first, and that member's weights."""
    pairs = {year: [own["smoothed"], own[name]] for year, own in members.items()}
    fits = {year: ql.fit_ensemble(pairs[year - 5], events, kind=kind) for year in YEARS[1:]}
    blends = [ql.ensemble(pairs[year], fit) for year, fit in fits.items()]
    return xr.concat(blends, "time", coords=["time_end"], compat="override"), [
        float(fit.weight[1]) for fit in fits.values()
    ]


print(f"blend           weight of PI in {YEARS[1:]}  information gain  95% interval")
for kind in ("additive", "multiplicative"):
    (with_pi, weights), (control, _) = series("PI", kind), series("flat", kind)
    gain = ql.t_test(with_pi, control, events, cumulative=True).isel(time=-1)
    print(
        f"{kind:15} {' '.join(f'{weight:+9.3f}' for weight in weights)}  {float(gain.information_gain):+16.3f}  "
        f"{float(gain.lower):+.3f} to {float(gain.upper):+.3f}  ({int(gain.observed)} earthquakes)"
    )
