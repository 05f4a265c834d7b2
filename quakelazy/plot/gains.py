"""The information gain through time."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter

from quakelazy.catalog.checks import in_memory
from quakelazy.catalog.schema import Catalog
from quakelazy.catalog.selection import select_events
from quakelazy.errors import InputError, check_choice
from quakelazy.evaluation.sequences.gain import sequence_gain
from quakelazy.evaluation.shared.submission import Submission
from quakelazy.forecast.convention import as_forecast
from quakelazy.plot.style import GREY, axes, legend, line_styles, plain


def cumulated_gain(
    forecasts: Mapping[str, xr.DataArray], events: Catalog, *, reference: str | None = None, ax: Axes | None = None
) -> Axes:
    """Each forecast's information gain over a reference, added up through time, to show where a lead came from.

    The gain jumps at each earthquake, and between them falls for the forecast that expects more.

    Parameters
    ----------
    forecasts : dict of str to xarray.DataArray
        Two or more forecasts by name, on the same bins and for the same period or windows.
    events : polars.DataFrame
        The catalog.
    reference : str, optional
        The forecast that the others are compared with; by default the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> grid, events = ql.Grid.named("relm"), ql.simulate_catalog(100, mc=5, seed=0)
    >>> flat = xr.DataArray(grid.area, grid.coords, ("lat", "lon"))
    >>> low = ql.forecast_from_map(flat, total=40, start="1970", end="2020")
    >>> ql.plot.cumulated_gain({"low": low, "doubled": 2 * low}, events).get_title()
    'Lead over low'
    """
    if not isinstance(forecasts, Mapping) or isinstance(forecasts, xr.Dataset) or len(forecasts) < 2:
        raise InputError("this plot takes two or more forecasts; give a dict from names to forecasts")
    reference = next(iter(forecasts)) if reference is None else check_choice("reference", reference, forecasts)
    events, _ = select_events(in_memory(events))
    models = {name: Submission(name, as_forecast(name, one), events).without_overlap for name, one in forecasts.items()}
    rival = models.pop(reference)
    gains = {name: sequence_gain(model, rival, significance=0.05).compute() for name, model in models.items()}
    return draw_cumulated(gains, reference=reference, ax=ax)


def draw_cumulated(gains: Mapping[str, xr.Dataset], *, reference: str, ax: Axes | None) -> Axes:
    ax = axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    lines = {}
    for (name, result), style in zip(gains.items(), line_styles(), strict=False):
        gain = result.cumulated_gain.values
        finite = np.isfinite(gain)
        (line,) = ax.plot(result.moment.values[finite], gain[finite], color=style.colour, linestyle=style.dashes)
        lines[plain(name if finite.all() else f"{name} (until a zero rate)")] = line
    ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set(ylabel="cumulated information gain (nats)", title=plain(f"Lead over {reference}", 50))
    legend(ax, lines)
    return ax
