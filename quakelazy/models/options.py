"""Options that several models declare."""

from quakelazy.catalog.learning.completeness_table import check_mc_or_table, check_one_mc
from quakelazy.grid.bins import magnitude_edges
from quakelazy.grid.time import as_duration, as_period, as_time, is_duration, steps_from
from quakelazy.options import Option
from quakelazy.results import Array


def _check_time_or_duration(name: str, value: object) -> object:
    return as_duration(name, value) if is_duration(value) else as_time(name, value)


def learning_time(name: str, help: str) -> Option:
    return Option(name, str, help, "TIME", check=as_time, is_learning_time=True)


T0 = learning_time("t0", "Learn from this time on.")
T2 = learning_time("t2", "Learn up to this time.")
# In an experiment t1 may also be a duration before t2, which suits rolling windows.
T1 = Option("t1", str, "Start of the change interval.", "TIME", check=_check_time_or_duration, is_learning_time=True)
MC = Option("mc", float, "Learn from the events that are reported with this magnitude or more.", check=check_one_mc)
MC_OR_TABLE = Option(
    "mc",
    dict,
    "Learn from the events of this magnitude or more; or a completeness table, as '{1900 = 6.0, 1960 = 4.0}'.",
    "M|TABLE",
    check=check_mc_or_table,
)
B = Option("b", float, "Gutenberg-Richter b-value.")
TOTAL = Option("total", float, "Expected number of events in the period.")
FLOOR = Option("floor", float, "Share of the total that is spread evenly.")
RESOLUTION = Option("resolution", float, "The step to which magnitudes are rounded; by default it is found.")
MAX_DEPTH = Option("max_depth", float, "Leave out deeper events.", "KM", in_experiments=False)

START = Option("start", str, "Start of the period, as 2006-01-01.", "TIME", in_experiments=False)
END = Option("end", str, "End of the period, which is not part of it.", "TIME", in_experiments=False)
MAG = Option(
    "mag",
    tuple,
    "Lower edges of the magnitude bins.",
    "FIRST LAST STEP",
    check=lambda _, bins: magnitude_edges(bins),
    in_experiments=False,
)
WINDOW = (START, END, MAG)


def issue_times(start: object, end: object, every: object) -> Array:
    """From start up to, but not at, end."""
    return steps_from(*as_period(start, end), as_duration("every", every))[:-1]
