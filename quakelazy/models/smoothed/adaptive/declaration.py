"""Adaptive smoothing on the command line and in experiments."""

from quakelazy.models.declaration import FLOOR, MAX_DEPTH, MC_OR_TABLE, RESOLUTION, T0, WINDOW, B, Model, Source
from quakelazy.models.smoothed.adaptive.kernels import KERNELS
from quakelazy.models.smoothed.adaptive.model import adaptive_smoothing, check_half_life
from quakelazy.models.smoothed.adaptive.sources import COMPLETENESS, DECLUSTERINGS
from quakelazy.options import Option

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
    for_mainshocks={"mainshocks": True},  # it places them by all events
)
