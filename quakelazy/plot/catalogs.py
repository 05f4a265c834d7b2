"""A catalog's large events under the risk curve."""

import functools

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from quakelazy.catalog.checks import event_arrays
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
