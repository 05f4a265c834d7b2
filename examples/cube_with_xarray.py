"""Ordinary xarray on a cube of 25 billion bins: python cube_with_xarray.py CALIFORNIA_CATALOG [FIGURE]"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import quakelazy as ql

events = ql.earthquakes(ql.read_catalog(sys.argv[1]))
cube = ql.build_cube(events, ql.Grid.named("relm"), start="1932", end="2011", freq="1D", mag=(3.0, 9.0, 0.1))

daily = cube.sel(mag=slice(4.0, None)).sum(["lat", "lon", "mag"]).compute()
print("The busiest days for M >= 4:", daily.to_pandas().nlargest(3), sep="\n")

# Aki's b-value in boxes of half a degree, from the mean magnitude since 1981.
by_size = cube.sel(time=slice("1981", None)).coarsen(lat=5, lon=5, boundary="trim").sum().sum("time").compute()
counts = by_size.sum("mag")
b = (np.log10(np.e) * counts / (by_size * (by_size.mag + 0.05 - 3.0)).sum("mag")).where(counts >= 50)
print(f"b in the {int(b.count())} boxes with 50 events or more: median {float(b.median()):.2f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
yearly = daily.resample(time="YS").sum()
yearly.plot.step(ax=left, where="post", label="each year")
yearly.rolling(time=10, center=True).mean().plot(ax=left, label="ten-year mean")
left.set(title="M ≥ 4 in the RELM region", xlabel="")
left.legend()
b.drop_attrs(deep=False).rename("b-value").plot(ax=right, cmap="cividis")
right.set(title="b since 1981", aspect=1 / np.cos(np.radians(37)))
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "cube.png", dpi=120)
