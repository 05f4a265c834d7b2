"""The catalog-based tests on ETAS's own simulations: the model that made the events must not be rejected."""

import itertools

import numpy as np
import pandas as pd

import quakelazy as ql
from tests.models.etas import cases

CATALOGS = 200
MONTHS = pd.date_range("2001-01", periods=41, freq="MS")


def p_values(model):
    """Each month is simulated from the literal catalog's past, and tested on what that catalog did next."""
    forecasts = []
    for seed, (start, end) in enumerate(itertools.pairwise(MONTHS)):
        window = {"start": start, "end": end, "catalogs": CATALOGS}
        simulated = ql.simulate_etas(model, cases.catalog(), **window, seed=seed)
        forecasts.append(ql.catalog_forecast(simulated, cases.GRID, **window, mag=(3, 6, 0.5)))
    tests = (ql.catalog_n_test, ql.catalog_s_test, ql.catalog_m_test, ql.catalog_pl_test)
    return np.array([float(ql.calibration_test(test(forecasts, cases.catalog()), seed=0).p_value) for test in tests])


def test_the_catalog_tests_are_calibrated():
    assert p_values(cases.model()).min() > 0.01


def test_twice_the_background_is_found_out():
    assert p_values(cases.model(mu=2 * cases.TRUTH["mu"]))[0] < 1e-4
