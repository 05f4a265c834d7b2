"""Adaptive smoothing on the command line and in experiments."""

import xarray as xr

from quakelazy.catalog.declustering.methods import Declustering
from quakelazy.models.declaration import Model, Options, Request, Source
from quakelazy.models.options import FLOOR, MAX_DEPTH, MC_OR_TABLE, RESOLUTION, T0, WINDOW, B
from quakelazy.models.smoothed.adaptive.kernels import KERNELS
from quakelazy.models.smoothed.adaptive.model import adaptive_smoothing, check_half_life
from quakelazy.models.smoothed.adaptive.sources import COMPLETENESS, DECLUSTERINGS
from quakelazy.options import Option


def _for_experiment(request: Request, options: Options) -> xr.DataArray:
    """The model knows Reasenberg's standard mainshocks, and then places them by all events. Others it is given."""
    is_standard = request.declustering == Declustering()
    events = request.events(declustered=not is_standard)
    keywords = request.keywords(adaptive_smoothing, options)
    return adaptive_smoothing(events, request.grid, mainshocks=is_standard, **keywords)


ADAPTIVE_SMOOTHING = Model(
    name="adaptive_smoothing",
    command="adaptive",
    summary="Adaptive smoothing of a catalog. Settings that are left out are chosen on held-out periods.",
    function=adaptive_smoothing,
    source=Source.CATALOG,
    options=(
        *WINDOW,
        T0,
        MC_OR_TABLE,
        Option("mainshocks", bool, "Forecast mainshocks only.", in_experiments=False),
        B,
        Option("corner", float, "Magnitude at which the law is tapered."),
        Option("kernel", str, "The kernels' shape.", choices=KERNELS),
        Option("k", int, "A kernel reaches to this neighbour."),
        Option("min_width", float, "Least kernel width.", "KM"),
        Option("width", float, "One width for all kernels.", "KM"),
        Option(
            "half_life", float, "An event's weight halves in this time; inf for never.", "YEARS", check=check_half_life
        ),
        Option("declustering", str, "How clusters are weighed.", choices=DECLUSTERINGS),
        Option("completeness", str, "What the weights make up for.", choices=COMPLETENESS),
        FLOOR,
        RESOLUTION,
        MAX_DEPTH,
    ),
    for_experiment=_for_experiment,
)
