"""Figures from results. Each function draws on `ax`, or on a new figure, and returns the axes.

Where several models are drawn together, give a dict from their names to their results.
"""

from quakelazy.plot.catalogs import nearest_neighbour, risk
from quakelazy.plot.curves import calibration, cumulated_gain, molchan, reliability, roc, roc_gain
from quakelazy.plot.magnitudes import b_value_history, completeness, frequency_magnitude
from quakelazy.plot.maps import forecast_map
from quakelazy.plot.sequences import aftershocks, etas_residuals
from quakelazy.plot.tests import catalog_test, comparison, consistency, distribution, fit_counts, n_test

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
