"""The chance of a large event agrees with the catalog's own large events."""

import numpy as np
import pytest

from quakelazy.catalog.learning.rounding import Rounding
from quakelazy.models.etas.magnitudes import MagnitudeLaw, fit_slopes
from tests.cli.conftest import quakelazy  # noqa: F401

TENTHS = Rounding((0.1,), (1.0,))
ONE_SLOPE = MagnitudeLaw(3.0, 2.95, 1.0, 10.0, TENTHS)


def fitted(truth, count, seed):
    mag = truth.draw(count, np.random.default_rng(seed))
    return fit_slopes(mag, np.full(count, 3.0), 3.0, TENTHS, None)


@pytest.mark.parametrize("b", [0.8, 1.0, 1.25])
def test_one_slope_is_found_within_its_error_and_seldom_given_a_knee(b):
    found = [fitted(ONE_SLOPE._replace(b=b), 3000, seed) for seed in range(100)]
    assert np.mean([np.isfinite(one.knee) for one in found]) < 0.05
    assert np.mean([abs(one.b - b) < 2 * one.error for one in found]) > 0.88


@pytest.mark.parametrize("b_small", [2.3, 0.5], ids=["piled up", "incomplete"])
def test_large_events_keep_their_rate_whatever_the_small_ones_do(b_small):
    truth = ONE_SLOPE._replace(knee=3.65, b_small=b_small)
    found = [fitted(truth, 2000, seed).applied_to(ONE_SLOPE).above(np.array(5.95)) for seed in range(30)]
    assert np.quantile(found, [0.1, 0.9]) == pytest.approx(float(truth.above(np.array(5.95))), rel=1.0)
    assert np.median(found) == pytest.approx(float(truth.above(np.array(5.95))), rel=0.25)


def test_magnitudes_are_drawn_by_the_law_from_any_level():
    law = ONE_SLOPE._replace(knee=3.65, b_small=2.0, corner=6.5)
    edges = np.array([2.45, 2.95, 3.45, 3.95, 4.95])
    for level in edges[[0, 1, 3]]:
        share = float(law.above(level))
        mag = law.draw(400_000, np.random.default_rng(0), share)
        assert (mag[:, None] > edges).mean(axis=0) == pytest.approx(np.minimum(law.above(edges) / share, 1), rel=0.1)


def test_mexicos_chance_of_m6_is_near_the_truth_and_names_its_prior(data, quakelazy):  # noqa: F811
    """The region has an M 6 in about one week in 25, and these nine weeks hold one."""
    catalog = data / "etas" / "mexico_ssn_2023.csv"
    out, _ = quakelazy(f"forecast etas {catalog} --lat 14 21 --lon -106 -91 --step 0.5 --out m.nc --simulations 2000")
    (line,) = (line for line in out.splitlines() if line.startswith("  M 6 or more"))
    assert 2 <= int(line.split()[4].rstrip("%")) <= 11
    assert "weight from a prior" in out
    assert "ended at a limit of the fit: uniform_share (share of the background that is spread evenly)" in out
