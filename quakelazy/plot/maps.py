"""Maps."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from quakelazy.catalog.schema import Catalog, Events, event_arrays
from quakelazy.forecast.convention import as_forecast, as_map, has_period
from quakelazy.forecast.observe import place
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import check_dims, grid_of
from quakelazy.grid.sphere import wrap_longitude
from quakelazy.plot.coast import outlines
from quakelazy.plot.style import BLUE, VERMILION, axes, plain
from quakelazy.results import Array

_DECADES = 5


def forecast_map(
    values: xr.DataArray,
    *,
    events: Catalog | None = None,
    title: str | None = None,
    limits: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a (lat, lon) map, or a forecast summed over magnitude, with `events` as circles.

    Of a forecast's events only the targets are drawn. The scale is logarithmic for rates, with zero in
    white, and diverging for signed values; `limits` fixes its ends. Coastlines need the `maps` extra.
    """
    cells = check_dims(
        "the map", as_map("the map", values), ("lat", "lon"), "select one window with .isel(time=...)"
    ).compute()
    grid = grid_of(cells)
    (south, north), (west, east) = grid.bounds
    shape = _shape(grid)
    stretch = shape * (east - west) / (north - south)
    ax = axes(ax, figure_size(grid))
    shown = np.ma.masked_where(~grid.region | np.isnan(cells.values * 1.0), cells.values * 1.0)
    image = ax.imshow(
        shown, origin="lower", extent=(west, east, south, north), aspect=stretch, **_scale(cells.dtype, shown, limits)
    )
    for kind, width in [("gshhs", 0.6), ("countries", 0.4), ("states", 0.3)][: 1 if east - west > 60 else 3]:
        ax.add_collection(LineCollection(outlines(kind, west, east, south, north), colors="#333333", linewidths=width))
    if events is not None:
        _draw_events(ax, _shown_events(events, values, cells), west, small=east - west > 60)
    ax.set(xlim=(west, east), ylim=(south, north), facecolor="#eeeeee", title=plain(title or "", 50))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(int(np.clip(5 / shape, 2, 6)), steps=[1, 2, 3, 5, 6, 10]))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 3, 5, 6, 10]))
    ax.xaxis.set_major_formatter(lambda lon, _: _degrees(float(wrap_longitude(lon)), "E", "W"))
    ax.yaxis.set_major_formatter(lambda lat, _: _degrees(lat, "N", "S"))
    label = (
        "expected earthquakes per cell" if "mag" in values.dims else values.attrs.get("long_name", values.name or "")
    )
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.02, 0.05, 0.035 * min(shape, 2), 0.9)), label=plain(label, 50))
    if cells.dtype == bool:
        bar.set_ticks([0.25, 0.75], labels=["no", "yes"])
    return ax


def _shape(grid: Grid) -> float:
    """Height over width, with a degree of longitude at its true length in the middle of the map."""
    (south, north), (west, east) = grid.bounds
    return float((north - south) / (east - west) / max(np.cos(np.radians((south + north) / 2)), 0.2))


def figure_size(grid: Grid) -> tuple[float, float]:
    """Inches for a map of the grid, with its labels and colour bar."""
    shape = _shape(grid)
    width = float(np.clip(4.6 / shape, 2.0, 8.0))
    return width + 1.7, min(width * shape, 6.0) + 0.8


def rate_limits(values: Array) -> tuple[float, float]:
    positive = values[values > 0]
    top = float(positive.max()) if positive.size else 1.0
    return min(max(float(positive.min(initial=top)), top * 10.0**-_DECADES), top / 10), top


def _scale(dtype: Any, shown: Any, limits: tuple[float, float] | None) -> dict[str, Any]:
    if dtype.kind == "b":
        return {"cmap": colors.ListedColormap(["white", VERMILION]), "vmin": 0, "vmax": 1, "interpolation": "nearest"}
    finite = shown.compressed()[np.isfinite(shown.compressed())]
    if (finite < 0).any():
        low, high = limits or (-np.abs(finite).max(), np.abs(finite).max())
        return {"cmap": "RdBu_r", "vmin": low, "vmax": high}
    low, high = limits or rate_limits(finite)
    # A logarithmic scale would leave zeros blank, like masked cells. They go under the scale, where it is white.
    shown.data[...] = np.where(shown.data == 0, low / 2, np.maximum(shown.data, low * (1 + 1e-6)))
    return {"cmap": colormaps["YlOrRd"].with_extremes(under="white"), "norm": colors.LogNorm(low, high)}


def _shown_events(events: Catalog, values: xr.DataArray, cells: xr.DataArray) -> Events:
    if "mag" in values.dims and has_period(values):
        placed = place(events, as_forecast("the forecast", values))
        return placed.events.take(~np.isnan(cells.values.ravel()[placed.cell]))
    found = event_arrays(events)
    return found.take(found.complete)


def _draw_events(ax: Axes, events: Events, west: float, small: bool) -> None:
    if len(events.mag):
        size = (4 if small else 22) * 2.2 ** (events.mag - events.mag.min()).clip(0, 3.5)
        where = wrap_longitude(events.lon, west), events.lat
        for colour, width in [("white", 2.4), (BLUE, 1.2)][small:]:
            ax.scatter(*where, size, facecolors="none", edgecolors=colour, linewidths=width / (1 + 2 * small), zorder=3)


def _degrees(value: float, plus: str, minus: str) -> str:
    return f"{abs(value):g}°{'' if abs(value) in (0, 180) else plus if value > 0 else minus}"
