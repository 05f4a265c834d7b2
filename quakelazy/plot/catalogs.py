"""Figures of a catalog: its large events under the risk curve, and its nearest neighbours."""

import functools

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from quakelazy.catalog.checks import event_arrays, in_memory
from quakelazy.catalog.declustering.methods import ordered_hypocentres
from quakelazy.catalog.declustering.proximity import Links
from quakelazy.catalog.schema import Catalog
from quakelazy.catalog.selection import earthquake_columns
from quakelazy.errors import InputError
from quakelazy.grid.labels import check_dims
from quakelazy.plot.style import BLUE, GREY, VERMILION, axes


def risk(curve: xr.DataArray, events: Catalog, *, m_large: float = 6.0, ax: Axes | None = None) -> Axes:
    """The risk curve above the region's magnitudes, with a line at each large earthquake.

    Parameters
    ----------
    curve : xarray.DataArray
        The risk by time, from `risk_classifier` or `eid2`.
    events : polars.DataFrame
        The catalog of the curve's region. Its events from two units below `m_large` are drawn.
    m_large : float
        Least magnitude that gets a line.
    ax : matplotlib.axes.Axes, optional
        The subplot to divide between the two panels; by default, a new figure's.

    Returns
    -------
    matplotlib.axes.Axes
        The upper panel, which holds the curve.

    References
    ----------
    Holliday, Gaggioli and Knox (2012), Testing earthquake forecasts using reliability diagrams, Figure 1.

    Examples
    --------
    >>> curve = xr.DataArray([0.1, -0.1, 0.2], {"time": pd.date_range("2000", periods=3, freq="YS")})
    >>> ql.plot.risk(curve, ql.simulate_catalog(500, seed=0)).get_ylabel()
    'risk classifier'
    """
    curve = check_dims("the risk curve", curve, ["time"], "give ql.risk_classifier's result").compute()
    times = curve.time.values
    shown = event_arrays(earthquake_columns(events))
    shown = shown.take((shown.time >= times[0]) & (shown.time <= times[-1]) & (shown.mag >= m_large - 2))
    ax = axes(ax, (8.0, 4.6))
    below = _panel_below(ax)

    shading = functools.partial(ax.fill_between, times, alpha=0.7, linewidth=0, step="post")
    shading(np.maximum(curve.values, 0), color=VERMILION, label="high risk")
    shading(np.minimum(curve.values, 0), color=BLUE, label="low risk")
    ax.set(ylabel="risk classifier", xlim=(times[0], times[-1]))
    ax.legend(fontsize="small", loc="upper left")

    below.plot(shown.time, shown.mag, ".", color=GREY, markersize=3)
    below.set(ylabel="magnitude")
    large_times = shown.time[shown.mag >= m_large]
    for panel in (ax, below):
        panel.vlines(large_times, 0, 1, transform=panel.get_xaxis_transform(), color="black", linewidth=0.6)
    return ax


def _panel_below(ax: Axes) -> Axes:
    """Shrink a subplot to the upper part of its place, and add one below that shares its time axis."""
    place = ax.get_subplotspec()
    if place is None:
        raise InputError("ax is not a subplot, so it cannot be divided; give one from plt.subplots, or leave it out")
    halves = place.subgridspec(2, 1, height_ratios=[3, 2])
    ax.set_subplotspec(halves[0])
    ax.tick_params(labelbottom=False)
    return ax.figure.add_subplot(halves[1], sharex=ax)


def nearest_neighbour(
    events: Catalog, *, d: float = 1.6, b: float = 1.0, threshold: float | None = None, ax: Axes | None = None
) -> Axes:
    """Rescaled time against rescaled distance from each event to its parent, and the threshold that parts them.

    Clustered events gather at the lower left, and background events along a diagonal above the threshold.

    Parameters
    ----------
    events : polars.DataFrame or polars.LazyFrame
        The catalog.
    d, b : float
        The fractal dimension of the epicentres, and the b-value, as for `nearest_neighbour`.
    threshold : float, optional
        The proximity to draw; by default the fitted one.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    _, hypocentres = ordered_hypocentres(in_memory(events))
    links = Links(hypocentres, d, b, threshold)
    linked = links.parent >= 0
    if not linked.any():
        raise InputError("no event has an earlier one at another epicentre; give a catalog with more events")
    time = np.log10(links.rescaled_time[linked])
    distance = np.log10(links.rescaled_distance[linked])

    ax = axes(ax)
    across = int(np.clip(np.sqrt(len(time)) / 3, 15, 70))
    cells = ax.hexbin(time, distance, gridsize=across, mincnt=1, cmap="Blues", vmin=0, linewidths=0.2)
    ax.figure.colorbar(cells, ax=ax, label="number of earthquakes")
    label = f"proximity {links.threshold:.1e}: {np.mean(links.proximity < links.threshold):.0%} of events below"
    middle = np.median(time)
    ax.axline((middle, np.log10(links.threshold) - middle), slope=-1, color=VERMILION, label=label)
    ax.set(xlabel="log₁₀ rescaled time (years)", ylabel=f"log₁₀ rescaled distance (km$^{{{d:g}}}$)")
    ax.legend(fontsize="small", loc="lower left")
    return ax
