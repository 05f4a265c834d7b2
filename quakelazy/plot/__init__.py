"""Figures from results. Each function draws on `ax`, or on a new figure, and returns the axes.

Where several models are drawn together, give a dict from their names to their results.
"""

from quakelazy.plot.catalogs import risk
from quakelazy.plot.counts import fit_counts
from quakelazy.plot.curves import calibration, molchan, reliability, roc, roc_gain
from quakelazy.plot.etas import etas_residuals
from quakelazy.plot.gains import cumulated_gain
from quakelazy.plot.magnitudes import b_value_history, completeness, frequency_magnitude
from quakelazy.plot.maps import forecast_map
from quakelazy.plot.neighbours import nearest_neighbour
from quakelazy.plot.sequences import aftershocks
from quakelazy.plot.tests import catalog_test, comparison, consistency, distribution, n_test

__all__ = [
    "aftershocks",
    "b_value_history",
    "calibration",
    "catalog_test",
    "comparison",
    "completeness",
    "consistency",
    "cumulated_gain",
    "distribution",
    "etas_residuals",
    "fit_counts",
    "forecast_map",
    "frequency_magnitude",
    "molchan",
    "n_test",
    "nearest_neighbour",
    "reliability",
    "risk",
    "roc",
    "roc_gain",
]
