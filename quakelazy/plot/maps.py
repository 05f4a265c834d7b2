"""Maps."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from quakelazy.catalog.schema import Catalog, Events, event_arrays
from quakelazy.errors import InputError, check_choice
from quakelazy.forecast.convention import as_forecast, as_map, has_period
from quakelazy.forecast.observe import place
from quakelazy.grid.cells import Grid
from quakelazy.grid.labels import check_dims, grid_of
from quakelazy.grid.sphere import wrap_longitude
from quakelazy.plot import coast
from quakelazy.plot.epicentres import draw_epicentres
from quakelazy.plot.style import GREY, VERMILION, axes, plain
from quakelazy.results import Array

_DECADES = 5
_SCALES = ("log", "linear", "diverging")
_WIDE_DEGREES = 60  # borders would clutter a wider map
_OUTLINE_WIDTHS = {"gshhs": 0.6, "countries": 0.4, "states": 0.3}


class _Colouring(NamedTuple):
    values: Array
    colours: colors.Colormap
    norm: colors.Normalize


def forecast_map(
    values: xr.DataArray,
    *,
    events: Catalog | None = None,
    title: str | None = None,
    label: str | None = None,
    scale: str | None = None,
    limits: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a map, or a forecast summed over magnitude. Coastlines need the `maps` extra.

    Parameters
    ----------
    values : xarray.DataArray
        A (lat, lon) map, or a forecast for one window.
    events : polars.DataFrame, optional
        Earthquakes to draw as circles; of a forecast's, only the targets. Where many crowd together, all but the
        largest are dots.
    title : str, optional
        Stands above the map.
    label : str, optional
        Of the colour bar; by default the map's `long_name` or its name.
    scale : {"log", "linear", "diverging"}, optional
        By default diverging for signed values, linear for a map whose values are within a factor of ten, such as
        b-values, and otherwise logarithmic, with zero in white.
    limits : (float, float), optional
        The ends of the colour scale.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> grid = ql.Grid((34, 36), (-119, -117), 1)
    >>> b_values = xr.DataArray([[0.8, 0.9], [1.0, 1.3]], grid.coords, ("lat", "lon"))
    >>> ql.plot.forecast_map(b_values, label="b-value").images[0].colorbar.ax.get_yscale()
    'linear'
    """
    cells = as_map("the map", values)
    cells = check_dims("the map", cells, ("lat", "lon"), "select one window with .isel(time=...)").compute()
    is_forecast = "mag" in values.dims
    grid = grid_of(cells)
    (south, north), (west, east) = grid.bounds
    shape = _shape(grid)
    shown = np.where(grid.region, cells.values.astype(float), np.nan)
    if cells.dtype == bool:
        colouring = _Colouring(shown, colors.ListedColormap(["white", VERMILION]), colors.Normalize(0, 1))
    else:
        colouring = _colouring(shown, _usual_scale(shown, is_forecast) if scale is None else scale, limits)
    ax = axes(ax, figure_size(grid))
    image = ax.imshow(
        np.ma.masked_where(np.isnan(colouring.values), colouring.values),
        colouring.colours,
        colouring.norm,
        origin="lower",
        extent=(west, east, south, north),
        aspect=shape * (east - west) / (north - south),
        interpolation="nearest" if cells.dtype == bool else None,
    )
    _draw_outlines(ax, grid)
    if events is not None:
        draw_epicentres(ax, _shown_events(events, values, cells), (west, east, south, north))
    ax.set(xlim=(west, east), ylim=(south, north), facecolor="#eeeeee", title=plain(title or "", 50))
    _label_degrees(ax, shape)
    if label is None:
        label = "expected earthquakes per cell" if is_forecast else values.attrs.get("long_name", values.name or "")
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.02, 0.05, 0.035 * min(shape, 2), 0.9)), label=plain(label, 50))
    if cells.dtype == bool:
        bar.set_ticks([0.25, 0.75], labels=["no", "yes"])
    return ax


def _shape(grid: Grid) -> float:
    """Height over width, with a degree of longitude at its true length in the middle of the map."""
    (south, north), (west, east) = grid.bounds
    return float((north - south) / (east - west) / max(np.cos(np.radians((south + north) / 2)), 0.2))


def figure_size(grid: Grid) -> tuple[float, float]:
    """Inches for a map of the grid, with its labels, its key and its colour bar."""
    shape = _shape(grid)
    width = float(np.clip(4.6 / shape, 2.0, 8.0))
    return width + 1.7, min(width * shape, 6.0) + 1.1


def rate_limits(values: Array) -> tuple[float, float]:
    """The ends of a logarithmic scale, which spans at least one decade and not too many."""
    positive = values[values > 0]
    top = float(positive.max()) if positive.size else 1.0
    bottom = float(np.clip(positive.min(initial=top), top * 10.0**-_DECADES, top / 10))
    return bottom, top


def _usual_scale(values: Array, is_forecast: bool) -> str:
    finite = values[np.isfinite(values)]
    if (finite < 0).any():
        return "diverging"
    is_narrow = finite.size and finite.min() < finite.max() < 10 * finite.min()
    return "linear" if is_narrow and not is_forecast else "log"


def _colouring(values: Array, scale: str, limits: tuple[float, float] | None) -> _Colouring:
    scale = check_choice("scale", scale, _SCALES)
    finite = values[np.isfinite(values)]
    if scale == "linear":
        return _Colouring(values, colormaps["viridis"], colors.Normalize(*(limits or ())))
    if scale == "diverging":
        widest = float(np.abs(finite).max(initial=0)) or 1.0
        return _Colouring(values, colormaps["RdBu_r"], colors.Normalize(*(limits or (-widest, widest))))
    low, high = limits or rate_limits(finite)
    if (finite < 0).any() or low <= 0:
        raise InputError("a logarithmic scale cannot show negative values or start at 0; use scale='linear'")
    # A logarithmic scale would leave zeros blank, like masked cells. They go under the scale, where it is white.
    lifted = np.where(values == 0, low / 2, np.maximum(values, low * (1 + 1e-6)))
    return _Colouring(lifted, colormaps["YlOrRd"].with_extremes(under="white"), colors.LogNorm(low, high))


def _draw_outlines(ax: Axes, grid: Grid) -> None:
    if not coast.is_installed():
        hint = 'for coastlines: pip install "quakelazy[maps]"'
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 1}
        ax.text(0.01, 0.01, hint, transform=ax.transAxes, va="bottom", fontsize="xx-small", color=GREY, bbox=box)
        return
    (south, north), (west, east) = grid.bounds
    for kind in ["gshhs"] if east - west > _WIDE_DEGREES else _OUTLINE_WIDTHS:
        lines = coast.outlines(kind, west, east, south, north)
        ax.add_collection(LineCollection(lines, colors="#333333", linewidths=_OUTLINE_WIDTHS[kind]))


def _shown_events(events: Catalog, values: xr.DataArray, cells: xr.DataArray) -> Events:
    if "mag" in values.dims and has_period(values):
        placed = place(events, as_forecast("the forecast", values))
        return placed.events.take(~np.isnan(cells.values.ravel()[placed.cell]))
    found = event_arrays(events)
    return found.take(found.complete)


def _label_degrees(ax: Axes, shape: float) -> None:
    steps = [1, 2, 3, 5, 6, 10]
    ax.xaxis.set_major_locator(ticker.MaxNLocator(int(np.clip(5 / shape, 2, 6)), steps=steps))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=steps))
    ax.xaxis.set_major_formatter(lambda lon, _: _degrees(float(wrap_longitude(lon)), "E", "W"))
    ax.yaxis.set_major_formatter(lambda lat, _: _degrees(lat, "N", "S"))


def _degrees(value: float, plus: str, minus: str) -> str:
    side = plus if value > 0 else minus
    return f"{abs(value):g}°{'' if abs(value) in (0, 180) else side}"
