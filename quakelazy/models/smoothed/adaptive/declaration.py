"""Adaptive smoothing on the command line and in experiments."""

from quakelazy.models.declaration import (
    CORNER,
    FITTED_B,
    FLOOR,
    MAX_DEPTH,
    MC_OR_TABLE,
    RESOLUTION,
    T0,
    WINDOW,
    Model,
    Source,
    by_default,
)
from quakelazy.models.smoothed.adaptive.kernels import KERNELS
from quakelazy.models.smoothed.adaptive.model import adaptive_smoothing, check_half_life
from quakelazy.models.smoothed.adaptive.sources import COMPLETENESS, DECLUSTERINGS
from quakelazy.options import Option

_CHOSEN = (
    Option("kernel", str, "The shape of the kernel that spreads each event.", choices=KERNELS),
    Option("k", int, "A kernel is as wide as the distance to the k-th nearest event."),
    Option("min_width", float, "Least kernel width.", "KM"),
    Option("half_life", float, "An event's weight halves in this time; inf for never.", "YEARS", check=check_half_life),
    Option("declustering", str, "How clusters are kept from ruling the map.", choices=DECLUSTERINGS),
    Option("completeness", str, "Where weights make up for unrecorded events.", choices=COMPLETENESS),
    FLOOR,
)
ADAPTIVE_SMOOTHING = Model(
    name="adaptive_smoothing",
    command="adaptive",
    summary="Past epicentres, smoothed less where they are dense.",
    function=adaptive_smoothing,
    source=Source.CATALOG,
    options=(
        *WINDOW,
        by_default(T0, "from the first event"),
        by_default(MC_OR_TABLE, "the most frequent magnitude"),
        Option("mainshocks", bool, "Forecast mainshocks only.", in_experiments=False),
        FITTED_B,
        CORNER,
        *(by_default(option, "it is tuned on earlier years") for option in _CHOSEN),
        Option("width", float, "One width for all kernels; by default each has its own, from --k.", "KM"),
        RESOLUTION,
        MAX_DEPTH,
    ),
    for_mainshocks={"mainshocks": True},  # it places them by all events
)
