"""Does PI add information to smoothed seismicity? python does_pi_add_information.py CALIFORNIA_CATALOG

For each five years, a blend's weights are fitted on the five years before, so all forecasts use only earlier
events. Any blend can gain by sharpening or flattening the smoothing, so the control is the same blend with a flat map.
"""

import itertools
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

grid = ql.Grid.named("relm")
events = ql.earthquakes(ql.read_catalog(sys.argv[1]))
cube = ql.build_cube(events, grid, start="1950", end="2006")
smoothed = {}
pi = {}
for year in YEARS:
    smoothed[year] = ql.adaptive_smoothing(events, grid, start=str(year), end=str(year + 5), **SMOOTHING).compute()
    pi[year] = ql.pattern_informatics(cube, t0="1950", t1=str(year - 20), t2=str(year), mc=3.0).score.compute()
flat = {year: score * 0 + 1 for year, score in pi.items()}


def blended(maps: dict[int, xr.DataArray], kind: str) -> tuple[xr.DataArray, list[float]]:
    """The blend of smoothing with a map in each period after the first, and the map's weights."""
    blends = []
    weights = []
    for earlier, year in itertools.pairwise(YEARS):
        fit = ql.fit_ensemble([smoothed[earlier], maps[earlier]], events, kind=kind)
        blends.append(ql.ensemble([smoothed[year], maps[year]], fit))
        weights.append(float(fit.weight[1]))
    return xr.concat(blends, "time", coords=["time_end"], compat="override"), weights


print(f"blend           weight of PI in {YEARS[1:]}  information gain  95% interval")
for kind in ("additive", "multiplicative"):
    with_pi, weights = blended(pi, kind)
    control, _ = blended(flat, kind)
    gain = ql.t_test(with_pi, control, events, cumulative=True).isel(time=-1)
    print(
        f"{kind:15} {' '.join(f'{weight:+9.3f}' for weight in weights)}  {float(gain.information_gain):+16.3f}  "
        f"{float(gain.lower):+.3f} to {float(gain.upper):+.3f}  ({int(gain.observed)} earthquakes)"
    )
