"""The figure of nearest-neighbour declustering."""

import numpy as np
from matplotlib.axes import Axes

from quakelazy.catalog.checks import in_memory
from quakelazy.catalog.declustering.methods import ordered_hypocentres
from quakelazy.catalog.declustering.proximity import Links
from quakelazy.catalog.schema import Catalog
from quakelazy.errors import InputError
from quakelazy.plot.style import VERMILION, axes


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
    links = Links.of(hypocentres, d, b, threshold)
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
