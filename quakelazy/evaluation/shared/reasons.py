"""Why a score can be undefined. Results carry this as `reason`, a CF flag."""

import enum

from quakelazy.results import Field


class Reason(enum.IntEnum):
    DEFINED = 0
    NO_EVENTS = 1
    ONE_EVENT_GIVES_NO_INTERVAL = 2
    EVENT_IN_ZERO_RATE_BIN = 3
    FORECASTS_DO_NOT_DIFFER = 4
    EVERY_CELL_IS_A_TARGET = 5
    TOO_FEW_SEQUENCES = 6
    ONLY_ONE_BIN = 7
    EVERY_CATALOG_IS_EMPTY = 8
    TOO_FEW_CATALOGS = 9


REASON = {"reason": Field("why a value is undefined or infinite; 0 if none is", dtype="int8", flags=Reason)}
MASKED = {"masked": Field("observed events left out because their bins are masked", dtype="int64")}
